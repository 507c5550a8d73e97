"""Clusters that the model can hardly produce."""

import numpy as np
from jax import Array

from jaxcamf.checks.findings import Findings
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey.stored import joined_columns

_STRAY = 1e-4
_UNLIKELY = 0.02
"""Expected per dex² at a cluster's place. Under the first it is warned of; under this it explains a misfit."""


def cluster_log_densities(target: CamfTarget, theta: Array) -> Array:
    """ln pᵢ of the Poisson likelihood, by slot."""
    assert isinstance(target.likelihood, Poisson)
    p = target.prior.values(theta)
    return target.likelihood.terms(target.density(p), p).log_densities


def check_strays(findings: Findings, engine: Engine, log_densities: np.ndarray) -> list[int]:
    """`log_densities` are by draw and cluster of the windows. Returns how many of each group are unlikely."""
    members = list(engine.sample.members.values())
    columns = joined_columns(engine.sample)
    inside = np.flatnonzero(np.concatenate([sample.inside for sample in members]))
    group = np.repeat(np.arange(len(members)), [sample.inside.sum() for sample in members])
    per_dex2 = np.exp(log_densities).mean(axis=0) * np.bincount(group)[group]
    worst = np.argsort(per_dex2)[:10]
    findings.numbers["worst_clusters"] = [
        {key: columns[key][inside[i]] for key in ("name", "log_age", "log_mass")} | {"expected_per_dex2": per_dex2[i]}
        for i in worst
    ]
    if strays := int(np.sum(per_dex2 < _STRAY)):
        advice = "" if engine.settings["outliers"] else " They may pull the fit: compare one with --outliers."
        names = ", ".join(repr(name) for name in columns["name"][inside[worst[: min(strays, 3)]]])
        findings.warnings.append(f"The model can hardly produce {strays} of the clusters, such as {names}.{advice}")
    return np.bincount(group, per_dex2 < _UNLIKELY).astype(int).tolist()
