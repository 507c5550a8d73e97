import itertools
import runpy

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, JaxcamfWarning, Model
from jaxcamf.model.published import INTERVALS, NAMES
from tests import cases
from tests.cases import fit

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
slow = pytest.mark.slow


def test_the_truth_is_recovered_and_the_model_fits(fitted):
    cases.assert_recovered(fitted)
    assert fitted.sampler == "mixture" and not fitted.metadata["checks"]["misfit"] and not fitted.warnings
    assert fitted.summary().loc[list(fitted.names), ["ess_bulk", "ess_tail"]].to_numpy().min() >= 1000
    assert "no misfit found" in fitted.verdict[1] and "1e4 Msun lasts" in " ".join(fitted.findings)


def test_beta_has_its_counting_error(galaxy):
    priors = cases.TRUTH | {"log_m_c": jaxcamf.Uniform(5, 5.0001)}
    beta = fit(cases.plain(galaxy, model=cases.MODEL, priors=priors), ess=2000).draws["beta"]
    assert beta.std() / beta.mean() == pytest.approx(len(galaxy) ** -0.5, rel=0.08)


@pytest.mark.parametrize("options", [{"sampler": "nuts"}, {"precision": 64}], ids=str)
@pytest.mark.long
def test_samplers_and_precisions_agree(fitted, options):
    other = fit(fitted.posterior, **options, ess=600, seed=1)
    assert other.converged
    cases.assert_same_posterior(cases.stacked(other), cases.stacked(fitted), 750)
    assert ("energy" in other.sample_stats) == ("sampler" in options)


def test_an_unconverged_run_is_flagged_everywhere(fitted):
    with pytest.warns(JaxcamfWarning, match="NOT CONVERGED"):
        result = fit(fitted.posterior, "mixture", ess=100_000, max_draws=1000)
    assert not result.converged
    assert result.summary()["note"].str.contains("not converged").all() and "not converged" in result.to_latex()


def test_an_approximation_is_never_converged(fitted):
    result = fit(fitted.posterior, "laplace")
    assert not result.converged and result.verdict[0].startswith("APPROXIMATE")


def test_a_wrong_model_and_a_piled_up_parameter_are_reported(galaxy):
    result = fit(
        cases.plain(
            galaxy, model=Model(initial_mass="power-law", mass_loss="none"), priors={"alpha": jaxcamf.Uniform(-1.7, -1)}
        )
    )
    assert "DOES NOT FIT" in result.verdict[1] and "age" in result.metadata["checks"]["misfit"]
    assert any("alpha piles up at the lower bound" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("parts", "truth", "options"),
    [
        ({"formation": "exponential"}, {"cfr_growth": -0.6}, {}),
        (
            {"formation": jaxcamf.Piecewise((7.5, 8.5, 9.5))},
            {"cfr_step_1": 0.3, "cfr_step_2": -0.4, "mass_limit": 3.4, "fade_slope": 0.3, "rolloff": 0.12},
            {"completeness": Completeness(3.5, 0.5, 8.0, 0.2, fit=("mass_limit", "fade_slope", "rolloff"))},
        ),
    ],
    ids=["exponential", "piecewise and completeness"],
)
@pytest.mark.long
def test_components_recover_their_parameters(parts, truth, options):
    model = Model(initial_mass="power-law", mass_loss="none", **parts)
    result = fit(cases.plain(cases.galaxy({"alpha": -2} | truth, model, n=1000, **options), model=model))
    cases.assert_recovered(result)
    assert any("degenerate with mass loss" in warning for warning in result.warnings)


@pytest.mark.long
def test_a_users_own_law_fits_and_its_result_holds_no_code(tmp_path):
    law = runpy.run_path(cases.ROOT / "examples" / "clouds.py")["TidesAndClouds"]()
    model, truth = (
        Model(initial_mass="power-law", mass_loss=law),
        {"alpha": -2, "log_t_tide": 9.5, "log_t_cloud": 9.0},
    )
    posterior = cases.plain(cases.galaxy(truth, model), model=model, priors={"log_t_tide": 9.5}, grid_refinement=0.6)
    result = fit(posterior)
    cases.assert_recovered(result)
    result.save(tmp_path)
    with pytest.raises(jaxcamf.InputError, match="your own component TidesAndClouds"):
        jaxcamf.analysis.mass_budget(jaxcamf.load_result(tmp_path))
    assert jaxcamf.load_result(tmp_path, components=[law]).posterior.model == model


@pytest.mark.parametrize("survey", ["mwsc", "gaia"])
def test_the_published_intervals(real, survey):
    result = fit(cases.plain(real[survey], "kld"), ess=10_000)
    published = np.array(INTERVALS["kld" if survey == "mwsc" else "gaia"])
    ours = result.summary().loc[list(NAMES), ["p16", "p84"]].to_numpy()
    assert result.converged and "not error bars" in result.verdict[1]
    assert np.max(np.abs(ours - published) / np.diff(published)) < 0.15
    if survey == "mwsc":
        distances = jaxcamf.analysis.information_gain(result)["ks_distance"]
        assert list(distances[["log_m_star", "x1", "x2", "log_n_b", "log_t_v"]]) == pytest.approx(
            [0.083, 0.186, 0.144, 0.083, 0.026], abs=0.03
        )
        lengths = jaxcamf.analysis.principal_components(result)["sqrt_eigenvalue"]
        assert [lengths.min(), lengths.max()] == pytest.approx([0.341, 1.486], abs=0.03)


@slow
def test_both_nuts_and_emcee_agree_on_mwsc(real):
    results = [fit(cases.plain(real["mwsc"], "kld"), name, ess=1000) for name in ("nuts", "blackjax-nuts", "emcee")]
    for result in results:
        assert result.converged and result.sample_stats["diverging"].mean() < 0.001
    for first, second in itertools.combinations(results, 2):
        cases.assert_same_posterior(cases.stacked(first), cases.stacked(second), 1000)


@slow
@pytest.mark.parametrize("survey", ["mwsc", "gaia"])
def test_four_seeds_reach_one_poisson_posterior(real, survey):
    results = [fit(cases.plain(real[survey]), seed=seed, ess=1000) for seed in range(4)]
    assert all(result.converged for result in results)
    for first, second in itertools.combinations(results, 2):
        cases.assert_same_posterior(cases.stacked(first), cases.stacked(second), 1000)
