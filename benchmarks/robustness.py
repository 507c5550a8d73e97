"""What `jaxcamf.robustness` catches and covers, on catalogues built from causes, and what it costs.

    python benchmarks/robustness.py right equal_errors --catalogues 50
    python benchmarks/robustness.py wrong --catalogues 10
    python benchmarks/robustness.py toy
    python benchmarks/robustness.py cost

Each catalogue's answer is kept under --out, so a second run goes on from the first. The tables are worked out anew
from the stored intervals.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcamf
from jaxcamf.studies.robustness import shifts
from jaxcamf.studies.robustness.answer import FILE_NAME, Robustness
from jaxcamf.studies.robustness.outcome import Estimate

sys.path.insert(0, str(Path(__file__).parent.parent))
from benchmarks.biases import fitted, plain, read
from tests.scenarios import RIGHT, WRONG, Scenario
from tests.studies.nested_toy import toy_study

TESTS = ["limit+0.1", "limit+0.2", "limit+0.3", "no-youngest", "no-oldest"]
"""The only variations that can be contradicted."""


def answers(scenario: Scenario, folder: Path, options: argparse.Namespace) -> list[Robustness]:
    only = TESTS if options.tests_only else None
    found = []
    for seed in range(options.catalogues):
        own = folder / f"{seed}-ess{options.ess}{'-tests' if only else ''}"
        if not (own / FILE_NAME).exists():
            started = time.process_time()
            result, _ = fitted(scenario, read(scenario, seed), seed, options.ess)
            jaxcamf.robustness(result, only=only, ess=options.ess, seed=seed, progress=False).save(own)
            print(f"{folder.name} {seed}: {time.process_time() - started:.1f} s of CPU", file=sys.stderr, flush=True)
        found.append(Robustness.load(own))
    return found


def distance(estimate: Estimate, truth: float, systematic: float) -> float:
    """Of the truth from the median, in the statistical error on its side and the systematic one in quadrature."""
    statistical = estimate.p84 - estimate.median if truth > estimate.median else estimate.median - estimate.p16
    return abs(truth - estimate.median) / math.hypot(statistical, np.nan_to_num(systematic))


def without_other_law(answer: Robustness, name: str) -> float:
    """The systematic error of a user who is sure of the law of disruption."""
    return shifts.systematic(answer.original, [x for x in answer.variations if x.name != "other-law"], name).error


def line(name: str, scenario: Scenario, found: list[Robustness]) -> str:
    errors = (lambda answer, x: 0.0, lambda answer, x: answer.systematic[x], without_other_law)
    cells = [name, f"{sum(bool(answer.contradicted) for answer in found)} of {len(found)}"]
    for error in errors:
        distances = pd.DataFrame(
            {
                x: distance(answer.original.quantities[x], truth, error(answer, x))
                for x, truth in scenario.truths.items()
            }
            for answer in found
        )
        within = (distances < 1).mean()
        cells.append(f"{within.mean():.0%}; {within.min():.0%} (`{within.idxmin()}`)")
    fits = [variation for answer in found for variation in answer.variations]
    cells.append(f"{sum(not variation.converged for variation in fits)} of {len(fits)}")
    return "| " + " | ".join(cells) + " |"


def scenarios(options: argparse.Namespace) -> None:
    known = RIGHT if options.study == "right" else WRONG
    print("Shares of truths within one error, for which 68% is right: over all quantities; and for the worst one.\n")
    print("| Scenario | Contradicted | Statistical | With systematic | The same, without `other-law` | Unconverged |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in options.scenarios or (["equal_errors"] if known is RIGHT else known):
        scenario = plain(known[name]) if options.plain else known[name]
        folder = options.out / (f"{name}_plain" if options.plain else name)
        print(line(name, scenario, answers(scenario, folder, options)), flush=True)


def toy(options: argparse.Namespace) -> None:
    """The nested test alone, on exact masses and posteriors by quadrature."""
    print("| Clusters | log M_c | Half complete at | Contradicted |\n|--:|--:|--:|--:|")
    cases = [(n, log_m_c, None) for n in (100, 1000) for log_m_c in (4.3, 5.3, 6.3, 8.0)]
    for n, log_m_c, half in [*cases, (100, 5.3, 3.6), (300, 5.3, 3.6), (1000, 5.3, 3.6)]:
        rng = np.random.default_rng([n, int(10 * log_m_c)])
        studies = (toy_study(rng, n, log_m_c, half, options.ess) for _ in range(options.catalogues))
        share = np.mean([bool(study.contradicted) for study in studies])
        print(f"| {n} | {log_m_c} | {half or ''} | {share:.1%} |", flush=True)


def timed(*arguments: object, cache: Path) -> tuple[float, float]:
    """The seconds of CPU and on the clock that a command takes, with nothing compiled before."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    started = time.perf_counter()
    command = [sys.executable, "-m", "jaxcamf", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"JAXCAMF_CACHE": str(cache)})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.perf_counter() - started


def cost(options: argparse.Namespace) -> None:
    scenario = RIGHT["equal_errors"]
    sample = jaxcamf.read_sample(scenario.table(0), **scenario.read, completeness=jaxcamf.Completeness(3.5))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jaxcamf.write_sample(sample, folder / "clusters.csv")
        keys = [f"{key} = {json.dumps(value)}" for key, value in scenario.model.items()]
        (folder / "fit.toml").write_text("\n".join(['source = "clusters.csv"', "[model]", *keys]))
        run = options.out / "cost"
        fit = timed(
            "fit", "--config", folder / "fit.toml", "--out", run, "--no-report", "--overwrite", cache=folder / "first"
        )
        study = timed("robustness", run, "--overwrite", cache=folder / "second")
        count = len(Robustness.load(run / "robustness").variations)
    print(f"| Cold, on {sample.size} clusters | CPU, s | Clock, s |\n|---|--:|--:|")
    print(f"| `fit --no-report` | {fit[0]:.1f} | {fit[1]:.1f} |")
    print(f"| `robustness`, {count} variations | {study[0]:.1f} | {study[1]:.1f} |")
    print(f"| Ratio | {study[0] / fit[0]:.1f} | {study[1] / fit[1]:.1f} |")


def main() -> None:
    studies = {"right": scenarios, "wrong": scenarios, "toy": toy, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("scenarios", nargs="*", help="of tests/scenarios.py; by default equal_errors, or all of WRONG")
    parser.add_argument("--catalogues", type=int, default=50)
    parser.add_argument("--ess", type=int, default=200)
    parser.add_argument("--tests-only", action="store_true", help="fit only the variations that can be contradicted")
    parser.add_argument("--plain", action="store_true", help="allow for no bursts, outliers or roll-off")
    parser.add_argument("--out", type=Path, default=Path("robustness"))
    options = parser.parse_args()
    jaxcamf.keep_compiled_code()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    studies[options.study](options)


if __name__ == "__main__":
    main()
