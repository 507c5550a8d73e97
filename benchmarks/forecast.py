"""The forecast against fits to simulated catalogues.

    python -m benchmarks.forecast [--fits 30] [CASE ...]

For each parameter it prints the forecast error, the median width of the posteriors, and how far their means lie from
the truth (rms). The rate is compared in ln β.
"""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxcamf

MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent")
TRUTH = {"alpha": -2.0, "log_m_c": 5.0, "gamma": 0.62, "log_t0": 6.3, "beta": 3000.0}
FAULTS = {
    "burst_scatter": 0.3,
    "history_scatter": 0.3,
    "burst_length": 0.2,
    "rolloff_midpoint": 0.1,
    "log_rolloff_width": -1.0,
}
_ESS = 300
_FIRST_SEED = 1000
"""The tests use lower ones."""


class Case(NamedTuple):
    truth: dict[str, float]
    settings: dict[str, bool]
    rolloff: float | None = None


CASES = {
    "plain": Case(TRUTH, {"bursts": False, "outliers": False}, rolloff=0),
    "defaults": Case(TRUTH, {}),
    "faults": Case(TRUTH | FAULTS, {}),
}


def compared(case: Case, seeds: range) -> pd.DataFrame:
    survey = jaxcamf.planned_survey(
        age_range=(6.5, 9.5), mass_range=(3, 6), age_error=0.15, mass_error=0.15, rolloff=case.rolloff
    )
    options: dict[str, Any] = {"model": MODEL, "settings": case.settings}
    covariance = jaxcamf.forecast(case.truth, survey, **options)
    errors = pd.Series(np.sqrt(np.diag(covariance)), covariance.index)[list(case.truth)]
    errors["beta"] /= case.truth["beta"]
    truth = pd.Series(case.truth | {"beta": np.log(case.truth["beta"])})

    widths, offsets = [], []
    for seed in seeds:
        sample = jaxcamf.simulate(case.truth, survey, model=MODEL, seed=seed)
        result = jaxcamf.fit(jaxcamf.Posterior(sample, **options), ess=_ESS, seed=seed, progress=False)
        draws = pd.DataFrame({name: np.ravel(result.draws[name]) for name in case.truth})
        draws["beta"] = np.log(draws["beta"])
        widths.append(draws.std())
        offsets.append(draws.mean() - truth)
    width = pd.DataFrame(widths)
    table = {
        "forecast": errors,
        "width": width.median(),
        "least": width.min(),
        "greatest": width.max(),
        "scatter": (pd.DataFrame(offsets) ** 2).mean() ** 0.5,
    }
    return pd.DataFrame(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--fits", type=int, default=30)
    arguments = parser.parse_args()
    jaxcamf.keep_compiled_code()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    for name in arguments.cases:
        started = time.process_time()
        table = compared(CASES[name], range(_FIRST_SEED, _FIRST_SEED + arguments.fits))
        print(f"{name}: {arguments.fits} fits in {time.process_time() - started:.0f} CPU seconds")
        print(table.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
