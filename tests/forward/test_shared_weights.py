"""Weights are shared between the forms of one command, and made for several groups at once. Neither changes them."""

import jax
import numpy as np
import pytest

import jaxcamf
from benchmarks.surveys import clusters, read
from jaxcamf.compute import threads
from jaxcamf.compute.remembering import remembering
from jaxcamf.likelihood.base import Problem
from jaxcamf.likelihood.poisson import Poisson
from tests import cases

SAMPLE = read(clusters(60), error_trend=False)


def weights(sample=SAMPLE, settings=None, refinement=1.0, **model):
    engine = cases.plain(sample, model=jaxcamf.Model(mass_loss="none", **model), settings=settings).engine
    problem = Problem(sample, engine.model, engine.grid_at(refinement), len(engine.prior.free))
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
        {"lower_mass": 10_000},
        {"oldest_log_age": 9.0},
    ],
    ids=lambda change: next(iter(change)),
)
def test_all_that_the_weights_depend_on_keeps_them_apart(change):
    with remembering():
        assert weights(**change) is not weights()


@pytest.mark.parametrize("settings", [{}, {"given_ages": True}], ids=str)
def test_groups_get_the_same_weights_in_threads_as_in_turn(settings, monkeypatch):
    groups = {str(count): read(clusters(count), error_trend=False) for count in (90, 10, 40)}
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "core_count", lambda cores=cores: cores)
        posterior = cases.plain(groups, model=jaxcamf.Model(mass_loss="none"), settings=settings)
        found.append(jax.tree.leaves(posterior.engine.target))
    assert all(np.array_equal(*pair) for pair in zip(*found, strict=True))
