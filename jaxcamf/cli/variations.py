"""From a config's [[variations]] to the changes that `robustness` takes."""

import json
import warnings
from dataclasses import replace
from typing import Any

from jaxcamf.cli import inputs
from jaxcamf.cli.config import Config, Variation
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.options.registry import COMPONENTS, OF_COMPLETENESS, OF_GROUPS, OF_READING

_SHAPE_OF_HISTORY = ("knots", "smoothing")


def _rereads(variation: Variation) -> bool:
    options = (option for option in (*OF_READING, *OF_COMPLETENESS) if option.in_config)
    return any(getattr(getattr(variation, x.section), x.key) is not None for x in options)


def _require_same_catalogue(config: Config, result: Any) -> None:
    """Or else every difference between the config and the fit would pass for the variation's effect."""
    from jaxcamf.fitting.identity import data_identity
    from jaxcamf.sampling.checkpoint import differences
    from jaxcamf.studies.standard.fitter import prepared
    from jaxcamf.survey.doubted_limit import as_stated

    if config.source is None:
        raise InputError(
            "it reads the catalogue again, so the config needs the source, [catalogue] and [completeness] of the fit"
        )
    with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
        sample = inputs.sample_of(config)
    if "command" in result.metadata["settings"]:
        sample = prepared(sample)
    changed = []
    if sample.digest != result.sample.digest:
        changed = [f"its clusters ({sample.size}, and {result.sample.size} in the fit)"]
    # A release that corrected the likelihood may also describe the same survey otherwise.
    elif not result.metadata.get("corrected"):
        for name, member in sample.members.items():
            surveys = (data_identity(as_stated(x))["survey"] for x in (result.sample.members[name], member))
            changed += differences(*map(_as_stored, surveys))
    if changed:
        raise InputError(
            f"it reads the catalogue again, but without the variation the config gives another sample than was fitted. "
            f"They differ in {', '.join(dict.fromkeys(changed))}. Put in it every option that the fit was given"
        )


def _as_stored(survey: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(survey))


def _model(variation: Variation, original: Any) -> Any:
    """The fit's own model, with the keys that the variation gives."""
    given = variation.model.given()
    if given.keys() & set(_SHAPE_OF_HISTORY):
        given.setdefault("formation", "piecewise")
    stated = inputs.model_of(Config().overridden({"model": given}))
    plain_keys = *COMPONENTS, "lower_mass", "oldest_log_age", "milky_way_lifetimes"
    changes = {key: getattr(stated, key) for key in plain_keys if key in given}
    if given.keys() & {"metallicity", "stellar_evolution"}:
        changes["stellar_evolution"] = stated.stellar_evolution
    return replace(original, **changes)


def _groups(variation: Variation, original: Any) -> Any:
    import jaxcamf

    given = variation.groups.given()
    changes = {option.name: given[option.key] for option in OF_GROUPS if option.key in given}
    return replace(original or jaxcamf.Groups(), **changes) if changes else None


def _changes(variation: Variation, config: Config, result: Any) -> dict[str, Any]:
    sections = variation.given()
    del sections["name"]
    if sections["fit"]:
        raise InputError("[fit] changes no assumption; give the sampler's options to the command")
    own = Config().overridden(sections)
    likelihood, keywords = inputs.likelihood_of(own)
    if likelihood != "poisson":
        raise InputError(f"only poisson fits can be compared, and {likelihood} is not one")

    changes = {
        "priors": inputs.priors_of(own),
        "settings": keywords["settings"],
        "grid_refinement": variation.likelihood.grid_refinement,
        "groups": _groups(variation, result.posterior.groups),
    }
    if sections["model"]:
        changes["model"] = _model(variation, result.posterior.model)
    if _rereads(variation):
        _require_same_catalogue(config, result)
        changes["sample"] = inputs.sample_of(config.overridden(sections))
    changes = {keyword: value for keyword, value in changes.items() if value not in (None, {})}
    if not changes:
        raise InputError("it changes nothing; give it a section, such as [variations.catalogue] or [variations.model]")
    return changes


def variations_of(config: Config, result: Any) -> dict[str, dict[str, Any]]:
    """By name, the keywords of `Posterior` in which each of the config's variations differs from the result."""
    variations = {}
    for variation in config.variations:
        if variation.name in variations:
            raise InputError(f"two [[variations]] have the name {variation.name!r}")
        try:
            variations[variation.name] = _changes(variation, config, result)
        except InputError as error:
            raise InputError(f"the variation {variation.name!r}: {error}") from None
    return variations
