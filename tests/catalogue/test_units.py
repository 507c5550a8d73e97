"""No scale, logarithm, error or marker is misread in silence."""

import numpy as np
import pytest

import jaxcamf
from jaxcamf import Completeness, InputError, JaxcamfWarning

pytestmark = pytest.mark.filterwarnings("error::jaxcamf.JaxcamfWarning")
AGE, MASS = np.linspace(7, 9, 8), np.array([6e3, 2e4, 9e3, 4e4, 1.5e4, 7e4, 3e4, 1.1e5])


def read(columns, **options):
    usual = {"age": "logAge", "mass": "Mass", "age_error": 0.1, "mass_error": 0.1, "completeness": Completeness(-2)}
    return jaxcamf.read_sample({"logAge": AGE, "Mass": MASS} | columns, **usual | options)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((x, MASS / 1e4) for x in ("M_1e4_Msun", "M (×10⁴ M⊙)", r"M [$10^{4}\,M_\odot$]", "M/10^4", "M/10000Msun")),
        ("log(M/10^4 Msun)", np.log10(MASS / 1e4)),
        ("ln_M", np.log(MASS)),
        ("log2(M)", np.log2(MASS)),
        ("Mass50_Msun", MASS),
    ],
)
def test_a_scale_in_a_name_is_understood(name, values):
    np.testing.assert_allclose(read({name: values}, mass=name).log_mass, np.log10(MASS))


@pytest.mark.parametrize("name", ["M_1e3", "M*1e-3", "M_1000", "M (103 Msun)", "M_10_3_Msun", "M in thousands"])
def test_a_scale_in_doubt_is_asked_about(name):
    with pytest.raises(InputError, match="`mass_unit`"):
        read({name: MASS / 1e3}, mass=name)
    np.testing.assert_allclose(read({name: MASS / 1e3}, mass=name, mass_unit="1e3 msun").log_mass, np.log10(MASS))


def test_units_may_follow_comments(tmp_path):
    (tmp_path / "t").write_text("# logAge Mass\n#\n# [yr] 1e4Msun\n7 1\n8 10\n")
    options = {"age": "logAge", "mass": "Mass", "age_error": 0, "mass_error": 0, "completeness": Completeness(3)}
    assert list(jaxcamf.read_sample(tmp_path / "t", **options).log_mass) == [4, 5]


@pytest.mark.parametrize(("unit", "value"), [("dex", 0.1), ("fraction", 0.2303), ("percent", 23.03), ("1e3 msun", 0)])
def test_errors_take_a_unit(unit, value):
    sample = read({"e": value + (not value) * 0.2303e-3 * MASS}, mass_error="e", mass_error_unit=unit)
    np.testing.assert_allclose(sample.log_mass_error, 0.1, rtol=1e-3)


def test_each_pair_of_errors_has_its_own_form():
    columns = {"lo": AGE - 0.1, "hi": AGE + 0.1, "a": 0.4 * MASS, "b": 1.4 * MASS}
    pairs = {"age_error": "lo,hi", "mass_error": "a,b"}
    np.testing.assert_allclose(read(columns, **pairs, mass_error_form="offsets").log_mass_error, 0.9 / np.log(10))
    with pytest.raises(InputError, match="mass_error_form='offsets'"):
        read(columns | {"b": 0.4 * MASS}, **pairs, error_form="bounds")


def test_linear_errors_on_logarithms_are_refused():
    with pytest.raises(InputError, match=r"cannot be in dex.*`mass_error_unit`"):
        read({"logM": np.log10(MASS), "e": MASS / 5}, mass="logM", mass_error="e")


@pytest.mark.parametrize(
    ("columns", "options", "message", "cure"),
    [
        ({"e": 0.2 + 0 * MASS}, {"mass_error": "e"}, "implausibly small", {"mass_error_unit": "dex"}),
        ({"e": 3 + 0 * MASS}, {"age_error": "e"}, "implausibly large", {"age_error_unit": "percent"}),
        ({"e_M": MASS / 2, "E_M": 2 * MASS}, {"mass_error": "e_M,E_M"}, "as offsets", {"mass_error_form": "offsets"}),
        ({"Mass": np.append(9999999, MASS[1:])}, {}, "`missing=9999999", {"missing": 9999999}),
        ({"logM": np.append(-1, np.log10(MASS[1:]))}, {"mass": "logM"}, "`missing=-1", {"missing": "-1"}),
        ({"Name": np.array([*"abcdefg", "Total"])}, {}, "like a summary", {"where": "Name != 'Total'"}),
    ],
)
def test_what_is_suspect_is_warned_of_with_advice_that_works(columns, options, message, cure):
    with pytest.warns(JaxcamfWarning, match=message):
        read(columns, **options)
    assert not read(columns, **options | cure).provenance.warnings


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"age_unit": "Myr"}, "'logAge' as linear.*'log10 yr'"),
        ({"log_t": AGE - 6}, {"age": "log_t", "age_unit": "Myr"}, "pass .* 'log10 Myr'"),
        ({"lgM": np.log10(MASS)}, {"mass": "lgM", "mass_unit": "msun"}, "'lgM' as linear"),
        ({"age_Myr": AGE}, {"age": "age_Myr", "age_unit": "Gyr"}, "overrides the unit in the name"),
    ],
)
def test_a_unit_that_the_name_contradicts_is_warned_of(columns, options, message):
    with pytest.warns(JaxcamfWarning, match=message):
        read(columns, **options)


def test_a_unit_that_agrees_with_the_name_is_not():
    np.testing.assert_allclose(read({"log_t": AGE - 6}, age="log_t", age_unit="log10 Myr").log_age, AGE)
    np.testing.assert_allclose(read({"catalog_age": AGE}, age="catalog_age", age_unit="Gyr").log_age, np.log10(AGE) + 9)
