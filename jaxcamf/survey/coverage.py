"""What a sample asks of a model: the ages and masses that it must cover, and the kind of its masses."""

import warnings

import numpy as np

from jaxcamf.errors import JaxcamfWarning
from jaxcamf.model.camf import Model
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.sample import Sample

_ERRORS = 4.0
"""A cluster may be this many errors younger than it was measured to be."""


def covering(model: Model | None, sample: AnySample | str) -> Model:
    """The model with which a sample is fitted or simulated.

    Args:
        model: by default, that of Klos et al. (2025).
        sample: a sample or groups of them; or a preset's name, which has no clusters to cover.

    Returns:
        `Model.covering` the clusters in the sample's windows.
    """
    model = model or Model()
    if isinstance(sample, str):
        return model
    members = list(sample.members.values())
    log_age = np.concatenate([member.log_age[member.inside] for member in members])
    log_mass = np.concatenate([member.log_mass[member.inside] for member in members])
    margin = np.concatenate([_age_margin(member)[member.inside] for member in members])
    return model.covering(log_age, log_mass, margin)


def _age_margin(sample: Sample) -> np.ndarray:
    """How much younger than its catalogued age each cluster may be, in dex."""
    if sample.survey.preset is not None:
        # The presets keep the model of the paper.
        return np.full(len(sample), np.inf)
    margin = _ERRORS * sample.log_age_error
    if (grid := sample.survey.coarse_ages) is not None:
        cell_start, _ = grid.cell_bounds(sample.log_age)
        margin = margin + sample.log_age - cell_start
    return margin


def warn_of_present_masses(model: Model, sample: AnySample) -> None:
    """Warn if the `model` has stellar evolution, while the `sample` was selected by a curve per solar mass born."""
    by_birth_mass = any(Feature.BIRTH_MASSES in member.features for member in sample.members.values())
    if model.stellar_evolution != SWITCHED_OFF and by_birth_mass:
        message = (
            "The built-in fading curve is per solar mass born, but this model's masses are what stellar evolution "
            "leaves, so the limit is too high by up to 0.15 dex at 1 Gyr. For birth masses use --no-stellar-evolution. "
            "For present masses, give --fading a curve per present solar mass."
        )
        warnings.warn(message, JaxcamfWarning, stacklevel=4)
