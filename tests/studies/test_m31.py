"""The mass function of M31, against values from a separate calculation by quadrature."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.special import ndtr

import jaxcamf
from jaxcamf.cli import inputs
from jaxcamf.cli.config import read_config
from tests import cases
from tests.cases import ROOT, mapped

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="none", stellar_evolution=(1,), lower_mass=1)
AXES = {"alpha": np.linspace(-2.7, -0.05, 36), "log_m_c": np.linspace(3.2, 4.7, 36)}


def percentiles(sample):
    """The 16th, 50th and 84th of each parameter, with the ages given."""
    posterior = cases.plain(sample, model=MODEL, settings={"given_ages": True})
    thetas = np.stack(np.meshgrid(*AXES.values(), indexing="ij"), axis=-1)
    log_prob = np.asarray(mapped(posterior.engine.target.log_prob, thetas.reshape(-1, 2))).reshape(thetas.shape[:2])
    return percentiles_of(log_prob)


def percentiles_of(log_prob):
    weights = np.exp(log_prob - log_prob.max())
    found = {}
    for axis, (name, values) in enumerate(AXES.items()):
        shares = weights.sum(axis=1 - axis) / weights.sum()
        found[name] = np.interp([0.16, 0.5, 0.84], np.cumsum(shares) - shares / 2, values)
    return found


def from_the_example(data, folder, trend):
    text = (ROOT / "examples" / "m31.toml").read_text(encoding="utf-8")
    # The separate calculation began at 3.2, and not at 3.205, the edge of the first cell. That is worth 0.1 in α.
    text = text.replace("mass_limit = 3.21", "mass_limit = 3.2001")
    text = text.replace("[catalogue]", f"[catalogue]\nmass_rounding = false\nerror_trend = {trend}")
    (folder / "m31.toml").write_text(text)
    return inputs.sample_of(read_config(folder / "m31.toml", str(data / "m31_phat.fits"), {}))


def test_with_the_published_errors(data, tmp_path):
    """With one V for all clusters these would be −0.94 and 3.54; with exact masses, −1.39 and 3.71."""
    sample = from_the_example(data, tmp_path, "false")
    assert len(sample) == 497
    found = percentiles(sample)
    assert found["alpha"][1] == pytest.approx(-1.41, abs=0.08)
    assert found["log_m_c"][1] == pytest.approx(3.70, abs=0.04)


def test_with_trends_in_the_errors_against_a_sum_for_each_cluster(data, tmp_path):
    sample = from_the_example(data, tmp_path, "true")
    errors = sample.survey.scatter
    ages = np.arange(4.02, 10.1, 0.04)[:, None]
    masses = np.arange(0.01, 8, 0.02)
    lightest, heaviest = sample.survey.mass_span
    kernels, volumes = [], []
    own = sample.survey.scatter.ratios(sample.log_age_error, sample.log_mass_error, sample.log_age, sample.log_mass)
    for age, mass, *ratios in zip(sample.log_age, sample.log_mass, *own, strict=True):
        age_width = np.maximum(errors.age_trend.width(ratios[0], ages, masses), 1e-4)
        mass_width = np.maximum(errors.mass_trend.width(ratios[1], ages, masses), 0.012)
        in_cell = 10**ages * (ndtr((age + 0.05 - ages) / age_width) - ndtr((age - 0.05 - ages) / age_width))
        kept = ndtr((heaviest - masses) / mass_width) - ndtr((lightest - masses) / mass_width)
        kernels.append(np.sum(in_cell * np.exp(-0.5 * ((mass - masses) / mass_width) ** 2) / mass_width, axis=0))
        volumes.append(np.sum(in_cell * kept, axis=0))
    alpha, log_m_c = (x[..., None] for x in np.meshgrid(*AXES.values(), indexing="ij"))
    density = 10 ** ((alpha + 1) * masses) * np.exp(-(10 ** (masses - log_m_c)))
    expected = percentiles_of(np.log(density @ np.transpose(kernels) / (density @ np.transpose(volumes))).sum(axis=-1))
    for name, found in percentiles(sample).items():
        np.testing.assert_allclose(found, expected[name], atol=np.ptp(found) / 20, err_msg=name)


def test_with_the_limits_of_johnson_et_al(data):
    """They found α = −1.99 ± 0.12 and log M_c = 3.93 in 2017."""
    rows = fits.getdata(data / "m31_phat.fits")
    table = {"log_age": rows["logAge"].astype(float).round(1), "log_mass": rows["logMass"].astype(float).round(2)}
    table["limit"] = np.log10(np.where(table["log_age"] < 8, 740, 1086))
    limits = jaxcamf.Completeness("limit", rolloff=0.2, keep_above=0.5)
    sample = jaxcamf.read_sample(table, completeness=limits, age_range=(7.0, 8.4))
    assert len(sample) == 840
    found = percentiles(sample)
    for name, expected in (("alpha", [-2.13, -2.01, -1.89]), ("log_m_c", [3.85, 3.96, 4.09])):
        np.testing.assert_allclose(found[name], expected, atol=np.ptp(expected) / 5, err_msg=name)
