"""Simulation-based calibration: draw parameters from the prior, simulate, fit, and see where the truth ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxcamf.compute.devices import is_first_process
from jaxcamf.compute.executor import Executor
from jaxcamf.errors import InputError, require_count, require_seed
from jaxcamf.fitting.identity import data_identity
from jaxcamf.fitting.plan import make_executor
from jaxcamf.forward.simulate import template
from jaxcamf.model.camf import Model
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import in_unit
from jaxcamf.parameters.grouping import Groups
from jaxcamf.posterior import specification
from jaxcamf.posterior.choices import PriorChoice
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling import loop
from jaxcamf.sampling.settings import checked_settings
from jaxcamf.studies.sharing import share_out, wait_for_all_processes
from jaxcamf.studies.trials import COLUMNS, Store, Trials
from jaxcamf.survey.coverage import covering
from jaxcamf.survey.doubted_limit import as_stated, may_roll_off
from jaxcamf.survey.groups import AnySample, GroupedSample
from jaxcamf.survey.sample import Sample

_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Calibration:
    """`fits` has a row for each catalogue and parameter.

    `rank` is the share of the draws below the truth, and `bias` the mean less the truth, in deviations.
    """

    fits: pd.DataFrame
    likelihood: str

    def summary(self) -> pd.DataFrame:
        """How often each interval holds the truth, its median width, the p-value of uniform ranks, and the bias."""

        def one(fits: pd.DataFrame) -> dict[str, float]:
            return {
                "coverage_68": fits["truth"].between(fits["p16"], fits["p84"]).mean(),
                "coverage_95": fits["truth"].between(fits["p2.5"], fits["p97.5"]).mean(),
                "median_width": (fits["p84"] - fits["p16"]).median(),
                "uniform_p": stats.kstest(fits["rank"], "uniform").pvalue,
                "mean_bias": fits["bias"].mean(),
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
        """The outcome, in plain sentences."""
        if not self.passed:
            outcome = "NOT CALIBRATED: the ranks are not uniform."
        elif self.likelihood == "poisson":
            outcome = "Calibrated: the ranks are uniform."
        else:
            outcome = "The ranks are uniform, but so are those of the prior itself: a score gives no error bars."
        sentences = [outcome, f"{self.unconverged} of {self.fits['catalogue'].nunique()} fits did not converge."]
        if self.likelihood == "poisson":
            sentences.append(f"The true model was called a misfit in {self.misfits}.")
        return " ".join(sentences)

    @property
    def misfits(self) -> int:
        """In how many fits the checks rejected the model that the catalogue was drawn from."""
        return int(self.fits.groupby("catalogue")["misfit"].first().sum())

    @property
    def unconverged(self) -> int:
        """How many fits did not converge. They are kept, since leaving them out would flatter the result."""
        return int((self.fits.groupby("catalogue")["converged"].first() == 0).sum())


@explains_keywords
def calibrate(
    like: Sample | Mapping[str, Sample] | str = "gaia",
    likelihood: str = "poisson",
    *,
    model: Model | None = None,
    priors: Mapping[str, PriorChoice] | None = None,
    settings: Mapping[str, Any] | None = None,
    groups: Groups | None = None,
    grid_refinement: float = 1.0,
    catalogues: int = 200,
    n: int = 500,
    error_scatter: float = 0.0,
    sampler: str = "auto",
    target_accept: float | None = None,
    max_tree_depth: int | None = None,
    trajectory_length: float | None = None,
    seed: int = 0,
    device: str = "auto",
    precision: int | None = None,
    checkpoint: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Calibration:
    """Fit synthetic catalogues drawn from the prior, and see where each one's truth ranks in its posterior.

    Catalogues are shared among cores, devices and the processes of `jax.distributed`.

    Args:
        like: `"gaia"`, `"mwsc"`, a sample or groups of them, whose window, errors and selection are used.
        likelihood: as for `Posterior`.
        model: as for `Posterior`.
        priors: as for `Posterior`. The truths are drawn from them.
        settings: as for `Posterior`.
        groups: as for `Posterior`.
        grid_refinement: as for `Posterior`.
        catalogues: how many to fit.
        n: the expected number of clusters in each.
        error_scatter: the spread, in dex, of the errors' sizes between clusters.
        sampler: as for `fit`, but not `emcee`.
        target_accept: as for `fit`.
        max_tree_depth: as for `fit`.
        trajectory_length: as for `fit`.
        seed: of all random numbers.
        device: `auto`, `cpu` or `gpu`.
        precision: 32 or 64 bits; by default as for `fit`.
        checkpoint: a folder that keeps each finished fit. A later call with the same settings does only the rest.
        overwrite: whether to drop the fits that `checkpoint` holds.
        progress: whether to show it on standard error.

    Returns:
        A `Calibration`, with a `verdict`, a `summary()` by parameter, and the table of all `fits`.
    """
    require_count("--catalogues", catalogues, 2, 100_000)
    require_count("--n", n, 30, 10**6)
    require_seed(seed)
    loop.check_sampler(sampler)
    given = {"target_accept": target_accept, "max_tree_depth": max_tree_depth, "trajectory_length": trajectory_length}
    of_sampler = checked_settings(sampler, given)
    if sampler == "emcee":
        raise InputError("--sampler emcee is too slow to calibrate with; use auto or nuts")
    options = {
        "model": model,
        "priors": priors,
        "settings": settings,
        "groups": groups,
        "grid_refinement": grid_refinement,
    }
    source = _template(like, in_unit(error_scatter, "dex", "error_scatter"))
    # Every catalogue is fitted with one model, though some components would otherwise adapt to each.
    options["model"] = covering(model, like if isinstance(like, str) else source)
    trials = Trials(source, partial(Posterior, likelihood=likelihood, **options), n, seed, catalogues)  # type: ignore[arg-type]
    if not may_roll_off(trials.first.sample):
        source = as_stated(source)
    whole = make_executor(trials.first, device, precision)
    identity = specification.describe(trials.first) | data_identity(source)
    identity |= specification.describe_components(trials.first)
    identity |= {"n": n, "sampler": sampler, "seed": seed, "precision": whole.precision} | of_sampler
    store = Store(checkpoint)
    corrected = _corrected_since_format_1(trials)
    if is_first_process():
        store.open(identity, overwrite, corrected, trials.catalogue(0, seed))
        store.require_same_components(identity, trials)
    wait_for_all_processes()

    def work(index: int, executor: Executor) -> list[list[float]]:
        rows = store.load(index)
        if rows is None:
            rows = trials.fit(index, sampler, executor, **of_sampler)
            store.save(index, rows)
        return rows.tolist()

    found = share_out(work, catalogues, whole, "fitting synthetic catalogues", progress)
    index = pd.MultiIndex.from_product([range(catalogues), trials.names], names=["catalogue", "parameter"])
    rows = np.reshape(found, (len(index), -1))
    return Calibration(pd.DataFrame(rows, index, COLUMNS).reset_index(), likelihood)


def _template(like: Sample | Mapping[str, Sample] | str, error_scatter: float) -> AnySample:
    if isinstance(like, Sample | str):
        return template(like, error_scatter)
    grouped = GroupedSample.of(like)
    return replace(grouped, members={name: template(sample, error_scatter) for name, sample in grouped.items()})


def _corrected_since_format_1(trials: Trials) -> bool:
    """In the area of small samples, which a result stores and a calibration does not."""
    selection = next(iter(trials.source.members.values())).survey.selection
    return selection.kind == "estimated" and trials.n < 120
