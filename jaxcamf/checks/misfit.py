"""Whether the model misses the counts, in any group."""

from typing import NamedTuple

import numpy as np

from jaxcamf.checks.advice import advise, advise_on_trend, where_it_lies
from jaxcamf.checks.bursts import Factors, trend_p_value
from jaxcamf.checks.counts import MISFIT_BELOW, compare_counts, counts_of, takes_ages_as_given
from jaxcamf.checks.expected import Counts
from jaxcamf.checks.findings import Findings, Prediction
from jaxcamf.checks.remedies import Remedies
from jaxcamf.compute.threads import for_each

_MOST_ADVISED = 3


class _Outcome(NamedTuple):
    """Of one group: the p-value of each view, and what to say if any is too low."""

    p_values: dict[str, float]
    advice: list[str]


def _check_one(
    prediction: Prediction, counts: Counts, strays: int, threshold: float, rng: np.random.Generator, remedies: Remedies
) -> _Outcome:
    given = takes_ages_as_given(prediction)
    checks = compare_counts(counts, given, rng)
    p_values = {view: check.p_value for view, check in checks.items() if view != "age" or not given}
    failed = [view for view, p in p_values.items() if p < threshold]
    advice = [where_it_lies(checks, failed), *advise(prediction, counts, strays, remedies)] if failed else []
    if prediction.settings["bursts"]:
        p_values["trend"] = trend_p_value(Factors.of(prediction), rng)
        if p_values["trend"] < threshold:
            advice.append(advise_on_trend(remedies))
    return _Outcome(p_values, advice)


def check_misfit(
    findings: Findings, predictions: list[Prediction], strays: list[int], rng: np.random.Generator, remedies: Remedies
) -> None:
    """The least p-value among the groups is multiplied by their number, so that many give no more false alarms."""
    count = len(predictions)
    threshold = MISFIT_BELOW / count
    streams = rng.spawn(count)
    counts = for_each(lambda group: counts_of(predictions[group], streams[group]), range(count))
    outcomes = [_check_one(*own, threshold, rng, remedies) for own in zip(predictions, counts, strays, strict=True)]
    overall = {view: min(1.0, count * min(x.p_values[view] for x in outcomes)) for view in outcomes[0].p_values}
    findings.numbers["predictive_p"] = overall
    findings.numbers["misfit"] = [view for view, p in overall.items() if p < MISFIT_BELOW]
    if not predictions[0].name:
        findings.advice += outcomes[0].advice
        return
    findings.numbers["groups"] = {
        x.name: {"predictive_p": p_values, "misfit": [view for view, p in p_values.items() if p < threshold]}
        for x, (p_values, _) in zip(predictions, outcomes, strict=True)
    }
    failing = [i for i in range(count) if outcomes[i].advice]
    failing.sort(key=lambda i: min(outcomes[i].p_values.values()))
    if failing:
        findings.advice.append(f"The groups that misfit: {', '.join(repr(predictions[i].name) for i in failing)}.")
    for i in failing[:_MOST_ADVISED]:
        findings.advice.append(predictions[i].prefix + " ".join(outcomes[i].advice))
