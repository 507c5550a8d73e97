"""How a component says which combinations of its parameters a catalogue measures.

A posterior is a thin, curved ridge along which those combinations stay fixed. From a component's `ridge`,
`posterior.coordinates` makes coordinates in which it is straight. Without one, NUTS may miss its thin end.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array
from jax.typing import ArrayLike

from jaxcamf.parameters.parameter import Params

Offset = Callable[[Params, ArrayLike], Array]
"""Takes the other parameters, and log10 of the catalogue's median mass in M☉."""


class SlopeRidge(NamedTuple):
    """Two parameters in which a mass function's `log_shape` is linear.

    Attributes:
        names: of the two. The second is the better measured.
        spreads: about how far each strays where the data leave it free.
    """

    names: tuple[str, str]
    spreads: tuple[float, float]


class LifetimeRidge(NamedTuple):
    """Two parameters of a mass-loss law, each of which the data measure only as itself plus an offset.

    Attributes:
        names: of the two.
        offsets: of each. The first may depend on neither of the two, and the second on the first.
        spreads: about how far each sum strays where the data leave it free.
    """

    names: tuple[str, str]
    offsets: tuple[Offset, Offset]
    spreads: tuple[float, float]


class SurvivalRidge(NamedTuple):
    """A parameter to which ln `survival` is proportional, and the age from which it acts.

    The data measure how fast the counts fall over their own ages. A later onset with a steeper slope does the same.

    Attributes:
        slope: the name of the first.
        onset: that of the second.
    """

    slope: str
    onset: str

    @property
    def names(self) -> tuple[str, str]:
        return self.slope, self.onset


class HistoryRidge(NamedTuple):
    """The steps in log10 Ψ of a free formation history.

    Attributes:
        names: of the steps, each from one knot to the next.
        knots: in log10 yr.
    """

    names: tuple[str, ...]
    knots: tuple[float, ...]
