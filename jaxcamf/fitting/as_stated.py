"""The answer under the limit as stated, which is what papers quote, beside one that allows it to roll off."""

from dataclasses import replace

import numpy as np

from jaxcamf.checks.one_sided import one_sided, quoted_names
from jaxcamf.parameters.grouping import base_name, without_parameters
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.prior import Marginal
from jaxcamf.result.metadata import AsStated
from jaxcamf.result.result import Result
from jaxcamf.result.summary import PERCENTILES
from jaxcamf.survey import doubted_limit
from jaxcamf.survey.selection.rolloff import AS_STATED_BELOW, MIDPOINT, has_no_rolloff

_ENOUGH = 0.2
"""Of the draws. If fewer have no roll-off, the limit as stated needs a fit of its own."""
_NOTE = f"no roll-off below {AS_STATED_BELOW:g}"


def doubts_limit(result: Result) -> bool:
    """And has an answer that a limit as stated could change."""
    fits_more = set(map(base_name, result.names)) - set(doubted_limit.ROLLOFF_NAMES)
    return result.converged and MIDPOINT.name in result.draws and bool(fits_more)


def needs_own_fit(result: Result) -> bool:
    return bool(has_no_rolloff(result.flat_draws).mean() < _ENOUGH)


def _prior_share(result: Result) -> float:
    """Of the limit as stated. Each group that has a roll-off of its own lowers it."""
    midpoints = [x for x in result.posterior.engine.prior.free if base_name(x.name) == MIDPOINT.name]
    return float(np.prod([np.clip(Marginal(x).cdf(np.array(AS_STATED_BELOW)), 0, 1) for x in midpoints]))


def log_share_as_stated(result: Result) -> float:
    """ln of the evidence under the limit as stated, over that of the `result`. It is for one that needs no own fit."""
    return float(np.log(has_no_rolloff(result.flat_draws).mean() / _prior_share(result)))


def posterior_as_stated(posterior: Posterior) -> Posterior:
    priors, groups = without_parameters(doubted_limit.ROLLOFF_NAMES, posterior.priors, posterior.groups)
    return Posterior(
        doubted_limit.as_stated(posterior.sample),
        model=posterior.model,
        priors=priors,
        settings=posterior.settings,
        groups=groups,
        grid_refinement=posterior.grid_refinement,
    )


def with_answer_as_stated(result: Result, derive: Derivation, own_fit: Result | None) -> Result:
    """From the `own_fit`, or else from the result's own draws. `derive` is that of the result."""
    is_stated = has_no_rolloff(result.flat_draws)
    if own_fit is None:
        draws = {name: x[is_stated] for name, x in result.flat_draws.items()}
        found = one_sided(derive, draws)
        notes, limits = found.notes, found.limits
    else:
        draws = own_fit.flat_draws
        notes, limits = own_fit.metadata["notes"], own_fit.metadata["limits"]
    names = quoted_names(derive.engine, draws)
    result.metadata["as_stated"] = AsStated(
        chance_incomplete=float(1 - is_stated.mean()),
        prior_chance=1 - _prior_share(result),
        converged=own_fit is None or own_fit.converged,
        percentiles={
            name: {key: float(np.percentile(draws[name], share)) for key, share in PERCENTILES.items()}
            for name in names
        },
        notes={name: notes[name] for name in names if name in notes},
        limits={name: limits[name] for name in names if name in limits},
    )
    result.metadata["notes"] |= {name: _NOTE for name in result.names if base_name(name) == MIDPOINT.name}
    answered = replace(result, _as_stated=own_fit)
    vars(answered)["_posterior"] = result.posterior
    return answered
