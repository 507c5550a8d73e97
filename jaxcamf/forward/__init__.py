"""The grid, the convolution weights, and synthetic catalogues."""
