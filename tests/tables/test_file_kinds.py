"""Invented files of the kinds that archives, papers and pipelines write."""

import bz2
import shlex

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, QTable, Table

from jaxcamf import InputError, read_sample
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.suggestion import UnnamedColumns
from jaxcamf.tables.formats.detect import open_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
AGE = np.array([7.1, 8.25, 7.9, 9.05, 8.6, 7.45])
MASS = np.array([700.0, 3600, 120000, 650, 14000, 2900])
ROWS = list(zip(AGE, MASS, strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(*lines, name="table"):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return save


def assert_right(source, age="logAge", mass="Mass", rows=slice(None), **options):
    sample = read_sample(source, age=age, mass=mass, **options)
    np.testing.assert_allclose([sample.log_age, sample.log_mass], [AGE[rows], np.log10(MASS[rows])])
    return sample


def votable(fields, rows):
    head = "".join(f'<FIELD {field} datatype="double"/>' for field in fields)
    body = "".join("<TR>" + "".join(f"<TD>{x}</TD>" for x in row) + "</TR>" for row in rows)
    table = f"<TABLE>{head}<DATA><TABLEDATA>{body}</TABLEDATA></DATA></TABLE>"
    return f'<?xml version="1.0"?><VOTABLE version="1.4"><RESOURCE>{table}</RESOURCE></VOTABLE>'


@pytest.mark.parametrize(
    ("identifier", "asked"),
    [("", "Mass/10^3"), ("", 2), ("", "col2"), ("", "Mass_10_3"), ('ID="m"', "m"), ('ID="m"', "mass/10^3")],
)
def test_a_votable_column_keeps_the_scale_in_its_name_however_it_is_asked_for(saved, identifier, asked):
    fields = ['name="log age"', f'{identifier} name="Mass/10^3"', 'ID="e" name="err/10^2"']
    path = saved(votable(fields, [(age, mass / 1e3, mass / 1e3) for age, mass in ROWS]))
    sample = assert_right(path, "log age", asked, mass_error="e", where="e > 0")
    np.testing.assert_allclose(sample.log_mass_error, 0.1 / np.log(10))


def test_names_go_before_ids_and_ids_tell_namesakes_apart(saved):
    fields = ['ID="Mass" name="logAge"', 'ID="a" name="Mass"', 'ID="b" name="e"', 'ID="c" name="e"']
    path = saved(votable(fields, [(*row, 0.1, 0.2) for row in ROWS]))
    assert assert_right(path, age_error="c").log_age_error[0] == 0.2


@pytest.mark.parametrize("form", ["fits", "ascii.ecsv", "hdf5", "parquet"])
def test_units_in_dex_are_read(tmp_path, form):
    table = QTable({"t": (AGE - 6) * u.dex(u.Myr), "m": np.log10(MASS) * u.dex(u.Msun)})
    options = {"path": "t", "serialize_meta": True} if form == "hdf5" else {}
    table.write(str(tmp_path / "t"), format=form, **options)
    assert_right(tmp_path / "t", "t", "m")


def test_units_stay_with_their_columns_beside_a_stored_mask(tmp_path):
    flag = MaskedColumn(np.arange(6), mask=[True] + [False] * 5)
    table = Table({"flag": flag, "t": 10 ** (AGE - 6) * u.Myr, "m": MASS / 1e3 * u.Unit(1e3 * u.Msun)})
    table.write(tmp_path / "t.fits", serialize_method="data_mask")
    assert_right(tmp_path / "t.fits", "t", "m")


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2(tmp_path, level):
    text = "logAge,Mass\n" + "".join(f"{age},{mass}\n" for age, mass in ROWS)
    (tmp_path / "t").write_bytes(bz2.compress(text.encode(), level))
    assert_right(tmp_path / "t")


@pytest.mark.parametrize("form", ["ecsv", "ipac", "mrt"])
@pytest.mark.parametrize(("word", "missing"), [("null", None), ("NULL", None), ("N/A", None), ("fail", "fail")])
def test_a_word_for_a_missing_value_in_a_typed_column(tmp_path, form, word, missing):
    path = tmp_path / "t"
    Table({"Name": ["NA", *"bcdef"], "logAge": AGE, "Mass": MASS}).write(path, format=f"ascii.{form}")
    path.write_text(path.read_text().replace("14000.0", word.rjust(7)))
    sample = assert_right(path, rows=MASS != 14000, missing=missing)
    assert sample.provenance.dropped == {"mass is blank": 1}
    assert sample.name[0] == "NA"


@pytest.mark.parametrize(
    "reference",
    [
        r"\citet{2099A&A...1A..2Z}",
        r"\citep[e.g.,][]{2099Ap&SS.1..2Z,Smith&Jones}",
        "2099ARA&A..48..431P",
        r"A\&A",
        r"\href{https://example.org/2099A%26A?a=1&b=2}{Zed}",
    ],
)
@pytest.mark.parametrize("wrapped", [True, False])
def test_an_ampersand_in_a_reference_divides_no_cells(saved, reference, wrapped):
    rows = [r"Ref & logAge & Mass \\ \hline", *(rf"{reference} & ${age}$&{mass} \\" for age, mass in ROWS)]
    assert_right(saved(r"\begin{tabular}{lcc}", *rows, r"\end{tabular}") if wrapped else saved(*rows))


@pytest.mark.parametrize(("before", "after"), [("", ""), (r"\startdata", r"\enddata"), ("% 3 columns", r"\\ \hline")])
def test_latex_rows_alone(saved, before, after):
    rows = "\\\\\n".join(rf"NGC {i} & ${age} \pm 0.1$ & {mass} " for i, (age, mass) in enumerate(ROWS))
    sample = assert_right(saved(before, rows, after), 2, 3, age_unit="log_yr", age_error=4)
    assert list(sample.log_age_error) == [0.1] * 6


def test_an_ampersand_does_not_make_latex_of_a_csv(saved):
    assert_right(saved("Ref,logAge,Mass", *(f"Smith & Jones,{age},{mass}" for age, mass in ROWS)))


def test_sextractors_header_gives_names_units_and_vectors(saved):
    path = saved(
        "#   1 NUMBER                 Running object number",
        "#   2 MAG_APER               Fixed aperture magnitude vector       [mag]",
        "#   4 AGE_FROM_THE_BEST_MODEL Age                                  [log(Myr)]",
        "#   5 MASS                   Cluster mass                          [10**3 solMass]",
        "#   6 AGE_ERR                Its error",
        *(f"{i:6} 20.1 20.3 {age - 6:.2f} {mass / 1e3} 0.15" for i, (age, mass) in enumerate(ROWS)),
    )
    assert open_table(path).names[1:3] == ["MAG_APER", "MAG_APER_1"]
    assert assert_right(path, "AGE_FROM_THE_BEST_MODEL", "MASS", age_error=6).log_age_error[0] == 0.15
    assert_right(path, 4, "col5")


def test_a_legend_in_words_names_columns_and_numbered_remarks_do_not(saved):
    data = [f"{age} {mass / 1e3}" for age, mass in ROWS]
    assert_right(saved("# Column 1: log age", "# Column 2: mass in 10^3 Msun", *data), 1, 2)
    assert_right(saved("# 1. Ages are new", "# 2. So are masses", "logAge M/1000", *data), mass=2)
    assert open_table(saved("# 1 see text", "# 2 see note", *(f"{x} 5" for x in data))).names[1] == "col2"


ONE_COLUMN = {
    "plain": ["Mass", "{}"],
    "commented": ["# From my thesis", "# Mass", "{}"],
    "title": ["Clusters", "", "Mass", "{}"],
    "units": ["Mass", "(Msun)", "------", "{}"],
    "trailing delimiter": ["Mass;", "{};"],
    "quoted": ['"Mass"', '"{}"'],
}


@pytest.mark.parametrize("form", ONE_COLUMN)
def test_one_column_keeps_its_header(saved, form):
    *head, row = ONE_COLUMN[form]
    table = open_table(saved(*head, *map(row.format, MASS)))
    assert table.names == ["Mass"]
    np.testing.assert_array_equal(table.numbers("Mass"), MASS)


def test_one_column_with_a_long_name_decimal_commas_and_blanks(saved):
    table = open_table(saved("log age (yr)", "NA", "7,5", "", "8,25", '""'))
    assert table.names == ["log age (yr)"]
    np.testing.assert_array_equal(table.numbers("col1"), [np.nan, 7.5, 8.25])
    assert table.skipped == {"the line is blank": 2}
    assert open_table(saved("7.5", "8.25")).names == ["col1"]
    assert open_table(saved("7,500", "8,300")).names == ["col1", "col2"]


@pytest.mark.parametrize("form", ["index.csv", "t.xlsx", "t.npz", "t.h5"])
def test_one_column_in_other_formats(tmp_path, form):
    path = tmp_path / form
    if form == "index.csv":
        pd.Series(MASS, name="Mass").to_csv(path)
    elif form == "t.xlsx":
        pd.Series(MASS, name="Mass").to_excel(path, index=False)
    elif form == "t.npz":
        np.savez(path, Mass=MASS)
    else:
        with h5py.File(path, "w") as file:
            file["Mass"] = MASS
    np.testing.assert_array_equal(open_table(path).numbers("Mass"), MASS)


@pytest.mark.parametrize(
    ("header", "command"),
    [
        ("logAge", "age-function --age logAge"),
        ("RA,logMass,e_logMass", "mass-function --mass logMass --mass-error e_logMass"),
        ("A_V,logt,M_V,m_F555W,M/L,Mcl", "inspect --age logt --mass Mcl"),
        ("stage,t,age,M,mass_limit,mass_phot", "inspect --age age --mass mass_phot"),
        ("x,y", "inspect --age COLUMN --mass COLUMN"),
    ],
)
def test_the_suggested_command(saved, header, command):
    path = saved(header, *[",".join(["7.5"] * len(header.split(",")))] * 3)
    words = shlex.split(UnnamedColumns(open_table(path), ReadOptions()).command)
    assert words[2] == str(path)
    assert [words[1], *words[3:]] == command.split()


def test_a_bad_word_in_a_typed_column_is_still_refused(tmp_path):
    path = tmp_path / "t.ecsv"
    Table({"logAge": AGE, "Mass": MASS}).write(path)
    path.write_text(path.read_text().replace("14000.0", "heavy"))
    with pytest.raises(InputError, match=r"Mass.*heavy"):
        read_sample(path, age="logAge", mass="Mass")


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 3.2", "<3.2"])
def test_a_bad_first_cell_of_one_column_is_neither_header_nor_comment(saved, cell):
    table = open_table(saved("logM", cell, "3.5", "4.5", "4.1"))
    with pytest.raises(InputError, match="line 2, column 'logM'"):
        table.numbers("logM")


def test_every_missing_value_of_one_column_is_counted(saved):
    table = open_table(saved("logM", "", "inf", "#N/A", "3.5", "4.5", "4.1"))
    np.testing.assert_array_equal(table.numbers("logM"), [np.nan, np.nan, 3.5, 4.5, 4.1])
    assert table.skipped == {"the line is blank": 1}
