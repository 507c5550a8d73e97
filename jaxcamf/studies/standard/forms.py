"""The forms that a mass function or an age function may take. Each describes a fit of itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.model.components import Component
from jaxcamf.model.spline import Spline
from jaxcamf.parameters.grouping import Groups
from jaxcamf.result.result import Result
from jaxcamf.result.summary import PERCENTILES, rounded
from jaxcamf.studies.standard import sentences
from jaxcamf.studies.standard.counts import window_masses

_SLOPE_STEP = 0.05
"""In dex."""
_FEW = 10
"""The spline's slope is last quoted where this many clusters are heavier."""


@dataclass(frozen=True)
class Form:
    """A built-in component, as one of the standard fits uses it.

    Args:
        name: that of the component, and of the form in `--forms`.
        noun: what a sentence or a legend calls it.
        title: what its own sentence begins with.
        kind: the part of the model that it is.
        precision: the bits of its fit, unless a user chooses. 64 is for a form that, in much of its prior, falls
            below the range of float32 throughout a window.
    """

    name: str
    noun: str
    title: str
    kind: str = "initial_mass"
    precision: int | None = None

    @property
    def key(self) -> str:
        """Its name in JSON, and that of its folder."""
        return self.name.replace("-", "_")

    def component(self, result: Result) -> Component:
        """The part of a fit's model that has this form."""
        return getattr(result.posterior.model, self.kind)

    def check_groups(self, component: Component, groups: Groups) -> None:
        """Raise `InputError` if the form cannot be described when its parameters vary between groups like this."""

    def local_slope(self, result: Result) -> dict[str, list[float]] | None:
        """dln N/dln m by log mass, for a form that leaves it free."""
        return None

    def describe(self, result: Result) -> dict[str, Any]:
        """A fit of this form, as plain data."""
        return sentences.percentiles(result)

    def _names(self, result: Result) -> set[str]:
        return {parameter.name for parameter in self.component(result).parameters}

    def values(self, result: Result) -> str:
        """What a fit measured of this form, as a phrase."""
        return sentences.values(result, self._names(result))

    def sentence(self, result: Result) -> str:
        """What a fit of this form found, with any reason to doubt it."""
        is_rejected = result.metadata["settings"].get("command", {}).get("rejected")
        title = f"{self.title}, with the limit as stated" if is_rejected else self.title
        found = f"{title}: {self.values(result)}{sentences.doubts(result)}."
        return " ".join([found, *sentences.as_stated(result, self._names(result))])


class LognormalForm(Form):
    """The tail of a log-normal can fit clusters that show no peak at all."""

    def values(self, result: Result) -> str:
        text = super().values(result)
        if "log_m_peak" not in result.draws:
            return text
        masses = window_masses(result.sample)
        if masses[0] <= np.median(result.draws["log_m_peak"]) <= masses[-1]:
            return text
        return f"{text}; the peak lies beyond the catalogue's masses, so it is extrapolated"


class SplineForm(Form):
    """A spline's own parameters mean little, so it is told by its local slope."""

    def check_groups(self, component: Component, groups: Groups) -> None:
        declared = {parameter.name for parameter in component.parameters}
        if varying := [name for name in (*groups.varying, *groups.trend) if name in declared]:
            raise InputError(f"[groups] cannot vary {varying[0]}: --forms spline gives one shape for all groups")

    def slopes(self, result: Result, log_mass: np.ndarray) -> dict[str, np.ndarray]:
        """The percentiles of the local slope, by name, at these log10 masses."""
        spline = self.component(result)
        assert isinstance(spline, Spline)
        draws = {name: result.flat_draws[name].ravel() for name in result.names}
        slopes = spline.local_slope(dict(result.posterior.engine.prior.fixed) | draws, log_mass)
        return {name: np.percentile(np.atleast_2d(slopes), share, axis=0) for name, share in PERCENTILES.items()}

    def local_slope(self, result: Result) -> dict[str, list[float]]:
        masses = window_masses(result.sample)
        first = round(masses[0] / _SLOPE_STEP)
        last = round(masses[-1] / _SLOPE_STEP)
        log_mass = np.round(_SLOPE_STEP * np.arange(first, last + 1), 2)
        columns = {"log_mass": log_mass} | self.slopes(result, log_mass)
        return {name: column.tolist() for name, column in columns.items()}

    def describe(self, result: Result) -> dict[str, Any]:
        return super().describe(result) | {"local_slope": self.local_slope(result)}

    def values(self, result: Result) -> str:
        masses = window_masses(result.sample)
        light = np.quantile(masses, 0.1)
        heavy = masses[max(len(masses) - _FEW, len(masses) // 2)]
        places = np.unique(np.linspace(light, heavy, 3).round(1))
        slopes = self.slopes(result, places)
        phrases = []
        for i, place in enumerate(places):
            row = {name: column[i] for name, column in slopes.items()}
            median, low, high = rounded(row, row["median"], row["p16"], row["p84"])
            phrases.append(f"{median} ({low} to {high}) at log mass {place:.1f}")
        return f"a local slope of {sentences.listed(phrases)}"


def _by_key(*forms: Form) -> dict[str, Form]:
    return {form.key: form for form in forms}


# Each goes from the simplest form to the most flexible.
MASS_FORMS = _by_key(
    Form("power-law", "power law", "Power law"),
    Form("schechter", "Schechter function", "Schechter function"),
    LognormalForm("lognormal", "log-normal", "Log-normal", precision=64),
    Form("evolved-schechter", "evolved Schechter function", "Evolved Schechter function"),
    SplineForm("spline", "spline", "Spline"),
)
AGE_FORMS = _by_key(
    Form("power-law", "power law", "dN/dt as a power law", "formation"),
    Form("tapered", "tapered power law", "dN/dt as a tapered power law", "formation", precision=64),
    Form("broken", "broken power law", "dN/dt as a broken power law", "formation"),
)


def chosen_forms(names: str | Sequence[str], known: Mapping[str, Form]) -> list[Form]:
    """The forms that a user asked for.

    Args:
        names: a list, or one text with commas. Underscores may stand for hyphens.
        known: the forms that there are, by key.

    Returns:
        Each named form once, in the order of `known`.
    """
    if isinstance(names, str):
        names = names.split(",")
    spelled = [str(name).strip().replace("_", "-") for name in names]
    wanted = [name for name in spelled if name]
    choices = [form.name for form in known.values()]
    if not wanted:
        raise InputError(f"--forms names no form; choose from {', '.join(choices)}")
    if unknown := [name for name in wanted if name not in choices]:
        raise InputError(f"unknown form {unknown[0]!r} in --forms; choose from {', '.join(choices)}")
    return [form for form in known.values() if form.name in wanted]
