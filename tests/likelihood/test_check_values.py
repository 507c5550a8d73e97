"""Values from a separate slow integration of the published model on the real catalogues."""

import pytest

import jaxcamf

KEYS = ("beta", "mean_mass", "chi2_red", "kld", "log_k", "ell")
TOLERANCES = ({"rel": 0.002},) * 2 + ({"rel": 0.005},) * 2 + ({"abs": 0.003},) * 2
INDEPENDENT = {
    "base": (0.81868, 499.11, 1.0496, 0.063566, -3.8292, -2.0366),
    "chi2": (0.84067, 94.92, 0.61005, 0.03947, -3.2685, -2.0179),
    "kld": (1.0107, 87.228, 0.52434, 0.030139, -2.7185, -2.0009),
    "ell": (0.40754, 224.2, 0.9247, 0.055008, -3.2533, -2.0228),
    "gaia": (9.1482, 234.78, 1.9206, 0.035957, -3.7509, -1.4179),
}


@pytest.mark.parametrize("name", INDEPENDENT)
def test_the_published_sets(real, name):
    found = jaxcamf.evaluate(real["gaia" if name == "gaia" else "mwsc"], name)
    for key, value, tolerance in zip(KEYS, INDEPENDENT[name], TOLERANCES, strict=True):
        assert found[key] == pytest.approx(value, **tolerance), key


@pytest.mark.parametrize(
    ("name", "beta", "log_likelihood", "within"), [("gaia", 9.315, 12809.4, 1), ("kld", 3.625, 10645.6, 5)]
)
def test_poisson_on_gaia(data, name, beta, log_likelihood, within):
    found = jaxcamf.evaluate(
        jaxcamf.read_sample(data / "hunt2024.csv", error_trend=False, age_grid=False), name, "poisson"
    )
    assert found["beta"] == pytest.approx(beta, rel=0.003)
    assert found["log_likelihood"] == pytest.approx(log_likelihood, abs=within)
