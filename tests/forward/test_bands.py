"""Bands of nodes, some of which skip every second one, against each cluster's weights at all nodes."""

import numpy as np
import pytest
from scipy.special import expit

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.forward.clusters import BandedKernel, DenseKernel
from jaxcamf.forward.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


@pytest.mark.parametrize("refinement", [0.5, 1, 2])
@pytest.mark.parametrize("lower_mass", [2, 2000])
def test_bands_give_each_cluster_its_density(lower_mass, refinement, x64):
    rng = np.random.default_rng(0)
    table = {"log_age": rng.uniform(7, 9, 1500), "log_mass": 3.5 + np.minimum(rng.exponential(0.4, 1500), 2)}
    errors = 0.15 * 10 ** rng.normal(0, 0.25, (2, 1500))
    table |= {"log_age_error": errors[0], "log_mass_error": errors[1]}
    sample = jaxcamf.read_sample(table, age_range=(7, 9), completeness=jaxcamf.Completeness(3.5))
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none", lower_mass=lower_mass)
    grid = Grid.for_clusters(sample, model, refinement)
    density = grid.nodes.density(model, {"alpha": -2.0, "log_m_c": 4.8})[None]
    rows = np.flatnonzero(sample.inside)

    banded = BandedKernel.of(grid, sample, rows, lower_mass)
    expected = DenseKernel.of(grid, sample, rows)(density)[: len(rows)]
    change = np.log(banded(density)[: len(rows)] / expected)
    assert np.abs(change).max() < 0.01 and abs(change.sum()) < 0.05
    skips = any(np.diff(part.nodes).max() == 2 for part in banded.parts)
    assert skips == (refinement >= 1)


def test_no_node_is_skipped_across_a_sharp_fitted_limit_on_true_masses(x64):
    limit = jaxcamf.Completeness(3.5, rolloff=0.03, on="true", fit=["mass_limit", "rolloff"])
    sample = read(clusters(1500), completeness=limit, error_trend=False)
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none")
    grid = Grid.for_clusters(sample, model)
    found = expit((grid.mass.nodes - 3.52) / 0.03)
    density = found * grid.nodes.density(model, {"alpha": -2.0, "log_m_c": 6.0})[None]
    rows = np.flatnonzero(sample.inside)
    banded, dense = BandedKernel.of(grid, sample, rows, model.lower_mass), DenseKernel.of(grid, sample, rows)
    np.testing.assert_allclose(banded(density)[: len(rows)], dense(density)[: len(rows)], rtol=1e-3)
