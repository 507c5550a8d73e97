"""Each feature at 200, 2,000 and 20,000 clusters, by the command and by Python.

    python -m benchmarks.features OUT [FEATURE ...] [--sizes 200 2000 20000]

The command fits with an empty cache of compiled code, and writes no report. Python then fits the same catalogue in a
new process with that cache, and times its parts. Each finished row is kept in OUT, so a later run does only the rest.
"""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import machine, run_python, side_by_side
from tests.causes import Errors, MassLimit, Pipeline
from tests.scenarios import EVAPORATING, RIGHT, Scenario

_SEED = 7
_DRAWS = 50
_INJECTIONS = 60_000
_GROUPS = 10
_WALKERS = 32
Config = dict[str, dict[str, Any]]
Extra = Callable[[pd.DataFrame, Path], None]
"""Adds columns to a catalogue, or writes a second table into its folder."""


def _with_galaxies(table: pd.DataFrame, folder: Path) -> None:
    table["galaxy"] = [f"galaxy {number % _GROUPS}" for number in range(len(table))]


def _with_areas(table: pd.DataFrame, folder: Path) -> None:
    table["area"] = np.random.default_rng(_SEED).uniform(0.7, 1.3, len(table))


def _with_samples(table: pd.DataFrame, folder: Path) -> None:
    rng = np.random.default_rng(_SEED)
    table["name"] = [f"c{number}" for number in range(len(table))]
    rows = table.loc[table.index.repeat(_DRAWS)]
    draws = {name: rng.normal(rows[name], rows[f"e_{name}"]).round(4) for name in ("log_age", "log_mass")}
    pd.DataFrame({"name": rows["name"], **draws}).to_csv(folder / "samples.csv", index=False)


def _with_injections(table: pd.DataFrame, folder: Path) -> None:
    rng = np.random.default_rng(_SEED)
    log_age = rng.uniform(5.8, 10.1, _INJECTIONS)
    log_mass = 2.6 + rng.exponential(1.0, _INJECTIONS).clip(max=6)
    age, mass = rng.normal([log_age, log_mass], 0.15)
    found = (age > 6.5) & (age < 9.5) & (mass > 3.5) & (mass < 7)
    columns = {"log_age": log_age, "log_mass": log_mass, "found": 1 * found, "log_prior": 2.6 - log_mass - np.log(4.3)}
    pd.DataFrame(columns).to_csv(folder / "injections.csv", index=False)


@dataclass(frozen=True)
class Feature:
    """A scenario's catalogue, fitted with the model of `EVAPORATING`. The `config` overrides the scenario's own."""

    scenario: Scenario
    config: Config = field(default_factory=dict)
    extra: Extra | None = None
    has_defaults: bool = False
    """Otherwise it allows for no bursts, outliers or roll-off, but as the `config` says."""

    def _sections(self) -> Config:
        read = dict(self.scenario.read)
        of_limit = {key: read.pop(key) for key in ("magnitude", "magnitude_limit", "extinction") if key in read}
        sections = {
            "catalogue": read,
            "completeness": (self.scenario.completeness or {}) | of_limit,
            "model": self.scenario.model or EVAPORATING.model,
            "likelihood": self.scenario.settings,
        }
        if not self.has_defaults:
            sections["completeness"] = {"rolloff": 0} | sections["completeness"]
            sections["likelihood"] = {"bursts": False, "outliers": False} | sections["likelihood"]
        return sections | {name: sections.get(name, {}) | keys for name, keys in self.config.items()}

    def write(self, size: int, folder: Path) -> None:
        """`clusters.csv` and `config.toml`."""
        table = pd.DataFrame(replace(self.scenario, n=size).table(_SEED))
        if self.extra:
            self.extra(table, folder)
        table.to_csv(folder / "clusters.csv", index=False)
        lines = []
        for name, keys in self._sections().items():
            lines += [
                f"[{name}]",
                *(f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None),
            ]
        (folder / "config.toml").write_text("\n".join(lines))


_VARIED = EVAPORATING.with_causes(pipeline=Pipeline(Errors(0.15, scatter=0.15), Errors(0.15, scatter=0.15)))
_SOFT_LIMIT = _VARIED.with_causes(detection=MassLimit(3.7, rolloff=0.1))
_COARSE_AGES = _VARIED.with_causes(pipeline=Pipeline(age=Errors(step=0.2), mass=Errors(step=0.1)))
FEATURES = {
    "plain": Feature(_VARIED),
    "error trend": Feature(RIGHT["growing_errors"]),
    "correlation": Feature(RIGHT["correlated_errors"]),
    "rounded values": Feature(_COARSE_AGES),
    "samples": Feature(_VARIED, {"catalogue": {"samples": "samples.csv"}}, _with_samples),
    "own limits": Feature(RIGHT["own_limits"]),
    "fitted roll-off": Feature(_SOFT_LIMIT, {"completeness": {"rolloff": 0.1, "fit": ["mass_limit", "rolloff"]}}),
    "magnitudes": Feature(RIGHT["magnitude"]),
    "absolute magnitude": Feature(RIGHT["absolute_magnitude"]),
    "area column": Feature(_VARIED, {"catalogue": {"area": "area"}}, _with_areas),
    "injections": Feature(
        _VARIED.with_fields(completeness=None), {"catalogue": {"injections": "injections.csv"}}, _with_injections
    ),
    "defaults": Feature(_VARIED, has_defaults=True),
    "bursts, outliers": Feature(_VARIED, {"likelihood": {"bursts": True, "outliers": True}}),
    "given ages": Feature(_VARIED, {"likelihood": {"given_ages": True}}),
    "ten groups": Feature(_VARIED, {"groups": {"by": "galaxy", "pooled": ["log_m_c"]}}, _with_galaxies),
    "kld": Feature(_VARIED, {"likelihood": {"name": "kld"}}),
}


def in_python(folder: Path) -> dict[str, float]:
    """Seconds for the first three, and then milliseconds for each point."""
    import jax

    import jaxcamf
    from jaxcamf.cli import config, inputs

    jaxcamf.keep_compiled_code()
    settings = config.read_config(folder / "config.toml", str(folder / "clusters.csv"), {})
    steps = [time.perf_counter()]
    posterior = inputs.posterior_of(settings)
    steps.append(time.perf_counter())
    _ = posterior.engine.target
    steps.append(time.perf_counter())
    result = jaxcamf.fit(posterior, progress=False)
    steps.append(time.perf_counter())

    thetas = result.spread(_WALKERS)[0]
    gradient = jax.jit(jax.grad(posterior.log_prob))
    for_emcee = posterior.emcee_log_prob()
    jobs = {
        "log_prob": lambda: [posterior.log_prob(theta).block_until_ready() for theta in thetas],
        "gradient": lambda: [gradient(theta).block_until_ready() for theta in thetas],
        "emcee": lambda: for_emcee(thetas),
    }
    each = {name: 1e3 * seconds / _WALKERS for name, seconds in side_by_side(jobs, rounds=3).items()}
    return dict(zip(("read", "weights", "fit"), np.diff(steps), strict=True)) | each


def measure(feature: Feature, size: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        feature.write(size, folder)
        fit = ["fit", folder / "clusters.csv", "--config", folder / "config.toml", "--out", folder / "fit"]
        command = run_python(["-m", "jaxcamf", *fit, "--no-report"], folder / "cache")
        if command.exit_code not in (0, 3):
            raise SystemExit(command.log)
        python = run_python(["-m", "benchmarks.features", folder, "--in-python"], folder / "cache")
        if python.exit_code:
            raise SystemExit(python.log)
    of_command = {"command": command.seconds, "CPU": command.cpu_seconds, "GB": command.gigabytes}
    return of_command | json.loads(python.output) | {"converged": not command.exit_code}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("features", nargs="*", help=f"of {', '.join(FEATURES)}; by default, all")
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 2000, 20_000])
    parser.add_argument("--in-python", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.in_python:
        print(json.dumps(in_python(options.out)))
        return
    options.out.mkdir(parents=True, exist_ok=True)
    rows = {}
    for name in options.features or FEATURES:
        for size in options.sizes:
            path = options.out / f"{name} {size}.json"
            if not path.exists():
                path.write_text(json.dumps(measure(FEATURES[name], size)))
            rows[name, size] = json.loads(path.read_text())
    print(machine())
    print(pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
