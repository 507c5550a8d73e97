"""Commands that look at a catalogue, or make one, without fitting."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, terminal
from jaxcamf.cli.config import Config
from jaxcamf.cli.flags import ErrorScatter, Json, Overwrite, out_option, with_config
from jaxcamf.errors import InputError

PARAMS = typer.Option(
    "--params", metavar="NAME|FILE.json", help="A published set (base, chi2, kld, ell, gaia), or a JSON object."
)


@with_config("Catalogue", "Model", "Likelihood")
def inspect(config: Config, as_json: Json = False) -> None:
    """Show how a catalogue is read: what was dropped, what was chosen, and why."""
    from jaxcamf.catalogue.suggestion import UnnamedColumns

    try:
        sample = inputs.sample_of(config, to_inspect=True)
    except UnnamedColumns as unnamed:
        _list_columns(unnamed.columns, unnamed.command, as_json)
        raise InputError("name the columns to read, as above") from None

    from jaxcamf.posterior.specification import describe_grid

    name, keywords = inputs.likelihood_of(config)
    about = sample.describe()
    about["grid"] = describe_grid(sample, name, inputs.model_of(config), keywords["grid_refinement"])
    if as_json:
        terminal.show_json(about)
        return
    notes = about.pop("notes")
    notes += [f"Before a fit: {question}" for question in about.pop("questions")]
    dropped = about.pop("dropped")
    groups = about.pop("groups", None)
    magnitudes = about.pop("magnitudes", None)
    # The notes tell it in a sentence.
    about.pop("selection", None)
    shown = {key: value for key, value in about.items() if key != "warnings" and value is not None}
    terminal.show_pairs(shown | {"dropped": sum(dropped.values())})
    terminal.show(*(f"  {count:>7}  {reason}" for reason, count in dropped.items()), "", *notes)
    if groups:
        shown_of_each = ["n_used", "mean_log_age", "mean_log_mass", "median_age_error", "median_mass_error"]
        terminal.show_table(_frame(groups.values(), list(groups))[shown_of_each])
        _show_suggested_limits({name: x["magnitudes"] for name, x in groups.items() if x["magnitudes"]})
    if magnitudes:
        _show_magnitudes(magnitudes)


def _show_magnitudes(about: dict[str, Any]) -> None:
    counts = {"from": about["edges"][:-1], "to": about["edges"][1:], "clusters": about["counts"]}
    if about["power_law"]:
        counts["power law"] = about["power_law"]
    terminal.show("", f"The magnitudes in {about['column']!r}, at the window's ages and before any limit:")
    terminal.show_table(
        _frame(dict(zip(counts, row, strict=True)) for row in zip(*counts.values(), strict=True)), False
    )
    if about["suggested_limit"] is not None:
        doubt = "" if about["tested"] else " That is only the peak of the counts: they are too few to test."
        terminal.show(f"Suggested: --magnitude-limit {about['suggested_limit']:g}.{doubt}")


def _show_suggested_limits(by_group: dict[str, dict[str, Any]]) -> None:
    if not by_group:
        return
    terminal.show("Each group's limit in magnitude, and the one that its counts suggest:")
    rows = (
        {
            "counted": sum(about["counts"]),
            "limit": math.nan if about["limit"] is None else about["limit"],
            "suggested": math.nan if about["suggested_limit"] is None else about["suggested_limit"],
            "what": "a power law down to there" if about["tested"] else "too few to test",
        }
        for about in by_group.values()
    )
    terminal.show_table(_frame(rows, list(by_group)))


def _frame(rows: Any, index: list[str] | None = None) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows), index)


def _list_columns(columns: list[dict[str, object]], command: str, as_json: bool) -> None:
    if as_json:
        terminal.show_json({"columns": columns, "suggestion": command})
    else:
        terminal.show_table(_frame(columns).rename(columns={"content": "what"}), index=False)
        terminal.show("Try:", command)


@with_config("Catalogue", "Model", "Likelihood")
def evaluate(config: Config, params: Annotated[str, PARAMS], as_json: Json = False) -> None:
    """Score one set of parameters against a catalogue.

    beta follows the paper's normalisation, or with --likelihood poisson is that likelihood's best.
    """
    jaxcamf.keep_compiled_code()
    values, keywords = inputs.params_of(params), inputs.likelihood_of(config)[1]
    sample, model = inputs.sample_of(config), inputs.model_of(config)
    found = jaxcamf.evaluate(sample, values, config.likelihood.name, model=model, **keywords)
    if as_json:
        terminal.show_json(found)
    else:
        terminal.show_pairs({key: value for key, value in found.items() if value is not None})


@with_config("Catalogue", "Model", "bursts", "seed")
def simulate(
    config: Config,
    params: Annotated[str, PARAMS] = "gaia",
    n: Annotated[float | None, typer.Option("--n", help="The expected number of clusters; it sets beta.")] = None,
    error_scatter: ErrorScatter = 0.0,
    out: Annotated[Path, out_option("The CSV file to write.")] = Path("synthetic.csv"),
    overwrite: Overwrite = False,
) -> None:
    """Draw a synthetic catalogue that fit reads back.

    SOURCE gives the window, errors and selection: gaia (the default), mwsc, or your own catalogue.
    Or leave it out, and describe a planned survey as for forecast.
    """
    params_given = inputs.params_of(params)
    if config.likelihood.bursts and not (
        isinstance(params_given, dict)
        and any(name in str(list(params_given)) for name in ("burst_scatter", "history_scatter"))
    ):
        raise InputError("--bursts needs a value for burst_scatter or history_scatter in --params")
    planned = inputs.planned_survey_of(config)
    sample = jaxcamf.simulate(
        params_given,
        inputs.survey_of(config) if planned is None else planned,
        model=inputs.model_of(config),
        groups=inputs.groups_of(config),
        n=n,
        error_scatter=error_scatter,
        seed=config.fit.seed or 0,
    )
    jaxcamf.write_sample(sample, out, overwrite=overwrite)
    beta = sample.provenance.truth.get("beta")
    detail = f"in {len(sample)} groups" if beta is None else f"at beta = {beta:.4g}"
    terminal.show(f"Wrote {sample.size} synthetic clusters to {out}, {detail}.")
