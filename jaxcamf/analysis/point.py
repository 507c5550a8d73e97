"""One model with one set of parameters, set against a sample."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array

from jaxcamf.catalogue.sample import Sample
from jaxcamf.errors import InputError
from jaxcamf.forward.selected import selection_parameters
from jaxcamf.inference.executor import Executor, Layout, choose_devices
from jaxcamf.inference.posterior import Posterior
from jaxcamf.inference.result import Result
from jaxcamf.inference.target import DERIVED, CamfTarget
from jaxcamf.likelihood.base import takes_scores
from jaxcamf.model.camf import Model
from jaxcamf.model.validation import checked_values
from jaxcamf.parameters import Params

_STATISTICS = {"chi2": "chi2_red", "kld": "kld", "ell": "ell"}


def run_rows(function: Any, shared: Any, rows: Any, layout: Layout | None = None) -> Any:
    """Analyses run in float64, whatever JAX's setting is."""
    return Executor(choose_devices("auto")).map(function, shared, rows, layout or Layout(quick=True))


def one_row(p: Params) -> dict[str, np.ndarray]:
    return {name: np.array([float(value)]) for name, value in p.items()}


class Point:
    """A sample, a model, and values for its parameters: a published set's name, or a mapping.

    Without a `beta` among the values, β is the one that matches the sample. Analyses that take a Point also
    take a Result, and use its best fit.
    """

    def __init__(self, sample: Sample, params: str | Params, model: Model | None = None) -> None:
        self.sample, self.model = sample, model or Model()
        completeness = sample.survey.selection.completeness
        nominal = {x.name: getattr(completeness, x.name, 0.0) for x in selection_parameters(sample)}
        self.params = nominal | checked_values(self.model, params, (*nominal, *DERIVED, "log_outlier_share"))

    @cached_property
    def beta(self) -> float:
        if "beta" in self.params:
            return self.params["beta"]
        return _score(self, "kld" if takes_scores(self.sample) else "poisson")["beta"]

    @cached_property
    def _found_sample(self) -> Sample:
        """The sample, with a fitted completeness at this point's values."""
        survey = self.sample.survey
        if (limit := survey.selection.completeness) is None or not limit.fit:
            return self.sample
        values: dict[str, Any] = {name: self.params[name] for name in limit.fit}
        selection = replace(survey.selection, completeness=replace(limit, fit=(), **values))
        return replace(self.sample, survey=replace(survey, selection=selection))


def as_point(fit: Point | Result) -> Point:
    if isinstance(fit, Point):
        return fit
    posterior = fit.posterior
    return Point(fit.sample, dict(posterior._prior.fixed) | fit.best_fit, posterior.model)


def _statistics(target: CamfTarget, p: Params) -> tuple[Array, Array, Array]:
    evaluation = target.evaluate(p)
    return evaluation.log_likelihood, evaluation.statistic, target.derived(p, evaluation)


def _score(point: Point, likelihood: str, settings: Any = None, refinement: float = 1.0) -> dict[str, float]:
    settings = dict(settings or {}) | ({"outliers": True} if "log_outlier_share" in point.params and likelihood == "poisson" else {})
    posterior = Posterior(point.sample, likelihood, model=point.model, settings=settings, grid_refinement=refinement)
    log_likelihood, statistic, derived = run_rows(_statistics, posterior._target, one_row(point.params))
    if not np.isfinite([log_likelihood[0], *derived[0]]).all():
        raise InputError("with these parameters the model puts no clusters in the window")
    # A Poisson statistic is the full ln L, at the best β.
    reported = statistic if likelihood == "poisson" else log_likelihood
    numbers = dict(zip(DERIVED, derived[0].tolist(), strict=True))
    return numbers | {"statistic": float(statistic[0]), "log_likelihood": float(reported[0])}


def evaluate(
    sample: Sample,
    params: str | Params,
    likelihood: str = "poisson",
    *,
    model: Model | None = None,
    settings: Any = None,
) -> dict[str, float | None]:
    """Score one set of parameters: a published set's name, or a mapping.

    Returns `beta`, `log_k`, `mean_mass`, `mass_formation_rate` and `log_likelihood` under `likelihood`, and the
    paper's statistics `chi2_red`, `kld` and `ell`, which are None for a sample whose completeness they cannot take.
    """
    point = Point(sample, params, model)
    # One evaluation can afford a finer grid than a fit, which helps most for a set that fits badly.
    own = _score(point, likelihood, settings, 2.0 if likelihood == "poisson" and len(sample) < 50_000 else 1.0)
    found: dict[str, float | None] = {name: own[name] for name in DERIVED}
    for name, key in _STATISTICS.items():
        if name == likelihood:
            found[key] = own["statistic"]
        else:
            found[key] = _score(point, name)["statistic"] if takes_scores(sample) else None
    return found | {"log_likelihood": own["log_likelihood"]}
