"""Parameters that the prior's edge cuts off."""

import numpy as np

from jaxcamf.checks.findings import Findings

_EDGE, _PILED = 0.05, 0.25


def check_bounds(findings: Findings, names: tuple[str, ...], positions: np.ndarray) -> None:
    """The unconstrained position says where a parameter lies in the interval that the constraints leave it."""
    from scipy.special import ndtr

    for name, shares in zip(names, ndtr(positions.reshape(-1, len(names))).T, strict=True):
        for side, gap in (("lower", shares), ("upper", 1 - shares)):
            # A narrow peak near a bound is not piled against it unless it reaches the bound.
            if np.mean(gap < _EDGE) > _PILED and np.quantile(gap, 0.05) < 0.2 * gap.std():
                findings.notes[name] = f"at the {side} bound of its prior"
                findings.warnings.append(f"{name} piles up at the {side} bound of its prior: read it as a limit.")
