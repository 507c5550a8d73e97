"""The two fits that most papers make: the mass function and the age function of a catalogue as it is."""

from jaxcamf.studies.standard.ages import AgeFunction, age_function
from jaxcamf.studies.standard.masses import MassFunction, mass_function

__all__ = ["AgeFunction", "MassFunction", "age_function", "mass_function"]
