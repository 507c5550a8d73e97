"""A selection that takes the masses for those at birth, under a model in which they are not."""

import warnings

from jaxcamf.errors import JaxcamfWarning
from jaxcamf.model.camf import Model
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.survey.conflicts import Feature
from jaxcamf.survey.groups import AnySample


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
