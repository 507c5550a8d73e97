"""A survey that has no clusters yet."""

from dataclasses import dataclass, fields, replace

from jaxcamf.survey.sample import Sample

NOT_A_CATALOGUE = "a planned survey has no clusters. Draw some with simulate, or ask forecast what a fit would give"


@dataclass(frozen=True, eq=False, repr=False)
class PlannedSurvey(Sample):
    """Its rows are stand-ins, spread over the window. They carry the errors, and say nothing of any population."""

    def __repr__(self) -> str:
        (young, old), (light, heavy) = self.survey.window.age, self.survey.window.mass
        return f"<Planned survey of log age {young:g} to {old:g} and log mass {light:g} to {heavy:g}>"

    def stand_ins(self) -> Sample:
        """As a plain sample, from which the priors and the grid of a fit can be worked out."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(Sample(**own), provenance=replace(self.provenance, questions=()))
