"""Fits that describe a catalogue as it is, with no stellar evolution and no disruption."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxcamf.compute.remembering import remembering
from jaxcamf.errors import JaxcamfWarning
from jaxcamf.fitting.as_stated import posterior_as_stated
from jaxcamf.fitting.whole import fit
from jaxcamf.model.camf import GREATEST_LOG_AGE, Model
from jaxcamf.parameters.grouping import Groups, base_name, without_parameters
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.result import Result
from jaxcamf.studies.standard.forms import Form
from jaxcamf.survey.coverage import covering
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.sample import Sample

_TOP = 8.5
"""The log mass up to which it counts as evidence that no cluster was found."""
_LOWER_MASS = 0.01
"""In M☉: below any window. It is compiled into the code, so it must not follow the sample."""
_ESS = 1500
_ESS_OF_GROUPS = 400


def lacks(sample: AnySample, quantity: str) -> bool:
    """Whether the catalogue of any group has no `"age"`, or no `"mass"`."""
    return any(member.survey.lacks == quantity for member in sample.members.values())


def prepared(sample: Sample | Mapping[str, Sample]) -> AnySample:
    """The sample or groups, with each window open far above its heaviest cluster unless a user closed it."""
    if isinstance(sample, Sample):
        return _opened(sample)
    grouped = GroupedSample.of(sample)
    return replace(grouped, members={name: _opened(member) for name, member in grouped.items()})


def _opened(sample: Sample) -> Sample:
    survey = sample.survey
    if not survey.open_top or survey.selection.table is not None or lacks(sample, "mass"):
        return sample
    lightest, heaviest = survey.window.mass
    window = replace(survey.window, mass=(lightest, max(heaviest, _TOP)))
    return replace(sample, survey=replace(survey, window=window))


@dataclass(frozen=True)
class Fitter:
    """What the fits of one command share.

    Args:
        command: `mass-function` or `age-function`.
        sample: from `prepared`.
        priors: as for `Posterior`, of all the forms together.
        settings: as for `Posterior`.
        groups: as for `Posterior`, of all the forms together.
        grid_refinement: as for `Posterior`.
        options: the keywords of `fit`.
    """

    command: str
    sample: AnySample
    priors: Mapping[str, PriorChoice]
    settings: Mapping[str, Any]
    groups: Groups | None
    grid_refinement: float
    options: Mapping[str, Any]

    def model(self, **components: Any) -> Model:
        """A model of these components in which no mass is lost, and no edge comes near the window."""
        model = Model(
            **components,
            mass_loss="none",
            stellar_evolution=False,
            lower_mass=_LOWER_MASS,
            oldest_log_age=GREATEST_LOG_AGE,
        )
        return covering(model, self.sample)

    def posterior(self, model: Model, rivals: Sequence[Model] = ()) -> Posterior:
        """The posterior of a model. The priors and groups of parameters that only its `rivals` have are left out."""
        foreign = {parameter.name for rival in rivals for parameter in rival.parameters}
        foreign -= {parameter.name for parameter in model.parameters}
        priors, groups = without_parameters(foreign, self.priors, self.groups)
        return Posterior(
            self.sample,
            model=model,
            priors=priors,
            settings=self.settings,
            groups=groups,
            grid_refinement=self.grid_refinement,
        )

    def fit_forms(self, models: Mapping[Form, Model]) -> dict[str, Result]:
        """A fit of each form's model, by the form's key. Bad input is refused before the first one starts."""
        posteriors = {}
        fits = {}
        with remembering():
            for form, model in models.items():
                form.check_groups(getattr(model, form.kind), self.groups or Groups())
                posteriors[form] = self.posterior(model, list(models.values()))
            for form, posterior in posteriors.items():
                result = self.fit(posterior, form.key if len(models) > 1 else "", form.precision)
                result.metadata["settings"]["command"] = {"name": self.command, "form": form.name}
                fits[form.key] = result
        return fits

    def as_stated(self, result: Result, form: Form) -> Result:
        """The fit of a `form` with the limit as stated, in place of a `result` that allows it to roll off."""
        if result._as_stated is None:
            stated = self.fit(posterior_as_stated(result.posterior), f"{form.key}_as_stated", form.precision)
        else:
            stated = _without_rates(result._as_stated)
        stated.metadata["settings"]["command"] = result.metadata["settings"]["command"] | {"rejected": True}
        return stated

    def fit(self, posterior: Posterior, label: str, precision: int | None = None) -> Result:
        """One fit, with no warnings and no rates. A `label` gives it a checkpoint of its own."""
        options = {"ess": _ESS_OF_GROUPS if posterior.engine.grouped else _ESS, **self.options}
        options["precision"] = options.get("precision") or precision
        if label and options.get("checkpoint"):
            path = Path(options["checkpoint"])
            options["checkpoint"] = path.with_stem(f"{path.stem}_{label}")
        with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
            return _without_rates(fit(posterior, **options, command=self.command))


def _without_rates(result: Result) -> Result:
    """Those belong to a model of formation, and these fits only describe the catalogue."""
    stats = {"nominal_beta": result.draws["beta"]} if "beta" in result.draws else {}
    draws = {name: values for name, values in result.draws.items() if name not in DERIVED}
    if stated := result.metadata.get("as_stated"):
        stated["percentiles"] = {name: x for name, x in stated["percentiles"].items() if base_name(name) in draws}
    bare = replace(result, draws=draws, sample_stats=stats | result.sample_stats)
    vars(bare)["_posterior"] = result.posterior
    return bare
