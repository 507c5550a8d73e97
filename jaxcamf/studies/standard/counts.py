"""How many clusters a fit expects, and how heavy the heaviest of them would be."""

from dataclasses import replace

import numpy as np

from jaxcamf.analysis.predicted import predicted
from jaxcamf.checks.counts import counts_of
from jaxcamf.checks.expected import Counts
from jaxcamf.checks.findings import CHECKED_DRAWS
from jaxcamf.compute.remembering import remembered
from jaxcamf.compute.threads import for_each
from jaxcamf.result.result import Result
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.outliers import without_outliers

_DRAWS = 256
"""More than the checks take, since figures from these counts are quoted."""
_STEEPEST = 5.0
"""The most that ln(dN/dlog m) is taken to change within a bin. Only a sharp limit is steeper."""


def window_masses(sample: AnySample) -> np.ndarray:
    """The log10 masses of the clusters in the windows of all groups, in increasing order."""
    return np.sort(np.concatenate([member.log_mass[member.inside] for member in sample.members.values()]))


@remembered
def binned_counts(result: Result, smooth: bool = False) -> list[Counts]:
    """A fit's expected and observed counts, by group. They leave out its outliers, and if `smooth` any bursts."""
    draws = max(_DRAWS // len(result.sample.members), CHECKED_DRAWS)
    predictions = [member.prediction for member in predicted(result, draws)]
    predictions = [replace(x, values=[without_outliers(p) for p in x.values]) for x in predictions]
    if smooth:
        predictions = [replace(x, settings=x.settings | {"bursts": False}) for x in predictions]
    return for_each(lambda x: counts_of(x, np.random.default_rng(0)), predictions)


def number_above(counts: list[Counts], log_mass: np.ndarray) -> np.ndarray:
    """How many clusters the model expects above each log10 mass, by draw and mass, all groups together."""
    return np.sum([_number_above(group.expected.sum(axis=1), group.mass_edges, log_mass) for group in counts], axis=0)


def _number_above(by_bin: np.ndarray, edges: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """Within a bin the clusters follow a power law, whose slope its neighbours give."""
    bins = np.clip(np.searchsorted(edges, log_mass) - 1, 0, len(edges) - 2)
    heavier = np.clip((edges[bins + 1] - log_mass) / np.diff(edges)[bins], 0, 1)
    fall = np.zeros_like(by_bin)
    if by_bin.shape[1] > 1:
        fall = -np.gradient(np.log(by_bin + 1e-300), axis=1)
    fall = np.clip(fall[:, bins], -_STEEPEST, _STEEPEST)
    fall = np.where(np.abs(fall) < 1e-9, 1e-9, fall)
    share = np.expm1(fall * heavier) / np.expm1(fall)
    # Summed from the top, a tiny tail keeps its digits.
    from_top = np.cumsum(by_bin[:, ::-1], axis=1)[:, ::-1]
    in_higher_bins = np.pad(from_top[:, 1:], ((0, 0), (0, 1)))
    return in_higher_bins[:, bins] + share * by_bin[:, bins]


def heaviest_expected(counts: list[Counts], masses: np.ndarray) -> dict[str, float]:
    """Where the heaviest cluster of a catalogue like this one would lie.

    Args:
        counts: from `binned_counts`.
        masses: from `window_masses`.

    Returns:
        `p16`, `median` and `p84` in log10 M☉, and the `chance` that none would be heavier than the heaviest seen.
    """
    from scipy.optimize import brentq

    by_mass = [group._replace(expected=group.expected.sum(axis=1, keepdims=True)) for group in counts]

    def none_heavier(log_mass: float) -> float:
        share = number_above(by_mass, np.array([log_mass])) / len(masses)
        return float(np.mean(np.clip(1 - share, 0, 1) ** len(masses)))

    lightest = min(group.mass_edges[0] for group in counts)
    heaviest = max(group.mass_edges[-1] for group in counts)

    def percentile(chance: float) -> float:
        return float(brentq(lambda log_mass: none_heavier(log_mass) - chance, lightest, heaviest, xtol=1e-7))

    return {
        "p16": percentile(0.16),
        "median": percentile(0.5),
        "p84": percentile(0.84),
        "chance": none_heavier(masses[-1]),
    }
