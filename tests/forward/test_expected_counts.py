"""The factored forms of the table of V, against the plain weights at every node."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf.forward.count_weights import CountWeights
from jaxcamf.forward.expected_counts import BandedCounts, SeparableCounts, expected_counts
from jaxcamf.forward.grid import Grid

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")]
EDGES = np.linspace(7, 9, 6)


def group(seed, fade_slope, age_errors_by_mass):
    rng = np.random.default_rng(seed)
    log_age = rng.uniform(7, 9, 300)
    log_mass = 3.5 + fade_slope * (log_age - 7) + rng.exponential(0.4, 300).clip(max=2)
    age_error, mass_error = 0.15 * 10 ** rng.normal(0, 0.15, (2, 300))
    age_error *= 10 ** (age_errors_by_mass * (log_mass - 4))
    table = {"log_age": log_age, "log_mass": log_mass, "log_age_error": age_error, "log_mass_error": mass_error}
    limit = jaxcamf.Completeness(3.5, fade_slope=fade_slope, fade_age=7.0)
    errors = {"age_error": "log_age_error", "mass_error": "log_mass_error"}
    return jaxcamf.read_sample(table, **errors, completeness=limit, age_range=(7, 9), mass_range=(3.5, 7))


@pytest.mark.parametrize(("fade_slope", "form"), [(0.0, SeparableCounts), (0.5, BandedCounts)])
def test_groups_that_need_different_numbers_of_products_keep_their_own_counts(fade_slope, form):
    samples = [group(0, fade_slope, 0.0), group(1, fade_slope, -0.3)]
    assert [sample.survey.scatter.age_trend is not None for sample in samples] == [False, True]
    grid = Grid.for_samples(samples, jaxcamf.Model(), 0.5)
    each = [CountWeights(grid, sample, sample.measurement.circumstances(), EDGES) for sample in samples]
    counts = expected_counts(each, [np.ones(5, dtype=bool)] * 2)
    assert isinstance(counts, form)

    slopes = np.array([-1.3, -0.6])[:, None, None]
    densities = 10 ** (slopes * grid.mass.nodes.clip(min=2) + 0.4 * grid.age.nodes[:, None])
    plain = [np.tensordot(own.on_nodes(), density, 2) for own, density in zip(each, densities, strict=True)]
    nodes = np.max([table.shape for table in plain], axis=0)
    found = np.asarray(counts(densities, {}, 5)).reshape(2, *nodes)
    for own, wanted in zip(found, plain, strict=True):
        assert own[tuple(map(slice, wanted.shape))] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.long
def test_given_ages_have_enough_nodes_for_the_age_errors_of_ngc_1566(data):
    """They run from 0 to 1.1 dex. Five nodes leave ln L off by 4."""
    columns = {"age": "age_yr", "mass": "mass", "age_error": "age_min,age_max", "mass_error": "mass_min,mass_max"}
    cuts = {"where": "galaxy == 'ngc1566'", "age_range": (6.45, 8.35), "magnitude": "v", "magnitude_limit": 23.3}
    sample = jaxcamf.read_sample(data / "legus_photometry.csv", **columns, **cuts)
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none", stellar_evolution=False, lower_mass=30)
    usual, finer = (
        jaxcamf.Posterior(sample, model=model, settings={"given_ages": True}, grid_refinement=refinement)
        for refinement in (1, 1.5)
    )
    allowed_by_the_grid_check = 0.5 + 5e-4 * sample.size
    assert abs(usual.log_prob([-2, 5.7]) - finer.log_prob([-2, 5.7])) < allowed_by_the_grid_check
