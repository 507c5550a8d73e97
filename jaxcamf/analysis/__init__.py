"""Numbers from results: checks, reconstructions, comparison and calibration."""

from jaxcamf.exports import lazily

__all__, __getattr__ = lazily(
    __name__,
    {
        "analysis.point": ("Point",),
        "analysis.curves": ("credible_bands", "mass_budget", "mass_tracks"),
        "analysis.information": ("component_angles", "component_effects", "information_gain", "principal_components"),
        "analysis.reconstruction": ("reconstructed_formation", "reconstructed_initial_masses"),
        "analysis.maps": ("age_shift", "camf_maps", "observed_maps"),
        "analysis.synthetic": ("q_values", "synthetic_statistics"),
        "analysis.clusters": ("cluster_table", "mass_error_residuals"),
        "analysis.counts": ("burst_factors", "predictive_counts"),
        "studies.standard": ("AgeFunction", "MassFunction"),
        "studies.paper": ("reproduce_paper",),
        "analysis.marginal_likelihood": ("evidence",),
    },
)


def __dir__() -> list[str]:
    return __all__
