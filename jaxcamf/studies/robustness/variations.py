"""The other assumptions. Each is a type that makes its own posterior, or says why it does not apply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.fitting.identity import data_identity
from jaxcamf.model.mass_loss import MassDependent, MassIndependent
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.studies.robustness.changes import KEYWORDS, changed
from jaxcamf.studies.robustness.outcome import Relation
from jaxcamf.survey import variations
from jaxcamf.survey.age_counts import AgeCounts, Bursts, Given
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.doubted_limit import as_stated
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.sample import Sample

_FEWEST_CLUSTERS = 10
_AGES_LEFT_OUT = 0.3
"""In dex."""
_MISDATED_BELOW = 7.47
"""The log age of 30 Myr, rounded down."""


class DoesNotApply(Exception):
    """Its message completes "not tried, because"."""


class Variation(ABC):
    """One other assumption. `name` is its key in the JSON, and `relation` says how its fit compares.

    `watched` names the quantities that would fall if the fault that it looks for were there.
    """

    name: str
    watched: tuple[str, ...] = ()
    relation = Relation.OTHER_ASSUMPTION

    @abstractmethod
    def description(self, original: Posterior) -> str:
        """A few words for a table's row."""

    @abstractmethod
    def changes(self, original: Posterior) -> dict[str, Any]:
        """The keywords of `Posterior` that differ. Raises `InputError` with the reason if there are none to make."""

    def posterior(self, original: Posterior) -> Posterior:
        """Raises `DoesNotApply` if there is nothing to change, or if the change is refused."""
        try:
            return changed(original, **self.changes(original))
        except InputError as error:
            raise DoesNotApply(error.args[0]) from None

    def relation_to(self, original: Posterior, varied: Posterior) -> Relation:
        return self.relation

    def advice(self, original: Posterior, foreseen: bool) -> str:
        """What it means, and what to change, if the data contradict the fit here. `foreseen` is as for a `Shift`."""
        return "The clusters that it leaves out do not follow the model that the rest do. Narrow the fit likewise."


class _OfSample(Variation):
    """A change to each group's sample. A group to which it does not apply stays as it is."""

    @abstractmethod
    def of_sample(self, sample: Sample) -> Sample: ...

    def changes(self, original: Posterior) -> dict[str, Any]:
        members = dict(original.sample.members)
        refusals = []
        for name, member in original.sample.members.items():
            try:
                members[name] = self.of_sample(member)
            except InputError as error:
                refusals.append(error)
        if len(refusals) == len(members):
            raise refusals[0]
        if sum(member.inside.sum() for member in members.values()) < _FEWEST_CLUSTERS:
            raise InputError(f"it would leave fewer than {_FEWEST_CLUSTERS} clusters")
        grouped = isinstance(original.sample, GroupedSample)
        return {"sample": replace(original.sample, members=members) if grouped else members[""]}


@dataclass
class RaisedLimit(_OfSample):
    """Only the clusters that are `dex` above the limit."""

    dex: float
    relation = Relation.FEWER_CLUSTERS
    watched = ("alpha", "alpha_mean")

    def __post_init__(self) -> None:
        self.name = f"limit+{self.dex:g}"

    def description(self, original: Posterior) -> str:
        return f"limit {self.dex:g} dex higher"

    def of_sample(self, sample: Sample) -> Sample:
        return variations.with_limit_raised(sample, self.dex)

    def advice(self, original: Posterior, foreseen: bool) -> str:
        if any(Feature.MAGNITUDE in member.features for member in original.sample.members.values()):
            remedy = "Make --magnitude-limit brighter until the answer stops moving."
        else:
            remedy = "Raise --mass-limit until the answer stops moving, or fit it with a rolloff in [completeness]."
        if foreseen:
            cause = (
                "The slope steepens as the limit is raised, so the stated limit is wrong: clusters are missing above "
                "it, unless the mass function itself flattens there."
            )
        else:
            cause = (
                "The clusters near the limit do not follow the model that the heavier ones do, so the stated limit, "
                "the errors or the model is wrong there."
            )
        return f"{cause} {remedy}"


class FlippedLimit(_OfSample):
    """The limit acts on true values in place of measured ones, or the reverse."""

    name = "other-selection"

    def description(self, original: Posterior) -> str:
        limits = filter(None, map(variations.completeness_of, original.sample.members.values()))
        others = {"true" if limit.on == "measured" else "measured" for limit in limits}
        return f"limit on {others.pop() if len(others) == 1 else 'the other'} values"

    def of_sample(self, sample: Sample) -> Sample:
        return variations.with_limit_flipped(sample)


@dataclass
class ScaledErrors(_OfSample):
    """Every error is `factor` times as wide."""

    name: str
    factor: float

    def description(self, original: Posterior) -> str:
        return f"errors {self.factor:g} times as wide"

    def of_sample(self, sample: Sample) -> Sample:
        return variations.with_errors_scaled(sample, self.factor)


class LevelTrend(_OfSample):
    """The errors stop changing where the catalogue ends."""

    name = "level-trend"

    def description(self, original: Posterior) -> str:
        return "errors level past the data"

    def of_sample(self, sample: Sample) -> Sample:
        return variations.with_trend_levelled(sample)


@dataclass
class FewerAges(_OfSample):
    """Without one `end` of the ages: `youngest` or `oldest`."""

    end: str
    relation = Relation.FEWER_CLUSTERS

    def __post_init__(self) -> None:
        self.name = f"no-{self.end}"

    def description(self, original: Posterior) -> str:
        return f"without the {self.end} {_AGES_LEFT_OUT:g} dex"

    def of_sample(self, sample: Sample) -> Sample:
        return variations.without_ages(sample, **{self.end: _AGES_LEFT_OUT})

    def advice(self, original: Posterior, foreseen: bool) -> str:
        return (
            f"The {self.end} clusters do not follow the model that the rest do: their ages or their completeness may "
            "be wrong, or the model too simple. Narrow --age-range, or change the model."
        )


class NoYoungAges(_OfSample):
    """Without the ages at which fits to the light put old clusters that they take for reddened young ones."""

    name = "no-under-30myr"
    relation = Relation.FEWER_CLUSTERS

    def description(self, original: Posterior) -> str:
        return "without ages under 30 Myr"

    def of_sample(self, sample: Sample) -> Sample:
        if sample.survey.preset is not None:
            raise InputError("these ages come from the clusters' stars, not from their summed light")
        older = variations.older_than(sample, _MISDATED_BELOW)
        if sample.log_age[sample.inside].min() + _AGES_LEFT_OUT > _MISDATED_BELOW:
            raise InputError("no-youngest leaves out those ages already")
        return older

    def advice(self, original: Posterior, foreseen: bool) -> str:
        return (
            "The clusters under 30 Myr do not follow the model that the rest do. Fits to the light often date old "
            "clusters at about 10 Myr, with much dust. Begin --age-range at 7.5, or date the clusters again."
        )


@dataclass
class FreerAges(Variation):
    """The numbers at each age say less, as these `counts` have it."""

    name: str
    counts: AgeCounts
    words: str
    relation = Relation.LESS_INFORMATION

    def description(self, original: Posterior) -> str:
        return self.words

    def changes(self, original: Posterior) -> dict[str, Any]:
        present = original.engine.age_counts
        if not present.measures_rate:
            raise InputError("the fit takes the ages as given already")
        if isinstance(present, type(self.counts)):
            raise InputError("the fit allows for that already")
        settings = {present.setting: False} if present.setting else {}
        return {"settings": settings | {str(self.counts.setting): True}}

    def posterior(self, original: Posterior) -> Posterior:
        by_age = [part for part in original.model.components if part.acts_by_age_alone]
        free = {parameter.name for parameter in original.engine.prior.declared}
        lost = [parameter.name for part in by_age for parameter in part.parameters if parameter.name in free]
        if lost and not self.counts.measures_rate:
            raise DoesNotApply(f"only the numbers at each age measure {', '.join(lost)}")
        return super().posterior(original)


class OtherLaw(Variation):
    """Disruption that is independent of mass in place of a loss that depends on it, or the reverse."""

    name = "other-law"

    def description(self, original: Posterior) -> str:
        if not original.model.mass_loss.parameters:
            return "the other law of disruption"
        return "mass-dependent loss" if original.model.mass_loss.acts_by_age_alone else "mass-independent disruption"

    def changes(self, original: Posterior) -> dict[str, Any]:
        law = original.model.mass_loss
        if not law.parameters:
            raise InputError("the model has no law of disruption to fit")
        other = MassDependent() if law.acts_by_age_alone else MassIndependent()
        if other.acts_by_age_alone and not original.engine.age_counts.measures_rate:
            raise InputError("with the ages given, disruption that is independent of mass cannot be measured")
        return {"model": replace(original.model, mass_loss=other)}


@dataclass
class Own(Variation):
    """A user's. `prepare` makes of its sample what the command that made the fit would."""

    name: str
    keywords: Mapping[str, Any]
    prepare: Callable[[Any], Any]

    def description(self, original: Posterior) -> str:
        return self.name

    def changes(self, original: Posterior) -> dict[str, Any]:
        if not isinstance(self.keywords, Mapping) or not self.keywords:
            raise InputError(f"it changes nothing; give it any of {', '.join(KEYWORDS)}")
        for keyword in self.keywords:
            require_choice("keyword", keyword, KEYWORDS)
        changes = dict(self.keywords)
        if "sample" in changes:
            changes["sample"] = self.prepare(changes["sample"])
        return changes

    def posterior(self, original: Posterior) -> Posterior:
        """One that was asked for and cannot be made is bad input."""
        try:
            return super().posterior(original)
        except DoesNotApply as reason:
            raise InputError(f"the variation {self.name!r}: {reason}") from None

    def relation_to(self, original: Posterior, varied: Posterior) -> Relation:
        """It tests the data if all that it does is to narrow the window."""
        before = original.sample.members
        after = varied.sample.members
        same_fit = specification.describe(original) == specification.describe(varied) and list(before) == list(after)
        if same_fit and all(_only_narrows(before[name], after[name]) for name in before):
            return Relation.FEWER_CLUSTERS
        return Relation.OTHER_ASSUMPTION


def _only_narrows(whole: Sample, part: Sample) -> bool:
    wide = whole.survey.window
    narrow = part.survey.window
    if not wide.contains(np.array(narrow.age), np.array(narrow.mass)).all():
        return False
    expected = whole.subset(np.flatnonzero(narrow.contains(whole.log_age, whole.log_mass)))
    if expected.digest != part.subset(np.flatnonzero(part.inside)).digest:
        return False
    # The errors' spread is taken from the clusters, and a level limit is no more than the window's edge.
    ignored = dict.fromkeys(("window", "errors", "trended", "edge_limit"))
    same_trend = whole.survey.scatter.has_trend == part.survey.scatter.has_trend
    surveys = [data_identity(as_stated(sample))["survey"] | ignored for sample in (whole, part)]
    return same_trend and surveys[0] == surveys[1]


STANDARD: tuple[Variation, ...] = (
    RaisedLimit(0.1),
    RaisedLimit(0.2),
    RaisedLimit(0.3),
    FewerAges("youngest"),
    FewerAges("oldest"),
    NoYoungAges(),
    FlippedLimit(),
    ScaledErrors("errors-halved", 0.5),
    ScaledErrors("errors-wider", 1.5),
    LevelTrend(),
    FreerAges("bursts", Bursts(), "with bursts"),
    FreerAges("given-ages", Given(), "with the ages given"),
    OtherLaw(),
)
