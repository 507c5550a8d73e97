"""What the number of clusters at each age is taken to say: one class for each answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxcamf.parameters.parameter import Parameter
from jaxcamf.survey import bursts
from jaxcamf.survey.age_ranges import AgeRanges, GivenAgeRanges
from jaxcamf.survey.conflicts import Feature, Option, Refusals, refuse_conflicts
from jaxcamf.survey.sample import Sample


@dataclass(frozen=True)
class AgeCounts(Option):
    """`setting` is the likelihood's setting that chooses it, and so its stored form."""

    setting: ClassVar[str | None] = None
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    measures_rate: ClassVar[bool] = True
    has_bursts: ClassVar[bool] = False
    samples_rate: ClassVar[bool] = False
    """Whether the rate is among the `parameters`. Otherwise it is integrated out, and drawn afterwards."""
    predicts_each_age: ClassVar[bool] = True
    """Whether the checks may hold the model to the count at each age."""

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "AgeCounts":
        chosen = [kind() for kind in (Bursts, Given) if settings.get(kind.setting)]
        refuse_conflicts(feature for counts in chosen for feature in counts.features)
        if chosen == [Bursts()] and settings.get(BurstsOfManyGroups.setting):
            return BurstsOfManyGroups()
        return chosen[0] if chosen else Smooth()

    def strata(self, sample: Sample) -> AgeRanges:
        """The ranges of age within which clusters are normalised."""
        return AgeRanges.fewest(sample)

    def ranges(self, sample: Sample) -> AgeRanges:
        """Those in which the model's clusters are counted, for the rate."""
        return AgeRanges.fewest(sample)


class Smooth(AgeCounts):
    """The counts scatter about the model as a Poisson process does."""


class Bursts(AgeCounts):
    """The rate scatters between true ages, and between measured ones."""

    setting = "bursts"
    parameters = bursts.PARAMETERS
    has_bursts = True
    samples_rate = True
    predicts_each_age = False

    def ranges(self, sample: Sample) -> AgeRanges:
        return AgeRanges.by_bin(sample)

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.BURSTS,)


class BurstsOfManyGroups(Bursts):
    """Each group's rate is integrated out with its bursts, and so needs no parameter."""

    setting = "integrated_rates"
    parameters = (bursts.SCATTER, bursts.HISTORY_SCATTER, bursts.LENGTH)
    samples_rate = False


class Given(AgeCounts):
    """Any number of clusters may have any age, so only the masses at each age are fitted."""

    refusals: ClassVar[Refusals] = {(Feature.BURSTS, Feature.GIVEN_AGES): "the second already frees every age"}
    setting = "given_ages"
    measures_rate = False
    predicts_each_age = False

    def strata(self, sample: Sample) -> AgeRanges:
        return GivenAgeRanges.of(sample)

    @property
    def features(self) -> tuple[Feature, ...]:
        return (Feature.GIVEN_AGES,)
