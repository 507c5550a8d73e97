"""A second simulator of cluster catalogues, built from physical causes. It shares no code with jaxcamf.

Clusters are born, lose mass and fade behind dust. Each is measured with errors of its own. Only then does the survey
find some of them, and the author cut the table. Ages are log10 years, masses log10 M☉ and errors dex, unless a name or
a docstring says otherwise.

Examples:
    >>> table, truth = simulate(Causes(births=Births(alpha=-2, log_m_c=5.3)), n=1000, seed=0)
    >>> bool(table["log_mass"].min() >= 3.5)
    True
"""

from tests.causes.fading import FSPS, PARSEC
from tests.causes.light import Light
from tests.causes.measurement import Errors, Misdating, PileUp, Pipeline
from tests.causes.population import Births, Disruption, Evaporation, Formation, NoLoss
from tests.causes.sampling import Sampling
from tests.causes.selection import Cuts, FindsAll, MagnitudeLimit, MassLimit
from tests.causes.simulation import Causes, Truth, rate_above, simulate
from tests.causes.strays import Strays

__all__ = [
    "FSPS",
    "PARSEC",
    "Births",
    "Causes",
    "Cuts",
    "Disruption",
    "Errors",
    "Evaporation",
    "FindsAll",
    "Formation",
    "Light",
    "MagnitudeLimit",
    "MassLimit",
    "Misdating",
    "NoLoss",
    "PileUp",
    "Pipeline",
    "Sampling",
    "Strays",
    "Truth",
    "rate_above",
    "simulate",
]
