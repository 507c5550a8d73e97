"""The figures of a report, in order, each with its sentence. One that would have nothing to show is left out."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jaxcamf.analysis.clusters import mass_error_residuals
from jaxcamf.analysis.point import Point
from jaxcamf.analysis.synthetic import synthetic_statistics
from jaxcamf.model.camf import Model
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.posterior.specification import MissingComponent
from jaxcamf.report.figures import catalogue, checks, curves, draws, groups, maps, pairs, standard
from jaxcamf.result.result import Result
from jaxcamf.studies.standard.fitter import lacks
from jaxcamf.survey.sample import Sample

_DATA = "The data"
_AGAINST = "The model against the data"
_MODEL = "The model"
_GROUPS = "The groups"
_POSTERIOR = "The posterior"
_ROUNDING = 1e-6
"""In dex. Residuals under this are those of floating point."""


class Entry(NamedTuple):
    """`name` is that of the figure's file."""

    name: str
    section: str
    draw: Callable[[], Any]
    sentence: str


def _of_data(sample: Sample) -> list[Entry]:
    entries = []

    def add(name: str, sentence: str, **options: Any) -> None:
        entries.append(Entry(name, _DATA, partial(catalogue.plot_camf, sample, **options), sentence))

    has_errors = sample.log_age_error.any() or sample.log_mass_error.any()
    add("camf_binned", "The clusters in bins of 0.1 dex, each weighted by 1/area.", smoothed=False)
    if has_errors:
        add("camf_smoothed", "The same, with each cluster spread by its own errors.")
    sentence = "The binned clusters per Myr of age, in which constant formation without loss would be level."
    add("camf_binned_per_myr", sentence, smoothed=False, linear_age=True)
    if has_errors:
        add("camf_smoothed_per_myr", "The smoothed clusters per Myr of age.", linear_age=True)
    if mass_error_residuals(sample)["residual"].abs().max() > _ROUNDING:
        errors = partial(catalogue.plot_mass_errors, sample)
        sentence = "Mass errors less the error model's, by age; a trend is something that the error model lacks."
        entries.append(Entry("mass_errors_by_age", _DATA, partial(errors, "log_age"), sentence))
        entries.append(Entry("mass_errors_by_mass", _DATA, partial(errors, "log_mass"), "The same residuals by mass."))
    return entries


def _model_of(fit: Result | Point) -> Model:
    try:
        return fit.model if isinstance(fit, Point) else fit.posterior.model
    except MissingComponent:
        # A user's component is missing. The default model leaves no figure out, so each will report that itself.
        return Model()


def of_model(fit: Result | Point) -> list[Entry]:
    """The figures that need no draws. A result shows its best fit, and bands where it can."""
    model = _model_of(fit)
    has_rate = isinstance(fit, Point) or "beta" in fit.draws
    loses_mass = not model.mass_loss.acts_by_age_alone
    masses_change = loses_mass or model.stellar_evolution != SWITCHED_OFF
    has_bursts = isinstance(fit, Result) and fit.metadata["settings"]["likelihood_settings"].get("bursts")
    but_bursts = " That leaves out the bursts, which show as excursions in age." if has_bursts else ""
    grey = f"Grey is where 95% of the points would lie, with their errors, if the best fit were true.{but_bursts}"
    only_a_limit = isinstance(fit, Result) and "log_lifetime_1e4" in fit.metadata["limits"]
    open_ended = (
        " The data bound the lifetime on one side only, so the prior decides much of this." if only_a_limit else ""
    )
    entries = []

    def add(name: str, section: str, plot: Callable[..., Any], sentence: str) -> None:
        entries.append(Entry(name, section, partial(plot, fit), sentence))

    if has_rate:
        sentence = "The best fit in colour, measured and smoothed as the data are, under contours of the data."
        add("model_and_data", _AGAINST, maps.plot_model_and_data, sentence)
        sentence = (
            "Red is where the data exceed the best fit, blue the reverse, and grey where both have almost no clusters. "
            "All that is pale is within counting noise. If the best fit were true, 1 or 2% of the map would be "
            f"outlined in full colour.{but_bursts}"
        )
        add("log_ratio", _AGAINST, maps.plot_log_ratio, sentence)
        sentence = "The best fit before errors and selection, with the tracks along which clusters lose mass."
        add("model_camf", _MODEL, maps.plot_model_camf, sentence)
    if masses_change:
        sentence = "The clusters traced back to their initial masses under the best fit."
        add("initial_mass_camf", _MODEL, maps.plot_initial_mass_camf, sentence)
    if has_rate:
        sentence = (
            f"The formation rate with its 68% and 95% bands, and the rate that the clusters of each age imply. {grey}"
        )
        add("formation_rate", _MODEL, curves.plot_formation_rate, sentence)
        sentence = "The initial mass function, and the one that the clusters imply. Grey is as for the rate."
        add("initial_mass_function", _MODEL, curves.plot_initial_mass_function, sentence)
        sentence = "Surviving clusters by age. The dashed line has no errors in it; grey has, and is as for the rate."
        add("age_function", _MODEL, curves.plot_age_function, sentence)
    if loses_mass:
        sentence = (
            "How long a cluster of each initial mass lives, beside relations for the solar neighbourhood. Beyond the "
            f"catalogue's masses and ages it is the law's form that decides.{open_ended}"
        )
        add("lifetimes", _MODEL, curves.plot_lifetimes, sentence)
    if masses_change or model.mass_loss.disrupts_by_survival:
        sentence = (
            f"How much of the mass born in clusters is still bound at each age, under the best fit alone.{open_ended}"
        )
        add("mass_budget", _MODEL, curves.plot_mass_budget, sentence)
    return [*entries, *_of_data(fit.sample)]


def _masses(result: Result, section: str) -> list[Entry]:
    if lacks(result.sample, "mass"):
        return []
    whose = "clusters of all groups together" if result.groups else "clusters"
    sentence = (
        f"The number of {whose} above each mass, against the model after errors and selection. The band is that of the "
        "expected number: a count of N strays from it by √N."
    )
    return [Entry("masses", section, partial(standard.plot_masses, result), sentence)]


def _of_groups(result: Result) -> list[Entry]:
    settings = result.metadata["settings"]["groups"]
    entries = []
    for number, name in enumerate(settings["trend"], 1):
        sentence = f"The trend in {name} with its 68% and 95% bands."
        if name in settings["pooled"]:
            sentence += " The points are themselves drawn towards it."
        else:
            sentence += " The groups, marked along the axis, are taken to lie on it."
        entries.append(Entry(f"trend_{number}", _GROUPS, partial(groups.plot_trend, result, name), sentence))
    entries += _masses(result, _GROUPS)
    if groups.varying(result):
        sentence = "Each group's 68% and 95% intervals, with its number of clusters."
        entries.append(Entry("groups", _GROUPS, partial(groups.plot_groups, result), sentence))
    return entries


def _has_both_axes(result: Result) -> bool:
    return not (lacks(result.sample, "age") or lacks(result.sample, "mass"))


def _of_sample(result: Result) -> list[Entry]:
    settings = result.metadata["settings"]
    sentence = "Counts in the catalogue against those in catalogues replicated from the posterior."
    entries = [Entry("predictive", _AGAINST, partial(checks.plot_predictive, result), sentence)]
    if settings["likelihood"] != "poisson":
        sentence = (
            "The statistics of 5,000 samples drawn from the best fit; Q is the share that fit worse than the data."
        )
        entries.append(
            Entry("synthetic", _AGAINST, lambda: checks.plot_synthetic(synthetic_statistics(result)), sentence)
        )
    if settings["likelihood_settings"].get("bursts"):
        sentence = "The factor on the rate at each age. They should scatter about 1, and not run in a trend."
        entries.append(Entry("bursts", _AGAINST, partial(checks.plot_bursts, result), sentence))
    if "beta" not in result.draws:
        entries += _masses(result, _AGAINST)
    if _has_both_axes(result):
        entries += of_model(result)
    return entries


def _of_posterior(result: Result) -> list[Entry]:
    sentence = "Where the posterior fills the prior's outline, the data say nothing of that parameter."
    entries = [Entry("prior_posterior", _POSTERIOR, partial(draws.plot_prior_posterior, result), sentence)]
    if not result.groups and len(result.model_names) > 1 and _has_both_axes(result):
        sentence = "How the age-mass function changes for one deviation along each principal component."
        entries.append(Entry("component_effects", _POSTERIOR, partial(maps.plot_component_effects, result), sentence))
        sentence = (
            "The spectrum of the correlation matrix: values far below 1 are combinations that the data, or the "
            "prior's constraints, fix better than the parameters in them."
        )
        entries.append(Entry("eigenvalues", _POSTERIOR, partial(draws.plot_eigenvalues, result), sentence))
    sentence = "Parameters in pairs, with contours around 68% and 95% of the draws."
    entries.append(Entry("corner", _POSTERIOR, partial(pairs.draw_pairs, draws.paired(result)), sentence))
    sentence = "The chains, which should overlap and show no drift."
    entries.append(Entry("trace", _POSTERIOR, partial(draws.plot_trace, result), sentence))
    return entries


def of_result(result: Result) -> list[Entry]:
    """All the figures of a result's report."""
    first = _of_groups(result) if result.groups else _of_sample(result)
    return [*first, *_of_posterior(result)]
