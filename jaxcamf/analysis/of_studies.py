"""The public names of `jaxcamf.analysis` that are defined among the studies."""

from jaxcamf.studies.paper import reproduce_paper
from jaxcamf.studies.standard import AgeFunction, MassFunction

__all__ = ["AgeFunction", "MassFunction", "reproduce_paper"]
