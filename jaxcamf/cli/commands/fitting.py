"""Commands that make a result, or work from stored ones."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import jaxcamf
from jaxcamf.cli import inputs, job, process, terminal
from jaxcamf.cli.config import Config
from jaxcamf.cli.flags import (
    Components,
    Device,
    Distributed,
    Json,
    Overwrite,
    Resume,
    out_option,
    path_argument,
    with_config,
)
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import REPORT_FILES, RESULT, RESULT_FILES

NOT_CONVERGED = 3
_Figures = Annotated[
    Literal["pdf", "png"] | None, typer.Option("--figures", help="Also save each figure as a file of this type.")
]


@with_config("Catalogue", "Model", "Likelihood", "Sampling")
def fit(
    config: Config,
    out: Annotated[Path | None, out_option("The result's folder (default jaxcamf-SOURCE-LIKELIHOOD).")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html and clusters.csv.")] = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    distributed: Distributed = False,
    as_json: Json = False,
) -> None:
    """Fit the model to a catalogue, and save the posterior, its summary and a report."""
    job.start(config.fit.device, distributed)
    from jaxcamf.compute.devices import is_first_process, working_on
    from jaxcamf.fitting.plan import Plan, check_device

    jaxcamf.keep_compiled_code()
    options, first = config.fit.given(), is_first_process()
    # Bad options are refused before a checkpoint is discarded.
    Plan(**{key: value for key, value in options.items() if key not in ("device", "precision")})
    check_device(config.fit.device or "auto", config.fit.precision)
    with working_on(config.fit.device or "auto"), ExitStack() as stack:
        posterior = inputs.posterior_of(config)
        out = out or Path(f"jaxcamf-{Path(config.source or '').name.split('.')[0]}-{posterior.likelihood}")
        checkpoint = out / "checkpoint.npz"
        destination = Destination(out, RESULT, posterior.sample.provenance.files)
        if first:
            names = [checkpoint.name, *RESULT_FILES, *(() if no_report else REPORT_FILES)]
            stack.enter_context(destination.claimed(names, overwrite, resume))
            if not resume:
                destination.discard_checkpoint()
        # The others read the checkpoint, so they wait until the folder is this run's.
        job.wait_for_all()
        with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
            result = jaxcamf.fit(posterior, **options, checkpoint=checkpoint, progress=first)
        job.dismiss_others()
        _deliver(result, out, not no_report, as_json)
        if not result.metadata["faults"]:
            destination.discard_checkpoint()
    if result.metadata["faults"]:
        terminal.say(f"{result.verdict[0]} With --resume, a higher --max-draws goes on from these draws.")
        raise typer.Exit(NOT_CONVERGED)


def _deliver(result: Any, out: Path, with_report: bool, as_json: bool) -> None:
    try:
        result.save(out, overwrite=True)
    except InputError as error:
        raise InputError(f"{error}. The draws are kept in its checkpoint: make room, and pass --resume") from error
    if as_json:
        about = {
            "converged": result.converged,
            "findings": result.findings,
            "verdict": result.verdict,
            **result.metadata,
        }
        terminal.show_json(about | {"warnings": result.warnings, "summary": result.summary().to_dict("index")})
    else:
        terminal.show(*result.findings, "", result.sample.account())
        terminal.show_table(result.short_table())
        terminal.show(*result.verdict, *result.advice, *result.remarks)
    for warning in result.metadata["warnings"]:
        terminal.say(f"Warning: {warning}")
    terminal.say(f"Saved in {out}")
    if with_report:
        _write_report(result, out, None)


def _write_report(result: Any, directory: Path, figures: str | None) -> None:
    from jaxcamf.report import write_report

    terminal.say(f"Report: {write_report(result, directory, figures=figures, progress=True)}")


def report(
    directory: Annotated[Path, path_argument("DIR", "A folder that fit wrote, or its posterior.nc.")],
    out: Annotated[Path | None, out_option("A folder for the report, or NAME.html (default DIR).")] = None,
    figures: _Figures = None,
    components: Components = None,
    device: Device = "auto",
) -> None:
    """Rebuild report.html and clusters.csv from a stored result alone."""
    process.prefer_device(device)
    from jaxcamf.compute.devices import working_on

    jaxcamf.keep_compiled_code()
    folder = directory.parent if directory.is_file() else directory
    with working_on(device):
        (result,) = inputs.results_of([directory], components)
        _write_report(result, out or folder, figures)


def compare(
    runs: Annotated[list[Path], path_argument("RUN RUN...", "Folders of poisson fits to one sample.")],
    seed: Annotated[int, typer.Option("--seed", help="Random seed.")] = 0,
    components: Components = None,
    device: Device = "auto",
    as_json: Json = False,
) -> None:
    """Rank models by leave-one-out cross-validation and by evidence."""
    process.prefer_device(device)
    from jaxcamf.compute.devices import working_on

    jaxcamf.keep_compiled_code()
    results = dict(zip(map(str, runs), inputs.results_of(runs, components), strict=True))
    with working_on(device):
        table = jaxcamf.compare(results, seed=seed)
    if as_json:
        terminal.show_json({"verdict": table.attrs["verdict"], "runs": table.to_dict("index")})
    else:
        terminal.show_table(table.map(lambda x: f"{x:.2f}" if isinstance(x, float) else x, na_action="ignore"))
        terminal.show(table.attrs["verdict"])
