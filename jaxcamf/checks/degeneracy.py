"""Whether other values of the parameters fit as well: along a ridge, or at a second mode."""

from collections.abc import Mapping

import numpy as np

from jaxcamf.checks.findings import Findings
from jaxcamf.model.camf import Model
from jaxcamf.model.components import Component
from jaxcamf.parameters.grouping import base_name
from jaxcamf.parameters.parameter import Hyper
from jaxcamf.sampling.modes import Mode, substantial_modes
from jaxcamf.survey.selection.rolloff import has_no_rolloff


def _fitted(part: Component, draws: dict[str, np.ndarray]) -> list[str]:
    """The draws of a component's parameters. One on an exact trend has only its mean and slope."""
    declared = {parameter.name for parameter in part.parameters}
    for name in declared - {base_name(name) for name in draws}:
        declared |= {Hyper(name, "mean").name, Hyper(name, "slope").name}
    return [name for name in draws if base_name(name) in declared]


def check_degeneracy(findings: Findings, model: Model, draws: dict[str, np.ndarray]) -> None:
    """The share of each formation parameter's variance that the mass-loss parameters explain."""
    formation = _fitted(model.formation, draws)
    if not formation:
        return
    # With no loss, a form that only describes the ages claims no history.
    if not model.mass_loss.parameters and model.formation.describes_ages:
        return
    loss = _fitted(model.mass_loss, draws)
    ones = np.ones(draws[formation[0]].size)
    terms = np.stack([ones, *(draws[name].ravel() ** power for name in loss for power in (1, 2))], axis=1)
    explained = {}
    for name in formation:
        values = draws[name].ravel()
        explained[name] = float(1 - np.var(values - terms @ np.linalg.lstsq(terms, values)[0]) / np.var(values))
        findings.notes.setdefault(name, f"{explained[name]:.0%} of its variance is shared with mass loss")
    findings.numbers["formation_degeneracy"] = explained
    most = max(explained, key=explained.__getitem__)
    findings.warnings.append(
        f"A free formation history is degenerate with mass loss, whose fitted parameters explain "
        f"{explained[most]:.0%} of the variance of {most}. The history holds only if the mass-loss law does."
    )


def check_modes(findings: Findings, modes: list[Mode], peaks: Mapping[str, np.ndarray]) -> None:
    """`peaks` holds each parameter's value, by mode.

    Modes that differ in whether the limit rolls off are expected, and the answer as stated tells of them.
    """
    top = modes[0].log_density
    findings.numbers["modes"] = [{"below_best": top - mode.log_density, "starts": mode.starts} for mode in modes]
    is_stated = np.broadcast_to(has_no_rolloff(peaks), len(modes))
    substantial = substantial_modes([mode for mode, own in zip(modes, is_stated, strict=True) if own == is_stated[0]])
    if len(substantial) > 1:
        gap = substantial[0].log_density - substantial[1].log_density
        findings.warnings.append(
            f"The posterior has {len(substantial)} modes that may each hold part of it; the second is {gap:.1f} lower "
            "in log density. Look at the corner plot before you quote a median."
        )
