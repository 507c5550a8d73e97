"""Small problems that many tests share, so that they also share compiled code."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxcamf
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.xla_options import compile_for_cpu
from jaxcamf.posterior.density import Target
from jaxcamf.sampling.run import Run
from jaxcamf.survey.doubted_limit import as_stated

ROOT = Path(__file__).parent.parent
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent")
MODEL_FLAGS = ("--initial-mass", "schechter", "--mass-loss", "mass-dependent")
TRUTH = {"alpha": -2.0, "log_m_c": 5.0, "gamma": 0.62, "log_t0": 6.3}
PLAIN = {"bursts": False, "outliers": False}
PLAIN_FLAGS = ("--no-bursts", "--no-outliers", "--rolloff", "0")
COMMAND = (sys.executable, "-m", "jaxcamf")


def survey(age_error=0.15, mass_error=0.15, **options):
    """A sample that stands for a survey of another galaxy."""
    options = {"completeness": jaxcamf.Completeness(3.0), "age_range": (6.5, 9.5), "mass_range": (3, 6)} | options
    table = {"log_age": np.array([7.0, 8.0]), "log_mass": np.array([4.0, 4.5])}
    return jaxcamf.read_sample(table, age_error=age_error, mass_error=mass_error, **options)


def galaxy(truth=TRUTH, model=MODEL, n=600, seed=0, **options):
    return jaxcamf.simulate(truth, survey(**options), model=model, n=n, seed=seed)


def galaxies(sizes, truth=TRUTH, model=MODEL):
    """Each with errors and a limit of its own."""
    return {
        f"g{i}": galaxy(
            truth, model, n, i, mass_error=0.1 + 0.05 * (i % 2), completeness=jaxcamf.Completeness(3 + i % 3 / 10)
        )
        for i, n in enumerate(sizes)
    }


def plain(sample, likelihood="poisson", *, settings=None, **options):
    """A posterior with no bursts, outliers or roll-off, unless the `settings` ask for one of the first two."""
    sample = as_stated(sample if isinstance(sample, jaxcamf.Sample) else jaxcamf.GroupedSample.of(sample))
    return jaxcamf.Posterior(sample, likelihood, settings=PLAIN | dict(settings or {}), **options)


def mapped(function, points):
    """Compiled with no effort, for code that runs once."""
    lowered = jax.jit(lambda x: jax.lax.map(function, x)).lower(points)
    return compile_for_cpu(lowered, "least")(points)


def fit(posterior, sampler="auto", **options):
    return jaxcamf.fit(posterior, sampler, **{"ess": 400, "progress": False} | options)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT, **options)


def assert_recovered(result, sigmas=3.5):
    table = result.summary().dropna(subset="truth")
    assert result.converged
    assert len(table) > 1
    for name, row in table.iterrows():
        scale = np.log if name.startswith("beta") else np.asarray
        draws = scale(result.flat_draws[name])
        assert abs(draws.mean() - scale(row["truth"])) < sigmas * draws.std(), name


def assert_same_posterior(first, second, ess):
    """Arrays by chain, draw and parameter. A percentile's standard error is 0.75/√ess of a Gaussian's interval."""
    a, b = (np.percentile(x, [16, 50, 84], axis=(0, 1)) for x in (first, second))
    assert np.max(np.abs(a - b) / (b[2] - b[0])) < 4.5 * 0.75 * np.sqrt(2 / ess)


def stacked(result):
    return np.stack([result.flat_draws[name] for name in result.names], axis=-1)


class Banana(Target):
    """u₀ ~ N(0.3, 0.5²), u₁ ~ N(0.5 u₀², 0.3²), u₂ ~ N(u₀, 0.2²); it integrates to e⁻³."""

    dim = 3

    def log_density(self, u):
        z = jnp.stack([(u[0] - 0.3) / 0.5, (u[1] - 0.5 * u[0] ** 2) / 0.3, (u[2] - u[0]) / 0.2])
        return -0.5 * jnp.sum(z**2) - np.log(0.5 * 0.3 * 0.2 * (2 * np.pi) ** 1.5) - 3

    @staticmethod
    def exact(count):
        z = np.random.default_rng(0).standard_normal((3, count))
        first = 0.3 + 0.5 * z[0]
        return np.stack([first, 0.5 * first**2 + 0.3 * z[1], first + 0.2 * z[2]], axis=-1)


def run_of(target, ess=600, seed=0):
    return Run(target, Executor(choose_devices("cpu"), 32), seed, ess)


def value_and_gradient(target, u):
    return jax.value_and_grad(target.log_density)(u)


def contents_of(folder):
    """Every file's bytes, by its path within the folder."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
