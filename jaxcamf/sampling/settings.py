"""The settings that only some samplers have: which take each, and what it may be."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from jaxcamf.errors import InputError


class Setting(NamedTuple):
    samplers: tuple[str, ...]
    kind: type
    least: float
    most: float


SETTINGS = {
    "target_accept": Setting(("nuts", "blackjax-nuts", "chees", "mclmc"), float, 0.3, 0.995),
    "max_tree_depth": Setting(("nuts", "blackjax-nuts"), int, 1, 15),
    "trajectory_length": Setting(("chees", "mclmc"), float, 0.1, 1000),
}
"""By keyword of `fit`."""


def settings_of(sampler: str) -> list[str]:
    return [name for name, setting in SETTINGS.items() if sampler in setting.samplers]


def checked_settings(sampler: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `values` that are set, as plain numbers. One that the `sampler` would ignore is refused."""
    checked = {}
    for name, (samplers, kind, least, most) in SETTINGS.items():
        if (value := values.get(name)) is None:
            continue
        flag = "--" + name.replace("_", "-")
        if sampler not in samplers:
            takers = f"{', '.join(samplers[:-1])} or {samplers[-1]}"
            raise InputError(f"{flag} is no setting of {sampler}; leave it out, or set --sampler to {takers}")
        is_number = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (is_number and least <= value <= most):
            number = "a whole number" if kind is int else "a number"
            raise InputError(f"{flag} must be {number} from {least} to {most}, not {value!r}")
        checked[name] = kind(value)
    return checked
