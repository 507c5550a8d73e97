import numpy as np
import pytest

from jaxcamf.checks import grid
from jaxcamf.compute.executor import local_executor
from tests import cases


@pytest.mark.long
def test_a_coarser_grid_foretells_the_change_on_a_finer_one(monkeypatch, x64):
    truth = cases.TRUTH | {"log_m_c": 3.8}
    posterior = cases.plain(cases.galaxy(truth, n=2000, mass_error=0.03), model=cases.MODEL)
    thetas = np.array([truth[name] for name in posterior.names]) + np.random.default_rng(0).normal(0, 0.2, (8, 4))
    own = np.array([posterior.log_prob(theta) for theta in thetas])

    def change():
        inspector = grid.Inspector.on_finer_grid(posterior.engine, local_executor())
        return inspector.scale * (inspector(thetas).log_prob - own)

    finer = change()
    monkeypatch.setattr(grid, "_MOST_FOR_FINER", 0)
    foretold = change()
    assert np.corrcoef(finer, foretold)[0, 1] > 0.9 and 0.5 < foretold.std() / finer.std() < 3
