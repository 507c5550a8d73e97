"""Whether each form recovers its truth and wins on evidence, and how often the spline's band covers the true slope.

The catalogues are plain NumPy draws from the formulas, with errors of 0.1 dex and a cut on measured values.
Run it again to resume, or with a greater number to add catalogues.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxcamf

CLUSTERS = 1000
ERROR = 0.1
AGES = (6.5, 9.5)
MASS_LIMIT = 3.5
MASS_FORMS = ("power-law", "schechter", "lognormal", "evolved-schechter", "spline")
AGE_FORMS = ("power-law", "broken", "tapered")
FEWEST_HEAVIER = 10
"""The band is also judged apart where fewer clusters than this are heavier, and the prior does most of the work."""
Shape = Callable[[np.ndarray], np.ndarray]


class Truth(NamedTuple):
    """`per_mass` is dN/dm of M☉, `per_age` dN/dt of Myr, and `form` the one that ought to win."""

    form: str
    values: dict[str, float]
    forms: tuple[str, ...]
    per_mass: Shape = lambda m: m**-2.0
    per_age: Shape = lambda t: 1 / t


def lognormal(m: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((np.log10(m) - 5) / 0.5) ** 2) / m


def evolved_schechter(m: np.ndarray) -> np.ndarray:
    born = m + 10**5.4
    return born**-2 * np.exp(-born / 10**5.9)


def bump(m: np.ndarray) -> np.ndarray:
    """A shape that only the spline can follow."""
    return m**-2 * (1 + 3 * np.exp(-0.5 * ((np.log10(m) - 4.75) / 0.3) ** 2))


def broken(t: np.ndarray) -> np.ndarray:
    return np.where(t < 100, (t / 100) ** -0.2, (t / 100) ** -1.5)


def tapered(t: np.ndarray) -> np.ndarray:
    return t**-0.5 * np.exp(-t / 10**2.7)


TRUTHS = {
    "power law": Truth("power_law", {"alpha": -2}, MASS_FORMS),
    "Schechter": Truth("schechter", {"alpha": -2, "log_m_c": 5}, MASS_FORMS, lambda m: m**-2 * np.exp(-m / 1e5)),
    "log-normal": Truth("lognormal", {"log_m_peak": 5, "width": 0.5}, MASS_FORMS, lognormal),
    "evolved Schechter": Truth("evolved_schechter", {"log_delta": 5.4, "log_m_c": 5.9}, MASS_FORMS, evolved_schechter),
    "bump": Truth("spline", {}, MASS_FORMS, bump),
    "broken": Truth("broken", {"slope": -0.2, "old_slope": -1.5, "log_t_break": 8}, AGE_FORMS, per_age=broken),
    "tapered": Truth("tapered", {"slope": -0.5, "log_t_taper": 8.7}, AGE_FORMS, per_age=tapered),
}


def draw_logs(shape: Shape, low: float, high: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """log10 of values whose density is `shape`, between these log10 bounds."""
    edges = np.linspace(low, high, 20_001)
    middles = 10 ** ((edges[1:] + edges[:-1]) / 2)
    below = np.append(0, np.cumsum(shape(middles) * middles))
    return np.interp(rng.random(count), below / below[-1], edges)


def catalogue(truth: Truth, rng: np.random.Generator) -> jaxcamf.Sample:
    count = 50 * CLUSTERS
    margin = 6 * ERROR
    log_age = 6 + draw_logs(truth.per_age, AGES[0] - 6 - margin, AGES[1] - 6 + margin, count, rng)
    log_mass = draw_logs(truth.per_mass, MASS_LIMIT - margin, 8.4, count, rng)
    table = pd.DataFrame({"log_age": rng.normal(log_age, ERROR), "log_mass": rng.normal(log_mass, ERROR)})
    kept = table[table.log_age.between(*AGES) & (table.log_mass > MASS_LIMIT)].head(CLUSTERS)
    limit = jaxcamf.Completeness(MASS_LIMIT, rolloff=0)
    return jaxcamf.read_sample(kept, age_error=ERROR, mass_error=ERROR, age_range=AGES, completeness=limit)


def band_coverage(truth: Truth, slope: dict[str, list[float]], log_mass: np.ndarray) -> dict[str, float]:
    """The share of the masses at which each band holds the true slope."""
    band = pd.DataFrame(slope)
    step = 1e-4
    rise = np.log10(truth.per_mass(10 ** (band.log_mass + step)) / truth.per_mass(10 ** (band.log_mass - step)))
    true_slope = rise / (2 * step)
    in_tail = band.log_mass > np.sort(log_mass)[-FEWEST_HEAVIER]
    shares = {}
    for claim, low, high in (("68%", "p16", "p84"), ("95%", "p2.5", "p97.5")):
        covered = true_slope.between(band[low], band[high])
        shares[claim] = covered.mean()
        shares[f"{claim}, bulk"] = covered[~in_tail].mean()
        shares[f"{claim}, tail"] = covered[in_tail].mean()
    return shares


def trial(name: str, index: int, ess: int) -> dict[str, Any]:
    truth = TRUTHS[name]
    sample = catalogue(truth, np.random.default_rng([list(TRUTHS).index(name), index]))
    options = {"forms": truth.forms, "ess": ess, "seed": index, "progress": False}
    options["settings"] = {"bursts": False, "outliers": False}
    if truth.forms == AGE_FORMS:
        found = jaxcamf.age_function(sample, **options)
    else:
        found = jaxcamf.mass_function(sample, **options)
    answer = found.describe()
    record = {key: answer[key] for key in ("log_evidence", "preferred", "converged")}
    record["parameters"] = {}
    for parameter, value in truth.values.items():
        draws = found.fits[truth.form].draws[parameter]
        record["parameters"][parameter] = {"pull": (draws.mean() - value) / draws.std(), "rank": np.mean(draws < value)}
    if "spline" in answer:
        record["band"] = band_coverage(truth, answer["spline"]["local_slope"], sample.log_mass)
    return record


def report(records: dict[str, list[dict[str, Any]]]) -> None:
    recovery, evidence, bands = {}, {}, {}
    for name, trials in records.items():
        truth = TRUTHS[name]
        for parameter in truth.values:
            table = pd.DataFrame([record["parameters"][parameter] for record in trials])
            recovery[name, parameter] = {
                "mean pull": table["pull"].mean(),
                "rms pull": np.sqrt(np.mean(table["pull"] ** 2)),
                "in 68%": table["rank"].between(0.16, 0.84).mean(),
                "in 95%": table["rank"].between(0.025, 0.975).mean(),
            }
        log_evidence = pd.DataFrame([record["log_evidence"] for record in trials])
        lead = log_evidence[truth.form] - log_evidence.drop(columns=truth.form).max(axis=1)
        evidence[name] = {
            "catalogues": len(trials),
            "converged": np.mean([record["converged"] for record in trials]),
            "highest evidence": np.mean(lead > 0),
            "preferred": np.mean([record["preferred"] == truth.form for record in trials]),
            "median lead in ln Z": lead.median(),
        }
        if "band" in trials[0]:
            shares = pd.DataFrame([record["band"] for record in trials])
            bands[name, "share"] = shares.mean()
            bands[name, "its error"] = shares.sem()
    for title, rows in (("Recovery", recovery), ("Evidence", evidence), ("The spline's band", bands)):
        print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalogues", type=int, help="for each truth")
    parser.add_argument("--out", type=Path, default=Path("forms_benchmark"), help="the folder of finished catalogues")
    parser.add_argument("--truths", nargs="+", choices=list(TRUTHS), default=list(TRUTHS))
    parser.add_argument("--ess", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxcamf.JaxcamfWarning)
    jaxcamf.keep_compiled_code()
    arguments.out.mkdir(parents=True, exist_ok=True)
    records: dict[str, list[dict[str, Any]]] = {name: [] for name in arguments.truths}
    for index in range(arguments.catalogues):
        for name in records:
            path = arguments.out / f"{name.replace(' ', '_')}_{index}.json"
            if not path.exists():
                # A run that is stopped must not leave half a file.
                scratch = path.with_suffix(".part")
                scratch.write_text(json.dumps(trial(name, index, arguments.ess), default=float))
                scratch.replace(path)
            records[name].append(json.loads(path.read_text()))
    report(records)


if __name__ == "__main__":
    main()
