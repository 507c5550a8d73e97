"""Bias and coverage on catalogues from the simulator built from causes, which shares nothing with the likelihood.

    python -m benchmarks.biases OUT [--catalogues 50] [--plain] [--fix NAME=VALUE] [SCENARIO ...]

`--plain` allows for no bursts, outliers or roll-off. `--fix` tells the fit a parameter's value, which shows whether a
miss comes from not knowing it. Each finished fit is kept in OUT, so a later run does only the rest. Several runs may
share OUT.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxcamf
from jaxcamf.files.atomic import write_together
from tests.scenarios import NATURAL, RIGHT, STRAINED, WRONG

SCENARIOS = NATURAL | RIGHT | STRAINED | WRONG
_ESS = 200
_FIRST_SEED = 1000
"""The tests, and the trials while the likelihood was written, use lower ones."""


def read(scenario: Any, seed: int) -> jaxcamf.Sample:
    completeness = scenario.completeness and jaxcamf.Completeness(**scenario.completeness)
    table = scenario.table(seed)
    # A pure power law now and then gives a mass far above the window, which is refused as a slip of units.
    possible = np.asarray(table["log_mass"]) < 9
    table = {name: np.asarray(table[name])[possible] for name in table}
    return jaxcamf.read_sample(table, completeness=completeness, **scenario.read)


def fitted(
    scenario: Any, sample: jaxcamf.Sample, seed: int, ess: int = _ESS, priors: Any = None
) -> tuple[jaxcamf.Result, bool | None]:
    """The result that holds the truth, and whether a cutoff was found, if one was looked for."""
    options = {"ess": ess, "seed": seed, "progress": False}
    if scenario.command == "mass_function":
        # Only where the truth has no cutoff is it of interest whether one is found.
        forms = ["schechter"] if scenario.form == "schechter" else ["power-law", "schechter"]
        found = jaxcamf.mass_function(sample, forms=forms, settings=scenario.settings, priors=priors, **options)
        return found.fits[scenario.form], found.truncated
    if scenario.command == "age_function":
        return jaxcamf.age_function(sample, settings=scenario.settings, priors=priors, **options).result, None
    posterior = jaxcamf.Posterior(
        sample, model=jaxcamf.Model(**scenario.model), settings=scenario.settings, priors=priors
    )
    return jaxcamf.fit(posterior, **options), None


def plain(scenario: Any) -> Any:
    settings = {"bursts": False, "outliers": False}
    return scenario.with_read(rolloff=0).with_fields(settings=scenario.settings | settings)


def trial(scenario: Any, seed: int, fixed: dict[str, float] | None = None) -> dict[str, Any]:
    started = time.process_time()
    sample = read(scenario, seed)
    result, truncated = fitted(scenario, sample, seed, priors=fixed)
    quantities = {}
    for name, truth in scenario.truths.items():
        scale = np.log if name == "rate_above_limit" else np.asarray
        draws = scale(result.draws[name])
        pull = (draws.mean() - scale(truth)) / draws.std()
        quantities[name] = {"pull": float(pull), "rank": float(np.mean(draws < scale(truth))), "sd": float(draws.std())}
    return {
        "quantities": quantities,
        "converged": result.converged,
        "misfit": bool(result.metadata["checks"]["misfit"]),
        "trend": sample.survey.trended is not None,
        "truncated": truncated,
        "limits": result.metadata["limits"],
        "seconds": time.process_time() - started,
    }


def _row(name: str, trials: list[dict[str, Any]]) -> str:
    names = list(trials[0]["quantities"])
    pulls, ranks = (np.array([[x["quantities"][y][key] for y in names] for x in trials]) for key in ("pull", "rank"))
    biases = ", ".join(f"`{quantity}` {bias:+.2f}" for quantity, bias in zip(names, pulls.mean(axis=0), strict=True))
    cells = [name, str(len(trials)), biases, f"{np.sqrt(np.mean(pulls**2, axis=0)).max():.2f}"]
    for half in (0.34, 0.475):
        covered = 100 * np.mean(np.abs(ranks - 0.5) < half, axis=0)
        cells.append(f"{covered.min():.0f} to {covered.max():.0f}" if np.ptp(covered) else f"{covered[0]:.0f}")
    widths = (np.median([x["quantities"][name]["sd"] for x in trials]) for name in names)
    cells.append(", ".join(f"{width:.3f}" for width in widths))
    cells += [str(sum(x["misfit"] for x in trials)), str(sum(x["trend"] for x in trials))]
    cells.append("" if trials[0]["truncated"] is None else str(sum(x["truncated"] for x in trials)))
    cells.append(str(sum(not x["converged"] for x in trials)))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("scenarios", nargs="*", default=list(NATURAL | RIGHT | STRAINED))
    parser.add_argument("--catalogues", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--fix", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_intermixed_args()
    fixed = {name: float(value) for name, value in (pair.split("=") for pair in arguments.fix)}
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    jaxcamf.keep_compiled_code()
    headings = ["Scenario", "Catalogues", "Mean bias, σ", "Greatest rms pull", "68% cover", "95% cover"]
    headings += ["Median σ", "Misfits", "Trends", "Cutoffs", "Unconverged"]
    print(f"| {' | '.join(headings)} |")
    print("|---|--:|---|--:|--:|--:|---|--:|--:|--:|--:|")
    for name in arguments.scenarios:
        trials = []
        scenario = plain(SCENARIOS[name]) if arguments.plain else SCENARIOS[name]
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.catalogues):
            path = arguments.out / "_".join([name, *["plain"] * arguments.plain, *arguments.fix]) / f"{seed}.json"
            if not path.exists():
                write_together({path: json.dumps(trial(scenario, seed, fixed)).encode()})
            trials.append(json.loads(path.read_text()))
        print(_row(name, trials), flush=True)


if __name__ == "__main__":
    main()
