"""The tables of samplers in docs/samplers.md, as Markdown. It needs the benchmarks extra, and a quiet machine.

Each sampler's repeats are kept in `--out` as they finish, so a stopped run goes on where it was.
"""

import argparse
import json
import math
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from nutpie_peer import Nutpie
from timing import catalogue, machine

import jaxcamf
from jaxcamf.files.atomic import atomic_path

_PLAIN = {"bursts": False, "outliers": False}
_REFERENCE_ESS = 10_000
_COLUMNS = {
    "time_to_target_s": "To the target [s]",
    "time_to_target_with_compile_s": "With compilation [s]",
    "cpu_s": "CPU [s]",
    "values_per_ess": "Values per ESS",
    "gradients_per_ess": "Gradients per ESS",
    "distance": "Distance",
}
_WITH_SPREAD = ("time_to_target_s", "time_to_target_with_compile_s", "gradients_per_ess")


class Problem(NamedTuple):
    posterior: Callable[[], jaxcamf.Posterior]
    ess: int
    samplers: dict[str, Any]


def _gaia() -> jaxcamf.Posterior:
    return jaxcamf.Posterior(jaxcamf.read_sample(catalogue("hunt2024.csv")), settings=_PLAIN)


def _synthetic() -> jaxcamf.Posterior:
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent")
    truth = {"alpha": -2.0, "log_m_c": 4.5, "gamma": 0.62, "log_t0": 6.5}
    return jaxcamf.Posterior(jaxcamf.simulate(truth, "gaia", model=model, n=500), model=model, settings=_PLAIN)


def _built_in(*names: str) -> dict[str, Any]:
    return {name: {} for name in names}


PROBLEMS = {
    "gaia": Problem(_gaia, 400, _built_in("mixture", "nuts") | {"nutpie": Nutpie(draws=800, low_rank=True, tune=400)}),
    "synthetic": Problem(_synthetic, 400, _built_in("mixture", "nuts", "chees", "mclmc", "smc", "emcee", "laplace")),
}
_QUICK = {
    "quick": Problem(_synthetic, 50, _built_in("laplace") | {"nutpie": Nutpie(draws=100, low_rank=True, tune=60)})
}


def _reference(posterior: jaxcamf.Posterior, folder: Path, ess: int) -> jaxcamf.Result:
    if not (folder / "posterior.nc").exists():
        # No sampler's repeat has this seed.
        jaxcamf.fit(posterior, "mixture", ess=ess, seed=1000, progress=False).save(folder)
    return jaxcamf.load_result(folder)


def measured(problem: Problem, folder: Path, repeats: int, reference_ess: int) -> dict[str, dict[str, Any]]:
    """By sampler, its row of the benchmark."""
    paths = {name: folder / f"{name}_{repeats}_runs.json" for name in problem.samplers}
    if missing := [name for name, path in paths.items() if not path.exists()]:
        posterior = problem.posterior()
        options = {"ess": problem.ess, "reference": _reference(posterior, folder / "reference", reference_ess)}
        for name in missing:
            table = jaxcamf.benchmark(posterior, {name: problem.samplers[name]}, repeats=repeats, **options)
            with atomic_path(paths[name]) as scratch:
                scratch.write_text(json.dumps(table.attrs | {"row": table.to_dict("index")[name]}))
    return {name: json.loads(path.read_text())["row"] for name, path in paths.items()}


def _number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:.0f}" if value >= 10 or value == 0 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _cell(row: dict[str, Any], column: str) -> str:
    has_spread = column in _WITH_SPREAD and row[column] > 0
    return _number(row[column]) + (f" ({_number(row[f'{column}_spread'])})" if has_spread else "")


def markdown(rows: dict[str, dict[str, Any]], repeats: int) -> str:
    lines = [f"| Sampler | Converged | {' | '.join(_COLUMNS.values())} |", "|---|" + "--:|" * (len(_COLUMNS) + 1)]
    for name, row in rows.items():
        converged = "approximate" if row["status"] == "approximate" else f"{row['converged_runs']} of {repeats}"
        lines.append(f"| `{name}` | {converged} | {' | '.join(_cell(row, column) for column in _COLUMNS)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("jaxcamf-samplers"), help="the folder of finished runs")
    parser.add_argument("--problems", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="short runs that only show that the script works")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    problems = _QUICK if options.quick else {name: PROBLEMS[name] for name in options.problems}
    print(f"{machine()}, nutpie {metadata.version('nutpie')}")
    for name, problem in problems.items():
        rows = measured(problem, options.out / name, options.repeats, 200 if options.quick else _REFERENCE_ESS)
        print(f"\n{name}, to {problem.ess} effective draws\n\n{markdown(rows, options.repeats)}", flush=True)


if __name__ == "__main__":
    main()
