"""The counts of a catalogue's magnitudes, and where they stop following a power law."""

import math
from typing import Any

import numpy as np

from jaxcamf.survey.light import DEX_PER_MAGNITUDE

_BIN = 0.5
_STEP = 0.1
_REFERENCE = 2.0
"""In magnitudes: the range, just brighter than the bin that is tested, to which the power law is fitted."""
_FEWEST_IN_REFERENCE = 20
_FEWEST = 5
_TOLERATED = 0.1
"""The share of a bin that may be missing, however well it is counted."""
_SLOPES = np.linspace(0.1, 0.8, 141)
"""Of log10 N against magnitude. dN/dL ∝ L⁻² has 0.4."""
_EDGE = 0.1
_SHARP = 0.7
"""A cut leaves at least this share as many clusters in its first `_EDGE` dex as in the next."""
_FEWEST_AT_EDGE = 10
_FAINT_END = 0.98


def _between(magnitudes: np.ndarray, bright: float, faint: float) -> np.ndarray:
    return magnitudes[(magnitudes > bright) & (magnitudes <= faint)]


def _slope(magnitudes: np.ndarray, faint: float) -> tuple[float, float]:
    """Of ln N against magnitude, with its variance, in the reference range that ends at `faint`."""
    depth = faint - _between(magnitudes, faint - _REFERENCE, faint)
    rates = math.log(10) * _SLOPES
    scores = np.log(rates / -np.expm1(-rates * _REFERENCE)) - rates * depth.mean()
    rate = rates[np.argmax(scores)]
    information = 1 / rate**2 - (_REFERENCE / (2 * math.sinh(rate * _REFERENCE / 2))) ** 2
    return float(rate), 1 / (len(depth) * information)


def _falls_short(magnitudes: np.ndarray, limit: float) -> bool | None:
    """Whether the last bin above `limit` lacks clusters, by more than its noise. None if too few can tell."""
    start = limit - _BIN
    brighter = len(_between(magnitudes, start - _REFERENCE, start))
    if brighter < _FEWEST_IN_REFERENCE:
        return None
    rate, rate_variance = _slope(magnitudes, start)
    expected = brighter * math.expm1(rate * _BIN) / -math.expm1(-rate * _REFERENCE)
    lever = _BIN / 2 + 1 / rate - _REFERENCE / math.expm1(rate * _REFERENCE)
    noise = math.sqrt(1 / expected + 1 / brighter + lever**2 * rate_variance)
    found = max(len(_between(magnitudes, start, limit)), 0.5)
    return math.log(expected / found) > max(noise, _TOLERATED)


def suggested_limit(magnitudes: np.ndarray) -> tuple[float, bool]:
    """The faintest limit down to which the counts follow a power law.

    It starts at the faint end of the fullest half magnitude. It then moves up for as long as the last half magnitude
    falls short of the power law of the two above it. Where too few clusters are left to test that, it goes no fainter
    than the middle of the fullest half magnitude.

    Args:
        magnitudes: of the clusters, with no markers.

    Returns:
        The limit, to 0.1 mag, and whether the counts were enough to test it.
    """
    trials = _STEP * np.arange(math.floor(magnitudes.min() / _STEP), math.ceil(magnitudes.max() / _STEP) + 1)
    counts = np.array([len(_between(magnitudes, trial - _BIN, trial)) for trial in trials])
    # Few clusters give ties. The first of them would end just past its clusters, and its middle lie above them all.
    ties = trials[counts == counts.max()]
    fullest = float(ties[len(ties) // 2])
    limit = fullest
    while short := _falls_short(magnitudes, limit):
        limit -= _STEP
    if short is None:
        limit = min(limit, fullest - _BIN / 2 + _STEP / 2)
        limit = max(limit, math.ceil(magnitudes.min() / _STEP) * _STEP)
    return round(limit, 1), short is not None


def _cut_in_mass(magnitudes: np.ndarray, log_mass: np.ndarray) -> float | None:
    """The log mass of a sharp lower edge whose clusters are too bright for a limit in magnitude to have made it."""
    above = log_mass - log_mass.min() + 1e-6
    at_edge = above < _EDGE
    beside = np.sum(above < 2 * _EDGE) - at_edge.sum()
    if at_edge.sum() < max(_FEWEST_AT_EDGE, _SHARP * beside):
        return None
    is_bright = np.median(magnitudes[at_edge]) < np.quantile(magnitudes, _FAINT_END) - _BIN
    return round(float(log_mass.min()), 2) if is_bright else None


def _spared(magnitudes: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """The magnitudes of those clusters whose like a cut in mass would keep down to the faint end."""
    at_the_cut = magnitudes + (log_mass - log_mass.min()) / DEX_PER_MAGNITUDE
    return magnitudes[at_the_cut >= np.quantile(magnitudes, _FAINT_END)]


def describe_magnitudes(magnitudes: np.ndarray, log_mass: np.ndarray) -> dict[str, Any]:
    """What `inspect` shows of them.

    Args:
        magnitudes: of the clusters in the window's ages, before any cut in brightness.
        log_mass: of the same clusters, in log10 M☉.

    Returns:
        `edges` half a magnitude apart, and the `counts` between them. Unless there are very few clusters, also the
        `suggested_limit`, whether it was `tested`, and if so the counts that the `power_law` above it predicts.
        A cut in mass turns the counts over too. If there is one, `mass_cut` is its log mass, the suggestion is from
        the clusters that it spares, and no power law is given.
    """
    about: dict[str, Any] = {"edges": [], "counts": [], "power_law": None, "suggested_limit": None, "tested": False}
    about["mass_cut"] = None
    if len(magnitudes) == 0:
        return about
    edges = _BIN * np.arange(math.ceil(magnitudes.min() / _BIN) - 1, math.ceil(magnitudes.max() / _BIN) + 1)
    counts = np.diff(np.searchsorted(np.sort(magnitudes), edges, side="right"))
    about |= {"edges": edges.tolist(), "counts": counts.tolist()}
    if len(magnitudes) < _FEWEST:
        return about
    mass_cut = _cut_in_mass(magnitudes, log_mass)
    limit, tested = suggested_limit(magnitudes if mass_cut is None else _spared(magnitudes, log_mass))
    about |= {"suggested_limit": limit, "tested": tested, "mass_cut": mass_cut}
    if tested and mass_cut is None:
        rate = _slope(magnitudes, limit)[0]
        to_limit = len(_between(magnitudes, limit - _REFERENCE, limit)) / -math.expm1(-rate * _REFERENCE)
        about["power_law"] = np.diff(to_limit * np.exp(rate * (edges - limit))).round(1).tolist()
    return about
