"""Parameters that the prior's edge cuts off."""

import numpy as np

from jaxcamf.checks.findings import Findings, Limit
from jaxcamf.parameters import Parameter, Role

_EDGE, _PILED = 0.05, 0.25
_HIGH = 0.25
"""Of the posterior's peak density. One that is higher at an edge has not been bounded there by the data."""
_FOLLOWS = 0.75


def _edge_heights(parameter: Parameter, values: np.ndarray) -> tuple[float, float]:
    """The density at the lower and at the upper bound, over that at the peak."""
    width = 0.5 * values.std()
    peak = np.max(np.searchsorted(values, values + width) - np.arange(len(values)))
    return np.sum(values < parameter.low + width) / peak, np.sum(values > parameter.high - width) / peak


def check_limits(findings: Findings, parameters: tuple[Parameter, ...], thetas: np.ndarray) -> None:
    for parameter, values in zip(parameters, np.sort(thetas, axis=0).T, strict=True):
        if parameter.role is Role.NUISANCE or not np.ptp(values):
            continue
        below, above = _edge_heights(parameter, values)
        if min(below, above) > _HIGH:
            findings.notes[parameter.name] = "not bounded by the data"
        elif max(below, above) > _HIGH:
            _note_limit(findings, parameter.name, values, lower=above > below)


def _note_limit(findings: Findings, name: str, values: np.ndarray, lower: bool) -> None:
    side, share = (">", 0.05) if lower else ("<", 0.95)
    value, places = float(np.quantile(values, share)), max(0, int(np.ceil(-np.log10(values.std() / 2))))
    findings.limits[name] = Limit(side=side, value=value)
    findings.notes[name] = f"{side} {value:.{places}f} at 95%"


def check_lifetime(findings: Findings, draws: dict[str, np.ndarray]) -> None:
    """A lifetime that follows a parameter with only a limit has only a limit itself."""
    lifetime = draws.get("log_lifetime_1e4")
    if lifetime is None or lifetime.ndim > 2 or not np.ptp(lifetime):
        return
    for name in [name for name in findings.limits if name in draws]:
        if abs(correlation := np.corrcoef(draws[name].ravel(), lifetime.ravel())[0, 1]) > _FOLLOWS:
            lower = (findings.limits[name]["side"] == ">") == (correlation > 0)
            _note_limit(findings, "log_lifetime_1e4", lifetime.ravel(), lower)


def check_bounds(findings: Findings, parameters: tuple[Parameter, ...], positions: np.ndarray) -> None:
    """The unconstrained position says where a parameter lies in the interval that the constraints leave it."""
    from scipy.special import ndtr

    for parameter, shares in zip(parameters, ndtr(positions).T, strict=True):
        for side, gap in (("lower", shares), ("upper", 1 - shares)):
            # A narrow peak near a bound is not piled against it unless it reaches the bound.
            piled = np.mean(gap < _EDGE) > _PILED and np.quantile(gap, 0.05) < 0.2 * gap.std()
            # That a scatter may be nil changes no number.
            if piled and not (side == "lower" and parameter.role is Role.SCATTER):
                findings.notes.setdefault(parameter.name, f"at the {side} bound of its prior")
                findings.warnings.append(
                    f"{parameter.name} piles up at the {side} bound of its prior: read it as a limit."
                )
