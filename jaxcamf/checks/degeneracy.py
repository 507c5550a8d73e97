"""How far a free formation history can be told from mass loss."""

import numpy as np

from jaxcamf.checks.findings import Findings
from jaxcamf.posterior.posterior import Posterior


def check_degeneracy(findings: Findings, posterior: Posterior, draws: dict[str, np.ndarray]) -> None:
    """The share of each formation parameter's variance that the mass-loss parameters explain."""
    formation, loss = (
        [x.name for x in part.parameters if x.name in posterior.names]
        for part in (posterior.model.formation, posterior.model.mass_loss)
    )
    if not formation:
        return
    terms = np.stack(
        [draws[name].ravel() ** power for name in loss for power in (1, 2)] + [np.ones(draws["beta"].size)], 1
    )
    explained = {}
    for name in formation:
        values = draws[name].ravel()
        explained[name] = float(1 - np.var(values - terms @ np.linalg.lstsq(terms, values)[0]) / np.var(values))
        findings.notes.setdefault(name, f"{explained[name]:.0%} of its variance is shared with mass loss")
    findings.numbers["formation_degeneracy"] = explained
    most = max(explained, key=explained.__getitem__)
    findings.warnings.append(
        f"A free formation history is degenerate with mass loss, whose fitted parameters explain "
        f"{explained[most]:.0%} of the variance of {most}. The history holds only if the mass-loss law does."
    )
