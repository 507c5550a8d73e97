import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf import grid_choice
from jaxcamf.checks import grid
from jaxcamf.compute.executor import local_executor
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
MODEL = jaxcamf.Model(initial_mass="power-law", mass_loss="none")


@pytest.fixture
def posterior(monkeypatch):
    monkeypatch.setattr(grid_choice, "_MANY_NODES", 0)
    return jaxcamf.Posterior(read(clusters(100), error_trend=False), model=MODEL)


def test_the_check_of_a_coarse_grid_has_more_nodes_in_the_errors(posterior):
    coarse, full = grid_choice.posteriors_to_try(posterior, None)
    assert coarse.grid_refinement == 0.5 and full is posterior
    finer = grid.Inspector.on_finer_grid(coarse.engine, local_executor()).target
    used, checked = ((x.likelihood.counts.at_nodes != 0).sum() for x in (coarse.engine.target, finer))
    assert checked > used


@pytest.mark.statistical
@pytest.mark.long
def test_a_coarse_grid_that_fails_its_check_gives_way_to_the_full_one(posterior, monkeypatch):
    assert cases.fit(posterior, ess=100).metadata["settings"]["grid_refinement"] == 0.5
    monkeypatch.setattr(grid, "_GRID_MATTERS", -1)
    assert cases.fit(posterior, ess=100).metadata["settings"]["grid_refinement"] == 1
