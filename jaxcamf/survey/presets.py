"""The surveys of the two Milky Way samples of Klos et al. (2025)."""

from jaxcamf.survey.error_model import ErrorModel
from jaxcamf.survey.selection import GaiaReach, MwscReach, SelectionProduct
from jaxcamf.survey.survey import Survey
from jaxcamf.survey.window import Window

SURVEYS = {
    "mwsc": Survey(
        Window((6.5, 10), (0, 4.5)),
        ErrorModel((0.1,), (0.375,), 0.05),
        SelectionProduct(MwscReach()),
        "mwsc",
        stated_errors=True,
    ),
    "gaia": Survey(
        Window((6.5, 10), (1.6, 4.5)),
        ErrorModel((0.25,), (0.08,)),
        SelectionProduct(GaiaReach()),
        "gaia",
        stated_errors=True,
    ),
}
