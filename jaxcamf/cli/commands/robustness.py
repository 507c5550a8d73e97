"""The command that refits a stored result under other assumptions."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, process, terminal
from jaxcamf.cli.commands.fitting import NOT_CONVERGED
from jaxcamf.cli.config import read_config
from jaxcamf.cli.flags import Components, Distributed, Json, Overwrite, Resume, out_option
from jaxcamf.cli.variations import variations_of
from jaxcamf.errors import InputError
from jaxcamf.files import held

_Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder that fit, mass-function or age-function wrote.")]
_Config = Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="Holds your own [[variations]].")]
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
    settings = read_config(config, None, {})
    if config is not None and not settings.variations:
        raise InputError(f"{config} has no [[variations]], and all else is taken from the result")
    if distributed:
        process.join_job()
    process.prefer_device(device)
    from jaxcamf.compute.devices import is_first_process, working_on
    from jaxcamf.studies.robustness.answer import FILE_NAME, FOLDER
    from jaxcamf.studies.robustness.folders import result_folder

    jaxcamf.keep_compiled_code()
    supplied = [inputs.load_component(reference) for reference in components or ()]
    with working_on(device):
        folder = run.parent if run.is_file() else result_folder(run, supplied)
        result = jaxcamf.load_result(run if run.is_file() else folder, components=supplied)
        variations = variations_of(settings, result)
    out = out or folder / FOLDER
    checkpoint = out / "checkpoint"
    first = is_first_process()
    if (checkpoint.exists() or (out / FILE_NAME).exists()) and not (resume or overwrite):
        raise InputError(f"{out} holds a study; pass --resume to go on or add to it, or --overwrite to start again")

    with held(out) if first else nullcontext():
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
            checkpoint=checkpoint,
            overwrite=overwrite and not resume,
            progress=first,
        )
        if first:
            _show(answer, as_json)
            _save(answer, out)
    if first and out.resolve() == (folder / FOLDER).resolve():
        _add_to_report(answer, folder)
    if not answer.original.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show(answer: Any, as_json: bool) -> None:
    if as_json:
        print(terminal.to_json(answer.describe()))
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


def _save(answer: Any, out: Path) -> None:
    from jaxcamf.report import plot_robustness, save_figure

    answer.save(out, overwrite=True)
    if answer.shown:
        figure = plot_robustness(answer)
        for suffix in ("pdf", "png"):
            save_figure(figure, out / f"robustness.{suffix}")
    terminal.say(f"Saved in {out}")


def _add_to_report(answer: Any, folder: Path) -> None:
    from jaxcamf.report.robustness import add_to_report

    path = folder / "report.html"
    if path.is_file():
        with held(folder):
            add_to_report(path, answer)
        terminal.say(f"Report: {path}")
