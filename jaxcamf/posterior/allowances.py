"""What a Poisson fit allows for unless it is told not to: bursts, outliers, and a limit that may roll off."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxcamf.likelihood.registry import LIKELIHOODS, resolve_settings
from jaxcamf.model.camf import Model
from jaxcamf.survey import doubted_limit
from jaxcamf.survey.age_counts import BurstsOfManyGroups
from jaxcamf.survey.bursts import COUNT_RATIO, HISTORY_SCATTER, LENGTH, SCATTER
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.groups import AnySample, rules_out
from jaxcamf.survey.outliers import OUTLIER_SHARE

_SAFE = {
    "outliers": {OUTLIER_SHARE.name: -3.0},
    "bursts": {SCATTER.name: 0.35, HISTORY_SCATTER.name: 0.35, LENGTH.name: 0.25},
}
"""By setting, values near the medians of the priors."""


@dataclass(frozen=True)
class Allowances:
    """The `sample` and the `settings` that a fit uses.

    `unasked` are the settings that are on by default alone, and `fixed` the values at which any of their parameters
    are held. `remarks` say where a default gave way.
    """

    sample: Any
    settings: dict[str, Any]
    unasked: tuple[str, ...] = ()
    fixed: tuple[tuple[str, float], ...] = ()
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, sample: AnySample, likelihood: str, model: Model, given: Mapping[str, Any]) -> "Allowances":
        """`given` holds the settings that the user chose."""
        given = {key: value for key, value in given.items() if value is not None}
        settings = resolve_settings(likelihood, given)
        if not LIKELIHOODS[likelihood].calibrated:
            return cls(doubted_limit.as_stated(sample), settings)

        remarks = []
        unasked = [key for key in _SAFE if key not in given]
        if "bursts" in unasked and (settings["given_ages"] or rules_out(sample, Feature.BURSTS)):
            unasked.remove("bursts")
            if not settings["given_ages"]:
                remarks.append("Bursts are not allowed for: injections do not say at what age a cluster is measured.")
        rolls_off = doubted_limit.may_roll_off(sample)
        if not rolls_off and any(map(doubted_limit.may_roll_off, sample.members.values())):
            remarks.append("Every group's limit is taken as stated: they share one roll-off, and some cannot have it.")
        if rolls_off and not model.initial_mass.shows_rolloff:
            rolls_off = False
            remarks.append("The limit is taken as stated: this mass function could not be told from a roll-off.")
        sample = doubted_limit.with_rolloff(sample) if rolls_off else doubted_limit.as_stated(sample)
        return cls(sample, settings | dict.fromkeys(unasked, True), tuple(unasked), (), tuple(remarks))

    def with_rates_integrated(self, chosen: set[str]) -> "Allowances":
        """Bursts then add no parameter for each group."""
        if "bursts" not in self.unasked or COUNT_RATIO.name in chosen:
            return self
        return replace(self, settings=self.settings | {BurstsOfManyGroups.setting: True})

    def held(self, chosen: set[str]) -> "Allowances":
        """With no parameter left to fit, but for those that the user has `chosen` a prior or a grouping for."""
        fixed = {name: x for key in self.unasked for name, x in _SAFE[key].items() if name not in chosen}
        phrases = [f"{name} is fixed at {value:g}" for name, value in fixed.items()]
        sample = self.sample
        if doubted_limit.may_roll_off(sample) and chosen.isdisjoint(doubted_limit.ROLLOFF_NAMES):
            sample = doubted_limit.as_stated(sample)
            phrases.append("the limits are taken as stated")
        if not phrases:
            return self
        remark = f"With so many parameters for the groups, {'; '.join(phrases)}."
        return replace(self, sample=sample, fixed=tuple(fixed.items()), remarks=(*self.remarks, remark))
