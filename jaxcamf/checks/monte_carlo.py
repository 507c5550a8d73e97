"""Whether there are enough posterior samples and injections for the sums over them."""

import numpy as np

from jaxcamf.checks.findings import Findings, Prediction
from jaxcamf.forward.true_values import posteriors
from jaxcamf.response.kinds import response_of
from jaxcamf.response.selection_rows import SelectionRows

_MOST_VARIANCE = 1.0
_LEAST_FOR_EACH = 4
"""Effective injections for each cluster (Farr 2019)."""
_MOST_UNCOVERED = 0.01


def _samples_variance(prediction: Prediction) -> float:
    sample, total = prediction.sample, 0.0
    assert sample.samples is not None
    counts = np.bincount(sample.samples.cluster)
    rows = np.flatnonzero(sample.inside)
    for patch in posteriors(sample, rows, prediction.grid, prediction.typical):
        shares = patch.weight[..., 0] / np.maximum(patch.weight.sum(axis=1), 1e-300)
        count = counts[rows[patch.at]]
        # One sample shows no spread at all, and so counts as wholly uncertain.
        variances = (np.sum(shares**2, axis=1) - 1 / count) * count / np.maximum(count - 1, 1)
        total += np.where((count > 1) & shares.any(axis=1), variances, 1).sum()
    return float(total)


def _uncovered(prediction: Prediction) -> float:
    """The share of the model's catalogue whose true values lie beyond those of all the injections."""
    sample, grid = prediction.sample, prediction.grid
    injections = sample.selection.injections
    assert injections is not None
    young, old = np.array(sample.survey.age_span)[:, None]
    response = response_of(sample)
    # These rows come from the table of the share that is found, which reaches where the injections may not.
    rows_for = SelectionRows(grid, sample, response.errors, response.circumstances)
    expected = rows_for(young, old, response.circumstances.roughly(1).nodes)[0] * prediction.typical
    in_age, in_mass = (
        np.clip(0.5 + np.minimum(axis.nodes - values.min(), values.max() - axis.nodes) / axis.spacing, 0, 1)
        for axis, values in ((grid.age, injections.log_age), (grid.mass, injections.log_mass))
    )
    return float(1 - in_age @ expected @ in_mass / expected.sum())


def _injections_variance(findings: Findings, prediction: Prediction) -> float:
    injections, count = prediction.sample.survey.selection.injections, int(prediction.sample.inside.sum())
    assert injections is not None
    terms = injections.weight * prediction.grid.density_at(prediction.typical, injections.log_age, injections.log_mass)
    effective = float(terms.sum() ** 2 / np.sum(terms**2))
    findings.numbers["effective_injections"] = min(effective, findings.numbers.get("effective_injections", np.inf))
    if effective < _LEAST_FOR_EACH * count:
        findings.warnings.append(
            f"{prediction.prefix}The injections' effective number is {effective:.0f}, under four times the {count} "
            "clusters. Inject more, or draw them nearer to the model."
        )
    if (share := _uncovered(prediction)) > _MOST_UNCOVERED:
        findings.warnings.append(
            f"{prediction.prefix}The injections do not cover the model: about {share:.0%} of its clusters would "
            "come from true ages or masses where none was injected. Inject over a range wider than the window."
        )
    return count**2 * max(1 / effective - 1 / len(terms), 0)


def check_monte_carlo(findings: Findings, predictions: list[Prediction]) -> None:
    with_injections = [x for x in predictions if x.sample.survey.selection.injections is not None]
    parts = {
        "samples": [_samples_variance(x) for x in predictions if x.sample.samples is not None],
        "injections": [_injections_variance(findings, x) for x in with_injections],
    }
    if not (variances := {kind: float(sum(each)) for kind, each in parts.items() if each}):
        return
    findings.numbers["monte_carlo_variance"] = variances
    shown = " and ".join(f"{variance:.3g} from the {kind}" for kind, variance in variances.items())
    sentence = f"The Monte Carlo variance of ln L at the posterior is {shown}."
    if sum(variances.values()) > _MOST_VARIANCE:
        findings.warnings.append(
            f"{sentence} Above 1 it can move the fit: supply more {max(variances, key=variances.__getitem__)}."
        )
    else:
        findings.remarks.append(sentence)
