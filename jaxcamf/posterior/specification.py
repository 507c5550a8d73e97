"""A posterior's model, priors and settings as plain data, and back. No code is stored or run."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from jaxcamf.edits.checksums import CHECKSUMS, checksums_of
from jaxcamf.errors import InputError, require_choice
from jaxcamf.likelihood.registry import LIKELIHOODS
from jaxcamf.model.camf import BUILT_IN, Model
from jaxcamf.model.components import Component
from jaxcamf.parameters.grouping import Groups
from jaxcamf.posterior.choices import prior_from_plain, prior_to_plain
from jaxcamf.posterior.declared import is_of_milky_way
from jaxcamf.posterior.group_prior import GroupPrior
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample


class MissingComponent(InputError):
    """A result needs a component of the user's that was not supplied."""


def _component_to_dict(kind: str, component: Component) -> dict[str, Any]:
    values = {x.name: getattr(component, x.name) for x in dataclasses.fields(component)}
    for name, built_in in BUILT_IN[kind].items():
        if type(component) is built_in:
            return {"name": name, "options": {key: np.asarray(x).tolist() for key, x in values.items()}}
    simple = {key: x for key, x in values.items() if isinstance(x, int | float | str)}
    return {"name": type(component).__name__, "custom": True, "options": simple}


def _by_file_names(component: dict[str, Any]) -> dict[str, Any]:
    options = component["options"].items()
    return component | {"options": {key: PureWindowsPath(x).name if isinstance(x, str) else x for key, x in options}}


def without_folders(stored: dict[str, Any]) -> dict[str, Any]:
    """A description from `describe` that can go to a colleague, though a user's component holds the path of a file."""
    model = stored["model"]
    return stored | {"model": model | {kind: _by_file_names(model[kind]) for kind in BUILT_IN}}


def _candidates(kind: str, stored: dict[str, Any], supplied: Sequence[Component]) -> list[Any]:
    """The components that fit a stored description. A user may supply several of one name, for several results."""
    if not stored.get("custom"):
        return [BUILT_IN[kind][stored["name"]](**stored["options"])]
    wanted = _by_file_names(stored)
    if matching := [
        component for component in supplied if _by_file_names(_component_to_dict(kind, component)) == wanted
    ]:
        return matching
    raise MissingComponent(
        f"this result used your own component {stored['name']}, and a result holds no code. Supply the same one: "
        f"--component FILE.py:{stored['name']}, or load_result(path, components=[...])"
    )


def own_components(stored: dict[str, Any]) -> list[str]:
    """The names of the user's classes in a description from `describe`."""
    return [stored["model"][kind]["name"] for kind in BUILT_IN if stored["model"][kind].get("custom")]


def _describe_groups(posterior: Posterior) -> dict[str, Any]:
    if not posterior.engine.grouped:
        return {}
    groups = posterior.groups or Groups()
    sample = posterior.sample
    trend = {name: dict(zip(sample, sample.covariate(x).tolist(), strict=True)) for name, x in groups.trend.items()}
    columns = {name: x if isinstance(x, str) else "covariate" for name, x in groups.trend.items()}
    names = list(posterior.engine.prior.single.names)  # type: ignore[union-attr]
    of_model = {parameter.name for parameter in posterior.model.parameters}
    return {
        # The free parameters of one group, in the order that a posterior of that group alone has them.
        "member": {"names": names, "model_names": [name for name in names if name in of_model]},
        "groups": {"separate": list(groups.separate), "pooled": list(groups.pooled), "trend": trend},
        "trend_columns": columns,
    }


def _describe_lifetimes(posterior: Posterior) -> dict[str, bool]:
    """Which constraint on lifetimes the prior has, if the law has any."""
    if not any(map(is_of_milky_way, posterior.model.constraints)):
        return {}
    prior = posterior.engine.prior
    single = prior.single if isinstance(prior, GroupPrior) else prior
    return {"milky_way_lifetimes": any(map(is_of_milky_way, single.constraints))}


def describe(posterior: Posterior) -> dict[str, Any]:
    model = posterior.model
    prior = posterior.engine.prior
    # These follow from their parameters' priors, and would be freed from their constraints by one of their own.
    implied = prior.held_means if isinstance(prior, GroupPrior) else ()
    own = prior.own_priors if isinstance(prior, GroupPrior) else ()
    return _describe_groups(posterior) | {
        "likelihood": posterior.likelihood,
        "likelihood_settings": posterior.settings,
        "model": {kind: _component_to_dict(kind, getattr(model, kind)) for kind in BUILT_IN}
        | {name: getattr(model, name) for name in ("stellar_evolution", "lower_mass", "oldest_log_age")}
        | _describe_lifetimes(posterior),
        # Every prior is written out, so that a result does not depend on the defaults of a later release.
        "priors": dict(prior.fixed)
        | {x.name: prior_to_plain(x) for x in (*prior.declared, *own) if x.name not in implied},
        "grid_refinement": posterior.grid_refinement,
    }


def describe_components(posterior: Posterior) -> dict[str, Any]:
    """What tells whether a user's components have been edited since. Empty if all are built in."""
    checksums = checksums_of(posterior.engine.model)
    return {CHECKSUMS: checksums} if checksums else {}


def describe_grid(sample: AnySample, likelihood: str, model: Model, refinement: float) -> str:
    require_choice("likelihood", likelihood, LIKELIHOODS)
    grid = LIKELIHOODS[likelihood if isinstance(sample, Sample) else "poisson"].grid(sample, model, refinement)
    ages, masses = (f"{len(x)} nodes from {x.nodes[0]:.2f} to {x.nodes[-1]:.2f}" for x in (grid.age, grid.mass))
    return f"log age: {ages}; log mass: {masses}. The errors set the margin around the window."


def rebuilt(sample: AnySample, stored: dict[str, Any], components: Sequence[Component]) -> Iterator[Posterior]:
    """A posterior for each choice of the user's `components` that fits the description. Mostly there is one."""
    choices = [_candidates(kind, stored["model"][kind], components) for kind in BUILT_IN]
    for parts in itertools.product(*choices):
        yield Posterior(
            sample,
            stored["likelihood"],
            model=Model(**stored["model"] | dict(zip(BUILT_IN, parts, strict=True))),
            priors={name: prior_from_plain(choice) for name, choice in stored["priors"].items()},
            settings=stored["likelihood_settings"],
            groups=Groups(**stored["groups"]) if "groups" in stored else None,
            grid_refinement=stored["grid_refinement"],
        )
