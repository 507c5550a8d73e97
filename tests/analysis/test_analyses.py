from dataclasses import replace

import numpy as np
import pytest

import jaxcamf
from jaxcamf import analysis
from jaxcamf.analysis import Point
from tests import cases, reference


@pytest.fixture(scope="module")
def known():
    sample = cases.galaxy(n=20_000, age_error=0, mass_error=0)
    return Point(sample, sample.provenance.truth, cases.MODEL)


def test_reconstructions_return_the_truth(known):
    rate = analysis.reconstructed_formation(known)
    rate = rate[rate["count"] > 100]
    assert len(rate) > 15 and np.abs((rate["rate"] - known.beta) / rate["error"]).max() < 4
    found = analysis.reconstructed_initial_masses(known)
    found = found[found["count"] > 300]
    curve = analysis.credible_bands(known)["initial_mass_function"]["median"]
    expected = np.exp(np.interp(found.index, curve.index, np.log(curve + 1e-300)))
    np.testing.assert_allclose(found["density"], expected, rtol=0.2)


def test_the_model_map_matches_its_own_sample():
    sample = cases.galaxy(n=20_000, completeness=jaxcamf.Completeness(3.2, 0.3, 8.0, 0.1))
    maps = analysis.camf_maps(Point(sample, sample.provenance.truth, cases.MODEL))
    assert np.abs(maps["log_ratio"].where(maps["smoothed"] > 0.2 * maps["smoothed"].max())).max() < 0.06


def test_true_values_have_the_eddington_shift():
    """Under a power law the truth is Gaussian, shifted by slope × error²."""
    model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=(0.5,))
    sample = replace(cases.survey(0.2, 0.5), log_mass=np.array([5.0, 5.5]))
    table = analysis.cluster_table(Point(sample, {"alpha": -2, "beta": 1}, model))
    mass = sample.log_mass - np.log(10) * 0.5**2
    np.testing.assert_allclose(table["true_log_age"], sample.log_age + np.log(10) * 0.2**2, atol=0.01)
    np.testing.assert_allclose(table["true_log_mass_p84"], mass + 0.5, atol=0.02)
    np.testing.assert_allclose(table["log_initial_mass_p16"], mass - 0.5 + np.log10(2), atol=0.02)


def test_the_surviving_fraction_matches_scipy(galaxy):
    p = jaxcamf.published_parameters("kld")
    found = analysis.credible_bands(Point(galaxy, p | {"beta": 1}))["surviving_fraction"]["median"].iloc[::30]
    lightest = [reference.lightest_survivor(p, 10 ** (log_age - 6)) for log_age in found.index]
    np.testing.assert_allclose(found, [reference.moment(p, 0, x) / reference.moment(p, 0) for x in lightest], rtol=1e-3)


def test_the_papers_numbers_for_the_kld_model(real):
    point = Point(real["mwsc"], "kld")
    assert list(analysis.mass_budget(point, (30, 100))) == pytest.approx([0.496, 0.185], rel=0.01)
    heavier = jaxcamf.evaluate(real["mwsc"], "kld", model=jaxcamf.Model(lower_mass=10))
    assert [heavier[key] for key in ("log_k", "beta", "mean_mass")] == pytest.approx([-2.489, 0.5981, 144.5], rel=0.01)
    assert Point(real["gaia"], "kld").beta == pytest.approx(3.036, rel=0.01)


def test_the_age_shift_matches_scipy(real):
    found, slow = (analysis.age_shift(Point(real["mwsc"], "kld"), real["gaia"]), reference.Reference(real["gaia"]))
    by_age = reference.cell_counts(jaxcamf.published_parameters("kld")) @ slow.mass_kernels[0]
    for shift in (0, -0.8):
        model = reference.shares(slow.age_bins, reference.AGES + shift, 0.25 * 2**0.5).T @ by_age
        a, b = (x / x.sum() for x in (x + 1e-4 * x.mean() for x in (slow.observed, model)))
        assert found.loc[shift] == pytest.approx(np.sum(a * np.log(a / b)), rel=0.002)
    assert found.loc[0] == pytest.approx(0.685, rel=0.01)
    assert found.idxmin() in (-0.8, -0.85)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("kld", 2140),
        ("base", 2383),
        ("chi2", 2103),
        ("ell", 2126),
    ],
)
@pytest.mark.long
def test_synthetic_samples_of_the_published_models(real, name, published):
    table = analysis.synthetic_statistics(Point(real["mwsc"], name))
    assert table["n"].mean() == pytest.approx(published, rel=0.05)
    assert table["surface_density"].mean() == pytest.approx(real["mwsc"].surface_density, rel=0.01)
    direct = jaxcamf.evaluate(real["mwsc"], name)
    for key in ("chi2_red", "kld", "ell"):
        assert table.attrs["observed"][key] == pytest.approx(direct[key], rel=0.002)


@pytest.mark.statistical
@pytest.mark.long
def test_pooled_samples_score_like_ones_simulated_afresh():
    samples = [jaxcamf.simulate("gaia", n=800, seed=seed) for seed in range(12)]
    fresh = np.array([jaxcamf.evaluate(sample, "gaia")["kld"] for sample in samples])
    pooled = analysis.synthetic_statistics(Point(samples[0], "gaia"), 500)["kld"]
    assert abs(fresh.mean() - pooled.mean()) < 4 * pooled.std() / 12**0.5


def test_principal_components_of_a_fit():
    result = jaxcamf.load_result(cases.ROOT / "tests" / "stored" / "format_1")
    table = analysis.principal_components(result)
    vectors = table.drop(columns="sqrt_eigenvalue").to_numpy()
    correlation = np.corrcoef([result.draws[name].ravel() for name in result.names])
    np.testing.assert_allclose(vectors.T * table["sqrt_eigenvalue"].to_numpy() ** 2 @ vectors, correlation, atol=1e-9)
    np.testing.assert_allclose(analysis.component_angles(result, result), 90 * (1 - np.eye(len(table))), atol=1e-3)
