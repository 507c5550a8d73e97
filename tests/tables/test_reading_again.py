"""The last file's table is kept for the next cut. That must never show."""

import os

import pytest

from jaxcamf.tables.formats import detect
from jaxcamf.tables.formats.detect import open_table

README = """File Summary:
ReadMe      80   .   This file
table.dat    3   2   Clusters

Byte-by-byte Description of file: table.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label     Explanations
--------------------------------------------------------------------------------
   1-  3  F3.1  ---     {label}      The age
--------------------------------------------------------------------------------
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("age,mass\n7.1,3.5\n8.2,4.5\n")
    return path


def test_a_file_is_parsed_once_for_each_way_of_reading_it(path, monkeypatch):
    parsed = []
    parse = detect._parse
    monkeypatch.setattr(detect, "_parse", lambda *arguments: parsed.append(1) or parse(*arguments))
    open_table(path)
    assert open_table(path).numbers("mass").tolist() == [3.5, 4.5]
    assert len(parsed) == 1
    open_table(path, encoding="latin-1")
    assert len(parsed) == 2


def test_an_edit_that_keeps_the_size_and_the_date_is_seen(path):
    before = path.stat()
    open_table(path)
    path.write_text(path.read_text().replace("4.5", "4.6"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert open_table(path).numbers("mass").tolist() == [3.5, 4.6]


def test_what_one_reading_does_to_its_table_does_not_reach_the_next(path):
    first = open_table(path)
    first.warnings.append("of the first reading")
    first.skipped["by the first"] = 1
    first.columns[0][0] = "9.9"
    first.decimal = ","
    second = open_table(path)
    assert (second.warnings, second.skipped, second.decimal) == ([], {}, None)
    assert second.numbers("age").tolist() == [7.1, 8.2]


def test_an_edit_to_a_readme_is_seen(tmp_path):
    (tmp_path / "table.dat").write_text("7.1\n8.2\n")
    for label in ("Age1", "Age2"):
        (tmp_path / "ReadMe").write_text(README.format(label=label))
        assert open_table(tmp_path / "table.dat").names == [label]
