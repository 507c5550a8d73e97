"""Priors, the posterior, optimisation, sampling and the stored result."""
