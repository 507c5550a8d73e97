"""One fit, cut down to what a comparison needs: no checks, no best fit, and only the headline quantities."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from jaxcamf.checks.bounds import UNBOUNDED
from jaxcamf.checks.one_sided import LIFETIME, one_sided
from jaxcamf.compute.executor import Executor, Layout, Static
from jaxcamf.fitting.identity import data_identity
from jaxcamf.fitting.pipeline import Attempt, draw
from jaxcamf.fitting.plan import Plan
from jaxcamf.parameters.grouping import base_name, by_member
from jaxcamf.posterior.derived import RATES, Derivation
from jaxcamf.posterior.engine import Engine
from jaxcamf.studies.robustness.outcome import Estimate, Merit, Outcome
from jaxcamf.studies.robustness.warm_start import starts_for
from jaxcamf.survey.groups import GroupedSample
from jaxcamf.survey.sample import Sample

R_HAT = 1.03
"""Chains that have mixed reach about 1 + 4/ESS, so a stricter bound would only ask for more draws."""
Draws = Mapping[str, np.ndarray]
"""By quantity, chain and draw. Each group's value has a name of its own."""


def _groups(engine: Engine) -> list[str]:
    return list(engine.sample.members) if engine.grouped else []


def estimates(engine: Engine, draws: Draws, names: Collection[str], executor: Executor) -> dict[str, Estimate]:
    """Of those `names` that the draws have."""
    found = one_sided(Derivation(engine, executor), draws)
    return {
        name: Estimate.of(
            draws[name],
            bounded=name not in found.limits and found.notes.get(name) != UNBOUNDED,
            limit=found.limits.get(name),
        )
        for name in names
        if name in draws
    }


def _log_prior(prior: Static, theta: Array) -> Array:
    return prior.value.log_inside(theta)


def merit(engine: Engine, thetas: np.ndarray, log_prob: np.ndarray, executor: Executor) -> Merit:
    """Of draws, by chain and draw, whose `log_prob` holds the prior too."""
    rows = thetas.reshape(log_prob.size, -1)
    log_prior = executor.map(_log_prior, Static(engine.prior), rows, Layout(256, 256, effort="least"), 64)
    return Merit.of(log_prob - log_prior.reshape(log_prob.shape))


def is_rival(engine: Engine, original: Engine) -> bool:
    """Whether it is another model of the very same data, so that their likelihoods compare."""
    same_data = data_identity(engine.sample) == data_identity(original.sample)
    return same_data and engine.settings == original.settings


def _at_original_limits(engine: Engine, original: Engine) -> Engine:
    """For derived quantities alone: a rate above the limit counts from the least mass of the original window."""

    def restored(name: str, sample: Sample) -> Sample:
        lightest, _ = original.sample.members.get(name, sample).survey.window.mass
        _, heaviest = sample.survey.window.mass
        window = replace(sample.survey.window, mass=(lightest, max(heaviest, lightest + 1)))
        return replace(sample, survey=replace(sample.survey, window=window))

    members = {name: restored(name, sample) for name, sample in engine.sample.members.items()}
    if isinstance(engine.sample, GroupedSample):
        return replace(engine, sample=replace(engine.sample, members=members))
    return replace(engine, sample=members[""])


def _rates_compare(engine: Engine, original: Engine) -> bool:
    """Whether the rates are measured, in the original's unit and down to its least mass."""
    surveys = [member.survey for member in original.sample.members.values()]
    same_unit = all(member.survey.per_area == surveys[0].per_area for member in engine.sample.members.values())
    lightest = min(10 ** survey.window.mass[0] for survey in surveys)
    same_least = max(lightest, engine.model.lower_mass) == max(lightest, original.model.lower_mass)
    return engine.age_counts.measures_rate and same_unit and same_least


@dataclass(frozen=True)
class Refit:
    """What the fits of one study share.

    `names` are the headline quantities, and `positions` some of the original's draws, if those can be trusted. Each
    fit has a seed of its own, in place of the `plan`'s.
    """

    original: Engine
    names: list[str]
    positions: np.ndarray | None
    plan: Plan

    def __call__(self, engine: Engine, executor: Executor, seed: int, blank: Outcome) -> Outcome:
        """The `blank` outcome, filled in."""
        starts = starts_for(engine, self.original, self.positions)
        _, run, drawn, _, _ = draw([Attempt(engine.target)], replace(self.plan, seed=seed), executor, starts=starts)

        # The rate's own noise is that of the clusters that were fitted.
        log_scales = Derivation(engine, executor).log_scales(drawn.records, run.rng("beta"))
        derive = Derivation(_at_original_limits(engine, self.original), executor)
        derived = derive(drawn.records._replace(log_scale=log_scales), like={base_name(x) for x in self.names})
        names = self.names
        if not _rates_compare(engine, self.original):
            names = [name for name in names if base_name(name) not in RATES]
        if engine.model.mass_loss.acts_by_age_alone != self.original.model.mass_loss.acts_by_age_alone:
            # It is the life of a cluster of one mass under the one law, and a half-life under the other.
            names = [name for name in names if base_name(name) != LIFETIME]
        quantities = estimates(engine, by_member(derived, _groups(engine), depth=2), names, executor)
        outcome = replace(blank, quantities=quantities, faults=tuple(drawn.faults))
        if drawn.faults or not is_rival(engine, self.original):
            return outcome
        return replace(outcome, merit=merit(engine, drawn.records.theta, drawn.records.log_prob, executor))
