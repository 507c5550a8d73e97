"""Results and checkpoints of older formats, brought to the present formats as they are read. No file is rewritten."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.errors import InputError
from jaxcamf.likelihood.registry import resolve_settings
from jaxcamf.model.camf import BUILT_IN
from jaxcamf.model.stellar_evolution import LAMERS_2010
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.record import Record
from jaxcamf.result.corrections import corrected_sentence, corrections
from jaxcamf.sampling.checkpoint import Arrays, Stored, differences, flattened
from jaxcamf.sampling.skew import Skew
from jaxcamf.survey.bursts import HISTORY_SCATTER, LENGTH
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.sample import REPEAT
from jaxcamf.survey.stored import survey_from_dict, survey_to_dict

_CORRECTIBLE = {"survey", "priors", "log density"}
"""What a corrected likelihood changes in a run's identity."""
_READ_ONLY_IF_CORRECTED = {"mass_rounding", "stated_errors"}
_NOT_READ_BY_SCORES = _READ_ONLY_IF_CORRECTED | {"trended", "age_grid"}
_MILKY_WAY = "milky_way_lifetimes"
_SAME_DENSITY = 0.5
SAME_FOR_EACH = 5e-4
"""In ln L, and in that for each cluster: as much as another grid may change it."""
_DRAWS_TO_CHECK = 16
_GRADIENT_SAMPLERS = ("nuts", "blackjax-nuts", "chees", "mclmc")


def _descriptions() -> dict[str, str]:
    parts = [kind() for kinds in BUILT_IN.values() for kind in kinds.values()]  # type: ignore[call-arg]
    parameters = [OUTLIER_SHARE, *(x for part in parts for x in part.parameters)]
    return {x.name: x.description for x in parameters} | {name: x.description for name, x in DERIVED.items()}


def result_from_format_1(sample: Any, metadata: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    settings, selection, known = metadata["settings"], sample.survey.selection, _descriptions()
    settings["likelihood_settings"] = resolve_settings(settings["likelihood"], settings["likelihood_settings"])
    if selection.kind == "estimated":
        # Small samples had fewer terms then.
        terms = int(np.clip(sample.inside.sum() // 40, 1, 8))
        selection = replace(selection, coverage=selection.coverage.with_terms(terms))
        sample = replace(sample, survey=replace(sample.survey, selection=selection))
    descriptions = {name: known.get(name, "") for name in metadata["labels"]}
    return sample, metadata | {"groups": [], "descriptions": descriptions, "remarks": [], "advice": [], "limits": {}}


def mark_if_corrected(sample: AnySample, metadata: dict[str, Any], version: int) -> None:
    """Its draws stay as they are, and it says so if today's likelihood would not give them."""
    if reasons := corrections(sample, metadata["settings"], version):
        metadata["corrected"] = reasons
        metadata["warnings"].insert(0, corrected_sentence(reasons))


def result_from_format_2(metadata: dict[str, Any]) -> dict[str, Any]:
    settings = metadata["settings"]
    if settings["likelihood_settings"].get("bursts"):
        # There were none in true age then.
        settings["priors"][HISTORY_SCATTER.name] = 0.0
    return metadata


def _with_short_bursts(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a result, or the identity of a run. Up to format 3, the slices of true age were independent."""
    if not settings["likelihood_settings"].get("bursts"):
        return settings
    return settings | {"priors": settings["priors"] | {LENGTH.name: 0.0}}


def result_from_format_3(sample: Any, metadata: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    metadata["settings"] = _with_short_bursts(metadata["settings"])
    model = metadata["settings"]["model"]
    # Every fit had the Milky Way's lifetimes then. A user's law may inherit them from the built-in one.
    if model["mass_loss"]["name"] == "relaxation-and-tides" or model["mass_loss"].get("custom"):
        model[_MILKY_WAY] = True
    # Only the reader's notes told which ranges the user had left out.
    notes = " ".join(sample.provenance.notes)
    default_ranges = tuple(quantity for quantity in ("age", "mass") if f"No --{quantity}-range" in notes)
    return replace(sample, provenance=replace(sample.provenance, default_ranges=default_ranges)), metadata


def _now_at_birth(stored: dict[str, Any], sample: AnySample) -> bool:
    is_at_birth = all(member.survey.birth_masses for member in sample.members.values())
    return is_at_birth and tuple(stored["model"]["stellar_evolution"]) == LAMERS_2010


def _read_otherwise(stored: dict[str, Any], changed: set[str], sample: AnySample) -> list[str]:
    """How the same command now reads another sample than it did. Each completes "now ..."."""
    if "model" in changed and _now_at_birth(stored, sample):
        return ["a column that is called so holds masses at birth (it was --stellar-evolution)"]
    if not changed or not changed <= _CORRECTIBLE | {"data"}:
        return []
    if "data" in changed:
        return ["rows that repeat an earlier one are dropped"] if REPEAT in sample.provenance.dropped else []
    surveys = _surveys(stored)
    members = list(sample.members.values())
    options = [
        "--{}-range {:g} {:g}".format(quantity, *then)
        for quantity, then in surveys[0]["window"].items()
        if quantity in sample.provenance.default_ranges and tuple(then) != getattr(members[0].survey.window, quantity)
    ]
    reasons = [f"a window that you do not give ends at the data (it was {' '.join(options)})"] if options else []
    for then, member in zip(surveys, members, strict=False):
        trends = member.survey.trended
        if (
            stored["likelihood"] == "poisson"
            and trends
            and "trended" in differences(then, {"trended": trends.stored()})
        ):
            return [*reasons, "trends in the errors are found and continued otherwise"]
    return reasons


def refuse_corrected(
    stored: dict[str, Any], current: dict[str, Any], sample: AnySample, version: int, path: Path
) -> None:
    """For the identity of a run or a calibration of an older format, if it is of today's `sample` and settings."""
    changed = set(differences(stored, current))
    reasons = corrections(sample, current, version) if changed <= _CORRECTIBLE else []
    if reasons := reasons + _read_otherwise(stored, changed, sample):
        raise InputError(
            f"cannot resume {path}: its likelihood has since been corrected, so its draws would not match new ones. "
            f"Now {'; '.join(reasons)}. It is left untouched: fit again with another --out"
        )


def with_assumptions_of_then(stored: dict[str, Any], current: dict[str, Any], path: Path) -> dict[str, Any]:
    """An older identity, with what it took for granted written out. It is refused if today's defaults differ."""
    before, now = stored["likelihood_settings"], current["likelihood_settings"]
    options = [f"--no-{name}" for name in ("bursts", "outliers") if now.get(name) and not before.get(name)]
    if any(survey.get("may_roll_off") for survey in _surveys(current)):
        options.append("--rolloff 0")
    # Bursts before format 3 have been corrected, which is said later.
    if before.get("bursts") and HISTORY_SCATTER.name in stored["priors"] and current["priors"].get(LENGTH.name, 0) != 0:
        options.append(f"{LENGTH.name} = 0 in [priors]")
    model = json.loads(json.dumps(current["model"]))
    if stored["model"] | {_MILKY_WAY: False} == model:
        options.append("--milky-way-lifetimes")
    if options and stored["likelihood"] == current["likelihood"]:
        raise InputError(
            f"cannot resume {path}: the default assumptions have since changed. It is left untouched: go on under its "
            f"own with {', '.join(options)}, or fit again with another --out"
        )
    stored = _with_short_bursts(stored)
    return stored | {"model": stored["model"] | {_MILKY_WAY: True}} if _MILKY_WAY in model else stored


def _surveys(identity: dict[str, Any]) -> list[dict[str, Any]]:
    return identity["survey"] if isinstance(identity["survey"], list) else [identity["survey"]]


def with_survey_of_today(
    stored: dict[str, Any], current: dict[str, Any], sample: AnySample, version: int, judged_later: Collection[str] = ()
) -> dict[str, Any]:
    """An older identity, with today's description of its survey if the two differ in nothing that its likelihood reads.

    jaxcamf finds more in a catalogue than it did, such as the rounding of its masses, whether or not that matters.
    The entries that are `judged_later` may differ too.
    """
    unread: set[str]
    if stored["likelihood"] != "poisson":
        unread = _NOT_READ_BY_SCORES
    elif version >= 3:
        unread = set()
    elif not corrections(sample, current, version):
        unread = _READ_ONLY_IF_CORRECTED
    else:
        return stored

    def as_read(identity: dict[str, Any]) -> str:
        whole = (survey_identity(survey_to_dict(survey_from_dict(survey, {}))) for survey in _surveys(identity))
        return json.dumps(
            [{key: x for key, x in survey.items() if key not in {*unread, *judged_later}} for survey in whole]
        )

    same = as_read(stored) == as_read(json.loads(json.dumps(current)))
    return stored | {"survey": json.loads(json.dumps(current["survey"]))} if same else stored


def checkpoint_from_older_format(
    path: Path,
    current: dict[str, Any],
    sample: AnySample,
    records: Callable[[np.ndarray], Record],
    header: dict[str, Any],
    arrays: Arrays,
) -> Stored:
    """`records` evaluates today's density at unconstrained points."""
    version = header["format_version"]
    header["identity"] = with_assumptions_of_then(header["identity"], current, path)
    # Most trends are continued much as they were, and the stored draws show whether this one is.
    judged_later = ["trended"] if version == 3 else []
    header["identity"] = with_survey_of_today(header["identity"], current, sample, version, judged_later)
    if version == 1:
        header, arrays = _checkpoint_from_format_1(path, current, header, arrays)
    stored = header["identity"]
    refuse_corrected(stored, current, sample, version, path)
    arrays = _checkpoint_from_format_3(header, arrays)
    if differences(stored, current) == ["log density"]:
        arrays = _on_the_grid_of_today(path, stored, current, sample, records, arrays)
        header["identity"] = stored | {"log density": current["log density"]}
    return header, arrays


def _on_the_grid_of_today(
    path: Path,
    stored: dict[str, Any],
    current: dict[str, Any],
    sample: AnySample,
    records: Callable[[np.ndarray], Record],
    arrays: Arrays,
) -> Arrays:
    """A run goes on if only the grid and the quadratures have changed: a chain forgets that within a step.

    Its draws show whether that is so. One that has none yet starts again, unless its density is much the same.
    """
    allowed = _SAME_DENSITY + SAME_FOR_EACH * sample.size
    if "draws.records.position" not in arrays:
        return arrays if abs(stored["log density"] - current["log density"]) < allowed else {}
    then = arrays["draws.records.log_prob"].ravel()
    some = np.linspace(0, len(then) - 1, _DRAWS_TO_CHECK).astype(int)
    change = records(arrays["draws.records.position"].reshape(len(then), -1)[some]).log_prob - then[some]
    if not (abs(change.mean()) < allowed and change.std() < _SAME_DENSITY):
        raise InputError(
            f"cannot resume {path}: its draws no longer have the density that they were stored with. Its likelihood "
            "has since been corrected, unless you edited a component or a selection of your own. It is left untouched: "
            "fit again with another --out"
        )
    return arrays


def _checkpoint_from_format_3(header: dict[str, Any], arrays: Arrays) -> Arrays:
    """Three kinds of fit, and any by `tabulated`, are now sampled in other coordinates. They keep their draws."""
    identity = header["identity"]
    sampler = header["status"]["sampler"]
    if sampler in ("chees", "mclmc"):
        # It was not the Hamiltonian of the accepted state.
        arrays = {key: x for key, x in arrays.items() if key != "draws.stats.energy"}
    law = identity["model"]["mass_loss"]
    # A user's law may inherit the ridge of the built-in one.
    by_survival = law["name"] == "mass-independent" or law.get("custom")
    settings = identity["likelihood_settings"]
    parts = law, identity["model"]["initial_mass"]
    is_sheared = any(x["name"] in ("relaxation-and-tides", "broken-power-law") or x.get("custom") for x in parts)
    frees_ages = settings.get("given_ages") or (settings.get("bursts") and is_sheared)
    has_moved = "groups" not in identity and (by_survival or frees_ages)
    if sampler == "tabulated" or (has_moved and sampler in ("mixture", *_GRADIENT_SAMPLERS)):
        return {key: x for key, x in arrays.items() if not key.startswith("state.")}
    return arrays | _without_skews(arrays)


def _without_skews(arrays: Arrays) -> Arrays:
    """For each mixture among them."""
    skews = {}
    for key, means in arrays.items():
        if key.startswith("state.") and key.endswith(".means"):
            skews[key.removesuffix("means") + "skews"] = np.tile(Skew.none(means.shape[-1]), (len(means), 1, 1))
    return skews


def identity_from_format_1(stored: dict[str, Any], current: dict[str, Any], path: Path) -> dict[str, Any]:
    """The identity of a run or a calibration. One whose likelihood now differs is refused."""
    survey = survey_identity(survey_to_dict(survey_from_dict(stored["survey"], {})))
    settings = resolve_settings(stored["likelihood"], stored["likelihood_settings"])
    identity = stored | {"survey": json.loads(json.dumps(survey)), "likelihood_settings": settings}
    changed = set(differences(identity, current))
    now = json.loads(json.dumps(current))
    own_priors = {name: x for name, x in stored["priors"].items() if now["priors"].get(name) != x}
    own_survey = any(stored["survey"][key] != now["survey"][key] for key in ("selection", "area", "preset"))
    if changed and changed <= _CORRECTIBLE and not own_priors and not own_survey:
        raise corrected(path)
    return identity


def corrected(path: Path) -> InputError:
    return InputError(
        f"cannot resume {path}: its likelihood has since been corrected, unless you changed the window or the "
        "selection. jaxcamf now allows for trends in the errors, grids of ages, cuts in --where and more, so its "
        "draws would not match new ones. It is left untouched: fit again with another --out"
    )


def survey_identity(survey: dict[str, Any]) -> dict[str, Any]:
    """Without what does not enter the likelihood, or enters the priors' names or the model too."""
    unread = ("edge_limit", "sfr", "area_terms", "birth_masses")
    return {key: value for key, value in survey.items() if key not in unread}


def _record(rows: np.ndarray, position: np.ndarray) -> Record:
    """The columns were the log density, θ, β, log k, two more quantities, and the log probability."""
    dim = position.shape[-1]
    beta, log_k = rows[..., dim + 1], rows[..., dim + 2]
    with np.errstate(divide="ignore"):
        log_scale = np.log(beta) + math.log(10) * log_k
    return Record(rows[..., 0], position, rows[..., 1 : dim + 1], rows[..., dim + 5], log_scale, np.ones_like(beta))


def _state(sampler: str, state: dict[str, Any]) -> dict[str, Any]:
    """Empty where the sampler now works in other coordinates."""
    straightened = sampler == "mixture" and state["record"].shape[1] > state["position"].shape[1] + 6
    if straightened or sampler in _GRADIENT_SAMPLERS:
        return {}
    if "shares" in state:
        state["mixture"] = {key: state.pop(key) for key in ("shares", "means", "factors", "dofs")}
    if sampler == "mixture":
        point = state.pop("position")
        chains = {"point": point, "record": _record(state.pop("record"), point), "log_weight": state.pop("log_weight")}
        state |= {"chains": chains, "anchor": np.empty(0)}
    return state


def _checkpoint_from_format_1(path: Path, current: dict[str, Any], header: dict[str, Any], arrays: Arrays) -> Stored:
    """A sampler with no state keeps its draws, and warms up anew."""
    stored = header["identity"]
    identity = identity_from_format_1(stored, current | {"log density": stored["log density"]}, path)
    status = header["status"] | {"tails": False}
    state = {key.removeprefix("state_"): x for key, x in arrays.items() if key.startswith("state_")}
    migrated = flattened(_state(status["sampler"], state), "state")
    if "records" in arrays:
        migrated |= flattened(_record(arrays["records"], arrays["positions"]), "draws.records")
        migrated["draws.stats.diverging"] = arrays["diverging"]
    return {"identity": identity, "status": status}, migrated
