import astropy.units as u
import numpy as np
import pytest

import jaxcamf
from jaxcamf.survey.stored import survey_to_dict
from tests import cases

WINDOW = {"age_range": (6.5, 9.5), "mass_range": (3, 6)}
ERRORS = {"age_error": 0.15, "mass_error": 0.15}


@pytest.mark.parametrize(
    "options",
    [
        {"completeness": jaxcamf.Completeness(3.2)},
        {"completeness": jaxcamf.Completeness(3.2, fade_slope=0.4), "rolloff": 0.1, "selection_on": "true"},
        {"completeness": None, "area": 4e6 * u.pc**2, "sfr": 0.01, "error_correlation": 0.4, "rolloff": 0},
        {"completeness": None, "magnitude_limit": -6, "extinction": 0.3, "error_correlation": 0},
    ],
)
def test_it_is_the_survey_that_the_same_options_give_a_catalogue(options):
    planned = jaxcamf.planned_survey(**WINDOW, **ERRORS, **options)
    assert survey_to_dict(planned.survey) == survey_to_dict(cases.survey(**options).survey)


def test_under_a_magnitude_limit_the_masses_follow_the_light():
    planned = jaxcamf.planned_survey(**WINDOW, **ERRORS, magnitude_limit=-7)
    assert planned.has_masses_moved_by_age and planned.correlation is None
    assert 0 < planned.survey.errors.mass[0] < ERRORS["mass_error"]


def test_its_window_does_not_change_the_model():
    from jaxcamf.survey.coverage import covering

    planned = jaxcamf.planned_survey(age_range=(7, 10.4), mass_range=(3, 7), age_error=0, mass_error=0)
    assert covering(cases.MODEL, planned) == cases.MODEL


def test_it_does_not_pass_for_a_catalogue(tmp_path):
    planned = jaxcamf.planned_survey(**WINDOW, **ERRORS)
    with pytest.raises(jaxcamf.InputError, match="planned survey"):
        jaxcamf.Posterior(planned, model=cases.MODEL)
    with pytest.raises(jaxcamf.InputError, match="planned survey"):
        jaxcamf.write_sample(planned, tmp_path / "planned.csv")
    assert not list(tmp_path.iterdir())


def test_errors_that_are_left_out_are_warned_of():
    with pytest.warns(jaxcamf.JaxcamfWarning, match="every mass is taken to be exact"):
        planned = jaxcamf.planned_survey(**WINDOW, age_error=0.1)
    assert not np.any(planned.log_mass_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass_range": None}, "needs its window"),
        ({"by": "galaxy"}, "by.* describes a catalogue"),
        ({"injections": "tests.csv"}, "injections.* describes a catalogue"),
        ({"mass_error": "log_mass"}, "mass_error.* one number"),
        ({"completeness": jaxcamf.Completeness("limit")}, "mass_limit.* one number"),
        ({"magnitude_limit": -25}, "cannot be meant"),
        ({"magnitude_limit": -19}, "next to nothing"),
        ({"completeness": jaxcamf.Completeness(7)}, "next to nothing"),
        ({"survey": "gaia"}, "a whole survey"),
        ({"survey": "mwsc"}, "read that catalogue"),
        ({"age_eror": 0.1}, "age_error"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(options, message):
    with pytest.raises(jaxcamf.InputError, match=message):
        jaxcamf.planned_survey(**WINDOW | ERRORS | options)
