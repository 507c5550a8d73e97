"""The model tabulated for analyses: the few compiled functions that all of them share. Always in float64."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.compute.executor import Layout, local_executor
from jaxcamf.edits.stamps import stamped
from jaxcamf.forward.spline_grid import SplineGrid
from jaxcamf.likelihood.base import Evaluation
from jaxcamf.model.camf import Model
from jaxcamf.model.components import HEAVIEST
from jaxcamf.model.special import LN10
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.target import CamfTarget
from jaxcamf.survey.sample import Sample

Rows = dict[str, np.ndarray]
_MASSES = 2048
_CHUNK = 4096
_QUICK = Layout(effort="least")


class _Shared(eqx.Module):
    model: Model = eqx.field(static=True, converter=stamped)
    arrays: Any


def run_rows(function: Any, shared: Any, rows: Any, layout: Layout = _QUICK) -> Any:
    return local_executor().map(function, shared, rows, layout)


def one_row(p: Params) -> Rows:
    return {name: np.array([float(value)]) for name, value in p.items()}


def _own(model: Model, values: Params) -> dict[str, Any]:
    """Other names would only make the code compile again. The spare one keeps a model without any in rows."""
    return {x.name: values[x.name] for x in model.parameters} or {"": next(iter(values.values()))}


def _evaluated(target: CamfTarget, p: Params) -> tuple[Evaluation, Array, Array]:
    return target.evaluate(p), *target.model.normalisation(p)


def evaluated(target: CamfTarget, p: Params) -> tuple[Evaluation, float, float]:
    """With ln k and the mean initial mass."""
    return jax.tree.map(lambda x: float(x[0]), run_rows(_evaluated, target, one_row(p)))


def initial_masses(model: Model) -> np.ndarray:
    """log10 M at which the curves are tabulated."""
    return np.linspace(math.log10(model.lower_mass), math.log10(HEAVIEST), _MASSES)


class Curves(NamedTuple):
    """By row. `rate` is Ψ/β and, with `survival`, is by age; `per_dex` and `lifetime` are by initial mass."""

    rate: Any
    survival: Any
    per_dex: Any
    lifetime: Any


def _curves(shared: _Shared, p: Params) -> Curves:
    model, (age, log_mass) = shared.model, shared.arrays
    per_dex = LN10 * jnp.exp(model.normalisation(p)[0] + model.initial_mass.log_shape(p, log_mass) + log_mass)
    lifetime = model.mass_loss.lifetime(p, jnp.exp(log_mass))
    return Curves(model.formation.rate(p, age), model.mass_loss.survival(p, age), per_dex, lifetime)


def curves(model: Model, rows: Rows, log_age: np.ndarray) -> Curves:
    shared = _Shared(model, (10 ** (log_age - 6), LN10 * initial_masses(model)))
    return run_rows(_curves, shared, _own(model, rows), Layout(8, effort="least"))


def _bound_masses(shared: _Shared, age: Array) -> Array:
    p, initial = shared.arrays
    return shared.model.bound_mass(p, initial, age)


def bound_masses(model: Model, p: Params, log_age: np.ndarray, log_initial: np.ndarray | None = None) -> np.ndarray:
    """m(M, t), by age and by log initial mass: by default those of `initial_masses`."""
    shared = _Shared(model, (_own(model, p), 10 ** (initial_masses(model) if log_initial is None else log_initial)))
    return run_rows(_bound_masses, shared, 10 ** (log_age - 6), Layout(32, effort="least"))


def _inverted(shared: _Shared, row: tuple[Array, Array]) -> tuple[Array, Array]:
    model, p, (log_age, log_mass) = shared.model, shared.arrays, row
    log_initial, slope = model.invert(p, LN10 * log_mass, 10 ** (log_age - 6))
    return jnp.where(slope > 0, log_initial / LN10, jnp.nan), model.camf(p, log_age, log_mass)


def inverted(model: Model, p: Params, log_age: np.ndarray, log_mass: np.ndarray) -> list[np.ndarray]:
    """log10 M, and the clusters per dex² at β = 1, at true ages and masses of any shape."""
    points = np.broadcast_arrays(log_age, log_mass)
    size = points[0].size
    rows = tuple(np.resize(x, (-(-size // _CHUNK), _CHUNK)) for x in points)
    found = run_rows(_inverted, _Shared(model, _own(model, p)), rows)
    return [x.ravel()[:size].reshape(points[0].shape) for x in found]


def _on_splines(shared: _Shared, p: Params) -> tuple[Array, Array]:
    model, (nodes, spline_fit, on_truth) = shared.model, shared.arrays
    density = nodes.density(model, p)
    coefficients = spline_fit(density, on_truth, p) * jnp.exp(density.log_unit + model.normalisation(p)[0])
    log_initial = model.invert(p, nodes.log_mass, jnp.exp(nodes.log_age))[0]
    return coefficients, ((log_initial - nodes.log_mass) / LN10).astype(jnp.float32)


def on_splines(model: Model, rows: Rows, grid: SplineGrid, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """By row and node: the `found` of a `Prediction` at β = 1, and log10 of the initial mass over the present one."""
    on_truth = grid.fitted_on_true(sample)
    of_selection = {name: rows[name] for name in sample.selection.nominal if on_truth and name in rows}
    return run_rows(_on_splines, _Shared(model, (grid.nodes, grid.fit, on_truth)), _own(model, rows) | of_selection)


def densities(model: Model, rows: Rows, grid: SplineGrid) -> np.ndarray:
    """By row, the coefficients of the clusters per dex² at β = 1, found or not."""
    return run_rows(_on_splines, _Shared(model, (grid.nodes, grid.fit, ())), _own(model, rows))[0]
