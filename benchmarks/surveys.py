"""Invented surveys, each with one feature of real catalogues. They are made in NumPy, and read as a user's are."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxcamf
from jaxcamf import Completeness, Normal, Uniform

MODEL = jaxcamf.Model(initial_mass="schechter", mass_loss="mass-dependent", lower_mass=100)
TRUTH = {"alpha": -2.0, "log_m_c": 5.3, "gamma": 0.62, "log_t0": 6.0}
PRIORS = {
    "alpha": Uniform(-2.5, -1.5),
    "log_m_c": Uniform(4.5, 6),
    "gamma": Normal(0.62, 0.15, 0.3, 1),
    "log_t0": Uniform(5.5, 7),
}
MODEL_AGES = np.log10([*range(1, 16), 20, 30, 40, 50, 100, 200, 300, 400, 600, 1000, 2000, 3000, 5000]) + 6
FADING = Completeness(3.0, fade_slope=0.7)
Table = dict[str, np.ndarray]


def clusters(count: int = 2000, error_scatter: float = 0.1) -> Table:
    rng = np.random.default_rng(0)
    spread = 10 ** rng.normal(0, error_scatter, (2, count))
    return {
        "name": np.arange(count).astype(str),
        "log_age": rng.uniform(6.5, 9.5, count),
        "log_mass": 3.5 + np.minimum(rng.exponential(0.5, count), 3),
        "log_age_error": 0.15 * spread[0],
        "log_mass_error": 0.15 * spread[1],
    }


def read(table: Table, **options: Any) -> Any:
    usual = {"completeness": Completeness(3.5), "age_range": (6.5, 9.5), "mass_range": (2.5, 7)}
    with warnings.catch_warnings(action="ignore", category=jaxcamf.JaxcamfWarning):
        return jaxcamf.read_sample(table, **usual | options)


def with_trend(column: str, ends: tuple[float, float], errors: tuple[float, float]) -> jaxcamf.Sample:
    table = clusters()
    factor = np.exp(np.interp(table[column], ends, np.log(errors))) / 0.15
    return read(table | {name: table[name] * factor for name in ("log_age_error", "log_mass_error")})


def on_model_ages() -> jaxcamf.Sample:
    table = clusters()
    nearest = np.abs(table["log_age"][:, None] - MODEL_AGES).argmin(axis=1)
    return read(table | {"log_age": MODEL_AGES[nearest]}, age_grid=MODEL_AGES)


def with_own_limits() -> jaxcamf.Sample:
    limits = np.random.default_rng(1).uniform(3.2, 4.2, 2000)
    table = clusters()
    return read(
        table | {"limit": limits, "log_mass": table["log_mass"] - 3.5 + limits}, completeness=Completeness("limit")
    )


def with_areas() -> jaxcamf.Sample:
    table = clusters(100)
    scatter = np.random.default_rng(1).uniform(0.7, 1.3, 100)
    return read(table | {"area": 10 ** (0.5 * (table["log_mass"] - 3.5)) * scatter}, mass_range=(3.5, 6.5))


def with_samples(count: int = 200) -> jaxcamf.Sample:
    table = clusters()
    noise = np.random.default_rng(1).standard_normal((2, 2000 * count))
    draws = {name: np.repeat(values, count) for name, values in table.items()}
    samples = {"name": draws["name"], "log_age": draws["log_age"] + draws["log_age_error"] * noise[0]}
    return read(table, samples=samples | {"log_mass": draws["log_mass"] + draws["log_mass_error"] * noise[1]})


def with_injections(count: int = 60_000) -> jaxcamf.Sample:
    rng = np.random.default_rng(1)
    # Most are light, as most clusters are.
    log_age, log_mass = rng.uniform(5.8, 10.1, count), 2.6 + rng.exponential(1.0, count).clip(max=9)
    measured = np.array([log_age, log_mass]) + rng.normal(0, 0.15, (2, count))
    inside = (np.abs(measured[0] - 8) < 1.5) & (np.abs(measured[1] - 5.1) < 1.9)
    found = inside & (rng.logistic(3.6 + 0.3 * np.maximum(measured[0] - 8, 0), 0.1) < measured[1])
    injections = {
        "log_age": log_age,
        "log_mass": log_mass,
        "found": found * 1,
        "log_prior": 2.6 - log_mass - np.log(4.3),
    }
    return read(clusters(), completeness=None, injections=injections, mass_range=(3.2, 7))


def true_rolloff(log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp((FADING.limit(log_age) - log_mass) / 0.08))


SURVEYS: dict[str, Callable[[], jaxcamf.Sample]] = {
    "plain": lambda: read(clusters()),
    "true limit": lambda: read(clusters(), completeness=FADING, selection_on="true"),
    "true function": lambda: read(clusters(), completeness=true_rolloff, selection_on="true"),
    "trend in age": lambda: with_trend("log_age", (6.5, 9.5), (0.05, 0.4)),
    "trend in mass": lambda: with_trend("log_mass", (3.5, 5.5), (0.3, 0.05)),
    "correlated": lambda: read(clusters(), completeness=Completeness(3.5, 0.5, 8), error_correlation=0.7),
    "grid of ages": on_model_ages,
    "own limits": with_own_limits,
    "keep_above": lambda: read(clusters(), completeness=Completeness(3.5, 0.4, 8, 0.2, keep_above=0.5)),
    "few areas": with_areas,
    "samples": with_samples,
    "injections": with_injections,
    "where": lambda: read(clusters(), where="log_mass > 3.699", completeness=None, mass_range=None),
}
