"""Which parameters differ between the groups of a fit, and how."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxcamf.errors import InputError, require_choice

Covariate = str | Mapping[str, float]


@dataclass(frozen=True)
class Groups:
    """How parameters vary between groups. Those that are not named here are shared.

    Args:
        separate: parameters with a value for each group, under their usual prior.
        pooled: parameters whose values come from one Gaussian, cut to their range. Each adds `NAME_mean` and
            `NAME_scatter`.
        trend: by pooled parameter, a column of the catalogue, or a number for each group by name. It adds
            `NAME_slope` × (that number, less its mean over the groups) to the Gaussian's mean.
    """

    separate: Sequence[str] = ()
    pooled: Sequence[str] = ()
    trend: Mapping[str, Covariate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in ("separate", "pooled"):
            names = getattr(self, kind)
            object.__setattr__(self, kind, (names,) if isinstance(names, str) else tuple(names))
        if twice := [name for name in self.varying if self.varying.count(name) > 1]:
            raise InputError(f"[groups] lists {twice[0]!r} twice; a parameter is either separate or pooled")
        if stray := [name for name in self.trend if name not in self.pooled]:
            raise InputError(f"[groups] trend names {stray[0]!r}, which must then be listed in pooled")

    @property
    def varying(self) -> tuple[str, ...]:
        return (*self.separate, *self.pooled)

    def require_known(self, names: Iterable[str]) -> None:
        known = list(names)
        for name in self.varying:
            require_choice("parameter in [groups]", name, known)

    def hyperparameters(self, name: str) -> tuple[str, ...]:
        return (f"{name}_mean", f"{name}_scatter", *[f"{name}_slope"] * (name in self.trend))


def member_name(name: str, group: str) -> str:
    """What one group's value of a parameter is called in vectors and tables."""
    return f"{name}[{group}]"


def base_name(name: str) -> str:
    return name.partition("[")[0]


def by_member(values: Mapping[str, Any], groups: Sequence[str], depth: int = 0) -> dict[str, Any]:
    """Arrays of more than `depth` axes are split along the last, which is that of the groups."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if getattr(value, "ndim", 0) > depth:
            flat |= {member_name(name, group): value[..., i] for i, group in enumerate(groups)}
        else:
            flat[name] = value
    return flat
