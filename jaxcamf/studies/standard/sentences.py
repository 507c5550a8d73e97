"""The numbers of a standard fit, in words and as plain data."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Role
from jaxcamf.result.result import Result
from jaxcamf.result.sentences import chance_incomplete, interval, values_as_stated
from jaxcamf.result.summary import caveats

_MOST_QUOTED = 12


def listed(phrases: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(phrases) == 1:
        return phrases[0]
    return f"{', '.join(phrases[:-1])} and {phrases[-1]}"


def percentiles(result: Result) -> dict[str, dict[str, Any]]:
    """By free parameter: `p16`, `median` and `p84`, and its `limit` if the data bound it on one side only."""
    table = result.summary()
    described = {}
    for name in result.names:
        described[name] = table.loc[name, ["p16", "median", "p84"]].to_dict()
        if name in result.metadata["limits"]:
            described[name]["limit"] = result.metadata["limits"][name]
    if "as_stated" in result.metadata:
        described["as_stated"] = dict(result.metadata["as_stated"])
    return described


def values(result: Result, parameters: Collection[str]) -> str:
    """These parameters' intervals, as a phrase. Of groups it gives the population's, and each one's if they are few."""
    wanted = set(parameters)
    for parameter in result.posterior.engine.prior.declared:
        if parameter.hyper is not None and parameter.hyper.of in parameters:
            wanted.add(parameter.name)
    names = [name for name in result.names if base_name(name) in wanted]
    too_many = len(names) > _MOST_QUOTED
    table = result.summary()
    phrases = [_value(result, table, name) for name in names if not too_many or base_name(name) == name]
    for name, value in result.posterior.engine.prior.fixed:
        if name in wanted:
            phrases.append(f"{name} fixed at {value:g}")
    if too_many and len(phrases) < len(names):
        phrases.append("each group's values are in the summary")
    return ", ".join(phrases)


def _value(result: Result, table: Any, name: str) -> str:
    text = f"{name} {interval(table, result.metadata, name)}"
    note = result.metadata["notes"].get(name)
    # A limit is its own note. Any other says that the interval is the prior's doing.
    if note and name not in result.metadata["limits"]:
        return f"{text} [{note}]"
    return text


def doubts(result: Result) -> str:
    """What applies to every number of a fit, to end a sentence with."""
    return "".join(f"; {caveat}" for caveat in caveats(result.metadata))


def as_stated(result: Result, parameters: Collection[str]) -> list[str]:
    """A sentence on these `parameters`, if the fit allowed the limit to roll off."""
    stated = result.metadata.get("as_stated")
    names = [name for name in stated["percentiles"] if base_name(name) in parameters] if stated else []
    if stated is None or not 0 < len(names) <= _MOST_QUOTED:
        return []
    return [f"With the limit as stated: {values_as_stated(stated, names)}."]


def fitted_selection(result: Result, noun: str) -> list[str]:
    """A sentence on the limit, if it was fitted or doubted along with the form that `noun` names."""
    if stated := result.metadata.get("as_stated"):
        return [f"{chance_incomplete(stated)} That is under the {noun}."]
    declared = result.posterior.engine.prior.declared
    names = {parameter.name for parameter in declared if parameter.role is Role.SELECTION}
    if not names:
        return []
    return [f"The completeness, as fitted with the {noun}: {values(result, names)}."]
