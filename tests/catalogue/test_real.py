import pytest

import jaxcamf

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


@pytest.mark.parametrize(
    ("name", "read", "used", "density"), [("mwsc", 3017, 2170, 133.72), ("gaia", 5647, 2481, 257.29)]
)
def test_presets(real, name, read, used, density):
    about = real[name].describe()
    assert (about["survey"], about["n_read"], about["n_used"]) == (name, read, used)
    assert sum(about["dropped"].values()) == read - used
    assert about["surface_density"] == pytest.approx(density, abs=0.005)


def test_the_gaia_cut_in_projected_distance(data):
    assert len(jaxcamf.read_sample(data / "hunt2024.csv", distance="projected")) == 2489


PERREN = {"age": "log(age)", "mass": "Mass", "age_error": "elog(age)", "mass_error": "eMass"}
RYON = {"age": "logAge", "mass": "logMass", "age_error": "e_logAge,E_logAge", "mass_error": "e_logMass,E_logMass"}
LEGUS = {"age": "Column18", "mass": "Column21", "age_unit": "yr"}


@pytest.mark.parametrize(
    ("file", "options", "read", "used"),
    [
        ("perren2017/clusters.dat", PERREN | {"where": "Galaxy == 'LMC'"}, 239, 150),
        ("perren2017/clusters.dat", PERREN | {"where": "Galaxy == 'SMC'"}, 239, 89),
        ("ryon2017_ngc628.txt", RYON, 320, 320),
        ("legus_ngc628.csv", LEGUS | {"where": "Column35 in (1, 2) and Column34 >= 4 and Column1 != '#'"}, 3677, 851),
        ("m33_phatter.fits", {"age": "Quick_BestFit_LogAge", "mass": "Quick_BestFit_LogMass"}, 1214, 1121),
    ],
)
def test_other_catalogues(data, file, options, read, used):
    sample = jaxcamf.read_sample(data / file, **options)
    assert (sample.provenance.n_read, len(sample), sum(sample.provenance.dropped.values())) == (read, used, read - used)


def test_masses_of_zero_are_dropped_and_counted(data):
    import pandas as pd

    columns = {"age": "logAge", "mass": "MassRk", "age_error": "e_logAge", "mass_error": "e_MassRk"}
    sample, table = (jaxcamf.read_sample(data / "almeida2025.csv", **columns), pd.read_csv(data / "almeida2025.csv"))
    assert (sample.provenance.n_read, len(sample)) == (1722, (table["MassRk"] > 0).sum())
