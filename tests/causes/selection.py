"""Which clusters a survey finds, and which of those its author publishes.

A limit reads a dict of `log_age`, `log_mass`, `magnitude` and `background`. The last runs from −1 to 1, and says how
bright the galaxy is behind a cluster. Detection is given true values, and the author's cuts measured ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

# Each rises from 0 to 1, and passes one half at 0 with a slope of 1/4, so that their widths compare.
SHAPES = {
    "logistic": lambda x: np.exp(-np.logaddexp(0, -x)),
    "erf": lambda x: ndtr(x * np.sqrt(2 * np.pi) / 4),
    # Pritchet's function, whose tails fall only as 1/x². Without a cut, the lightest clusters would swamp the table.
    "slow_tail": lambda x: (1 + x / np.hypot(2, x)) / 2,
}


def soft_step(margin, width, shape):
    """Return one of `SHAPES` at margin/width; for a width of 0, a step that includes a margin of 0."""
    if width == 0:
        return (margin >= 0).astype(float)
    return SHAPES[shape](margin / width)


@dataclass(frozen=True)
class FindsAll:
    """No limit."""

    def chance(self, clusters):
        """Return the chance that each cluster passes."""
        return np.ones_like(clusters["log_mass"])

    def columns(self, clusters):
        """Return the columns that the author publishes about this limit."""
        return {}


@dataclass(frozen=True)
class MassLimit(FindsAll):
    """Half the clusters pass at log_mass + spread × background + fade_slope × max(0, log age − fade_age).

    Args:
        log_mass: the limit for a young cluster on a middling background.
        spread: the clusters' own limits are uniform within this many dex of it. They are published as `mass_limit`.
        fade_slope: in dex of mass for each dex of age, not negative.
        fade_age: the log age at which fading starts.
        rolloff: the width in dex; 0 is sharp.
        shape: of the roll-off: "logistic", "erf" or "slow_tail".
    """

    log_mass: float
    spread: float = 0.0
    fade_slope: float = 0.0
    fade_age: float = 7.0
    rolloff: float = 0.0
    shape: str = "logistic"

    def chance(self, clusters):
        fading = self.fade_slope * np.maximum(clusters["log_age"] - self.fade_age, 0)
        limit = self._own_limit(clusters) + fading
        return soft_step(clusters["log_mass"] - limit, self.rolloff, self.shape)

    def columns(self, clusters):
        if self.spread == 0:
            return {}
        return {"mass_limit": self._own_limit(clusters)}

    def _own_limit(self, clusters):
        return self.log_mass + self.spread * clusters["background"]


@dataclass(frozen=True)
class MagnitudeLimit(FindsAll):
    """Half the clusters pass at a magnitude.

    Args:
        magnitude: in V, with dust and the distance modulus.
        rolloff: the width in magnitudes; 0 is sharp.
        shape: of the roll-off: "logistic", "erf" or "slow_tail".
    """

    magnitude: float
    rolloff: float = 0.0
    shape: str = "logistic"

    def chance(self, clusters):
        return soft_step(self.magnitude - clusters["magnitude"], self.rolloff, self.shape)


@dataclass(frozen=True)
class Cuts:
    """The author's sharp cuts, on the values in the table.

    Args:
        age_range: the least and the greatest log age.
        mass: a limit with no roll-off, or None.
        magnitude: the faintest magnitude.
    """

    age_range: tuple[float, float] = (6.5, 9.5)
    mass: MassLimit | None = MassLimit(3.5)
    magnitude: float = np.inf

    def __post_init__(self):
        if self.mass is not None and self.mass.rolloff > 0:
            raise ValueError("An author's cut is sharp: give the roll-off to the detection.")

    def keeps(self, rows):
        """Return whether each row is published."""
        youngest, oldest = self.age_range
        kept = (rows["log_age"] >= youngest) & (rows["log_age"] <= oldest)
        kept &= rows["magnitude"] <= self.magnitude
        if self.mass is not None:
            kept &= self.mass.chance(rows) > 0
        return kept

    def columns(self, rows):
        """Return the columns that the author publishes about these cuts."""
        if self.mass is None:
            return {}
        return self.mass.columns(rows)

    @property
    def least_log_mass(self):
        """No row with a lower measured log mass is kept, whatever its age and background."""
        if self.mass is None:
            return -np.inf
        return self.mass.log_mass - self.mass.spread
