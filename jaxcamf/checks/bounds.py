"""Quantities that the data bound on one side only, and parameters that the prior's edge cuts off.

A percentile of a posterior that runs on to the end of its prior moves with that end. So a limit is taken from the
marginal likelihood, the posterior over the prior: it lies where that has fallen to 1/20 of its height at the open end.
`benchmarks/bounds.py` measures how often such a limit is false.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxcamf.checks.findings import Findings, Limit
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import Parameter, Role
from jaxcamf.posterior.derived import RATES
from jaxcamf.posterior.prior import Marginal

FALL = 20.0
"""Data favour any one other value over the truth by this factor in at most 1/20 of all catalogues."""
UNBOUNDED = "not bounded by the data"
MEANING = (
    f"A limit is given where one end of the prior fits within a factor of {FALL:g} of the best, by marginal "
    f"likelihood. Values beyond the limit fit {FALL:g} times worse than that end."
)
_PEAK_SHARE = 0.2
"""Of the draws: those that measure the height of the peak."""
_END_SHARE = 0.01
"""Of the draws: those that measure the height at an end of the prior."""
_SHOULDER = 4.0
"""The fall from the peak up to which there are enough draws to follow the density."""
_LEAST_SHORTFALL = 0.0025
"""Of the draws. If fewer are missing from a stretch, it may be empty by chance."""
_EDGE = 0.05
_PILED = 0.25
_CLOSELY = 0.8
"""The correlation above which a derived quantity is set by one parameter."""


class Support(NamedTuple):
    """The values that the data allow. An end is None if they allow all that the prior does on that side."""

    low: float | None
    high: float | None


def _peak_density(shares: np.ndarray) -> float:
    """The density in the shortest interval that holds a given share of the sorted draws."""
    count = math.ceil(_PEAK_SHARE * len(shares))
    shortest = np.min(shares[count:] - shares[:-count])
    return count / len(shares) / max(shortest, 1e-12)


def _density_at_zero(shares: np.ndarray) -> float:
    count = max(math.ceil(_END_SHARE * len(shares)), 2)
    return count / len(shares) / max(shares[count - 1], 1e-12)


def _rise(shares: np.ndarray, density: float) -> int:
    """The draw at which the density rises above a level: before it the draws fall furthest behind that rate."""
    behind = np.arange(len(shares)) / len(shares) - density * shares
    # Only a shortfall that later draws make up counts, which leaves out the empty range beyond the last of them.
    made_up = np.maximum.accumulate(behind[::-1])[::-1] - behind
    return int(np.argmax(made_up))


def _continued(shares: np.ndarray, level: float) -> float:
    """Where the lower tail falls to a `level` of density that too few draws reach.

    The tail is continued from the shoulder as the exponential that holds as many draws as it does. At 1/20 of the peak
    that is within 0.01 sd for a Gaussian, and further out it errs on the wide side.
    """
    shoulder_density = _peak_density(shares) / _SHOULDER
    shoulder = _rise(shares, shoulder_density)
    tail_share = (shoulder + 1) / len(shares)
    scale = tail_share / shoulder_density
    return shares[shoulder] - scale * math.log(shoulder_density / level)


def _reaches_zero(shares: np.ndarray) -> bool:
    """Whether the density of sorted draws between 0 and 1 is still above 1/FALL of its peak at 0."""
    level = _peak_density(shares) / FALL
    if _density_at_zero(shares) <= level:
        return False
    # That was a mean out to the first few draws, which misses a short empty stretch below a steep edge.
    first = _rise(shares, level)
    shortfall = level * shares[first] - first / len(shares)
    return bool(shortfall < _LEAST_SHORTFALL or _continued(shares, level) <= 0)


def _lower_end(shares: np.ndarray) -> float | None:
    """The least value that sorted draws between 0 and 1 allow, or None if they allow 0."""
    if _reaches_zero(shares):
        return None
    peak = _peak_density(shares)
    from_top = 1 - shares[::-1]
    # Where the top is only just allowed, the draws have probably strayed upwards: that is why a limit is shown at
    # all. Measuring the fall from the height at the top, and not from the peak, widens the limit in just those cases.
    reference = min(peak, _density_at_zero(from_top)) if _reaches_zero(from_top) else peak
    level = reference / FALL
    # A long low shelf is no exponential, but it has draws enough to speak for itself.
    end = min(_continued(shares, level), shares[_rise(shares, level)])
    # The density at 0 was seen to be low, so an exponential that runs past it is too wide.
    return float(max(end, shares[0] / 2))


def _support(shares: np.ndarray, quantile: Callable[[float], float]) -> Support:
    """`shares` are the prior's CDF at each draw. Their density is the marginal likelihood."""
    low = _lower_end(np.sort(shares))
    from_top = _lower_end(np.sort(1 - shares))
    return Support(
        low=None if low is None else float(quantile(low)),
        high=None if from_top is None else float(quantile(1 - from_top)),
    )


def parameter_support(parameter: Parameter, draws: np.ndarray) -> Support | None:
    """The values of a parameter that its marginal likelihood allows.

    Args:
        parameter: with the prior that was sampled.
        draws: from its posterior, in its own unit.

    Returns:
        The ends, in that unit; or None if the posterior reaches neither end of the prior, and so needs no limit.
    """
    across = (draws - parameter.low) / (parameter.high - parameter.low)
    if not (_reaches_zero(np.sort(across)) or _reaches_zero(np.sort(1 - across))):
        return None
    prior = Marginal(parameter)
    return _support(prior.cdf(draws), lambda share: float(prior.ppf(np.asarray(share))))


def derived_support(prior_draws: np.ndarray, draws: np.ndarray) -> Support:
    """The values of a derived quantity that its marginal likelihood allows.

    Args:
        prior_draws: of the quantity, under the prior.
        draws: of the same, under the posterior.

    Returns:
        The ends, in the quantity's unit.
    """
    before = np.sort(prior_draws)
    after = np.sort(draws)
    levels = np.linspace(0, 1, len(before))
    shares = np.interp(after, before, levels)
    # A quantity that is capped has many draws at the cap. They share evenly what the prior puts there.
    capped = after >= before[-1]
    first_capped = levels[np.searchsorted(before, before[-1])]
    shares[capped] = np.linspace(first_capped, 1, capped.sum())
    return _support(shares, lambda share: float(np.interp(share, levels, before)))


def _note(findings: Findings, name: str, support: Support, spread: float) -> None:
    """`spread` sets the digits that are shown."""
    if support.low is None and support.high is None:
        findings.notes[name] = UNBOUNDED
        return
    places = math.ceil(-math.log10(spread / 2))
    places = max(places, 1) if spread < 10 else places
    # Rounded outwards, so that the words claim no more than the number.
    if support.high is None and support.low is not None:
        limit = Limit(side=">", value=support.low)
        shown = math.floor(support.low * 10**places) / 10**places
    elif support.low is None and support.high is not None:
        limit = Limit(side="<", value=support.high)
        shown = math.ceil(support.high * 10**places) / 10**places
    else:
        return
    findings.limits[name] = limit
    findings.notes[name] = f"{limit['side']} {shown:.{max(places, 0)}f} at 95%"
    if MEANING not in findings.remarks:
        findings.remarks.append(MEANING)


def check_limits(findings: Findings, parameters: tuple[Parameter, ...], thetas: np.ndarray) -> None:
    """Note each parameter that the data bound on one side, or on none. `thetas` has a draw in each row."""
    for parameter, draws in zip(parameters, thetas.T.astype(float), strict=True):
        if parameter.role in (Role.NUISANCE, Role.ALLOWANCE) or not np.ptp(draws):
            continue
        support = parameter_support(parameter, draws)
        if support is not None:
            _note(findings, parameter.name, support, draws.std())


def check_lifetime(findings: Findings, name: str, prior_draws: np.ndarray, draws: np.ndarray) -> None:
    """Note a lifetime that is only a limit, as when the longest that the prior allows fit as well as any.

    It works from the lifetimes alone, so that it holds for any law, whichever parameters switch the loss off.
    """
    if np.ptp(draws) and np.ptp(prior_draws):
        _note(findings, name, derived_support(prior_draws, draws), draws.std())


def _carried_limit(limit: Limit, parameter: np.ndarray, quantity: np.ndarray) -> Support | None:
    """What a parameter's `limit` means for a quantity that goes on changing with it, up to the end of its prior."""
    if not np.ptp(quantity) or abs(np.corrcoef(parameter, quantity)[0, 1]) < _CLOSELY:
        return None
    towards_the_end = parameter if limit["side"] == ">" else -parameter
    at_the_end = towards_the_end > np.quantile(towards_the_end, 2 / 3)
    slope, offset = np.polyfit(parameter, quantity, 1)
    if np.polyfit(parameter[at_the_end], quantity[at_the_end], 1)[0] / slope < 0.5:
        return None
    value = slope * limit["value"] + offset
    scatter = float(np.std(quantity - slope * parameter))
    is_open_above = (limit["side"] == ">") == (slope > 0)
    return Support(value - scatter, None) if is_open_above else Support(None, value + scatter)


def _ends_by_choice(parameter: Parameter, limit: Limit) -> bool:
    """Whether a wider prior could go on past the open end, which it cannot where the physics ends there."""
    least, most = parameter.limits
    return parameter.high < most if limit["side"] == ">" else parameter.low > least


def check_followers(
    findings: Findings, model: Model, free: Sequence[Parameter], draws: Mapping[str, np.ndarray]
) -> None:
    """Note a lifetime or a rate that is set by where the prior of the model's history or mass loss ends.

    So it is where disruption may have begun at any age below the youngest cluster's: the earlier, the higher the rate.
    """
    of_history = {x.name for x in (*model.mass_loss.parameters, *model.formation.parameters)} & findings.limits.keys()
    limited = [x.name for x in free if x.name in of_history and _ends_by_choice(x, findings.limits[x.name])]
    derived = [name for name in ("log_lifetime_1e4", *RATES) if name in draws and name not in findings.notes]
    for parameter, name in product(limited, derived):
        values = draws[name].ravel()
        is_rate = name in RATES
        if name in findings.limits or values.size != draws[parameter].size or (is_rate and not values.min() > 0):
            continue
        quantity = np.log(values) if is_rate else values
        support = _carried_limit(findings.limits[parameter], draws[parameter].ravel(), quantity)
        if support is not None and is_rate:
            support = Support(*(end and math.exp(end) for end in support))
            _note(findings, name, support, max(filter(None, support)) / 5)
        elif support is not None:
            _note(findings, name, support, values.std())


def check_bounds(findings: Findings, parameters: tuple[Parameter, ...], positions: np.ndarray) -> None:
    """Warn of draws that pile up against a bound.

    The unconstrained `positions` say where a parameter lies in the interval that the constraints leave it.
    """
    from scipy.special import ndtr

    for parameter, shares in zip(parameters, ndtr(positions).T, strict=True):
        for side, gap in (("lower", shares), ("upper", 1 - shares)):
            # A narrow peak near a bound is not piled against it unless it reaches the bound.
            piled = np.mean(gap < _EDGE) > _PILED and np.quantile(gap, 0.05) < 0.2 * gap.std()
            # That a scatter may be nil changes no number.
            is_harmless = parameter.role is Role.ALLOWANCE or (side == "lower" and parameter.role is Role.SCATTER)
            if piled and not is_harmless:
                findings.notes.setdefault(parameter.name, f"at the {side} bound of its prior")
                findings.warnings.append(
                    f"{parameter.name} piles up at the {side} bound of its prior: read it as a limit."
                )
