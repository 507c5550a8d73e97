"""What a format says of its own cells is honoured."""

import io
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from jaxcamf import InputError, read_sample
from jaxcamf.tables.formats import detect
from jaxcamf.tables.formats.detect import open_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
NAN = np.nan


def fits_file(path, column, **cards):
    hdu = (fits.TableHDU if column.ascii else fits.BinTableHDU).from_columns([column])
    hdu.writeto(path)
    for key, value in cards.items():
        fits.setval(path, key, value=value, ext=1)
    return path


@pytest.mark.parametrize("way", ["file", "hdu", "data"])
def test_a_null_of_fits_is_a_stored_value(tmp_path, way):
    column = fits.Column("m", "I", array=[171, 5, 400, 35])
    path = fits_file(tmp_path / "t", column, TSCAL1=0.01, TZERO1=1.0, TNULL1=5)
    with fits.open(path) as hdus:
        table = open_table({"file": path, "hdu": hdus[1], "data": hdus[1].data}[way])
    np.testing.assert_array_equal(table.numbers("m"), [2.71, NAN, 5, 1.35])


def test_nulls_among_unsigned_integers(tmp_path):
    column = fits.Column("m", "I", array=[-32768, -32000, 100])
    path = fits_file(tmp_path / "t", column, TZERO1=32768, TNULL1=-32768)
    np.testing.assert_array_equal(open_table(path).numbers("m"), [NAN, 768, 32868])
    Table({"m": MaskedColumn([3, 4], mask=[True, False], dtype="uint16")}).write(tmp_path / "t.fits")
    np.testing.assert_array_equal(open_table(tmp_path / "t.fits").numbers("m"), [NAN, 4])


def test_a_logical_null_of_fits_is_not_false(tmp_path):
    column = fits.Column("ok", "L", array=[True, False, False, True])
    path = fits_file(tmp_path / "t", column)
    path.write_bytes(path.read_bytes().replace(b"TFFT", b"T\0FT"))
    np.testing.assert_array_equal(open_table(path).numbers("ok"), [1, NAN, 0, 1])
    np.testing.assert_array_equal(open_table(fits.BinTableHDU.from_columns([column])).numbers("ok"), [1, 0, 0, 1])


def test_the_implied_decimal_point_of_an_ascii_fits_table(tmp_path):
    path = fits_file(tmp_path / "t", fits.Column("m", "F5.2", array=[7.25, 8.5], ascii=True))
    path.write_bytes(path.read_bytes().replace(b" 7.25", b"  725"))
    assert list(open_table(path).numbers("m")) == [7.25, 8.5]


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
@pytest.mark.parametrize("form", ["memory", "fits", "hdf5"])
def test_columns_that_are_stored_as_arrays(tmp_path, shape, form):
    source = Table({"id": np.reshape(["a", "b", "c"], shape), "m": np.reshape([3.1, NAN, 4.5], shape)})
    if form != "memory":
        source.write(source := str(tmp_path / "t"), format=form)
    table = open_table(source)
    assert list(table.text("id")) == ["a", "b", "c"]
    np.testing.assert_array_equal(table.numbers("m"), [3.1, NAN, 4.5])


def test_a_column_of_true_arrays_is_named():
    with pytest.raises(InputError, match="'v' holds arrays"):
        read_sample({"logM": [3.5, 4.5], "v": np.ones((2, 3))}, mass="logM", name="v")


def test_a_named_index_is_a_column(tmp_path):
    frame = pd.DataFrame({"logM": [3.5, 4.5]}, index=pd.Index(["a", "b"], name="label"))
    frame.to_parquet(tmp_path / "t")
    for source in (frame, tmp_path / "t"):
        assert list(read_sample(source, mass=1, name="label").name) == ["a", "b"]


def test_packed_netcdf(tmp_path):
    data = xarray.Dataset({"m": ("cluster", [1001.71, NAN, 1200.0, 900.0], {"valid_min": 0})})
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 1000.0, "_FillValue": 32767}
    data.to_netcdf(tmp_path / "t", engine="h5netcdf", encoding={"m": packing})
    table = open_table(tmp_path / "t")
    assert table.names == ["m"]
    np.testing.assert_array_equal(table.numbers("m"), [1001.71, NAN, 1200, NAN])


def test_long_integers_with_a_fill_value(tmp_path):
    with h5py.File(tmp_path / "t", "w") as file:
        file["id"] = [2**62 + 1, -1]
        file["id"].attrs["_FillValue"] = -1
    assert list(open_table(tmp_path / "t").text("id")) == [str(2**62 + 1), ""]


@pytest.fixture
def sheet():
    return openpyxl.Workbook().active


def workbook(sheet, path, *rows):
    for row in rows:
        sheet.append(row)
    sheet.parent.save(path / "t.xlsx")
    return path / "t.xlsx"


@pytest.mark.parametrize("unit", [None, "percent", "fraction"])
def test_percentages_are_fractions_of_the_value(sheet, tmp_path, unit):
    workbook(sheet, tmp_path, ["logM", "err", "label"], [3.5, 0.07, 7], [4.5, 0.255, 8])
    sheet["B2"].number_format = sheet["B3"].number_format = "0.0%"
    sheet["C2"].number_format = '0"%"'
    (tmp_path / "t.csv").write_text("logM;err;label\n3,5;7%;7\n4,5;25,5 %;8\n")
    for path in (workbook(sheet, tmp_path), tmp_path / "t.csv"):
        sample = read_sample(path, mass="logM", mass_error="err", mass_error_unit=unit, name="label")
        np.testing.assert_allclose(sample.log_mass_error, np.array([0.07, 0.255]) / np.log(10))
        assert list(sample.name) == ["7", "8"]
        assert len(read_sample(path, mass="logM", where="err <= 0.07")) == 1


def test_percentages_among_plain_numbers_are_refused():
    with pytest.raises(InputError, match="'7%' is a percentage, but other cells"):
        read_sample({"logM": [3.5, 4.5], "err": ["7%", "12"]}, mass="logM", where="err < 20")


def test_merged_cells_fill_their_rows_but_not_the_header(sheet, tmp_path):
    rows = [["Survey"], ["Host", "logAge", "Mass"], [None, None, "Msun"], ["M31", 7.5, 300], [None, 8.5, 400]]
    workbook(sheet, tmp_path, *rows, ["M33", 9.5, 500])
    for span in ("A1:C1", "A2:A3", "B2:B3", "A4:A5"):
        sheet.merge_cells(span)
    table = open_table(workbook(sheet, tmp_path))
    assert (table.names, table.units) == (rows[1], ["", "", "Msun"])
    assert list(table.text("Host")) == ["M31", "M31", "M33"]


def test_hidden_rows_are_read_and_counted(sheet, tmp_path):
    for number in (2, 4, 9):
        sheet.row_dimensions[number].hidden = True
    sheet["A1"], sheet["A2"], sheet["A3"], sheet["A4"] = "logM", 3.5, 4.5, 5.5
    table = open_table(workbook(sheet, tmp_path))
    assert len(table) == 3
    assert table.warnings[0].startswith("2 rows are hidden")


def with_stored_value(path, value):
    worked = path.with_name("worked.xlsx")
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(worked, "w") as after:
        for name in before.namelist():
            after.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, before.read(name)))
    return worked


def test_a_formula_gives_its_stored_value_or_is_named(sheet, tmp_path):
    path = workbook(sheet, tmp_path, ["Mass", "logM"], [1000, 3], [10000, "=LOG10(A3)"])
    for options in ({"mass": "logM"}, {"mass": "Mass", "where": "logM > 2"}):
        with pytest.raises(InputError, match=r"line 3.*LOG10.*formula with no stored value"):
            read_sample(path, **options)
    table = open_table(with_stored_value(path, 4))
    assert (list(table.numbers("logM")), table.warnings) == ([3, 4], [])
    assert "Every formula has the stored value 0" in open_table(with_stored_value(path, 0)).warnings[0]


def test_a_stored_number_has_no_thousands_mark(sheet, tmp_path):
    table = open_table(workbook(sheet, tmp_path, ["logAge", "logM"], ["7,5", 3.125], ["8,5", 4.375]))
    assert [list(table.numbers(name)) for name in table.names] == [[7.5, 8.5], [3.125, 4.375]]


@pytest.mark.parametrize(
    ("form", "end", "remark"),
    [
        ("ascii.tab", None, "#INFO\tWarning=truncated result (maxtup=2)"),
        ("ascii.csv", None, "#++++ Truncated result (maxtup=2)"),
        ("votable", "</RESOURCE>", '<INFO name="Warning" value="truncated result (maxtup=2)"/>'),
        ("votable", "</RESOURCE>", "<!-- truncated result (maxtup=2) -->"),
        ("votable", "</RESOURCE>", '<INFO name="QUERY_STATUS" value="OVERFLOW"/>'),
    ],
)
def test_an_export_that_was_cut_short_is_refused(tmp_path, form, end, remark):
    path = tmp_path / "t"
    Table({"logM": [3.5, 4.5], "note": ["a truncated result", "b"]}).write(path, format=form)
    assert len(open_table(path)) == 2
    text = path.read_text()
    path.write_text(text.replace(end, remark + end) if end else text + remark)
    with pytest.raises(InputError, match=r"only part of a table.*(maxtup=2|OVERFLOW)"):
        open_table(path)


def test_that_remark_is_seen_in_memory_and_in_fits():
    table = Table({"logM": [3.5, 4.5]}, meta={"comments": ["truncated result (maxtup=2)"]})
    table.write(content := io.BytesIO(), format="fits")
    for source in (table, fits.HDUList.fromstring(content.getvalue())):
        with pytest.raises(InputError, match="only part of a table"):
            open_table(source)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_table_that_does_not_fit_in_memory(tmp_path, monkeypatch, wrapped):
    def exhausted(*_):
        if wrapped:
            error = ValueError("a column failed to convert")
            error.__context__ = MemoryError()
            raise error
        raise MemoryError

    monkeypatch.setattr(detect, "read_delimited", exhausted)
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"t\.csv does not fit in memory"):
        open_table(tmp_path / "t.csv")


def test_memory_may_also_run_out_after_the_file_is_parsed(monkeypatch):
    monkeypatch.setattr("jaxcamf.tables.table.RawTable.numbers", lambda *_: np.empty(2**58))
    with pytest.raises(InputError, match="does not fit in memory"):
        read_sample({"logM": [3.5, 4.5]}, mass="logM")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_unit_in_unicode_keeps_its_scale(tmp_path, encoding):
    (tmp_path / "t").write_bytes("id,Mass (10³ M☉)\na,10\nb,100\n".encode(encoding))
    np.testing.assert_allclose(read_sample(tmp_path / "t", mass=2).log_mass, [4, 5])
