"""What a pipeline makes of a cluster's age and mass, and what errors it quotes."""

from dataclasses import dataclass

import numpy as np

SCATTER_REACH = 2.5  # No cluster's error is more standard deviations than this from the typical one, in its logarithm.


def partner(rng, deviates, correlation):
    """Return standard normal deviates that have a given correlation with others."""
    fresh = rng.standard_normal(len(deviates))
    return correlation * deviates + np.sqrt(1 - correlation**2) * fresh


def rounded(values, step):
    """Return the nearest multiples of `step`, as they would be read from print; with a step of 0, the values."""
    if step == 0:
        return values
    return np.round(step * np.round(values / step), 6)


@dataclass(frozen=True)
class Errors:
    """The error of one quantity: a typical width at the cluster's age and mass, times a factor of the cluster's own.

    Args:
        dex: the typical width at 100 Myr and 10^3.5 M☉.
        scatter: the standard deviation of the factor's log10.
        age_slope: the typical width goes as this power of age.
        mass_slope: and as this power of mass.
        ceiling: the typical width grows no further than this many dex.
        wide_share: the share of all clusters, before any selection, whose factor is `wide_factor` instead.
        wide_factor: that factor.
        skew: values stray upwards by 1 + skew times the width, and downwards by 1 − skew times.
        step: the published values are multiples of this many dex; 0 leaves them as they are.
    """

    dex: float = 0.15
    scatter: float = 0.0
    age_slope: float = 0.0
    mass_slope: float = 0.0
    ceiling: float = 0.8
    wide_share: float = 0.0
    wide_factor: float = 1.0
    skew: float = 0.0
    step: float = 0.0

    def typical(self, log_age, log_mass):
        """Return the width in dex, for a factor of one, at each log age and log mass."""
        growth = 10 ** (self.age_slope * (log_age - 8) + self.mass_slope * (log_mass - 3.5))
        return np.minimum(self.dex * growth, max(self.ceiling, self.dex))

    def draw_factors(self, rng, difficulty):
        """Return each cluster's own factor, from a standard normal deviate that says how hard it is to measure."""
        factors = 10 ** (self.scatter * np.clip(difficulty, -SCATTER_REACH, SCATTER_REACH))
        wide = rng.random(len(difficulty)) < self.wide_share
        return np.where(wide, self.wide_factor, factors)

    def stray(self, width, deviates):
        """Return measured less true values, in dex, from widths in dex and standard normal deviates."""
        return width * (deviates + self.skew * np.abs(deviates))

    @property
    def greatest_factor(self):
        """The most by which a value can stray upwards, in typical widths for each unit of its deviate."""
        return max(10 ** (self.scatter * SCATTER_REACH), self.wide_factor) * (1 + self.skew)


@dataclass(frozen=True)
class Misdating:
    """Some old clusters are taken for young and reddened ones.

    Args:
        share: of the clusters that are old enough.
        older_than: the true log age beyond which it happens.
        dated_as: the log age that they get, give or take their error.
    """

    share: float
    older_than: float
    dated_as: float

    def apparent_age(self, rng, log_age):
        """Return the log age that each cluster's colours suggest, before noise."""
        unlucky = rng.random(len(log_age)) < self.share
        return np.where(unlucky & (log_age > self.older_than), self.dated_as, log_age)


@dataclass(frozen=True)
class PileUp:
    """A loop in the models' colours draws the fitted ages towards one value.

    Args:
        log_age: that value.
        reach: ages measured within this many dex of it can be drawn in.
        share: the share of those that is. They end five times closer to it.
    """

    log_age: float
    reach: float
    share: float

    def attract(self, rng, log_age):
        """Return the measured log ages after the pile-up."""
        distance = log_age - self.log_age
        caught = (np.abs(distance) < self.reach) & (rng.random(len(log_age)) < self.share)
        return np.where(caught, self.log_age + distance / 5, log_age)


@dataclass(frozen=True)
class Pipeline:
    """The measurement of ages and masses. A cluster's true position sets how far its values stray.

    Args:
        age: the errors of log age.
        mass: the errors of log mass. For photometric masses, only the part that is independent of the age's.
        related_widths: the correlation between the logarithms of a cluster's two factors.
        correlation: the mean correlation between the two errors.
        correlation_spread: each cluster's own is uniform within this of the mean.
        photometric: the mass comes from the brightness and the measured age, so that a wrong age moves it along the
            fading curve. The quoted error and correlation include that.
        luck_in_mass: a photometric mass also takes stochastic light for mass, as a fit of fully sampled models does.
            The quoted error leaves that out, and so is too small.
        quotes_from_truth: the quoted errors follow the true age and mass. Otherwise they follow the measured ones,
            which are all that a pipeline knows.
        quoted_share: the errors are quoted at this share of their size.
        misdating: catastrophic errors of age, or None.
        pile_ups: ages that attract the fits.
    """

    age: Errors = Errors()
    mass: Errors = Errors()
    related_widths: float = 0.0
    correlation: float = 0.0
    correlation_spread: float = 0.0
    photometric: bool = False
    luck_in_mass: bool = False
    quotes_from_truth: bool = False
    quoted_share: float = 1.0
    misdating: Misdating | None = None
    pile_ups: tuple[PileUp, ...] = ()

    def measure(self, rng, clusters, mass_deviates, log_mass_to_light):
        """Measure every cluster, whether or not it will be published.

        Args:
            rng: a NumPy generator.
            clusters: the true `log_age` and `log_mass`; `departure`, the magnitudes by which the mean flux is fainter
                than the stellar models; and the stochastic `brightening`.
            mass_deviates: the standard normal deviate of each cluster's mass error.
            log_mass_to_light: a function from log age to log10 of the models' mass for each unit of light.

        Returns:
            The columns `log_age`, `log_mass`, `e_log_age`, `e_log_mass` and `correlation`.
        """
        count = len(mass_deviates)
        true_position = (clusters["log_age"], clusters["log_mass"])
        difficulty = rng.standard_normal(count)
        mass_factors = self.mass.draw_factors(rng, difficulty)
        age_factors = self.age.draw_factors(rng, partner(rng, difficulty, self.related_widths))
        correlation = self.correlation + self.correlation_spread * rng.uniform(-1, 1, count)

        age_width = age_factors * self.age.typical(*true_position)
        age_stray = self.age.stray(age_width, partner(rng, mass_deviates, correlation))
        log_age = self._date(rng, clusters["log_age"], age_stray)

        mass_width = mass_factors * self.mass.typical(*true_position)
        log_mass = clusters["log_mass"] + self.mass.stray(mass_width, mass_deviates)
        if self.photometric:
            log_mass += log_mass_to_light(log_age) - log_mass_to_light(clusters["log_age"])
            log_mass -= 0.4 * clusters["departure"]
            if self.luck_in_mass:
                log_mass += 0.4 * clusters["brightening"]
        log_mass = rounded(log_mass, self.mass.step)

        if not self.quotes_from_truth:
            age_width = age_factors * self.age.typical(log_age, log_mass)
            mass_width = mass_factors * self.mass.typical(log_age, log_mass)
        if self.photometric:
            from_age = (log_mass_to_light(log_age + age_width) - log_mass_to_light(log_age - age_width)) / 2
            with_age = from_age + correlation * mass_width
            mass_width = np.hypot(with_age, np.sqrt(1 - correlation**2) * mass_width)
            correlation = np.divide(with_age, mass_width, out=np.zeros(count), where=mass_width > 0)

        return {
            "log_age": log_age,
            "log_mass": log_mass,
            "e_log_age": self.quoted_share * age_width,
            "e_log_mass": self.quoted_share * mass_width,
            "correlation": correlation,
        }

    def _date(self, rng, log_age, stray):
        if self.misdating is not None:
            log_age = self.misdating.apparent_age(rng, log_age)
        log_age = log_age + stray
        for pile_up in self.pile_ups:
            log_age = pile_up.attract(rng, log_age)
        return rounded(log_age, self.age.step)
