"""What a fit found, in a few plain sentences. Each says no more than the model and the data hold."""

import math
from collections.abc import Iterable
from typing import Any, TypedDict

from jaxcamf.checks.bounds import UNBOUNDED
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.parameters.grouping import base_name, member_name
from jaxcamf.posterior.derived import LEAST_FOR_EFFICIENCY
from jaxcamf.result.metadata import AsStated, Metadata
from jaxcamf.result.summary import caveats, rounded

_PUBLISHED = (
    "Published values near the Sun are 1.7 Gyr (Lamers & Gieles 2006), about 1.5 (Anders et al. 2021) and "
    "2.9 +/- 0.4 (Almeida et al. 2025)."
)
_ROBUSTNESS = "To see how far other assumptions would move the answer, run: jaxcamf robustness RUN"
_QUOTED = ("median", "p16", "p84")
_LIFETIME = "log_lifetime_1e4"
_MOST_LISTED = 6
"""Of the groups' own values in one sentence."""
_RATE_HOLDS = {
    "constant": "form at {}",
    "exponential": "form today at {}",
    "piecewise": "form at {} at the youngest ages",
    "power-law": "formed at {} 10 Myr ago",
    "broken": "formed at {} 10 Myr ago",
    "tapered": "formed at {} 10 Myr ago",
    "burst": "formed at {} in the middle of the burst",
}
"""By built-in history, the time at which the rate is the one quoted."""


class Context(TypedDict):
    """What the sentences need to know beside the draws. It is stored as `settings["context"]`.

    `initial_mass` and `selection` name the parameters of each, and `log_mass_range` and `oldest_log_age` are those
    of the clusters that were fitted.
    """

    command: str
    near_the_sun: bool
    loss_by_age_alone: bool
    initial_mass: list[str]
    selection: list[str]
    log_mass_range: list[float]
    oldest_log_age: float


def _context(metadata: Metadata) -> Context:
    """A result that has none stored is taken to be what the sentences assumed when it was made."""
    settings = metadata["settings"]
    if "context" in settings:
        return settings["context"]
    return Context(
        command="fit",
        near_the_sun=True,
        loss_by_age_alone=settings["model"]["mass_loss"]["name"] == "mass-independent",
        initial_mass=[],
        selection=[],
        log_mass_range=[-math.inf, math.inf],
        oldest_log_age=math.inf,
    )


def _built_in(metadata: Metadata, kind: str) -> str | None:
    """A user's own component may give any meaning to a parameter's name, so nothing is assumed of it."""
    component = metadata["settings"]["model"][kind]
    return None if component.get("custom") else component["name"]


def _figures(value: float) -> str:
    """Two or three significant figures, with no exponent in the usual range."""
    if 100 <= abs(value) < 1e6:
        return f"{float(f'{value:.3g}'):.0f}"
    return f"{value:.3g}" if 10 <= abs(value) < 100 else f"{value:.2g}"


def _is_unbounded(metadata: Metadata, name: str) -> bool:
    return metadata["notes"].get(name) == UNBOUNDED


def _listed(parts: list[str]) -> str:
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def interval(table: Any, metadata: Metadata, name: str) -> str:
    """A quantity's limit if it has one, and otherwise its median and 68% interval. `table` is the summary."""
    if name in metadata["limits"]:
        return metadata["notes"][name]
    row = table.loc[name]
    median, low, high = rounded(row, *row[list(_QUOTED)])
    return f"{median} ({low} to {high})"


def _doubt(metadata: Metadata, name: str) -> str:
    return f" [{UNBOUNDED}]" if _is_unbounded(metadata, name) else ""


def _quoted(table: Any, metadata: Metadata, name: str) -> str:
    return interval(table, metadata, name) + _doubt(metadata, name)


def _scaled(row: Any, convert: Any, unit: str) -> str:
    median, low, high = (_figures(convert(row[column])) for column in _QUOTED)
    return f"{median} {unit} ({low} to {high})"


def _feature(table: Any, metadata: Metadata, name: str, what: str) -> str:
    """A bend, a peak or a cutoff. One that the data bound on one side only may not be there at all."""
    if _is_unbounded(metadata, name):
        return f"no {what} that the data can place"
    doubt = ", if any," if name in metadata["limits"] else ""
    return f"a {what}{doubt} at log mass {_quoted(table, metadata, name)}"


def _slope_above_bend(table: Any, metadata: Metadata) -> str:
    """The paper's x2 as a power of mass in dN/dM, −1 − x2, as the other forms give it."""
    if limit := metadata["limits"].get("x2"):
        side = "<" if limit["side"] == ">" else ">"
        return f"a slope of {side} {-1 - limit['value']:.2f} at 95% at high masses"
    row = table.loc["x2"]
    median, low, high = rounded(row, *(-1 - row[["median", "p84", "p16"]]))
    return f"a slope of {median} ({low} to {high}){_doubt(metadata, 'x2')} at high masses"


def _shape(table: Any, metadata: Metadata, name: str) -> str:
    """What one parameter of a built-in mass function says."""
    features = {"log_m_star": "bend", "log_m_peak": "peak", "log_delta": "turnover", "log_m_c": "cutoff"}
    if name in features:
        return _feature(table, metadata, name, features[name])
    if name == "x2":
        return _slope_above_bend(table, metadata)
    value = _quoted(table, metadata, name)
    if name == "width":
        return f"a width in dex of {value}"
    if name == "alpha_pivot":
        pivot = metadata["settings"]["model"]["initial_mass"]["options"]["pivot"]
        return f"a slope that may vary with mass, and is {value} at log mass {pivot:g}"
    return f"a slope of {value}"


def _mass_function(table: Any, metadata: Metadata) -> list[str]:
    quoted = {
        "power-law": ("alpha",),
        "schechter": ("alpha", "log_m_c"),
        "broken-power-law": ("x2", "log_m_star"),
        "lognormal": ("log_m_peak", "width"),
        "evolved-schechter": ("log_delta", "log_m_c"),
        "spline": ("alpha_pivot",),
    }
    context = _context(metadata)
    form = _built_in(metadata, "initial_mass")
    if form in quoted:
        parts = [_shape(table, metadata, name) for name in quoted[form] if name in table.index]
    else:
        names = [name for name in context["initial_mass"] if name in table.index]
        parts = [f"{name} {_quoted(table, metadata, name)}" for name in names]
    if not parts:
        return []
    # The other commands fit the masses as they are today.
    subject = "Clusters are born with" if context["command"] == "fit" else "The clusters today follow"
    return [f"{subject} a mass function that has {_listed(parts)}."]


def _across_groups(table: Any, metadata: Metadata) -> list[str]:
    """The parameters that are pooled, or that follow a trend with no scatter about it."""
    if not metadata["groups"]:
        return []
    settings = metadata["settings"]
    pooled = settings["groups"]["pooled"]
    sentences = []
    for name in dict.fromkeys([*pooled, *settings["groups"]["trend"]]):
        kinds = [kind for kind in ("mean", "scatter", "slope") if f"{name}_{kind}" in table.index]
        if not kinds:
            continue
        parts = [f"a {kind} of {_quoted(table, metadata, f'{name}_{kind}')}" for kind in kinds]
        text = f"Across the {len(metadata['groups'])} groups, {name} has {_listed(parts)}"
        if "slope" in kinds:
            slope = table.loc[f"{name}_slope"]
            verb = "holds" if slope["p2.5"] < 0 < slope["p97.5"] else "excludes"
            text += f" with {settings['trend_columns'][name]}: the 95% interval {verb} zero"
        if name not in pooled:
            text += ", if the groups have no scatter about the trend"
        sentences.append(f"{text}.")
    return sentences


def _burst(table: Any, metadata: Metadata) -> list[str]:
    if _built_in(metadata, "formation") != "burst":
        return []
    phrases = {"log_t_burst": "a log age of", "burst_width": "a width in dex of"}
    parts = [f"{text} {_quoted(table, metadata, name)}" for name, text in phrases.items() if name in table.index]
    return [f"Taken as one burst, their formation has {_listed(parts)}."] if parts else []


def _duration(row: Any, limit: Any) -> str:
    log_years = limit["value"] if limit else row["median"]
    power = 9 if log_years >= 9 else 6
    unit = "Gyr" if power == 9 else "Myr"
    if limit:
        return f"{limit['side']} {_figures(10 ** (log_years - power))} {unit} at 95%"
    return _scaled(row, lambda x: 10 ** (x - power), unit)


def _lifetime(table: Any, metadata: Metadata) -> list[str]:
    if _LIFETIME not in table.index:
        return []
    row = table.loc[_LIFETIME]
    if row["p2.5"] == row["p97.5"]:
        # The law was fixed, so its lifetime is no finding.
        return []
    if _is_unbounded(metadata, _LIFETIME):
        return ["The data do not bound how long clusters last."]
    context = _context(metadata)
    limit = metadata["limits"].get(_LIFETIME)
    by_age = context["loss_by_age_alone"]
    subject = "Half of all clusters are gone after" if by_age else "A cluster born with 1e4 Msun lasts"
    text = f"{subject} {_duration(row, limit)}"
    # The counts by age cannot tell loss from a rate that was lower in the past.
    ages_given = metadata["settings"]["likelihood_settings"].get("given_ages")
    if _built_in(metadata, "formation") == "constant" and not ages_given:
        text += ", if clusters formed at a constant rate"
    sentences = [f"{text}."]
    lightest, heaviest = context["log_mass_range"]
    if limit and limit["side"] == ">":
        sentences.append("The data set no upper limit.")
    elif limit:
        sentences.append("The data set no lower limit.")
    elif row["median"] > context["oldest_log_age"]:
        sentences.append("That is older than any cluster fitted, so it rests on the form of the law.")
    elif not by_age and not lightest <= 4 <= heaviest:
        sentences.append("The masses fitted do not reach 1e4 Msun, so that rests on the form of the law.")
    if context["near_the_sun"]:
        sentences.append(_PUBLISHED)
    return [" ".join(sentences)]


def _per_cent(row: Any) -> str:
    return _scaled(row, lambda x: 100 * x, "per cent")


def _efficiency(table: Any, metadata: Metadata, least_log_mass: float) -> list[str]:
    if "efficiency" not in table.index:
        return []
    row = table.loc["efficiency"]
    least = f"{LEAST_FOR_EFFICIENCY:g} Msun"
    if limit := metadata["limits"].get("efficiency"):
        share = f"{limit['side']} {_figures(100 * limit['value'])} per cent"
        text = f"At that rate {share} of all stars form in clusters above {least}."
    elif ended := metadata["checks"].get("efficiency_to_heaviest"):
        # One group's view of a fit keeps the checks of them all.
        name = member_name("efficiency", metadata["member_of"]) if "member_of" in metadata else "efficiency"
        text = (
            f"At that rate {_per_cent(ended[name])} of all stars form in clusters from {least} to log mass "
            f"{ended['log_mass']:.1f}, the heaviest seen. Without that end it would be {_per_cent(row)}, which "
            "counts clusters far heavier than any seen."
        )
    else:
        text = f"At that rate {_per_cent(row)} of all stars form in clusters above {least}."
    if 10**least_log_mass > 1.01 * LEAST_FOR_EFFICIENCY:
        text += " The mass function is extrapolated below the limit for this."
    if row["p84"] > 1:
        text += " Over 100 per cent is impossible: check the star formation rate and the model."
    return [text]


def _rate(table: Any, metadata: Metadata, least_log_mass: float) -> list[str]:
    if "rate_above_limit" not in table.index:
        return []
    row = table.loc["rate_above_limit"]
    unit = row["unit"].replace("1/", "per ").replace("/", " and ")
    rate = _scaled(row, float, unit)
    if "rate_above_limit" in metadata["limits"]:
        rate = metadata["notes"]["rate_above_limit"].replace(" at ", f" {unit} at ")
    holds = _RATE_HOLDS.get(_built_in(metadata, "formation") or "", "form at {} times your history's rate")
    text = f"Clusters born heavier than {_figures(10**least_log_mass)} Msun {holds.format(rate)}"
    if metadata["settings"]["likelihood_settings"].get("bursts"):
        text += ", on average over the bursts"
    limit = metadata["limits"].get(_LIFETIME)
    if limit and limit["side"] == ">":
        # A truth at the edge of the prior leaves every draw on one side of it.
        return [f"{text}.", "That allows for loss that the data cannot rule out. With none, the rate would be lower."]
    return [f"{text}."]


def _selection(table: Any, metadata: Metadata) -> list[str]:
    """A sentence on each fitted parameter of the selection, such as the limit. `table` is the whole summary."""
    sentences = []
    for base in _context(metadata)["selection"]:
        names = [name for name in table.index if base_name(name) == base]
        if not names:
            continue
        unit = metadata["units"][base]
        subject = f"The selection's fitted {base}" + (f", in {unit}," if unit else "")
        if names == [base]:
            sentences.append(f"{subject} is {_quoted(table, metadata, base)}.")
        elif len(names) <= _MOST_LISTED:
            values = [f"{_quoted(table, metadata, name)} in {name[len(base) + 1 : -1]}" for name in names]
            sentences.append(f"{subject} is {_listed(values)}.")
        else:
            medians = table.loc[names, "median"]
            sentences.append(f"{subject} has medians from {medians.min():.2f} to {medians.max():.2f} in the groups.")
    return sentences


def chance_incomplete(stated: AsStated) -> str:
    chance, prior = stated["chance_incomplete"], stated["prior_chance"]
    # Some hundreds of effective draws tell no more than this.
    quoted = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    return f"The chance that clusters are missing just above the limit is {quoted}, from a prior {prior:.0%}."


def values_as_stated(stated: AsStated, names: Iterable[str]) -> str:
    """The intervals of these quantities under the limit as stated, as a phrase."""
    phrases = []
    for name in names:
        row = stated["percentiles"][name]
        median, low, high = rounded(row, *(row[column] for column in _QUOTED))
        note = stated["notes"].get(name)
        is_open = name in stated["limits"] or note == UNBOUNDED
        phrases.append(f"{name} {note}" if is_open else f"{name} {median} ({low} to {high})")
    return ", ".join(phrases) + ("" if stated["converged"] else "; not converged")


def _as_stated(metadata: Metadata) -> list[str]:
    stated = metadata.get("as_stated")
    if stated is None:
        return []
    names = [name for name in stated["percentiles"] if base_name(name) == name and name != "mass_rate_above_limit"]
    answer = f" With the limit as stated: {values_as_stated(stated, names)}." if names else ""
    return [f"{chance_incomplete(stated)} The numbers above allow for that.{answer}"]


def _kind_of_masses(metadata: Metadata) -> str:
    """The data cannot tell it, and it moves the cutoff and the rate. The other commands fit masses as they are."""
    settings = metadata["settings"]
    if "command" in settings or _context(metadata)["command"] != "fit":
        return ""
    at_birth = tuple(settings["model"]["stellar_evolution"]) == SWITCHED_OFF
    return f" The catalogue's masses are taken as {'those at birth' if at_birth else 'present ones'}."


def findings(table: Any, metadata: Metadata, least_log_mass: float) -> list[str]:
    """The sentences of a fit.

    Args:
        table: the summary.
        metadata: of the result.
        least_log_mass: log10 of the mass, in M☉, above which the rate is counted.
    """
    shared = table[[base_name(name) == name for name in table.index]]
    sentences = [
        *_across_groups(shared, metadata),
        *_mass_function(shared, metadata),
        *_burst(shared, metadata),
        *_lifetime(shared, metadata),
        *_rate(shared, metadata, least_log_mass),
        *_efficiency(shared, metadata, least_log_mass),
        *_selection(table, metadata),
    ]
    if sentences:
        sentences[0] += _kind_of_masses(metadata)
        doubts = "".join(f"; {caveat}" for caveat in caveats(metadata))
        sentences[-1] += f" (Medians and 68% intervals{doubts}.)"
    sentences += _as_stated(metadata)
    # A score has no error bars to compare, and one group's share of a fit cannot be fitted again.
    if metadata["settings"]["likelihood"] == "poisson" and "member_of" not in metadata:
        sentences.append(_ROBUSTNESS)
    return sentences
