"""One model with one set of parameters, set against a sample."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcamf.analysis import tables
from jaxcamf.catalogue.sample import Sample
from jaxcamf.errors import InputError
from jaxcamf.forward.selected import selection_parameters
from jaxcamf.likelihood.base import takes_scores
from jaxcamf.likelihood.poisson import OUTLIER_SHARE
from jaxcamf.model.camf import Model
from jaxcamf.model.validation import checked_values
from jaxcamf.parameters import Params
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.target import DERIVED
from jaxcamf.result.result import Result

STATISTICS = {"chi2": "chi2_red", "kld": "kld", "ell": "ell"}
_MOST_FOR_FINE_GRID = 50_000


class Point:
    """A sample, a model, and values for its parameters: a published set's name, or a mapping.

    Without a `beta` among the values, β is the one that matches the sample. Analyses that take a Point also
    take a Result, and use its best fit.
    """

    def __init__(self, sample: Sample, params: str | Params, model: Model | None = None) -> None:
        self.sample, self.model = sample, model or Model()
        completeness = sample.survey.selection.completeness
        nominal = {x.name: getattr(completeness, x.name, 0.0) for x in selection_parameters(sample)}
        self.params = nominal | checked_values(self.model, params, (*nominal, *DERIVED, OUTLIER_SHARE.name))

    @cached_property
    def beta(self) -> float:
        return self.params["beta"] if "beta" in self.params else _score(self, _usual_likelihood(self.sample))["beta"]

    def seen(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """The share of clusters that a sum of 1/S over the sample stands for."""
        survey = self.sample.survey
        seen = survey.window.contains(log_age, log_mass) & (self.sample.effective_area(log_age, log_mass) > 0)
        if (limit := survey.selection.completeness) is None:
            return seen.astype(float)
        fitted: dict[str, Any] = {name: self.params[name] for name in limit.fit}
        return seen * replace(limit, fit=(), **fitted).fraction(log_age, log_mass)


def as_point(fit: Point | Result) -> Point:
    if isinstance(fit, Point):
        return fit
    return Point(fit.sample, dict(fit.posterior.engine.prior.fixed) | fit.best_fit, fit.posterior.model)


def parameter_rows(fit: Point | Result, count: int) -> dict[str, np.ndarray]:
    """Every parameter and `beta`: for `count` draws of a result, or the one row of a point."""
    if isinstance(fit, Point):
        return tables.one_row({**fit.params, "beta": fit.beta})
    thetas, betas = fit.spread(count)
    fixed = {name: np.full(len(betas), value) for name, value in fit.posterior.engine.prior.fixed}
    return fixed | dict(zip(fit.names, thetas.T, strict=True)) | {"beta": betas}


def _usual_likelihood(sample: Sample) -> str:
    return "kld" if takes_scores(sample) else "poisson"


def _score(point: Point, likelihood: str, settings: Any = None, refinement: float = 1.0) -> dict[str, float]:
    settings = dict(settings or {})
    if likelihood == "poisson":
        if settings.get("outliers") and OUTLIER_SHARE.name not in point.params:
            raise InputError(f"--outliers needs a value for {OUTLIER_SHARE.name} in --params")
        settings["outliers"] = OUTLIER_SHARE.name in point.params
    posterior = Posterior(point.sample, likelihood, model=point.model, settings=settings, grid_refinement=refinement)
    log_likelihood, statistic, derived = tables.evaluated(posterior.engine.target, point.params)
    if not np.isfinite([log_likelihood, *derived]).all():
        raise InputError("with these parameters the model puts no clusters in the window")
    # A Poisson statistic is the full ln L, at the best β.
    reported = statistic if likelihood == "poisson" else log_likelihood
    numbers = dict(zip(DERIVED, derived.tolist(), strict=True))
    return numbers | {"statistic": float(statistic), "log_likelihood": float(reported)}


def evaluate(
    sample: Sample,
    params: str | Params,
    likelihood: str | None = None,
    *,
    model: Model | None = None,
    settings: Mapping[str, Any] | None = None,
    grid_refinement: float = 1.0,
) -> dict[str, Any]:
    """Score one set of parameters: a published set's name, or a mapping.

    Returns `beta`, `log_k`, `mean_mass`, `mass_formation_rate` and `log_likelihood` under `likelihood`, and the
    paper's statistics `chi2_red`, `kld` and `ell`. Those are None for a sample whose completeness they cannot
    take. The default `likelihood` is `kld`, whose β is the paper's, and for such a sample `poisson`.
    """
    point, likelihood = Point(sample, params, model), likelihood or _usual_likelihood(sample)
    # One evaluation can afford a finer grid than a fit, which helps most for a set that fits badly.
    finer = 2 if likelihood == "poisson" and len(sample) < _MOST_FOR_FINE_GRID and grid_refinement <= 8 else 1
    own = _score(point, likelihood, settings, finer * grid_refinement)
    found: dict[str, Any] = {name: own[name] for name in DERIVED}
    for name, key in STATISTICS.items():
        if name == likelihood:
            found[key] = own["statistic"]
        else:
            found[key] = _score(point, name, None, grid_refinement)["statistic"] if takes_scores(sample) else None
    return found | {"likelihood": likelihood, "log_likelihood": own["log_likelihood"]}
