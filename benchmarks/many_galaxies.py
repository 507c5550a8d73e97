"""The calibration of a pooled cutoff mass with a trend, over surveys of 12 galaxies. Run it again to resume."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from surveys import clusters, read

import jaxcamf
from jaxcamf import Completeness, GroupedSample, Normal, Uniform
from jaxcamf.compute.executor import local_executor
from jaxcamf.studies.trials import COLUMNS, Store, Trials

PLAIN = {"bursts": False, "outliers": False}
SIZES = (3, 4, 6, 9, 14, 20, 30, 50, 80, 130, 220, 434)
MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="none", lower_mass=100)
PRIORS = {"alpha": Uniform(-2.2, -1.8), "log_m_c_mean": Uniform(4.6, 5.4), "log_m_c_scatter": Uniform(0.05, 0.5)}


def galaxies() -> dict[str, jaxcamf.Sample]:
    """Only their sizes, limits and errors are used."""
    found = {}
    for i, size in enumerate(SIZES):
        errors = {"age_error": 0.15, "mass_error": 0.1 + 0.05 * (i % 2)}
        sample = read(clusters(), **errors, completeness=Completeness(3.3 + i % 3 / 10), age_range=(6.5, 8.5))
        found[f"g{i}"] = sample.subset(np.arange(size))
    return found


def false_trends(like: dict[str, jaxcamf.Sample], groups: jaxcamf.Groups, count: int, folder: Path) -> str:
    """The true slope is 0, and its prior the default."""
    posterior = partial(jaxcamf.Posterior, model=MODEL, groups=groups, priors=PRIORS, settings=PLAIN)
    trials, store, found = Trials(GroupedSample.of(like), posterior, sum(SIZES), 1, count), Store(folder), 0
    trials.truths = [{x: y for x, y in truth.items() if "[" not in x} | {"log_m_c_slope": 0} for truth in trials.truths]
    for index in range(count):
        if (rows := store.load(index)) is None:
            store.save(index, rows := trials.fit(index, "auto", replace(local_executor(), precision=32)))
        slope = dict(zip(COLUMNS, rows[trials.names.index("log_m_c_slope")], strict=True))
        found += not slope["p2.5"] < 0 < slope["p97.5"]
    return f"With no trend, the 95% interval of the slope excluded 0 in {found} of {count}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catalogues", type=int, default=50)
    parser.add_argument("--without-trend", type=int, default=50, help="how many surveys with a slope of 0")
    parser.add_argument("--out", type=Path, default=Path("many-galaxies"))
    options, like = parser.parse_args(), galaxies()
    jaxcamf.keep_compiled_code()
    log_sfr = np.log10(SIZES) - 2 + np.random.default_rng(0).normal(0, 0.3, len(SIZES))
    groups = jaxcamf.Groups(pooled="log_m_c", trend={"log_m_c": dict(zip(like, log_sfr, strict=True))})
    settings = {"model": MODEL, "groups": groups, "priors": PRIORS | {"log_m_c_slope": Normal(0, 0.4, -2, 2)}}
    found = jaxcamf.calibrate(
        like, **settings, settings=PLAIN, n=sum(SIZES), catalogues=options.catalogues, checkpoint=options.out
    )
    print(found.summary().round(3).to_string(), found.verdict, sep="\n", flush=True)
    print(false_trends(like, groups, options.without_trend, options.out / "null"))


if __name__ == "__main__":
    main()
