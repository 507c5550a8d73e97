"""The calibration of each feature of real catalogues, and what it costs to ignore one. Run it again to resume."""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from surveys import FADING, MODEL, PRIORS, SURVEYS, clusters, read
from threadpoolctl import threadpool_limits

import jaxcamf
from jaxcamf import Completeness, Sample
from jaxcamf.compute.executor import local_executor
from jaxcamf.studies.calibration import Calibration
from jaxcamf.studies.trials import COLUMNS, Store, Trials

N = 1000
TRUTH = {"alpha": -2.0, "log_m_c": 5.3, "gamma": 0.62, "log_t0": 6.0}
OTHER_LAW = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent", lower_mass=100)
SETTINGS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "outliers": ("keep_above", {"outliers": True}, {}),
    "bursts": ("plain", {"bursts": True}, {"burst_scatter": jaxcamf.Uniform(0.2, 0.7)}),
    "given ages": ("plain", {"given_ages": True}, {}),
}
Maker = Callable[[int], Sample]


def simulated(name: str, change: Callable[[Sample], Sample], **more: float) -> Maker:
    survey = SURVEYS[name]()
    return lambda seed: change(jaxcamf.simulate(TRUTH | more, survey, model=MODEL, n=N, seed=seed))


def in_survey(**changes: Any) -> Callable[[Sample], Sample]:
    return lambda sample: replace(sample, survey=replace(sample.survey, **changes))


def reread(sample: Sample, **options: Any) -> Sample:
    table = {name: values for name, values in sample.columns.items() if name.startswith("log_")}
    return replace(read(table, **options), provenance=sample.provenance)


def at_mean_limit(sample: Sample) -> Sample:
    return reread(sample, completeness=Completeness(round(float(np.mean(sample.mass_limit)), 1)))


def measured(scatter: Callable[[np.ndarray, np.random.Generator], np.ndarray]) -> Maker:
    """Exact clusters from a wider window are scattered here, and reported with errors of 0.15 dex."""
    wide = read(clusters(), age_error=0, mass_error=0, completeness=Completeness(2.5), age_range=(5.5, 10.1))

    def make(seed: int) -> Sample:
        exact = jaxcamf.simulate(TRUTH | {"beta": 190}, wide, model=MODEL, seed=seed)
        log_age, log_mass = scatter(np.array([exact.log_age, exact.log_mass]), np.random.default_rng(seed))
        table = {"log_age": log_age.clip(4.6, 10.5), "log_mass": log_mass}
        return replace(read(table, age_error=0.15, mass_error=0.15), provenance=exact.provenance)

    return make


def lopsided(true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(true.shape)
    return true + noise * np.where(noise > 0, 0.2, 0.1)


def dated_young(true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A fifth of the clusters past 300 Myr pass for reddened ones of 10 Myr, five times lighter."""
    wrong = (true[0] > 8.5) & (rng.random(true.shape[1]) < 0.2)
    return np.where(wrong, [np.full(len(wrong), 7.0), true[1] - 0.7], true) + rng.normal(0, 0.15, true.shape)


UNTREATED: dict[str, Callable[[], Maker]] = {
    "none": lambda: measured(lambda true, rng: true + rng.normal(0, 0.15, true.shape)),
    "true limit": lambda: simulated("true limit", partial(reread, completeness=FADING)),
    "trend in age": lambda: simulated("trend in age", partial(reread, error_trend=False)),
    "trend in mass": lambda: simulated("trend in mass", partial(reread, error_trend=False)),
    "correlated": lambda: simulated("correlated", partial(reread, completeness=Completeness(3.5, 0.5, 8))),
    "grid of ages": lambda: simulated("grid of ages", in_survey(age_grid=None)),
    "own limits": lambda: simulated("own limits", at_mean_limit),
    "bursts": lambda: simulated("plain", lambda sample: sample, burst_scatter=0.5),
    "asymmetric errors": lambda: measured(lopsided),
    "under-reported errors": lambda: measured(lambda true, rng: true + rng.normal(0, 0.25, true.shape)),
    "old dated young": lambda: measured(dated_young),
}


def untreated(make: Maker, count: int, folder: Path) -> Calibration:
    class Mistaken(Trials):
        def catalogue(self, index: int, seed: int) -> Sample:
            return make(seed)

    trials, store, rows = Mistaken(make(0), partial(jaxcamf.Posterior, model=MODEL), N, 0, count), Store(folder), []
    executor = replace(local_executor(), precision=32)
    for index in range(count):
        if (found := store.load(index)) is None:
            store.save(index, found := trials.fit(index, "auto", executor))
        rows.append(pd.DataFrame(found, columns=COLUMNS).assign(catalogue=index, parameter=trials.names))
    return Calibration(pd.concat(rows), "poisson")


def treated(name: str, count: int, folder: Path) -> Calibration:
    survey, settings, priors = SETTINGS.get(name, (name, {}, {}))
    options = {"model": MODEL, "priors": PRIORS | priors, "settings": settings, "n": 70 if name == "few areas" else N}
    return jaxcamf.calibrate(SURVEYS[survey](), **options, catalogues=count, checkpoint=folder, progress=False)


def wrong_law_with_bursts(count: int, folder: Path) -> str:
    """How often the checks reject, and the evidence ranks lower, the wrong law of disruption."""
    make, store, rows = simulated("plain", lambda sample: sample, burst_scatter=0.5), Store(folder), []
    for index in range(count):
        if (row := store.load(index)) is None:
            sample = make(index)
            posteriors = (jaxcamf.Posterior(sample, model=x, settings={"bursts": True}) for x in (MODEL, OTHER_LAW))
            fits = [jaxcamf.fit(posterior, ess=200, progress=False) for posterior in posteriors]
            right, wrong = (jaxcamf.analysis.evidence(result).log_evidence for result in fits)
            store.save(index, row := np.array([[bool(fits[1].metadata["checks"]["misfit"]), right - wrong]]))
        rows.append(row[0, :2])
    caught, odds = np.transpose(rows)
    return (
        f"called a misfit in {caught.sum():.0f} of {count}; ln B against it from {odds.min():.0f} to {odds.max():.0f}"
    )


def line(name: str, found: Calibration) -> str:
    table = found.summary()
    worst = table["mean_bias"].abs().idxmax()
    spans = (f"{100 * table[x].min():.0f} to {100 * table[x].max():.0f}" for x in ("coverage_68", "coverage_95"))
    cells = [name, f"{table.loc[worst, 'mean_bias']:+.2f} (`{worst}`)", *spans, f"{table['uniform_p'].min():.3f}"]
    return "| " + " | ".join([*cells, str(found.misfits), str(found.unconverged)]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("treated", "untreated", "wrong-law"))
    parser.add_argument("cases", nargs="*", help="by default, all")
    parser.add_argument("--catalogues", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("assumptions"))
    options = parser.parse_args()
    jaxcamf.keep_compiled_code()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    threadpool_limits(1, "blas")
    folder, count = options.out / options.study, options.catalogues
    if options.study == "wrong-law":
        print(wrong_law_with_bursts(count, folder))
        return
    print("| Case | Largest mean bias | 68% | 95% | Least rank p | Misfits | Unconverged |")
    for name in options.cases or ([*SURVEYS, *SETTINGS] if options.study == "treated" else UNTREATED):
        if options.study == "treated":
            found = treated(name, count, folder / name)
        else:
            found = untreated(UNTREATED[name](), count, folder / name)
        (folder / f"{name}.json").write_text(json.dumps(found.summary().to_dict("index"), indent=1))
        print(line(name, found), flush=True)


if __name__ == "__main__":
    main()
