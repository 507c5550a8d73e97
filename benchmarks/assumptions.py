"""The calibration of each feature of real catalogues, on jaxcamf's own simulator. Run it again to resume."""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from surveys import MODEL, PRIORS, SURVEYS, TRUTH
from threadpoolctl import threadpool_limits

import jaxcamf
from jaxcamf import Sample
from jaxcamf.studies.calibration import Calibration
from jaxcamf.studies.trials import Store
from jaxcamf.survey.doubted_limit import as_stated

N = 1000
OTHER_LAW = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-independent", lower_mass=100)
SETTINGS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "outliers": ("keep_above", {"outliers": True}, {}),
    "bursts": ("plain", {"bursts": True}, {"burst_scatter": jaxcamf.Uniform(0.2, 0.7)}),
    "given ages": ("plain", {"given_ages": True}, {}),
}
Maker = Callable[[int], Sample]


def simulated(name: str, **more: float) -> Maker:
    survey = SURVEYS[name]()
    return lambda seed: jaxcamf.simulate(TRUTH | more, survey, model=MODEL, n=N, seed=seed)


def treated(name: str, count: int, folder: Path) -> Calibration:
    survey, settings, priors = SETTINGS.get(name, (name, {}, {}))
    settings = {"bursts": False, "outliers": False} | settings
    options = {"model": MODEL, "priors": PRIORS | priors, "settings": settings, "n": 70 if name == "few areas" else N}
    return jaxcamf.calibrate(
        as_stated(SURVEYS[survey]()), **options, catalogues=count, checkpoint=folder, progress=False
    )


def wrong_law_with_bursts(count: int, folder: Path) -> str:
    """How often the checks reject, and the evidence ranks lower, the wrong law of disruption."""
    make, store, rows = simulated("plain", burst_scatter=0.5), Store(folder), []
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
    parser.add_argument("study", choices=("treated", "wrong-law"))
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
    for name in options.cases or [*SURVEYS, *SETTINGS]:
        found = treated(name, count, folder / name)
        (folder / f"{name}.json").write_text(json.dumps(found.summary().to_dict("index"), indent=1))
        print(line(name, found), flush=True)


if __name__ == "__main__":
    main()
