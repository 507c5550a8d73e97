"""A result's groups for ArviZ. Those that go by cluster hold the windows' clusters, under one labelled coordinate."""

import warnings
from collections import Counter
from typing import Any

import numpy as np

from jaxcamf.checks.checker import spread_index
from jaxcamf.posterior.engine import Engine, pointwise_log_likelihood
from jaxcamf.result.replicas import replicas
from jaxcamf.survey.groups import AnySample

_BY_CLUSTER = ("chain", "draw", "cluster")
_MEASURED = {"age": "log_age", "mass": "log_mass"}


def cluster_labels(sample: AnySample) -> np.ndarray:
    """Of every cluster: its name, after that of any group. A label that repeats is numbered from the second on."""
    members = sample.members.items()
    wanted = [f"{group}: {name}" if group else str(name) for group, member in members for name in member.name]
    taken = set(wanted)
    times: Counter[str] = Counter()
    labels = []
    for text in wanted:
        times[text] += 1
        label = text
        if times[text] > 1:
            while (label := f"{text} ({times[text]})") in taken:
                times[text] += 1
            taken.add(label)
        labels.append(label)
    return np.array(labels, dtype=object)


def observed_data(stored: Any, sample: AnySample) -> Any:
    """From the `stored` group. ArviZ wants a prediction of each variable, so the other columns become coordinates."""
    members = sample.members.values()
    inside = np.concatenate([member.inside for member in members])
    lacking = {member.survey.lacks for member in members}
    measured = [column for quantity, column in _MEASURED.items() if quantity not in lacking]
    others = [column for column in stored.data_vars if column not in measured]
    return stored.set_coords(others).assign_coords(cluster=cluster_labels(sample)).isel(cluster=inside)


def _dataset(arrays: dict[str, np.ndarray], draws: np.ndarray, groups: dict[str, Any]) -> Any:
    """The `arrays` have a row for each of the `draws` of each chain in turn."""
    import xarray as xr

    chains = groups["posterior"]["chain"].to_numpy()
    coords = {"chain": chains, "draw": draws, "cluster": groups["observed_data"]["cluster"].to_numpy()}
    return xr.Dataset(
        {name: (_BY_CLUSTER, x.reshape(len(chains), len(draws), -1)) for name, x in arrays.items()}, coords
    )


def log_likelihood(engine: Engine, thetas: np.ndarray, groups: dict[str, Any]) -> Any:
    """`thetas` are by chain and draw."""
    values = pointwise_log_likelihood(engine, thetas.reshape(-1, thetas.shape[-1]))
    return _dataset({"clusters": values}, np.arange(thetas.shape[1]), groups)


def posterior_predictive(engine: Engine, thetas: np.ndarray, groups: dict[str, Any], count: int, seed: int) -> Any:
    """For about `count` of the `thetas`: the same draws of each chain, evenly spread."""
    chains, length, size = thetas.shape
    draws = spread_index(length, -(-count // chains))
    drawn = replicas(engine, thetas[:, draws].reshape(-1, size), np.random.default_rng(seed))
    return _dataset({name: drawn[name] for name in groups["observed_data"].data_vars}, draws, groups)


def joined(groups: dict[str, Any]) -> Any:
    """InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
