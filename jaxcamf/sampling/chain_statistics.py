"""The rank-normalised effective sample sizes and R-hat of Vehtari et al. (2021), and Pareto's k.

They equal ArviZ's, which the tests check. Importing ArviZ's takes a fifth of a short fit, and calling them much of a
refit: `benchmarks/against_release.py diagnostics` measures both. Draws are by chain and draw.
"""

import math

import numpy as np
from scipy.special import ndtri, softmax

_FEWEST_DRAWS = 4
_TAILS = (0.05, 0.95)


def _halves(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, so that a drift shows as a disagreement. An odd chain loses its middle draw."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank among all. Equal draws share their mean rank."""
    _, which, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _autocorrelation(chains: np.ndarray) -> np.ndarray:
    """By lag. The spread between the chains counts as a correlation at every lag."""
    length = chains.shape[1]
    means = chains.mean(axis=1)
    padded = 1 << (2 * length - 1).bit_length()
    spectra = np.fft.rfft(chains - means[:, None], padded)
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=0)
    covariance = np.fft.irfft(power, padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    total = covariance[0] + means.var(ddof=1)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    return correlation


def _effective_size(chains: np.ndarray) -> float:
    """Geyer's estimate: pairs of lags are summed while they are positive, and made to fall."""
    if chains.min() == chains.max():
        return float(chains.size)
    correlation = _autocorrelation(chains.astype(float))
    usable = max((len(correlation) - 1) // 2, 1)
    pairs = correlation[: 2 * usable].reshape(usable, 2).sum(axis=1)
    ended = np.flatnonzero(pairs <= 0)
    last = ended[0] if len(ended) else usable - 1
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1
    # Half of the last pair steadies the estimate for chains that alternate.
    if correlation[2 * last] > 0 or pairs[last] >= 0:
        time += correlation[2 * last]
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def _scale_reduction(chains: np.ndarray) -> float:
    length = chains.shape[1]
    between = chains.mean(axis=1).var(ddof=1)
    within = chains.var(axis=1, ddof=1).mean()
    # Chains that never moved give NaN or infinity, which is reported as unconverged.
    with np.errstate(all="ignore"):
        return float(np.sqrt(between / within + (length - 1) / length))


def chain_statistics(draws: np.ndarray) -> tuple[float, float, float]:
    """How well some chains have sampled one quantity.

    Args:
        draws: by chain and draw.

    Returns:
        The bulk and tail effective sample sizes, and R-hat. They are NaN if any draw is, or if there are too few.
    """
    if draws.shape[1] < _FEWEST_DRAWS or np.isnan(draws).any():
        return math.nan, math.nan, math.nan
    halves = _halves(draws)
    scores = _normal_scores(halves)
    with np.errstate(invalid="ignore"):
        tail = min(_effective_size(halves <= quantile) for quantile in np.quantile(draws, _TAILS))
        distances = np.abs(halves - np.median(halves))
    r_hat = max(_scale_reduction(scores), _scale_reduction(_normal_scores(distances)))
    return _effective_size(scores), tail, r_hat if len(draws) > 1 else math.nan


def tail_index(log_weights: np.ndarray) -> float:
    """Pareto's k, by the estimator of Zhang and Stephens (2009) as Pareto-smoothed importance sampling uses it.

    Args:
        log_weights: a hundred or more finite natural logarithms.

    Returns:
        The shape of a generalised Pareto distribution fitted to the largest weights; NaN if many of those are equal.
    """
    count = int(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    largest = np.sort(log_weights)[-count - 1 :]
    weights = np.exp(largest - largest[-1])
    excess = weights[1:] - weights[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if not quartile > 0:
        return math.nan
    # The profile likelihood of -k/σ is averaged over a grid that stands for its prior.
    points = 30 + int(math.sqrt(count))
    ratios = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    with np.errstate(all="ignore"):
        shapes = np.log1p(-np.outer(ratios, excess)).mean(axis=1)
        ratio = ratios @ softmax(count * (np.log(-ratios / shapes) - shapes - 1))
        shape = np.log1p(-ratio * excess).mean()
    # A weak prior, worth ten weights, draws it towards a half.
    return float((count * shape + 10 * 0.5) / (count + 10))
