"""The command that refits a stored result under other assumptions."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, job, terminal
from jaxcamf.cli.commands.fitting import NOT_CONVERGED
from jaxcamf.cli.config import read_config
from jaxcamf.cli.flags import Components, Distributed, Json, Overwrite, Resume, out_option, path_argument
from jaxcamf.cli.variations import variations_of
from jaxcamf.errors import InputError
from jaxcamf.files.destination import Destination, user_path
from jaxcamf.files.kinds import STUDY, STUDY_FOLDER

_FILES = [f"robustness.{suffix}" for suffix in ("json", "csv", "tex", "pdf", "png")]
_Run = Annotated[Path, path_argument("RUN", "A folder that fit, mass-function or age-function wrote.")]
_Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="Holds your own [[variations]].", parser=user_path)
]
_Only = Annotated[str | None, typer.Option("--only", metavar="A,B", help="The variations to try. Default: all.")]
_Out = Annotated[Path | None, out_option("The folder to write to (default RUN/robustness).")]


def robustness(
    run: _Run,
    config: _Config = None,
    only: _Only = None,
    out: _Out = None,
    sampler: Annotated[str, typer.Option("--sampler", metavar="NAME", help="As for fit.")] = "auto",
    ess: Annotated[int, typer.Option("--ess", help="Effective samples in each fit.")] = 200,
    max_draws: Annotated[int | None, typer.Option("--max-draws", help="Cap on each fit's stored draws.")] = None,
    seed: Annotated[int, typer.Option("--seed", help="Random seed.")] = 0,
    device: Annotated[str, typer.Option("--device", metavar="NAME", help="auto, cpu or gpu.")] = "auto",
    precision: Annotated[int | None, typer.Option("--precision", help="Bits (default: as the fit).")] = None,
    components: Components = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    distributed: Distributed = False,
    as_json: Json = False,
) -> None:
    """Refit under other assumptions: how far would the answer move, and do the data contradict the fit?"""
    job.start(device, distributed)
    settings = read_config(config, None, {})
    if config is not None and not settings.variations:
        raise InputError(f"{config} has no [[variations]], and all else is taken from the result")
    from jaxcamf.compute.devices import is_first_process, working_on
    from jaxcamf.result.storage import fingerprint
    from jaxcamf.studies.robustness.answer import Robustness, refuse_folder_of_another_result
    from jaxcamf.studies.robustness.folders import result_folder

    jaxcamf.keep_compiled_code()
    supplied = [inputs.load_component(reference) for reference in components or ()]
    with working_on(device):
        folder = run.parent if run.is_file() else result_folder(run, supplied)
        result = jaxcamf.load_result(run if run.is_file() else folder, components=supplied)
        variations = variations_of(settings, result)
    out = out or folder / STUDY_FOLDER
    of_result = fingerprint(result.sample_stats["lp"])
    refuse_folder_of_another_result(out, of_result)
    if not overwrite and STUDY.is_saved_in(out) and Robustness.load(out).of_result != of_result:
        raise InputError(
            f"{out} holds a study of another result; choose another --out, or pass --overwrite to replace it"
        )
    destination = Destination(out, STUDY)
    first = is_first_process()
    with destination.claimed(_FILES, overwrite, resume) if first else nullcontext():
        job.wait_for_all()
        answer = jaxcamf.robustness(
            result,
            variations,
            only=only,
            sampler=sampler,
            seed=seed,
            ess=ess,
            max_draws=max_draws,
            device=device,
            precision=precision,
            checkpoint=out / "checkpoint",
            overwrite=overwrite and not resume,
            progress=first,
        )
        job.dismiss_others()
        _save(answer, destination)
        _show(answer, as_json)
        terminal.say(f"Saved in {out}")
    if out.resolve() == (folder / STUDY_FOLDER).resolve():
        _add_to_report(answer, folder)
    if not answer.original.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show(answer: Any, as_json: bool) -> None:
    if as_json:
        terminal.show_json(answer.describe())
        return
    import pandas as pd

    from jaxcamf.studies.robustness import wording

    def median(estimate: Any) -> str:
        return wording.value(estimate).partition(" (")[0] if estimate.bounded or estimate.limit else "unbounded"

    names = answer.shown
    rows = wording.rows(answer, names, median)
    cells = [[row.n_used, *row.cells, row.note] for row in rows]
    terminal.show_table(pd.DataFrame(cells, [row.name for row in rows], ["N", *names, "what"]))
    terminal.show(*answer.findings)


def _save(answer: Any, destination: Destination) -> None:
    from jaxcamf.report import plot_robustness
    from jaxcamf.report.figures.canvas import figure_bytes

    answer.save(destination.folder, overwrite=True)
    if answer.shown:
        figure = plot_robustness(answer)
        destination.add({f"robustness.{kind}": figure_bytes(figure, kind) for kind in ("pdf", "png")})


def _add_to_report(answer: Any, folder: Path) -> None:
    from jaxcamf.report.robustness import add_to_report

    if (path := add_to_report(folder, answer)) is not None:
        terminal.say(f"Report: {path}")
    elif (folder / "report.html").exists():
        terminal.say(f"{folder / 'report.html'} is not as jaxcamf wrote it, so the study is not added to it.")
