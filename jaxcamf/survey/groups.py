"""Several samples that are fitted together."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.parameters.grouping import Covariate
from jaxcamf.survey.conflicts import Feature, first_conflict
from jaxcamf.survey.sample import Provenance, Sample

MOST_GROUPS = 500


@dataclass(frozen=True, eq=False, repr=False)
class GroupedSample(Mapping[str, Sample]):
    """A `Sample` for each group, by name: from `read_sample` with `by`. Its length is the number of groups.

    Attributes:
        members: the samples, by name.
        provenance: the source, the rows that were dropped, the notes and warnings, and any true parameters.
        by: the column that made the groups.
        covariates: by column and group, numbers in the column's own unit. With `bins`, they hold each bin's mean.
        read_column: finds a further such column in the catalogue, if that is at hand.

    Examples:
        >>> import jaxcamf
        >>> table = {"log_age": [7.2, 8.1, 8.6, 7.7], "log_mass": [3.1, 3.7, 3.5, 4.0], "radius": [1, 2, 5, 9]}
        >>> limit = jaxcamf.Completeness(3)
        >>> rings = jaxcamf.read_sample(table, age_error=0.1, mass_error=0.1, completeness=limit, by="radius", bins=2)
        >>> list(rings)
        ['1 to 2', '5 to 9']
        >>> rings.covariate("radius").tolist()
        [1.5, 7.0]
    """

    members: dict[str, Sample]
    provenance: Provenance
    by: str = "group"
    covariates: dict[str, dict[str, float]] = field(default_factory=dict)
    read_column: Callable[[str], dict[str, float]] | None = None

    def __post_init__(self) -> None:
        require_few_groups(len(self.members), self.by)
        if len({sample.survey.per_area for sample in self.values()}) > 1:
            raise InputError("some groups have an area and some have none, so their rates would differ in unit")

    @classmethod
    def of(cls, samples: Any) -> "GroupedSample":
        """The groups of `samples`, any mapping of names to samples that share no clusters."""
        if isinstance(samples, cls):
            return samples
        if not isinstance(samples, Mapping) or not samples or not all(isinstance(x, Sample) for x in samples.values()):
            raise InputError(
                f"expected a Sample from read_sample, or a mapping of names to them, not a {type(samples).__name__}"
            )
        if blank := [name for name in samples if not isinstance(name, str) or not name.strip()]:
            raise InputError(f"a group's name must be text that is not blank, not {blank[0]!r}")
        if len({sample.digest for sample in samples.values()}) < len(samples):
            raise InputError("two groups hold the same clusters, which would then be counted twice")
        dropped: dict[str, int] = {}
        for sample in samples.values():
            dropped |= {reason: count + dropped.get(reason, 0) for reason, count in sample.provenance.dropped.items()}
        warnings = [f"{name}: {text}" for name, sample in samples.items() for text in sample.provenance.warnings]
        n_read = sum(sample.provenance.n_read for sample in samples.values())
        files = tuple(path for sample in samples.values() for path in sample.provenance.files)
        warnings += look_alikes(samples)
        return cls(dict(samples), Provenance("your samples", n_read, dropped, warnings=tuple(warnings), files=files))

    def __getitem__(self, name: str) -> Sample:
        return self.members[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __repr__(self) -> str:
        return f"<{len(self)} groups of {self.size} clusters in all, from {self.provenance.source}>"

    @property
    def size(self) -> int:
        """The number of clusters in all groups."""
        return sum(map(len, self.values()))

    @cached_property
    def digest(self) -> str:
        """A hash of the groups' names and their clusters' numbers."""
        return hashlib.sha256(repr([(name, sample.digest) for name, sample in self.items()]).encode()).hexdigest()

    def covariate(self, given: Covariate) -> np.ndarray:
        """The numbers that a trend runs in.

        Args:
            given: a column's name, or a mapping of groups to numbers.

        Returns:
            One for each group, in their order and in the column's own unit.
        """
        if not isinstance(given, str):
            values = given
        elif given in self.covariates:
            values = self.covariates[given]
        elif self.read_column is not None:
            values = self.read_column(given)
        else:
            raise InputError(f"[groups] trend: these samples have no column {given!r}; give a number for each group")
        if missing := [name for name in self if not np.isfinite(values.get(name, np.nan))]:
            raise InputError(f"[groups] trend has no number for the group {missing[0]!r}")
        numbers = np.array([values[name] for name in self], dtype=float)
        if np.ptp(numbers) == 0:
            what = f"the column {given!r}" if isinstance(given, str) else "the number"
            raise InputError(f"[groups] trend: {what} is the same in every group, so it can show no trend")
        return numbers

    def account(self) -> str:
        """What became of the rows, in a sentence."""
        origin = self.provenance
        used = f"{self.size} of {origin.n_read} clusters used from {origin.source}, in {len(self)} groups."
        return used + origin.losses(sum(int(np.sum(~sample.inside)) for sample in self.values()))

    def describe(self) -> dict[str, Any]:
        """As `jaxcamf inspect --json` prints it. `groups` holds the description of each."""
        origin, each = self.provenance, {name: sample.describe() for name, sample in self.items()}
        return {
            "source": origin.source,
            "survey": next(iter(each.values()))["survey"],
            "synthetic": origin.truth is not None,
            "by": self.by,
            "n_groups": len(self),
            "n_read": origin.n_read,
            "n_used": self.size,
            "dropped": dict(origin.dropped),
            "groups": each,
            "notes": list(origin.notes),
            "warnings": list(origin.warnings),
            "questions": list(origin.questions),
        }


AnySample = Sample | GroupedSample


def require_few_groups(count: int, by: str) -> None:
    if count > MOST_GROUPS:
        raise InputError(f"--by {by} makes {count} groups, past the limit of {MOST_GROUPS}")


def look_alikes(names: Mapping[str, Any] | list[str]) -> list[str]:
    """A warning for names that differ only by case or spaces."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault("".join(name.casefold().split()), []).append(name)
    return [
        f"The groups {' and '.join(map(repr, same))} differ only by case or padding, and are fitted as different ones."
        for same in alike.values()
        if len(same) > 1
    ]


def each_sample(change: Callable[[Sample], Sample], sample: AnySample) -> Any:
    """The `sample`, or each of its groups, after a `change`. It is the very same object if nothing changes."""
    if not isinstance(sample, GroupedSample):
        return change(sample)
    members = {name: change(member) for name, member in sample.items()}
    return sample if all(members[name] is sample[name] for name in sample) else replace(sample, members=members)


def rules_out(sample: AnySample, feature: Feature) -> bool:
    """Whether the sample, or any of its groups, cannot be fitted with that feature."""
    return any(first_conflict([*member.features, feature]) for member in sample.members.values())
