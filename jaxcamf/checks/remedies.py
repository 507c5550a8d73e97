"""The options that advice may name: those that the command in hand has, and that go with the ones already given."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxcamf.errors import require_choice
from jaxcamf.parameters.grouping import base_name
from jaxcamf.posterior.engine import Engine
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.doubted_limit import may_roll_off
from jaxcamf.survey.groups import rules_out

_OF_ALL = ("--outliers", "--mass-limit", "--mass-range", "--age-range", "[completeness]")
OPTIONS = {
    "fit": (*_OF_ALL, "--bursts", "--given-ages", "--mass-loss", "--initial-mass", "--formation"),
    "mass-function": (*_OF_ALL, "--forms"),
    "age-function": (*_OF_ALL, "--bursts", "--forms", "--initial-mass"),
}
"""By command, those of its options that can mend a misfit."""


@dataclass(frozen=True)
class Remedies:
    """`options` are the ones that could be added to the run."""

    options: frozenset[str]
    allows_given_ages: bool = False
    """Even if only in place of --bursts."""

    @classmethod
    def of(cls, engine: Engine, command: str = "fit") -> "Remedies":
        require_choice("command", command, OPTIONS)
        possible = frozenset(OPTIONS[command]) - _refused(engine)
        return cls(possible - _given(engine), "--given-ages" in possible)

    def offer(self, phrases: Mapping[str, str]) -> str:
        """From phrases by the option that each names, those that apply, as "a, b, or c"; or nothing."""
        offered = [phrase for option, phrase in phrases.items() if option in self.options]
        if len(offered) < 2:
            return "".join(offered)
        return f"{', '.join(offered[:-1])}, or {offered[-1]}"


def _given(engine: Engine) -> set[str]:
    """The options that are given already, or that those rule out."""
    settings = engine.settings
    given = set()
    if settings.get("outliers"):
        given.add("--outliers")
    if settings.get("bursts") or settings.get("given_ages"):
        given |= {"--bursts", "--given-ages"}
    if settings.get("given_ages"):
        given.add("--formation")
    is_fitted = any(Feature.FITTED_COMPLETENESS in member.features for member in engine.sample.members.values())
    if is_fitted or may_roll_off(engine.sample):
        given.add("[completeness]")
    return given


def _refused(engine: Engine) -> set[str]:
    """The options that this sample or model would refuse."""
    samples = list(engine.sample.members.values())
    ruled_out = set()
    for option, feature in (("--bursts", Feature.BURSTS), ("--given-ages", Feature.GIVEN_AGES)):
        if rules_out(engine.sample, feature):
            ruled_out.add(option)
    present = {feature for sample in samples for feature in sample.features}
    if Feature.INJECTIONS in present:
        # They describe the whole selection.
        ruled_out |= {"--mass-limit", "[completeness]"}
    if Feature.OWN_LIMITS in present:
        # It names a column, and so cannot be raised.
        ruled_out.add("--mass-limit")
    # With the ages given, nothing can measure a part of the model that acts by age alone.
    free = {base_name(name) for name in engine.prior.names}
    for part in engine.model.components:
        if any(parameter.name in free for parameter in part.parameters) and part.acts_by_age_alone:
            ruled_out.add("--given-ages")
    return ruled_out
