"""When clusters are born, how heavy, and what they lose."""

from dataclasses import dataclass

import numpy as np

from tests.causes.bursts import BURST_KINDS

YOUNGEST_LOG_AGE = 4.0
OLDEST_LOG_AGE = 10.1
GREATEST_LOG_MASS = 10.0
DISSOLVED = -10.0  # The log mass that stands for none, so that later arithmetic stays finite.


def power_law_integral(power, low, high):
    """Return the integral of x^power dx from 10^low to 10^high."""
    if power == -1:
        return np.log(10) * (high - low)
    rise = power + 1
    return (10 ** (rise * high) - 10 ** (rise * low)) / rise


def draw_power_law(rng, power, low, high):
    """Return one log10 x between each `low` and `high`, with dN/dx ∝ x^power."""
    share = rng.random(len(low))
    if power == -1:
        return low + share * (high - low)
    rise = power + 1
    growth = 10 ** (rise * (high - low)) - 1
    return low + np.log10(1 + share * growth) / rise


def log_share_left_by_stars(log_age):
    """Return log10 of the share of mass that stellar evolution leaves (Lamers et al. 2010, Z = 0.008)."""
    # No star dies in the first Myr, where the polynomial exceeds one.
    log_myr = np.maximum(log_age - 6, 0)
    share = np.polynomial.polynomial.polyval(log_myr, (1.0078, -0.07456, -0.02002, 0.00340))
    return np.log10(np.minimum(share, 1))


@dataclass(frozen=True)
class Formation:
    """A rate ∝ (t / 10 Myr)^slope, times a random factor of mean one that varies with true age.

    Args:
        slope: the power of age; 0 is a constant rate.
        burst_scatter: the standard deviation of the factors.
        burst_length: in dex: of a slice, of the correlation, or of the mean episode.
        burst_kind: "slices", "wander" or "episodes", as `tests.causes.bursts` describes them.
    """

    slope: float = 0.0
    burst_scatter: float = 0.0
    burst_length: float = 0.1
    burst_kind: str = "slices"

    def duration(self, younger, older):
        """Return the Myr at the rate of 10 Myr ago that give as many births as between two log ages, without bursts."""
        return 10 * power_law_integral(self.slope, younger - 7, older - 7)

    def draw_bursts(self, rng):
        """Return edges in log age, and the factor on the rate between each pair of them."""
        draw = BURST_KINDS[self.burst_kind]
        return draw(rng, self.burst_scatter, self.burst_length, YOUNGEST_LOG_AGE, OLDEST_LOG_AGE)


@dataclass(frozen=True)
class Births:
    """dN/dM ∝ M^alpha exp(−M/M_c), above a least mass.

    Args:
        alpha: the power of mass.
        log_m_c: log10 of the cutoff in M☉, or None for a pure power law.
        lower_mass: the least mass at birth, in M☉.
    """

    alpha: float = -2.0
    log_m_c: float | None = None
    lower_mass: float = 2.0

    def taper(self, log_mass):
        """Return the share of the power law's births that the cutoff leaves at each log mass."""
        if self.log_m_c is None:
            return np.ones_like(log_mass)
        return np.exp(-(10 ** (log_mass - self.log_m_c)))

    def number_above(self, log_mass):
        """Return the integral of M^alpha exp(−M/M_c) dM above a log mass."""
        least = max(log_mass, np.log10(self.lower_mass))
        edges = np.linspace(least, GREATEST_LOG_MASS, 10_001)
        middles = (edges[:-1] + edges[1:]) / 2
        return float(power_law_integral(self.alpha, edges[:-1], edges[1:]) @ self.taper(middles))


@dataclass(frozen=True)
class NoLoss:
    """Every cluster keeps all its stars."""

    def bound_log_mass(self, log_birth_mass, log_age):
        """Return the log of the birth mass of the stars that are still bound, or DISSOLVED."""
        return log_birth_mass

    def survival(self, log_age):
        """Return the chance that no sudden event has destroyed a cluster by a log age."""
        return np.ones_like(log_age)


@dataclass(frozen=True)
class Evaporation(NoLoss):
    """Mass-dependent loss: m^γ = M^γ − γ t/t₀, with masses in M☉.

    Args:
        gamma: the power of mass in the lifetime.
        log_t0: log10 of t₀ in years.
    """

    gamma: float
    log_t0: float

    def bound_log_mass(self, log_birth_mass, log_age):
        left = 10 ** (self.gamma * log_birth_mass) - self.gamma * 10 ** (log_age - self.log_t0)
        least = 10 ** (self.gamma * DISSOLVED)
        return np.where(left > least, np.log10(np.maximum(left, least)) / self.gamma, DISSOLVED)


@dataclass(frozen=True)
class Disruption(NoLoss):
    """Mass-independent disruption: a share (1 + t/t₀)^−α survives, at unchanged mass.

    Args:
        alpha_mid: the power α.
        log_t_mid: log10 of t₀ in years.
    """

    alpha_mid: float
    log_t_mid: float

    def survival(self, log_age):
        return (1 + 10 ** (log_age - self.log_t_mid)) ** -self.alpha_mid
