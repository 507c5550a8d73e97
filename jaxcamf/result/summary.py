"""The table of parameters, and the verdict in plain words."""

import math
from typing import Any

import numpy as np

from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.notation import latex_symbol, latex_units
from jaxcamf.result.metadata import Metadata
from jaxcamf.sampling.chain_statistics import chain_statistics

PERCENTILES = {"p16": 16, "median": 50, "p84": 84, "p2.5": 2.5, "p97.5": 97.5}
_LATEX = {x: "\\" + x for x in "&%$#_{}"} | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
_LATEX |= {"<": "$<$", ">": "$>$", "|": "$|$"}


def latex_text(words: str) -> str:
    """Text that stays text in LaTeX."""
    return words.translate(str.maketrans(_LATEX))


def caveats(metadata: Metadata) -> list[str]:
    """What applies to every number of a fit. It goes into each row, so that no export loses it."""
    checks = {
        "approximate": metadata["approximate"],
        "not converged": not metadata["approximate"] and bool(metadata["faults"]),
        "a scaled score, not an error bar": metadata["settings"]["likelihood"] != "poisson",
        "the model does not fit the data": bool(metadata["checks"].get("misfit")),
    }
    return [text for text, applies in checks.items() if applies]


def verdict(metadata: Metadata) -> list[str]:
    """Whether the run converged, and whether the model fits."""
    found = metadata["diagnostics"]
    sampler = metadata["sampler"]
    likelihood = metadata["settings"]["likelihood"]
    if metadata["approximate"]:
        run = f"APPROXIMATE: {sampler} gives a Gaussian stand-in, not the posterior. Do not publish its intervals."
    elif metadata["faults"]:
        higher = f" to {3 * found['max_draws']}" if "max_draws" in found else ""
        run = (
            f"NOT CONVERGED with {sampler}: {'; '.join(metadata['faults'])}. Do not use these intervals. "
            f"Raise --max-draws{higher}, try another --sampler, or fix a parameter."
        )
    else:
        least = min(found["ess"], found.get("tail_ess", math.inf))
        run = (
            f"Converged with {sampler}: effective sample size at least {least:.0f}, "
            f"R-hat at most {found['r_hat']:.3f}, {found['divergences']} divergences."
        )
    if likelihood != "poisson":
        fit = (
            f"{likelihood} is a score scaled by hand. Its intervals show which models look plausible, and are "
            "not error bars. For those, and a test of the fit, use the poisson likelihood."
        )
    else:
        p_values = ", ".join(f"by {view} {format_p(p)}" for view, p in metadata["checks"]["predictive_p"].items())
        fit = (
            f"The model DOES NOT FIT the data (predictive p: {p_values}). The intervals hold only if the model "
            "and the selection do, so they understate the uncertainty."
            if metadata["checks"]["misfit"]
            else f"Checked against the counts: no misfit found (predictive p: {p_values})."
        )
    return [run, fit]


def format_p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def summary_table(draws: dict[str, np.ndarray], metadata: Metadata, truth: dict[str, float] | None) -> Any:
    import pandas as pd

    names = list(draws)
    values = np.stack(list(draws.values()))
    flat = values.reshape(len(names), -1)
    table = pd.DataFrame(
        {"unit": [metadata["units"][base_name(name)] for name in names]}, pd.Index(names, name="parameter")
    )
    for column, percentile in zip(PERCENTILES, np.percentile(flat, list(PERCENTILES.values()), axis=1), strict=True):
        table[column] = percentile
    table["mean"] = flat.mean(axis=1)
    table["sd"] = flat.std(axis=1, ddof=1)
    table["best_fit"] = [metadata["best_fit"]["values"][name] for name in names]
    if stated := metadata.get("as_stated"):
        for column in ("p16", "median", "p84"):
            table[f"as_stated_{column}"] = [stated["percentiles"].get(name, {}).get(column, np.nan) for name in names]
    if truth:
        table["truth"] = [truth.get(name, np.nan) for name in names]
    table[["ess_bulk", "ess_tail", "r_hat"]] = [chain_statistics(x) for x in values]
    general = caveats(metadata)
    table["note"] = ["; ".join(filter(None, [metadata["notes"].get(name), *general])) for name in names]
    table["description"] = [metadata["descriptions"][base_name(name)] for name in names]
    return table


def rounded(row: Any, *values: float) -> list[str]:
    """Values to the digits that a row's 68% interval warrants."""
    half = min(row["p84"] - row["median"], row["median"] - row["p16"])
    places = 1 - math.floor(math.log10(half)) if half > 0 else 3
    if places > 6:
        return [f"{value:.3g}" for value in values]
    return ["" if math.isnan(value) else f"{round(value, places):.{max(places, 0)}f}" for value in values]


def to_latex(table: Any, metadata: Metadata) -> str:
    lines = [r"\begin{tabular}{lrll}", r"\hline", r"Parameter & Median and 68\% interval & Unit & Note \\", r"\hline"]
    for name, row in table.iterrows():
        median, below, above = rounded(row, row["median"], row["median"] - row["p16"], row["p84"] - row["median"])
        label = latex_symbol(name, metadata["labels"], latex_text)
        note = metadata["notes"].get(name, "")
        value = f"${median}_{{-{below}}}^{{+{above}}}$"
        if name in metadata["limits"]:
            # The note has the limit to the digits that its draws warrant.
            value = rf"${note.removesuffix(' at 95%')}$ at 95\%"
            note = "a limit"
        lines.append(rf"{label} & {value} & {latex_units(latex_text(row['unit']))} & {latex_text(note)} \\")
    lines.append(r"\hline")
    lines += [rf"\multicolumn{{4}}{{l}}{{All values: {latex_text(caveat)}.}} \\" for caveat in caveats(metadata)]
    return "\n".join([*lines, r"\end{tabular}", ""])
