import numpy as np
import pandas as pd
import pytest

import jaxcamf
from jaxcamf import Groups
from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.sampling.run import likelihood_terms
from tests import cases

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
HOSTILE = "=<b>$x_$</b>"
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
SIZES = {HOSTILE: 3, "b": 10, "c": 40, "d": 100, "e": 300}
GROUPS = Groups(pooled=["log_m_c"], trend={"log_m_c": dict(zip(SIZES, (-1.0, 0.5, 0.0, -0.5, 1.0), strict=True))})
TRUTH = {"alpha": -1.8, "log_m_c_mean": 4.6, "log_m_c_scatter": 0.2, "log_m_c_slope": 0.6}


@pytest.fixture(scope="module")
def survey():
    like = dict(zip(SIZES, cases.galaxies(SIZES.values()).values(), strict=True))
    return jaxcamf.simulate(TRUTH, like, model=MODEL, groups=GROUPS)


@pytest.fixture(scope="module")
def pooled(survey):
    return cases.fit(cases.plain(survey, model=MODEL, groups=GROUPS, grid_refinement=0.5), ess=200)


@pytest.mark.long
def test_a_trend_is_recovered_saved_reported_and_compared(pooled, tmp_path):
    cases.assert_recovered(pooled)
    assert pooled.metadata["sampler"] == "tabulated"
    assert not pooled.metadata["checks"]["misfit"] and "slope" in pooled.findings[0]
    pooled.save(tmp_path)
    again = jaxcamf.load_result(tmp_path)
    pd.testing.assert_frame_equal(again.summary(), pooled.summary())
    data = again.to_arviz(log_likelihood=True)
    assert data.posterior["beta"].dims == data.posterior["log_m_c"].dims == ("chain", "draw", "group")
    assert list(data.posterior["group"]) == list(SIZES) and data.log_likelihood.sizes["cluster"] == pooled.sample.size
    page = jaxcamf.report.write_report(again, tmp_path).read_text(encoding="utf-8")
    assert "could not be made" not in page and "<b>" not in page and "&lt;b&gt;" in page
    assert pd.read_csv(tmp_path / "clusters.csv")["group"][0] == f"'{HOSTILE}" and r"\$x\_\$" in again.to_latex()
    assert jaxcamf.analysis.predictive_counts(again.group("e"))["mass"]["observed"].sum() == len(again.sample["e"])

    shared = cases.fit(cases.plain(pooled.sample, model=MODEL, grid_refinement=0.5), ess=200)
    table = jaxcamf.compare({"shared": shared, "trend": again})
    assert table.index[0] == "trend" and table.loc["shared", "elpd_difference"] < 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxcamf.analysis.marginal_likelihood._MOST_IN_GROUPS", 5)
        table = jaxcamf.compare({"shared": shared, "trend": again})
    assert "leave-one-out alone" in table.attrs["verdict"] and table["log_evidence"].isna().all()


def test_each_groups_term_follows_its_own_parameters_alone(survey):
    posterior = cases.plain(survey, model=MODEL, groups=GROUPS, grid_refinement=0.5)
    thetas = np.tile(posterior.draw_prior(1), (3, 1))
    thetas[1, posterior.names.index("log_m_c[c]")] += 0.3
    thetas[2, posterior.names.index("log_m_c_mean")] += 0.3
    terms = local_executor().map(likelihood_terms, posterior.engine.target, thetas, Layout(effort="least"))
    np.testing.assert_allclose(terms.by_group.sum(axis=1), terms.log_likelihood, rtol=1e-12)
    changed = terms.by_group[1:] != terms.by_group[0]
    assert changed.tolist() == [[name == "c" for name in SIZES], [False] * len(SIZES)]


def test_one_group_gives_the_plain_posterior(fitted_plainly):
    fitted = fitted_plainly
    alone = cases.fit(cases.plain({"only": fitted.sample}, model=cases.MODEL), ess=1000)
    cases.assert_same_posterior(cases.stacked(alone), cases.stacked(fitted), 1000)
    betas = (np.log(x)[..., None] for x in (alone.draws["beta"][..., 0], fitted.draws["beta"]))
    cases.assert_same_posterior(*betas, 1000)


@pytest.mark.long
def test_groups_survive_a_file_and_serve_emcee_and_numpyro(survey, tmp_path):
    from numpyro.infer.util import log_density

    jaxcamf.write_sample(survey, tmp_path / "s.csv")
    again = jaxcamf.read_sample(tmp_path / "s.csv")
    assert (again.digest, again.provenance.truth) == (survey.digest, survey.provenance.truth)
    posterior = cases.plain(again, model=MODEL, groups=GROUPS, grid_refinement=0.5)
    theta = np.array([survey.provenance.truth[name] for name in posterior.names])
    assert posterior.emcee_log_prob()(theta) == pytest.approx(float(posterior.log_prob(theta)), abs=0.01)
    value, trace = log_density(posterior.numpyro_model, (), {}, dict(zip(posterior.names, theta, strict=True)))
    assert value == pytest.approx(float(posterior.log_prob(theta)), abs=0.01) and set(posterior.names) < set(trace)


def test_pooled_draws_of_the_prior_have_their_mean_scatter_and_slope(survey):
    posterior = cases.plain(survey, model=MODEL, groups=GROUPS, priors={x: TRUTH[x] for x in TRUTH if x != "alpha"})
    draws = posterior.draw_prior(4000)[:, 1:]
    np.testing.assert_allclose(
        draws.mean(axis=0), 4.6 + 0.6 * np.array([*GROUPS.trend["log_m_c"].values()]), atol=0.015
    )
    np.testing.assert_allclose(draws.std(axis=0), 0.2, rtol=0.05)


@pytest.mark.long
def test_the_mass_function_and_a_calibration_take_groups(survey):
    found = jaxcamf.mass_function(survey, grid_refinement=0.5, progress=False)
    assert found.describe()["n_used"] == survey.size and found.schechter.converged
    priors = {"alpha": jaxcamf.Uniform(-2.2, -1.8), "log_m_c": 5.0}
    options = {"priors": priors, "groups": Groups(separate="alpha"), "grid_refinement": 0.5, "progress": False}
    calibration = jaxcamf.calibrate(survey, model=MODEL, catalogues=3, **options)
    simulated = {"rolloff_midpoint", "log_rolloff_width", "burst_scatter", "history_scatter", "burst_length"}
    assert calibration.passed and set(calibration.summary().index) == simulated | {f"alpha[{name}]" for name in SIZES}
