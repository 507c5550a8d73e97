"""One thin adapter per sampler."""
