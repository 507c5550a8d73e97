"""The sampling loop, checkpoints, diagnostics, optimisation and the samplers. Knows nothing of clusters."""
