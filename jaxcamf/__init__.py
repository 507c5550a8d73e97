"""Fit star cluster formation and dissolution to a catalogue of ages and masses.

The public interface is the names listed here, and those of `jaxcamf.analysis` and `jaxcamf.report`.
"""

import lazy_loader

from jaxcamf import analysis as analysis
from jaxcamf import report as report
from jaxcamf.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "errors": ("InputError", "JaxcamfWarning"),
        "parameters.parameter": ("Normal", "Parameter", "Uniform"),
        "model.camf": ("Model",),
        "model.components": ("Formation", "InitialMass", "MassLoss"),
        "model.formation": ("Piecewise",),
        "model.published": ("published_parameters",),
        "parameters.grouping": ("Groups",),
        "survey.groups": ("GroupedSample",),
        "compute.cache": ("keep_compiled_code",),
        "catalogue.exchange": ("write_sample",),
        "survey.sample": ("Sample",),
        "survey.selection": ("Completeness",),
        "catalogue.read_sample": ("read_sample",),
        "catalogue.planned_survey": ("planned_survey",),
        "analysis.expected_counts": ("expected_counts",),
        "analysis.forecast": ("forecast",),
        "forward.simulate": ("simulate",),
        "fitting.whole": ("fit",),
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
