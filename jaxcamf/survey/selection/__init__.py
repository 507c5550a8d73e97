"""Which clusters enter a catalogue: one class for each kind of selection, and their product."""

from jaxcamf.survey.selection.areas import Area, ConstantArea, EstimatedArea, GaiaReach, MwscReach, TabulatedArea
from jaxcamf.survey.selection.base import Selection
from jaxcamf.survey.selection.injected import InjectedArea
from jaxcamf.survey.selection.limits import SELECTION_ON, Completeness, Limit, WindowEdge
from jaxcamf.survey.selection.magnitudes import AbsoluteMagnitudeLimit, MagnitudeCompleteness, MagnitudeLimit
from jaxcamf.survey.selection.product import SelectionProduct
from jaxcamf.survey.selection.rolloff import PossibleRolloff
from jaxcamf.survey.selection.true_function import TrueFunction

__all__ = [
    "SELECTION_ON",
    "AbsoluteMagnitudeLimit",
    "Area",
    "Completeness",
    "ConstantArea",
    "EstimatedArea",
    "GaiaReach",
    "InjectedArea",
    "Limit",
    "MagnitudeCompleteness",
    "MagnitudeLimit",
    "MwscReach",
    "PossibleRolloff",
    "Selection",
    "SelectionProduct",
    "TabulatedArea",
    "TrueFunction",
    "WindowEdge",
]
