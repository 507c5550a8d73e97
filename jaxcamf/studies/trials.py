"""One trial of a calibration: a catalogue simulated from a draw of the prior, and fitted."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, get_args

import numpy as np

from jaxcamf.checks.checker import check_clusters
from jaxcamf.checks.grid import Inspector
from jaxcamf.compute.executor import Executor
from jaxcamf.edits.checksums import CHECKSUMS
from jaxcamf.errors import InputError
from jaxcamf.fitting.grid_choice import GridTrial, grids_to_try
from jaxcamf.fitting.pipeline import Attempt, GridCheck, draw
from jaxcamf.fitting.plan import Plan
from jaxcamf.forward.simulate import simulate
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.parameters.grouping import base_name, by_member
from jaxcamf.parameters.parameter import Hyper, HyperKind, Role
from jaxcamf.posterior.derived import Derivation
from jaxcamf.posterior.engine import Engine
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.response.kinds import response_of
from jaxcamf.result.migrations import (
    corrected,
    identity_from_format_1,
    refuse_corrected,
    with_assumptions_of_then,
    with_survey_of_today,
)
from jaxcamf.sampling.checkpoint import differences
from jaxcamf.studies.sharing import Finished
from jaxcamf.survey.groups import AnySample
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.trend_finding import with_trends_found

FORMAT_VERSION = 4
COLUMNS = ("truth", "rank", "p16", "p84", "p2.5", "p97.5", "converged", "bias", "misfit")
_RATES_TO_CHECK = 5
_SAME_RATE = 1e-4
_SAME_RATE_IF_REDRAWN = 0.05
"""Where errors or limits differ between clusters, format 3 drew them otherwise, which moves a typical rate by less."""
_ESS = 100
_CHAINS = 4
_MOST_DRAWS = 60 * _ESS
_R_HAT = 1.05
"""Enough to rank the truth to a few per cent, which is all that one of many fits has to do."""


def _as_read(sample: AnySample) -> AnySample:
    """A fit knows a trend in the errors only as far as its own catalogue shows it."""
    if not isinstance(sample, Sample) or sample.survey.trended is None:
        return sample
    return with_trends_found(sample)


def _unsimulated(posterior: Posterior) -> set[str]:
    """The parameters of the likelihood that stand for nothing in a simulation, with their means and scatters."""
    added = posterior.engine.likelihood.parameters(posterior.sample, posterior.settings)
    names = {x.name for x in added if x.role is Role.NUISANCE or x.name == OUTLIER_SHARE.name}
    return names | {Hyper(name, kind).name for name in names for kind in get_args(HyperKind)}


class _OnSharedGrid(Attempt):
    """One catalogue on a grid that all share. `target_on` keeps what it makes: the `full` grid checks each trial."""

    def __init__(
        self, engine: Engine, trial: GridTrial, full: SplineGrid, target_on: Callable[..., CamfTarget]
    ) -> None:
        super().__init__(target_on(trial.sampled.engine.grid))
        self.engine = engine
        self.trial = trial
        self.full = full
        self.target_on = target_on

    def prepare_checks(self, executor: Executor) -> GridCheck | None:
        if not self.engine.likelihood.calibrated:
            return None
        return GridCheck(self.trial, Inspector(self.engine, executor, self.full, self.target_on(self.full)))


class Trials:
    """Every catalogue shares one grid and, nearly always, one set of array shapes, so the code compiles once."""

    def __init__(
        self, source: AnySample, make_posterior: Callable[[AnySample], Posterior], n: int, seed: int, count: int
    ) -> None:
        self.source = source
        self.make_posterior = make_posterior
        self.n = n
        self.seed = seed
        # The grid and the prior come from a sample, so a preset's name needs a stand-in.
        self.first = first = make_posterior(source if source.size else simulate("kld", source, n=n))
        self.grids = grids_to_try(first)
        spare = 1.6 if first.settings.get("bursts") else 1
        self.slots = 64 * int(spare * (n + 5 * n**0.5) // 64 + 1)
        unsimulated = _unsimulated(first)

        def simulated(name: str) -> bool:
            return base_name(name) not in unsimulated

        self.names = [name for name in first.names if simulated(name)]
        if not (first.engine.grouped or first.settings.get("given_ages")):
            self.names.append("beta")
        drawn = first.engine.prior.draw_values(count, seed)
        self.truths = [{name: value for name, value in values.items() if simulated(name)} for values in drawn]

    def catalogue(self, index: int, seed: int) -> AnySample:
        truth = self.truths[index]
        first = self.first
        try:
            return _as_read(simulate(truth, self.source, model=first.model, groups=first.groups, n=self.n, seed=seed))
        except InputError as error:
            raise InputError(f"catalogue {index + 1}, {truth}: {error}. Narrow the priors") from None

    def _seed_of(self, index: int) -> int:
        return int(np.random.default_rng([self.seed, index]).integers(2**62))

    def true_rate(self, index: int) -> float:
        """The β that gives that catalogue its size, and so depends on every formula of the model."""
        return (self.catalogue(index, self._seed_of(index)).provenance.truth or {})["beta"]

    def repeats_rates(self, stored: dict[int, float]) -> bool:
        """Whether catalogues have the true rates that an earlier release `stored` for them."""
        misses = [abs(self.true_rate(index) / stored[index] - 1) for index in list(stored)[:_RATES_TO_CHECK]]
        members = self.first.sample.members.values()
        if any(response_of(x).simulator.draws_own_circumstances for x in members):
            return bool(np.median(misses) < _SAME_RATE_IF_REDRAWN)
        return max(misses) < _SAME_RATE

    def fit(self, index: int, sampler: str, executor: Executor, **settings: Any) -> np.ndarray:
        """By parameter, the `COLUMNS`. The `settings` are the sampler's."""
        seed = self._seed_of(index)
        sample = self.catalogue(index, seed)
        engine = self.make_posterior(sample).engine
        plan = Plan(sampler, seed, _ESS, _CHAINS, _MOST_DRAWS, _R_HAT, **settings)
        target_on = cache(partial(engine.target_on, slots=self.slots))
        attempts = (_OnSharedGrid(engine, trial, self.first.engine.grid, target_on) for trial in self.grids)
        _, run, drawn, findings, seen = draw(attempts, plan, executor)
        if seen is not None:
            check_clusters(findings, engine, seen, run.rng("replicas"))
        draws = by_member(Derivation(engine, executor)(drawn.records, run.rng("beta")), list(sample.members), 2)
        truths = sample.provenance.truth or {}
        misfit = bool(findings.numbers.get("misfit"))

        def row(name: str) -> list[float]:
            values = draws[name]
            truth = truths[name]
            scale = np.log if name == "beta" else np.asarray
            bias = (scale(values).mean() - scale(truth)) / scale(values).std()
            ends = np.percentile(values, [16, 84, 2.5, 97.5])
            return [truth, np.mean(values < truth), *ends, not drawn.faults, bias, misfit]

        return np.array([row(name) for name in self.names])


class Store(Finished):
    """The finished catalogues by number, and the settings that they share."""

    def open(
        self, identity: dict[str, Any], overwrite: bool, corrected_since: bool, like: AnySample | None = None
    ) -> None:
        """`corrected_since` says that format 1 had another likelihood for these settings.

        `like` is a typical catalogue, which tells whether format 2 had.
        """
        if self.directory is None:
            return
        self.refuse_others_files("settings")
        self.refuse_others_files("[0-9]*")
        if overwrite:
            self.remove("[0-9]*")
            # The settings go last, so that a folder that is half cleared still tells what it holds.
            self.remove("settings")
        if (header := self.read("settings")) is None:
            self.write("settings", {"format_version": FORMAT_VERSION, "identity": identity})
            return
        stored = header["identity"]
        version = header["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{self.directory} was written by a newer jaxcamf; upgrade to resume it")
        if version < FORMAT_VERSION:
            stored = with_assumptions_of_then(stored, identity, self.directory)
        if version < FORMAT_VERSION and like is not None:
            stored = with_survey_of_today(stored, identity, like, version)
        stored = identity_from_format_1(stored, identity, self.directory) if version == 1 else stored
        if version < FORMAT_VERSION and like is not None:
            refuse_corrected(stored, identity, like, version, self.directory)
        if changed := differences(stored, identity):
            raise InputError(f"cannot resume {self.directory}: changed since it was written: {', '.join(changed)}")
        if version == 1 and corrected_since:
            raise corrected(self.directory)

    def require_same_components(self, identity: dict[str, Any], trials: Trials) -> None:
        """A calibration of an earlier release has no checksums of a user's components, but has its true rates."""
        header = self.read("settings")
        if header is None or CHECKSUMS not in identity or CHECKSUMS in header["identity"]:
            return
        kept = {index: rows for index in range(len(trials.truths)) if (rows := self.load(index)) is not None}
        if kept and "beta" not in trials.names:
            raise InputError(
                f"cannot resume {self.directory}: it does not show whether your own components have been edited "
                "since. Pass --overwrite to start again"
            )
        if kept and not trials.repeats_rates({i: rows[trials.names.index("beta"), 0] for i, rows in kept.items()}):
            raise InputError(f"cannot resume {self.directory}: changed since it was written: {CHECKSUMS}")

    def load(self, index: int) -> np.ndarray | None:
        """Format 1 lacks the last columns."""
        rows = self.read(str(index))
        return rows and np.pad(rows, ((0, 0), (0, len(COLUMNS) - len(rows[0]))), constant_values=np.nan)

    def save(self, index: int, rows: np.ndarray) -> None:
        self.write(str(index), rows.tolist())
