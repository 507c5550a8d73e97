"""The ranges of measured age and mass that are fitted, and bins within them."""

from dataclasses import dataclass

import numpy as np

from jaxcamf.errors import InputError

Bounds = tuple[tuple[float, float], tuple[float, float]]
"""The least and the greatest log age, and then log mass."""

BIN_WIDTH = 0.1
NUDGE = 1e-6
"""In dex: more than rounding, and less than any catalogue's last digit."""
AGE_LIMITS = (4.5, 10.6)
MASS_LIMITS = (-2.0, 9.5)


@dataclass(frozen=True)
class Window:
    """The ranges of measured log10 age and mass that are fitted, ends included."""

    age: tuple[float, float]
    mass: tuple[float, float]

    def __post_init__(self) -> None:
        for name, (least, most) in (("age", AGE_LIMITS), ("mass", MASS_LIMITS)):
            bounds = tuple(map(float, getattr(self, name)))
            if len(bounds) != 2 or not (least <= bounds[0] and bounds[0] + 0.099 <= bounds[1] <= most):
                raise InputError(
                    f"--{name}-range takes log10 values LO HI, at least 0.1 apart and within "
                    f"{least} to {most}, not {bounds}"
                )
            object.__setattr__(self, name, bounds)

    def contains(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return within(log_age, self.age) & within(log_mass, self.mass)

    def edges(self, age_step: float = BIN_WIDTH, mass_step: float = BIN_WIDTH) -> tuple[np.ndarray, ...]:
        """Edges in age and in mass of equal cells, as near to the steps as fills the window."""
        return even_edges(self.age, age_step), even_edges(self.mass, mass_step)

    def fine_edges(self) -> tuple[np.ndarray, ...]:
        """The cells on which a fixed selection is tabulated and integrated."""
        return self.edges(0.01, 0.005)


def even_edges(bounds: tuple[float, float], step: float) -> np.ndarray:
    low, high = bounds
    return np.linspace(low, high, max(1, round((high - low) / step)) + 1)


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def for_binning(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Values of the window, nudged so that one on an edge falls in the upper bin, however the edge was rounded."""
    return np.clip(values + NUDGE, *bounds)


def within(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    # The margin keeps a value that sits on a bound inside, whichever unit or float type it was stored in.
    return (values >= bounds[0] - NUDGE) & (values <= bounds[1] + NUDGE)
