"""Rates by mass that rest on clusters which nobody has seen, and efficiencies that cannot be."""

import numpy as np

from jaxcamf.checks.findings import Findings
from jaxcamf.model.components import HEAVIEST
from jaxcamf.parameters.grouping import by_member
from jaxcamf.posterior.derived import Derivation

_FAR_HEAVIER = 10.0
"""Times the heaviest cluster in the catalogue. It leaves room for the mass that cluster has lost."""
_MATTERS = 0.1
"""The share of the mass that such clusters may hold, at the 84th percentile, before it is said."""
_BY_MASS = ("mass_rate_above_limit", "efficiency", "mean_mass", "mass_formation_rate")


def check_unseen_mass(findings: Findings, derive: Derivation, thetas: np.ndarray, draws: dict[str, np.ndarray]) -> None:
    """Say so if the mass function puts much of its mass into clusters far heavier than any in the catalogue.

    Args:
        findings: gains notes, and with an efficiency a warning and the numbers `efficiency_to_heaviest`.
        derive: of the fit.
        thetas: some draws of the parameters, in rows.
        draws: the derived quantities of the same draws.
    """
    engine = derive.engine
    log_heaviest = max(float(x.log_mass[x.inside].max(initial=0)) for x in engine.sample.members.values())
    heaviest = min(10**log_heaviest, HEAVIEST / _FAR_HEAVIER**2)
    born = derive.mass_born_above(thetas, heaviest, _FAR_HEAVIER * heaviest)
    unseen = np.percentile(born.second / born.limit, 84, axis=0)
    if not np.any(unseen > _MATTERS):
        return
    groups = list(engine.sample.members) if engine.grouped else []
    for name in by_member({name: draws[name] for name in _BY_MASS if name in draws}, groups, depth=1):
        findings.notes.setdefault(name, "counts clusters far heavier than any seen")
    if "efficiency" not in draws:
        return
    ended = draws["efficiency"] * np.clip(1 - born.first / born.for_efficiency, 0, 1)
    findings.numbers["efficiency_to_heaviest"] = {"log_mass": log_heaviest} | {
        name: dict(zip(("p16", "median", "p84"), np.percentile(values, [16, 50, 84]).tolist(), strict=True))
        for name, values in by_member({"efficiency": ended}, groups, depth=1).items()
    }
    findings.warnings.append(
        "The fitted mass function has no measured end, so the efficiency counts clusters far heavier than any seen. "
        f"Those over {_FAR_HEAVIER:g} times heavier may hold {unseen.max():.0%} of the mass born above "
        "the limit. Quote the efficiency up to a stated mass, or fit a cutoff with a prior that you can defend."
    )


def check_efficiency(findings: Findings, efficiencies: dict[str, np.ndarray]) -> None:
    """Warn if a quoted interval passes 100%. `efficiencies` holds the draws of each group's, by name."""
    highest = {name: float(np.percentile(draws, 84)) for name, draws in efficiencies.items()}
    impossible = [name for name, value in highest.items() if value > 1]
    if not impossible:
        return
    for name in impossible:
        findings.notes[name] = "; ".join(filter(None, ["reaches over 100%", findings.notes.get(name)]))
    findings.warnings.append(
        f"The interval of {', '.join(impossible)} reaches {100 * max(highest.values()):.0f}%, and over 100% is "
        "impossible. Check that --sfr is in Msun/yr, for the same area as the catalogue (per kpc2 if that has an "
        "area). If it is, the model's extrapolation, in mass or back to birth, is at fault."
    )
