"""The figures of a report, in order, each with its sentence."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from jaxcamf.analysis.point import Point
from jaxcamf.analysis.synthetic import synthetic_statistics
from jaxcamf.report.figures import catalogue, checks, curves, draws, groups, maps, pairs, standard
from jaxcamf.result.result import Result

_NEED_A_RATE = ("model_and_data", "log_ratio", "model_camf", "formation_rate", "initial_mass_function", "age_function")


class Entry(NamedTuple):
    """`name` is that of the figure's file. A `portable` one can be drawn by a process that has no JAX."""

    name: str
    section: str
    draw: Callable[[], Any]
    sentence: str
    portable: bool = False


def of_model(fit: Result | Point) -> list[Entry]:
    """The figures that need no draws. A result shows its best fit, and bands where it can."""
    data, against, model = "The data", "The model against the data", "The model"
    observed, errors = partial(catalogue.plot_camf, fit.sample), partial(catalogue.plot_mass_errors, fit.sample)
    rows: list[tuple[str, str, Callable[[], Any], str]] = [
        (
            "model_and_data",
            against,
            partial(maps.plot_model_and_data, fit),
            "The best fit in colour, measured and smoothed as the data are, under contours of the data.",
        ),
        (
            "log_ratio",
            against,
            partial(maps.plot_log_ratio, fit),
            "Red is where the data exceed the best fit, blue the reverse, and grey where both have almost no clusters.",
        ),
        (
            "model_camf",
            model,
            partial(maps.plot_model_camf, fit),
            "The best fit before errors, with the tracks along which clusters lose mass.",
        ),
        (
            "initial_mass_camf",
            model,
            partial(maps.plot_initial_mass_camf, fit),
            "The clusters traced back to their initial masses under the best fit.",
        ),
        (
            "formation_rate",
            model,
            partial(curves.plot_formation_rate, fit),
            "The formation rate with its 68% and 95% bands, and the rate that the clusters of each age imply.",
        ),
        (
            "initial_mass_function",
            model,
            partial(curves.plot_initial_mass_function, fit),
            "The initial mass function, and the one that the clusters imply, with counting and mass errors.",
        ),
        (
            "age_function",
            model,
            partial(curves.plot_age_function, fit),
            "Surviving clusters by age; the points should follow the dashed line, which has no age errors in it.",
        ),
        (
            "lifetimes",
            model,
            partial(curves.plot_lifetimes, fit),
            "How long a cluster of each initial mass lives, beside relations for the solar neighbourhood.",
        ),
        (
            "mass_budget",
            model,
            partial(curves.plot_mass_budget, fit),
            "How much of the mass born in clusters is still bound at each age, under the best fit.",
        ),
        (
            "camf_binned",
            data,
            partial(observed, smoothed=False),
            "The clusters in bins of 0.1 dex, each weighted by 1/area.",
        ),
        ("camf_smoothed", data, observed, "The same, with each cluster spread by its own errors."),
        (
            "camf_binned_per_myr",
            data,
            partial(observed, smoothed=False, linear_age=True),
            "The binned clusters per Myr of age, in which constant formation without loss would be level.",
        ),
        ("camf_smoothed_per_myr", data, partial(observed, linear_age=True), "The smoothed clusters per Myr of age."),
        (
            "mass_errors_by_age",
            data,
            partial(errors, "log_age"),
            "Mass errors less the error model's, by age; a trend is something that the error model lacks.",
        ),
        ("mass_errors_by_mass", data, partial(errors, "log_mass"), "The same residuals by mass."),
    ]
    return [Entry(*row) for row in rows]


def _of_groups(result: Result) -> list[Entry]:
    section, settings = "The groups", result.metadata["settings"]["groups"]
    sentence = "The trend in {} with its 68% and 95% bands. The points are themselves drawn towards it."
    entries = [
        Entry(f"trend_{i}", section, partial(groups.plot_trend, result, name), sentence.format(name))
        for i, name in enumerate(settings["trend"], 1)
    ]
    sentence = "The masses of all groups together, against the model after errors and selection."
    entries.append(Entry("masses", section, partial(standard.plot_masses, result), sentence))
    if settings["pooled"] or settings["separate"] or "beta" in result.draws:
        sentence = "Each group's 68% and 95% intervals, with its number of clusters."
        entries.append(Entry("groups", section, partial(groups.plot_groups, result), sentence))
    return entries


def _of_sample(result: Result) -> list[Entry]:
    against = "The model against the data"
    first = [
        Entry(
            "predictive",
            against,
            partial(checks.plot_predictive, result),
            "Counts in the catalogue against those in catalogues replicated from the posterior.",
        )
    ]
    if result.metadata["settings"]["likelihood"] != "poisson":
        first.append(
            Entry(
                "synthetic",
                against,
                lambda: checks.plot_synthetic(synthetic_statistics(result)),
                "The statistics of 5,000 samples drawn from the best fit; Q is the share that fit worse than the data.",
            )
        )
    if result.metadata["settings"]["likelihood_settings"].get("bursts"):
        sentence = "The factor on the rate at each age. They should scatter about 1, and not run in a trend."
        first.append(Entry("bursts", against, partial(checks.plot_bursts, result), sentence))
    if "beta" in result.draws:
        return [*first, *of_model(result)]
    sentence = "The number of clusters above each mass, against the model after errors and selection."
    first.append(Entry("masses", against, partial(standard.plot_masses, result), sentence))
    return [*first, *(entry for entry in of_model(result) if entry.name not in _NEED_A_RATE)]


def of_result(result: Result) -> list[Entry]:
    posterior = "The posterior"
    last = [
        Entry(
            "prior_posterior",
            posterior,
            partial(draws.plot_prior_posterior, result),
            "Where the posterior fills the prior's outline, the data say nothing of that parameter.",
        ),
        Entry(
            "corner",
            posterior,
            partial(pairs.draw_pairs, draws.paired(result)),
            "Parameters in pairs, with contours around 68% and 95% of the draws.",
            portable=True,
        ),
        Entry(
            "trace", posterior, partial(draws.plot_trace, result), "The chains, which should overlap and show no drift."
        ),
    ]
    if result.groups:
        return [*_of_groups(result), *last]
    if len(result.model_names) > 1:
        last[1:1] = [
            Entry(
                "component_effects",
                posterior,
                partial(maps.plot_component_effects, result),
                "How the age-mass function changes for one deviation along each principal component.",
            ),
            Entry(
                "eigenvalues",
                posterior,
                partial(draws.plot_eigenvalues, result),
                "The spectrum of the correlation matrix: values far below 1 are combinations that the data fix.",
            ),
        ]
    return [*_of_sample(result), *last]
