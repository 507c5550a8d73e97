"""Clusters that the model can hardly produce."""

import numpy as np
from jax import Array

from jaxcamf.checks.findings import Findings
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.target import CamfTarget

_STRAY = 1e-4


def cluster_log_densities(target: CamfTarget, theta: Array) -> Array:
    """ln pᵢ of the Poisson likelihood, by slot."""
    assert isinstance(target.likelihood, Poisson)
    p = target.prior.values(theta)
    return target.likelihood.log_densities(target.nodes.density(target.model, p), p)[0]


def check_strays(findings: Findings, posterior: Posterior, log_densities: np.ndarray) -> None:
    sample = posterior.sample
    per_dex2 = np.exp(log_densities).mean(axis=0) * log_densities.shape[1]
    worst = np.argsort(per_dex2)[:10]
    rows = np.flatnonzero(sample.inside)[worst]
    findings.numbers["worst_clusters"] = [
        {"name": sample.name[row], "log_age": sample.log_age[row], "log_mass": sample.log_mass[row]}
        | {"expected_per_dex2": float(density)}
        for row, density in zip(rows, per_dex2[worst], strict=True)
    ]
    if strays := int(np.sum(per_dex2 < _STRAY)):
        advice = "" if posterior.settings["outliers"] else " They may pull the fit: compare one with --outliers."
        names = ", ".join(repr(sample.name[row]) for row in rows[: min(strays, 3)])
        findings.warnings.append(f"The model can hardly produce {strays} of the clusters, such as {names}.{advice}")
