"""What every likelihood provides."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jax import Array

from jaxcamf.forward.spline_grid import NodeValues, SplineGrid
from jaxcamf.model.camf import Model
from jaxcamf.parameters.parameter import Parameter, Params


class Evaluation(NamedTuple):
    """`log_scale` is ln(β k): the factor that fits a grid's density to the sample.

    `count_share` is the share of the clusters that this factor is in effect measured from. `by_group` holds
    the terms of `log_likelihood`, if there are groups.
    """

    log_likelihood: Array
    log_scale: Array
    statistic: Array
    count_share: Array | float = 1.0
    by_group: Array | None = None


@dataclass(frozen=True)
class Problem:
    """What a likelihood is built from. Only `poisson` takes a `sample` of groups.

    `slots` pads the clusters to a multiple of that, so that like catalogues share their compiled code. `grid` is
    what the likelihood's own `grid` gives.
    """

    sample: Any
    model: Model
    grid: SplineGrid
    n_free: int
    slots: int | None = None


class Likelihood(eqx.Module):
    """Holds all that does not depend on the parameters, as arrays."""

    defaults: ClassVar[dict[str, Any]]
    calibrated: ClassVar[bool] = False
    can_be_padded: ClassVar[bool] = False
    """Whether zeros at the end of any axis of its arrays leave its value as it is."""

    @classmethod
    @abstractmethod
    def grid(cls, sample: Any, model: Model, refine: float) -> SplineGrid: ...

    @classmethod
    def parameters(cls, sample: Any, settings: dict[str, Any]) -> tuple[Parameter, ...]:
        """Any that the likelihood adds to the model's."""
        return ()

    @classmethod
    @abstractmethod
    def build(cls, problem: Problem, settings: dict[str, Any]) -> "Likelihood": ...

    @abstractmethod
    def __call__(self, density: NodeValues, p: Params) -> Evaluation: ...
