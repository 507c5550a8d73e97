"""A small calibration, with a Gaia-like selection."""

import numpy as np
import pandas as pd
import pytest

import jaxcamf
from jaxcamf.response import selection_rows

pytestmark = pytest.mark.statistical
MODEL = jaxcamf.Model(initial_mass="power-law", mass_loss="mass-dependent")
PRIORS = {"alpha": jaxcamf.Uniform(-2.3, -1.7), "log_t0": jaxcamf.Uniform(6, 7), "gamma": 0.62}


def calibrate(catalogues, **options):
    return jaxcamf.calibrate(
        model=MODEL, priors=PRIORS, catalogues=catalogues, n=300, grid_refinement=0.5, progress=False, **options
    )


@pytest.mark.long
def test_intervals_are_calibrated_and_a_run_resumes(tmp_path):
    first = calibrate(3, checkpoint=tmp_path)
    whole = calibrate(36, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(whole.fits[: len(first.fits)], first.fits)
    assert whole.passed and not whole.unconverged
    assert whole.summary()["coverage_68"].between(0.68 - 3 * 0.078, 0.68 + 3 * 0.078).all()
    with pytest.raises(jaxcamf.InputError, match="seed"):
        calibrate(3, checkpoint=tmp_path, seed=1)


@pytest.mark.long
def test_it_fails_when_the_selection_term_is_left_out(monkeypatch):
    def everywhere(sample, log_age, log_mass, cell, own):
        return np.ones(len(log_mass))

    monkeypatch.setattr(selection_rows, "measured_area", everywhere)
    found = calibrate(10)
    assert not found.passed and "NOT CALIBRATED" in found.verdict
