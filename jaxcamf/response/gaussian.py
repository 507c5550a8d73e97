"""Catalogued ages and masses that scatter normally about the true ones."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxcamf.response.base import Response
from jaxcamf.response.gaussian_patches import lattices
from jaxcamf.response.patches import Patch, Scattered
from jaxcamf.response.selection_rows import SelectionRows
from jaxcamf.response.simulator import Simulator
from jaxcamf.response.splines import Basis
from jaxcamf.survey.circumstances import Circumstance, Circumstances, ErrorSpread, Mixture
from jaxcamf.survey.conflicts import Feature, Refusals
from jaxcamf.survey.error_model import ErrorModel


class GaussianResponse(Response):
    """With any trend, correlation or rounding, and with masses that may follow from a brightness and the age."""

    refusals: ClassVar[Refusals] = {(Feature.SCORE, Feature.CORRELATION): "use --likelihood poisson"}

    @cached_property
    def errors(self) -> ErrorModel:
        survey = self.sample.survey
        # Each cluster's own error already holds what the slope of a stated model describes.
        return survey.scatter if survey.stated_errors else replace(survey.scatter, mass_slope=0.0)

    @cached_property
    def circumstances(self) -> Circumstances:
        sample = self.sample
        errors = self.errors
        own = sample.columns_at(sample.inside)
        count = len(own["log_age"])
        is_injected = sample.selection.injections is not None
        limits = np.zeros(count)
        if "mass_limit" in own and sample.selection.limit is not None and not is_injected:
            survey = sample.survey
            limits = sample.selection.limit.acting_limits(own["mass_limit"], survey.window, survey.mass_rounding)
        if is_injected or sample.survey.stated_errors:
            # The errors of all clusters, found or not, are known. So one integral that averages over them serves all.
            alike = Circumstance(np.ones(count), 0.0)
            shared = ErrorSpread(*map(Mixture.even, (errors.age, errors.mass, errors.correlation)))
            return Circumstances(alike, alike, alike, Circumstance.of_limits(limits), shared)

        age_errors, mass_errors = own["log_age_error"], own["log_mass_error"]
        age_ratios, mass_ratios = errors.ratios(age_errors, mass_errors, own["log_age"], own["log_mass"])
        correlation = own.get("correlation", np.zeros(count))
        # Under a limit that fades most clusters are found where it is lowest, whatever the errors are there.
        usual = 0.9 if errors.mass_to_light is None else 1.0
        return Circumstances(
            Circumstance.of_errors(age_ratios, _width_of_unit(age_ratios, age_errors, usual)),
            Circumstance.of_errors(mass_ratios, _width_of_unit(mass_ratios, mass_errors, usual)),
            Circumstance.of_correlations(correlation, age_errors.mean(), mass_errors.mean()),
            Circumstance.of_limits(limits),
            ErrorSpread(*[Mixture.even([1.0])] * 3),
        )

    def patches(self, basis: Basis, rows: np.ndarray) -> Iterator[Patch]:
        return lattices(self.sample, rows, basis.age, basis.mass)

    def selection_rows(self, basis: Basis, young: np.ndarray, old: np.ndarray, own: np.ndarray) -> np.ndarray:
        selection = self.sample.selection
        if (injections := selection.injections) is None:
            return SelectionRows(basis, self.sample, self.errors, self.circumstances)(young, old, own)
        # Injections were measured and selected as the clusters were, so their sum is the one row that all share.
        found = injections.found > 0
        weight = selection.area * injections.weight / np.ptp(self.sample.survey.age_span)
        points = (x[found][None, :, None] for x in (injections.log_age, injections.log_mass, weight))
        return Scattered(np.zeros(1), *points).on_splines(basis)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.sample, self.errors)


def _width_of_unit(ratios: np.ndarray, errors: np.ndarray, quantile: float) -> float:
    """In dex: the width that a ratio of 1 stands for where errors are wide, as they usually are at a limit."""
    return float(np.quantile(errors[ratios > 0] / ratios[ratios > 0], quantile)) if ratios.any() else 1.0
