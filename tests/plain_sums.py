"""The Poisson likelihood as plain NumPy sums with positive weights, which share no code with the package.

    ln L = Σ ln [ S(xᵢ) ∫ σ̃(y) T(y) K(xᵢ | y, cᵢ) dy / V(cᵢ) ],    V(c) = ∫ S(x) ∫ σ̃(y) T(y) K(x | y, c) dy dx

S is the selection on measured values x, T that on true values y, and c a cluster's circumstances.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import gammaln, log_ndtr, logsumexp, ndtr

LN10 = np.log(10)
OLDEST = 10.1


def log_evaporated(p, log_age, log_mass):
    """ln of clusters per dex², for Schechter births at a constant rate, and dm/dt = −m^(1−γ)/t₀."""
    gamma = p["gamma"]
    log_initial = np.log(np.exp(gamma * LN10 * log_mass) + gamma * 10 ** (log_age - p["log_t0"])) / gamma
    births = (p["alpha"] + 1 - gamma) * log_initial - np.exp(np.minimum(log_initial - LN10 * p["log_m_c"], 300))
    return LN10 * (log_age + gamma * log_mass) + births


def log_disrupted(p, log_age, log_mass):
    """The same for clusters that keep their mass, and survive as (1 + t/t_mid)^−α_mid."""
    surviving = -p["alpha_mid"] * np.log1p(10 ** (log_age - p["log_t_mid"]))
    return LN10 * (log_age + (p["alpha"] + 1) * log_mass) + surviving - 10 ** (log_mass - p["log_m_c"])


def gauss_points(edges, count):
    """The points and weights of Gauss's rule between the `edges` along the last axis, by panel and point."""
    points, weights = np.polynomial.legendre.leggauss(count)
    widths = np.diff(edges)[..., None]
    return edges[..., :-1, None] + widths * (points + 1) / 2, widths * weights / 2


def burst_covariance(p, from_slices):
    """`from_slices` is by bin of measured age and slice of true age."""
    shares = from_slices / from_slices.sum(axis=1, keepdims=True)
    memory = np.exp(-0.1 / p["burst_length"]) if p.get("burst_length") else 0.0
    between_slices = toeplitz(memory ** np.arange(shares.shape[1]))
    in_true_age = np.log1p(p["history_scatter"] ** 2) * shares @ between_slices @ shares.T
    return in_true_age + np.log1p(p["burst_scatter"] ** 2) * np.eye(len(shares))


def log_burst_counts(counts, log_smooth, covariance):
    """ln P(counts) by Laplace's method, if they are Poisson about log-normal rates whose means are exp(log_smooth)."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    mean = log_smooth - np.diag(covariance) / 2

    def height(u):
        z = mean + root @ u
        return counts @ z - np.exp(np.minimum(z, 300)).sum() - u @ u / 2

    u = np.zeros(len(counts))
    for _ in range(500):
        rates = np.exp(mean + root @ u)
        curvature = np.eye(len(u)) + root.T * rates @ root
        step = np.linalg.solve(curvature, root.T @ (counts - rates) - u)
        while height(u + step) < height(u):
            step /= 2
        u = u + step
        if np.abs(step).max() < 1e-7:
            break
    return height(u) - np.linalg.slogdet(curvature)[1] / 2 - gammaln(counts + 1).sum()


def log_burst_term(p, counts, shares, from_slices):
    """The counts under bursts, less the multinomial that they replace."""
    log_shares = np.log(shares + 1e-300)
    log_smooth = np.log(counts.sum()) + LN10 * p["log_count_ratio"] + log_shares
    return log_burst_counts(counts, log_smooth, burst_covariance(p, from_slices)) - counts @ log_shares


def everywhere(p, log_age, log_mass, limit):
    return 1.0


def nowhere(log_age, limit):
    return -np.inf


def level(log_age):
    return 0.0


@dataclass
class PlainSum:
    """One survey. The edges are those of the window before any rounding.

    `circumstances` are by cluster: its two errors as ratios to the `trends`, their correlation, and its limit.
    `measured`, `true` and `findable` are smooth shares, of (parameters, age, mass, limit). `least_measured` and
    `least_true` are sharp limits, of (age, limit). `draws` and `injections` are (age, mass, weight). A wrong age moves
    the mass along `mass_to_light`.
    """

    log_age: np.ndarray
    log_mass: np.ndarray
    circumstances: np.ndarray
    age_edges: np.ndarray
    mass_span: tuple
    trends: tuple = (None, None)
    age_step: float = 0.0
    mass_step: float = 0.0
    measured: Callable = everywhere
    true: Callable = everywhere
    findable: Callable = everywhere
    least_measured: Callable = nowhere
    least_true: Callable = nowhere
    draws: tuple | None = None
    injections: tuple | None = None
    mass_to_light: Callable = level

    def widths(self, own, log_age, log_mass):
        pairs = zip(own[:2], self.trends, strict=True)
        return [ratio if g is None else trended_width(ratio, g, log_age, log_mass) for ratio, g in pairs]

    def convolved(self, ps, own, log_age, log_mass, listed_age):
        """∫ σ̃ T K dy by set of parameters and measured point, in the circumstances `own`."""
        age, mass = (x[..., None, None] for x in np.broadcast_arrays(log_age, log_mass))
        _, _, rho, limit = own
        age_scale, mass_scale = self.widths(own, age, mass)
        step = 0.8 if self.mass_to_light is level else 0.35
        true_age = age + age_scale * np.arange(-5.6, 5.7, step)[:, None]
        mass = mass - self.mass_to_light(listed_age[..., None, None]) + self.mass_to_light(true_age)
        # The mass errors grow below the limit, and so does the number of clusters.
        reach = 6 if self.trends[1] is None else 15
        lightest = np.maximum(mass - reach * mass_scale, self.least_true(true_age, limit))
        heaviest = np.maximum(mass + 5 * mass_scale, lightest)
        points, weights = gauss_points(np.array([0.0, 1.0]), 2 * reach + 8)
        true_mass = lightest + (heaviest - lightest) * points

        age_width, mass_width = self.widths(own, true_age, true_mass)
        in_age = (age - true_age) / age_width
        in_mass = (mass - true_mass) / mass_width
        exponent = -0.5 * (in_age**2 + (in_mass - rho * in_age) ** 2 / (1 - rho**2))
        cell = step * age_scale * (heaviest - lightest) * weights
        cell = cell / (2 * np.pi * age_width * mass_width * np.sqrt(1 - rho**2))
        each = []
        for p in ps:
            found = self.true(p, true_age, true_mass, limit) * cell
            each.append(np.sum(np.exp(log_evaporated(p, true_age, true_mass) + exponent) * found, axis=(-2, -1)))
        return np.array(each)

    def _cell(self, values, step):
        """Along a new last axis, the points that average over what is rounded to each value."""
        return values[..., None] + step * (np.array([-0.5, 0.5]) / np.sqrt(3) if step else np.zeros(1))

    def _masses(self, log_age, limit):
        """By age: measured masses as the catalogue would list them, and the dex that each stands for."""
        least = np.maximum(self.least_measured(log_age, limit), self.mass_span[0]) * np.ones(len(log_age))
        if self.mass_step:
            masses = np.arange(self.mass_span[0] + self.mass_step / 2, self.mass_span[1], self.mass_step)
            return masses * np.ones((len(log_age), 1)), self.mass_step * (masses > least[:, None] - 1e-9)
        edges = least[:, None] + (self.mass_span[1] - least[:, None]) * np.linspace(0, 1, 8) ** 1.3
        return (x.reshape(len(log_age), -1) for x in gauss_points(edges, 3))

    def listed(self, ps, own, log_age, log_mass):
        """The density of clusters that the catalogue lists at those values, before the selection on them."""
        ages = self._cell(log_age, self.age_step)[..., None]
        masses = self._cell(log_mass, self.mass_step)[..., None, :]
        return self.convolved(ps, own, ages, masses, log_age[..., None, None]).mean(axis=(-2, -1))

    def per_age(self, ps, own, log_age):
        """V for each dex of listed age, by set of parameters and age."""
        masses, weights = self._masses(log_age, own[3])
        kept = np.array([self.measured(p, log_age[:, None], masses, own[3]) * weights for p in ps])
        return np.sum(kept * self.listed(ps, own, log_age[:, None], masses), axis=-1)

    def findable_per_age(self, limit, log_age):
        if self.mass_step:
            masses, weights = self._masses(log_age, limit)
        else:
            least = np.maximum(self.least_measured(log_age, limit), self.least_true(log_age, limit))
            least = np.maximum(least, np.full(len(log_age), self.mass_span[0]))
            edges = np.linspace(least, self.mass_span[1], 200, axis=1)
            masses, weights = (x[..., 0] for x in gauss_points(edges, 1))
        return np.sum(self.findable_at(log_age[:, None], masses, limit) * weights, axis=1)

    def findable_at(self, log_age, log_mass, limit):
        return self.findable(None, log_age, log_mass, limit) * (log_mass >= self.least_true(log_age, limit))

    def by_bin(self, per_age):
        """The integral of a function of listed age over each bin."""
        # A limit that follows the light crosses the cells of rounded masses at any age, and V jumps there.
        has_jumps = self.mass_step and self.mass_to_light is not level
        ages, weights = gauss_points(self.age_edges, 1 if self.age_step else 24 if has_jumps else 2)
        values = per_age(ages.ravel())
        return np.sum(values.reshape(*values.shape[:-1], *ages.shape) * weights, axis=-1)

    @cached_property
    def classes(self):
        """Each distinct circumstance, with its clusters."""
        distinct, index = np.unique(self.circumstances.round(7), axis=0, return_inverse=True)
        return [(own, index.ravel() == i) for i, own in enumerate(distinct)]

    def _own_integrals(self, ps, own, rows):
        if self.draws is None:
            return self.listed(ps, own, self.log_age[rows], self.log_mass[rows])
        age, mass, weight = (x[rows] for x in self.draws)
        weight = weight * (mass >= self.least_true(age, own[3]))
        each = [np.exp(log_evaporated(p, age, mass)) * self.true(p, age, mass, own[3]) * weight for p in ps]
        return np.sum(each, axis=-1)

    def _from_slices(self):
        """For a level history, as the likelihood defines them. The model's own would move ln L by up to 0.08."""
        true_ages = np.arange(5.01, OLDEST, 0.02)
        total = 0
        for own, rows in self.classes:
            width = self.widths(own, true_ages, np.median(self.log_mass))[0]
            total = total + rows.sum() * np.diff(ndtr((self.age_edges[:, None] - true_ages) / width), axis=0)
        return total.reshape(len(total), -1, 5).sum(axis=2)

    def log_likelihood(self, ps, given_ages=False, bursts=False):
        """For each of the sets of parameters `ps`, up to a constant."""
        stray = np.array([[10 ** p.get("log_outlier_share", -np.inf)] for p in ps])
        total = np.zeros(len(ps))
        shares = 0
        for own, rows in self.classes:
            age = self.log_age[rows]
            mass = self.log_mass[rows]
            limit = own[3]
            explained = self._own_integrals(ps, own, rows)
            findable = self.findable_at(age, mass, limit)
            room = self.by_bin(lambda x, limit=limit: self.findable_per_age(limit, x))
            if self.injections is not None:
                *place, weight = self.injections
                explained /= np.array([[weight @ np.exp(log_evaporated(p, *place))] for p in ps])
                # The chance of detection is left out of the one density, and so of the other.
                strays = 1 / room.sum()
            elif given_ages:
                explained *= [self.measured(p, age, mass, limit) * np.ones(len(age)) for p in ps]
                explained /= self.per_age(ps, own, age)
                strays = findable / self.findable_per_age(limit, age)
            else:
                volumes = self.by_bin(lambda x, own=own: self.per_age(ps, own, x))
                volume = volumes.sum(axis=1, keepdims=True)
                explained *= [self.measured(p, age, mass, limit) * np.ones(len(age)) for p in ps] / volume
                strays = findable / room.sum()
                shares = shares + rows.mean() * ((1 - stray) * volumes / volume + stray * room / room.sum())
            total += np.log((1 - stray) * explained + stray * strays).sum(axis=1)
        if bursts:
            counts = np.histogram(self.log_age, self.age_edges)[0]
            total += [log_burst_term(p, counts, x, self._from_slices()) for p, x in zip(ps, shares, strict=True)]
        return total


class LatticeSum:
    """For a sample with independent errors and a sharp, level limit, in logarithms, so that no model underflows it.

    `log_density` takes parameters, true ages and true masses. Errors are either all 0, or at least 0.03 dex.
    """

    step = 0.025
    ages = np.arange(5 + step / 2, OLDEST, step)
    masses = np.arange(1 + step / 2, 8, step)

    def __init__(self, sample, log_density, on_true=False, limit=-np.inf):
        self.sample = sample
        self.log_density = log_density
        self.exact = not sample.log_mass_error.any()
        window = sample.survey.window
        self.age_edges = np.linspace(*window.age, round(np.ptp(window.age) / 0.1) + 1)
        limits = np.full(len(sample), limit) if sample.mass_limit is None else sample.mass_limit
        age_error = np.maximum(sample.log_age_error, 1e-6)[:, None]
        mass_error = np.maximum(sample.log_mass_error, 1e-6)[:, None]
        least = window.mass[0] if on_true else np.maximum(window.mass[0], limits[:, None])
        found = self.masses > limits[:, None] if on_true else 1

        self.at_mass = np.exp(stats.norm.logpdf(sample.log_mass[:, None], self.masses, mass_error)) * found
        self.in_masses = np.exp(_log_between(least, window.mass[1], self.masses, mass_error)) * found
        self.log_at_age = stats.norm.logpdf(sample.log_age[:, None], self.ages, age_error)
        self.log_in_ages = _log_between(*window.age, self.ages, age_error)
        self.age_error = age_error

    @cached_property
    def _in_bins(self):
        """By bin, cluster and true age."""
        edges = self.age_edges[:, None, None]
        return np.exp(_log_between(edges[:-1], edges[1:], self.ages, self.age_error))

    def _over_masses(self, weights, log_density):
        """By cluster and true age."""
        peaks = log_density.max(axis=1)
        return np.log(weights @ np.exp(log_density - peaks[:, None]).T + 1e-300) + peaks

    def log_volumes(self, p):
        kept = self._over_masses(self.in_masses, self.log_density(p, self.ages[:, None], self.masses))
        return logsumexp(kept + self.log_in_ages, axis=1)

    def rarest_age(self, p):
        """The least, over the clusters, of the share of its like that the model puts in a dex at its age."""
        kept = self._over_masses(self.in_masses, self.log_density(p, self.ages[:, None], self.masses))
        return np.exp(np.min(logsumexp(kept + self.log_at_age, axis=1) - self.log_volumes(p)))

    def log_likelihood(self, p, given_ages=False, bursts=False):
        sample = self.sample
        log_density = self.log_density(p, self.ages[:, None], self.masses)
        kept = self._over_masses(self.in_masses, log_density)
        if self.exact:
            own = self.log_density(p, sample.log_age, sample.log_mass) - 2 * np.log(self.step)
        else:
            own = logsumexp(self._over_masses(self.at_mass, log_density) + self.log_at_age, axis=1)
        if given_ages and self.exact:
            at_own_age = self.log_density(p, sample.log_age[:, None], self.masses)
            return np.sum(own - logsumexp(at_own_age, axis=1, b=self.in_masses) + np.log(self.step))
        volumes = logsumexp(kept + (self.log_at_age if given_ages else self.log_in_ages), axis=1)
        total = np.sum(own - volumes)
        if bursts:
            shares = np.einsum("bia,ia->b", self._in_bins, np.exp(np.minimum(kept - volumes[:, None], 600)))
            from_slices = self._in_bins.mean(axis=1).reshape(len(shares), -1, 4).sum(axis=2)
            counts = np.histogram(sample.log_age, self.age_edges)[0]
            total += log_burst_term(p, counts, shares / len(sample), from_slices)
        return total


def _log_between(low, high, centre, width):
    """ln of the share of a Gaussian between two values, from whichever tail keeps its digits."""
    first, last = np.broadcast_arrays((low - centre) / width, (high - centre) / width)
    first, last = np.where(first > 0, [-last, -first], [first, last])
    return log_ndtr(last) + np.log1p(-np.exp(log_ndtr(first) - log_ndtr(last)))


def trended_width(ratio, trend, log_age, log_mass):
    """Below the lightest clusters an error grows to 0.7 dex at most, unless it is wider there already."""
    width = ratio * trend(log_age, log_mass)
    if trend.continued:
        lightest = trend.by_mass.knots[1]
        width = np.minimum(width, np.maximum(ratio * trend(log_age, np.maximum(log_mass, lightest)), 0.7))
    return np.minimum(width, trend.widest)
