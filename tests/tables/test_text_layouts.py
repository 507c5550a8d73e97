"""Text as people type it, and as papers set it."""

import csv
import io

import numpy as np
import pytest

from jaxcamf import InputError, read_sample
from jaxcamf.tables.formats.detect import open_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "table").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "table"

    return save


def masses(path, **options):
    return list((10 ** read_sample(path, mass="Mass", mass_unit="msun", **options).log_mass).round(3))


def tabular(columns, *rows):
    return [rf"\begin{{tabular}}{{{columns}}}", *(row + r" \\" for row in rows), r"\end{tabular}"]


def test_references_do_not_set_the_decimal_mark(saved):
    path = saved("Mass\tRefs", "731.250\t2,4", "118.906\t7", "402.031\t1,9")
    assert masses(path) == [731.25, 118.906, 402.031]
    assert masses(path, name="Refs", where="Refs != '7'") == [731.25, 402.031]
    assert any("'Refs' may have decimal commas" in x for x in read_sample(path, mass="Mass").provenance.warnings)
    assert masses(path, decimal=",") == [731250, 118906, 402031]


def test_a_column_in_use_settles_the_mark_of_another(saved):
    path = saved("logAge;Mass", "7,5;1.250", "8,25;18.906")
    assert masses(path, age="logAge") == [1250, 18906]
    with pytest.raises(InputError, match=r"'1\.250' could have a decimal mark or a thousands mark"):
        masses(path)


def test_each_column_keeps_the_mark_that_it_proves(saved):
    assert masses(saved("Mass\tAV", "310.5\t0,5", "420.5\t1", "530.5\t2,5"), where="AV < 2") == [310.5, 420.5]


@pytest.mark.parametrize("notes", [['"', '"', '"'], ['"', "x", '"'], ['"open', "x", 'shut"'], ['"open', "x", "y"]])
@pytest.mark.parametrize("form", ["{0},{1}", "{1};{0}"])
def test_stray_quotes_swallow_no_row(saved, notes, form):
    rows = [form.format(mass, note) for mass, note in zip(range(200, 700, 100), ["a", *notes, "b"], strict=True)]
    assert masses(saved(form.format("Mass", "Note"), *rows)) == [200, 300, 400, 500, 600]


def test_two_dittos_in_a_row_are_two_cells(saved):
    assert masses(saved("Host,Mass,Ref", "M31,200,a", '",300,"', '",400,"')) == [200, 300, 400]


def test_a_ditto_is_warned_of_and_an_open_quote_at_the_end_refused(saved):
    assert "'Galaxy' holds a lone quotation mark" in open_table(saved("Mass,Galaxy", "200,M31", '300,"')).warnings[0]
    with pytest.raises(InputError, match="never closed"):
        open_table(saved("Mass,Galaxy", '200,"M31"', '300,"M3'))


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_cell_may_hold_a_line_break(saved, place):
    rows = [["Mass", "r"], ["200", "1"], ["300", "2"], ["400", "3"]]
    notes = ["Note", "a", 'two lines,\nthe second with 3" and 2', "b"]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        [*row[:place], note, *row[place:]] for row, note in zip(rows, notes, strict=True)
    )
    assert list(open_table(saved(text.getvalue())).text("Note")) == notes[1:]


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (["No. Mass hi", "1 250.5 300.5 0.9", "2 350.5 400.5 0.8"], "The last column is taken to have none"),
        (["Mass,hi", "1,250.5,300.5", "2,350.5,400.5"], "The first column is taken to have none"),
        (['"id" "Mass"', '"1" 7.5 250.5', '"2" 8.5 350.5'], None),
        (["    id   Mass", "0  7.5  250.5", "1  8.5  350.5"], None),
        (["id     V        Mass", "1   7.5  0.1   250.5", "2   8.5  0.2   350.5"], "'V' run together"),
    ],
)
def test_a_header_that_is_one_name_short(saved, lines, warning):
    table = open_table(saved(*lines))
    assert list(table.numbers("Mass")) == [250.5, 350.5]
    assert warning in table.warnings[0] if warning else not table.warnings


def test_a_name_that_fits_either_of_two_columns_is_refused(saved):
    with pytest.raises(InputError, match="'id' could be either of the first two"):
        open_table(saved("id Mass", "1 250 30", "2 350 40"))


@pytest.mark.parametrize("second", [["Mass,logAge"], ["logAge,Mass", "dex,1e3 Msun"]])
def test_a_second_header_must_agree_with_the_first(saved, second):
    with pytest.raises(InputError, match="a second header has other units, or another order"):
        open_table(saved("logAge,Mass", "dex,Msun", "7.5,300", *second, "8.5,4"))


def test_further_rows_of_names_join_the_first(saved):
    table = open_table(saved("id,Age,Mass,Mass", ",best,best,max", "a,7.5,300,400"))
    assert table.names == ["id", "Age best", "Mass best", "Mass max"]
    assert list(table.numbers("Age")) == [7.5]
    with pytest.raises(InputError, match="seems to hold a scale"):
        read_sample(saved("id,Mass", ",x1000", "a,300", "b,20"), mass="Mass")


@pytest.mark.parametrize("first", ["a,young,heavy", "a,--,--", ",NA,NA", ",<7.0,<100"])
def test_a_first_row_without_numbers_is_still_a_row(saved, first):
    assert len(open_table(saved("id,Age,Mass", first, "b,7.5,300", "c,8.5,400"))) == 3


def test_a_number_sign_in_a_label_opens_no_comment(saved):
    table = open_table(saved("Mass,Name", "200,Knot #3", "300,Knot #B", "400,Knot # seen twice, once"))
    assert list(table.text("Name")) == ["Knot #3", "Knot #B", "Knot"]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("lr@{.}l", ["3&25", "$12$ & $5$", "4&"]),
        ("@{}l*{1}{r@{,}l}@{}", ["3&25", "12&5", r"\multicolumn{2}{c}{4}"]),
        ("|p{2cm}|r@{}l|", ["3&.25", "12&.5", "4&"]),
    ],
)
def test_a_number_set_in_two_columns(saved, columns, cells):
    table = open_table(saved(*tabular(columns, r"id & \multicolumn{2}{c}{M}", *(f"a & {x}" for x in cells))))
    assert table.names == ["id", "M"]
    assert list(table.numbers("M")) == [3.25, 12.5, 4]


@pytest.mark.parametrize(
    ("cell", "numbers"),
    [
        (r"$(2.5\pm0.1)\times10^{3}$", [2500, 100, 100]),
        (r"$\left(2.5^{+0.3}_{-0.1}\right)\,\cdot\,10^3$", [2500, 100, 300]),
        (r"$2.5^{+0.3}_{-0.1}\times10^{3}$", [2500, 100, 300]),
        (r"$2500\pm1.0\times10^{2}$", [2500, 100, 100]),
        (r"2500$^{a,b}$ $\pm$ 100", [2500, 100, 100]),
        (r"$2500\pm100^{\dagger}$", [2500, 100, 100]),
        (r"2500$^{1}$", [2500, np.nan, np.nan]),
        (r"2.5$\times$10\textsuperscript{3}", [2500, np.nan, np.nan]),
        (r"2500\textsuperscript{2}", [2500, np.nan, np.nan]),
        (r"$2.5\times10^3$$^*$", [2500, np.nan, np.nan]),
    ],
)
def test_powers_of_ten_and_footnotes(saved, cell, numbers):
    table = open_table(saved(*tabular("lr", "id & M", rf"a$^b$ & {cell}", r"b & $70\pm5$")))
    np.testing.assert_array_equal([table.numbers(name)[0] for name in ("M", "e_M", "E_M")], numbers)
    assert list(table.text("id")) == ["a", "b"]


@pytest.mark.parametrize("cell", [r"$10^{4}$", r"$2.5\pm0.1\times10^{3}$"])
def test_a_power_that_could_be_read_two_ways_is_refused(saved, cell):
    with pytest.raises(InputError, match="line 4, column 'M'"):
        open_table(saved(*tabular("lr", "id & M", "a & 70", f"b & {cell}"))).numbers("M")


def test_a_cell_that_spans_rows_of_latex(saved):
    rows = [r"\multirow{2}{*}{Host} & Mass", "& (Msun)", r"\multirow{2}{*}{M31} & 200", "& 300", "M33 & 400"]
    table = open_table(saved(*tabular("lr", *rows)))
    assert (list(table.text("Host")), table.units) == (["M31", "M31", "M33"], ["", "(Msun)"])


def random_cells(rng):
    count = rng.integers(3, 30)
    space = rng.choice(["", " "])
    columns = {
        "logAge": [f"{x:.2f}" for x in rng.uniform(6.6, 9.9, count)],
        "Mass": [f"{x:.{rng.integers(4)}f}" for x in 10 ** rng.uniform(2, 5, count)],
        "Refs": list(rng.choice(["1,3", "2", "4,5"], count)),
        "Host": list(rng.choice(["M31", "M33"], count)),
    }
    order = map(str, rng.permutation(list(columns)))
    return {"Name": [f"B{space}{i}" for i in range(count)]} | {name: columns[name] for name in order}


def quoted(mark, delimiter):
    return lambda cells: delimiter.join(mark + x + mark if delimiter in x or not x else x for x in cells)


LAYOUTS = {
    "comma": (quoted('"', ","), None),
    "semicolon": (";".join, None),
    "tab": ("\t".join, None),
    "double quotes": (quoted('"', " "), None),
    "single quotes": (quoted("'", " "), None),
    "aligned": (lambda cells: "".join(cell.ljust(12) for cell in cells), None),
    "boxed": (lambda cells: f"| {' | '.join(cells)} |", "+" + "------+" * 5),
    "drawn": (lambda cells: f"│ {' │ '.join(cells)} │", "├" + "──────┼" * 4 + "──────┤"),
    "latex": (lambda cells: " & ".join(cells) + r" \\", r"\hline"),
}


def written(columns, layout, rng):
    """With some of: a title, more rows of names, units, a repeated header, and a comment after a row."""
    line, rule = LAYOUTS[layout]
    titled, subtitled, with_units, repeated, remarked = (rng.random(5) < 0.4).tolist()
    header = [line(list(columns))]
    if subtitled:
        header.append(line(["best" if name in ("logAge", "Mass") else "" for name in columns]))
    if with_units:
        header.append(line([{"logAge": "[yr]", "Mass": "Msun"}.get(name, "") for name in columns]))
    rows = [line(row) for row in zip(*columns.values(), strict=True)]
    if remarked and rule is None and layout != "aligned":
        rows[rng.integers(len(rows))] += " # check this"
    if rule:
        header = [rule, *header, rule]
        rows.append(rule)
    if repeated:
        rows[2:2] = header
    return ["# My clusters"] * (titled and layout != "latex") + header + rows


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_table_in_many_layouts(saved, layout):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        columns = random_cells(rng)
        table = open_table(saved(*written(columns, layout, rng)))
        table.use_as_numbers(["logAge", "Mass"])
        assert {name: list(table.text(name)) for name in columns} == columns, seed
        assert list(table.numbers("Mass")) == list(map(float, columns["Mass"])), seed
        assert not table.skipped, seed
