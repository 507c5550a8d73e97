"""How often a one-sided limit is false, by the package's own rule, on posteriors that a grid gives exactly.

The cutoff: exact masses from a Schechter function of slope -2, with the cutoff below, near and far above the heaviest
clusters. The lifetime: exact ages under mass-independent disruption, from strong to none.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from jaxcamf.checks.bounds import Support, derived_support, parameter_support
from jaxcamf.model.initial_mass import Schechter
from jaxcamf.model.mass_loss import MassIndependent

LOG_MASS = np.linspace(3.5, 10, 1301)
LOG_AGE = np.linspace(6.5, 8.5, 201)
LONGEST = 18.0
Row = dict[str, float]


def middles(low: float, high: float, count: int) -> np.ndarray:
    return low + (np.arange(count) + 0.5) * (high - low) / count


def sample_from(density: np.ndarray, axis: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = cumulative_trapezoid(density, axis, initial=0)
    return np.interp(rng.random(count) * cumulative[-1], cumulative, axis)


def grid_draws(log_likelihood: np.ndarray, axes: list[np.ndarray], count: int, rng: np.random.Generator) -> list:
    """Independent draws of both parameters under a flat prior, spread evenly within each cell."""
    weights = np.exp(log_likelihood - log_likelihood.max())
    cells = rng.choice(weights.size, count, p=weights.ravel() / weights.sum())
    indices = np.unravel_index(cells, weights.shape)
    return [x[i] + (x[1] - x[0]) * rng.uniform(-0.5, 0.5, count) for x, i in zip(axes, indices, strict=True)]


def score(supports: list[Support | None], percentiles: list[float], truth: float) -> Row:
    """Shares of the catalogues. `percentile` is the 5th of the posterior, quoted in the same cases."""
    lower = np.array([x.low if x and x.low is not None and x.high is None else np.nan for x in supports])
    shown = np.isfinite(lower)
    return {
        "two_sided": np.mean([x is None or None not in x for x in supports]),
        "lower_limit": shown.mean(),
        "median_limit": np.median(lower[shown]) if shown.any() else np.nan,
        "false": np.mean(lower > truth),
        "false_if_shown": np.mean(lower[shown] > truth) if shown.any() else np.nan,
        "percentile_false": np.mean(shown & (np.array(percentiles) > truth)),
    }


def cutoffs(size: int, offsets: list[float], catalogues: int, draws: int, top: float = 8.0) -> Iterator[Row]:
    """`offsets` are in dex from the mass above which a pure power law expects one of `size` clusters."""
    parameter = replace(Schechter.parameters[1], high=top)
    slopes = middles(-3.2, -0.8, 96)
    log_cutoffs = middles(parameter.low, top, round(40 * (top - parameter.low)))
    power = 10 ** np.outer(slopes + 1, LOG_MASS)
    taper = np.exp(-(10 ** (LOG_MASS[:, None] - log_cutoffs)))
    trapezoid = np.ones(len(LOG_MASS))
    trapezoid[0] = 0.5
    log_norm = np.log(power * trapezoid @ taper)
    for index, offset in enumerate(offsets):
        rng = np.random.default_rng([size, index])
        truth = LOG_MASS[0] + np.log10(size) + offset
        per_dex = 10**-LOG_MASS * np.exp(-(10 ** (LOG_MASS - truth)))
        supports = []
        percentiles = []
        for _ in range(catalogues):
            log_mass = sample_from(per_dex, LOG_MASS, size, rng)
            of_slope = np.log(10) * (slopes[:, None] + 1) * log_mass.sum()
            of_cutoff = -np.sum(10**log_mass) / 10**log_cutoffs
            _, drawn = grid_draws(of_slope + of_cutoff - size * log_norm, [slopes, log_cutoffs], draws, rng)
            supports.append(parameter_support(parameter, drawn))
            percentiles.append(np.percentile(drawn, 5))
        yield {"clusters": size, "offset": offset, "truth": truth} | score(supports, percentiles, truth)


def half_life(slope: np.ndarray, log_onset: np.ndarray) -> np.ndarray:
    """log10 of the age in years at which (1 + t/t0)^-slope is a half."""
    return np.minimum(log_onset + np.log10(2 ** np.minimum(1 / slope, 100) - 1), LONGEST)


def lifetimes(size: int, truths: list[float], catalogues: int, draws: int) -> Iterator[Row]:
    """`truths` are log10 half-lives in years, of a law with slope 1."""
    slope, onset = MassIndependent.parameters
    axes = [middles(slope.low, slope.high, 300), middles(onset.low, onset.high, 80)]
    log_decay = np.log1p(10 ** (LOG_AGE[:, None] - axes[1]))
    log_norm = np.log(np.trapezoid(10 ** LOG_AGE[:, None] * np.exp(-axes[0][:, None, None] * log_decay), axis=1))
    for index, truth in enumerate(truths):
        rng = np.random.default_rng([size, index])
        per_dex = 10**LOG_AGE / (1 + 10 ** (LOG_AGE - truth))
        supports = []
        percentiles = []
        for _ in range(catalogues):
            log_age = sample_from(per_dex, LOG_AGE, size, rng)
            decay = np.log1p(10 ** (log_age[:, None] - axes[1])).sum(axis=0)
            drawn = half_life(*grid_draws(-np.outer(axes[0], decay) - size * log_norm, axes, draws, rng))
            before = half_life(rng.uniform(slope.low, slope.high, 4000), rng.uniform(onset.low, onset.high, 4000))
            supports.append(derived_support(before, drawn))
            percentiles.append(np.percentile(drawn, 5))
        yield {"clusters": size, "truth": truth} | score(supports, percentiles, truth)


def show(title: str, rows: list[Row]) -> None:
    table = pd.DataFrame(rows)
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.3f}'.format)}")
    for size, own in table.groupby("clusters"):
        shown = own["lower_limit"].sum()
        print(
            f"{size} clusters: of all the limits shown, {own['false'].sum() / shown:.1%} are false, "
            f"and {own['percentile_false'].sum() / shown:.1%} of the 5th percentiles"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catalogues", type=int, default=1000, help="for each truth")
    parser.add_argument("--draws", type=int, default=1000, help="independent draws of each posterior")
    options = parser.parse_args()
    effort = options.catalogues, options.draws
    offsets = [-1.5, -1.25, -1.0, -0.75, -0.5, -0.25, 0.0, 0.5, 2.0]
    show("log M_c", [row for size in (100, 1000) for row in cutoffs(size, offsets, *effort)])
    for top in (7.0, 10.0):
        show(f"log M_c, with a prior that ends at {top:g}", list(cutoffs(100, [-0.5, 2.0], *effort, top)))
    show("log lifetime", list(lifetimes(500, [8.0, 8.25, 8.5, 8.75, 9.0, 9.5, np.inf], *effort)))


if __name__ == "__main__":
    main()
