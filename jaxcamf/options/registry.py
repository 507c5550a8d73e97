"""All the options, each with its section of the config and the call that takes it in Python."""

from jaxcamf.options import of_fitting
from jaxcamf.options.declaration import Option, declared_in
from jaxcamf.options.of_reading import ReadKeywords

OF_READING = declared_in(ReadKeywords, "catalogue", "read_sample")
OF_COMPLETENESS = declared_in(
    of_fitting.CompletenessKeywords, "completeness", "read_sample", "completeness=Completeness"
)
OF_GROUPS = declared_in(of_fitting.GroupsKeywords, "groups", "Posterior", "groups=Groups")
OF_MODEL = declared_in(of_fitting.ModelKeywords, "model", "Posterior", "model=Model")
OF_PIECEWISE = declared_in(of_fitting.PiecewiseKeywords, "model", "Model", "formation=Piecewise")
OF_POSTERIOR = declared_in(of_fitting.PosteriorKeywords, "likelihood", "Posterior")
SETTINGS = declared_in(of_fitting.LikelihoodSettings, "likelihood", "Posterior", "settings=dict")
OF_FIT = declared_in(of_fitting.FitKeywords, "fit", "fit")

ALL = (*OF_READING, *OF_COMPLETENESS, *OF_GROUPS, *OF_MODEL, *OF_PIECEWISE, *OF_POSTERIOR, *SETTINGS, *OF_FIT)
BY_NAME = {option.name: option for option in ALL}
COMPONENTS = ("formation", "initial_mass", "mass_loss")
"""The options that may name a class in a file of the user's."""

PANELS = {
    "catalogue": "Catalogue",
    "completeness": "Catalogue",
    "groups": "Catalogue",
    "model": "Model",
    "likelihood": "Likelihood",
    "fit": "Sampling",
}
"""By section of the config, the set of flags that it belongs to. A command asks for whole sets."""


def in_section(section: str) -> list[Option]:
    """The options that are keys of one section of the config."""
    return [option for option in ALL if option.in_config and option.section == section]
