"""The `kld` posterior in careful vectorised NumPy: what one would write without JAX.

It sums by the trapezoid rule, which for this score is as accurate as jaxcamf's splines on half as many nodes.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

import jaxcamf
from jaxcamf.forward.extent import Extent, Spacing

LN10 = math.log(10)
WALKERS = 52
_AGES, _MASSES = 40, 32
_END_WEIGHTS = np.array([157 / 160, 793 / 720, 23 / 30, 317 / 240, 95 / 288])
"""Gregory's, which keep the rule's order high where formation stops abruptly."""


def _nodes(axis: Spacing, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where they are, and the step at each."""
    low, high, spacing = axis
    table = np.linspace(low, high, 8001)
    index = cumulative_trapezoid(1 / spacing(table), table, initial=0)
    nodes = np.interp(np.linspace(0, index[-1], count), index, table)
    return nodes, spacing(nodes) * index[-1] / (count - 1)


def _in_bins(edges: np.ndarray, nodes: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The share of a Gaussian about each node that falls in each bin, along the last axis."""
    return np.diff(ndtr((edges - nodes[:, None]) / width))


class NumpyPosterior:
    def __init__(self, posterior: jaxcamf.Posterior) -> None:
        target, free = posterior.engine.target, posterior.engine.prior.free
        survey = posterior.sample.survey
        extent = Extent.of_bins(survey)._replace(old_step=0.075, young_step=0.17, mass_step=0.33)
        age_axis, mass_axis = extent.axes(posterior.model, 1.0)
        ages, age_steps = _nodes(age_axis, _AGES)
        masses, mass_steps = _nodes(mass_axis, _MASSES)
        age_steps[-len(_END_WEIGHTS) :] *= _END_WEIGHTS
        age_edges, mass_edges = survey.window.edges()
        mass_width = math.sqrt(2) * survey.errors.mass_width(survey.errors.mass[0], ages)
        self.in_age = _in_bins(age_edges, ages, math.sqrt(2) * survey.errors.age[0]).T * age_steps
        self.in_mass = _in_bins(mass_edges, masses, mass_width[:, None, None]) * mass_steps[:, None]
        self.age = 10 ** (ages[:, None] - 6)
        self.log_mass = LN10 * masses[None]
        self.per_step = 1 / (LN10 * mass_steps[None])
        self.observed = target.likelihood.observed_shares
        self.entropy = float(np.sum(self.observed * np.log(self.observed)))
        self.retained = np.polyval(posterior.model.stellar_evolution[::-1], np.log10(self.age))
        self.low, self.high, self.mean, self.sd = np.array([(x.low, x.high, x.mean, x.sd) for x in free]).T

    def log_prior(self, theta: np.ndarray) -> float:
        _, x2, x1, s, _, a1, a2, log_m_br, log_c, _, _ = theta.tolist()
        if (theta <= self.low).any() or (theta >= self.high).any() or not 0.2 < (x2 - x1) / s < 5 or a1 + a2 >= 0.9:
            return -math.inf
        light, heavy = ((1 - a1) * m - log_c - math.log10((1 - a1) * (1 + 10 ** (a2 * (m - log_m_br)))) for m in (0, 6))
        return -0.5 * float(np.sum(((theta - self.mean) / self.sd) ** 2)) if light < 10 and heavy > 9.5 else -math.inf

    def density(self, theta: np.ndarray) -> np.ndarray:
        log_m_star, x2, x1, s, log_m_s, a1, a2, log_m_br, log_c, log_n_b, log_t_v = theta.tolist()
        gamma, n_b = 1 - a1, 10**log_n_b
        r, lost = a2 / gamma, 10 ** (log_c + 6) * gamma * self.age
        kept = self.retained * (n_b + (1 - n_b) / np.cosh(np.minimum(self.age * 10 ** (6 - log_t_v), 700)))
        present = np.exp(gamma * self.log_mass) * kept**-gamma
        log_sum = np.log(present + lost)
        q = np.log(lost) - a2 * LN10 * log_m_br + (r - 1) * log_sum
        z = np.maximum(0, q / (1 - r))
        for _ in range(4):
            y = q + r * z
            growth = np.exp(np.minimum(y, 40))
            z += (np.maximum(np.log1p(growth), y) - z) / (1 - r * growth / (1 + growth))
        decay, log_initial = np.exp(-np.minimum(z, 80)), (z + log_sum) / gamma
        slope = present / (present + lost) * decay / (1 - r + r * decay)
        x = log_initial - LN10 * log_m_star
        bend = np.maximum(np.log1p(np.exp(np.minimum(s * x, 40))), s * x)
        cutoff = np.exp(np.minimum(log_initial - LN10 * log_m_s, 5))
        return (
            self.age
            * slope
            * np.exp(np.maximum((x1 - x2) / s * bend - x1 * x - cutoff, -200))
            * self.step(theta, kept, lost)
        )

    def step(self, theta: np.ndarray, kept: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """The lower mass limit, smoothed over a node or two, to fourth order."""
        gamma = 1 - theta[5]
        left = np.maximum(1 - lost * (1 + (2 / 10 ** theta[7]) ** theta[6]) / 2**gamma, 1e-100)
        distance = np.clip((self.log_mass - np.log(2 * kept) - np.log(left) / gamma) * self.per_step, -2, 2)
        a = np.abs(distance)
        rest = (2 - a) ** 2
        half = np.where(a < 1, a * (1 - a * (1 / 4 + a * (1 / 3 - a / 8))), 0.5 + rest * (2 - rest) / 24)
        return 0.5 + np.sign(distance) * half

    def __call__(self, theta: np.ndarray) -> float:
        log_prior = self.log_prior(theta)
        if log_prior == -math.inf:
            return log_prior
        model = np.abs(self.in_age @ (self.density(theta)[:, None] @ self.in_mass)[:, 0])
        model += 1e-4 * model.mean()
        return log_prior - 20 * (self.entropy - np.vdot(self.observed, np.log(model)) + math.log(model.sum()))
