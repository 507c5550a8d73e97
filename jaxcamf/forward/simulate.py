"""Synthetic catalogues."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcamf.errors import InputError, require_choice, require_seed
from jaxcamf.forward.fitted_values import simulated_values
from jaxcamf.forward.group_values import values_by_group
from jaxcamf.forward.population import BurstFactors, Population
from jaxcamf.model.camf import Model
from jaxcamf.model.validation import check_mass_loss, checked_values
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import in_unit
from jaxcamf.parameters.grouping import Groups, member_name
from jaxcamf.parameters.parameter import Params
from jaxcamf.response.simulator import Clusters
from jaxcamf.survey.bursts import HISTORY_SCATTER, LENGTH, SCATTER, SLICE_EDGES, draw_factors
from jaxcamf.survey.coverage import covering, with_masses_of
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES, may_roll_off, rolling_off_as_in
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.outliers import OUTLIER_SHARE, outlier_share
from jaxcamf.survey.planned import PlannedSurvey
from jaxcamf.survey.presets import SURVEYS
from jaxcamf.survey.sample import COLUMNS, MOST_CLUSTERS, OPTIONAL_COLUMNS, Provenance, Sample
from jaxcamf.survey.selection import InjectedArea
from jaxcamf.survey.survey import Survey

_MOST_TRIES = 100
_PRESET_SIZES = {"mwsc": 2170, "gaia": 2481}


def template(like: Sample | str, error_scatter: float = 0.0) -> Sample:
    """A sample that stands for its survey. A preset's name gives one with no clusters."""
    if isinstance(like, str):
        require_choice("survey", like, SURVEYS)
        like = as_sample({column: np.empty(0) for column in COLUMNS}, SURVEYS[like], like, None)
    survey = like.survey
    errors = survey.errors.scattered(error_scatter)
    if not error_scatter:
        return like
    trended = survey.trended and survey.trended.scattered(error_scatter)
    return replace(like, survey=replace(survey, errors=errors, trended=trended, stated_errors=True))


def as_sample(clusters: Clusters, survey: Survey, source: str, truth: dict[str, float] | None) -> Sample:
    count = len(clusters["log_age"])
    names = np.array([f"synthetic_{i + 1}" for i in range(count)], dtype=object)
    provenance = Provenance(source, count, notes=("Synthetic: drawn from a model, not observed.",), truth=truth)
    columns: dict[str, Any] = {name: clusters[name] for name in (*COLUMNS, *OPTIONAL_COLUMNS) if name in clusters}
    return Sample(names, **columns, survey=survey, provenance=provenance)


@explains_keywords
def simulate(
    params: str | Params,
    like: Sample | Mapping[str, Sample] | str = "gaia",
    *,
    model: Model | None = None,
    groups: Groups | None = None,
    n: float | None = None,
    error_scatter: float = 0.0,
    seed: int = 0,
) -> Any:
    """Draw a catalogue, cluster by cluster.

    Args:
        params: the name of a published set, or a value for each of the model's parameters, in the units that it
            declares. It may hold `beta`, per Myr and per kpc² or galaxy; a `burst_scatter` between bins of measured
            age; a `history_scatter` between slices of true age, with a `burst_length`; a `rolloff_midpoint` and a
            `log_rolloff_width`, for clusters that are missed above a limit; a `log_outlier_share`; and values for
            the fitted fields of a `Completeness`. Left out, they mean no bursts, no outliers and the limit as stated.
            A result's `best_fit` is taken as it is, and its bursts are drawn anew.
        like: `"gaia"`, `"mwsc"` or a sample, whose window, error model and selection are used. If it has
            posterior samples or injections, so has the synthetic one. Groups give groups, none of them empty.
        model: by default, that of Klos et al. (2025).
        groups: how parameters vary between groups. In `params`, one that varies has a mapping of groups to
            values, or a name such as `log_m_c[M31]` for each; or, if it is pooled, its `_mean`, `_scatter` and any
            `_slope`.
        n: the expected number of clusters, which then sets β. By default `beta` decides, or else the size
            of `like`. It overrules the `beta` of a `best_fit`.
        error_scatter: the spread, in dex, of the errors' sizes between clusters.
        seed: of the random numbers. The same one gives the same catalogue.

    Returns:
        A `Sample`, or a `GroupedSample` if `like` has groups. The true parameters are in its `provenance.truth`.

    Examples:
        >>> import jaxcamf
        >>> sample = jaxcamf.simulate("gaia", n=300, seed=1)
        >>> 200 < len(sample) < 400
        True
    """
    require_seed(seed)
    error_scatter = in_unit(error_scatter, "dex", "error_scatter")
    params = simulated_values(params, model or Model(), is_size_given=n is not None)
    if isinstance(like, Sample | str):
        if groups is not None:
            raise InputError("[groups] needs groups to simulate: pass --by")
        return _simulate_one(params, like, covering(model, like), n, error_scatter, seed)
    grouped = GroupedSample.of(like)
    return _simulate_groups(params, grouped, covering(model, grouped), groups or Groups(), n, error_scatter, seed)


def _simulate_groups(
    params: str | Params, like: GroupedSample, model: Model, groups: Groups, n: float | None, scatter: float, seed: int
) -> GroupedSample:
    rng, members = np.random.default_rng(seed), {}
    each, truth = values_by_group(params, like, model, groups, rng)
    for name, source in like.items():
        expected = None if n is None else n * len(source) / like.size
        own_seed = int(rng.integers(2**62))
        members[name] = _simulate_one(each[name], source, model, expected, scatter, own_seed, _MOST_TRIES)
        truth[member_name("beta", name)] = (members[name].provenance.truth or {})["beta"]
    covariates = {
        x: dict(zip(like, like.covariate(x).tolist(), strict=True)) for x in groups.trend.values() if isinstance(x, str)
    }
    origin = replace(members[name].provenance, source=f"a synthetic survey (seed {seed})", truth=truth)
    origin = replace(origin, n_read=sum(map(len, members.values())), files=like.provenance.files)
    return GroupedSample(members, origin, like.by, like.covariates | covariates)


def _simulate_one(
    params: str | Params, like: Sample | str, model: Model, n: float | None, scatter: float, seed: int, tries: int = 1
) -> Sample:
    """A catalogue with no cluster is drawn again, up to `tries` times in all."""
    source = with_masses_of(model, template(like, scatter))
    completeness = source.survey.selection.completeness
    fitted = completeness.nominal if completeness else {}
    of_rolloff = ROLLOFF_NAMES if may_roll_off(source) else ()
    optional = "beta", SCATTER.name, HISTORY_SCATTER.name, LENGTH.name, OUTLIER_SHARE.name, *fitted, *of_rolloff
    # A fit's draw holds the errors of an estimated selection too, which stand for nothing in a simulation.
    of_selection = source.selection.nominal if len(source) else ()
    unsimulated = set(of_selection) - set(optional)
    given = checked_values(model, params, (*optional, *unsimulated))
    truth = fitted | {name: value for name, value in given.items() if name not in unsimulated}
    check_mass_loss(model, lambda _: [truth])
    survey = source.survey
    # The cut of keep_above stays where the nominal values put it.
    if completeness and completeness.keep_above and any(truth[name] != fitted[name] for name in fitted):
        raise InputError("keep_above cannot be simulated with other values for the fitted completeness")
    source = rolling_off_as_in(truth, source)
    source = replace(source, survey=replace(survey, selection=source.survey.selection.at(truth)))
    population, rng = Population(model, truth, source), np.random.default_rng(seed)
    population.match_circumstances(rng)
    if not 0 <= (stray := outlier_share(truth)) < 1:
        raise InputError(f"{OUTLIER_SHARE.name} must be below 0, not {truth[OUTLIER_SHARE.name]}")
    per_beta = population.yields(rng)[0] / (1 - stray)
    if n is None and "beta" not in truth and isinstance(like, PlannedSurvey):
        raise InputError("a planned survey has no size of its own: give --n, or beta in --params")
    if n is None:
        n = truth["beta"] * per_beta if "beta" in truth else len(source) or _PRESET_SIZES[str(like)]
    elif "beta" in truth:
        raise InputError("give --n or beta, not both")
    if not (math.isfinite(n) and 0 < n <= MOST_CLUSTERS):
        raise InputError(
            f"the expected number of clusters (--n, or from beta) must be up to {MOST_CLUSTERS:,}, not {n:g}"
        )
    truth.setdefault("beta", n / per_beta)
    for _ in range(tries):
        clusters = population.observe(truth["beta"], rng, _burst_factors(survey, truth, rng))
        if len(clusters["log_age"]):
            break
    else:
        raise InputError(f"no cluster was drawn where {n:g} were expected; raise --n")
    clusters = population.with_outliers(clusters, stray, survey.selection, rng)

    if isinstance(injected := survey.selection.coverage, InjectedArea):
        injected = replace(injected, injections=population.observer.inject(injected.injections, rng))
        selection = replace(survey.selection, coverage=injected)
        survey = replace(survey, selection=selection)
        clusters["area"] = np.full(len(clusters["area"]), selection.area)
    # Like a real catalogue, it does not know the errors of the clusters that it missed, unless it is a preset.
    survey = replace(survey, stated_errors=survey.stated_errors and survey.preset is not None and not survey.trended)
    sample = as_sample(clusters, survey, f"a synthetic catalogue (seed {seed})", truth)
    sample = replace(sample, provenance=replace(sample.provenance, files=source.provenance.files))
    return population.observer.simulator.completed(sample, rng)


def _burst_factors(survey: Survey, truth: Params, rng: np.random.Generator) -> BurstFactors | None:
    scatters = {name: truth.get(name, 0.0) for name in (SCATTER.name, HISTORY_SCATTER.name)}
    if not any(scatters.values()):
        return None
    length = truth.get(LENGTH.name, 0.0)
    for name, value in (scatters | {LENGTH.name: length}).items():
        if not 0 <= value <= 3:
            raise InputError(f"{name} must be from 0 to 3, not {value}")
    return BurstFactors(
        draw_factors(scatters[SCATTER.name], len(survey.closed_bins()), rng),
        draw_factors(scatters[HISTORY_SCATTER.name], len(SLICE_EDGES) - 1, rng, length),
    )
