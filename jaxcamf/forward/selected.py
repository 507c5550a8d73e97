"""The selection at given ages and masses, with its fitted parts as functions of the parameters."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from jaxcamf.parameters import Parameter, Params
from jaxcamf.survey.area_fit import AreaFit
from jaxcamf.survey.sample import Sample
from jaxcamf.survey.selection import Completeness


def selection_parameters(sample: Sample) -> tuple[Parameter, ...]:
    parts = (sample.survey.selection.completeness, sample.area_fit)
    return tuple(parameter for part in parts if part is not None for parameter in part.parameters)


class Rolloff(eqx.Module):
    """A completeness at some ages and masses. `stated` holds those of its fields that are not fitted."""

    log_age: np.ndarray
    log_mass: np.ndarray
    stated: dict[str, np.ndarray]

    @classmethod
    def at(
        cls, limit: Completeness | None, log_age: np.ndarray, log_mass: np.ndarray, own: np.ndarray | None = None
    ) -> "Rolloff | None":
        """None if there is nothing to fit."""
        if limit is None or not limit.fit:
            return None
        fields = {"mass_limit": limit.mass_limit if own is None else own, "rolloff": limit.rolloff}
        fields |= {"fade_slope": limit.fade_slope, "fade_age": limit.fade_age}
        return cls(
            log_age, log_mass, {name: np.asarray(x, float) for name, x in fields.items() if name not in limit.fit}
        )

    def log_odds(self, p: Params, xp: Any = jnp) -> Any:
        values = {**p, **self.stated}
        limit = values["mass_limit"] + values["fade_slope"] * xp.maximum(0, self.log_age - values["fade_age"])
        return (self.log_mass - limit) / values["rolloff"]

    def __call__(self, p: Params) -> Array:
        return jax.nn.sigmoid(self.log_odds(p))

    def on_host(self, p: Params) -> np.ndarray:
        return expit(self.log_odds(p, np))


class SelectedArea(eqx.Module):
    """S_eff at some measured ages and masses: a fixed part, times the parts that are being fitted."""

    fixed: np.ndarray
    rolloff: Rolloff | None
    area_fit: AreaFit | None
    modes: np.ndarray | None

    @classmethod
    def at(
        cls,
        sample: Sample,
        log_age: np.ndarray,
        log_mass: np.ndarray,
        cell: float = 0.0,
        own: np.ndarray | None = None,
        area: np.ndarray | None = None,
    ) -> "SelectedArea":
        """A sharp limit is averaged over a `cell` of that width in log mass. `own` are the limits, if they vary."""
        selection, fit = sample.survey.selection, sample.area_fit
        area = sample.effective_area(log_age, log_mass, cell) if area is None else area
        fixed = area * selection.measured_share(log_age, log_mass, cell, own, fitted=False)
        rolloff = Rolloff.at(selection.acting_on("measured"), log_age, log_mass, own)
        modes = None if fit is None else fit.modes(*np.broadcast_arrays(log_age, log_mass))
        return cls(fixed, rolloff, fit, modes)

    @classmethod
    def of_clusters(cls, sample: Sample, rows: np.ndarray) -> "SelectedArea":
        selection, area = sample.survey.selection, None
        if selection.injections is not None:
            # Detection is then a function of the data, and so no part of a cluster's own weight.
            area = np.full(len(rows), selection.area)
        elif selection.kind == "table":
            # A cluster beside a step of a tabulated function keeps the function's own value.
            area = sample.area[rows]
        return cls.at(sample, sample.log_age[rows], sample.log_mass[rows], own=sample.own_limits(rows), area=area)

    @property
    def is_fitted(self) -> bool:
        return self.rolloff is not None or self.area_fit is not None

    def _log_factor(self, p: Params) -> Any:
        assert self.area_fit is not None and self.modes is not None
        return sum(p[x.name] * mode for x, mode in zip(self.area_fit.parameters, self.modes, strict=True))

    def __call__(self, p: Params) -> Array:
        area = jnp.asarray(self.fixed)
        if self.rolloff is not None:
            area *= self.rolloff(p)
        return area if self.area_fit is None else area * jnp.exp(self._log_factor(p))

    def on_host(self, p: Params) -> np.ndarray:
        area = self.fixed if self.rolloff is None else self.fixed * self.rolloff.on_host(p)
        return area if self.area_fit is None else area * np.exp(self._log_factor(p))
