"""Figures and the HTML page.

A figure of one panel takes a matplotlib `ax` and returns it; one of several takes and returns a `figure`. Left
out, a new one is made, at the width of a journal's column or page.
"""

from jaxcamf.exports import lazily

__all__, __getattr__ = lazily(
    __name__,
    {
        "report.figures.canvas": ("save_figure",),
        "report.figures.catalogue": ("plot_camf", "plot_mass_errors"),
        "report.figures.checks": ("plot_age_shift", "plot_bursts", "plot_predictive", "plot_synthetic"),
        "report.figures.curves": (
            "plot_age_function",
            "plot_formation_rate",
            "plot_initial_mass_function",
            "plot_lifetimes",
            "plot_mass_budget",
        ),
        "report.figures.draws": ("plot_corner", "plot_eigenvalues", "plot_prior_posterior", "plot_trace"),
        "report.figures.maps": (
            "plot_component_effects",
            "plot_initial_mass_camf",
            "plot_log_ratio",
            "plot_model_camf",
            "plot_model_and_data",
        ),
        "report.figures.groups": ("plot_groups", "plot_trend"),
        "report.figures.robustness": ("plot_robustness",),
        "report.figures.standard": ("plot_age_function_fit", "plot_mass_function_fit"),
        "report.figures.studies": ("plot_benchmark", "plot_calibration"),
        "report.page": ("write_report",),
        "report.paper": ("write_paper",),
    },
)


def __dir__() -> list[str]:
    return __all__
