"""Simulation-based calibration: draw parameters from the prior, simulate, fit, and see where the truth ranks."""

import json
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from jaxcamf.catalogue.exchange import survey_to_dict
from jaxcamf.catalogue.sample import Sample
from jaxcamf.compute.executor import Executor, is_first_process
from jaxcamf.compute.progress import progress_bar
from jaxcamf.errors import InputError, require_count, require_seed
from jaxcamf.files import write_text
from jaxcamf.fitting import make_executor, named_draws
from jaxcamf.forward.simulate import simulate, template
from jaxcamf.model.camf import Model
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.prior import PriorChoice
from jaxcamf.sampling import loop
from jaxcamf.sampling.checkpoint import differences
from jaxcamf.sampling.run import Run

FORMAT_VERSION = 1
_ESS, _R_HAT = 100, 1.05
"""Enough to rank the truth to a few per cent, which is all that one of many fits has to do."""
_COLUMNS = ("truth", "rank", "p16", "p84", "p2.5", "p97.5", "converged")
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Calibration:
    """`fits` has a row for each catalogue and parameter. `rank` is the share of the draws below the truth."""

    fits: pd.DataFrame
    likelihood: str

    def summary(self) -> pd.DataFrame:
        """How often each interval holds the truth, its median width, and the p-value of uniform ranks."""

        def one(fits: pd.DataFrame) -> dict[str, float]:
            return {
                "coverage_68": fits["truth"].between(fits["p16"], fits["p84"]).mean(),
                "coverage_95": fits["truth"].between(fits["p2.5"], fits["p97.5"]).mean(),
                "median_width": (fits["p84"] - fits["p16"]).median(),
                "uniform_p": stats.kstest(fits["rank"], "uniform").pvalue,
            }

        rows = {name: one(fits) for name, fits in self.fits.groupby("parameter", sort=False)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    @property
    def passed(self) -> bool:
        """Whether all ranks are uniform, at a false-alarm rate of 1% for all parameters together."""
        p_values = self.summary()["uniform_p"]
        return bool(p_values.min() > _FALSE_ALARM / len(p_values))

    @property
    def verdict(self) -> str:
        if not self.passed:
            outcome = "NOT CALIBRATED: the ranks are not uniform."
        elif self.likelihood == "poisson":
            outcome = "Calibrated: the ranks are uniform."
        else:
            outcome = "The ranks are uniform, but so are those of the prior itself: a score gives no error bars."
        return f"{outcome} {self.unconverged} of {self.fits['catalogue'].nunique()} fits did not converge."

    @property
    def unconverged(self) -> int:
        """How many fits did not converge. They are kept, since leaving them out would flatter the result."""
        return int((self.fits.groupby("catalogue")["converged"].first() == 0).sum())


class _Trials:
    """Every catalogue shares one grid and one set of array shapes, so the code compiles once."""

    def __init__(self, source: Sample, make_posterior: Any, model: Model, n: int, seed: int, count: int) -> None:
        self.source, self.make_posterior, self.model, self.n, self.seed = (source, make_posterior, model, n, seed)
        self.slots = 64 * int((n + 5 * n**0.5) // 64 + 1)
        # The grid and the prior come from a sample, so a preset's name needs a stand-in.
        probe = source if len(source) else simulate("kld", source, n=n)
        self.first = make_posterior(probe)
        completeness = source.survey.selection.completeness
        simulated = (*(x.name for x in model.parameters), *(completeness.fit if completeness else ()))
        self.names = [*(name for name in self.first.names if name in simulated), "beta"]
        self.truths = [
            {name: value for name, value in values.items() if name in simulated}
            for values in self.first.engine.prior.draw_values(count, seed)
        ]

    def fit(self, index: int, sampler: str, executor: Executor) -> np.ndarray:
        seed = int(np.random.default_rng([self.seed, index]).integers(2**62))
        try:
            sample = simulate(self.truths[index], self.source, model=self.model, n=self.n, seed=seed)
        except InputError as error:
            raise InputError(f"catalogue {index + 1}, {self.truths[index]}: {error}. Narrow the priors") from None
        posterior = self.make_posterior(sample)
        run = Run(
            posterior.engine.target_on(self.first.engine.grid, self.slots), executor, seed, _ESS, chains=4, r_hat=_R_HAT
        )
        drawn = loop.sample(run, sampler, max_draws=60 * _ESS)
        draws, truth = named_draws(posterior, drawn.records, run.rng("beta")), sample.provenance.truth or {}
        return np.array(
            [
                [
                    truth[name],
                    np.mean(draws[name] < truth[name]),
                    *np.percentile(draws[name], [16, 84, 2.5, 97.5]),
                    not drawn.faults,
                ]
                for name in self.names
            ]
        )


def calibrate(
    like: Sample | str = "gaia",
    likelihood: str = "poisson",
    *,
    model: Model | None = None,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    grid_refinement: float = 1.0,
    catalogues: int = 200,
    n: int = 500,
    error_scatter: float = 0.0,
    sampler: str = "auto",
    seed: int = 0,
    device: str = "auto",
    precision: int | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Calibration:
    """Fit `catalogues` synthetic catalogues of about `n` clusters, with the survey of `like`.

    `model`, `priors`, `settings` and `grid_refinement` are as for `Posterior`; `error_scatter` as for `simulate`.
    Catalogues are shared among cores, devices and the processes of `jax.distributed`. `checkpoint` is a
    folder that keeps each finished fit; a later call with the same settings does only the rest.
    """
    require_count("--catalogues", catalogues, 2, 100_000)
    require_count("--n", n, 30, 10**6)
    require_seed(seed)
    loop.check_sampler(sampler)
    if sampler == "emcee":
        raise InputError("--sampler emcee is too slow to calibrate with; use auto or nuts")
    source, model = template(like, error_scatter), model or Model()
    make_posterior = partial(
        Posterior, likelihood=likelihood, model=model, priors=priors, settings=settings, grid_refinement=grid_refinement
    )
    trials = _Trials(source, make_posterior, model, n, seed, catalogues)
    whole = make_executor(trials.first, device, precision)
    identity = specification.describe(trials.first) | {"survey": survey_to_dict(source.survey), "data": source.digest}
    identity |= {"n": n, "sampler": sampler, "seed": seed, "precision": whole.precision}
    store = _Store(None if checkpoint is None else Path(checkpoint), identity)
    devices = [x for x in whole.devices if x.process_index == jax.process_index()]
    mine = range(jax.process_index(), catalogues, jax.process_count())
    found, lock = np.zeros((catalogues, len(trials.names), len(_COLUMNS))), threading.Lock()
    finished = []

    def work(index: int) -> None:
        if (rows := store.load(index)) is None:
            executor = Executor((devices[mine.index(index) % len(devices)],), whole.precision, threads=1)
            store.save(index, rows := trials.fit(index, sampler, executor))
        with lock:
            found[index] = rows
            finished.append(index)
            report("fitting synthetic catalogues", len(finished) / len(mine))

    whole.threads = max(whole.threads, len(devices)) if whole.on_cpu else len(devices)
    with progress_bar(progress) as report, threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore"):
        report("fitting synthetic catalogues", 0)
        whole.in_threads(work, mine)
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import process_allgather

        with whole.context(64):
            found = np.asarray(process_allgather(found)).sum(axis=0)
    index = pd.MultiIndex.from_product([range(catalogues), trials.names], names=["catalogue", "parameter"])
    return Calibration(pd.DataFrame(found.reshape(len(index), -1), index, _COLUMNS).reset_index(), likelihood)


class _Store:
    """One small JSON file for each finished catalogue."""

    def __init__(self, directory: Path | None, identity: dict[str, Any]) -> None:
        self.directory = directory
        if directory is None:
            return
        if (header := self._read(directory / "settings.json")) is None:
            if is_first_process():
                write_text(
                    directory / "settings.json", json.dumps({"format_version": FORMAT_VERSION, "identity": identity})
                )
        elif header["format_version"] > FORMAT_VERSION:
            raise InputError(f"{directory} was written by a newer jaxcamf; upgrade to resume it")
        elif changed := differences(header["identity"], identity):
            raise InputError(f"cannot resume {directory}: changed since it was written: {', '.join(changed)}")

    @staticmethod
    def _read(path: Path) -> Any:
        try:
            return json.loads(path.read_text()) if path.exists() else None
        except ValueError as error:
            raise InputError(f"{path} is damaged; delete it and resume") from error

    def load(self, index: int) -> np.ndarray | None:
        rows = self._read(self.directory / f"{index}.json") if self.directory else None
        return None if rows is None else np.array(rows)

    def save(self, index: int, rows: np.ndarray) -> None:
        if self.directory:
            write_text(self.directory / f"{index}.json", json.dumps(rows.tolist()))
