"""The errors that a fit to a survey's catalogue would have."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from scipy.linalg import eigh, qr

from jaxcamf.analysis import tables
from jaxcamf.analysis.allowance_draws import AllowanceDraws, Values
from jaxcamf.analysis.expected_counts import given_values, require_survey, true_values
from jaxcamf.analysis.fisher import Cells, LinearFit, PriorShape
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.forward.cell_counts import CellCounts, Volumes, fine_mass_edges
from jaxcamf.model.camf import Model
from jaxcamf.options.places import explains_keywords
from jaxcamf.parameters.parameter import Parameter, Params, Role
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.prior import Marginal, Prior, PriorChoice
from jaxcamf.survey.age_ranges import AgeRanges
from jaxcamf.survey.bursts import COUNT_RATIO, HISTORY_SCATTER, LENGTH, SCATTER, BurstTerm
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.planned import PlannedSurvey
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection.rolloff import AS_STATED_BELOW, MIDPOINT
from jaxcamf.survey.window import centres

_NO_BURSTS = {SCATTER.name: 0.0, HISTORY_SCATTER.name: 0.0, LENGTH.name: 0.0}
_DISTORTIONS = (ROLLOFF_NAMES, (OUTLIER_SHARE.name,))
"""The allowances that change the mean counts."""
_ALLOWANCES = (*_NO_BURSTS, *ROLLOFF_NAMES, OUTLIER_SHARE.name)
_STEP = 1e-5
"""Of a central difference, as a fraction of the prior's spread."""
_PRIOR_DRAWS = 8000
_UNCONSTRAINED = 0.5
"""Of the prior's spread. A direction that is left wider than this is reported."""
_LEAST_PART = 0.2
"""Of a parameter in such a direction, in its own prior's spread, for one of the leading parameter's."""
_AT_ONCE = 32


def _volumes(volumes: Volumes, p: Params) -> Array:
    return volumes(p)


class _Forecaster:
    """Bursts, outliers and the roll-off are integrated over. The other parameters are `linear`, as is ln β."""

    def __init__(self, posterior: Posterior, truth: Values) -> None:
        engine = posterior.engine
        assert isinstance(engine.prior, Prior)
        self.prior = engine.prior
        self.sample = sample = posterior.sample
        self.age_counts = engine.age_counts
        self.truth = sample.selection.nominal | truth
        self.linear = [x for x in self.prior.free if x.name not in (*_ALLOWANCES, COUNT_RATIO.name)]
        self.bins = AgeRanges.by_bin(sample)
        self.counter = CellCounts.of(sample, engine.model, self.bins.edges, fine_mass_edges(sample))
        self.volumes = self._volumes_at(self.truth)

        counts = self.counter.catalogued(self.volumes, self.truth, np)
        if not 1 <= counts.sum() < np.inf:
            raise InputError(f"these parameters put {counts.sum():.2g} clusters in the survey, so there is no forecast")
        self.counted = np.flatnonzero(self.bins.closed & self.age_counts.measures_rate)
        bin_of_age = sample.survey.age_bins(centres(self.counter.age_edges))
        self.cells = Cells(counts, (self.counted[:, None] == bin_of_age).astype(float))
        self.fit = LinearFit(self.cells.of_gradient(self._gradient()), self.prior_shape)

    @property
    def names(self) -> list[str]:
        """Of the columns of the linear model."""
        return [x.name for x in self.linear] + ["beta"] * self.age_counts.measures_rate

    def _volumes_at(self, p: Values) -> np.ndarray:
        return tables.run_rows(_volumes, self.counter.volumes, tables.one_row(p))[0]

    def _gradient(self) -> np.ndarray:
        """Of the counts. Differences in float64 are exact enough, serve any user's law, and compile nothing more."""

        def moved(name: str, step: float) -> np.ndarray:
            p = self.truth | {name: self.truth[name] + step}
            return self.counter.catalogued(self._volumes_at(p), p, np)

        steps = _STEP * np.sqrt(np.diag(self.prior_shape.spread))
        columns = [(moved(x.name, h) - moved(x.name, -h)) / (2 * h) for x, h in zip(self.linear, steps, strict=True)]
        for x, column in zip(self.linear, columns, strict=True):
            if not np.isfinite(column).all():
                raise InputError(f"the model has no derivative in {x.name} at {self.truth[x.name]:g}; move it a little")
        return np.array(columns + [self.cells.counts] * self.age_counts.measures_rate)

    @cached_property
    def prior_shape(self) -> PriorShape:
        draws = self.prior.draw(_PRIOR_DRAWS, np.random.default_rng(0))
        draws = draws[:, [self.prior.names.index(x.name) for x in self.linear]]
        offsets = draws - draws.mean(axis=0)
        return PriorShape(np.array([_own_precision(x) for x in self.linear]), offsets.T @ offsets / len(draws))

    def _free(self, names: Sequence[str]) -> list[Parameter]:
        return [x for x in self.prior.free if x.name in names]

    @cached_property
    def _burst_term(self) -> BurstTerm:
        return BurstTerm.of(self.bins)

    def _noise(self, changes: Values) -> np.ndarray:
        if not self.age_counts.has_bursts:
            return np.eye(len(self.counted))
        covariance = self._burst_term.covariance(_NO_BURSTS | self.truth | changes, np)
        return self.cells.noise(covariance[np.ix_(self.counted, self.counted)])

    def _judge_bursts(self, points: list[Values]) -> tuple[np.ndarray, np.ndarray]:
        noises = np.array([self._noise(point) for point in points])
        return noises, self.fit.log_evidence(noises, self._noise({}))

    def _judge_distortions(self, points: list[Values], noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = []
        for first in range(0, len(points), _AT_ONCE):
            some = points[first : first + _AT_ONCE]
            others = np.array([self.counter.catalogued(self.volumes, self.truth | point, np) for point in some])
            parts.append(self.fit.making_up_for(self.cells.of_other(others), noise))
        shifts, log_likelihood = map(np.concatenate, zip(*parts, strict=True))
        return shifts, log_likelihood

    def _unequal_weights(self) -> float:
        """What they add to the variance of ln β: a cluster that could barely have been found stands for many."""
        counter = self.counter
        volumes = np.sum(self.volumes * counter.closed[:, None], axis=(1, 2))
        weights = 1 / np.maximum(volumes, 1e-100)
        return (counter.node_shares @ weights**2 / (counter.node_shares @ weights) ** 2 - 1) / self.cells.totals.sum()

    def covariance(self) -> pd.DataFrame:
        """The mean of the covariances that each value of the allowances gives, plus the variance of the shifts."""
        terms = []

        def add(names: list[str], covariance: np.ndarray) -> None:
            terms.append(pd.DataFrame(covariance, names, names))

        noise = self._noise({})
        if free := self._free(list(_NO_BURSTS)):
            draws = AllowanceDraws.of(free, self.truth, self._judge_bursts)
            noise = draws.mean(draws.effects)
            add(self.names, draws.mean(self.fit.covariance(draws.effects)))
            add([x.name for x in free], draws.covariance(draws.values))
        else:
            add(self.names, self.fit.covariance(noise))

        # Below its onset all values of the midpoint are alike, so the search starts from there.
        centre = self.truth | {MIDPOINT.name: max(self.truth.get(MIDPOINT.name, AS_STATED_BELOW), AS_STATED_BELOW)}
        for free in filter(None, map(self._free, _DISTORTIONS)):
            draws = AllowanceDraws.of(free, centre, lambda points: self._judge_distortions(points, noise))
            add(self.names + [x.name for x in free], draws.covariance(np.hstack([draws.effects, draws.values])))
        if self.age_counts.measures_rate:
            add(["beta"], np.array([[self._unequal_weights()]]))

        order = list(dict.fromkeys(name for term in terms for name in term.index))
        total = sum(term.reindex(index=order, columns=order, fill_value=0.0).to_numpy() for term in terms)
        scale = np.array([self.truth["beta"] if name == "beta" else 1.0 for name in order])
        return pd.DataFrame((total + np.transpose(total)) / 2 * np.outer(scale, scale), order, order)

    def unconstrained(self, covariance: pd.DataFrame) -> list[dict[str, float]]:
        """Each direction is a step of 1 in a leading parameter, and the steps of those that move with it."""
        names = [x.name for x in self.linear]
        if not names:
            return []
        spread = self.prior_shape.spread
        ratios, vectors = eigh(covariance.loc[names, names].to_numpy(), spread)
        widths = np.sqrt(np.diag(spread))
        steps = (spread @ vectors[:, ratios > _UNCONSTRAINED**2]) / widths[:, None]
        if not steps.size:
            return []
        # Any mixture of such directions is one too. In these, no leading parameter moves with another.
        leading = np.sort(qr(steps.T, pivoting=True)[2][: steps.shape[1]])
        steps = steps @ np.linalg.inv(steps[leading])
        directions = []
        for lead, step in zip(leading, steps.T, strict=True):
            moving = np.flatnonzero(np.abs(step) > _LEAST_PART)
            others = {names[i]: float(step[i] * widths[i] / widths[lead]) for i in moving if i != lead}
            if any(self.linear[i].role is not Role.NUISANCE for i in moving):
                directions.append({names[lead]: 1.0} | others)
        return directions


def _own_precision(parameter: Parameter) -> float:
    """That of its Gaussian; or for any other shape, what it has beyond a flat prior over the same range."""
    if np.isfinite(parameter.sd):
        return parameter.sd**-2
    shares = centres(np.linspace(0, 1, 2001))
    flat = 1 / (np.var(shares) * (parameter.high - parameter.low) ** 2)
    return max(1 / np.var(Marginal(parameter).ppf(shares)) - flat, 0.0)


def _checked_truth(params: str | Params, posterior: Posterior, survey: Sample) -> Values:
    """The true values, with those that the priors fix. A fit that could not find them has no honest errors."""
    engine = posterior.engine
    assert isinstance(engine.prior, Prior)
    fixed = dict(engine.prior.fixed)
    if COUNT_RATIO.name in posterior.priors:
        raise InputError(f"a forecast cannot take a prior on {COUNT_RATIO.name}: it leaves the rate free")
    truth = true_values(fixed | given_values(params), survey, posterior.model)
    for name, value in fixed.items():
        if not np.isclose(truth[name], value):
            raise InputError(f"the priors fix {name} at {value:g}, but --params has {truth[name]:g}; make them agree")

    known = {*fixed, *engine.prior.names}
    scatters = truth.get(SCATTER.name, 0) + truth.get(HISTORY_SCATTER.name, 0)
    ignored = {
        "bursts": scatters > 0 and SCATTER.name not in known and engine.age_counts.measures_rate,
        "outliers": OUTLIER_SHARE.name in truth.keys() - known,
        "a roll-off": truth.get(MIDPOINT.name, AS_STATED_BELOW) > AS_STATED_BELOW and MIDPOINT.name not in known,
    }
    for fault in (fault for fault, is_ignored in ignored.items() if is_ignored):
        raise InputError(f"--params has {fault}, which this fit would not allow for, so its errors would be wrong")

    stated = posterior.sample.selection.nominal | truth
    bounded = [x for x in engine.prior.free if x.name not in (*_ALLOWANCES, COUNT_RATIO.name)]
    outside = [f"{x.name} from {x.low:g} to {x.high:g}" for x in bounded if not x.low <= stated[x.name] <= x.high]
    outside += [constraint.text for constraint in engine.prior.constraints if not constraint.holds(stated)]
    if outside:
        message = f"A fit could not reach these parameters, since its prior holds to {'; '.join(outside)}."
        warnings.warn(message, JaxcamfWarning, stacklevel=4)
    return truth


def unconstrained_sentence(directions: list[dict[str, float]]) -> str:
    """What the survey would leave to the prior, in words."""
    phrases = []
    for lead, *others in directions:
        phrases.append(f"{lead} (which trades against {', '.join(others)})" if others else lead)
    return f"The survey would not constrain {'; nor '.join(phrases)}. There the errors are mostly those of the prior."


@explains_keywords
def forecast(
    params: str | Params,
    survey: Sample,
    *,
    model: Model | None = None,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The covariance that a fit to the survey's catalogue would have, if `params` were true.

    It is the inverse of the Fisher information Σ ∇λ ∇λᵀ/λ of the `expected_counts` λ, plus 1/sd² for each Gaussian
    prior. No direction is left wider than the prior. Bursts, outliers and a roll-off are far from Gaussian, so they
    are integrated over their priors, each value weighted by how well it would fit. A warning names any direction that
    the survey would not narrow to half the prior's spread.

    Args:
        params: the true values by name, with `beta` per Myr and per kpc² or galaxy; or a published set's name. Left
            out, there are no bursts, no outliers, and the limit is as stated, though the fit does not know that.
        survey: from `planned_survey`; or a sample, whose window, errors and selection are used.
        model: by default, that of Klos et al. (2025).
        priors: as for `Posterior`.
        settings: as for `Posterior`.

    Returns:
        The covariance of the free parameters and `beta`, by name and in their own units. With `given_ages` there is no
        `beta`. `attrs["count"]` is the expected number of clusters, and `attrs["values"]` holds the true values.
        `attrs["unconstrained"]` lists the directions of the warning, each as the steps of the parameters along it.

    Examples:
        >>> survey = jaxcamf.planned_survey(age_range=(7, 8), mass_range=(3, 9), age_error=0, mass_error=0, rolloff=0)
        >>> model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=100)
        >>> covariance = jaxcamf.forecast({"alpha": -2, "beta": 100}, survey, model=model, settings={"outliers": False})
        >>> round(covariance.attrs["count"]), round(float(covariance.loc["alpha", "alpha"]) ** 0.5, 3)
        (900, 0.033)
    """
    require_survey(survey)
    sample = survey.stand_ins() if isinstance(survey, PlannedSurvey) else survey
    posterior = Posterior(sample, model=model, priors=priors, settings=settings)
    truth = _checked_truth(params, posterior, sample)
    forecaster = _Forecaster(posterior, truth)
    covariance = forecaster.covariance()
    directions = forecaster.unconstrained(covariance)
    if directions:
        warnings.warn(unconstrained_sentence(directions), JaxcamfWarning, stacklevel=3)
    values = sample.selection.nominal | truth
    covariance.attrs = {
        "count": float(forecaster.cells.counts.sum()),
        "values": {name: values[name] for name in covariance.index if name in values},
        "unconstrained": directions,
    }
    return covariance
