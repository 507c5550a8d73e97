"""From a table and options to the error model, with its trend and correlation, and the grid of ages."""

from dataclasses import replace

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.measurements import as_number
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.catalogue.presets import Columns
from jaxcamf.errors import InputError
from jaxcamf.survey.age_grid import AgeGrid, find_age_grid
from jaxcamf.survey.error_model import STRONGEST_CORRELATION, ErrorModel
from jaxcamf.survey.monte_carlo import PosteriorSamples
from jaxcamf.survey.rounding import Rounding, find_rounding
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.trend_finding import find_trends
from jaxcamf.survey.window import AGE_LIMITS, within

_SURELY_MISSED = 15


def read_correlation(ledger: Ledger, given: str | float) -> np.ndarray:
    if (number := as_number(ledger, given)) is not None:
        if not -1 <= number <= 1:
            raise InputError(f"--error-correlation must be from -1 to 1, not {given}")
        values = np.full(len(ledger.table), number)
    else:
        values = ledger.numbers(str(given))
        ledger.refuse(np.abs(values) > 1, str(given), "is not a correlation, which runs from -1 to 1")
        if (blank := np.isnan(values) & ledger.kept).sum() == ledger.kept.sum():
            raise InputError(f"{ledger.table.source}: --error-correlation {given} is blank in every row")
        if blank.any():
            values[blank] = median = np.nanmedian(values[ledger.kept])
            ledger.warnings.append(f"{blank.sum()} blank error correlations take the median, {median:.2f}.")
    if extreme := np.sum(ledger.kept & (np.abs(values) > STRONGEST_CORRELATION)):
        ledger.notes.append(f"{extreme} error correlations are taken as ±{STRONGEST_CORRELATION}, the strongest used.")
    return np.clip(values, -STRONGEST_CORRELATION, STRONGEST_CORRELATION)


def errors_of_samples(samples: PosteriorSamples) -> Columns:
    age_error, mass_error, correlation = samples.spread()
    correlation = np.clip(correlation, -STRONGEST_CORRELATION, STRONGEST_CORRELATION)
    return {"log_age_error": age_error, "log_mass_error": mass_error, "correlation": correlation}


def _gives_errors(options: ReadOptions) -> bool:
    return any(x is not None for x in (options.age_error, options.mass_error, options.samples))


def error_model(
    ledger: Ledger, options: ReadOptions, columns: Columns, known: Survey | None, described: bool
) -> ErrorModel:
    """Without a trend. `described` says that `known` comes from the file itself."""
    errors = ErrorModel.like(columns["log_age_error"], columns["log_mass_error"])
    own_errors = _gives_errors(options)
    if known is not None and not own_errors:
        errors = known.errors
    elif known is not None and not described and options.samples is None:
        errors = replace(known.errors, age=errors.age)

    if "correlation" in columns and (own_errors or options.error_correlation is not None or not errors.correlated):
        errors = errors.correlated_like(columns["correlation"])
    if errors.correlated:
        ledger.notes.append(f"The errors in age and mass are correlated, by {np.mean(errors.correlation):.2f}.")

    return errors


def with_error_trends(
    ledger: Ledger, options: ReadOptions, sample: Sample, known: Survey | None, described: bool
) -> Sample:
    """A preset keeps the paper's error model only if the trends are switched off."""
    if options.error_trend is False:
        trended = None
        stated = sample.survey.preset is not None
    elif known is not None and described and not _gives_errors(options) and not options.error_trend:
        trended = known.trended and replace(known.trended, correlation=sample.survey.errors.correlation)
        stated = known.stated_errors
    else:
        trended = find_trends(sample)
        stated = False
    for quantity, trend in (("age", trended.age_trend), ("mass", trended.mass_trend)) if trended else ():
        if trend is not None:
            note = f"The {quantity} errors have a trend, which the Poisson fit uses: in dex, {trend}."
            if trend.continued:
                note += " It is continued for 1 dex below the lightest clusters."
            if trend.continued_in_age:
                note += " It goes on growing for 1 dex past the oldest."
            ledger.notes.append(note)
    if trended is None and known is None:
        ledger.notes.append("Error model: each cluster's own errors, with no trend in age or mass.")
    return replace(sample, survey=replace(sample.survey, trended=trended, stated_errors=stated))


def read_mass_rounding(ledger: Ledger, options: ReadOptions, known: Survey | None) -> Rounding | None:
    """A preset's masses, and those of a file that describes itself, are taken as they are."""
    if options.mass_rounding is False or "mass" not in ledger.measured:
        return None
    if known is not None and not options.mass_rounding:
        return known.mass_rounding
    return find_rounding(ledger.measured["mass"].log_value[ledger.kept])


def note_mass_rounding(ledger: Ledger, survey: Survey) -> None:
    if survey.mass_rounding is not None:
        use = "takes each as the cell around it, and " if survey.coarse_masses else ""
        ledger.notes.append(
            f"The masses are {survey.mass_rounding}. The Poisson fit {use}begins the window at a cell boundary, "
            f"{survey.mass_span[0]:.3f}."
        )


def read_age_grid(ledger: Ledger, options: ReadOptions, known: Survey | None) -> AgeGrid | None:
    """Rows that the cuts dropped count too: they show where the neighbouring grid ages lie."""
    if "age" not in ledger.measured:
        return None
    measured = ledger.measured["age"]
    given = options.age_grid
    used = measured.log_value[ledger.kept]
    if given is False:
        return None
    if given is None and known is not None:
        return known.age_grid
    if given is not None and given is not True:
        return _stated_grid(ledger, np.asarray(given, dtype=float))

    readable = None if ledger.table.decimal_mark(measured.column) else ledger.kept
    values = ledger.table.numbers(measured.column, readable, lenient=True)
    every = measured.unit.to_log(values[~measured.unit.is_marker(values, "age")])
    every = every[within(every, AGE_LIMITS)]
    between = within(every, (used.min(), used.max()))
    unused = ~np.isin(every[between].round(4), used.round(4))
    # Rows of another galaxy may have another grid, whose ages the kept rows would not all have missed by chance.
    if len(used) * unused.mean() > _SURELY_MISSED and (own := find_age_grid(used)) is not None:
        return own if own.step else AgeGrid(tuple(np.union1d(own.ages, np.unique(every[~between].round(6)))))
    return find_age_grid(every)


def _stated_grid(ledger: Ledger, ages: np.ndarray) -> AgeGrid:
    if ages.ndim != 1 or len(ages) < 3 or np.any(np.diff(ages) <= 0) or not within(ages, AGE_LIMITS).all():
        raise InputError("age_grid must be true, false, or three or more increasing ages in log10 years")
    grid, measured = AgeGrid(tuple(ages)), ledger.measured["age"]
    on_grid = np.abs(grid.rounded(measured.log_value) - measured.log_value) < 0.006
    ledger.refuse(~on_grid, measured.column, "is not among the ages of age_grid")
    # The catalogue's own digits decide who is in the window.
    values = grid.values.copy()
    values[grid.cell_of(measured.log_value[ledger.kept])] = measured.log_value[ledger.kept]
    return AgeGrid(tuple(values))


def note_age_grid(ledger: Ledger, survey: Survey, log_age: np.ndarray) -> None:
    if survey.age_grid is None:
        return
    use = "takes each as the cell around it, and " if survey.age_grid.coarse else ""
    young, old = survey.age_span
    ledger.notes.append(
        f"The ages are {survey.age_grid}. The Poisson fit {use}ends the window at cell boundaries, "
        f"{young:.3f} and {old:.3f}."
    )
    if count := int(np.sum(~survey.closed_bins()[survey.age_bins(log_age)])):
        ledger.notes.append(
            f"{count} clusters have the first or last age of the grid, whose cell has no known end. Their masses are "
            "fitted, but not their number. To use it, list the whole grid in age_grid."
        )
