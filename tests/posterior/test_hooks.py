import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcamf
from jaxcamf.compute import executor, programs
from jaxcamf.compute.devices import choose_devices
from tests import cases


@pytest.fixture(scope="module")
def posterior(galaxy):
    return cases.plain(galaxy, model=cases.MODEL)


def test_the_emcee_wrapper(posterior):
    thetas = posterior.draw_prior(6)
    thetas[1, 0], thetas[2, 1] = 99, np.nan
    log_prob = posterior.emcee_log_prob()
    values = log_prob(thetas)
    assert isinstance(values, np.ndarray) and list(np.isneginf(values)) == [False, True, True, False, False, False]
    assert pickle.loads(pickle.dumps(log_prob))(thetas[0]) == pytest.approx(values[0])
    assert log_prob(dict(zip(posterior.names, thetas[0], strict=True))) == pytest.approx(values[0])
    np.testing.assert_allclose(jax.vmap(posterior.log_prob)(thetas), values, rtol=1e-4)


def test_a_new_catalogue_of_the_same_shape_compiles_nothing():
    def evaluate(seed):
        target = cases.plain(cases.galaxy(seed=seed), "kld", model=cases.MODEL).engine.target
        return cases.run_of(target).records(np.zeros(4)).log_density

    first, kept = evaluate(1), set(programs._programs)
    assert evaluate(2) != first
    assert set(programs._programs) == kept


def test_importing_changes_nothing_in_jax():
    code = (
        "import sys, jaxcamf; assert 'jax' not in sys.modules\n"
        "[getattr(p, name) for p in (jaxcamf, jaxcamf.analysis, jaxcamf.report) for name in p.__all__]\n"
        "import jax; assert not jax.config.jax_enable_x64\n"
        "jax.config.update('jax_num_cpu_devices', 3); assert jax.device_count('cpu') == 3"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=cases.ROOT).returncode == 0


@pytest.mark.statistical
@pytest.mark.parametrize(("bits", "tolerance"), [(64, 1e-4), (32, 0.02)])
@pytest.mark.long
def test_the_tuned_compilation_changes_only_rounding(bits, tolerance, x64):
    target = cases.plain(jaxcamf.simulate("gaia")).engine.target
    rng = np.random.default_rng(0)
    centre = np.asarray(
        target.prior.unconstrain(np.array([jaxcamf.published_parameters("gaia")[x] for x in target.prior.names]))
    )
    points = np.vstack([centre + 0.03 * rng.standard_normal((32, 11)), rng.standard_normal((96, 11))])
    tuned = executor.Executor(choose_devices("cpu"), bits)
    values, slopes = tuned.map(cases.value_and_gradient, target, points, executor.Layout(128))
    expected = jax.jit(lambda target, x: jax.lax.map(target.log_density, x))(target, points)
    assert np.isfinite(values).all() and np.isfinite(slopes).all()
    np.testing.assert_allclose(values[:32], expected[:32], rtol=0, atol=tolerance)
    np.testing.assert_allclose(values, expected, rtol=tolerance / 10)


def test_a_users_jit_in_float32_leaves_float64_as_it_was():
    posterior = cases.plain(cases.galaxy(n=100), model=cases.MODEL)
    theta = np.array([cases.TRUTH[name] for name in posterior.names])
    compiled = jax.jit(posterior.log_prob)
    rough = float(compiled(theta))
    exact = posterior.emcee_log_prob()(theta)
    assert exact == pytest.approx(rough, abs=0.01)
    with jax.enable_x64(True):
        assert float(posterior.log_prob(theta)) == pytest.approx(exact, abs=1e-9)
