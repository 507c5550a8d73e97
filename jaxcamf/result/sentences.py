"""What a fit found, in two or three plain sentences."""

from typing import Any

from jaxcamf.grouping import base_name
from jaxcamf.result.metadata import Metadata
from jaxcamf.result.summary import caveats, rounded

_PUBLISHED = (
    "Published values near the Sun are 1.7 Gyr (Lamers & Gieles 2006), about 1.5 (Anders et al. 2021) and "
    "2.9 +/- 0.4 (Almeida et al. 2025)."
)


def _figures(value: float) -> str:
    """Two or three significant figures, with no exponent in the usual range."""
    return (
        f"{float(f'{value:.3g}'):.0f}" if 100 <= abs(value) < 1e6 else f"{value:.{3 if 10 <= abs(value) < 100 else 2}g}"
    )


def interval(table: Any, metadata: Metadata, name: str) -> str:
    if name in metadata["limits"]:
        return metadata["notes"][name]
    row = table.loc[name]
    return "{} ({} to {})".format(*rounded(row, *row[["median", "p16", "p84"]]))


def _scaled(row: Any, convert: Any, unit: str) -> str:
    return "{} {unit} ({} to {})".format(*(_figures(convert(row[x])) for x in ("median", "p16", "p84")), unit=unit)


def _mass_function(table: Any, metadata: Metadata) -> list[str]:
    parts = []
    if "alpha" in table.index:
        parts.append(f"a slope of {interval(table, metadata, 'alpha')}")
    if "x2" in table.index:
        row = table.loc["x2"]
        slopes = rounded(row, *(-1 - row[["median", "p84", "p16"]]))
        parts.append("a slope of {} ({} to {}) at high masses".format(*slopes))
    for name, what in (("log_m_star", "a bend"), ("log_m_c", "a cutoff")):
        if name in table.index:
            parts.append(f"{what} at log mass {interval(table, metadata, name)}")
    return [f"Clusters are born with a mass function that has {' and '.join(parts)}."] if parts else []


def _pooled(table: Any, metadata: Metadata) -> list[str]:
    settings, sentences = metadata["settings"], []
    for name in settings["groups"]["pooled"] if metadata["groups"] else ():
        parts = [
            f"a {kind} of {interval(table, metadata, f'{name}_{kind}')}"
            for kind in ("mean", "scatter", "slope")
            if f"{name}_{kind}" in table.index
        ]
        text = f"Across the {len(metadata['groups'])} groups, {name} has {', '.join(parts)}"
        if (slope := f"{name}_slope") in table.index:
            none = table.loc[slope, "p2.5"] < 0 < table.loc[slope, "p97.5"]
            text += f" with {settings['trend_columns'][name]}: the 95% interval {'holds' if none else 'excludes'} zero"
        sentences += [f"{text}."] * bool(parts)
    return sentences


def _lifetime(table: Any, metadata: Metadata) -> list[str]:
    if "log_lifetime_1e4" not in table.index:
        return []
    row = table.loc["log_lifetime_1e4"]
    limit = metadata["limits"].get("log_lifetime_1e4")
    unit, power = ("Gyr", 9) if (limit["value"] if limit else row["median"]) >= 9 else ("Myr", 6)
    time = _scaled(row, lambda x: 10 ** (x - power), unit)
    if limit:
        time = f"{limit['side']} {_figures(10 ** (limit['value'] - power))} {unit} at 95%"
    if metadata["settings"]["model"]["mass_loss"]["name"] == "mass-independent":
        return [f"Half of all clusters are gone after {time}. {_PUBLISHED}"]
    return [f"A cluster born with 1e4 Msun lasts {time}. {_PUBLISHED}"]


def _rate(table: Any, least_log_mass: float) -> list[str]:
    if "rate_above_limit" not in table.index:
        return []
    row = table.loc["rate_above_limit"]
    rate = _scaled(row, float, row["unit"].replace("1/", "per ").replace("/", " and "))
    text = f"Clusters heavier than {_figures(10**least_log_mass)} Msun form at {rate}"
    if "efficiency" in table.index:
        text += f", and {_scaled(table.loc['efficiency'], lambda x: 100 * x, 'per cent')} of all stars form in clusters"
    return [f"{text}."]


def findings(table: Any, metadata: Metadata, least_log_mass: float) -> list[str]:
    table = table[[base_name(name) == name for name in table.index]]
    sentences = [*_pooled(table, metadata), *_mass_function(table, metadata), *_lifetime(table, metadata)]
    sentences += _rate(table, least_log_mass)
    if sentences:
        doubts = "".join(f"; {caveat}" for caveat in caveats(metadata))
        sentences[-1] += f" (Medians and 68% intervals{doubts}.)"
    return sentences
