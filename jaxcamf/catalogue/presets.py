"""The two Milky Way samples of Klos et al. (2025)."""

import numpy as np

from jaxcamf.catalogue.error_columns import read_errors
from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.catalogue.measurements import read_values
from jaxcamf.catalogue.options import ReadOptions
from jaxcamf.survey.presets import SURVEYS
from jaxcamf.survey.selection.areas import GAIA_LEAST_MASS, gaia_reach
from jaxcamf.tables.table import RawTable

REQUIRED = {
    "mwsc": ("dxy", "dcmpl", "logt", "logmt", "e_logmt"),
    "gaia": ("Type", "dist50", "logAge16", "logAge50", "logAge84", "MassJ", "e_MassJ"),
}
FEWEST_CLUSTERS = {"mwsc": 2227, "gaia": 5647}
"""In the whole table: the clusters within reach of `mwsc`, and the open clusters of `gaia`."""
_NEARLY_ALL = 0.9
_PRESET = "the preset says so"
Columns = dict[str, np.ndarray]


def recognise(table: RawTable) -> str | None:
    return next((name for name, columns in REQUIRED.items() if all(map(table.has, columns))), None)


def _is_open(types: np.ndarray) -> np.ndarray:
    return np.char.lower(types.astype(str)) == "o"


def count_clusters(name: str, table: RawTable) -> int:
    """The rows that `FEWEST_CLUSTERS` is compared with."""
    return int(_is_open(table.text("Type")).sum()) if name == "gaia" else len(table)


def _warn_if_partial(name: str, ledger: Ledger) -> None:
    count = count_clusters(name, ledger.table)
    if count < _NEARLY_ALL * FEWEST_CLUSTERS[name]:
        ledger.warnings.append(
            f"The table has {count:,} open clusters, but the whole {name} catalogue has at least "
            f"{FEWEST_CLUSTERS[name]:,}. If rows are missing, as from a download with a limit, the rates are too low."
        )


def read_preset(name: str, ledger: Ledger, options: ReadOptions) -> Columns:
    for column in REQUIRED[name]:
        ledger.table.index(column)
    _warn_if_partial(name, ledger)
    ledger.error_columns |= {ledger.table.index(x) for x in REQUIRED[name] if x.startswith("e_")}
    ledger.notes.append(f"Cuts, window and error model are those of Klos et al. (2025) for {name}.")
    if options.age is None:
        options.refuse(("age_unit",), f"the {name} preset knows the unit of its own ages")
    columns = _read_mwsc(ledger, options) if name == "mwsc" else _read_gaia(ledger, options)
    if options.age_error is not None:
        columns["log_age_error"] = read_errors(ledger, ledger.measured["age"], options)
    elif options.age is not None:
        (typical,) = SURVEYS[name].errors.age
        columns["log_age_error"] = np.full(len(ledger.table), typical)
        ledger.warnings.append(f"No --age-error for {options.age!r}: the preset's {typical} dex is assumed.")
    return columns


def _read_ages(ledger: Ledger, options: ReadOptions, column: str) -> np.ndarray:
    """The preset's own `column`, unless another is named."""
    if options.age is None:
        return read_values(ledger, "age", column, "log_yr", _PRESET).log_value
    return read_values(ledger, "age", options.age, options.age_unit).log_value


def _fill_errors(ledger: Ledger, errors: np.ndarray, model: np.ndarray | float, column: str) -> np.ndarray:
    blank = np.isnan(errors) | (errors <= -9)
    ledger.refuse(~blank & (errors < 0), column, "makes a negative error")
    if count := np.sum(blank & ledger.kept):
        ledger.notes.append(f"{count} clusters have no {column!r} and take the error model's value.")
    return np.where(blank, model, errors)


def _read_mwsc(ledger: Ledger, options: ReadOptions) -> Columns:
    distance, reach = ledger.numbers("dxy"), ledger.numbers("dcmpl")
    ledger.drop(np.isnan(distance + reach) | (distance < 0), "distance or reach is blank")
    ledger.drop(distance >= reach, "beyond the survey's reach")
    log_age = _read_ages(ledger, options, "logt")
    ledger.drop(log_age <= 6.5, "log age is 6.5 or less")
    log_mass = read_values(ledger, "mass", "logmt", "log_msun", _PRESET).log_value
    model = SURVEYS["mwsc"].errors
    typical = model.mass_width(model.mass[0], log_age)
    ledger.notes.append("Selection: each cluster's area is pi dcmpl^2, and S_eff is estimated from those.")
    return {
        "log_age": log_age,
        "log_mass": log_mass,
        "log_age_error": np.where(log_age > 8.2, 0.10, 0.14),
        "log_mass_error": _fill_errors(ledger, ledger.numbers("e_logmt"), typical, "e_logmt"),
        "area": np.pi * reach**2,
    }


def _read_gaia(ledger: Ledger, options: ReadOptions) -> Columns:
    projected = options.distance == "projected"
    ledger.drop(~_is_open(ledger.table.text("Type")), "not an open cluster")
    log_mass = read_values(ledger, "mass", "MassJ", "msun", _PRESET).log_value
    mass = ledger.numbers("MassJ")
    ledger.drop(mass <= GAIA_LEAST_MASS, "mass is 40 Msun or less")
    distance, reach = ledger.numbers("dist50") / 1e3, gaia_reach(log_mass)
    if projected:
        distance *= np.cos(np.radians(ledger.numbers("GLAT")))
    ledger.drop(~(distance > 0), "distance is blank")
    ledger.drop(distance >= reach, "beyond the survey's reach")
    log_age = _read_ages(ledger, options, "logAge50")
    lower, upper = ledger.numbers("logAge16"), ledger.numbers("logAge84")
    age_error = np.where((lower > 0) & (upper > 0), (upper - lower) / 2, np.nan)
    mass_error = ledger.numbers("e_MassJ")
    mass_error = np.where(mass_error == -99, np.nan, mass_error / np.maximum(mass, 1) / np.log(10))
    model = SURVEYS["gaia"].errors
    kind = "projected" if projected else "line-of-sight"
    ledger.notes.append(f"Selection: the reach of Hunt & Reffert (2024), in {kind} distance.")
    return {
        "log_age": log_age,
        "log_mass": log_mass,
        "log_age_error": _fill_errors(ledger, age_error, model.age[0], "logAge84"),
        "log_mass_error": _fill_errors(ledger, mass_error, model.mass[0], "e_MassJ"),
        "area": np.pi * reach**2,
    }
