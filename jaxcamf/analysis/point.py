"""One model with one set of parameters, set against a sample."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from jaxcamf.analysis import tables
from jaxcamf.checks.expected import volumes
from jaxcamf.checks.findings import Prediction
from jaxcamf.compute.remembering import remembered
from jaxcamf.edits.stamps import is_edited, stamped
from jaxcamf.errors import InputError
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.poisson import Poisson
from jaxcamf.likelihood.scores import takes_scores
from jaxcamf.model.camf import Model
from jaxcamf.model.special import LN10
from jaxcamf.model.validation import checked_values
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.result import Result
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import COUNT_RATIO, HISTORY_SCATTER, LENGTH, SCATTER
from jaxcamf.survey.bursts import PARAMETERS as OF_BURSTS
from jaxcamf.survey.coverage import covering, with_masses_of
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES, may_roll_off, rolling_off_as_in
from jaxcamf.survey.outliers import OUTLIER_SHARE, without_outliers
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import SelectionProduct
from jaxcamf.survey.window import within

STATISTICS = {"chi2": "chi2_red", "kld": "kld", "ell": "ell"}
_OF_LIKELIHOOD = (OUTLIER_SHARE.name, SCATTER.name, HISTORY_SCATTER.name, LENGTH.name, COUNT_RATIO.name, *ROLLOFF_NAMES)
_SWITCHED_ON_BY = {"outliers": (OUTLIER_SHARE.name,), "bursts": (SCATTER.name, HISTORY_SCATTER.name)}
_MOST_FOR_FINE_GRID = 50_000


def require_one_sample(sample: Any) -> None:
    if not isinstance(sample, Sample):
        raise InputError("this takes one sample, and so not --by. Of a fit to groups, pass result.group(NAME)")


@lru_cache(maxsize=1)
def _limits_of_all(prediction: Prediction) -> list[tuple[float, float]]:
    """Limits, and the fraction of all clusters that has each: a catalogued one stands for 1/V of them, as in β."""
    limits = AgeRanges.by_bin(prediction.sample).limits
    counts = limits.at_nodes()
    used = counts > 0
    stood_for = counts[used] / np.maximum(volumes(prediction)[0].sum(axis=(1, 2))[used], 1e-300)
    return list(zip(limits.nodes[used], stood_for / stood_for.sum(), strict=True))


class Point:
    """A sample, a model, and values for its parameters. A Result can stand for one, by its best fit.

    Args:
        sample: from `read_sample` or `simulate`.
        params: a published set's name, or values by name in the units that the model declares. Without a `beta`, per
            Myr and per kpc² or galaxy, β is the one that matches the sample.
        model: by default, that of Klos et al. (2025).
    """

    def __init__(self, sample: Sample, params: str | Params, model: Model | None = None) -> None:
        require_one_sample(sample)
        self.model = covering(model, sample)
        optional = (*sample.selection.nominal, *DERIVED, *_OF_LIKELIHOOD)
        values = checked_values(self.model, params, optional)
        self.sample = rolling_off_as_in(values, with_masses_of(self.model, sample))
        self.params = self.sample.selection.nominal | values
        self._matched: tuple[Model, float] | None = None
        self._predicted: tuple[Model, Prediction] | None = None

    @property
    def beta(self) -> float:
        if "beta" in self.params:
            return self.params["beta"]
        if self._matched is None or is_edited(self._matched[0]):
            self._matched = stamped(self.model), _score(self, _usual_likelihood(self.sample))["beta"]
        return self._matched[1]

    def seen(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """The share of clusters that a sum of 1/S over the sample stands for."""
        return self.measured_share(log_age, log_mass) * self.true_share(log_age, log_mass)

    def prediction(self) -> Prediction:
        """The model on the sample's grid, at β = 1."""
        model = stamped(self.model)
        if self._predicted is None or self._predicted[0] != model:
            grid = SplineGrid.for_samples([self.sample], self.model)
            found = tables.on_splines(self.model, tables.one_row(self.params), grid, self.sample)[0]
            self._predicted = model, Prediction("", self.sample, Poisson.defaults, grid, [self.params], found)
        return self._predicted[1]

    def _over_limits(self, share: Callable[..., np.ndarray], *place: Any) -> np.ndarray:
        """The mean over the limits of all clusters, found or not. The catalogue holds too few of the high ones."""
        if self.sample.mass_limit is None:
            return share(*place, own=None)
        limits = _limits_of_all(self.prediction())
        return sum((weight * share(*place, own=limit) for limit, weight in limits), start=np.zeros(()))

    @cached_property
    def _selection(self) -> SelectionProduct:
        return self.sample.selection.at(self.params)

    def true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Any = 0.0) -> np.ndarray:
        return self._over_limits(self._selection.true_share, log_age, log_mass, cell)

    def fixed_true_share(self, log_age: np.ndarray, log_mass: np.ndarray, cell: Any = 0.0) -> np.ndarray:
        """The part of `true_share` that is not in the `prediction` already."""
        return self._over_limits(self.sample.selection.true_share, log_age, log_mass, cell)

    def measured_share(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        selection = self._selection
        covered = selection.coverage.uncorrected(log_age, log_mass)
        survey = self.sample.survey
        inside = within(log_age, survey.age_span) & within(log_mass, survey.mass_span)
        return inside * covered * self._over_limits(selection.measured_share, log_age, log_mass)


@remembered
def as_point(fit: Point | Result) -> Point:
    if isinstance(fit, Point):
        return fit
    require_one_sample(fit.sample)
    return Point(fit.sample, fit.best_fit, fit.posterior.model)


def parameter_rows(fit: Point | Result, count: int) -> dict[str, np.ndarray]:
    """Every parameter and `beta`: for `count` draws of a result, or the one row of a point."""
    if isinstance(fit, Point):
        return tables.one_row({**fit.params, "beta": fit.beta})
    require_one_sample(fit.sample)
    thetas, betas = fit.spread(count)
    fixed = {name: np.full(len(betas), value) for name, value in fit.posterior.engine.prior.fixed}
    return fixed | dict(zip(fit.names, thetas.T, strict=True)) | {"beta": betas}


def _usual_likelihood(sample: Sample) -> str:
    return "kld" if takes_scores(sample) and not may_roll_off(sample) else "poisson"


def _score(point: Point, likelihood: str, settings: Any = None, refinement: float = 1.0) -> dict[str, Any]:
    settings = dict(settings or {})
    if likelihood == "poisson":
        for option, names in _SWITCHED_ON_BY.items():
            is_given = any(name in point.params for name in names)
            if settings.get(option) and not is_given:
                raise InputError(f"--{option} needs a value for {' or '.join(names)} in --params")
            settings.setdefault(option, is_given)
    # With the ages given, what only they could measure has to be fixed.
    fixed = {}
    if settings.get("given_ages"):
        by_age = [part for part in point.model.components if part.acts_by_age_alone]
        fixed = {x.name: point.params[x.name] for part in by_age for x in part.parameters}
    options: dict[str, Any] = {
        "model": point.model,
        "priors": fixed,
        "settings": settings,
        "grid_refinement": refinement,
    }
    target = Posterior(point.sample, likelihood, **options).engine.target
    values = {parameter.name: 0.0 for parameter in OF_BURSTS} | point.params
    found, log_k, mean_mass = tables.evaluated(target, values if settings.get("outliers") else without_outliers(values))
    beta = float(np.exp(found.log_scale - log_k))
    if not np.isfinite([float(found.log_likelihood), beta, mean_mass]).all():
        raise InputError("with these parameters the model puts no clusters in the window")
    # A Poisson statistic is the full ln L, at the best β.
    reported = found.statistic if likelihood == "poisson" else found.log_likelihood
    numbers = {"beta": beta, "log_k": log_k / LN10, "mean_mass": mean_mass, "mass_formation_rate": beta * mean_mass}
    return numbers | {"statistic": float(found.statistic), "log_likelihood": float(reported)}


def evaluate(
    sample: Sample,
    params: str | Params,
    likelihood: str | None = None,
    *,
    model: Model | None = None,
    settings: Mapping[str, Any] | None = None,
    grid_refinement: float = 1.0,
) -> dict[str, Any]:
    """Score one set of parameters.

    Args:
        sample: from `read_sample` or `simulate`.
        params: a published set's name, or values by name in the units that the model declares, such as a result's
            `best_fit`. Without the parameters of bursts, of outliers or of a roll-off, there are none.
        likelihood: by default `kld`, whose β is the paper's; or `poisson`, for a sample or settings that the scores
            cannot take.
        model: by default, that of Klos et al. (2025).
        settings: as for `Posterior`.
        grid_refinement: how many times finer than the default the grid is on each axis.

    Returns:
        Under `likelihood`: `log_likelihood`, `beta` per Myr, `log_k` in log10 1/M☉, `mean_mass` in M☉ and
        `mass_formation_rate` in M☉/Myr, with the rates per kpc² or galaxy. Also the paper's statistics `chi2_red`,
        `kld` and `ell`, which are None for a sample whose completeness they cannot take.
    """
    point = Point(sample, params, model)
    of_poisson = any((settings or {}).get(key) for key in Poisson.defaults)
    likelihood = likelihood or ("poisson" if of_poisson else _usual_likelihood(point.sample))
    # One evaluation can afford a finer grid than a fit, which helps most for a set that fits badly.
    finer = 2 if likelihood == "poisson" and len(sample) < _MOST_FOR_FINE_GRID and grid_refinement <= 8 else 1
    own = _score(point, likelihood, settings, finer * grid_refinement)
    found: dict[str, Any] = {name: own[name] for name in DERIVED if name in own}
    if settings and settings.get("given_ages"):
        found |= {"beta": None, "mass_formation_rate": None}
    for name, key in STATISTICS.items():
        if name == likelihood:
            found[key] = own["statistic"]
        else:
            found[key] = _score(point, name, None, grid_refinement)["statistic"] if takes_scores(sample) else None
    return found | {"likelihood": likelihood, "log_likelihood": own["log_likelihood"]}
