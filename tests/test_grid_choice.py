import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.checks import grid
from jaxcamf.compute.executor import local_executor
from jaxcamf.fitting import grid_choice
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import Checkpoint
from jaxcamf.sampling.run import Run
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
MODEL = jaxcamf.Model(initial_mass="power-law", mass_loss="none")


@pytest.fixture
def posterior():
    return cases.plain(read(clusters(100), error_trend=False), model=MODEL)


@pytest.fixture
def many_nodes(monkeypatch):
    monkeypatch.setattr(grid_choice, "_MANY_NODES", 0)


@pytest.fixture
def many_parameters(monkeypatch):
    monkeypatch.setattr(grid_choice, "_MANY_PARAMETERS", 1)


def refinements(posterior, checkpoint=None):
    return [trial.sampled.grid_refinement for trial in grid_choice.grids_to_try(posterior, checkpoint)]


def test_only_a_costly_fit_on_the_default_grid_tries_a_coarse_one(posterior, monkeypatch):
    demo = jaxcamf.read_sample("demo")
    assert refinements(cases.plain(demo)) == [0.5, 1]
    assert refinements(cases.plain(demo, grid_refinement=1.2)) == [1.2]
    assert refinements(cases.plain(demo, "kld")) == [0.5, 1]
    assert refinements(posterior) == [1]
    monkeypatch.setattr(grid_choice, "_MOST_CLUSTERS", len(demo) - 1)
    assert refinements(cases.plain(demo)) == [1]


@pytest.mark.parametrize("stored, tried", [(0.5, [0.5, 1]), (1.0, [1])])
def test_a_checkpoint_goes_on_on_its_own_grid(posterior, many_parameters, tmp_path, stored, tried):
    path = tmp_path / "checkpoint.npz"
    Checkpoint(path, {"grid_refinement": stored}).save({}, {})
    assert refinements(posterior, path) == tried


def test_the_check_of_a_coarse_grid_has_more_nodes_in_the_errors(many_nodes):
    posterior = cases.plain(read(clusters(1000), error_trend=False), model=MODEL)
    coarse = grid_choice.grids_to_try(posterior)[0].sampled
    finer = grid.Inspector.on_finer_grid(coarse.engine, local_executor()).target
    used, checked = (len(np.unique(x.likelihood.normalisation.own.stated.place)) for x in (coarse.engine.target, finer))
    assert checked > used


@pytest.mark.statistical
@pytest.mark.long
def test_a_coarse_grid_that_fails_its_check_gives_way_to_the_full_one(posterior, many_nodes, monkeypatch):
    assert cases.fit(posterior, ess=100).metadata["settings"]["grid_refinement"] == 0.5
    monkeypatch.setattr(grid, "GRID_MATTERS", -1)
    assert cases.fit(posterior, ess=100).metadata["settings"]["grid_refinement"] == 1


@pytest.mark.statistical
@pytest.mark.long
def test_a_short_fit_draws_on_a_coarse_grid_only_if_that_is_close_and_keeps_the_full_one(
    posterior, many_parameters, monkeypatch
):
    result = cases.fit(posterior, ess=100)
    assert result.metadata["checks"]["grid_refinement"] == 0.5
    assert result.posterior is posterior and result.metadata["settings"]["grid_refinement"] == 1
    thetas = result.flat_draws["alpha"].ravel()[:20, None]
    on_full_grid = posterior.emcee_log_prob()(thetas)
    assert np.std(on_full_grid - result.sample_stats["lp"].ravel()[:20]) < 0.1

    # This scatter would earn no warning, but is too much for a grid that was only chosen for speed.
    monkeypatch.setattr(grid_choice, "GRID_MATTERS", result.metadata["checks"]["grid_scatter"])
    checks = cases.fit(posterior, ess=100).metadata["checks"]
    assert checks["grid_refinement"] == 1 and not checks["grid_matters"]


@pytest.mark.statistical
@pytest.mark.long
def test_a_calibration_chooses_its_grids_as_a_fit_does(posterior, many_parameters, monkeypatch):
    ages = []
    sample = loop.sample

    def watched(run, *arguments, **keywords):
        ages.append(len(run.target.nodes.log_age))
        return sample(run, *arguments, **keywords)

    def grids_used():
        ages.clear()
        priors = {"alpha": jaxcamf.Uniform(-2.2, -1.8)}
        jaxcamf.calibrate(posterior.sample, model=MODEL, priors=priors, catalogues=2, n=100, progress=False)
        return sorted(ages)

    monkeypatch.setattr(loop, "sample", watched)
    coarse, full = (len(trial.sampled.engine.grid.age) for trial in grid_choice.grids_to_try(posterior))
    assert grids_used() == [coarse, coarse]
    monkeypatch.setattr(grid_choice, "GRID_MATTERS", -1)
    assert grids_used() == [coarse, coarse, full, full]


def steep_catalogue():
    """Nearly all the mass is lost early, so the cutoff lies below the window, and all clusters near its edge."""
    truth = {"log_m_star": 2.2, "x2": 1.1, "x1": -0.6, "s": 4.2, "log_m_s": 3.07}
    truth |= {"a1": -1.1, "a2": 1.5, "log_m_br": 5.2, "log_c": 0.0, "log_n_b": -1.95, "log_t_v": 7.4}
    return jaxcamf.simulate(truth, "gaia", n=300)


@pytest.mark.statistical
@pytest.mark.long
def test_the_coarse_grid_has_no_false_peak_where_the_mass_function_is_steep():
    coarse, _ = grid_choice.grids_to_try(cases.plain(steep_catalogue()))
    executor = local_executor()
    run = Run(coarse.sampled.engine.target, executor, 0, 100)
    finer = grid.Inspector.on_finer_grid(coarse.sampled.engine, executor)

    points = np.random.default_rng(0).normal(0, 1.5, (400, 11))
    records = run.records(np.vstack([run.modes[0].position, points]))
    on_finer_grid = finer(records.theta).log_prob
    rivals = records.log_prob > on_finer_grid.max() - 20
    assert rivals[0] and np.all((records.log_prob - on_finer_grid)[rivals] < 5)
