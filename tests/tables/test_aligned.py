"""Text divided by spaces is read as it was written, or refused; never as other columns."""

import numpy as np
import pytest

from jaxcamf import InputError
from jaxcamf.tables.formats.detect import open_table


@pytest.fixture
def read(tmp_path):
    def opened(*lines, end="\n"):
        (tmp_path / "t.dat").write_text("\n".join(lines) + end)
        return open_table(tmp_path / "t.dat")

    return opened


def random_table(rng):
    """Names and cells, with some of: spaces in the clusters' names, blanks, and free text at the end."""
    count = rng.integers(12, 40)
    spaced, blanks, remarks = rng.random(3) < [0.5, 0.4, 0.7]
    prefixes = ["NGC ", "Hodge ", "SL"] if spaced else ["SL", "KMHK"]
    columns = {"Name": [f"{prefixes[i % len(prefixes)]}{rng.integers(1, 3000)}" for i in range(count)]}
    for name in rng.permutation(["logAge", "e", "Mass", "e_Mass1", "M_V", "Rh"])[: rng.integers(2, 7)]:
        digits = rng.integers(0, 3)
        cells = [f"{x:.{digits}f}" for x in 10 ** rng.uniform(0, rng.integers(1, 6), count)]
        columns[str(name)] = ["" if blanks and rng.random() < 0.1 else cell for cell in cells]
    if remarks:
        columns["Notes"] = list(rng.choice(["", "pair", "in a bar, see 3.2", "K1, Q9", "also BS 90"], count))
    return columns


def written(columns, rng, header):
    widths = [max(map(len, cells)) for cells in columns.values()]
    if header == "over":
        widths = [max(width, len(name)) for width, name in zip(widths, columns, strict=True)]
    gaps = rng.integers(1, 4, len(widths))
    flush = ["<" if name in ("Name", "Notes") else rng.choice([*"<>"]) for name in columns]

    def line(cells):
        parts = zip(cells, flush, widths, gaps, strict=True)
        return "".join(f"{cell:{side}{width}}" + " " * gap for cell, side, width, gap in parts).rstrip()

    names = {"over": line(columns), "shifted": "# " + line(columns), "compact": "# " + " ".join(columns)}[header]
    return [names, *map(line, zip(*columns.values(), strict=True))]


def outcomes(read, header, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        columns = random_table(rng)
        try:
            table = read(*written(columns, rng, header))
        except InputError:
            yield "refused"
            continue
        right = dict(zip(table.names, map(list, table.columns), strict=True)) == columns
        yield "right" if right else "warned" if table.warnings else f"misread {seed}"


def test_tables_under_their_names_are_read(read):
    assert set(outcomes(read, "over", range(100))) == {"right"}


@pytest.mark.parametrize("header", ["shifted", "compact"])
def test_tables_whose_names_stand_elsewhere_are_never_misread_in_silence(read, header):
    found = list(outcomes(read, header, range(100)))
    assert set(found) <= {"right", "refused", "warned"}
    assert found.count("right") > len(found) / 2


def test_a_value_that_reaches_under_the_next_name(read):
    table = read(
        "# Ages and masses of the clusters in my two favourite galaxies",
        "#GAL  logAge  e_age  Mass  e_m  NAMES",
        "#      (yr)     (10^3 Msun)",
        "LMC   8.25    -1    1400   350  K0, Q9",
        "SMC   7.45    -1  120000 30000  47 Tuc",
        "LMC   7.60    -1    7400  1850  NGC 12, SL 5 and more",
        "LMC   8.60    -1     740   185  K",
        end="",
    )
    assert table.names == ["GAL", "logAge", "e_age", "Mass", "e_m", "NAMES"]
    assert list(table.numbers("col4")) == [1400, 120000, 7400, 740]
    assert table.units == ["", "(yr)", "", "(10^3 Msun)", "", ""]
    assert not table.warnings


@pytest.mark.parametrize("header", [["id logAge Mass note"], ["# My clusters"], []])
def test_free_text_after_fields_that_do_not_line_up(read, header):
    table = read(*header, "a 7.5 300 in a pair", "bbb 10.05 45000", "cc 8.125 1000 near NGC 12")
    assert list(table.numbers("col3")) == [300, 45000, 1000]
    assert list(table.text("col4")) == ["in a pair", "", "near NGC 12"]


def test_a_space_in_a_name_does_not_pass_for_free_text(read):
    with pytest.raises(InputError, match=r"line|tell its columns apart"):
        read("id logAge Mass note", "a 7.5 300 in a pair", "NGC 12 10.05 45000 x", "cc 8.125 1000 faint", "d 8 20 y")


def test_spaces_in_the_header_and_in_the_cells_do_not_cancel(read):
    table = read("Name      Age    log Mass", "NGC 104   12.5   5.9", "Pal 5     11.0   4.2")
    assert table.names == ["Name", "Age", "log Mass"]
    assert list(table.numbers("Age")) == [12.5, 11]


def test_columns_that_cannot_be_told_apart_are_named(read):
    with pytest.raises(InputError, match="'Mass e_Mass' run together"):
        read(
            "id  logAge  Rh   Mass  e_Mass",
            "a   7.5     1.2  1200000 300",
            "b   8.5     2.2  300 1000000",
            "c   9.5     3.2     4000",
        )


def test_a_column_number_past_a_divisible_column_is_explained(read):
    table = read("Name   RA          logAge  Mass", "A 1    05 12 33.1  7.5     300", "B      05 13 01.0  8.5     4000")
    assert table.resolved("Mass") == "Mass" and not table.warnings
    assert table.resolved(4) == "Mass"
    assert "'RA' counts as one column" in table.warnings[0]


def test_a_sentence_above_regular_rows_names_nothing(read):
    table = read("# ages    masses    below", "  7.5 0.1  300      2.5", "  8.5 0.2  400      3.5")
    assert list(table.numbers("col3")) == [300, 400]


def test_a_name_of_two_words_and_a_column_with_none_do_not_cancel(read):
    table = read(
        "ID        D        logMass   r_h   log Age",
        "K1    3.31  0.21      4.25   2.5      8.15",
        "K2   11.02  0.40      3.70   4.1      7.60",
    )
    assert table.names == ["ID", "D", "logMass", "r_h", "log Age"]
    assert [list(table.numbers(name)) for name in table.names[2:]] == [[4.25, 3.7], [2.5, 4.1], [8.15, 7.6]]
    assert "'D' run together" in table.warnings[0]


def test_a_value_goes_with_the_name_that_stands_over_its_error(read):
    table = read(
        "ID      Mass             V      log Age",
        "K 1     4200.0    14.31  0.21      8.15",
        "K 2    71000.0    12.02            7.60",
    )
    assert list(table.numbers("Mass")) == [4200, 71000]
    with pytest.raises(InputError, match=r"'V': '14\.31  0\.21' is not a number"):
        table.numbers("V")


def with_unnamed_errors(rng):
    """Lines in which some names stand over a value and its error; and the cells of the columns that have none."""
    count = rng.integers(4, 20)
    gap = " " * rng.integers(2, 5)
    blocks = {"Name": [f"{rng.choice(['NGC ', 'Pal '] if count % 2 else ['SL'])}{i}" for i in range(count)]}
    plain = {}
    for name in map(str, rng.permutation(["logM", "V", "M/L", "log Age", "r h", "Dist"])[: rng.integers(3, 7)]):
        blocks[name] = [f"{x:6.2f}" for x in rng.uniform(1, 200, count)]
        if plain and rng.random() < 0.4:
            blocks[name] = [f"{cell}{gap}{rng.random():.2f}" for cell in blocks[name]]
        else:
            plain[name] = [cell.strip() for cell in blocks[name]]
    side = rng.choice([*"<^>"])
    widths = [max(map(len, [name, *cells])) for name, cells in blocks.items()]
    header = gap.join(f"{name:{side}{width}}" for name, width in zip(blocks, widths, strict=True))
    rows = (gap.join(map(str.rjust, row, widths)) for row in zip(*blocks.values(), strict=True))
    return [header, *rows], plain


def test_errors_with_no_name_never_shift_a_column(read):
    for seed in range(150):
        lines, plain = with_unnamed_errors(np.random.default_rng(seed))
        table = read(*lines)
        assert {name: list(table.text(name)) for name in plain} == plain, seed
