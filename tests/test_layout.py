"""The code against the map in the manual."""

import re
from graphlib import TopologicalSorter

from tests.cases import ROOT
from tests.imports import IMPORTS

_TABLE = (ROOT / "docs" / "code.md").read_text(encoding="utf-8").partition("\n## ")[0]
ROWS = [re.findall(r"`(\w+)(?:/|\.py)`", cell) for cell in re.findall(r"^\| (`.*?) \|", _TABLE, re.MULTILINE)]
RANKS = {name: rank for rank, names in enumerate(ROWS) for name in names}
# It only gives some studies their public names in `analysis`, and nothing imports it.
MODULES = IMPORTS.keys() - {"jaxcamf", "jaxcamf.analysis.of_studies"}


def package_of(module):
    return module.split(".")[1]


def packages_imported_by(module):
    """Without the public interface, which imports nothing until it is asked."""
    return {package_of(imported) for imported in IMPORTS[module] - {"jaxcamf"}}


def test_every_module_is_on_the_map():
    assert {package_of(module) for module in MODULES} == RANKS.keys()


def test_imports_run_in_one_direction():
    for module in MODULES:
        later = {name for name in packages_imported_by(module) if RANKS[name] > RANKS[package_of(module)]}
        assert not later, module
    assert not any("jaxcamf.analysis.of_studies" in imported for imported in IMPORTS.values())


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == IMPORTS.keys()


def test_the_readers_and_the_numerical_layers_keep_apart():
    readers = {"tables", "catalogue"}
    for module in MODULES:
        if package_of(module) in readers:
            assert "model" not in packages_imported_by(module), module
        elif package_of(module) not in ("studies", "cli"):
            assert not readers & packages_imported_by(module), module
