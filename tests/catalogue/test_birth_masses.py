"""A column's name or description tells whether its masses are those at birth, unless the user does."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Column, Table

import jaxcamf
from jaxcamf import Model, Posterior
from jaxcamf.model.stellar_evolution import LAMERS_2010, SWITCHED_OFF, coefficients_at

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
AGES = [7.2, 8.1, 8.6, 7.7]
MASSES = [3.1, 3.7, 3.5, 4.0]
OPTIONS = {"age_error": 0.1, "mass_error": 0.1, "mass_unit": "log_msun", "mass_range": (3, 6), "age": "logAge"}


def read(name="Minit", description=None, shift=0.0, **options):
    table = Table({"logAge": AGES, name: Column(np.add(MASSES, shift), description=description), "g": list("aabb")})
    return jaxcamf.read_sample(table, mass=name, **OPTIONS, **options)


@pytest.mark.parametrize(
    "name", ["Minit", "M_ini", "Mini", "logMini", "log10(M_init)", "birth mass", "InitialMass", "MASS_AT_BIRTH"]
)
def test_a_name_says_so(name):
    assert read(name).survey.birth_masses


@pytest.mark.parametrize("name", ["Mass", "Mmin", "minimum mass", "Gemini_mass", "M_i", "M0", "mass_initial_guess"])
def test_a_name_that_only_looks_so_does_not(name):
    assert not read(name).survey.birth_masses


@pytest.mark.parametrize(
    ("name", "description", "at_birth"),
    [
        ("M", "Initial mass", True),
        ("M", "Log of the initial cluster mass, from the present mass", True),
        ("M", "Stellar mass at birth", True),
        ("M", "Mass, for a Kroupa initial mass function", False),
        ("M", "Kroupa initial mass function's total", False),
        ("M", "Mass (not the initial mass)", False),
        ("Mini", "Present-day mass of the inner part", False),
        ("Mini", "From the SED", True),
    ],
)
def test_a_description_says_so(name, description, at_birth):
    assert read(name, description).survey.birth_masses == at_birth


@pytest.mark.parametrize("kind", ["ecsv", "votable", "mrt", "TCOMM", "card", "hdf5", "vizier", "legend"])
def test_descriptions_are_read_from_files(kind, tmp_path):
    path = tmp_path / "table"
    table = Table({"logAge": AGES, "logM": Column(MASSES, description="Initial mass")})
    rows = "".join(f"{age}\t{mass}\n" for age, mass in zip(AGES, MASSES, strict=True))
    if kind == "vizier":
        path.write_text(f"#Column\tlogM\t(F4.2)\tInitial mass\t[ucd=phys.mass]\nlogAge\tlogM\n{rows}")
    elif kind == "legend":
        path.write_text(f"# 1 logAge  Age\n# 2 logM  Initial mass\n{rows}")
    elif kind == "hdf5":
        import h5py

        with h5py.File(path, "w") as file:
            file["logAge"], file["logM"] = AGES, MASSES
            file["logM"].attrs["long_name"] = "Initial mass"
    elif kind in ("TCOMM", "card"):
        hdu = fits.BinTableHDU(table.as_array())
        hdu.header.update({"TCOMM2": "Initial mass"} if kind == "TCOMM" else {"TTYPE2": ("logM", "Initial mass")})
        hdu.writeto(path)
    else:
        table.write(path, format=kind if kind == "votable" else f"ascii.{kind}")
    assert jaxcamf.read_sample(path, mass="logM", **OPTIONS).survey.birth_masses


@pytest.mark.parametrize(
    ("name", "choice", "expected"),
    [
        ("Minit", {}, SWITCHED_OFF),
        ("Minit", {"stellar_evolution": True}, LAMERS_2010),
        ("Minit", {"metallicity": 0.02}, coefficients_at(0.02)),
        ("Mass", {}, LAMERS_2010),
        ("Mass", {"stellar_evolution": False}, SWITCHED_OFF),
    ],
)
@pytest.mark.parametrize("by", [None, "g"])
def test_the_model_follows_the_column_unless_the_user_chose(name, choice, expected, by):
    assert Posterior(read(name, by=by), model=Model(**choice)).model.stellar_evolution == expected


def test_groups_of_both_kinds_need_a_choice():
    groups = {"a": read("Minit"), "b": read("Mass", shift=0.1)}
    with pytest.raises(jaxcamf.InputError, match=r"some groups have masses at birth.*stellar_evolution=True"):
        Posterior(groups)
    assert Posterior(groups, model=Model(stellar_evolution=True)).model.stellar_evolution == LAMERS_2010


@pytest.mark.parametrize(("choice", "expected"), [(None, SWITCHED_OFF), (True, LAMERS_2010)])
def test_a_synthetic_catalogue_is_fitted_with_the_masses_that_it_was_drawn_with(choice, expected, tmp_path):
    form = {"initial_mass": "power-law", "mass_loss": "none"}
    drawn = jaxcamf.simulate({"alpha": -2}, read(), model=Model(**form, stellar_evolution=choice), n=50)
    told = Model(**form, stellar_evolution=expected)
    assert drawn.digest == jaxcamf.simulate({"alpha": -2}, read("Mass"), model=told, n=50).digest
    jaxcamf.write_sample(drawn, tmp_path / "drawn.csv")
    again = Posterior(jaxcamf.read_sample(tmp_path / "drawn.csv"), model=Model(**form))
    assert again.model.stellar_evolution == expected
