"""How many clusters a model puts in each bin of a survey."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.edits.stamps import stamped
from jaxcamf.errors import InputError, require_choice
from jaxcamf.forward.cell_counts import CellCounts
from jaxcamf.model.camf import Model
from jaxcamf.model.published import STATISTICS, published_parameters
from jaxcamf.model.special import PRECISION
from jaxcamf.model.validation import checked_values
from jaxcamf.options.places import explains_keywords
from jaxcamf.options.quantities import in_unit
from jaxcamf.parameters.parameter import Params
from jaxcamf.posterior.derived import DERIVED
from jaxcamf.survey import bursts
from jaxcamf.survey.conflicts import Feature, refuse_conflicts
from jaxcamf.survey.coverage import covering, with_masses_of
from jaxcamf.survey.doubted_limit import ROLLOFF_NAMES, may_roll_off, rolling_off_as_in
from jaxcamf.survey.outliers import OUTLIER_SHARE
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import AGE_LIMITS, MASS_LIMITS, NUDGE, centres

_REFUSED = {
    Feature.INJECTIONS: "they do not say at what age and mass a cluster is measured",
    Feature.SAMPLES: "they do not say how new clusters would be measured",
}
_FOLLOWING = (*(name for name in DERIVED if name != "beta"), bursts.COUNT_RATIO.name)
"""A fit's draw holds these too, and they follow from the rest."""


def require_survey(survey: Any) -> None:
    """Refuse what cannot stand for one survey of ages and masses."""
    if isinstance(survey, Mapping):
        raise InputError("counts are predicted for one survey, and so not with --by. Take each group in turn")
    if not isinstance(survey, Sample):
        raise InputError(f"the survey must come from planned_survey or read_sample, and cannot be {survey!r}")
    for feature, reason in _REFUSED.items():
        if feature in survey.features:
            raise InputError(f"counts cannot be predicted with {feature}: {reason}")
    if survey.survey.lacks:
        raise InputError(f"counts are predicted by age and mass, and this table has no --{survey.survey.lacks}")
    refuse_conflicts(survey.features)


def given_values(params: str | Params) -> dict[str, Any]:
    """By name. A published set comes with the paper's β."""
    if isinstance(params, str):
        return published_parameters(params) | {"beta": STATISTICS[params]["beta"]}
    if not isinstance(params, Mapping):
        raise InputError("--params must be the name of a published set, or an object of names and numbers")
    return {name: value for name, value in params.items() if name not in _FOLLOWING}


def true_values(given: dict[str, Any], sample: Sample, model: Model) -> dict[str, Any]:
    """The `given` values, checked as far as JAX is not tracing them."""
    if not may_roll_off(sample) and (names := [name for name in ROLLOFF_NAMES if name in given]):
        raise InputError(f"{names[0]} cannot be used: the shape of this survey's limit is stated, as by --rolloff")
    allowances = OUTLIER_SHARE, *bursts.PARAMETERS
    optional = [*sample.selection.nominal, *(x.name for x in allowances), *ROLLOFF_NAMES]
    required = [*(x.name for x in model.parameters), "beta"]
    for name in given:
        require_choice("parameter", name, (*required, *optional))
    if missing := [name for name in required if name not in given]:
        raise InputError(f"--params has no value for {', '.join(missing)}")
    if any(isinstance(value, jax.core.Tracer) for value in given.values()):
        return given

    values = checked_values(model, given, ["beta", *optional])
    if values["beta"] <= 0:
        raise InputError(f"beta is a rate, and must be positive, not {values['beta']:g}")
    for x in (*allowances, *rolling_off_as_in(values, sample).selection.parameters):
        if x.name in values and not x.limits[0] <= values[x.name] <= x.limits[1]:
            raise InputError(f"{x.name} must be within {x.limits}, where the formulas hold")
    return values


def _checked_edges(edges: Any, name: str, unit: str, limits: tuple[float, float]) -> np.ndarray:
    edges = np.asarray(in_unit(edges, unit, name), dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise InputError(f"`{name}` must be two or more increasing values, in {unit}")
    if edges[0] > limits[1] or edges[-1] < limits[0] or np.abs(edges[np.isfinite(edges)]).max(initial=0) > 20:
        raise InputError(f"`{name}` are in {unit}, so {edges[0]:g} to {edges[-1]:g} cannot be meant")
    return edges


def _measured_ages(survey: Survey, edges: np.ndarray) -> np.ndarray:
    """Edges in the ages that a catalogue lists, as edges in the ages before any rounding, within the window."""
    if (grid := survey.age_grid) is not None:
        # The last bin holds its upper edge.
        nudged = np.append(edges[:-1] - NUDGE, edges[-1] + NUDGE)
        edges = grid.edges[np.searchsorted(grid.values, nudged)]
    return np.clip(edges, *survey.age_span)


def _measured_masses(survey: Survey, edges: np.ndarray) -> np.ndarray:
    """Likewise for the masses."""
    if (rounding := survey.mass_rounding) is not None:
        edges = np.clip(edges, survey.mass_span[0] - 1, survey.mass_span[1] + 1)
        edges = np.append(rounding.first_edge(edges[:-1]), rounding.last_edge(edges[-1:]))
    return np.clip(edges, *survey.mass_span)


def _in_bins(cell_edges: np.ndarray, bin_edges: np.ndarray) -> np.ndarray:
    """By bin and cell, 1 if the cell lies in the bin."""
    middles = centres(cell_edges)
    return ((middles > bin_edges[:-1, None]) & (middles < bin_edges[1:, None])).astype(float)


@jax.jit
def _binned(cells: CellCounts, by_age: Array, by_mass: Array, p: Params) -> Array:
    return jnp.einsum("ia,nam,jm->ij", by_age, cells(p), by_mass, precision=PRECISION)


@explains_keywords
def expected_counts(
    params: str | Params,
    survey: Sample,
    *,
    model: Model | None = None,
    age_edges: Sequence[float] | np.ndarray | None = None,
    mass_edges: Sequence[float] | np.ndarray | None = None,
) -> Array:
    """The mean number of catalogued clusters in each bin of measured age and mass.

    That is β ∫∫ σ(τ, μ) P(bin | τ, μ) dτ dμ, with σ the model's clusters per dex² of true age and mass, and P the
    area times the chance that such a cluster is measured in the bin and selected. It follows JAX's precision
    setting, and works under jit, grad and vmap of `params`. Under jit the weights P are computed only once.

    Args:
        params: values by name, with `beta` per Myr and per kpc² or galaxy; or a published set's name, with the paper's
            β. It may hold a `log_outlier_share`, a `rolloff_midpoint` with its `log_rolloff_width`, and the fitted
            fields of a `Completeness`. Bursts change no mean.
        survey: from `planned_survey`; or a sample, whose errors and limits are then as common as they are in it.
        model: by default, that of Klos et al. (2025).
        age_edges: of the bins, in log10 years. By default they are about 0.1 dex apart over the window. Nothing is
            counted outside that.
        mass_edges: likewise, in log10 M☉.

    Returns:
        An array of shape (bins of age, bins of mass).

    Examples:
        >>> survey = jaxcamf.planned_survey(age_range=(7, 8), mass_range=(3, 7), age_error=0, mass_error=0)
        >>> model = jaxcamf.Model(initial_mass="power-law", mass_loss="none", stellar_evolution=False, lower_mass=100)
        >>> bins = {"age_edges": [7, 8], "mass_edges": [3, 4, 5]}
        >>> jaxcamf.expected_counts({"alpha": -2, "beta": 100}, survey, model=model, **bins).round().tolist()
        [[810.0, 81.0]]
    """
    require_survey(survey)
    model = covering(model, survey)
    values = true_values(given_values(params), survey, model)
    sample = rolling_off_as_in(values, with_masses_of(model, survey))

    ages, masses = sample.survey.bin_edges()
    if age_edges is not None:
        ages = _measured_ages(sample.survey, _checked_edges(age_edges, "age_edges", "log yr", AGE_LIMITS))
    if mass_edges is not None:
        masses = _measured_masses(sample.survey, _checked_edges(mass_edges, "mass_edges", "log Msun", MASS_LIMITS))
    cells = CellCounts.of(sample, stamped(model), ages, masses)
    p = {name: jnp.asarray(value, dtype=float) for name, value in (sample.selection.nominal | values).items()}
    return _binned(cells, _in_bins(cells.age_edges, ages), _in_bins(cells.mass_edges, masses), p)
