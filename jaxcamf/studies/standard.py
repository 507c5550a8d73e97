"""The two fits that most papers make: the mass function and the age function of a catalogue as it is."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.analysis.marginal_likelihood import UnreliableEvidence, evidence
from jaxcamf.analysis.predicted import predicted
from jaxcamf.checks.counts import counts_of
from jaxcamf.checks.expected import Counts
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.fitting import fit, warn_of
from jaxcamf.grouping import Groups, base_name
from jaxcamf.model.camf import Model
from jaxcamf.model.formation import Piecewise
from jaxcamf.model.stellar_evolution import SWITCHED_OFF
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.prior import PriorChoice
from jaxcamf.result.result import Result
from jaxcamf.result.sentences import interval
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import Window

_TRUNCATED_ABOVE = 3.0
_TOP = 8.5
"""The log mass up to which it counts as evidence that no cluster was found."""
_ESS = 1500


def _opened(sample: Sample) -> Sample:
    survey = sample.survey
    if not survey.open_top or survey.selection.table is not None:
        return sample
    window = Window(survey.window.age, (survey.window.mass[0], max(survey.window.mass[1], _TOP)))
    return replace(sample, survey=replace(survey, window=window))


def _as_it_is(sample: AnySample, **components: Any) -> Model:
    """No mass is lost, and no edge of the model comes near the window."""
    lightest = min(member.survey.window.mass[0] for member in sample.members.values())
    edges: dict[str, Any] = {"lower_mass": max(10 ** (lightest - 3), 0.01), "oldest_log_age": 10.5}
    return Model(**components, mass_loss="none", stellar_evolution=SWITCHED_OFF, **edges)


def _percentiles(result: Result) -> dict[str, dict[str, Any]]:
    table, limits = result.summary(), result.metadata["limits"]
    found = {name: table.loc[name, ["p16", "median", "p84"]].to_dict() for name in result.names}
    return {name: own | ({"limit": limits[name]} if name in limits else {}) for name, own in found.items()}


def _values(result: Result, *wanted: str) -> str:
    names = [name for name in result.names if base_name(name).startswith(wanted)]
    shown = [name for name in names if base_name(name) == name] if len(names) > 12 else names
    return ", ".join(f"{name} {interval(result.summary(), result.metadata, name)}" for name in shown) or "see the draws"


def _without_rates(result: Result) -> Result:
    """Those belong to a model of formation, and these fits only describe the catalogue."""
    stats = {"nominal_beta": result.draws["beta"]} if "beta" in result.draws else {}
    draws = {name: x for name, x in result.draws.items() if name not in DERIVED}
    metadata = result.metadata.copy()
    metadata["remarks"] = [text for text in result.remarks if not text.startswith(("Stellar", "With the ages"))]
    bare = replace(result, draws=draws, sample_stats=stats | result.sample_stats, metadata=metadata)
    vars(bare)["posterior"] = result.posterior
    return bare


def binned_counts(result: Result, smooth: bool = False) -> list[Counts]:
    """By group. `smooth` leaves out any bursts."""
    predictions = [member.prediction for member in predicted(result)]
    if smooth:
        predictions = [replace(x, settings=x.settings | {"bursts": False}) for x in predictions]
    return [counts_of(x, np.random.default_rng(0)) for x in predictions]


def number_above(counts: list[Counts], log_mass: np.ndarray) -> np.ndarray:
    """By draw, how many clusters the model expects above each mass."""
    total = np.zeros((len(counts[0].expected), len(log_mass)))
    for own in counts:
        above = np.cumsum(own.expected.sum(axis=1)[:, ::-1], axis=1)[:, ::-1]
        total += [np.exp(np.interp(log_mass, own.mass_edges[:-1], np.log(x + 1e-300), right=-700)) for x in above]
    return total


def window_masses(sample: AnySample) -> np.ndarray:
    return np.sort(np.concatenate([member.log_mass[member.inside] for member in sample.members.values()]))


@dataclass(frozen=True)
class MassFunction:
    """From `mass_function`. `log_bayes_factor` is for the Schechter function, and NaN if it cannot be had."""

    power_law: Result
    schechter: Result
    log_bayes_factor: float

    @property
    def fits(self) -> dict[str, Result]:
        return {"power_law": self.power_law, "schechter": self.schechter}

    @property
    def truncated(self) -> bool:
        """Whether the data ask for a cutoff, by odds of 20 to 1."""
        return self.log_bayes_factor > _TRUNCATED_ABOVE

    @cached_property
    def counts(self) -> dict[str, list[Counts]]:
        return {name: binned_counts(result) for name, result in self.fits.items()}

    @cached_property
    def heaviest(self) -> dict[str, Any]:
        """The greatest log mass `seen`; and under each form its percentiles, and the `chance` of none heavier."""
        masses = window_masses(self.power_law.sample)
        grid, found = np.linspace(masses[0], 10, 1500), {"seen": float(masses[-1])}
        for name, counts in self.counts.items():
            below = np.mean(np.clip(1 - number_above(counts, grid) / len(masses), 0, 1) ** len(masses), axis=0)
            ends = dict(zip(("p16", "median", "p84"), np.interp([0.16, 0.5, 0.84], below, grid).tolist(), strict=True))
            found[name] = ends | {"chance": float(np.interp(masses[-1], grid, below))}  # type: ignore[assignment]
        return found

    @property
    def findings(self) -> list[str]:
        """The answer, in plain sentences."""
        if math.isnan(self.log_bayes_factor):
            choice = "The Bayes factor between them cannot be had reliably; compare the saved fits by leave-one-out."
        else:
            asked = "ask" if self.truncated else "do not ask"
            choice = f"The data {asked} for a cutoff: ln B = {self.log_bayes_factor:.1f}, where 3 is odds of 20 to 1."
        expected = " and ".join(
            "{median:.2f} ({p16:.2f} to {p84:.2f}) under {form}".format(**self.heaviest[name], form=form)
            for name, form in (("power_law", "the power law"), ("schechter", "the Schechter function"))
        )
        return [
            f"Power law: {_values(self.power_law, 'alpha')}.",
            f"Schechter function: {_values(self.schechter, 'alpha', 'log_m_c')}.",
            choice,
            f"The heaviest cluster has log mass {self.heaviest['seen']:.2f}; expected are {expected}.",
        ]

    def describe(self) -> dict[str, Any]:
        """As `jaxcamf mass-function --json` prints it."""
        return {
            "n_used": len(window_masses(self.power_law.sample)),
            **{name: _percentiles(result) for name, result in self.fits.items()},
            "log_bayes_factor": self.log_bayes_factor,
            "truncated": self.truncated,
            "heaviest": self.heaviest,
            "converged": all(result.converged for result in self.fits.values()),
            "misfit": {name: result.metadata["checks"]["misfit"] for name, result in self.fits.items()},
            "warnings": self.preferred.warnings,
        }

    @property
    def preferred(self) -> Result:
        return self.power_law if self.log_bayes_factor <= _TRUNCATED_ABOVE else self.schechter

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Each fit goes into a folder of its own, `power_law` or `schechter`."""
        for name, result in self.fits.items():
            result.save(Path(directory) / name, overwrite=overwrite)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


@dataclass(frozen=True)
class AgeFunction:
    """From `age_function`. `result` holds the draws of `slope`."""

    result: Result

    @property
    def fits(self) -> dict[str, Result]:
        return {"": self.result}

    @property
    def preferred(self) -> Result:
        return self.result

    @property
    def findings(self) -> list[str]:
        """The answer, in a plain sentence."""
        return [f"dN/dt goes as a power of age: {_values(self.result, 'slope')}."]

    def describe(self) -> dict[str, Any]:
        """As `jaxcamf age-function --json` prints it."""
        result = self.result
        about = {
            "converged": result.converged,
            "misfit": result.metadata["checks"]["misfit"],
            "warnings": result.warnings,
        }
        return {"n_used": len(window_masses(result.sample)), **_percentiles(result), **about}

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        self.result.save(directory, overwrite=overwrite)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


def _prepared(sample: Sample | Mapping[str, Sample]) -> AnySample:
    if isinstance(sample, Sample):
        return _opened(sample)
    grouped = GroupedSample.of(sample)
    return replace(grouped, members={name: _opened(member) for name, member in grouped.items()})


def _without_cutoff(groups: Groups | None) -> Groups | None:
    if groups is None:
        return None
    separate, pooled = ([name for name in names if name != "log_m_c"] for names in (groups.separate, groups.pooled))
    return Groups(separate, pooled, {name: column for name, column in groups.trend.items() if name != "log_m_c"})


def _quiet_fit(posterior: Posterior, options: dict[str, Any]) -> Result:
    options = {"ess": 400 if posterior.engine.grouped else _ESS} | options
    with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
        return _without_rates(fit(posterior, **options))


def mass_function(
    sample: Sample | Mapping[str, Sample],
    *,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float = 1.0,
    **options: Any,
) -> MassFunction:
    """Fit dN/dm ∝ m^α, and the same times exp(−m/M_c), to the masses as they are, given the ages.

    Args:
        sample: with its errors and selection; or groups of samples.
        priors: as for `Posterior`. By default `alpha` is flat from −4 to 0, and `log_m_c` from 3 to 8.
        settings: `outliers`, as for `Posterior`.
        groups: as for `Posterior`.
        grid_refinement: as for `Posterior`.
        **options: the keywords of `fit`.
    """
    if settings and settings.get("bursts"):
        raise InputError("--bursts cannot be used: the mass function takes the ages as given")
    prepared, priors = _prepared(sample), dict(priors or {})
    injected = any(x.survey.selection.injections is not None for x in prepared.members.values())
    # Injections do not say at what age a cluster is measured, so with them the ages get a free history.
    formation = Piecewise(_knots(prepared), 1.0) if injected else "constant"
    shared: dict[str, Any] = {
        "settings": {**(settings or {}), "given_ages": not injected},
        "grid_refinement": grid_refinement,
    }
    plain, cut = (_as_it_is(prepared, initial_mass=name, formation=formation) for name in ("power-law", "schechter"))
    of_slope = {name: choice for name, choice in priors.items() if not name.startswith("log_m_c")}
    posteriors = (
        Posterior(prepared, model=plain, priors=of_slope, groups=_without_cutoff(groups), **shared),
        Posterior(prepared, model=cut, priors=priors, groups=groups, **shared),
    )
    power_law, schechter = (_quiet_fit(posterior, options) for posterior in posteriors)
    try:
        sound = power_law.converged and schechter.converged
        log_odds = evidence(schechter).log_evidence - evidence(power_law).log_evidence if sound else math.nan
    except UnreliableEvidence:
        log_odds = math.nan
    found = MassFunction(power_law, schechter, log_odds)
    warn_of(found.preferred)
    return found


def _knots(sample: AnySample) -> tuple[float, ...]:
    ends = np.array([member.survey.window.age for member in sample.members.values()])
    return tuple(np.linspace(ends.min(), ends.max(), 4).tolist())


def age_function(
    sample: Sample | Mapping[str, Sample],
    *,
    initial_mass: Any = "power-law",
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float = 1.0,
    **options: Any,
) -> AgeFunction:
    """Fit dN/dt ∝ t^`slope` to the ages as they are.

    Args:
        sample: with its errors and selection; or groups of samples.
        initial_mass: the form of the mass function, which is fitted too. It matters if the limit fades with age.
        priors: as for `Posterior`. By default `slope` is flat from −4 to 2.
        settings: `outliers` and `bursts`, as for `Posterior`.
        groups: as for `Posterior`.
        grid_refinement: as for `Posterior`.
        **options: the keywords of `fit`.
    """
    if settings and settings.get("given_ages"):
        raise InputError("--given-ages cannot be used: it leaves nothing to measure the age function with")
    prepared = _prepared(sample)
    model = _as_it_is(prepared, formation="power-law", initial_mass=initial_mass)
    posterior = Posterior(
        prepared, model=model, priors=priors, settings=settings, groups=groups, grid_refinement=grid_refinement
    )
    result = _quiet_fit(posterior, options)
    warn_of(result)
    return AgeFunction(result)
