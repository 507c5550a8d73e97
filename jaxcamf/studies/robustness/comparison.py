"""A fit beside its variations, and the shifts between them."""

from dataclasses import dataclass
from functools import cached_property

from jaxcamf.parameters.grouping import base_name
from jaxcamf.studies.robustness import shifts
from jaxcamf.studies.robustness.outcome import Outcome

_MOST_OF_GROUPS = 6


@dataclass(frozen=True, repr=False)
class Comparison:
    """The numbers of a `Robustness`, which describes the fields."""

    original: Outcome
    variations: tuple[Outcome, ...]
    skipped: dict[str, str]
    refitted: tuple[str, ...]
    labels: dict[str, str]
    units: dict[str, str]
    form: str | None
    of_result: str
    advice: tuple[str, ...] = ()

    @property
    def _compared(self) -> tuple[Outcome, ...]:
        """Nothing can be measured from an original that did not converge."""
        return self.variations if self.original.converged else ()

    @cached_property
    def tests(self) -> list[shifts.Shift]:
        """Each quantity's shift over what chance allows, in each variation that only drops clusters."""
        return shifts.nested_tests(self.original, self._compared)

    @property
    def excesses(self) -> list[shifts.Shift]:
        """The tests that failed."""
        return [test for test in self.tests if test.contradicts]

    @property
    def contradicted(self) -> list[str]:
        """The names of the variations whose shift shows that the data disagree with the fit's assumptions."""
        return list(dict.fromkeys(excess.variation for excess in self.excesses))

    @property
    def rejected(self) -> list[str]:
        """The names of the variations that fit the same data clearly worse. They set no systematic error."""
        return [variation.name for variation in self.variations if shifts.lead(self.original, variation)]

    @property
    def allowed(self) -> list[Outcome]:
        """The variations that converged, and that the data do not reject."""
        return [x for x in self._compared if x.converged and x.name not in self.rejected]

    @cached_property
    def largest_shifts(self) -> dict[str, shifts.Systematic]:
        """By quantity: its systematic error, and the variation that sets it."""
        return {name: shifts.systematic(self.original, self.allowed, name) for name in self.original.quantities}

    @property
    def systematic(self) -> dict[str, float]:
        """By quantity, in its unit: the largest shift of its median, less in quadrature what chance explains."""
        return {name: largest.error for name, largest in self.largest_shifts.items()}

    @property
    def shown(self) -> list[str]:
        """The quantities in sentences, tables and figures. The groups' own values are left out if they are many."""
        names = list(self.original.quantities)
        shared = [name for name in names if base_name(name) == name]
        if len(names) - len(shared) <= _MOST_OF_GROUPS:
            return names
        return shared or names[:_MOST_OF_GROUPS]
