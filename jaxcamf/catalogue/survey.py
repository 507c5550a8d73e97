"""What is known of a survey apart from its clusters: the window, the errors and the selection."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from jaxcamf.catalogue.selection import Selection
from jaxcamf.errors import InputError

BIN_WIDTH = 0.1
NUDGE = 1e-6
"""In dex: more than rounding, and less than any catalogue's last digit."""
AGE_LIMITS = (4.5, 10.6)
MASS_LIMITS = (-2.0, 9.5)
_ERROR_QUANTILES = (np.arange(12) + 0.5) / 12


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
        return tuple(
            np.linspace(low, high, max(1, round((high - low) / step)) + 1)
            for (low, high), step in ((self.age, age_step), (self.mass, mass_step))
        )

    def fine_edges(self) -> tuple[np.ndarray, ...]:
        """The cells on which a fixed selection is tabulated and integrated."""
        return self.edges(0.01, 0.005)


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def for_binning(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Values of the window, nudged so that one on an edge falls in the upper bin, however the edge was rounded."""
    return np.clip(values + NUDGE, *bounds)


def within(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    # The margin keeps a value that sits on a bound inside, whichever unit or float type it was stored in.
    return (values >= bounds[0] - NUDGE) & (values <= bounds[1] + NUDGE)


@dataclass(frozen=True)
class ErrorModel:
    """Gaussian errors in dex. A cluster is equally likely to have each width in `age`, and each in `mass`.

    The mass error grows by `mass_slope` for each dex of true age beyond τ = 8.
    """

    age: tuple[float, ...]
    mass: tuple[float, ...]
    mass_slope: float = 0.0

    @classmethod
    def like(cls, age_errors: np.ndarray, mass_errors: np.ndarray) -> "ErrorModel":
        """The spread of a catalogue's own errors, as the rms of each twelfth of them."""

        def widths(errors: np.ndarray) -> tuple[float, ...]:
            if np.ptp(errors) == 0:
                return (float(errors[0]),)
            count = len(_ERROR_QUANTILES)
            groups = np.repeat(np.sort(errors), count).reshape(count, -1)
            return tuple(np.sqrt(np.mean(groups**2, axis=1)).round(4).tolist())

        return cls(widths(age_errors), widths(mass_errors))

    def scattered(self, dex: float) -> "ErrorModel":
        """This model with widths that vary between clusters, log-normally by `dex`."""
        if not 0 <= dex <= 0.5:
            raise InputError(f"--error-scatter must be from 0 to 0.5 dex, not {dex}")
        if not dex:
            return self
        factors = 10 ** (dex * np.array([NormalDist().inv_cdf(q) for q in _ERROR_QUANTILES]))
        age, mass = (tuple((np.median(x) * factors).round(4).tolist()) for x in (self.age, self.mass))
        return replace(self, age=age, mass=mass)

    def mass_width(self, width: float | np.ndarray, log_age: np.ndarray) -> np.ndarray:
        return np.maximum(width + self.mass_slope * (log_age - 8), 0)


@dataclass(frozen=True, eq=False)
class Survey:
    """`preset` is `mwsc`, `gaia` or None. Rates are per kpc² if `per_area`, and otherwise per galaxy."""

    window: Window
    errors: ErrorModel
    selection: Selection
    preset: str | None = None
    per_area: bool = True
