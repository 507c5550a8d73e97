"""Figures and the HTML page.

A figure of one panel takes a matplotlib `ax` and returns it; one of several takes and returns a `figure`. Left
out, a new one is made, at the width of a journal's column or page.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "figures.canvas": ("save_figure",),
        "figures.catalogue": ("plot_camf", "plot_mass_errors"),
        "figures.checks": ("plot_age_shift", "plot_bursts", "plot_predictive", "plot_synthetic"),
        "figures.curves": (
            "plot_age_function",
            "plot_formation_rate",
            "plot_initial_mass_function",
            "plot_lifetimes",
            "plot_mass_budget",
        ),
        "figures.draws": ("plot_corner", "plot_eigenvalues", "plot_prior_posterior", "plot_trace"),
        "figures.maps": (
            "plot_component_effects",
            "plot_initial_mass_camf",
            "plot_log_ratio",
            "plot_model_camf",
            "plot_model_and_data",
        ),
        "figures.groups": ("plot_groups", "plot_trend"),
        "figures.robustness": ("plot_robustness",),
        "figures.standard": ("plot_age_function_fit", "plot_mass_function_fit"),
        "figures.studies": ("plot_benchmark", "plot_calibration"),
        "page": ("write_report",),
        "paper": ("write_paper",),
    },
)
