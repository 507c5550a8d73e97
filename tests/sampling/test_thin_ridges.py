"""Disruption that sets in among the catalogue's ages: a ridge that turns a corner, and has a long, thin end."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf.forward.reused_shapes import forget_shapes
from tests import cases

MODEL = jaxcamf.Model(initial_mass="power-law", mass_loss="mass-independent", stellar_evolution=(1,))
AGES = np.linspace(7, 9, 201)


def survivors(slope, log_onset, log_age):
    """For each dex of age, at a constant rate of formation."""
    return 10**log_age * (1 + 10 ** (log_age - log_onset)) ** -slope


@pytest.mark.statistical
@pytest.mark.long
def test_nuts_reaches_the_thin_end_as_often_as_a_sum_over_the_prior_does():
    # Quantiles stand for a catalogue, so that no seed decides the posterior.
    levels = (np.arange(300) + 0.5) / 300
    cumulative = np.cumsum(survivors(0.8, 7.9, AGES))
    log_age = np.interp(levels, (cumulative - cumulative[0]) / (cumulative[-1] - cumulative[0]), AGES)
    log_mass = 3 - np.log10(np.random.default_rng(0).permutation(levels))
    options = {"age_error": 0, "mass_error": 0, "age_range": (7, 9), "completeness": jaxcamf.Completeness(3)}
    sample = jaxcamf.read_sample({"log_age": log_age, "log_mass": log_mass}, **options)

    slopes = (np.arange(300)[:, None, None] + 0.5) / 100
    onsets = 6 + (np.arange(200)[:, None] + 0.5) / 50
    totals = np.trapezoid(survivors(slopes, onsets, AGES), AGES)
    log_likelihood = np.log(survivors(slopes, onsets, log_age)).sum(axis=-1) - len(log_age) * np.log(totals)
    below = np.cumsum(np.exp(log_likelihood - log_likelihood.max()).sum(axis=0))
    edge = np.interp(0.05, below / below[-1], onsets.ravel() + 0.01)

    # Padded to the shapes of earlier tests, the chains would depend on which of those had run.
    forget_shapes()
    result = cases.fit(cases.plain(sample, model=MODEL, grid_refinement=0.5), "nuts", ess=1500)
    assert result.converged and result.metadata["evaluations"] < 100_000
    assert np.mean(result.draws["log_t_mid"] < edge) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 1500))
