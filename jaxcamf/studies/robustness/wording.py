"""A study of robustness in sentences, and as a table for a page or for LaTeX."""

import math
from collections.abc import Callable
from typing import NamedTuple

from jaxcamf.checks.bounds import UNBOUNDED
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.notation import latex_symbol, latex_units
from jaxcamf.result.summary import latex_text, rounded
from jaxcamf.studies.robustness.comparison import Comparison
from jaxcamf.studies.robustness.outcome import Estimate, Outcome, Relation
from jaxcamf.studies.robustness.shifts import lead
from jaxcamf.studies.standard.sentences import listed

_MOST_MOVES = 2
_MOST_COLUMNS = 8


def _digits(estimate: Estimate, *values: float) -> list[str]:
    """Values to the digits that an estimate's interval warrants."""
    return rounded({"p16": estimate.p16, "median": estimate.median, "p84": estimate.p84}, *values)


def value(estimate: Estimate) -> str:
    """The median with its 68% interval, or else all that the data say."""
    if estimate.bounded:
        return "{} ({} to {})".format(*_digits(estimate, estimate.median, estimate.p16, estimate.p84))
    if estimate.limit is None:
        return UNBOUNDED
    (bound,) = _digits(estimate, estimate.limit["value"])
    return f"{estimate.limit['side']} {bound}"


def _latex_value(estimate: Estimate) -> str:
    if not estimate.bounded:
        return "unbounded" if estimate.limit is None else f"${_exponents(value(estimate))}$"
    below = estimate.median - estimate.p16
    above = estimate.p84 - estimate.median
    median, below_text, above_text = map(_exponents, _digits(estimate, estimate.median, below, above))
    return f"${{{median}}}_{{-{below_text}}}^{{+{above_text}}}$"


def _exponents(number: str) -> str:
    mantissa, _, power = number.partition("e")
    return rf"{mantissa}\times10^{{{int(power)}}}" if power else number


def _under(answer: Comparison, name: str) -> dict[str, Estimate]:
    """A quantity under each allowed variation that has it."""
    return {x.name: x.quantities[name] for x in answer.allowed if name in x.quantities}


def _bound(estimate: Estimate, side: str) -> float | None:
    """What an estimate excludes on one side, at 95% or better."""
    if estimate.bounded:
        return estimate.low if side == ">" else estimate.high
    return estimate.limit["value"] if estimate.limit and estimate.limit["side"] == side else None


def _weakest_limit(answer: Comparison, name: str) -> str:
    """Of a quantity that has only a limit. The shift of its median would measure the prior."""
    estimate = answer.original.quantities[name]
    assert estimate.limit is not None
    side = estimate.limit["side"]
    bounds = {variation: _bound(varied, side) for variation, varied in _under(answer, name).items()}
    known = {variation: bound for variation, bound in bounds.items() if bound is not None}
    parts = []
    if known:
        weakest = (min if side == ">" else max)(known, key=lambda variation: known[variation])
        (bound,) = _digits(estimate, known[weakest])
        parts.append(f"the weakest limit under a variation is {side} {bound}, from {weakest}")
    if lost := [variation for variation in bounds if variation not in known]:
        parts.append(f"there is no such limit under {listed(lost)}")
    return "; ".join(parts)


def _of_quantity(answer: Comparison, name: str) -> str:
    estimate = answer.original.quantities[name]
    error, set_by = answer.largest_shifts[name]
    if not estimate.bounded and estimate.limit is None:
        return f"{name} is {UNBOUNDED}."
    if math.isnan(error):
        return f"{name} is {value(estimate)}; no variation measured it."
    if estimate.limit is not None:
        return f"{name} is {value(estimate)} at 95%; {_weakest_limit(answer, name)}."

    unit = answer.units[base_name(name)]
    text = f"{name} is {value(estimate)} {unit}".rstrip()
    if set_by is None:
        text += "; no variation moves it by more than chance."
    else:
        (shown,) = _digits(estimate, error)
        text += f", with a systematic error of {shown}, set by {set_by}."
    if loose := [variation for variation, varied in _under(answer, name).items() if not varied.bounded]:
        text += f" Under {listed(loose)} it is not bounded on both sides"
        text += ", so that error rests on the prior." if set_by in loose else "."
    return text


def _contradiction(answer: Comparison, variation: Outcome) -> str:
    excesses = [excess for excess in answer.excesses if excess.variation == variation.name]
    moves = []
    for excess in sorted(excesses, key=lambda x: -abs(x.sigmas))[:_MOST_MOVES]:
        before = answer.original.quantities[excess.quantity]
        after = variation.quantities[excess.quantity]
        first, second = _digits(before, before.median, after.median)
        size = f"{abs(excess.sigmas):.1f} sigma, where {excess.allowed:.1f} is allowed"
        moves.append(f"{excess.quantity} from {first} to {second} ({size})")
    return f"{variation.name} moves {listed(moves)}"


def verdict(answer: Comparison) -> list[str]:
    """What the data contradict, and what they were not asked."""
    if not answer.original.converged:
        faults = "; ".join(answer.original.faults)
        return [f"NOT CONVERGED: the original could not be fitted again ({faults}), so no shift can be measured."]
    tested = list(dict.fromkeys(test.variation for test in answer.tests))
    contradicted = [variation for variation in answer.variations if variation.name in answer.contradicted]
    if contradicted:
        moves = "; ".join(_contradiction(answer, variation) for variation in contradicted)
        sentences = [
            "The data CONTRADICT the fit's assumptions. Leaving clusters out should move nothing by more than chance, "
            f"but {moves}.",
            *answer.advice,
        ]
    elif tested:
        sentences = [
            f"No contradiction found: with clusters left out ({listed(tested)}), every shift is within chance."
        ]
    else:
        sentences = ["The data were not tested: no variation that only leaves clusters out was fitted."]
    untested = []
    for variation in answer.variations:
        if worse := lead(answer.original, variation):
            sentences.append(f"The data reject {variation.name}, by {worse:.0f} in ln L, so it sets no error.")
        elif better := lead(variation, answer.original):
            sentences.append(f"The data PREFER {variation.name} to the original, by {better:.0f} in ln L. Fit that.")
        elif variation.converged and variation.relation is not Relation.FEWER_CLUSTERS:
            untested.append(variation.name)
    if untested:
        sentences.append(
            f"A shift under {listed(untested)} is no test: it shows what the assumption is worth, and not which one "
            "is right."
        )
    return sentences


def circumstances(answer: Comparison) -> list[str]:
    """What was varied, if that is not simply the stored fit."""
    sentences = []
    if answer.form is not None:
        sentences.append(f"The form that was varied is {answer.form}.")
    if answer.refitted:
        sentences.append(
            f"The original was fitted again, since {listed(list(answer.refitted))}. All values here are from new "
            "fits, and may differ from the stored result's."
        )
    return sentences


def gaps(answer: Comparison) -> list[str]:
    """The variations that count for nothing, each with its reason."""
    sentences = []
    for variation in answer.variations:
        if not variation.converged:
            what = "did NOT CONVERGE" if variation.quantities else "FAILED"
            sentences.append(f"{variation.name} {what}, and counts for nothing here: {'; '.join(variation.faults)}.")
    return sentences + [f"{name} does not apply: {reason}." for name, reason in answer.skipped.items()]


def quantities(answer: Comparison) -> list[str]:
    """A sentence for each quantity that is shown."""
    return [_of_quantity(answer, name) for name in answer.shown] if answer.original.converged else []


def findings(answer: Comparison) -> list[str]:
    return [*circumstances(answer), *verdict(answer), *quantities(answer), *gaps(answer)]


class Row(NamedTuple):
    """A line of the table. `cells` are by quantity."""

    name: str
    description: str
    n_used: str
    cells: list[str]
    note: str


def rows(answer: Comparison, names: list[str], written: Callable[[Estimate], str] = value) -> list[Row]:
    """The original, each variation, and then the systematic errors."""
    lines = []
    for outcome in (answer.original, *answer.variations):
        usable = outcome.quantities if outcome.converged else {}
        cells = [written(usable[name]) if name in usable else "" for name in names]
        note = "contradicted" if outcome.name in answer.contradicted else ""
        if outcome.name in answer.rejected:
            note = "rejected"
        if not outcome.converged:
            note = "not converged" if outcome.quantities else "failed"
        lines.append(Row(outcome.name, outcome.description, str(outcome.n_used), cells, note))
    errors = []
    for name in names:
        estimate = answer.original.quantities[name]
        error = answer.systematic[name]
        errors.append(_digits(estimate, error)[0] if estimate.bounded and math.isfinite(error) else "")
    return [*lines, Row("systematic", "systematic error", "", errors, "")]


def _tabular(answer: Comparison, names: list[str]) -> list[str]:
    def line(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    symbols = [latex_symbol(name, answer.labels, latex_text) for name in names]
    units = [latex_units(latex_text(answer.units[base_name(name)])) for name in names]
    *fits, errors = rows(answer, names, _latex_value)
    return [
        rf"\begin{{tabular}}{{lr{'c' * len(names)}l}}",
        r"\hline",
        line("Variation", "$N$", *symbols, "Note"),
        line("", "", *units, ""),
        r"\hline",
        # The braces keep a name that starts with [ or * from being read as part of the line's end.
        *(line(f"{{{latex_text(row.description)}}}", row.n_used, *row.cells, row.note) for row in fits),
        r"\hline",
        line(errors.description, "", *(cell and f"${_exponents(cell)}$" for cell in errors.cells), ""),
        r"\hline",
        r"\end{tabular}",
        "",
    ]


def to_latex(answer: Comparison) -> str:
    """Quantities too many for a page's width go on in a further `tabular`."""
    names = answer.shown
    parts = [names[start : start + _MOST_COLUMNS] for start in range(0, len(names), _MOST_COLUMNS)]
    return "\n".join(line for part in parts for line in _tabular(answer, part))
