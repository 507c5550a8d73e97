"""Fit star cluster formation and dissolution to a catalogue of ages and masses.

The public interface is the names listed here, and those of `jaxcamf.analysis` and `jaxcamf.report`.
"""

from jaxcamf import analysis as analysis
from jaxcamf import report as report
from jaxcamf.exports import lazily
from jaxcamf.version import __version__ as __version__

__all__, __getattr__ = lazily(
    __name__,
    {
        "errors": ("InputError", "JaxcamfWarning"),
        "parameters": ("Normal", "Parameter", "Uniform"),
        "model.camf": ("Model",),
        "model.components": ("Formation", "InitialMass", "MassLoss"),
        "model.formation": ("Piecewise",),
        "model.published": ("published_parameters",),
        "grouping": ("Groups",),
        "survey.groups": ("GroupedSample",),
        "compute.cache": ("keep_compiled_code",),
        "catalogue.exchange": ("write_sample",),
        "survey.sample": ("Sample",),
        "survey.selection": ("Completeness",),
        "reading": ("read_sample",),
        "forward.simulate": ("simulate",),
        "fitting": ("fit",),
        "posterior.posterior": ("Posterior",),
        "result.result": ("Result", "load_result"),
        "studies.calibration": ("calibrate",),
        "studies.robustness.study": ("robustness",),
        "analysis.comparison": ("compare",),
        "studies.standard": ("age_function", "mass_function"),
        "analysis.point": ("evaluate",),
        "studies.sampler_benchmark": ("benchmark",),
    },
)


def __dir__() -> list[str]:
    return __all__
