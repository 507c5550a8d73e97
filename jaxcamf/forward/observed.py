"""The catalogue's own age-mass function, in clusters per kpc² and dex²."""

import numpy as np

from jaxcamf.survey.sample import Sample
from jaxcamf.survey.window import within

_CHUNK = 65536


def bin_shares(edges: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The share of each cluster's Gaussian in each bin, per dex. An exact value falls wholly in one bin."""
    from scipy.special import ndtr

    exact = (width == 0) & within(centre, (edges[0], edges[-1]))
    centre = np.where(exact, np.clip(centre + 1e-6, edges[0] + 1e-6, edges[-1] - 1e-6), centre)
    return np.diff(ndtr((edges - centre[:, None]) / np.maximum(width, 1e-12)[:, None])) / np.diff(edges)


def observed_camf(sample: Sample, smoothed: bool) -> np.ndarray:
    """Each cluster adds 1/S, spread over the bins by its own errors if `smoothed`."""
    age_edges, mass_edges = sample.survey.window.edges()
    total = np.zeros((len(age_edges) - 1, len(mass_edges) - 1))
    for begin in range(0, len(sample), _CHUNK):
        rows = slice(begin, begin + _CHUNK)
        in_age = bin_shares(age_edges, sample.log_age[rows], sample.log_age_error[rows] * smoothed)
        in_mass = bin_shares(mass_edges, sample.log_mass[rows], sample.log_mass_error[rows] * smoothed)
        total += (in_age / sample.area[rows, None]).T @ in_mass
    return total
