"""The share of a cluster's mass that its stars keep, as a polynomial in log10(t/Myr) (Lamers et al. 2010)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcamf.errors import InputError

_BY_METALLICITY = {
    0.0004: (1.0541, -0.10912, -0.01082, 0.00285),
    0.001: (1.0469, -0.10122, -0.01349, 0.00306),
    0.004: (1.0247, -0.08307, -0.01845, 0.00336),
    0.008: (1.0078, -0.07456, -0.02002, 0.00340),
    0.02: (0.9770, -0.05709, -0.02338, 0.00348),
}
LAMERS_2010 = _BY_METALLICITY[0.008]
SWITCHED_OFF = (1.0,)
_YOUNGEST = 0.1
"""In Myr. Each published polynomial is above 1 at this age, and turns down again before it, where no star has died."""


def retained_share(coefficients: Sequence[float], age: Any, xp: Any) -> Any:
    """The polynomial at `age` in Myr, by `xp`: NumPy or JAX's NumPy. It is at most 1, and level at first."""
    log_age = xp.log10(xp.maximum(age, _YOUNGEST))
    share = xp.zeros_like(log_age)
    for coefficient in reversed(coefficients):
        share = share * log_age + coefficient
    return xp.minimum(share, 1)


def coefficients_at(metallicity: float) -> tuple[float, ...]:
    """Constant first. Between the published metallicities they are interpolated in log Z."""
    known = list(_BY_METALLICITY)
    if not known[0] <= metallicity <= known[-1]:
        raise InputError(f"--metallicity is the mass fraction Z, from {known[0]} to {known[-1]}, not {metallicity}")
    columns = np.transpose(list(_BY_METALLICITY.values()))
    return tuple(round(float(np.interp(np.log(metallicity), np.log(known), column)), 10) for column in columns)


def describe_stellar_evolution(coefficients: Sequence[float]) -> str:
    if tuple(coefficients) == SWITCHED_OFF:
        return "Stellar evolution is switched off."
    # The constant falls with Z, and so tells it.
    constants = [-row[0] for row in _BY_METALLICITY.values()]
    log_metallicity = np.interp(-coefficients[0], constants, np.log(list(_BY_METALLICITY)))
    metallicity = float(f"{np.exp(log_metallicity):.6g}")
    published = coefficients_at(metallicity)
    if len(coefficients) == len(published) and np.allclose(coefficients, published, atol=1e-6):
        source = f"Lamers et al. (2010) at metallicity Z = {metallicity:.3g}"
    else:
        source = f"your own coefficients {tuple(coefficients)}"
    return f"Stellar evolution follows {source}, under any --mass-loss; --no-stellar-evolution switches it off."
