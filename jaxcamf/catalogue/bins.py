"""A column of numbers as groups of equal counts."""

import numpy as np

from jaxcamf.catalogue.ledger import Ledger
from jaxcamf.errors import InputError
from jaxcamf.survey.groups import require_few_groups


def values_to_bin(ledger: Ledger, by: str) -> np.ndarray:
    """The column `by` for every row. Rows in which it is blank are dropped."""
    values = ledger.numbers(by)
    ledger.drop(~np.isfinite(values), f"{by} is blank")
    return values


def binned(values: np.ndarray, fitted: np.ndarray, count: int, by: str) -> tuple[np.ndarray, dict[str, float]]:
    """Split rows into bins that hold, as nearly as ties allow, equal numbers of the fitted clusters.

    Args:
        values: of every row.
        fitted: which rows are fitted.
        count: how many bins.
        by: the column's name, for errors.

    Returns:
        The name of each row's bin; and by name, in rising order, the mean value of the bin's fitted clusters.
    """
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 2:
        raise InputError(f"--bins must be a whole number, 2 or more, not {count!r}")
    distinct, ties = np.unique(values[fitted], return_counts=True)
    if count > len(distinct):
        raise InputError(
            f"--bins {count} is more than the {len(distinct)} distinct values of {by!r} among the clusters"
        )
    require_few_groups(count, by)

    below = np.append(0, np.cumsum(ties))
    starts = [0]
    for left in range(count, 1, -1):
        # Each bin takes its share of what is left, and leaves a value for every bin to come.
        target = below[starts[-1]] + (below[-1] - below[starts[-1]]) / left
        nearest = int(np.argmin(np.abs(below - target)))
        starts.append(min(max(nearest, starts[-1] + 1), len(distinct) - left + 1))
    ends = np.append(starts[1:], len(distinct)) - 1
    names = _names(distinct[starts], distinct[ends])
    labels = np.array(names, dtype=object)[np.searchsorted(distinct[starts[1:]], values, side="right")]
    return labels, {name: float(values[fitted & (labels == name)].mean()) for name in names}


def _names(lows: np.ndarray, highs: np.ndarray) -> list[str]:
    """Each bin's range, with as few digits as tell the bins apart."""
    for digits in range(3, 18):
        ends = [
            [f"{float(f'{x:.{digits}g}'):.{max(digits, 6)}g}" for x in pair] for pair in zip(lows, highs, strict=True)
        ]
        if len({low for low, _ in ends}) == len(ends):
            break
    return [low if low == high else f"{low} to {high}" for low, high in ends]
