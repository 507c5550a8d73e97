"""The checks of the grid's level, of the rate's weights and of the other kind of limit; and the rate itself."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import read
from jaxcamf import Completeness
from jaxcamf.checks.findings import Draws, Findings
from jaxcamf.checks.grid import Inspection, check_grid
from jaxcamf.checks.selection import OtherSelection, check_rate_weights
from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor
from tests import cases
from tests.plain_sums import LatticeSum, log_evaporated

pytestmark = pytest.mark.usefixtures("x64")
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent", stellar_evolution=(1,), lower_mass=1)
FIXED = {name: value for name, value in cases.TRUTH.items() if name != "alpha"}


def sample_of(count=200, limits=3.5, error=0.1, on="measured"):
    rng = np.random.default_rng(0)
    table = {"log_age": rng.uniform(7, 8, count), "log_mass": limits + rng.exponential(0.35, count).clip(max=1.5)}
    table |= {"log_age_error": np.full(count, 0.1), "log_mass_error": error * np.ones(count)}
    limit = Completeness("limit" if np.ndim(limits) else limits, on=on)
    return read(table | {"limit": limits * np.ones(count)}, completeness=limit, age_range=(7, 8), error_trend=False)


def engine_of(sample, **options):
    return cases.plain(sample, model=MODEL, priors=FIXED, **options).engine


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def terms(target):
    return target.likelihood_terms(np.array([cases.TRUTH["alpha"]]))


def stands_for(sample):
    """1/V of each cluster."""
    return np.exp(-LatticeSum(sample, log_evaporated, limit=3.5).log_volumes(cases.TRUTH))


def test_the_rate_is_the_sum_of_reciprocal_volumes():
    rng = np.random.default_rng(1)
    alike = sample_of()
    varied = sample_of(limits=rng.uniform(3.2, 4.4, 200), error=rng.uniform(0.05, 0.35, 200))
    first, second = (terms(engine_of(sample).target) for sample in (alike, varied))
    weights = stands_for(varied)
    expected = np.log(weights.sum() / stands_for(alike).sum())
    assert expected > 0.5
    assert second.log_scale - first.log_scale == pytest.approx(expected, abs=0.005)
    assert first.count_share == pytest.approx(1)
    assert second.count_share == pytest.approx(weights.mean() ** 2 / np.mean(weights**2), rel=0.02)


@pytest.mark.parametrize(("highest", "warns"), [(3.9, False), (4.9, True)])
def test_a_rate_that_rests_on_a_few_clusters_is_said_to(highest, warns):
    sample = sample_of(limits=np.where(np.arange(200) < 4, highest, 3.5))
    engine = engine_of(sample)
    findings = Findings()
    check_rate_weights(findings, engine, np.full((2, 5), terms(engine.target).count_share))
    weights = stands_for(sample)
    sentence = f"200 count for only {weights.sum() ** 2 / np.sum(weights**2):.0f}."
    assert [sentence in warning for warning in findings.warnings] == ([True] if warns else [])


@pytest.mark.parametrize(
    ("level", "scatter", "said"),
    [(0.3, 0.05, None), (-40, 0.05, "ln L is -40 from"), (2, 0.05, "ln L is +2 from"), (0, 1, "from draw to draw")],
)
def test_the_finer_grid_is_compared_in_level_and_in_scatter(level, scatter, said):
    inspector = SimpleNamespace(engine=engine_of(sample_of()), executor=SimpleNamespace(precision=32), scale=1)
    log_prob = np.random.default_rng(0).normal(-300, 2, 32)
    finer = Inspection(log_prob + level + scatter * np.resize([-1, 1], 32), None, [])
    findings = Findings()
    check_grid(findings, inspector, Draws(np.zeros((32, 1)), log_prob), finer)
    assert findings.numbers["grid_level"] == pytest.approx(level)
    assert findings.numbers["grid_scatter"] == pytest.approx(scatter)
    assert [said in warning for warning in findings.warnings] == ([True] if said else [])


def alphas_at_quantiles(sample, on_true):
    alphas = np.linspace(-3.2, -1.4, 91)
    plain = LatticeSum(sample, log_evaporated, on_true, 3.5)
    values = np.array([plain.log_likelihood(FIXED | {"alpha": alpha}) for alpha in alphas])
    below = np.cumsum(np.exp(values - values.max()))
    return np.interp((np.arange(64) + 0.5) / 64, below / below[-1], alphas + 0.01)


@pytest.mark.parametrize(("count", "error", "within_reach"), [(200, 0.04, True), (1000, 0.35, False)])
@pytest.mark.long
def test_reweighting_gives_the_shift_under_the_other_limit_or_says_that_it_cannot(count, error, within_reach):
    sample = sample_of(count, error=error, on="true")
    engine = engine_of(sample)
    thetas = alphas_at_quantiles(sample, on_true=True)[:, None]
    shift = (alphas_at_quantiles(sample, on_true=False).mean() - thetas.mean()) / thetas.std()
    assert (abs(shift) < 2) == within_reach

    findings = Findings()
    log_prob = np.asarray(cases.mapped(engine.target.log_prob, thetas))
    OtherSelection(engine, Executor(choose_devices("cpu"), 32))(findings, Draws(thetas, log_prob))
    (sentence,) = findings.warnings + findings.remarks
    assert findings.numbers["selection_on"]["shift_in_sd"]["alpha"] == pytest.approx(np.clip(shift, -2, 2), abs=0.1)
    assert (f"alpha {'up' if shift > 0 else 'down'} by more than" in sentence) != within_reach
