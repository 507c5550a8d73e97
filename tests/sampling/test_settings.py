"""The settings of the samplers, what they count, and their energies."""

import numpy as np
import pytest
from scipy import stats

import jaxcamf
from jaxcamf import InputError
from jaxcamf.cli.config import read_config
from jaxcamf.fitting.plan import Plan
from jaxcamf.options.registry import BY_NAME
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.settings import SETTINGS
from tests import cases


def sampled(name, ess=600, max_draws=None, **settings):
    run = cases.run_of(cases.Banana(), ess)
    run.settings = Plan(name, **settings).settings
    return run, loop.sample(run, name, max_draws)


@pytest.mark.parametrize(
    ("sampler", "settings", "message"),
    [
        ("auto", {"target_accept": 0.9}, "`target_accept` is no setting of auto.*nuts, blackjax-nuts, chees or mclmc"),
        ("mclmc", {"max_tree_depth": 5}, "`max_tree_depth` is no setting of mclmc"),
        ("nuts", {"target_accept": 90}, "`target_accept` must be a number from 0.3 to 0.995, not 90"),
        ("nuts", {"target_accept": "0.9"}, "not '0.9'"),
        ("nuts", {"target_accept": np.nan}, "not nan"),
        ("nuts", {"max_tree_depth": 2.5}, "whole number"),
        ("nuts", {"target_acept": 0.9}, "unknown keyword of fit 'target_acept'.*target_accept"),
    ],
)
def test_a_bad_setting_is_refused_by_name(sampler, settings, message):
    with pytest.raises(InputError, match=message):
        jaxcamf.fit(None, sampler, **settings)


def test_a_calibration_refuses_them_too():
    with pytest.raises(InputError, match="`target_accept` is no setting of mixture"):
        jaxcamf.calibrate(sampler="mixture", target_accept=0.9)


def test_each_setting_is_an_option_that_names_its_samplers(tmp_path):
    for name, setting in SETTINGS.items():
        assert BY_NAME[name].accepts is setting.kind
        assert all(f"`{sampler}`" in BY_NAME[name].text for sampler in setting.samplers)
    (tmp_path / "c.toml").write_text('[fit]\nsampler = "nuts"\ntarget_accept = 0.9\n')
    config = read_config(tmp_path / "c.toml", None, {"fit": {"max_tree_depth": 6}})
    assert Plan(**config.fit.given()).settings == {"target_accept": 0.9, "max_tree_depth": 6}


@pytest.mark.parametrize(("then", "now"), [({}, {"target_accept": 0.9}), ({"target_accept": 0.9}, {})])
def test_a_checkpoint_resumes_only_under_its_own_settings(then, now, tmp_path):
    path = tmp_path / "c.npz"
    Checkpoint(path, {"seed": 0} | then).save({"blocks": 3}, {})
    assert Checkpoint(path, {"seed": 0} | then).load()[0] == {"blocks": 3}
    with pytest.raises(InputError, match="changed since it was written: target_accept"):
        Checkpoint(path, {"seed": 0} | now).load()


def test_mclmc_is_refused_with_one_parameter(galaxy):
    priors = {name: value for name, value in cases.TRUTH.items() if name != "alpha"}
    posterior = cases.plain(galaxy, model=cases.MODEL, priors=priors)
    with pytest.raises(InputError, match=r"mclmc.*two or more free parameters"):
        cases.fit(posterior, "mclmc")
    with pytest.raises(InputError, match=r"mclmc.*two or more free parameters"):
        jaxcamf.benchmark(posterior, ["mixture", "mclmc"])


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("target", [0.65, 0.97])
def test_the_acceptance_is_the_one_asked_for(target):
    _, drawn = sampled("nuts", target_accept=target)
    # The rate of rejection is what the step size sets.
    assert 1 - drawn.stats["acceptance_rate"].mean() == pytest.approx(1 - target, rel=0.4)
    assert np.ptp(drawn.stats["step_size"]) == 0


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("name", ["nuts", "blackjax-nuts"])
def test_the_depth_caps_a_trajectory_and_gradients_are_counted_apart(name):
    run, drawn = sampled(name, max_draws=400, max_tree_depth=2, target_accept=0.99)
    steps = drawn.stats["n_steps"]
    assert steps.max() == 3
    values, gradients = np.subtract(run.calls, run.calls_in_warm_up)
    # Each draw's record is a value, and each block starts with a gradient for each chain.
    assert values == steps.size
    assert gradients == steps.sum() + len(steps) * drawn.status.blocks


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("name", ["chees", "mclmc"])
def test_trajectories_have_the_length_asked_for(name):
    _, drawn = sampled(name, trajectory_length=12)
    assert np.mean(drawn.stats["n_steps"] * drawn.stats["step_size"]) == pytest.approx(12, rel=0.15)
    assert ("energy" in drawn.stats) == (name == "chees")


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize(("name", "settings"), [("nuts", {}), ("chees", {"trajectory_length": 2})])
def test_the_energy_is_that_of_the_accepted_state(name, settings):
    """Less the potential it is the kinetic energy, which is half a χ² of 3. A rejected proposal's would not be."""
    _, drawn = sampled(name, 1000, 4000, target_accept=0.7, **settings)
    kinetic = (drawn.stats["energy"] + drawn.records.log_density).ravel()
    assert kinetic.min() > -1e-3
    assert stats.kstest(kinetic, stats.gamma(1.5).cdf).pvalue > 1e-3


@pytest.mark.statistical
@pytest.mark.long
def test_a_fit_stores_its_settings_and_resumes_only_under_them(galaxy, tmp_path):
    posterior = cases.plain(galaxy, model=cases.MODEL)
    options = {"ess": 100, "checkpoint": tmp_path / "c.npz"}
    cases.fit(posterior, "nuts", target_accept=np.float64(0.9), **options).save(tmp_path / "run")
    assert jaxcamf.load_result(tmp_path / "run").metadata["settings"]["fit"]["target_accept"] == 0.9
    with pytest.raises(InputError, match="changed since it was written: target_accept"):
        cases.fit(posterior, "nuts", **options)
