"""The age function of a catalogue as it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.analysis.marginal_likelihood import Evidence
from jaxcamf.errors import InputError
from jaxcamf.fitting.whole import warn_of
from jaxcamf.model.camf import Model
from jaxcamf.model.components import InitialMass
from jaxcamf.options.places import explains_keywords
from jaxcamf.parameters.grouping import Groups
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.result.result import Result, save_results
from jaxcamf.studies.standard import sentences
from jaxcamf.studies.standard.counts import window_masses
from jaxcamf.studies.standard.fitter import Fitter, lacks, prepared
from jaxcamf.studies.standard.forms import AGE_FORMS, chosen_forms
from jaxcamf.studies.standard.ranking import Ranking, evidence_of
from jaxcamf.survey.sample import Sample


@dataclass(frozen=True, repr=False)
class AgeFunction:
    """From `age_function`.

    Attributes:
        result: the fit of the power law, with the draws of `slope`; or without one, that of the simplest form.
        forms: every fit, by the name of its form with underscores. Left out, `result` is the power law.
        evidences: ln Z and its Monte Carlo error, by form.
    """

    result: Result
    forms: Mapping[str, Result] = field(default_factory=dict)
    evidences: Mapping[str, Evidence] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "forms", dict(self.forms) or {"power_law": self.result})

    @property
    def fits(self) -> dict[str, Result]:
        """Every fit, by the folder that it is saved in: its form's, or `""` for a power law alone."""
        return {"": self.result} if list(self.forms) == ["power_law"] else dict(self.forms)

    @property
    def _ranking(self) -> Ranking:
        return Ranking(AGE_FORMS, self.forms, self.evidences)

    @property
    def log_evidence(self) -> dict[str, float]:
        """ln Z by form; NaN where it cannot be had."""
        return self._ranking.log_evidence

    @property
    def preferred(self) -> Result:
        """The fit of the simplest form that no other beats by odds of 20 to 1."""
        return self.forms[self._ranking.preferred]

    @property
    def findings(self) -> list[str]:
        """The answer, in plain sentences."""
        ranking = self._ranking
        findings = [AGE_FORMS[key].sentence(result) for key, result in self.forms.items()]
        findings += [*ranking.comparison, *ranking.gaps]
        return findings + sentences.fitted_selection(self.preferred, AGE_FORMS[ranking.preferred].noun)

    def describe(self) -> dict[str, Any]:
        """The answer as plain data, as `jaxcamf age-function --json` prints it."""
        by_form = self._ranking.describe()
        return {
            "n_used": len(window_masses(self.result.sample)),
            **by_form.get("power_law", {}),
            **by_form,
            "preferred": self._ranking.preferred,
            "misfit": self.preferred.metadata["checks"]["misfit"],
            "warnings": self.preferred.warnings,
        }

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Save `result`, and beside it the folders of `fits`.

        Args:
            directory: where they go.
            overwrite: as for `Result.save`.
        """
        save_results({"": self.result} | self.fits, directory, overwrite)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


@explains_keywords
def age_function(
    sample: Sample | Mapping[str, Sample],
    *,
    forms: str | Sequence[str] = ("power-law",),
    initial_mass: str | InitialMass | None = None,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float = 1.0,
    **options: Any,
) -> AgeFunction:
    """Fit forms of dN/dt to the ages as they are.

    Args:
        sample: with its errors and selection; or groups of samples.
        forms: any of `power-law`, `broken` and `tapered`.
        initial_mass: the form of the mass function, which is fitted too if there are masses. It matters if the limit
            changes with age. By default it is then a Schechter function, and otherwise a power law.
        priors: as for `Posterior`. Each applies to the forms that have that parameter. By default `slope` is flat
            from −4 to 2.
        settings: `outliers` and `bursts`, as for `Posterior`.
        groups: as for `Posterior`.
        grid_refinement: as for `Posterior`.
        **options: the keywords of `fit`.

    Returns:
        The fit of each form, with its evidence.

    Examples:
        >>> import jaxcamf, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> table = {"log_age": rng.uniform(7, 9, 900), "log_mass": 3 + rng.exponential(0.43, 900)}
        >>> sample = jaxcamf.read_sample(table, age_range=(7, 9), completeness=jaxcamf.Completeness(3))
        >>> round(jaxcamf.age_function(sample, ess=200, progress=False).describe()["slope"]["median"], 1)
        -1.0
    """
    chosen = chosen_forms(forms, AGE_FORMS)
    if settings and settings.get("given_ages"):
        raise InputError("--given-ages cannot be used: it leaves nothing to measure the age function with")
    used = prepared(sample)
    if lacks(used, "age"):
        raise InputError("age-function needs ages, and this table has only masses: name --age, or use mass-function")
    if initial_mass is None:
        initial_mass = "schechter" if any(map(_limit_changes_with_age, used.members.values())) else "power-law"
    if lacks(used, "mass"):
        priors = _with_masses_fixed(initial_mass, priors or {})
    fitter = Fitter("age-function", used, priors or {}, settings or {}, groups, grid_refinement, options)
    fits = fitter.fit_forms({form: fitter.model(formation=form.name, initial_mass=initial_mass) for form in chosen})
    evidences = {key: evidence_of(result) for key, result in fits.items()}
    found = AgeFunction(fits[chosen[0].key], fits, evidences)
    warn_of(found.preferred)
    return found


def _limit_changes_with_age(sample: Sample) -> bool:
    """If so, old clusters are counted at other masses than young ones, where a cutoff would pass for disruption."""
    survey = sample.survey
    limit = sample.selection.least_mass(np.linspace(*survey.window.age))
    if limit is None or survey.lacks:
        return False
    return "fade_slope" in sample.selection.nominal or bool(np.ptp(np.maximum(limit, survey.window.mass[0])) > 0)


def _with_masses_fixed(initial_mass: str | InitialMass, priors: Mapping[str, PriorChoice]) -> dict[str, PriorChoice]:
    """With no masses their function is a stand-in, whose slope changes nothing."""
    if Model(initial_mass=initial_mass) != Model(initial_mass="power-law"):
        raise InputError("--initial-mass cannot be used: this table has no masses")
    return {"alpha": -2.0, **priors}
