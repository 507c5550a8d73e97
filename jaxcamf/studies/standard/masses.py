"""The mass function of a catalogue as it is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxcamf.analysis.marginal_likelihood import Evidence
from jaxcamf.checks.expected import Counts
from jaxcamf.errors import InputError
from jaxcamf.fitting.as_stated import log_share_as_stated
from jaxcamf.fitting.whole import warn_of
from jaxcamf.options.places import explains_keywords
from jaxcamf.parameters.grouping import Groups
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.result.result import Result, save_results
from jaxcamf.studies.standard import sentences
from jaxcamf.studies.standard.counts import binned_counts, heaviest_expected, window_masses
from jaxcamf.studies.standard.fitter import Fitter, lacks, prepared
from jaxcamf.studies.standard.forms import MASS_FORMS, Form, chosen_forms
from jaxcamf.studies.standard.history import STEADY, History, depends_on_true_ages, free_history, measured_history
from jaxcamf.studies.standard.ranking import DECISIVE, Ranking, evidence_of
from jaxcamf.survey.sample import Sample


@dataclass(frozen=True, repr=False)
class MassFunction:
    """From `mass_function`.

    Attributes:
        power_law: the fit of that form, or None if it was not asked for.
        schechter: likewise.
        log_bayes_factor: for the Schechter function against the power law; NaN if it cannot be had.
        others: the fits of any further forms, by name with underscores.
        evidences: ln Z and its Monte Carlo error, by form.
        as_stated_log_bayes_factor: `log_bayes_factor` under the limit as stated; NaN if no roll-off was allowed for.

    A form that the data reject would bend a roll-off to suit itself, so its fit is that under the limit as stated. Its
    evidence still allows for one.
    """

    power_law: Result | None
    schechter: Result | None
    log_bayes_factor: float
    others: Mapping[str, Result] = field(default_factory=dict)
    evidences: Mapping[str, Evidence] = field(default_factory=dict)
    as_stated_log_bayes_factor: float = math.nan

    @property
    def fits(self) -> dict[str, Result]:
        """Every fit, by the name of its form with underscores."""
        fits = {"power_law": self.power_law, "schechter": self.schechter, **self.others}
        return {key: result for key, result in fits.items() if result is not None}

    @property
    def _ranking(self) -> Ranking:
        return Ranking(MASS_FORMS, self.fits, self.evidences)

    @property
    def log_evidence(self) -> dict[str, float]:
        """ln Z by form; NaN where it cannot be had."""
        return self._ranking.log_evidence

    @property
    def truncated(self) -> bool:
        """Whether the data ask for the Schechter function over the power law, by odds of 20 to 1."""
        return self.log_bayes_factor > DECISIVE

    @property
    def _preferred_key(self) -> str:
        if self.others or math.isnan(self.log_bayes_factor):
            return self._ranking.preferred
        return "schechter" if self.truncated else "power_law"

    @property
    def preferred(self) -> Result:
        """The fit of the simplest form that no other beats by odds of 20 to 1."""
        return self.fits[self._preferred_key]

    @cached_property
    def local_slope(self) -> dict[str, list[float]] | None:
        """The spline's dln N/dln m, or None with no spline: `log_mass`, `median`, `p16`, `p84`, `p2.5` and `p97.5`."""
        slopes = (MASS_FORMS[key].local_slope(result) for key, result in self.fits.items())
        return next((slope for slope in slopes if slope is not None), None)

    @cached_property
    def counts(self) -> dict[str, list[Counts]]:
        """The expected and the observed counts in bins of age and mass, by form and group."""
        return {key: binned_counts(result) for key, result in self.fits.items()}

    @cached_property
    def heaviest(self) -> dict[str, Any]:
        """The greatest log mass `seen`; and under each form its percentiles, and the `chance` of none heavier."""
        masses = window_masses(self.preferred.sample)
        expected = {key: heaviest_expected(counts, masses) for key, counts in self.counts.items()}
        return {"seen": float(masses[-1]), **expected}

    @property
    def findings(self) -> list[str]:
        """The answer, in plain sentences."""
        findings = [MASS_FORMS[key].sentence(result) for key, result in self.fits.items()]
        if not math.isnan(self.log_bayes_factor):
            findings.append(self._cutoff_sentence())
        if self.others:
            findings += self._ranking.comparison
        if self.others or math.isnan(self.log_bayes_factor):
            findings += self._ranking.gaps
        findings.append(self._heaviest_sentence())
        return findings + sentences.fitted_selection(self.preferred, MASS_FORMS[self._preferred_key].noun)

    def _cutoff_sentence(self) -> str:
        asked = "ask" if self.truncated else "do not ask"
        sentence = (
            f"The data {asked} for a cutoff: ln B = {self.log_bayes_factor:.1f} for the Schechter function against "
            "the power law, where 3 is odds of 20 to 1."
        )
        stated = self.as_stated_log_bayes_factor
        if math.isnan(stated) or (stated > DECISIVE) == self.truncated:
            return sentence
        return f"{sentence} That rests on the completeness: with the limit as stated, ln B = {stated:.1f}."

    def _heaviest_sentence(self) -> str:
        # Under a closed window the heaviest is known to thousandths of a dex, which two places would hide.
        narrowest = min(self.heaviest[key]["p84"] - self.heaviest[key]["p16"] for key in self.fits)
        places = max(2, 1 - math.ceil(math.log10(max(narrowest / 2, 1e-5))))
        phrases = []
        for key in self.fits:
            median, low, high = (f"{self.heaviest[key][name]:.{places}f}" for name in ("median", "p16", "p84"))
            phrases.append(f"{median} ({low} to {high}) under the {MASS_FORMS[key].noun}")
        seen = f"{self.heaviest['seen']:.{places}f}"
        return f"The heaviest cluster in the window has log mass {seen}; expected: {sentences.listed(phrases)}."

    def describe(self) -> dict[str, Any]:
        """The answer as plain data, as `jaxcamf mass-function --json` prints it."""
        cutoff_was_tested = self.power_law is not None and self.schechter is not None
        return {
            "n_used": len(window_masses(self.preferred.sample)),
            **self._ranking.describe(),
            "preferred": self._preferred_key,
            "log_bayes_factor": self.log_bayes_factor,
            "as_stated_log_bayes_factor": self.as_stated_log_bayes_factor,
            "truncated": self.truncated if cutoff_was_tested else None,
            "heaviest": self.heaviest,
            "misfit": {key: result.metadata["checks"]["misfit"] for key, result in self.fits.items()},
            "warnings": self.preferred.warnings,
        }

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Save each fit in a folder of its own, named as in `fits`.

        Args:
            directory: where the folders go.
            overwrite: as for `Result.save`.
        """
        save_results(self.fits, directory, overwrite)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


@explains_keywords
def mass_function(
    sample: Sample | Mapping[str, Sample],
    *,
    forms: str | Sequence[str] = ("power-law", "schechter"),
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float = 1.0,
    **options: Any,
) -> MassFunction:
    """Fit forms of dN/dm to the masses as they are, given the ages if there are any.

    Args:
        sample: with its errors and selection; or groups of samples.
        forms: any of `power-law`, `schechter`, `lognormal`, `evolved-schechter` and `spline`.
        priors: as for `Posterior`. Each applies to the forms that have that parameter. By default `alpha` is flat
            from −4 to 0, and `log_m_c` from 3 to 8 in log10 M☉.
        settings: `outliers`, as for `Posterior`.
        groups: as for `Posterior`.
        grid_refinement: as for `Posterior`.
        **options: the keywords of `fit`.

    Returns:
        The fit of each form, with its evidence.

    Examples:
        >>> import jaxcamf, numpy as np
        >>> masses = {"log_mass": np.random.default_rng(0).normal(5, 0.5, 400)}
        >>> sample = jaxcamf.read_sample(masses, mass="log_mass", completeness=jaxcamf.Completeness(4))
        >>> found = jaxcamf.mass_function(sample, forms=["lognormal"], ess=200, progress=False)
        >>> round(found.describe()["lognormal"]["log_m_peak"]["median"], 1)
        5.0
    """
    chosen = chosen_forms(forms, MASS_FORMS)
    if settings and settings.get("bursts"):
        raise InputError("--bursts cannot be used: the mass function takes the ages as given")
    used = prepared(sample)
    if lacks(used, "mass"):
        raise InputError("mass-function needs masses, and this table has only ages: name --mass, or use age-function")
    # Injections do not say at what age a cluster is measured, so with them the ages cannot be taken as given.
    injected = any(member.survey.selection.injections is not None for member in used.members.values())
    settings = {**(settings or {}), "given_ages": not injected, "bursts": False}
    fitter = Fitter("mass-function", used, priors or {}, settings, groups, grid_refinement, options)
    history = free_history(used) if injected else _history_given_ages(fitter, chosen)
    fitter = replace(fitter, priors={**fitter.priors, **history.fixed})
    fits = fitter.fit_forms(
        {form: fitter.model(initial_mass=form.name, formation=history.formation) for form in chosen}
    )
    found = _compared(fitter, fits)
    for result in found.fits.values():
        result.metadata["remarks"].extend(history.remarks)
        result.metadata["warnings"].extend(history.warnings)
    warn_of(found.preferred)
    return found


def _history_given_ages(fitter: Fitter, forms: Sequence[Form]) -> History:
    if not depends_on_true_ages(fitter.sample):
        return STEADY
    of_ages_too = replace(fitter, settings={**fitter.settings, "given_ages": False})
    return measured_history(of_ages_too, [fitter.model(initial_mass=form.name) for form in forms])


def _log_evidence_as_stated(result: Result, allowed: Evidence) -> float:
    if "as_stated" not in result.metadata:
        return math.nan
    if result._as_stated is not None:
        return evidence_of(result._as_stated).log_evidence
    return allowed.log_evidence + log_share_as_stated(result)


def _compared(fitter: Fitter, fits: dict[str, Result]) -> MassFunction:
    evidences = {key: evidence_of(result) for key, result in fits.items()}
    log_bayes_factor = as_stated = math.nan
    if "power_law" in fits and "schechter" in fits:
        log_bayes_factor = evidences["schechter"].log_evidence - evidences["power_law"].log_evidence
        curved, straight = (_log_evidence_as_stated(fits[key], evidences[key]) for key in ("schechter", "power_law"))
        as_stated = curved - straight

    others = dict(fits)
    for key in Ranking(MASS_FORMS, fits, evidences).rejected:
        if "as_stated" in fits[key].metadata:
            others[key] = fitter.as_stated(fits[key], MASS_FORMS[key])
    power_law = others.pop("power_law", None)
    schechter = others.pop("schechter", None)
    return MassFunction(power_law, schechter, log_bayes_factor, others, evidences, as_stated)
