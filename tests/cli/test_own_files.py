"""Every command that writes, run into a folder that holds its inputs and other files of the user's."""

import json
import shutil

import pytest

import jaxcamf
from jaxcamf.cli import commands
from jaxcamf.files.kinds import REPORT_FILES, RESULT_FILES
from jaxcamf.files.ownership import RECORD_NAME, is_own
from jaxcamf.report import gallery
from tests import cases

CONFIG = 'source = "s.csv"\n[model]\ninitial_mass = "schechter"\nmass_loss = "mass-dependent"\n[fit]\ness = 100\n'
CONFIG += "[likelihood]\nbursts = false\noutliers = false\n[completeness]\nrolloff = 0\n"
VARIATION = '[[variations]]\nname = "=1+2"\n[variations.priors]\ngamma = 0.6\n'
WRITERS = {
    "fit": ("--config c.toml --out .", [*RESULT_FILES, *REPORT_FILES, "checkpoint.npz"]),
    "mass-function": (
        "--config c.toml --out .",
        ["mass_function.json", "mass_function.pdf", "schechter/summary.csv", "power_law"],
    ),
    "age-function": ("--config c.toml --out .", ["age_function.png", "posterior.nc"]),
    "simulate": ("--config c.toml --params p.json --out mock.csv", ["mock.csv"]),
    "report": ("theirs.nc --figures png", [*REPORT_FILES, "figures/corner.png"]),
    "robustness": ("theirs.nc --config v.toml --only =1+2 --ess 50 --out .", ["robustness.csv", "robustness.pdf"]),
    "calibrate": ("--config c.toml --catalogues 2 --n 100 --out .", ["fits.csv", "checkpoint/settings.json"]),
    "benchmark": (
        "--config c.toml --samplers mixture --reference-ess 20 --max-draws 400 --out .",
        ["benchmark.csv", "benchmark.png"],
    ),
    "reproduce": (
        "{data}/mwsc.csv {data}/hunt2024.csv --ess 50 --synthetic 4 --out .",
        ["comparison.md", "kld/report.html"],
    ),
}
"""By command: its arguments, and some of the names that it needs."""
BYSTANDERS = ("notes.txt", "summary.md", "figures/mine.pdf", "checkpoint/model.json", "schechter/a.csv", ".lock")


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"my own {name}")


@pytest.fixture
def command(request, run, tmp_path):
    """Its name and arguments, in a folder with all its inputs."""
    (tmp_path / "c.toml").write_text(CONFIG)
    (tmp_path / "v.toml").write_text(VARIATION)
    (tmp_path / "p.json").write_text(json.dumps(cases.TRUTH))
    shutil.copy(cases.ROOT / "tests" / "stored" / "format_1" / "posterior.nc", tmp_path / "theirs.nc")
    arguments, _ = WRITERS[request.param]
    data = request.getfixturevalue("data") if "{data}" in arguments else None
    return request.param, *(word.format(data=data) for word in arguments.split())


def overwriting(command):
    return command if command[0] == "report" else (*command, "--overwrite")


def test_every_command_that_writes_is_tried():
    assert commands.ALL.keys() - WRITERS.keys() == {"inspect", "evaluate", "forecast", "compare"}


@pytest.mark.parametrize("command", WRITERS, indirect=True)
def test_a_file_in_the_way_is_kept_and_no_work_is_done(run, tmp_path, command, monkeypatch):
    monkeypatch.setattr("jaxcamf.sampling.loop.sample", lambda *_: pytest.fail("the fit began"))
    for name in WRITERS[command[0]][1]:
        put(tmp_path, [name])
        before = cases.contents_of(tmp_path)
        for arguments in {command, overwriting(command)}:
            code, output, errors = run(*arguments)
            assert (code, output) == (2, "") and name in errors
            assert cases.contents_of(tmp_path) == before
        (tmp_path / name).unlink()


@pytest.mark.statistical
@pytest.mark.long
@pytest.mark.parametrize("command", WRITERS, indirect=True)
def test_it_writes_beside_the_users_files_and_replaces_only_its_own(run, tmp_path, command, monkeypatch):
    if command[0] == "reproduce":
        # Its hundred figures would take minutes.
        of_model = gallery.of_model
        monkeypatch.setattr(gallery, "of_model", lambda fit: of_model(fit)[-1:])
    put(tmp_path, BYSTANDERS)
    before = cases.contents_of(tmp_path)
    assert run(*command)[0] in (0, 3)
    written = cases.contents_of(tmp_path).keys() - before.keys()
    assert written
    if command[0] != "report":
        code, _, errors = run(*command)
        assert code == 2 and "--overwrite" in errors

    # A folder of an earlier release has the same files, and no records.
    for record in tmp_path.rglob(RECORD_NAME):
        record.unlink()
    files = [name for name in written if not name.endswith(RECORD_NAME) and name != "mock.csv"]
    assert [name for name in files if not is_own(tmp_path / name)] == []
    if command[0] != "reproduce":
        assert run(*overwriting(command))[0] in (0, 3)
    after = cases.contents_of(tmp_path)
    assert {name: after[name] for name in before} == before
    if command[0] == "robustness":
        assert b"\n'=1+2," in after["robustness.csv"]
        shutil.copy(cases.ROOT / "tests" / "stored" / "format_4" / "posterior.nc", tmp_path / "theirs.nc")
        assert "a study of another result" in run("robustness", "theirs.nc", "--out", ".", "--resume")[2]


@pytest.mark.parametrize("arguments", ["fit clusters.csv --out .", "simulate clusters.csv --out clusters.csv"])
def test_a_catalogue_is_not_replaced_by_what_is_made_from_it(run, tmp_path, arguments):
    catalogue = (tmp_path / "s.csv").rename(tmp_path / "clusters.csv")
    before = catalogue.read_bytes()
    code, _, errors = run(*arguments.split(), "--overwrite")
    assert code == 2 and "clusters.csv is an input" in errors and catalogue.read_bytes() == before


def test_a_fit_in_a_subfolder_is_not_replaced_unasked(run, tmp_path):
    jaxcamf.load_result(cases.ROOT / "tests" / "stored" / "format_1").save(tmp_path / "runs" / "schechter")
    code, _, errors = run("mass-function", "s.csv", "--out", "runs")
    assert code == 2 and "schechter holds a result" in errors


def test_a_study_is_not_saved_with_another_result(run, tmp_path):
    for name in ("format_1", "format_3"):
        shutil.copytree(cases.ROOT / "tests" / "stored" / name, tmp_path / name)
    for out in ("format_3", "format_3/robustness"):
        code, _, errors = run("robustness", "format_1", "--out", out)
        assert code == 2 and "holds another result" in errors


@pytest.mark.statistical
@pytest.mark.long
def test_without_a_report_a_catalogue_of_that_name_is_no_obstacle(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    catalogue = (tmp_path / "s.csv").rename(tmp_path / "clusters.csv")
    before = catalogue.read_bytes()
    for _ in range(2):
        assert run("fit", "clusters.csv", *cases.MODEL_FLAGS, "--no-report", "--overwrite", "--out=~")[0] == 0
    assert catalogue.read_bytes() == before and (tmp_path / "posterior.nc").exists()
