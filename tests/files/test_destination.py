"""What may be written, from Python and with stored results, so that nothing is fitted."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxcamf
from jaxcamf import InputError, report
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import BENCHMARK, CALIBRATION, RESULT, RESULT_FILES, STUDY
from jaxcamf.files.ownership import RECORD_NAME, is_own
from jaxcamf.files.signatures import FIGURES
from jaxcamf.report import gallery
from jaxcamf.result.result import save_results
from tests import cases

STORED = cases.ROOT / "tests" / "stored"


@pytest.fixture
def stored():
    return jaxcamf.load_result(STORED / "format_1")


@pytest.fixture
def few_figures(monkeypatch):
    whole = gallery.of_result
    monkeypatch.setattr(gallery, "of_result", lambda result: whole(result)[-1:])
    monkeypatch.setattr("jaxcamf.report.page._analyse_ahead", lambda _: None)


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*")}


def as_form(result, form):
    settings = result.metadata["settings"] | {"command": {"name": "mass-function", "form": form}}
    return replace(result, metadata=result.metadata | {"settings": settings})


@pytest.mark.parametrize("name", RESULT_FILES)
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_file_of_the_users_is_not_replaced_and_nothing_is_written(stored, tmp_path, name, overwrite):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by jaxcamf"):
        stored.save(tmp_path, overwrite=overwrite)
    assert cases.contents_of(tmp_path) == {name: b"mine"}


def test_a_file_that_was_edited_becomes_the_users(stored, tmp_path):
    stored.save(tmp_path)
    edited = stored.to_latex().replace("hline", "midrule", 1)
    (tmp_path / "summary.tex").write_text(edited)
    with pytest.raises(InputError, match=r"summary\.tex was changed after jaxcamf wrote it"):
        stored.save(tmp_path, overwrite=True)
    assert (tmp_path / "summary.tex").read_text() == edited


def test_a_link_is_the_users(stored, tmp_path):
    stored.save(tmp_path / "first")
    (tmp_path / "posterior.nc").symlink_to(tmp_path / "first" / "posterior.nc")
    with pytest.raises(InputError, match="not written by jaxcamf"):
        stored.save(tmp_path, overwrite=True)


def test_overwriting_removes_all_of_the_earlier_run_and_nothing_else(stored, tmp_path):
    save_results({"power_law": as_form(stored, "power-law"), "spline": as_form(stored, "spline")}, tmp_path, False)
    Destination(tmp_path, RESULT).add({"mass_function.json": b"{}", "mass_function.pdf": b"a figure"})
    Destination(tmp_path / "spline", RESULT).add({"report.html": b"a page", "figures/corner.pdf": b"a figure"})
    Destination(tmp_path / "power_law" / "robustness", STUDY).replace({"robustness.json": b"{}"}, False)
    (tmp_path / "spline" / "figures" / "trace.pdf").write_text("mine")
    (tmp_path / "clusters.csv").write_text("mine")
    stored.save(tmp_path / "schechter")

    with pytest.raises(InputError, match="overwrite=True"):
        stored.save(tmp_path)
    stored.save(tmp_path, overwrite=True)
    other_run = {"schechter", *(f"schechter/{name}" for name in RESULT_FILES)}
    mine = {"clusters.csv", "spline", "spline/figures", "spline/figures/trace.pdf"}
    assert names_in(tmp_path) == {*RESULT_FILES, *other_run, *mine}


def test_a_result_in_a_subfolder_is_replaced_only_when_asked_and_then_whole(stored, tmp_path):
    stored.save(tmp_path / "schechter")
    Destination(tmp_path / "schechter", RESULT).add({"report.html": b"a page"})
    forms = {"schechter": as_form(stored, "schechter")}
    with pytest.raises(InputError, match="schechter holds a result"):
        save_results(forms, tmp_path, False)
    save_results(forms, tmp_path, True)
    assert names_in(tmp_path / "schechter") == set(RESULT_FILES)


def test_another_kind_of_run_is_never_replaced(stored, tmp_path):
    stored.save(tmp_path / "fit")
    with pytest.raises(InputError, match="holds a result, and a folder holds one run"):
        Destination(tmp_path / "fit", BENCHMARK).replace({"benchmark.json": b"{}"}, overwrite=True)
    Destination(tmp_path / "other", CALIBRATION).replace({"fits.csv": b""}, overwrite=False)
    with pytest.raises(InputError, match="holds a calibration"):
        stored.save(tmp_path / "other", overwrite=True)


def test_an_input_is_kept_even_if_jaxcamf_wrote_it(stored, tmp_path):
    stored.save(tmp_path / "run")
    Destination(tmp_path / "run", RESULT).add({"clusters.csv": b"log_age,log_mass\n7,3.5\n8,4\n"})
    (tmp_path / "alias").symlink_to(tmp_path / "run")
    read = jaxcamf.read_sample(tmp_path / "alias" / "clusters.csv", completeness=jaxcamf.Completeness(3))
    result = replace(stored, sample=replace(stored.sample, provenance=read.provenance))
    for write in (lambda folder: result.save(folder, overwrite=True), lambda x: report.write_report(result, x)):
        with pytest.raises(InputError, match=r"clusters\.csv is an input"):
            write(tmp_path / "run")


@pytest.mark.parametrize("version", ["format_1", "format_2", "format_3"])
def test_the_folder_of_an_earlier_release_is_known_by_its_content(stored, tmp_path, version):
    shutil.copytree(STORED / version, tmp_path, dirs_exist_ok=True)
    (tmp_path / "clusters.csv").write_text("name,log_age\n")
    assert [is_own(path) for path in sorted(tmp_path.iterdir())] == [True, False, True, True]
    stored.save(tmp_path, overwrite=True)
    assert names_in(tmp_path) == {*RESULT_FILES, "clusters.csv", "checkpoint.npz"}


def test_a_report_keeps_the_users_files_and_the_report_of_another_result(stored, tmp_path, few_figures):
    for name in ("clusters.csv", "report.html", "figures/trace.png"):
        folder = tmp_path / name.replace("/", "_").replace(".", "_")
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text("mine")
        with pytest.raises(InputError, match="not written by jaxcamf"):
            report.write_report(stored, folder, figures="png")
        assert cases.contents_of(folder) == {name: b"mine"}
    (tmp_path / "page.html").write_text("<!DOCTYPE html>mine")
    with pytest.raises(InputError, match="not written by jaxcamf"):
        report.write_report(stored, tmp_path / "page.html")
    jaxcamf.load_result(STORED / "format_3").save(tmp_path / "run")
    with pytest.raises(InputError, match="holds another result"):
        report.write_report(stored, tmp_path / "run")


def test_every_figure_has_a_name_that_is_checked_before_the_work(stored):
    assert {entry.name for entry in gallery.of_result(stored)} <= set(FIGURES)


def test_a_synthetic_catalogue_replaces_only_its_like(galaxy, tmp_path):
    rng = np.random.default_rng(0)
    injected = {"log_age": rng.uniform(6, 10, 3000), "log_mass": rng.uniform(2, 7, 3000), "found": np.ones(3000, int)}
    pd.DataFrame(injected).to_csv(tmp_path / "x.injections.csv", index=False)
    pd.DataFrame(injected).to_csv(tmp_path / "y.injections.csv", index=False)
    (tmp_path / "mine.csv").write_text("log_age,log_mass\n7,4\n")
    sample = cases.survey(completeness=None, injections=tmp_path / "x.injections.csv")
    before = cases.contents_of(tmp_path)
    for name, why in {"x.csv": "is an input", "y.csv": "not written by", "mine.csv": "not written by"}.items():
        with pytest.raises(InputError, match=why):
            jaxcamf.write_sample(sample, tmp_path / name)
    assert cases.contents_of(tmp_path) == before

    jaxcamf.write_sample(sample, tmp_path / "z.csv")
    with pytest.raises(InputError, match="is an input"):
        jaxcamf.write_sample(jaxcamf.read_sample(tmp_path / "z.csv"), tmp_path / "z.csv")
    jaxcamf.write_sample(galaxy, tmp_path / "z.csv")
    assert cases.contents_of(tmp_path).keys() == {*before, "z.csv"}


def test_a_checkpoint_is_never_a_file_of_the_users(galaxy, tmp_path):
    np.savez(tmp_path / "weights.npz", header=np.arange(3))
    (tmp_path / "2024.json").write_text("[[1, 2]]")
    before = cases.contents_of(tmp_path)
    with pytest.raises(InputError, match="not written by jaxcamf"):
        cases.fit(cases.plain(galaxy, model=cases.MODEL), checkpoint=tmp_path / "weights.npz")
    with pytest.raises(InputError, match="not written by jaxcamf"):
        jaxcamf.calibrate(galaxy, model=cases.MODEL, catalogues=2, checkpoint=tmp_path, overwrite=True)
    assert cases.contents_of(tmp_path) == before


@pytest.mark.parametrize("name", ["my cut.csv", os.fsdecode(b"caf\xe9.csv")], ids=["plain", "not UTF-8"])
def test_a_result_holds_the_name_of_its_source_and_no_folder(stored, galaxy, tmp_path, name, few_figures):
    path = tmp_path / "private" / name
    jaxcamf.write_sample(galaxy, path)
    provenance = jaxcamf.read_sample(path).provenance
    assert provenance.source == name.replace("\udce9", "?")
    result = replace(stored, sample=replace(stored.sample, provenance=provenance))
    result.save(tmp_path / "run")
    report.write_report(result, tmp_path / "page.html")
    assert not any(b"private" in content for content in cases.contents_of(tmp_path).values())


@pytest.mark.parametrize("folder", ["/home/some one/private/", "C:\\Users\\private\\"])
def test_the_report_of_an_earlier_release_shows_no_folder(stored, tmp_path, folder, few_figures):
    notes = (f"Selection: 90 injections from {folder}tests.csv, of which 40 were found.",)
    warnings = (f"{folder}a.csv, line 3 repeats line 2",)
    provenance = replace(stored.sample.provenance, source=f"{folder}a.csv", notes=notes, warnings=warnings)
    result = replace(stored, sample=replace(stored.sample, provenance=provenance))
    page = report.write_report(result, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "private" not in page and "from tests.csv" in page and "a.csv, line 3" in page


def test_a_tilde_is_the_home_folder(stored, galaxy, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    stored.save("~/run")
    jaxcamf.write_sample(galaxy, "~/s.csv")
    assert jaxcamf.load_result("~/run").names == stored.names
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert json.loads((tmp_path / "home" / "run" / RECORD_NAME).read_text()).keys() == set(RESULT_FILES)


def test_csv_has_plain_lines_on_windows_too_and_no_formulas(monkeypatch):
    monkeypatch.setattr(os, "linesep", "\r\n")
    table = pd.DataFrame({"variation": ["=1+2", "limit+0.2"], "shift": [-1.5, 2]}, pd.Index(["@a", "b"], name="name"))
    assert csv_bytes(table) == b"name,variation,shift\n'@a,'=1+2,-1.5\nb,limit+0.2,2.0\n"


def test_a_catalogue_or_its_side_table_that_was_edited_is_the_users(galaxy, tmp_path):
    rng = np.random.default_rng(0)
    injected = {"log_age": rng.uniform(6, 10, 3000), "log_mass": rng.uniform(2, 7, 3000), "found": np.ones(3000, int)}
    jaxcamf.write_sample(cases.survey(completeness=None, injections=injected), tmp_path / "x.csv")
    (tmp_path / "x.injections.csv").write_text("mine")
    jaxcamf.write_sample(galaxy, tmp_path / "x.csv")
    assert (tmp_path / "x.injections.csv").read_text() == "mine"
    with (tmp_path / "x.csv").open("a") as file:
        file.write("mine,7,4,0.1,0.1,1\n")
    with pytest.raises(InputError, match="was changed after"):
        jaxcamf.write_sample(galaxy, tmp_path / "x.csv")


def test_a_form_that_was_copied_into_a_fit_is_no_part_of_it(stored, tmp_path):
    stored.save(tmp_path)
    as_form(stored, "schechter").save(tmp_path / "schechter")
    stored.save(tmp_path, overwrite=True)
    assert names_in(tmp_path / "schechter") == set(RESULT_FILES)


def test_a_report_without_its_result_goes_whole_or_stays_whole(stored, tmp_path, few_figures):
    report.write_report(stored, tmp_path, figures="png")
    report.write_report(stored, tmp_path / "report.html")
    assert names_in(tmp_path) == {"report.html", "clusters.csv", "figures", "figures/trace.png"}
    with pytest.raises(InputError, match="exists"), Destination(tmp_path, RESULT).claimed(RESULT_FILES, False):
        pass
    other = replace(stored, sample_stats=stored.sample_stats | {"lp": stored.sample_stats["lp"] + 1})
    report.write_report(other, tmp_path / "report.html")
    assert names_in(tmp_path) == {"report.html"}
    stored.save(tmp_path, overwrite=True)
    assert names_in(tmp_path) == set(RESULT_FILES)
