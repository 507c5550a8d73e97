"""What the fit assumed of a mass limit that the data cannot confirm, and how much that matters."""

import math
from dataclasses import replace

import numpy as np
from jax import Array

from jaxcamf.checks.findings import Draws, Findings
from jaxcamf.checks.one_sided import quoted_names
from jaxcamf.checks.remedies import Remedies
from jaxcamf.compute.executor import Executor, Layout
from jaxcamf.compute.remembering import remembered
from jaxcamf.errors import InputError
from jaxcamf.parameters.grouping import base_name
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey.age_ranges import closed_bins
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.variations import allows_for_true_limit, completeness_of, with_limit_flipped

DRAWS = 256
_MANY = 0.05
"""Of the clusters, within their errors of the limit."""
_MATTERS = 0.5
"""In posterior deviations."""
_FURTHEST = 2.0
"""In posterior deviations. Reweighting knows nothing of the posterior beyond the draws."""
_FEW_CARRY_THE_RATE = 0.2
_MOST_CLUSTERS = 50_000
_DEPENDENT = 0.3
_LAYOUT = Layout(16, effort="brief")


def _near_limit(sample: Sample) -> int:
    if (limit := completeness_of(sample)) is None or allows_for_true_limit(sample):
        return 0
    fading = limit.fade_slope * (sample.log_age > limit.fade_age)
    error = np.hypot(sample.log_mass_error, fading * sample.log_age_error)
    # A roll-off much wider than the errors acts alike on true and on measured values.
    near = (np.abs(sample.log_mass - limit.limit(sample.log_age, sample.mass_limit)) < error) & (
        error > limit.width / 4
    )
    return int(np.sum(near & sample.inside))


@remembered
def _flipped(sample: Sample) -> Sample:
    try:
        return with_limit_flipped(sample)
    except InputError:
        return sample


def _log_prob(target: CamfTarget, theta: Array) -> Array:
    return target.prior.log_inside(theta) + target.evaluate(target.prior.values(theta)).log_likelihood


def _move(name: str, shift: float, in_deviations: float) -> str:
    if abs(in_deviations) > _FURTHEST:
        return f"{name} {'up' if shift > 0 else 'down'} by more than these draws can show"
    return f"{name} by {shift:+.2g} ({abs(in_deviations):.1f} sigma)"


class OtherSelection:
    """The posterior with the limit on the other kind of values. Made before the fit, to compile meanwhile."""

    def __init__(self, engine: Engine, executor: Executor) -> None:
        members = engine.sample.members
        self.engine, self.executor, self.target = engine, executor, None
        self.share = sum(map(_near_limit, members.values())) / sum(x.inside.sum() for x in members.values())
        # A fitted limit on measured values convolves each group's density at every step.
        costly = engine.grouped and any(limit and limit.fit for limit in map(completeness_of, members.values()))
        if self.share < _MANY or engine.sample.size > _MOST_CLUSTERS or costly:
            return
        flipped = {name: _flipped(sample) for name, sample in members.items()}
        other = GroupedSample(flipped, engine.sample.provenance) if engine.grouped else flipped[""]
        try:
            for sample in flipped.values():
                engine.likelihood.parameters(sample, engine.settings)
        except InputError:
            return
        self.target = replace(engine, sample=other).target
        executor.prepare(_log_prob, self.target, np.zeros((1, self.target.dim)), _LAYOUT)

    def _shifts(self, draws: Draws) -> dict[str, tuple[float, float]]:
        """By parameter, in its own unit and in deviations: reweighting, to first order."""
        change = self.executor.map(_log_prob, self.target, draws.theta, _LAYOUT) - draws.log_prob
        offsets = draws.theta - draws.theta.mean(axis=0)
        shifts = offsets.T @ np.nan_to_num(change - np.nanmean(change)) / len(change)
        quoted = quoted_names(self.engine, self.engine.prior.names)
        return {
            name: (float(shift), float(shift / spread))
            for name, shift, spread in zip(self.engine.prior.names, shifts, offsets.std(axis=0) + 1e-300, strict=True)
            if name in quoted and base_name(name) == name
        }

    def __call__(self, findings: Findings, draws: Draws) -> None:
        if self.share < _MANY:
            return
        limit = next(filter(None, map(completeness_of, self.engine.sample.members.values())))
        other = "true" if limit.on == "measured" else "measured"
        text = (
            f"{self.share:.0%} of the clusters lie within their errors of the mass limit, which is assumed to act on "
            f"{limit.on} values."
        )
        shifts = {} if self.target is None else self._shifts(draws)
        most = sorted(shifts, key=lambda name: -abs(shifts[name][1]))[:3]
        moves = ", ".join(_move(name, *shifts[name]) for name in most)
        text += (
            f" --selection-on {other} would move {moves}." if most else f" Compare a fit with --selection-on {other}."
        )
        findings.numbers["selection_on"] = {
            "assumed": limit.on,
            "shift_in_sd": {name: float(np.clip(in_sd, -_FURTHEST, _FURTHEST)) for name, (_, in_sd) in shifts.items()},
        }
        known = self.engine.sample.provenance.truth is not None
        matters = not most or abs(shifts[most[0]][1]) > _MATTERS
        (findings.warnings if matters and not known else findings.remarks).append(text)


def refuse_limits_that_follow_ages(engine: Engine, remedies: Remedies) -> None:
    """Conditioning on a cluster's limit takes it to hold at every age. Only the user knows the part that fades."""
    if not engine.likelihood.calibrated or not engine.age_counts.measures_rate:
        return
    advice = "Use --given-ages, or take" if remedies.allows_given_ages else "Take"
    for name, sample in engine.sample.members.items():
        limits, limit = sample.mass_limit, sample.survey.selection.completeness
        if limits is None or limit is None or len(sample) < 30 or sample.provenance.truth is not None:
            continue
        correlation = np.corrcoef(sample.log_age, limits)[0, 1] if np.ptp(limits) and np.ptp(sample.log_age) else 0
        if abs(correlation) > max(_DEPENDENT, 4 / math.sqrt(len(sample))):
            raise InputError(
                f"{f'in {name!r}: ' * bool(name)}the limits in {limit.mass_limit!r} follow the ages (correlation "
                f"{correlation:.2f}), so the counts by age would be misread. {advice} the ages' part out of that "
                "column and state it as fade_slope in [completeness]"
            )


def check_rate_weights(findings: Findings, engine: Engine, count_share: np.ndarray) -> None:
    """`count_share` is by chain and draw, and by group if there are groups."""
    counts = engine.age_counts
    # Where bursts are integrated out with the rate, the share holds their noise too.
    if not counts.measures_rate or (counts.has_bursts and not counts.samples_rate):
        return
    members = engine.sample.members
    shares = np.median(count_share.reshape(-1, len(members)), axis=0)
    for (name, sample), share in zip(members.items(), shares, strict=True):
        closed = closed_bins(sample)[sample.survey.age_bins(sample.log_age[sample.inside])]
        if share < _FEW_CARRY_THE_RATE * closed.mean():
            where = f"In {name!r}: " if name else ""
            findings.warnings.append(
                f"{where}The rate rests on a few clusters that could barely have been found: {len(closed)} count for "
                f"only {share * len(closed):.0f}. Its interval allows for that, but not for those that no survey "
                "like this one could find."
            )
