"""The distribution of true ages that a fit of the masses assumes.

Given the ages, it hardly matters, unless true ages decide which clusters were found, or a wrong age moves the mass.
Then a cluster's limit, or its mass, depends on whether its age was more probably measured too young or too old.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcamf.model.camf import Model
from jaxcamf.model.components import Formation
from jaxcamf.model.formation import Constant, Piecewise
from jaxcamf.parameters.grouping import without_parameters
from jaxcamf.studies.standard.fitter import Fitter
from jaxcamf.survey.coverage import with_exact_light
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES, as_stated
from jaxcamf.survey.groups import AnySample, each_sample

_KNOTS = 4
_SMOOTHING = 1.0
_ESS = 400
_BEYOND = 1.0
"""In dex. Clusters scatter into the window, so the first and the last slope go on this far outside it."""


class History(NamedTuple):
    """A formation history, the values at which its parameters are fixed, and what a fit should say of it."""

    formation: Formation
    fixed: dict[str, float]
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


STEADY = History(Constant(), {})


def depends_on_true_ages(sample: AnySample) -> bool:
    """Whether, in any group, a limit on true values changes with age, or a wrong age moves the mass."""
    return any(x.survey.selection.depends_on_true_age or x.has_masses_moved_by_age for x in sample.members.values())


def _knots(sample: AnySample) -> np.ndarray:
    ends = np.array([member.survey.window.age for member in sample.members.values()])
    return np.linspace(ends.min(), ends.max(), _KNOTS)


def free_history(sample: AnySample) -> History:
    """A history across the window that is fitted along with the masses."""
    return History(Piecewise(tuple(_knots(sample).tolist()), _SMOOTHING), {})


def _roughly(fitter: Fitter) -> Fitter:
    """Only the medians are used, and the masses hardly feel them, so the selection is taken as stated."""
    sample = as_stated(each_sample(with_exact_light, fitter.sample))
    fitted = [{x.name for one in y.members.values() for x in one.selection.parameters} for y in (fitter.sample, sample)]
    gone = fitted[0] - fitted[1] | set(ROLLOFF_NAMES)
    priors, groups = without_parameters(gone, fitter.priors, fitter.groups)
    return replace(fitter, sample=sample, priors=priors, groups=groups, options={"ess": _ESS, **fitter.options})


def measured_history(fitter: Fitter, rivals: Sequence[Model]) -> History:
    """The history that the ages show, from a fit to the ages and the masses together.

    Args:
        fitter: with settings that do not take the ages as given.
        rivals: the models of the forms, for which the fitter may hold priors.

    Returns:
        One history for all groups, fixed at its medians.
    """
    knots = _knots(fitter.sample)
    knots[[0, -1]] += -_BEYOND, _BEYOND
    formation = Piecewise(tuple(knots.tolist()), _SMOOTHING)
    model = fitter.model(formation=formation, initial_mass="schechter")
    roughly = _roughly(fitter)
    result = roughly.fit(roughly.posterior(model, rivals), "history")
    free = [parameter.name for parameter in formation.parameters if parameter.name in result.draws]
    fixed = {name: round(float(np.median(result.draws[name])), 2) for name in free}
    steps = [{**fitter.priors, **fixed}[parameter.name] for parameter in formation.parameters]
    slopes = ", ".join(f"{slope:.1f}" for slope in np.array(steps) / np.diff(knots))
    breaks = " and ".join(f"{knot:.1f}" for knot in knots[1:-1])
    remark = (
        "The masses or their limit depend on true ages, so their distribution was fitted first and then held: "
        f"dN/dt has the slopes {slopes}, with breaks at log age {breaks}."
    )
    if result.metadata["faults"]:
        warning = "The fit of the true ages' distribution did not converge, and the masses rest on it."
        return History(formation, fixed, (remark,), (f"{warning} Raise --max-draws.",))
    return History(formation, fixed, (remark,))
