"""All that describes a fit beside its draws. It is plain data, stored as JSON."""

from typing import Any, NotRequired, TypedDict

from jaxcamf.checks.findings import Limit
from jaxcamf.parameters.grouping import Groups, base_name, member_name

_OF_GROUPS = ("groups", "trend_columns", "member")
"""The settings that only a fit to several groups has."""


class BestFit(TypedDict):
    values: dict[str, float]
    log_prob: float
    method: str


class Convergence(TypedDict):
    """The worst over the parameters. Format 1 had no `tail_ess`, and not every result has the cap that held."""

    ess: float
    tail_ess: NotRequired[float]
    r_hat: float
    divergences: int
    max_draws: NotRequired[int]


class AsStated(TypedDict):
    """The quoted quantities under the limit as stated, by each group's name, of a fit that allows it to roll off."""

    chance_incomplete: float
    prior_chance: float
    converged: bool
    percentiles: dict[str, dict[str, float]]
    notes: dict[str, str]
    limits: dict[str, Limit]


class Metadata(TypedDict):
    """`labels`, `units` and `descriptions` go by quantity; `names`, `notes` and `limits` by each group's value.

    `member_of` is set in the view of one group, and `groups` lists those of a fit to several. `corrected` says how
    the likelihood behind a result of an older format differs from today's.
    """

    settings: dict[str, Any]
    seed: int
    sampler: str
    sample_hash: str
    versions: dict[str, str]
    device: str
    names: list[str]
    model_names: list[str]
    groups: list[str]
    member_of: NotRequired[str]
    corrected: NotRequired[list[str]]
    as_stated: NotRequired[AsStated]
    labels: dict[str, str]
    units: dict[str, str]
    descriptions: dict[str, str]
    approximate: bool
    faults: list[str]
    diagnostics: Convergence
    evaluations: int
    seconds: dict[str, float]
    best_fit: BestFit
    checks: dict[str, Any]
    warnings: list[str]
    remarks: list[str]
    advice: list[str]
    notes: dict[str, str]
    limits: dict[str, Limit]


def member_metadata(whole: Metadata, group: str) -> Metadata:
    """As if one group had been fitted alone: its own values by their plain names, and no hyperparameters."""
    hyper = Groups(**whole["settings"]["groups"]).all_hyperparameters

    def own(values: dict[str, Any]) -> dict[str, Any]:
        mine = (name for name in values if name in (base_name(name), member_name(base_name(name), group)))
        return {base_name(name): values[name] for name in mine if name not in hyper}

    settings = {key: value for key, value in whole["settings"].items() if key not in _OF_GROUPS}
    member = whole.copy()
    member["settings"] = settings | {"priors": own(settings["priors"])}
    member["groups"] = []
    member["member_of"] = group
    if "member" in whole["settings"]:
        # A parameter may be fixed in this group alone.
        fixed = {name for name, prior in member["settings"]["priors"].items() if not isinstance(prior, dict)}
        member["names"] = [name for name in whole["settings"]["member"]["names"] if name not in fixed]
        member["model_names"] = [name for name in whole["settings"]["member"]["model_names"] if name not in fixed]
    else:
        member["names"] = list(own(dict.fromkeys(whole["names"])))
        member["model_names"] = list(own(dict.fromkeys(whole["model_names"])))
    member["labels"] = own(whole["labels"])
    member["notes"] = own(whole["notes"])
    member["limits"] = own(whole["limits"])
    if stated := whole.get("as_stated"):
        member["as_stated"] = stated | {
            "percentiles": own(stated["percentiles"]),
            "notes": own(stated["notes"]),
            "limits": own(stated["limits"]),
        }
    member["best_fit"] = whole["best_fit"] | {"values": own(whole["best_fit"]["values"])}
    member["checks"] = whole["checks"] | whole["checks"]["groups"][group]
    member["advice"] = [text for text in whole["advice"] if text.startswith(f"In {group!r}")]
    return member
