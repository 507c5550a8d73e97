"""Priors, coordinates, the log density, and its views for emcee and NumPyro. Knows no sampler."""
