"""A run ends when its evaluations are spent, says which parameter is worst, and can go on."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf.sampling import loop
from jaxcamf.sampling.diagnostics import Diagnostics
from jaxcamf.sampling.samplers.base import Sampler
from tests import cases


def test_the_worst_parameters_are_named():
    rng = np.random.default_rng(0)
    theta = rng.standard_normal((4, 1000, 3))
    theta[..., 1] = np.repeat(theta[:, :10, 1], 100, axis=1)
    theta[..., 2] *= np.array([1, 1, 1, 30])[:, None]
    few, disagree = Diagnostics.of(theta, np.zeros((4, 1000), bool), ["fine", "slow", "apart"]).faults(1000, 1.01)
    assert "sample size of slow" in few and "disagree on apart" in disagree


@pytest.mark.statistical
def test_a_spent_budget_leaves_unconverged_draws_that_can_be_resumed(galaxy, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_EVALUATIONS_TO_WARM_UP", 0)
    monkeypatch.setattr(Sampler, "evaluations_a_draw", 0.25)
    posterior = cases.plain(galaxy, model=cases.MODEL)
    options = {"ess": 12_000, "checkpoint": tmp_path / "checkpoint.npz"}
    with pytest.warns(jaxcamf.JaxcamfWarning, match="spent its budget of 10,000 evaluations"):
        stopped = cases.fit(posterior, max_draws=40_000, **options)
    assert not stopped.converged and stopped.sampler == "mixture" and stopped.metadata["evaluations"] < 20_000
    assert "Raise --max-draws to 120000" in stopped.verdict[0]
    assert any(f"sample size of {name} " in stopped.verdict[0] for name in stopped.names)

    resumed = cases.fit(posterior, max_draws=10**6, **options)
    assert resumed.converged
    np.testing.assert_array_equal(resumed.draws["alpha"][:, : stopped.draws["alpha"].shape[1]], stopped.draws["alpha"])
