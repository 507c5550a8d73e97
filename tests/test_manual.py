"""The code in the README, the docs and the notebooks runs."""

import re
import shlex
import tomllib

import pytest
import typer

import jaxcamf
from jaxcamf.cli.config import Config
from jaxcamf.cli.main import app
from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec("\n".join(blocks(page, "python")), namespace)
    assert len(namespace) > 2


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
    for name, arguments in re.findall(r"\bjaxcamf (\w+)(.*)", "".join(blocks(page, "sh")).replace("\\\n", "")):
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
