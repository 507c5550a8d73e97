"""Where a misfit lies, and what to try, from the shape of the residuals."""

import numpy as np
from scipy.special import chdtrc

from jaxcamf.checks.counts import MISFIT_BELOW, Check, deviance, takes_ages_as_given
from jaxcamf.checks.expected import Counts
from jaxcamf.checks.findings import Prediction
from jaxcamf.checks.remedies import Remedies
from jaxcamf.survey.age_grid import find_age_grid
from jaxcamf.survey.trend_finding import find_trends
from jaxcamf.survey.window import centres

_NEAR_LIMIT = 0.1
"""In dex of completeness-weighted mass."""
_SHORT = -3.0
"""In deviations."""


def where_it_lies(checks: dict[str, Check], failed: list[str]) -> str:
    def worst(check: Check) -> tuple[float, str]:
        mean = check.expected.mean(axis=0)
        gaps = deviance(check.observed, mean)
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        places = []
        if gaps.shape[0] > 1:
            places.append(f"log age {check.age_edges[i]:.2f} to {check.age_edges[i + 1]:.2f}")
        if gaps.shape[1] > 1:
            places.append(f"log mass {check.mass_edges[j]:.2f} to {check.mass_edges[j + 1]:.2f}")
        expected = f"{mean[i, j]:.0f}" if mean[i, j] >= 10 else f"{mean[i, j]:.2g}"
        return gaps.max(), f"{' and '.join(places)}: {check.observed[i, j]:.0f} clusters where {expected} are expected"

    return f"The misfit is worst at {max(worst(checks[view]) for view in failed)[1]}."


def _ignored_structure(prediction: Prediction) -> list[str]:
    sample = prediction.sample
    advice = []
    if sample.survey.trended is None and find_trends(sample) is not None:
        advice.append("The errors have a trend in age or mass that this fit ignores: set error_trend = true.")
    if sample.survey.age_grid is None and (grid := find_age_grid(sample.log_age)) and grid.coarse:
        advice.append(f"The ages are {grid}, which this fit ignores: set age_grid = true.")
    return advice


def _strays(strays: int, remedies: Remedies) -> list[str]:
    if not strays or "--outliers" not in remedies.options:
        return []
    return [f"{strays} stray cluster(s) lie where the model expects almost none: check them, or try --outliers."]


def _higher_limit(remedies: Remedies) -> str:
    return remedies.offer({"--mass-limit": "raise --mass-limit"}) or "raise the lower end of --mass-range"


def _shortfall(counts: Counts, remedies: Remedies) -> list[str]:
    """Masses are compared at each age, so that too few clusters of some age do not pass for incompleteness."""
    observed = counts.observed
    expected = counts.expected.mean(axis=0)
    expected = expected * (observed.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-12))[:, None]
    depth = np.cumsum(counts.findable, axis=1) / np.diff(counts.age_edges)[:, None]
    near = depth < 1.5 * _NEAR_LIMIT
    older = np.cumsum(observed.sum(axis=1)) > 2 / 3 * observed.sum()
    for cells, which, fade in (
        (near, "", ""),
        (near & older[:, None], " among the older clusters", " that fades with age"),
    ):
        seen = observed[cells].sum()
        mean = expected[cells].sum()
        if seen - mean < _SHORT * np.sqrt(mean * (1 - mean / observed[cells.any(axis=1)].sum().clip(1))):
            rolloff = remedies.offer({"[completeness]": f", or fit a [completeness] with a rolloff{fade}"})
            return [
                f"There is a shortfall near the mass limit{which}, {seen:.0f} where {mean:.0f} are expected, as if the "
                f"catalogue were incomplete there: {_higher_limit(remedies)}{rolloff}."
            ]
    return []


def _pile_up(prediction: Prediction, counts: Counts, remedies: Remedies) -> list[str]:
    """What is left of the age counts once any smooth trend is taken out."""
    expected = counts.expected.mean(axis=0).sum(axis=1)
    observed = counts.observed.sum(axis=1)
    telling = expected > 1
    if takes_ages_as_given(prediction) or telling.sum() < 8:
        return []
    age = centres(counts.age_edges)[telling]
    observed = observed[telling]
    basis = np.vander(age - age.mean(), 5)
    smooth = expected[telling]
    # Newton's method for a Poisson regression, with the steps capped so that it cannot run away.
    for _ in range(20):
        step = np.linalg.lstsq((basis.T * smooth) @ basis, basis.T @ (observed - smooth))[0]
        smooth = smooth * np.exp(np.clip(basis @ step, -1, 1))
    if chdtrc(len(age) - 5, deviance(observed, smooth).sum()) > MISFIT_BELOW:
        return []
    peak = age[np.argmax((observed - smooth) / np.sqrt(smooth))]
    remedy = remedies.offer({"--bursts": "--bursts", "--given-ages": "--given-ages"})
    return [
        f"Clusters pile up at some ages, most of all near log age {peak:.2f}, as bursts and age-dating make them do: "
        f"try {remedy or 'an --age-range that leaves those ages out'}."
    ]


def advise(prediction: Prediction, counts: Counts, strays: int, remedies: Remedies) -> list[str]:
    """What to try for a model that misses the `counts`. `strays` is the number of clusters that it all but forbids."""
    advice = [
        *_ignored_structure(prediction),
        *_strays(strays, remedies),
        *_shortfall(counts, remedies),
        *_pile_up(prediction, counts, remedies),
    ]
    if advice:
        return advice
    others = {
        "--forms": "other --forms",
        "--mass-loss": "another --mass-loss",
        "--initial-mass": "another --initial-mass",
        "--formation": "a free --formation",
        "--mass-range": "a narrower window",
    }
    return [f"The residuals are smooth, which points to the model or the selection: compare {remedies.offer(others)}."]


def advise_on_trend(remedies: Remedies) -> str:
    """For bursts that follow a smooth curve in age."""
    other_law = remedies.offer(
        {"--mass-loss": "compare another --mass-loss, or ", "--forms": "compare other --forms, or "}
    )
    return (
        "The bursts run in a trend with age, which means a wrong law or an incomplete catalogue and not bursts: "
        f"{other_law}{_higher_limit(remedies)}."
    )
