"""The forms of one command share their weights, where those are the same."""

import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.likelihood.base import Problem
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.remembering import remembering

SAMPLE = read(clusters(60), error_trend=False)


def weights(sample=SAMPLE, settings=None, refinement=1.0, tails=False, **model):
    engine = jaxcamf.Posterior(sample, model=jaxcamf.Model(mass_loss="none", **model), settings=settings).engine
    problem = Problem(sample, engine.model, engine.grid_at(refinement), len(engine.prior.free), tails=tails)
    return Poisson.build(problem, engine.settings)


def test_two_forms_share_their_weights_only_for_a_while():
    with remembering():
        first = weights(initial_mass="power-law")
        assert weights(initial_mass="schechter") is first
    assert weights(initial_mass="power-law") is not first


@pytest.mark.parametrize(
    "change",
    [
        {"sample": read(clusters(61), error_trend=False)},
        {"settings": {"outliers": True}},
        {"refinement": 0.5},
        {"tails": True},
        {"lower_mass": 30},
        {"oldest_log_age": 9.0},
    ],
    ids=lambda change: next(iter(change)),
)
def test_all_that_the_weights_depend_on_keeps_them_apart(change):
    with remembering():
        assert weights(**change) is not weights()
