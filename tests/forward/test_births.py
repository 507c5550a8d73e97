"""Drawing only the clusters that could be found gives the catalogues that drawing them all does."""

import numpy as np
import pytest
from scipy import stats

import jaxcamf
from benchmarks.surveys import read
from jaxcamf import Completeness
from jaxcamf.forward.births import Births, ThinnedBirths
from jaxcamf.forward.population import Population
from tests import cases

LIMITS = {
    "measured": Completeness(3.5),
    "own true limits that fade": Completeness("limit", fade_slope=0.3, on="true"),
}


def template(limit):
    rng = np.random.default_rng(0)
    table = {"log_age": rng.uniform(7, 9, 500), "log_mass": 4 + rng.exponential(0.4, 500).clip(max=2)}
    table |= {"log_age_error": rng.uniform(0.05, 0.2, 500), "log_mass_error": rng.uniform(0.03, 0.3, 500)}
    table |= {"limit": rng.uniform(3.3, 4, 500), "rho": rng.uniform(0.2, 0.8, 500)}
    return read(table, completeness=limit, error_correlation="rho", age_range=(7, 9), mass_range=(3.5, 6.5))


@pytest.mark.parametrize("limit", LIMITS.values(), ids=LIMITS)
def test_thinning_changes_no_catalogue(limit):
    rng = np.random.default_rng(1)
    population = Population(cases.MODEL, cases.TRUTH, template(limit))
    thinned = population.births
    assert isinstance(thinned, ThinnedBirths)
    beta = 4000 / population.yields(rng, chunks=1)[0]
    first = population.observe(beta, rng)
    population.births = Births(thinned.model, thinned.p, thinned.simulator)
    assert population.births.total > 3 * thinned.total
    second = population.observe(beta, rng)

    assert abs(len(first["log_age"]) - len(second["log_age"])) < 3.5 * np.sqrt(8000)
    for clusters in (first, second):
        for name in ("log_age", "log_mass"):
            clusters[f"{name}_score"] = (clusters[name] - clusters[f"true_{name}"]) / clusters[f"{name}_error"]
    for name in first.keys() - {"area", "thinned_by"}:
        assert stats.ks_2samp(first[name], second[name]).pvalue > 1e-3, name


@pytest.mark.parametrize("limit", LIMITS.values(), ids=LIMITS)
def test_the_clusters_found_have_the_circumstances_of_the_template(limit):
    """Wide errors and low limits let more clusters in, which must not be counted a second time."""
    like = template(limit)
    synthetic = jaxcamf.simulate(cases.TRUTH, like, model=cases.MODEL, n=6000)
    for name in like.columns.keys() - {"log_age", "log_mass", "area"}:
        own = like.columns[name]
        assert abs(synthetic.columns[name].mean() - own.mean()) < 4 * own.std() / np.sqrt(6000), name
