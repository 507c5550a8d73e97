"""Text as people type it, and as papers set it."""

import csv
import io

import numpy as np
import openpyxl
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


SPLIT_ROWS = [r"id & \multicolumn{2}{c}{Mass}", "a & 403&25", "b & 323&05"]


@pytest.mark.parametrize(
    "between", ["!{.}", " @ {.} ", r"@{\,.\,}", r"@{$\cdot$}", r"@{\extracolsep{0pt}.}", r"@{.\hspace{0pt}}"]
)
def test_a_decimal_point_between_columns_however_it_is_spelt(saved, between):
    assert masses(saved(*tabular(f"lr{between}l", *SPLIT_ROWS))) == [403.25, 323.05]


@pytest.mark.parametrize(("between", "cell"), [("", "403.&25"), (r"$\times10$", "4.0325&$^2$")])
def test_a_point_or_a_power_at_the_edge_of_a_column(saved, between, cell):
    assert masses(saved(*tabular(f"lr@{{{between}}}l", SPLIT_ROWS[0], f"a & {cell}"))) == [403.25]


@pytest.mark.parametrize("lines", [[row + r" \\" for row in SPLIT_ROWS], tabular("ld", *SPLIT_ROWS)])
def test_two_columns_of_digits_under_one_name_are_refused(saved, lines):
    with pytest.raises(InputError, match="'403&25' stands in two columns under one name"):
        masses(saved(*lines))


def test_digits_that_are_no_split_decimals_are_read(saved):
    assert masses(saved(*tabular(r"lr@{$\pm$}l", *SPLIT_ROWS))) == [403, 323]
    rows = [r"\multicolumn{3}{c}{RA} & Mass & N", "05 & 12 & 33 & 403 & 25", "05 & 13 & 01 & 323 & 5"]
    assert masses(saved(*tabular("rrrrr", *rows))) == [403, 323]


def test_a_superscript_on_most_cells_is_no_footnote(saved):
    with pytest.raises(InputError, match="may be a power or a footnote"):
        masses(saved(*tabular("lr", "id & Mass", "a & $1.07^{4}$", "b & $1.69^{3}$", "c & 850")))
    assert masses(saved(*tabular("lr", "id & Mass", "a & 700$^a$", "b & 800$^b$"))) == [700, 800]


SPANNED = [
    ["id,Age,Mass,,", ",,min,best,max", "1,7,200,300,400"],
    ["id,Age,,,Mass,,", ",min,best,max,min,best,max", "a,6,7,8,200,300,400"],
]


@pytest.mark.parametrize("lines", SPANNED)
@pytest.mark.parametrize("form", ["csv", "latex", "xlsx"])
def test_a_name_that_spans_columns_belongs_to_each(saved, form, lines):
    rows = [line.split(",") for line in lines]
    width = len(rows[0])
    if form == "latex":
        lines = tabular("r" * width, *map(" & ".join, rows))
        lines.insert(3, r"\hline")
    path = saved(*lines)
    if form == "xlsx":
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        workbook.active.merge_cells(start_row=1, end_row=1, start_column=width - 2, end_column=width)
        workbook.save(path)
    assert list(open_table(path).numbers("Mass best")) == [300]
    with pytest.raises(InputError, match="'Mass' is ambiguous; give one of 'Mass min', 'Mass best', 'Mass max'"):
        masses(path)


@pytest.mark.parametrize("start", ["# Name      D", "# Name        D"])
def test_a_sign_of_comment_that_pushes_names_aside(saved, start):
    rows = ["k 1    3.31   0.21    4200   2.5    8.15", "k 2   11.02   0.40    3700   4.1    7.60"]
    assert masses(saved(start + "         Mass    rh  lg Age", *rows)) == [4200, 3700]


@pytest.mark.parametrize(
    "lines",
    [
        ["logAge Mass", "a 7.5 300", "b 8.25 4000"],
        ["name logAge Mass", "a 7.5 300 0.1", "b 8.25 4000 0.2"],
        ["name     logAge       Mass", "a      7.5 ± 0.1   300 ± 20", "b      8.5 ± 0.2   400 ± 30"],
    ],
)
def test_columns_without_names_are_refused_as_such(saved, lines):
    with pytest.raises(InputError, match=r"Name every column|not a number but several"):
        masses(saved(*lines))


def test_a_value_and_its_error_in_one_cell_are_refused_as_such(saved):
    with pytest.raises(InputError, match="not a number but several"):
        masses(saved("id,Age,Mass", "a,7.5,300 ± 20"))


@pytest.mark.parametrize("second", ["'t2 400 3'", "b 400 3'", "'NGC 2' 400 3'"])
def test_an_apostrophe_and_an_arcminute_mark_are_no_quotes(saved, second):
    assert masses(saved("id Mass r", "'t1 300 2'", second)) == [300, 400]
