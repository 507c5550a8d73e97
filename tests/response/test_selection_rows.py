"""The rows of W against the measured density, which other code makes; and against a closed form."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.response.kinds import response_of
from jaxcamf.response.scatter import measured_densities
from jaxcamf.response.selection_rows import measured_area
from jaxcamf.survey.circumstances import ErrorSpread, Mixture
from jaxcamf.survey.points import Points
from jaxcamf.survey.selection import Selection
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
EDGES = np.linspace(7, 9, 6)


def power_law(grid):
    return 10 ** (0.4 * grid.age.nodes[:, None] - 0.9 * grid.mass.nodes.clip(min=2))


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.parametrize(("fade_slope", "age_errors_by_mass"), [(0, 0), (0, -0.3), (0.5, 0), (0.5, -0.3)])
def test_the_rows_hold_the_clusters_that_the_checks_expect(fade_slope, age_errors_by_mass, correlation):
    rng = np.random.default_rng(1)
    log_age = rng.uniform(7, 9, 300)
    log_mass = 3.5 + fade_slope * (log_age - 7) + rng.exponential(0.4, 300).clip(max=2)
    age_error, mass_error = 0.15 * 10 ** rng.normal(0, 0.15, (2, 300))
    age_error *= 10 ** (age_errors_by_mass * (log_mass - 4))
    table = {"log_age": log_age, "log_mass": log_mass, "log_age_error": age_error, "log_mass_error": mass_error}
    sample = read(table, completeness=jaxcamf.Completeness(3.5, fade_slope), age_range=(7, 9), mass_range=(3.5, 7))
    assert (sample.survey.scatter.age_trend is not None) == bool(age_errors_by_mass)
    grid = SplineGrid.for_samples([sample], jaxcamf.Model())
    own = [*(np.median(axis.values) for axis in response_of(sample).circumstances.axes[:2]), correlation]

    rows = response_of(sample).selection_rows(grid, EDGES[:-1], EDGES[1:], np.tile([*own, 0], (5, 1)))
    found = np.diff(EDGES) * np.tensordot(rows, power_law(grid), 2)
    ages, masses = Points.over(EDGES, 0.02), Points.over(np.array([3.5, 7]), 0.01)
    spread = ErrorSpread(*(Mixture.even([x]) for x in own))
    place = ages.positions, masses.positions
    density = measured_densities(grid, response_of(sample).errors, spread, place, power_law(grid)[None])[0]
    area = measured_area(sample, ages.positions[:, None], masses.positions, masses.step, np.zeros(1))
    assert found == pytest.approx(ages.weights @ (density * area) @ masses.weights[0], rel=1e-3)


def test_a_jump_in_age_is_found():
    @dataclass(frozen=True)
    class OnlyOld(Selection):
        def measured_share(self, log_age, log_mass, cell=0.0, own=None):
            return 1.0 * (log_age > 7.43)

    table = clusters(100) | {"log_age": np.linspace(7.5, 9, 100)}
    whole, cut = (read(table, mass_range=(3.5, 7), completeness=x) for x in (None, OnlyOld()))
    grid = SplineGrid.for_samples([whole], jaxcamf.Model())

    def volume(sample, young):
        rows = response_of(sample).selection_rows(
            grid, np.array([young]), np.array([7.7]), np.array([[0.1, 0.1, 0, 0]])
        )
        return (7.7 - young) * np.sum(rows * power_law(grid))

    assert volume(cut, 7.0) == pytest.approx(volume(whole, 7.43), rel=1e-4)


@pytest.mark.long
def test_given_ages_have_enough_nodes_for_the_age_errors_of_ngc_1566(data, x64):
    """They run from 0 to 1.1 dex."""
    columns = {"age": "age_yr", "mass": "mass", "age_error": "age_min,age_max", "mass_error": "mass_min,mass_max"}
    cuts = {"where": "galaxy == 'ngc1566'", "age_range": (6.45, 8.35), "magnitude": "v", "magnitude_limit": 23.3}
    sample = jaxcamf.read_sample(data / "legus_photometry.csv", **columns, **cuts)
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none", stellar_evolution=False, lower_mass=30)
    usual, finer = (
        cases.plain(sample, model=model, settings={"given_ages": True}, grid_refinement=refinement)
        for refinement in (1, 1.5)
    )
    allowed_by_the_grid_check = 0.5 + 5e-4 * sample.size
    theta = [-2, 5.7, 1, -1, 1]
    assert abs(usual.log_prob(theta) - finer.log_prob(theta)) < allowed_by_the_grid_check


@pytest.mark.parametrize("seed", range(4))
def test_a_range_of_ages_with_correlated_errors_is_the_mean_of_its_ages(seed):
    """The range takes the age's error as two Gaussians. A single age needs no such step."""
    rng = np.random.default_rng(seed)
    sample = read(clusters(100), mass_range=(3.5, 7))
    grid = SplineGrid.for_samples([sample], jaxcamf.Model())
    own = [*rng.uniform(0.05, 0.3, 2), rng.choice([-1, 1]) * rng.uniform(0.5, 0.95), 0]
    young, old = 7.5, 7.5 + rng.choice([0.1, 0.5, 1.5])
    steep = power_law(grid) * 10 ** (-2 * grid.age.nodes[:, None]) * np.exp(-(10 ** (grid.mass.nodes - 3.5)))
    ages = Points.over(np.array([young, old]), 0.02, 2)
    rows_for = partial(response_of(sample).selection_rows, grid)

    whole = (old - young) * rows_for(np.array([young]), np.array([old]), np.array([own]))[0]
    each = rows_for(ages.positions, ages.positions, np.tile(own, (len(ages.positions), 1)))
    for coefficients in (power_law(grid), steep):
        expected = ages.weights[0] @ np.tensordot(each, coefficients, 2)
        assert np.sum(whole * coefficients) == pytest.approx(expected, rel=2e-3)
