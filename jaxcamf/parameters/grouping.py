"""Which parameters differ between the groups of a fit, and how."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxcamf.errors import InputError, require_choice
from jaxcamf.options.places import explains_keywords
from jaxcamf.parameters.parameter import Hyper, HyperKind

Covariate = str | Mapping[str, float]


@explains_keywords
@dataclass(frozen=True)
class Groups:
    """How parameters vary between groups. Those that are not named here are shared.

    Args:
        separate: parameters with a value for each group, under their usual prior.
        pooled: parameters whose values come from one Gaussian, cut to their range. Each adds `NAME_mean` and
            `NAME_scatter`.
        trend: by parameter, a column of the catalogue, or a number for each group by name. The parameter follows
            `NAME_mean` + `NAME_slope` × (that number, less its mean over the groups): with a scatter if it is also
            pooled, and otherwise exactly. The slope is in the parameter's unit for each unit of the column.

    Examples:
        >>> Groups(trend={"log_m_c": "radius"}).hyperparameters("log_m_c")
        ('log_m_c_mean', 'log_m_c_slope')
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
        if both := [name for name in self.trend if name in self.separate]:
            raise InputError(
                f"[groups] lists {both[0]!r} in separate and in trend; for a scatter about the trend, list it in pooled"
            )

    @property
    def exact_trends(self) -> tuple[str, ...]:
        """The parameters that follow a trend with no scatter."""
        return tuple(name for name in self.trend if name not in (*self.pooled, *self.separate))

    @property
    def varying(self) -> tuple[str, ...]:
        """The parameters that have a value for each group."""
        return (*self.separate, *self.pooled, *self.exact_trends)

    def without(self, names: Collection[str]) -> "Groups":
        """With nothing said of these parameters."""
        return Groups(
            [name for name in self.separate if name not in names],
            [name for name in self.pooled if name not in names],
            {name: column for name, column in self.trend.items() if name not in names},
        )

    def require_known(self, names: Iterable[str]) -> None:
        """Raise `InputError` if a parameter that varies is not among these `names`."""
        known = list(names)
        for name in self.varying:
            require_choice("parameter in [groups]", name, known)

    def hyperparameters(self, name: str) -> tuple[str, ...]:
        """The names of the mean, the scatter and the slope that a parameter has, in that order."""
        kinds: list[HyperKind] = []
        if name in self.pooled or name in self.trend:
            kinds.append("mean")
        if name in self.pooled:
            kinds.append("scatter")
        if name in self.trend:
            kinds.append("slope")
        return tuple(Hyper(name, kind).name for kind in kinds)

    @property
    def all_hyperparameters(self) -> set[str]:
        """The names of those of every parameter."""
        return {hyper for name in self.varying for hyper in self.hyperparameters(name)}


def without_parameters(
    names: Collection[str], priors: Mapping[str, Any], groups: Groups | None
) -> tuple[dict[str, Any], Groups | None]:
    """The `priors` and the `groups`, with nothing said of those parameters, nor of their means, scatters and slopes."""
    gone = set(names)
    if groups is not None:
        gone |= {hyper for name in names for hyper in groups.hyperparameters(name)}
        groups = groups.without(gone)
    return {name: choice for name, choice in priors.items() if base_name(name) not in gone}, groups


def group_axes(values: Mapping[str, Any]) -> dict[str, int | None]:
    """For `vmap` over groups. What depends on shared parameters alone is then computed once."""
    return {name: 0 if getattr(value, "ndim", 0) else None for name, value in values.items()}


def member_name(name: str, group: str) -> str:
    """What one group's value of a parameter is called in vectors and tables."""
    return f"{name}[{group}]"


def base_name(name: str) -> str:
    """The parameter's own name, from that or from a `member_name`."""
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
