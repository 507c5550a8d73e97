"""The bias that a posterior has with the ages given even if its likelihood is exact, and jaxcamf's beside it.

    python -m benchmarks.exact_given_ages OUT [SCENARIO ...]

OUT is a folder that `biases` has filled. The exact ln L is a plain sum on a fine grid, and its posterior comes from
importance sampling. Only the prior is jaxcamf's.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, ndtr, softmax

import jaxcamf
from benchmarks.biases import SCENARIOS, plain, read
from tests.causes.population import OLDEST_LOG_AGE
from tests.plain_sums import log_evaporated

_STEP = 0.05
_REACH = 0.9
_ROUNDS = (10_000, 10_000, 10_000, 60_000)
_KERNELS = 300


def _midpoints(low: float, high: float) -> np.ndarray:
    return np.arange(low + _STEP / 2, high, _STEP)


class ExactLikelihoods:
    """Of several catalogues whose errors are all alike. They share one table of ln p(mass | age)."""

    def __init__(self, scenario: Any, samples: list[jaxcamf.Sample]) -> None:
        (young, old), (light, heavy) = scenario.read["age_range"], scenario.read["mass_range"]
        error = samples[0].log_mass_error[0]
        assert all(np.allclose([x.log_age_error, x.log_mass_error], error) for x in samples)
        self.true_age = _midpoints(young - _REACH, min(old + _REACH, OLDEST_LOG_AGE))[:, None]
        true_mass = _midpoints(light - _REACH, heavy + _REACH)
        self.bound_mass = true_mass - scenario.causes.log_share_left(self.true_age)
        ages = np.linspace(young, old, round((old - young) / 0.1) + 1)
        masses = np.linspace(light, heavy, round((heavy - light) / 0.1) + 1)
        self.in_age = stats.norm.pdf(ages[:, None], self.true_age[:, 0], error)
        self.in_mass = stats.norm.pdf(masses, true_mass[:, None], error)
        self.kept = ndtr((heavy - true_mass) / error) - ndtr((light - true_mass) / error)
        by_age, by_mass = (CubicSpline(x, np.eye(len(x))) for x in (ages, masses))
        self.weights = np.array([by_age(x.log_age[x.inside]).T @ by_mass(x.log_mass[x.inside]) for x in samples])

    def __call__(self, p: dict[str, float]) -> np.ndarray:
        log_density = log_evaporated(p, self.true_age, self.bound_mass)
        at_ages = self.in_age @ np.exp(np.maximum(log_density - log_density.max(), -600))
        return np.tensordot(self.weights, np.log(at_ages @ self.in_mass) - np.log(at_ages @ self.kept)[:, None], 2)


def importance_draws(posterior: jaxcamf.Posterior, exact: ExactLikelihoods) -> tuple[np.ndarray, np.ndarray]:
    """Points, and their weights by catalogue. Each round draws around the last one's draws of all the posteriors."""
    rng = np.random.default_rng(0)
    free = posterior.engine.prior.free
    low, high, mean, sd = np.array([(x.low, x.high, x.mean, x.sd) for x in free]).T
    points = posterior.draw_prior(_ROUNDS[0])
    log_proposal = -0.5 * np.sum(((points - mean) / sd) ** 2, axis=1)
    for count in (*_ROUNDS[1:], 0):
        log_likelihoods = np.array([exact(dict(zip(posterior.names, x, strict=True))) for x in points])
        log_prior = -0.5 * np.sum(((points - mean) / sd) ** 2, axis=1)
        log_weights = log_likelihoods + (log_prior - log_proposal)[:, None]
        if not count:
            break
        # Flattened, so that the next round reaches the tails.
        centres = points[rng.choice(len(points), _KERNELS, p=softmax(log_weights / 2, axis=0).mean(axis=1))]
        kernel = stats.multivariate_t(shape=0.1 * np.cov(centres.T), df=5)
        points = centres[rng.integers(_KERNELS, size=count)] + kernel.rvs(count, rng)
        points = points[np.all((points > low) & (points < high), axis=1)]
        log_proposal = logsumexp([kernel.logpdf(points - centre) for centre in centres], axis=0)
    return points, softmax(log_weights, axis=0).T


def compare(name: str, out: Path) -> None:
    scenario = plain(SCENARIOS[name])
    trials = {
        int(path.stem): json.loads(path.read_text())["quantities"] for path in (out / f"{name}_plain").glob("*.json")
    }
    samples = [read(scenario, seed) for seed in trials]
    posterior = jaxcamf.Posterior(samples[0], model=jaxcamf.Model(**scenario.model), settings=scenario.settings)
    points, weights = importance_draws(posterior, ExactLikelihoods(scenario, samples))
    least = 1 / np.sum(weights**2, axis=1).max()
    print(f"{name}: {len(samples)} catalogues, each with {least:.0f} effective draws or more")
    for quantity, values in zip(posterior.names, points.T, strict=True):
        means = weights @ values
        sds = np.sqrt(weights @ values**2 - means**2)
        exact = (means - scenario.truths[quantity]) / sds
        ours, our_sds = np.array([(x[quantity]["pull"], x[quantity]["sd"]) for x in trials.values()]).T
        print(
            f"  {quantity:8} mean bias {exact.mean():+.2f} if exact, {ours.mean():+.2f} in jaxcamf; they differ by "
            f"{np.std(ours - exact):.2f} rms, and jaxcamf's deviation is {np.mean(our_sds / sds):.2f} of the exact one"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("scenarios", nargs="*", default=["given_ages", "given_all_ages"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    for name in arguments.scenarios:
        compare(name, arguments.out)


if __name__ == "__main__":
    main()
