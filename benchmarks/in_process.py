"""The jobs of `against_release.py` that are timed inside one process. They run with either version of jaxcamf.

Usage: in_process.py JOB SEED FOLDER RELEASE. The last line printed holds the seconds of each timed step.
"""

import json
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from timing import TIMING_STARTS, catalogue, example_posterior

import jaxcamf

PLAIN = {"bursts": False, "outliers": False}
"""The last release allowed for no more."""
CATALOGUES = 16
LEGUS_TRUTH = {
    "alpha": -2.0,
    **{"log_m_c_mean": 5.5, "log_m_c_scatter": 0.7, "log_m_c_slope": 0.2},
    **{"mass_limit_mean": 3.2, "mass_limit_scatter": 0.2, "mass_limit_slope": 0.07},
}
_seconds: list[float] = []


@contextmanager
def timed(units: int = 1) -> Iterator[None]:
    """A step that does `units` of the job. What compiles from the first step on is counted."""
    print(TIMING_STARTS, file=sys.stderr, flush=True)
    started = time.perf_counter()
    yield
    _seconds.append((time.perf_counter() - started) / units)


def mass_function_refit(seed: int, out: Path, release: Path) -> None:
    """M51 above three more mass limits, the highest of which keeps six in ten of the clusters."""
    columns = {"age": "logA", "age_unit": "log_yr", "mass": "logM", "mass_unit": "log_msun"}
    survey = {"age_error": 0.2, "mass_error": 0.15, "age_range": (6.0, 8.605)}

    def fitted(limit: float) -> object:
        completeness = jaxcamf.Completeness(limit, rolloff=0)
        sample = jaxcamf.read_sample(catalogue("chandar2016_m51.mrt"), **columns, **survey, completeness=completeness)
        return jaxcamf.mass_function(sample, settings=PLAIN, seed=seed, progress=False)

    fitted(3.995)
    for limit in (4.045, 4.095, 4.195):
        with timed():
            found = fitted(limit)
    found.fits["schechter"].save(out, overwrite=True)


def gaia_refit(seed: int, out: Path, release: Path) -> None:
    def fitted(where: str | None) -> jaxcamf.Result:
        sample = jaxcamf.read_sample(catalogue("hunt2024.csv"), survey="gaia", where=where)
        return jaxcamf.fit(jaxcamf.Posterior(sample, settings=PLAIN), seed=seed, progress=False)

    fitted(None)
    with timed():
        result = fitted("CST > 5 and CMDCl50 > 0.5")
    result.save(out, overwrite=True)


def calibrate(seed: int, out: Path, release: Path) -> None:
    """For each catalogue, once two have been fitted and so the code is compiled."""
    jaxcamf.calibrate("gaia", settings=PLAIN, catalogues=2, seed=seed + 1000, progress=False)
    with timed(CATALOGUES):
        jaxcamf.calibrate("gaia", settings=PLAIN, catalogues=CATALOGUES, seed=seed, progress=False)


def _simulate_legus(seed: int, release: Path, lower_mass: float) -> None:
    posterior = example_posterior("legus", "legus_galaxies.csv", release)
    model = jaxcamf.Model(initial_mass="schechter", mass_loss="none", lower_mass=lower_mass)
    with timed():
        jaxcamf.simulate(LEGUS_TRUTH, posterior.sample, model=model, groups=posterior.groups, seed=seed)


def simulate(seed: int, out: Path, release: Path) -> None:
    """LEGUS, with the default `lower_mass`."""
    _simulate_legus(seed, release, 2)


def simulate_as_fitted(seed: int, out: Path, release: Path) -> None:
    """LEGUS, with the `lower_mass` of its example."""
    _simulate_legus(seed, release, 30)


def diagnostics(seed: int, out: Path, release: Path) -> None:
    """Five looks at 16,000 draws of 11 parameters, with whatever they import."""
    from jaxcamf.sampling.diagnostics import Diagnostics

    draws = np.random.default_rng(seed).standard_normal((4, 4000, 11))
    with timed():
        for _ in range(5):
            Diagnostics.of(draws, np.zeros(draws.shape[:2], bool), [""] * draws.shape[-1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, seed, out, release = sys.argv[1:]
    globals()[job](int(seed), Path(out), Path(release))
    print(json.dumps(_seconds))
