"""A slow SciPy calculation of the published model, which shares no code or method with the package.

It integrates over initial mass with the forward map alone: no inversion, no Jacobian, and no coarse grid.
"""

from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import brentq
from scipy.special import ndtr

AGE_STEP, MASS_STEP = 0.01, 0.01
AGE_EDGES = np.linspace(4, 10.1, 611)
MASS_EDGES = np.linspace(-4, 8, 1201)
AGES = (AGE_EDGES[1:] + AGE_EDGES[:-1]) / 2


def shape(p, mass):
    x = np.log(mass) - np.log(10) * p["log_m_star"]
    bend = (p["x1"] - p["x2"]) / p["s"] * np.logaddexp(0, p["s"] * x)
    return np.exp(-(p["x1"] + 1) * x + bend - mass / 10 ** p["log_m_s"])


def moment(p, power, lower=2.0):
    def integrand(x):
        return shape(p, np.exp(x)) * np.exp((power + 1) * x)

    return quad(integrand, np.log(lower), np.log(1e9), limit=400, epsabs=0)[0]


def lifetime(p, mass):
    gamma = 1 - p["a1"]
    return mass**gamma / (10 ** (p["log_c"] + 6) * gamma * (1 + (mass / 10 ** p["log_m_br"]) ** p["a2"]))


def bound_mass(p, mass, age):
    y = np.log10(age)
    stellar = np.where(y < 0, 1.0, np.minimum(1.0078 - 0.07456 * y - 0.02002 * y**2 + 0.00340 * y**3, 1))
    n_b = 10 ** p["log_n_b"]
    relaxed = n_b + (1 - n_b) / np.cosh(np.minimum(age / 10 ** (p["log_t_v"] - 6), 700))
    return stellar * relaxed * np.maximum(1 - age / lifetime(p, mass), 0) ** (1 / (1 - p["a1"])) * mass


def lightest_survivor(p, age):
    if lifetime(p, 2.0) > age:
        return 2.0
    if lifetime(p, 1e9) <= age:
        return None
    return np.exp(brentq(lambda x: np.log(lifetime(p, np.exp(x)) / age), np.log(2), np.log(1e9), xtol=1e-14))


def cell_counts(p):
    """Clusters in each fine cell of true age and mass, at β = 1."""
    counts = np.zeros((len(AGES), len(MASS_EDGES) - 1))
    excess = np.geomspace(1e-11, 1e8, 3000)
    for row, age in enumerate(10 ** (AGES - 6)):
        if (start := lightest_survivor(p, age)) is not None:
            initial = start * (1 + excess)
            below = cumulative_trapezoid(shape(p, initial) * start * excess, np.log(excess), initial=0)
            above = cumulative_trapezoid((shape(p, initial) * start * excess)[::-1], -np.log(excess)[::-1], initial=0)
            present = np.log10(np.maximum(bound_mass(p, initial, age), 1e-300))
            # Differences are taken from whichever end keeps their digits.
            up, down = (np.interp(MASS_EDGES, present, x) for x in (below, above[::-1]))
            counts[row] = np.where(up[1:] < down[1:], np.diff(up), -np.diff(down)) * np.log(10) * age * AGE_STEP
    return counts / moment(p, 0)


def shares(edges, centre, width):
    z = (edges - np.asarray(centre)[..., None]) / np.maximum(np.asarray(width), 1e-9)[..., None]
    return np.where(z[..., 1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))


class Reference:
    """The statistics of one of the two preset samples."""

    def __init__(self, sample):
        self.sample, self.gaia = sample, sample.survey.preset == "gaia"
        self.age_bins = np.linspace(6.5, 10, 36)
        self.mass_bins = np.linspace(1.6, 4.5, 30) if self.gaia else np.linspace(0, 4.5, 46)
        self.total = np.sum(1 / sample.area)
        self.masses = (MASS_EDGES[1:] + MASS_EDGES[:-1]) / 2
        in_age = shares(self.age_bins, sample.log_age, sample.log_age_error)
        in_mass = shares(self.mass_bins, sample.log_mass, sample.log_mass_error)
        self.observed = (in_age / sample.area[:, None]).T @ in_mass / 0.01
        self.own_age = shares(AGE_EDGES, sample.log_age, sample.log_age_error) / AGE_STEP
        self.own_mass = shares(MASS_EDGES, sample.log_mass, sample.log_mass_error) / MASS_STEP

    @cached_property
    def mass_kernels(self):
        widths = [0.08] if self.gaia else 0.05 * AGES - 0.025
        return np.array([shares(self.mass_bins, self.masses, np.sqrt(2) * w) for w in widths], dtype=np.float32)

    def statistics(self, p):
        counts = cell_counts(p)
        in_window = np.outer((AGES > 6.5) & (AGES < 10), (self.masses > self.mass_bins[0]) & (self.masses < 4.5))
        beta = self.total / counts[in_window].sum()
        by_age = (counts.astype(np.float32)[:, None] @ self.mass_kernels)[:, 0].astype(float)
        model = beta * shares(self.age_bins, AGES, np.sqrt(2) * (0.25 if self.gaia else 0.1)).T @ by_age / 0.01
        data = self.observed
        chi2 = np.sum((data - model) ** 2 / (model + 0.005 * data.mean())) / (data.size - 12)
        a, b = (x + 1e-4 * x.mean() for x in (data, model))
        kld = np.sum(a / a.sum() * np.log(a / a.sum() / (b / b.sum())))
        own = np.sum(self.own_age @ counts * self.own_mass, axis=1)
        ell = np.sum(np.log(beta * own / self.total + 1e-300) / self.sample.area) / self.total
        found = {"beta": beta, "chi2": -chi2, "kld": -20 * kld, "ell": 5 * ell}
        return found | ({"poisson": self.poisson(counts, own)} if self.gaia else {})

    def poisson(self, counts, own):
        edges = np.linspace(np.log10(40), 4.5, 581)
        reach = np.minimum(0.6331 * np.log(10) * (edges[1:] + edges[:-1]) / 2 - 1.5826, 2.7929)
        in_age = shares(np.array([6.5, 10]), AGES, 0.25)[:, 0]
        volume = in_age @ counts @ (shares(edges, self.masses, 0.08) @ (np.pi * reach**2))
        inside = self.sample.inside
        n = inside.sum()
        return np.sum(np.log(n / volume * self.sample.area[inside] * own[inside] + 1e-300)) - n
