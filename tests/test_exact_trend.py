"""A trend on a parameter that is not pooled."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Groups, InputError, Uniform
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
RADII = {"g0": 1.0, "g1": 2.0, "g2": 3.0, "g3": 6.0}
OFFSETS = np.array([-2.0, -1.0, 0.0, 3.0])
GROUPS = Groups(trend={"alpha": RADII})
TRUTH = {"alpha_mean": -1.8, "alpha_slope": -0.1, "log_m_c": 5.0}


@pytest.fixture(scope="module")
def like():
    return cases.galaxies((150, 150, 150, 150), {"alpha": -2, "log_m_c": 5}, MODEL)


def posterior_of(sample, groups=GROUPS, model=MODEL, **options):
    return cases.plain(sample, model=model, groups=groups, grid_refinement=0.5, **options)


def test_simulated_values_lie_on_the_line(like):
    truth = jaxcamf.simulate(TRUTH, like, model=MODEL, groups=GROUPS).provenance.truth
    assert [truth[f"alpha[{name}]"] for name in RADII] == pytest.approx(-1.8 - 0.1 * OFFSETS)


def test_the_likelihood_is_that_of_separate_values_on_the_line(like, x64):
    flat = {"alpha_slope": Uniform(-1, 1)}
    trend = posterior_of(like, priors=flat)
    separate = posterior_of(like, Groups(separate="alpha"))
    assert trend.names == ("alpha_slope", "log_m_c", "alpha_mean")
    points = np.array([[-0.1, 5.0, -1.8], [0.2, 4.6, -2.1], [0.9, 5.2, -2.0]])
    on_line = [[cutoff, *np.clip(mean + slope * OFFSETS, -4, 0)] for slope, cutoff, mean in points]
    np.testing.assert_allclose(cases.mapped(trend.log_prob, points), cases.mapped(separate.log_prob, np.array(on_line)))


def test_values_on_a_trend_obey_the_constraints(like):
    prior = posterior_of(like, Groups(trend={"x1": RADII}), jaxcamf.Model(mass_loss="none")).engine.prior
    p = prior.by_name(prior.draw(200, np.random.default_rng(0)))
    sharpness = (p["x2"][:, None] - p["x1"]) / p["s"][:, None]
    assert np.all((sharpness > 0.2 - 1e-9) & (sharpness < 5 + 1e-9))
    # The third group lies at the mean radius.
    np.testing.assert_allclose(p["x1"][:, 2], p["x1_mean"])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda like: Groups(separate="alpha", trend={"alpha": RADII}), "in separate and in trend"),
        (lambda like: posterior_of(like, Groups(trend={"alhpa": RADII})), "alpha"),
        (lambda like: posterior_of(like, priors={"alpha": -2}), "alpha is fixed"),
        (lambda like: posterior_of(like, priors={"alpha_scatter": 0.1}), "alpha_scatter"),
        (lambda like: posterior_of(like, priors={"alpha_mean": Uniform(-5, 0)}), "leaves the range of alpha"),
        (lambda like: jaxcamf.simulate({"alpha_mean": -2, "log_m_c": 5}, like, model=MODEL, groups=GROUPS), "slope"),
    ],
)
def test_bad_input_is_named(like, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(like)


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("slope", [-0.1, 0.0])
def test_a_slope_is_recovered_and_each_group_has_its_value(like, slope, tmp_path):
    survey = jaxcamf.simulate(TRUTH | {"alpha_slope": slope}, like, model=MODEL, groups=GROUPS)
    cases.fit(posterior_of(survey)).save(tmp_path)
    result = jaxcamf.load_result(tmp_path)
    cases.assert_recovered(result)
    row = result.summary().loc["alpha_slope"]
    assert (row["p2.5"] < 0 < row["p97.5"]) == (slope == 0)
    assert result.posterior.names == result.names

    outer = result.group("g3")
    line = result.draws["alpha_mean"] + 3 * result.draws["alpha_slope"]
    np.testing.assert_allclose(outer.draws["alpha"], line, atol=1e-5)
    assert outer.names == outer.posterior.names == ("alpha", "log_m_c")
    if slope:
        counts = jaxcamf.analysis.predictive_counts(outer)["mass"]
        assert counts["observed"].sum() == len(survey["g3"])


@pytest.mark.statistical
@pytest.mark.slow
def test_it_is_compared_and_calibrated(like):
    survey = jaxcamf.simulate(TRUTH, like, model=MODEL, groups=GROUPS)
    fits = {"shared": cases.fit(posterior_of(survey, None)), "trend": cases.fit(posterior_of(survey))}
    table = jaxcamf.compare(fits)
    assert table.index[0] == "trend"
    assert table["log_evidence"].notna().all()
    priors = {"alpha_mean": Uniform(-2.2, -1.8), "alpha_slope": Uniform(-0.1, 0.1), "log_m_c": 5.0}
    options = {"priors": priors, "groups": GROUPS, "grid_refinement": 0.5, "progress": False}
    calibration = jaxcamf.calibrate(survey, model=MODEL, catalogues=8, **options)
    assert calibration.passed
    assert list(calibration.summary().index) == ["alpha_slope", "alpha_mean"]
