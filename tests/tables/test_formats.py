"""One table, saved in every supported way, must give one sample."""

import gzip
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from jaxcamf import Completeness, InputError, read_sample
from jaxcamf.tables import table as raw
from jaxcamf.tables.formats import detect

OPTIONS = {
    "age": "logAge",
    "mass": "Mass",
    "age_error": "e_logAge",
    "mass_error": "e_Mass",
    "completeness": Completeness(1),
}


def frame(seed=0, count=40):
    rng = np.random.default_rng(seed)
    mass = (10 ** rng.uniform(2, 5, count)).round(1)
    table = pd.DataFrame(
        {
            "Name": [f"Sérsic_{i}" for i in range(count)],
            "logAge": rng.uniform(6.6, 9.8, count).round(2),
            "e_logAge": rng.uniform(0, 0.4, count).round(2),
            "Mass": mass,
            "e_Mass": (mass * rng.uniform(0.05, 0.3, count)).round(1),
        }
    )
    table.loc[[3, 5], "Mass"] = -99.0, np.nan
    return table


def astropy_table(table):
    converted = Table.from_pandas(table.assign(Name=table["Name"].str.replace("é", "e")))
    converted["Mass"].unit = converted["e_Mass"].unit = "solMass"
    return converted


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def vizier(table):
    head, *rows = text(table, sep="\t").splitlines()
    padded = ["\t".join(cell.rjust(12) for cell in row.split("\t")) for row in rows]
    return "\n".join(
        [
            "",
            "#RESOURCE=x",
            "#Name: J/x",
            "",
            head,
            " \t[yr]\t[yr]\tMsun\tMsun",
            "\t".join(["----"] * 5),
            *padded,
            "",
            "",
        ]
    )


def cds(table, path):
    fields = [
        "1- 10 A10  ---     Name",
        "12- 16 F5.2 [yr]    logAge",
        "18- 22 F5.2 [yr]    e_logAge",
        "24- 31 F8.1 solMass Mass",
        "33- 40 F8.1 solMass e_Mass",
    ]
    rule = "-" * 80
    readme = [
        "File Summary:",
        rule,
        f"{path.name}  40  {len(table)}  Clusters",
        rule,
        "",
        f"Byte-by-byte Description of file: {path.name}",
        rule,
        "   Bytes Format Units   Label     Explanations",
        rule,
        *(f"  {field}   ? A value" for field in fields),
        rule,
        "",
    ]
    path.with_name("ReadMe").write_text("\n".join(readme))
    rows = (f"{n.replace('é', 'e'):10} {a:5.2f} {da:5.2f} {m:8.1f} {dm:8.1f}\n" for n, a, da, m, dm in table.to_numpy())
    path.write_text("".join(rows).replace("nan", "   "))


def with_units_row(table):
    head, rest = text(table).split("\n", 1)
    return f"{head}\n,dex,dex,Msun,Msun\n{rest}"


def aligned(table):
    """Some names hold a space, and a missing value is a gap."""
    cells = table.astype(str).replace("nan", "").fillna("")
    cells.loc[1::3, "Name"] = cells["Name"].str.replace("_", " ")
    return "".join("".join(cell.ljust(14) for cell in row) + "\n" for row in [table.columns, *cells.to_numpy()])


def hdf5_columns(table, path):
    with h5py.File(path, "w") as file:
        for name, column in astropy_table(table).filled(np.nan).columns.items():
            file[f"clusters/{name}"] = np.array(column, "S" if name == "Name" else float)


def zipped_csv(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("clusters.csv", text(table))


def npz(table, path):
    with path.open("wb") as file:
        np.savez(file, **{name: table[name].to_numpy(str if name == "Name" else float) for name in table})


TEXTS = {
    "aligned": aligned,
    "row names": lambda t: t.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "csv": text,
    "tsv": lambda t: text(t, sep="\t"),
    "whitespace": lambda t: t.to_string(index=False) + "\n",
    "commented header": lambda t: "# " + text(t, sep=" ", na_rep="--"),
    "vizier": vizier,
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "title": lambda t: "Clusters of my thesis\n\n" + text(t),
    "units row": with_units_row,
    "upper case": lambda t: text(t.rename(columns=str.upper), na_rep="NaN"),
    "padding and empty rows": lambda t: text(t).replace(",", " , ").replace("\n", " \n\n"),
    "unicode minus": lambda t: text(t).replace("-99", "−99"),
    "windows lines": lambda t: text(t).replace("\n", "\r\n"),
}
BINARY = {
    "ecsv": lambda t, path: astropy_table(t).write(path, format="ascii.ecsv"),
    "fits": lambda t, path: astropy_table(t).write(path, format="fits"),
    "votable": lambda t, path: astropy_table(t).write(path, format="votable"),
    "mrt": lambda t, path: astropy_table(t).write(path, format="ascii.mrt"),
    "astropy parquet": lambda t, path: astropy_table(t).write(str(path), format="parquet"),
    "pandas parquet": lambda t, path: t.to_parquet(path),
    "xlsx": lambda t, path: (
        t.to_excel(path.with_suffix(".xlsx"), index=False) or path.with_suffix(".xlsx").rename(path)
    ),
    "cds": cds,
    "ipac": lambda t, path: astropy_table(t).write(path, format="ascii.ipac"),
    "latex": lambda t, path: astropy_table(t).write(path, format="ascii.latex"),
    "aastex": lambda t, path: astropy_table(t).write(path, format="ascii.aastex"),
    "hdf5": lambda t, path: astropy_table(t).write(str(path), format="hdf5", path="clusters", serialize_meta=True),
    "hdf5 columns": hdf5_columns,
    "zip": zipped_csv,
    "npz": npz,
}
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1")


def save(table, path, form, encoding="utf-8", zipped=False):
    if form in TEXTS:
        path.write_bytes(TEXTS[form](table).encode("utf-8" if form == "unicode minus" else encoding))
    else:
        BINARY[form](table, path)
    if zipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    return path


def assert_read_as(source, table):
    sample, good = read_sample(source, **OPTIONS), table[table["Mass"] > 0]
    assert sample.provenance.n_read == len(table)
    assert sample.provenance.dropped == {"mass is blank": 1, "mass is a marker such as 0 or -99": 1}
    np.testing.assert_allclose(sample.log_age, good["logAge"])
    np.testing.assert_allclose(sample.log_age_error, good["e_logAge"])
    np.testing.assert_allclose(sample.log_mass, np.log10(good["Mass"]))
    np.testing.assert_allclose(sample.log_mass_error, good["e_Mass"] / good["Mass"] / np.log(10))
    assert sample.name[0] in ("Sérsic_0", "Sersic_0")


@pytest.mark.parametrize("form", [*TEXTS, *BINARY])
def test_every_form_gives_the_same_sample(form, tmp_path):
    assert_read_as(save(frame(), tmp_path / "table.dat", form), frame())


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_survive_random_forms(seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = frame(seed, rng.integers(8, 49))
    form, encoding = str(rng.choice([*TEXTS, *BINARY])), str(rng.choice(ENCODINGS))
    assert_read_as(save(table, tmp_path / "table.dat", form, encoding, zipped=rng.random() < 0.3), table)


def test_tables_in_memory():
    table = frame()
    masked = astropy_table(table)
    masked["Mass"] = MaskedColumn(table["Mass"].fillna(500.0).to_numpy(), mask=table["Mass"].isna().to_numpy())
    for source in (table, masked, {name: table[name].to_numpy() for name in table}):
        assert_read_as(source, table)


@pytest.mark.parametrize(
    "form", ["csv", "fits", "votable", "pandas parquet", "xlsx", "cds", "ecsv", "mrt", "aastex", "hdf5", "aligned"]
)
@pytest.mark.parametrize("zipped", [False, True])
def test_a_truncated_file_is_refused(form, zipped, tmp_path):
    path = save(frame(count=200), tmp_path / "table.dat", form, zipped=zipped)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"rsic_150") + 11 if b"rsic_150" in content else len(content) // 2])
    with pytest.raises(InputError, match=r"table\.dat.*truncated"):
        read_sample(path, **OPTIONS)


def test_a_bad_cell_is_named_by_line_and_column(tmp_path):
    table = frame().astype(str)
    table.loc[9, "logAge"] = "young"
    with pytest.raises(InputError, match="line 11, column 'logAge': 'young' is not a number"):
        read_sample(save(table, tmp_path / "t.csv", "csv"), **OPTIONS)


def test_columns_go_by_number_without_a_header(tmp_path):
    (tmp_path / "t").write_text("# My clusters\n" + text(frame(), sep=" ", header=False, na_rep="nan"))
    columns = {"name": 1, "age": 2, "age_error": "3", "mass": "4", "mass_error": "col5"}
    sample = read_sample(tmp_path / "t", **columns, age_unit="log_yr", where="col3 < 9")
    assert sample.digest == read_sample(frame(), **OPTIONS).digest


@pytest.mark.parametrize("form", ["fits", "hdf5", "xlsx"])
def test_one_of_several_tables_is_chosen(form, tmp_path):
    path, tables = tmp_path / f"t.{form}", {"refs": frame(1), "clusters": frame()}
    if form == "fits":
        hdus = [fits.BinTableHDU(astropy_table(x), name=name) for name, x in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
        assert_read_as(hdus[1], frame())
    elif form == "hdf5":
        for name, table in tables.items():
            astropy_table(table).filled(np.nan).write(path, path=name, append=True)
    else:
        with pd.ExcelWriter(path) as sheets:
            for name, table in tables.items():
                table.to_excel(sheets, sheet_name=name, index=False)
    with pytest.raises(InputError, match=r"(?i)2 tables.*`table`.*refs"):
        read_sample(path, **OPTIONS)
    assert read_sample(path, table="clusters", **OPTIONS).digest == read_sample(frame(), **OPTIONS).digest


def test_a_papers_latex_keeps_its_units_and_errors(tmp_path):
    (tmp_path / "t.tex").write_text(
        r"""\begin{deluxetable*}{lcc} % a remark
        \tablecaption{Clusters \label{tab:1}}
        \tablehead{
        \colhead{Name} & \colhead{Age} & \colhead{Mass\tablenotemark{a}} \\
        \colhead{} & \colhead{(Myr)} & \colhead{($10^{3}\,M_{\odot}$)} \\ \colhead{(1)} & \colhead{(2)} & \colhead{(3)}}
        \startdata
        NGC~1 & $100\pm10$ & $10^{+3}_{-1}$ \\
        NGC~2 & $1.0\times10^{3}$ & 100 \\
        NGC~3 & 10 & \nodata
        \enddata
        \end{deluxetable*}"""
    )
    sample = read_sample(tmp_path / "t.tex", age="Age", mass="Mass", age_error="e_Age", mass_error="e_Mass,E_Mass")
    assert list(sample.name) == ["NGC 1", "NGC 2"] and sample.provenance.dropped == {"mass is blank": 1}
    np.testing.assert_allclose([sample.log_age, sample.log_mass], [[8, 9], [4, 5]])
    np.testing.assert_allclose([sample.log_age_error[0], sample.log_mass_error[0]], np.array([0.1, 0.2]) / np.log(10))


def test_blanks_in_an_ascii_fits_table_are_missing(tmp_path):
    columns = [
        fits.Column("logAge", "F5.2", array=[7, 8, 9.5], null="NaN", ascii=True),
        fits.Column("Mass", "I6", array=[1000, 7777, 3000], ascii=True),
    ]
    fits.TableHDU.from_columns(columns).writeto(path := tmp_path / "t.fits")
    path.write_bytes(path.read_bytes().replace(b"7777", b"    ").replace(b"9.50", b" NaN"))
    assert read_sample(path, age="logAge", mass="Mass").provenance.dropped == {"age is blank": 1, "mass is blank": 1}


def test_an_encoding_is_given_or_its_guess_reported(tmp_path):
    (tmp_path / "t.csv").write_bytes(text(frame()).replace("Sérsic", "Плеяды").encode("cp1251"))
    assert any("guessed" in note for note in read_sample(tmp_path / "t.csv", **OPTIONS).provenance.notes)
    assert read_sample(tmp_path / "t.csv", encoding="cp1251", **OPTIONS).name[0] == "Плеяды_0"
    with pytest.raises(InputError, match="`encoding`"):
        read_sample(tmp_path / "t.csv", encoding="utf-8", **OPTIONS)


def test_a_format_that_is_not_read_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(InputError, match="OpenDocument"):
        read_sample(tmp_path / "t.ods", **OPTIONS)


def test_rows_are_counted_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(detect, "decode", None)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * 2 * raw.MOST_ROWS, 1))
    with pytest.raises(InputError, match=r"limit of .* rows"):
        read_sample(tmp_path / "t.gz", age="a", mass="b")
