"""Astropy quantities, wherever a value has a unit."""

import math
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from astropy import units as u

import jaxcamf
from jaxcamf import Completeness, InputError, JaxcamfWarning
from jaxcamf.options.quantities import in_unit, make_plain, plain
from tests.cases import ROOT

TABLE = {"logt": [7.0, 8.0, 8.5, 9.0], "logm": [2.5, 3.0, 4.0, 3.5], "t": [10, 100, 300, 1000], "g": list("aabb")}


def read(**options):
    defaults = {"age": "logt", "mass": "logm", "age_error": 0.1, "mass_error": 0.1, "completeness": Completeness(2)}
    return jaxcamf.read_sample(TABLE, **defaults | options)


@pytest.mark.parametrize(
    ("with_units", "without"),
    [
        ({"age_range": (10 * u.Myr, 1 * u.Gyr)}, {"age_range": (7, 9)}),
        ({"age_range": [0.1, 1] * u.Gyr}, {"age_range": np.array([8, 9])}),
        ({"age_range": (7, 1 * u.Gyr)}, {"age_range": (7, 9)}),
        ({"mass_range": [3, 5] * u.dex(u.Msun)}, {"mass_range": (3, 5)}),
        ({"area": 2e6 * u.pc**2, "sfr": 3 * u.Msun / u.Myr / u.pc**2}, {"area": 2, "sfr": 3}),
        ({"sfr": 500 * u.Msun / u.kyr, "by": "g"}, {"sfr": 0.5, "by": "g"}),
        ({"area": lambda age, mass: 1e6 * mass * u.pc**2}, {"area": lambda age, mass: mass}),
        ({"completeness": lambda age, mass: 50 * u.percent}, {"completeness": lambda age, mass: 0.5}),
        ({"age_error": 0.2 * u.dex}, {"age_error": 0.2}),
        ({"mass_error": 30 * u.percent}, {"mass_error": 30, "mass_error_unit": "percent"}),
        ({"age": "t", "age_unit": u.Myr}, {"age": "t", "age_unit": "Myr"}),
        ({"age": "t", "age_unit": 1e6 * u.yr}, {"age": "t", "age_unit": "Myr"}),
        ({"mass_unit": u.dex(u.Msun)}, {"mass_unit": "log_msun"}),
        ({"selection_on": True}, {"selection_on": "true"}),
    ],
)
def test_a_quantity_reads_as_its_number_does(with_units, without):
    found, expected = read(**with_units), read(**without)
    for one, other in zip(found.members.values(), expected.members.values(), strict=True):
        assert one.survey.window == other.survey.window
        assert one.survey.sfr == pytest.approx(other.survey.sfr)
        for column in ("log_age", "log_mass", "log_age_error", "log_mass_error", "area"):
            np.testing.assert_allclose(getattr(one, column), getattr(other, column), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age_range": [1, 2] * u.kpc}, "`age_range` is in kpc, which cannot be converted to yr"),
        ({"age_range": [0, 100] * u.Myr}, "`age_range` must be positive"),
        ({"age_range": 100 * u.Myr}, "`age_range` takes two numbers"),
        ({"age_error": 5 * u.Myr}, "`age_error` is in Myr"),
        ({"age_error": 0.1 * u.mag}, "`age_error` is in mag"),
        ({"age_error": 20 * u.percent, "age_error_unit": "percent"}, "a unit of its own"),
        ({"area": 3 * u.deg**2}, "`area` is in deg2"),
        ({"area": 2, "sfr": 1 * u.Msun / u.yr}, "divide it by that area"),
        ({"sfr": 1 * u.Msun / u.yr / u.kpc**2}, "needs an `area`"),
    ],
)
def test_a_wrong_unit_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_the_options_of_other_classes():
    @dataclass(frozen=True)
    class Limit:
        mass_limit: float
        fade_age: float
        keep_above: float
        on: str

    limit = Limit(5000 * u.Msun, 100 * u.Myr, 50 * u.percent, True)
    make_plain(limit)
    assert vars(limit) == pytest.approx(
        {"mass_limit": math.log10(5000), "fade_age": 8, "keep_above": 0.5, "on": "true"}
    )
    assert plain("lower_mass", 2 * u.dex(u.Msun)) == pytest.approx(100)
    assert plain("oldest_log_age", 10 * u.Gyr) == 10
    assert list(plain("knots", [10, 100] * u.Myr)) == [7, 8]
    assert plain("magnitude_limit", -6 * u.mag) == plain("magnitude_limit", -6 * u.ABmag) == -6
    assert in_unit((30, 1 * u.Gyr), "Myr", "ages") == pytest.approx((30, 1000))


def test_plain_numbers_do_not_import_astropy():
    program = (
        "import sys; from jaxcamf.options.quantities import plain;"
        "print(plain('age_range', (7, 9)), plain('sfr', 1), plain('age_unit', 'Myr'), 'astropy' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT).stdout
    assert output.strip() == "(7, 9) 1 Myr False"


@pytest.mark.parametrize("by", [None, "g"])
def test_a_slope_in_place_of_a_width_is_warned_of(by):
    with pytest.warns(JaxcamfWarning, match="rolloff = 0.166"):
        sample = read(completeness=Completeness(3, rolloff=6.02), by=by)
    assert any("slope" in text for text in sample.provenance.warnings)
    assert not any("slope" in text for text in read(completeness=Completeness(3, rolloff=0.3)).provenance.warnings)
