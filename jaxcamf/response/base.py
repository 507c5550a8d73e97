"""What every kind of response answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxcamf.response.patches import Patch
from jaxcamf.response.simulator import Simulator
from jaxcamf.response.splines import Basis
from jaxcamf.survey.circumstances import Circumstances
from jaxcamf.survey.conflicts import Option
from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.sample import Sample


@dataclass(frozen=True, eq=False)
class Response(Option, ABC):
    """How the true ages and masses of one `sample` became its catalogued values."""

    sample: Sample

    @property
    @abstractmethod
    def errors(self) -> ErrorModel:
        """The scatter in age and mass, from which the checks and the figures predict catalogued counts."""

    @property
    @abstractmethod
    def circumstances(self) -> Circumstances:
        """What the selection integral takes from each cluster of the window: its errors and its limit."""

    @abstractmethod
    def patches(self, basis: Basis, rows: np.ndarray) -> Iterator[Patch]:
        """K of the clusters at `rows`, with any fixed selection on true values, as finely as the `basis` needs."""

    @abstractmethod
    def selection_rows(self, basis: Basis, young: np.ndarray, old: np.ndarray, own: np.ndarray) -> np.ndarray:
        """W, per dex of measured age. A fitted selection on measured values is taken at its stated values.

        Args:
            basis: the splines to integrate against.
            young: by row, the least measured log age.
            old: the greatest, which may be the same.
            own: by row, the values of the four `circumstances`.

        Returns:
            Weights that are not negative, of shape (rows, splines in age, splines in mass).
        """

    @property
    @abstractmethod
    def simulator(self) -> Simulator:
        """It measures synthetic clusters, and uses none of the weights."""
