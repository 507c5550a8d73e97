"""The likelihoods by name, and their settings."""

import math
from collections.abc import Mapping
from typing import Any

from jaxcamf.errors import InputError, require_choice
from jaxcamf.likelihood.base import Likelihood
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.likelihood.scores import Chi2, Ell, Kld
from jaxcamf.survey.age_counts import BurstsOfManyGroups

LIKELIHOODS: dict[str, type[Likelihood]] = {"poisson": Poisson, "kld": Kld, "chi2": Chi2, "ell": Ell}


def resolve_settings(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    require_choice("likelihood", name, LIKELIHOODS)
    settings = dict(LIKELIHOODS[name].defaults)
    for key, value in given.items():
        if key in Poisson.defaults and key not in settings:
            if not value:
                continue
            raise InputError(f"--{key.replace('_', '-')} needs the poisson likelihood; {name} is a score")
        if key == BurstsOfManyGroups.setting and name == "poisson":
            # A fit chooses this itself, and stores it.
            settings[key] = bool(value)
            continue
        require_choice(f"setting of {name}", key, settings)
        settings[key] = type(settings[key])(value)
        if isinstance(settings[key], float) and not 0 < settings[key] < math.inf:
            raise InputError(f"{key} of {name} must be a positive number, not {value}")
    return settings
