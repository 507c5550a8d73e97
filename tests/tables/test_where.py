"""A condition picks the same rows, whatever the table was saved as."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import MaskedColumn, Table

from jaxcamf import InputError, read_sample, write_sample
from jaxcamf.tables.formats.detect import open_table
from jaxcamf.tables.where import check_texts, select_rows

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
FIRST_ID = 5_853_498_713_190_525_696


def random_columns(rng, count=24):
    def with_gaps(values):
        return MaskedColumn(values, mask=np.arange(count) % 7 == rng.integers(7))

    return Table(
        {
            "id": with_gaps(FIRST_ID + rng.permutation(count)),
            "logM": rng.uniform(3, 5, count).round(1).astype("float32"),
            "good": rng.permutation(count) % 2 == 0,
            "kind": with_gaps(rng.permutation(count) % 3 + 1.0),
            "host": with_gaps(np.array(["M31", "M33"])[rng.permutation(count) % 2]),
        }
    )


def data_frame(table):
    # Some versions of astropy convert masked integers by way of floats.
    return table.to_pandas().assign(id=pd.array(table["id"].tolist(), dtype="Int64"))


def respelt(true, false):
    def save(table, path):
        frame = data_frame(table)
        frame.assign(good=np.where(frame["good"], true, false)).to_csv(path, index=False, na_rep="NaN")

    return save


def xlsx(table, path):
    # A spreadsheet holds so long a number only as text.
    with path.open("wb") as file:
        data_frame(table).astype({"id": "string", "logM": float}).round(1).to_excel(file, index=False)


SAVERS = {
    "csv": lambda table, path: table.write(path, format="ascii.csv"),
    "T and F": respelt("T", "F"),
    "TRUE and FALSE": respelt("TRUE", "FALSE"),
    "1 and 0": respelt(1, 0),
    "ecsv": lambda table, path: table.write(path, format="ascii.ecsv"),
    "fits": lambda table, path: table.write(path, format="fits"),
    "votable": lambda table, path: table.write(path, format="votable"),
    "hdf5": lambda table, path: table.write(str(path), format="hdf5", path="t", serialize_meta=True),
    "parquet": lambda table, path: data_frame(table).to_parquet(path),
    "xlsx": xlsx,
}
IN_MEMORY = {
    "Table": lambda table: table,
    "DataFrame": data_frame,
    "lists": lambda table: {name: table[name].tolist() for name in table.colnames} | {"logM": table["logM"]},
}


def expected_rows(table):
    ids = table["id"].filled(0)
    one = int(ids.max())
    good = np.asarray(table["good"])
    kind = table["kind"].filled(np.nan)
    host = table["host"].filled("")
    return {
        f"id == {one}": ids == one,
        f"id == '{one}'": ids == one,
        f"id != {one}": (ids != one) & (ids > 0),
        f"id > {FIRST_ID + 9}": ids > FIRST_ID + 9,
        f"id in ({FIRST_ID + 1}, {FIRST_ID + 2})": np.isin(ids, [FIRST_ID + 1, FIRST_ID + 2]),
        **dict.fromkeys(["good == True", "good == true", "good == 1", "good != 'False'", "good == 'T'"], good),
        **dict.fromkeys(["good == False", "good == 0", "good == 'false'", "good == '0'"], ~good),
        **dict.fromkeys(["kind == 2", "kind == '2'", "kind == '2.0'"], kind == 2),
        "kind != 2": (kind == 1) | (kind == 3),
        "kind == ''": np.isnan(kind),
        "host != 'M31'": host != "M31",
        "host != ''": host != "",
        "logM <= 4.1": table["logM"] < 4.15,
    }


@pytest.mark.parametrize("form", [*SAVERS, *IN_MEMORY])
@pytest.mark.parametrize("seed", range(3))
def test_a_condition_means_the_same_in_every_format(tmp_path, form, seed):
    columns = random_columns(np.random.default_rng(seed))
    if form in SAVERS:
        SAVERS[form](columns, tmp_path / "t")
    table = open_table(tmp_path / "t" if form in SAVERS else IN_MEMORY[form](columns))
    for condition, rows in expected_rows(columns).items():
        assert not check_texts(table, condition)
        assert list(select_rows(table, condition)) == list(rows), condition
    with pytest.raises(InputError, match="no row has"):
        check_texts(table, f"id != '{FIRST_ID - 1}'")


def test_long_integers_stay_apart_as_names_and_groups():
    table = {"id": FIRST_ID + np.arange(4), "g": FIRST_ID + np.arange(4) % 2, "logM": [3.1, 3.6, 4.2, 4.9]}
    groups = read_sample(table, mass="logM", name="id", by="g")
    assert list(groups[str(FIRST_ID + 1)].name) == [str(FIRST_ID + 1), str(FIRST_ID + 3)]


@pytest.mark.parametrize("where", ["host != 'm33'", "host in ('M31', 'm33')", "logM > 3 or not 'm33' == host"])
def test_text_that_no_row_holds_is_refused_with_those_that_are_there(where):
    with pytest.raises(InputError, match="no row has 'm33' in column 'host', which holds 'M31', 'M33'"):
        read_sample({"logM": [3.5, 4.5], "host": ["M31", "M33"]}, mass="logM", where=where)


@pytest.mark.parametrize("other", ["m31", "M31.", "M\u00a031"])
def test_another_spelling_in_the_column_is_warned_of(other):
    table = {"logM": [3.5, 4.5, 5.5], "host": ["M31", other, "M33"]}
    warnings = read_sample(table, mass="logM", where="host == 'M31'").provenance.warnings
    assert any(f"also holds {other!r}" in warning for warning in warnings)
    assert not check_texts(open_table(table), f"host in ('M31', {other!r})")


def test_among_many_values_the_nearest_are_shown():
    table = open_table({"name": [f"Cluster {i}" for i in range(500)] + ["Hodge 301"]})
    with pytest.raises(InputError, match=r"holds 'Hodge 301', .* and 489 others"):
        check_texts(table, "name != 'Hodge301'")


def test_text_is_matched_as_written_where_it_can_be():
    table = open_table({"field": ["1.1", "1.10", "007"], "code": ["T", "Y", "t"]})
    assert list(select_rows(table, "field == '1.10'")) == [False, True, False]
    assert list(select_rows(table, "code == 'T'")) == [True, False, False]


def test_text_need_not_occur_in_every_group(tmp_path):
    table = pd.DataFrame({"name": [*"abcdef"], "g": [*"xxxyyy"], "logAge": [7.1, 8.2, 8.9] * 2})
    table["logM"] = [3.1, 3.9, 4.4, 3.3, 3.7, 4.8]
    write_sample(read_sample(table, age="logAge", mass="logM", by="g"), tmp_path / "t.csv")
    assert [len(group) for group in read_sample(tmp_path / "t.csv", where="name != 'b'").values()] == [2, 3]


@pytest.mark.parametrize(
    ("where", "passing"),
    [
        ("s < 1.5", [1]),
        ("not abs(s) < 1.5", [2]),
        ("s != '1'", [2]),
        ("s == -99", [0]),
        ("s == ''", [0, 3]),
        ("good != 'False'", [0]),
        ("not good == 'True'", [1]),
        ("good != False", [0]),
        ("mark != 'y'", [1, 2, 3]),
        ("host != 'M31'", [1, 2, 3]),
    ],
)
def test_which_rows_pass_without_a_value(tmp_path, where, passing):
    (tmp_path / "t").write_text("n,s,good,mark,host\n0,-99,True,y,M31\n1,1,False,,M33\n2,2,,,\n3,,,,\n")
    assert list(np.flatnonzero(select_rows(open_table(tmp_path / "t"), where))) == passing


@pytest.mark.parametrize("text", ["none", "NA"])
def test_a_word_for_nothing_does_not_stand_for_blanks(text):
    with pytest.raises(InputError, match=f"no row has '{text}'.*For a blank cell, write ''"):
        check_texts(open_table({"host": ["M31", "M33", ""]}), f"host != '{text}'")
    assert list(select_rows(open_table({"host": ["M31", text, ""]}), f"host != '{text}'")) == [True, False, True]


def test_the_cut_that_leaves_out_limits_keeps_blank_flags():
    table = {"logM": [3.1, 3.6, 4.2], "logM_uplim": ["True", "False", ""]}
    warning = next(x for x in read_sample(table, mass="logM").provenance.questions if "flagged as limits" in x)
    assert list(read_sample(table, mass="logM", where=warning.split('"')[1]).log_mass) == [3.6, 4.2]
