"""Commands that run many fits."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, job, process, terminal
from jaxcamf.cli.commands.fitting import NOT_CONVERGED
from jaxcamf.cli.config import Config
from jaxcamf.cli.flags import Distributed, ErrorScatter, Json, Overwrite, Resume, out_option, with_config
from jaxcamf.errors import InputError
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.files.destination import Destination
from jaxcamf.files.kinds import BENCHMARK, CALIBRATION, PAPER
from jaxcamf.sampling.settings import SETTINGS

_Folder = Annotated[Path, out_option("The folder to write to.")]


def _fit_options(config: Config, *names: str) -> dict[str, object]:
    if "sampler" in names:
        names += tuple(SETTINGS)
    return {name: value for name, value in config.fit.given().items() if name in names}


@with_config(
    "Catalogue",
    "Model",
    "Likelihood",
    "sampler",
    "target_accept",
    "max_tree_depth",
    "trajectory_length",
    "seed",
    "device",
    "precision",
)
def calibrate(
    config: Config,
    catalogues: Annotated[int, typer.Option("--catalogues", help="How many to simulate and fit.")] = 200,
    n: Annotated[int, typer.Option("--n", help="The expected number of clusters in each.")] = 500,
    error_scatter: ErrorScatter = 0.0,
    out: _Folder = Path("jaxcamf-calibration"),
    resume: Resume = False,
    overwrite: Overwrite = False,
    distributed: Distributed = False,
    as_json: Json = False,
) -> None:
    """Test the error bars: draw parameters from the prior, simulate, fit, and report coverage.

    SOURCE gives the window, errors and selection: gaia (the default), mwsc, or your own catalogue.
    """
    job.start(config.fit.device, distributed)
    from jaxcamf.compute.devices import is_first_process

    jaxcamf.keep_compiled_code()
    likelihood, keywords = inputs.likelihood_of(config)
    keywords |= {
        "model": inputs.model_of(config),
        "priors": inputs.priors_of(config),
        "groups": inputs.groups_of(config),
    }
    survey = inputs.survey_of(config)
    destination = Destination(out, CALIBRATION, inputs.files_behind(survey))
    names = ("fits.csv", "coverage.csv", "calibration.png")
    with destination.claimed(names, overwrite, resume) if is_first_process() else nullcontext():
        job.wait_for_all()
        found = jaxcamf.calibrate(
            survey,
            likelihood,
            catalogues=catalogues,
            n=n,
            error_scatter=error_scatter,
            checkpoint=out / "checkpoint",
            overwrite=overwrite and not resume,
            **keywords,
            **_fit_options(config, "sampler", "seed", "device", "precision"),
        )
        job.dismiss_others()
        _save_calibration(found, destination)
    if as_json:
        about = {"passed": found.passed, "unconverged": found.unconverged, "misfits": found.misfits}
        terminal.show_json(about | {"parameters": found.summary().to_dict("index")})
    else:
        terminal.show_table(found.summary())
        terminal.show(found.verdict)
    terminal.say(f"Saved in {out}")


def _save_calibration(found: Any, destination: Destination) -> None:
    from jaxcamf.report import plot_calibration
    from jaxcamf.report.figures.canvas import figure_bytes

    tables = {
        "fits.csv": csv_bytes(found.fits, index=False),
        "coverage.csv": csv_bytes(found.summary(), float_format="%.4g"),
    }
    destination.replace(tables, overwrite=True)
    destination.add({"calibration.png": figure_bytes(plot_calibration(found), "png")})


@with_config("Catalogue", "Model", "Likelihood", "ess", "max_draws", "seed", "device", "precision")
def benchmark(
    config: Config,
    samplers: Annotated[str | None, typer.Option("--samplers", metavar="A,B", help="Default: all of them.")] = None,
    repeats: Annotated[int, typer.Option("--repeats", help="Runs of each, with other seeds.")] = 1,
    reference_ess: Annotated[
        int | None, typer.Option("--reference-ess", help="Of the long NUTS run (default 4 x ess).")
    ] = None,
    out: _Folder = Path("jaxcamf-benchmark"),
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Compare the samplers on your own problem, each from a cold start, to --ess (default 1000).

    Their settings go under \\[samplers] in the config, as in nuts = { target_accept = 0.9 }.
    """
    process.prefer_device(config.fit.device)
    posterior = inputs.posterior_of(config)
    compared = _samplers_to_compare(config, samplers)
    options = _fit_options(config, "ess", "max_draws", "seed", "device", "precision")
    destination = Destination(out, BENCHMARK, posterior.sample.provenance.files)
    with destination.claimed(("benchmark.json", "benchmark.csv", "benchmark.png"), overwrite):
        table = jaxcamf.benchmark(posterior, compared, repeats=repeats, reference_ess=reference_ess, **options)
        answer = table.attrs | {"samplers": table.to_dict("index")}
        _save_benchmark(table, answer, destination)
    if as_json:
        terminal.show_json(answer)
    else:
        _show_benchmark(table)
    terminal.say(f"Saved in {out}")


def _samplers_to_compare(config: Config, listed: str | None) -> dict[str, dict[str, Any]] | None:
    """Those `listed`, or else those of the config. Each has the settings that the config gives it."""
    for name, value in config.fit.given().items():
        if name in SETTINGS and not config.samplers:
            entry = f"{config.fit.sampler or SETTINGS[name].samplers[0]} = {{ {name} = {value} }}"
            raise InputError(f"benchmark takes no {name} from [fit]; give it under [samplers], as {entry}")
    if listed is None:
        return config.samplers or None
    names = [name.strip() for name in listed.split(",")]
    return {name: config.samplers.get(name, {}) for name in names}


def _show_benchmark(table: Any) -> None:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return value
        return "-" if math.isnan(value) else f"{value:.0f}" if value >= 1000 else f"{value:.4g}"

    cells = table.map(text)
    spreads = [name for name in table if name.endswith("_spread")]
    if table.attrs["repeats"] > 1:
        for name in spreads:
            cells[name.removesuffix("_spread")] += (" (" + cells[name] + ")").where(table[name].notna(), "")
    terminal.show_table(cells.drop(columns=spreads).T)
    if table.attrs["repeats"] > 1:
        terminal.show(f"Medians of {table.attrs['repeats']} runs. In brackets, the greatest less the least.")


def _save_benchmark(table: Any, answer: dict[str, Any], destination: Destination) -> None:
    from jaxcamf.report import plot_benchmark
    from jaxcamf.report.figures.canvas import figure_bytes

    tables = {"benchmark.json": terminal.json_file(answer), "benchmark.csv": csv_bytes(table, float_format="%.7g")}
    destination.replace(tables, overwrite=True)
    destination.add({"benchmark.png": figure_bytes(plot_benchmark(table), "png")})


def reproduce(
    mwsc: Annotated[str, typer.Argument(help="The MWSC catalogue's file, or mwsc to download it.")] = "mwsc",
    gaia: Annotated[str, typer.Argument(help="The Gaia catalogue's file, or gaia to download it.")] = "gaia",
    ess: Annotated[int, typer.Option("--ess", help="Effective samples in each fit.")] = 5000,
    synthetic: Annotated[int, typer.Option("--synthetic", help="Synthetic samples behind each Q-value.")] = 5000,
    seed: Annotated[int, typer.Option("--seed", help="Random seed.")] = 0,
    out: _Folder = Path("jaxcamf-paper"),
    overwrite: Overwrite = False,
) -> None:
    """Rerun Klos et al. (2025): its four fits, tables and figures, with ours beside each published number."""
    jaxcamf.keep_compiled_code()
    from jaxcamf.analysis import reproduce_paper
    from jaxcamf.report.paper import possible_files, write_paper

    samples = jaxcamf.read_sample(mwsc, survey="mwsc"), jaxcamf.read_sample(gaia, survey="gaia")
    destination = Destination(out, PAPER, [path for sample in samples for path in sample.provenance.files])
    with destination.claimed(possible_files(), overwrite):
        paper = reproduce_paper(*samples, ess=ess, synthetic=synthetic, seed=seed)
        write_paper(paper, out)
    terminal.show_table(paper.table, index=False)
    terminal.say(f"Saved in {out}")
    if failed := [name for name, result in paper.fits.items() if not result.converged]:
        terminal.say(f"NOT CONVERGED: {', '.join(failed)}")
        raise typer.Exit(NOT_CONVERGED)
