"""Whether the model misses the counts, in any group."""

import numpy as np

from jaxcamf.checks.advice import advise, where_it_lies
from jaxcamf.checks.bursts import Factors, trend_p_value
from jaxcamf.checks.counts import MISFIT_BELOW, compare_counts, counts_of, takes_ages_as_given
from jaxcamf.checks.findings import Findings, Prediction

_MOST_ADVISED = 3
_TREND = (
    "The bursts run in a trend with age, which means a wrong law or an incomplete catalogue and not bursts: "
    "compare another --mass-loss, or raise --mass-limit."
)


def _check_one(
    prediction: Prediction, strays: int, threshold: float, rng: np.random.Generator
) -> tuple[dict[str, float], list[str]]:
    """The p-values, and what to say if any is under the `threshold`."""
    counts, given = counts_of(prediction, rng), takes_ages_as_given(prediction)
    checks = compare_counts(counts, given, rng)
    p_values = {view: check.p_value for view, check in checks.items() if view != "age" or not given}
    failed = [view for view, p in p_values.items() if p < threshold]
    advice = [where_it_lies(checks, failed), *advise(prediction, counts, strays)] if failed else []
    if prediction.settings["bursts"]:
        p_values["trend"] = trend_p_value(Factors.of(prediction), rng)
        advice += [_TREND] * (p_values["trend"] < threshold)
    return p_values, advice


def check_misfit(
    findings: Findings, predictions: list[Prediction], strays: list[int], rng: np.random.Generator
) -> None:
    """The least p-value among the groups is multiplied by their number, so that many give no more false alarms."""
    count = len(predictions)
    found = [_check_one(*own, MISFIT_BELOW / count, rng) for own in zip(predictions, strays, strict=True)]
    overall = {view: min(1.0, count * min(p[view] for p, _ in found)) for view in found[0][0]}
    findings.numbers["predictive_p"] = overall
    findings.numbers["misfit"] = [view for view, p in overall.items() if p < MISFIT_BELOW]
    if predictions[0].name:
        findings.numbers["groups"] = {
            x.name: {"predictive_p": p, "misfit": [view for view in p if p[view] < MISFIT_BELOW / count]}
            for x, (p, _) in zip(predictions, found, strict=True)
        }
    failing = sorted((i for i in range(count) if found[i][1]), key=lambda i: min(found[i][0].values()))
    if predictions[0].name and failing:
        findings.advice.append(f"The groups that misfit: {', '.join(repr(predictions[i].name) for i in failing)}.")
    for i in failing[:_MOST_ADVISED]:
        findings.advice += [predictions[i].prefix + " ".join(found[i][1])] if predictions[i].name else found[i][1]
