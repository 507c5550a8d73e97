"""The model's one-dimensional functions, with their credible bands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxcamf.analysis import tables
from jaxcamf.analysis.point import Point, as_point, parameter_rows
from jaxcamf.compute.remembering import remembered
from jaxcamf.model.camf import Model
from jaxcamf.result.result import Result
from jaxcamf.result.summary import PERCENTILES

_AGES = 141


def log_ages(point: Point) -> np.ndarray:
    """The ages at which curves are tabulated: those of the window at which clusters exist."""
    young, old = point.sample.survey.window.age
    return np.linspace(young, min(old, point.model.oldest_log_age), _AGES)


def surviving_share(model: Model, found: tables.Curves, log_age: np.ndarray) -> np.ndarray:
    """f_surv, by row and age."""
    between = (found.per_dex[:, 1:] + found.per_dex[:, :-1]) / 2 * np.diff(tables.initial_masses(model))
    # Summed from the top, the share above a mass keeps its digits however small it is.
    heavier = np.pad(np.cumsum(between[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])
    log_lifetime = np.log10(np.clip(found.lifetime, 1e-30, 1e30)) + 6
    shares = [np.interp(log_age, ends, above) for ends, above in zip(log_lifetime, heavier, strict=True)]
    return np.array(shares) * found.survival


def band(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Percentiles over the first axis. They are actual values, so an infinite one stays infinite."""
    found = np.percentile(values, list(PERCENTILES.values()), axis=0, method="nearest")
    return pd.DataFrame(found.T, index, list(PERCENTILES))


@remembered
def credible_bands(fit: Result | Point, draws: int = 400) -> dict[str, pd.DataFrame]:
    """Percentiles of the model's curves over the posterior, point by point.

    Args:
        fit: a result of one sample; or a `Point`, for which the percentiles coincide.
        draws: how many draws to use.

    Returns:
        Tables with the columns `p2.5`, `p16`, `median`, `p84` and `p97.5`. By log10 of the age in years:
        `formation_rate` and `age_function`, per Myr and per kpc² or galaxy, and `surviving_fraction`. By log10 of the
        initial mass in M☉: `initial_mass_function`, per M☉, and `lifetime`, in Myr.
    """
    point = as_point(fit)
    rows = parameter_rows(fit, draws)
    ages = pd.Index(log_ages(point), name="log_age")
    masses = pd.Index(tables.initial_masses(point.model), name="log_initial_mass")
    found = tables.curves(point.model, rows, ages.to_numpy())
    rate = rows["beta"][:, None] * found.rate
    surviving = surviving_share(point.model, found, ages.to_numpy())
    per_mass = found.per_dex / (np.log(10) * 10 ** masses.to_numpy())
    return {
        "formation_rate": band(rate, ages),
        "surviving_fraction": band(surviving, ages),
        "age_function": band(rate * surviving, ages),
        "initial_mass_function": band(per_mass[:, ::4], masses[::4]),
        "lifetime": band(found.lifetime[:, ::4], masses[::4]),
    }


def mass_budget(fit: Result | Point, ages: Sequence[float] | np.ndarray | None = None) -> pd.Series:
    """The share of all initial mass that is still bound.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        ages: in Myr; by default, across the window.

    Returns:
        The share, from 0 to 1, by age in Myr.

    Examples:
        >>> model = jaxcamf.Model(initial_mass="power-law", mass_loss="mass-independent", stellar_evolution=False)
        >>> values = {"alpha": -2, "alpha_mid": 1, "log_t_mid": 8, "beta": 1}
        >>> point = jaxcamf.analysis.Point(jaxcamf.read_sample("demo"), values, model)
        >>> jaxcamf.analysis.mass_budget(point, ages=(100, 300)).round(2).tolist()
        [0.5, 0.25]
    """
    point = as_point(fit)
    age = 10 ** (log_ages(point) - 6) if ages is None else np.asarray(ages, dtype=float)
    log_age = np.log10(age) + 6
    initial = 10 ** tables.initial_masses(point.model)
    found = tables.curves(point.model, tables.one_row(point.params), log_age)
    bound = np.trapezoid(tables.bound_masses(point.model, point.params, log_age) * found.per_dex)
    share = found.survival[0] * bound / np.trapezoid(initial * found.per_dex[0])
    return pd.Series(share, pd.Index(age, name="age_myr"), name="bound_share")


def mass_tracks(fit: Result | Point, log_initial_masses: Sequence[float] | np.ndarray) -> pd.DataFrame:
    """How clusters lose mass, across the ages of the window.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        log_initial_masses: in log10 M☉.

    Returns:
        log10 of the bound mass in M☉, and −∞ once dissolved: by log10 of the age in years, with a column for each mass.
    """
    point = as_point(fit)
    initial = np.asarray(log_initial_masses, dtype=float)
    with np.errstate(divide="ignore"):
        tracks = np.log10(tables.bound_masses(point.model, point.params, log_ages(point), initial))
    return pd.DataFrame(tracks, pd.Index(log_ages(point), name="log_age"), pd.Index(initial, name="log_initial_mass"))
