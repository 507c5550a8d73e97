"""The code in the README, the docs and the notebooks runs."""

import json
import re
import shlex
import subprocess
import tomllib

import pytest
import typer

import jaxcamf
from jaxcamf.cli.config import Config
from jaxcamf.cli.main import app
from tests.cases import COMMAND, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page != TUTORIAL], ids=lambda page: page.name
)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec("\n".join(blocks(page, "python")), namespace)
    assert len(namespace) > 2


@pytest.mark.manual
def test_the_tutorial_goes_as_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, runs = {}, []
    for language, text in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(text, namespace)
        elif language == "toml":
            (tmp_path / "galaxy.toml").write_text(text)
        else:
            commands = ([*COMMAND, *shlex.split(line)[1:]] for line in text.splitlines())
            runs += [subprocess.run(command, capture_output=True, text=True) for command in commands]
    listing, inspection, fitted, smooth, comparison, robustness = runs
    assert [run.returncode for run in runs] == [2, 0, 0, 0, 0, 0]
    assert listing.stdout.splitlines()[-1] in TUTORIAL.read_text(encoding="utf-8")
    assert (
        "completeness is not stated" in inspection.stdout
        and "DOES NOT FIT" in smooth.stdout
        and "--bursts" in smooth.stdout
    )
    assert "no misfit found" in fitted.stdout and "With the limit as stated" in fitted.stdout
    varied = json.loads((tmp_path / "run" / "robustness" / "robustness.json").read_text())
    assert len(varied["variations"]) == 3 and not varied["contradicted"] and "systematic" in robustness.stdout
    assert "prefers run" in comparison.stdout and (tmp_path / "lifetimes.pdf").exists()


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_without_the_real_catalogues(path, tmp_path, monkeypatch, cache):
    import nbclient
    import nbformat

    monkeypatch.setenv("JAXCAMF_QUICK", "1")
    monkeypatch.delenv("JAXCAMF_DATA", raising=False)
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path, timeout=600)
    assert any("text/html" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_configs_and_links_of_a_page_are_valid(page):
    commands = typer.main.get_command(app).commands
    for name, arguments in re.findall(r"\bjaxcamf ([\w-]+)(.*)", "".join(blocks(page, "sh")).replace("\\\n", "")):
        assert commands[name].make_context(name, shlex.split(arguments, comments=True))
    for text in blocks(page, "toml"):
        assert Config.model_validate(tomllib.loads(text))
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_cloud_law_in_the_docs_is_the_tested_example():
    example = (ROOT / "examples" / "clouds.py").read_text(encoding="utf-8")
    assert example in blocks(ROOT / "docs" / "model.md", "python") and example.count("\n") < 30


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [name for package in (jaxcamf, jaxcamf.analysis, jaxcamf.report) for name in package.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
