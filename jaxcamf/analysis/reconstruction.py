"""The formation rate and initial mass function that the clusters themselves imply, given the mass loss."""

import numpy as np
import pandas as pd

from jaxcamf.analysis import tables
from jaxcamf.analysis.chance import chance_range, expected_cells
from jaxcamf.analysis.curves import log_ages, surviving_share
from jaxcamf.analysis.point import Point, as_point
from jaxcamf.compute.remembering import remembered
from jaxcamf.errors import require_choice
from jaxcamf.result.result import Result
from jaxcamf.survey.window import centres, for_binning

_MASS_BIN = 0.2
_PERTURBED = 32


def _visible(point: Point) -> tuple[np.ndarray, tables.Curves, np.ndarray]:
    """Log ages, the curves there, and by age and initial mass the share that the sample stands for."""
    log_age = log_ages(point)
    found = tables.curves(point.model, tables.one_row(point.params), log_age)
    log_mass = np.log10(np.maximum(tables.bound_masses(point.model, point.params, log_age), 1e-30))
    return log_age, found, point.seen(log_age[:, None], log_mass) * found.survival[0][:, None]


def _sums(values: np.ndarray, area: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
    """By bin: the count, Σ 1/S, and its Poisson error."""
    count, total, variance = (np.histogram(values, edges, weights=area**-power)[0] for power in (0, 1, 2))
    return [count.astype(int), total, np.sqrt(variance)]


def _chance_by_age(point: Point, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of Σ 1/S in each bin of measured age."""
    cells = expected_cells(point)

    def binned(values: np.ndarray) -> np.ndarray:
        # Summed from the oldest, the thin tail keeps its digits.
        older = np.append(np.cumsum(values.sum(axis=1)[::-1])[::-1], 0)
        return -np.diff(np.interp(edges, cells.age_edges, older))

    low, high = chance_range(binned(cells.total), binned(cells.variance))
    # The end of a grid of ages also collects clusters from beyond the window, which the cells do not hold.
    closed = point.sample.survey.closed_bins()
    return np.where(closed, low, np.nan), np.where(closed, high, np.nan)


def _chance_by_initial_mass(point: Point, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of Σ 1/S in each bin of the initial mass that measured values imply."""
    cells = expected_cells(point)
    ages = centres(cells.age_edges)[:, None]
    initial = tables.inverted(point.model, point.params, ages, centres(cells.mass_edges))[0]
    placed = np.isfinite(initial)
    # A cell that straddles an edge is shared between the two bins.
    width = cells.mass_edges[1] - cells.mass_edges[0]
    shares = np.diff(np.clip((edges - initial[placed][:, None]) / width + 0.5, 0, 1))
    return chance_range(cells.total[placed] @ shares, cells.variance[placed] @ shares)


@remembered
def reconstructed_formation(fit: Result | Point, share: str = "visible") -> pd.DataFrame:
    """The formation rate that the clusters of each age imply: Σ(1/S)/(Δt × share).

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        share: `visible`, the part of the clusters born then that survives into the window; or `surviving`, the paper's
            f_surv, which suits only a sample that reaches the lightest clusters.

    Returns:
        By log10 of the age in years: the `count`, the `share`, and the `rate` with its Poisson `error`, per Myr and per
        kpc² or galaxy. `observed` and `observed_error` leave the share out, and `predicted` is the model's value for
        them before errors. `rate_low` to `rate_high`, and `observed_low` to `observed_high`, hold 95% of the values
        that the model itself would give, after errors. `attrs` holds the `slope` per dex of a weighted line, and
        `slope_error`.
    """
    require_choice("share", share, ("visible", "surviving"))
    point = as_point(fit)
    sample = point.sample
    edges = sample.survey.bin_edges()[0]
    log_age, found, visible = _visible(point)
    if share == "visible":
        shares = np.trapezoid(visible * found.per_dex, tables.initial_masses(point.model))
    else:
        shares = surviving_share(point.model, found, log_age)[0]
    ages = for_binning(sample.log_age[sample.inside], sample.survey.window.age)
    count, total, error = _sums(ages, sample.area[sample.inside], edges)
    span = np.diff(10 ** (edges - 6))
    index = pd.Index(centres(edges), name="log_age")
    table = pd.DataFrame({"count": count, "observed": total / span, "observed_error": error / span}, index)
    table["share"] = np.interp(index, log_age, shares, right=0)
    table["predicted"] = point.beta * np.interp(index, log_age, found.rate[0]) * table["share"]
    divisor = table["share"].where(table["share"] > 0)
    table["rate"] = table["observed"] / divisor
    table["error"] = table["observed_error"] / divisor
    for end, sums in zip(("low", "high"), _chance_by_age(point, edges), strict=True):
        table[f"observed_{end}"] = sums / span
        table[f"rate_{end}"] = table[f"observed_{end}"] / divisor
    used = table[table["error"] > 0]
    table.attrs = {"slope": np.nan, "slope_error": np.nan}
    if len(used) > 2:
        line, covariance = np.polyfit(used.index, used["rate"], 1, w=1 / used["error"], cov="unscaled")
        table.attrs = {"slope": float(line[0]), "slope_error": float(np.sqrt(covariance[0, 0]))}
    return table


@remembered
def reconstructed_initial_masses(fit: Result | Point, seed: int = 0) -> pd.DataFrame:
    """The initial mass function that the clusters imply: Σ(1/S)/(ΔM β T).

    T is the time that such a cluster spends in the window, weighted by the formation history and the completeness: for
    a sample that reaches the lightest clusters, t_Cl − t_min.

    Args:
        fit: a result of one sample, whose best fit is used, or a `Point`.
        seed: of the perturbations of the masses.

    Returns:
        By log10 of the inferred initial mass in M☉: the `count`, and the `density` per M☉ with its Poisson `error`.
        `mass_error` is its scatter when the masses are perturbed by their errors. `density_low` to `density_high` holds
        95% of the values that the model itself would give. `attrs` has the `edges` of the bins, and the number of
        clusters that no initial mass gives, `unplaced`.
    """
    point = as_point(fit)
    sample = point.sample
    rows = np.flatnonzero(sample.inside)
    noise = np.random.default_rng(seed).standard_normal((_PERTURBED + 1, len(rows)))
    noise[0] = 0
    log_mass = sample.log_mass[rows] + noise * sample.log_mass_error[rows]
    initial = tables.inverted(point.model, point.params, sample.log_age[rows], log_mass)[0]
    low, high = np.floor(np.array([np.nanmin(initial[0]), np.nanmax(initial[0])]) / _MASS_BIN)
    edges = _MASS_BIN * np.arange(low, high + 2)
    log_age, found, visible = _visible(point)
    time = np.trapezoid(visible * found.rate[0][:, None], 10 ** (log_age - 6), axis=0)
    masses = tables.initial_masses(point.model)
    weights = point.beta * time * np.gradient(10**masses)
    exposure, moment = (np.histogram(masses, edges, weights=weights * masses**power)[0] for power in (0, 1))
    exposure = np.where(exposure > 0, exposure, np.nan)
    # T can change steeply across a bin, so its value stands at the mass that T weights most.
    middles = np.where(exposure > 0, moment / exposure, centres(edges))
    (count, total, error), *perturbed = (_sums(x, sample.area[rows], edges) for x in initial)
    scatter = np.std([sums[1] for sums in perturbed], axis=0)
    columns = {"count": count, "density": total / exposure, "error": error / exposure, "mass_error": scatter / exposure}
    table = pd.DataFrame(columns, pd.Index(middles, name="log_initial_mass"))
    for end, sums in zip(("low", "high"), _chance_by_initial_mass(point, edges), strict=True):
        table[f"density_{end}"] = sums / exposure
    table.attrs = {"unplaced": int(np.isnan(initial[0]).sum()), "edges": edges.tolist()}
    return table
