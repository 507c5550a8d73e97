"""Synthetic catalogues."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.catalogue.presets import SURVEYS
from jaxcamf.catalogue.sample import COLUMNS, Provenance, Sample
from jaxcamf.catalogue.survey import Survey
from jaxcamf.catalogue.table import MOST_ROWS
from jaxcamf.errors import InputError, require_choice, require_seed
from jaxcamf.forward.population import Clusters, Population
from jaxcamf.model.camf import Model
from jaxcamf.model.validation import check_mass_loss, checked_values
from jaxcamf.parameters import Params

_PRESET_SIZES = {"mwsc": 2170, "gaia": 2481}


def template(like: Sample | str, error_scatter: float = 0.0) -> Sample:
    """A sample that stands for its survey. A preset's name gives one with no clusters."""
    if isinstance(like, str):
        require_choice("survey", like, SURVEYS)
        like = as_sample({column: np.empty(0) for column in COLUMNS}, SURVEYS[like], like, None)
    return replace(like, survey=replace(like.survey, errors=like.survey.errors.scattered(error_scatter)))


def as_sample(clusters: Clusters, survey: Survey, source: str, truth: dict[str, float] | None) -> Sample:
    count = len(clusters["log_age"])
    names = np.array([f"synthetic_{i + 1}" for i in range(count)], dtype=object)
    provenance = Provenance(source, count, notes=("Synthetic: drawn from a model, not observed.",), truth=truth)
    return Sample(names, **{column: clusters[column] for column in COLUMNS}, survey=survey, provenance=provenance)


def simulate(
    params: str | Params,
    like: Sample | str = "gaia",
    *,
    model: Model | None = None,
    n: float | None = None,
    error_scatter: float = 0.0,
    seed: int = 0,
) -> Sample:
    """Draw a catalogue, cluster by cluster.

    Args:
        params: the name of a published set, or a value for each of the model's parameters. It may hold
            `beta`, and values for the fitted fields of a `Completeness`.
        like: `"gaia"`, `"mwsc"` or a sample, whose window, error model and selection are used.
        n: the expected number of clusters, which then sets β. By default `beta` decides, or else the size
            of `like`.
        error_scatter: the spread, in dex, of the errors' sizes between clusters.

    The true parameters are in the result's `provenance.truth`.
    """
    model, source = model or Model(), template(like, error_scatter)
    completeness = source.survey.selection.completeness
    fitted = {name: getattr(completeness, name) for name in (completeness.fit if completeness else ())}
    truth = checked_values(model, params, optional=("beta", *fitted))
    check_mass_loss(model, lambda _: [truth])
    survey = source.survey
    if completeness and fitted:
        truth = fitted | truth
        true_fields: dict[str, Any] = {name: truth[name] for name in fitted}
        selection = replace(survey.selection, completeness=replace(completeness, **true_fields))
        source = replace(source, survey=replace(survey, selection=selection))
    require_seed(seed)
    population, rng = Population(model, truth, source), np.random.default_rng(seed)
    per_beta = population.yields(rng)[0]
    if n is None:
        n = truth["beta"] * per_beta if "beta" in truth else len(source) or _PRESET_SIZES[str(like)]
    elif "beta" in truth:
        raise InputError("give --n or beta, not both")
    if not (math.isfinite(n) and 0 < n <= MOST_ROWS):
        raise InputError(f"the expected number of clusters (--n, or from beta) must be up to {MOST_ROWS:,}, not {n:g}")
    truth.setdefault("beta", n / per_beta)
    clusters = population.observe(truth["beta"], rng)
    if not len(clusters["log_age"]):
        raise InputError(f"no cluster was drawn where {n:g} were expected; raise --n")
    return as_sample(clusters, survey, f"a synthetic catalogue (seed {seed})", truth)
