"""Numbers from results: checks, reconstructions, comparison and calibration."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "point": ("Point",),
        "curves": ("credible_bands", "mass_budget", "mass_tracks"),
        "information": ("component_angles", "component_effects", "information_gain", "principal_components"),
        "reconstruction": ("reconstructed_formation", "reconstructed_initial_masses"),
        "maps": ("age_shift", "camf_maps", "observed_maps"),
        "synthetic": ("q_values", "synthetic_statistics"),
        "clusters": ("cluster_table", "mass_error_residuals"),
        "counts": ("burst_factors", "predictive_counts"),
        "of_studies": ("AgeFunction", "MassFunction", "reproduce_paper"),
        "marginal_likelihood": ("evidence",),
    },
)
