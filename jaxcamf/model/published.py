"""The parameter sets and results of Klos et al. (2025), A&A 697, A129."""

from dataclasses import replace

from jaxcamf.errors import require_choice
from jaxcamf.parameters.parameter import Parameter

NAMES = ("log_m_star", "s", "x1", "x2", "log_m_s", "log_c", "a1", "a2", "log_m_br", "log_n_b", "log_t_v")
_SETS = {
    "base": (3.0, 2.4, 0.0, 1.2, 4.929419, -5.197911, -0.2, 0.9, 3.69897, -1.0, 6.69897),
    "chi2": (2.495, 1.16, 0.078, 1.073, 3.321, -5.647, -0.347, 0.922, 3.097, -0.525, 7.262),
    "kld": (1.98, 1.955, 0.109, 0.974, 3.95, -5.129, -0.665, 1.455, 2.683, -0.552, 7.383),
    "ell": (2.565, 1.888, -0.062, 1.046, 3.914, -6.196, -0.086, 0.808, 3.253, -0.521, 7.006),
    "gaia": (2.765, 2.159, 0.156, 1.14, 4.743, -6.988, 0.538, 0.067, 6.026, -0.474, 6.934),
}
SET_NAMES = tuple(_SETS)

STATISTICS: dict[str, dict[str, float]] = {
    "base": {"beta": 0.81, "log_k": -3.82, "mean_mass": 505, "chi2_red": 1.057, "kld": 0.062, "ell": -2.064},
    "chi2": {"beta": 0.8448, "log_k": -3.268, "mean_mass": 95, "chi2_red": 0.651, "kld": 0.0407, "ell": -2.082},
    "kld": {"beta": 1.015, "log_k": -2.718, "mean_mass": 87, "chi2_red": 0.545, "kld": 0.0304, "ell": -2.045},
    "ell": {"beta": 0.409, "log_k": -3.254, "mean_mass": 224, "chi2_red": 0.939, "kld": 0.0541, "ell": -2.048},
    "gaia": {"beta": 9.162, "log_k": -3.751, "mean_mass": 219, "kld": 0.034},
}

# The 16th and 84th percentiles, in the order of NAMES.
# fmt: off
INTERVALS = {
    "chi2": (
        (1.625, 3.045), (0.92, 5.46), (-0.642, 0.288), (0.823, 1.373), (3.267, 5.021), (-6.747, -4.447),
        (-0.907, -0.017), (0.182, 1.092), (0.497, 5.097), (-1.005, -0.385), (6.602, 7.642),
    ),
    "kld": (
        (1.79, 3.18), (1.025, 5.655), (-0.691, 0.239), (0.814, 1.384), (3.22, 4.9), (-6.729, -4.329),
        (-0.925, -0.005), (0.155, 1.145), (0.583, 4.883), (-1.002, -0.372), (6.563, 7.613),
    ),
    "ell": (
        (1.465, 3.015), (1.028, 5.988), (-0.742, 0.258), (0.846, 1.376), (3.494, 5.414), (-7.006, -4.596),
        (-0.886, 0.044), (0.158, 1.018), (0.353, 5.353), (-1.001, -0.321), (6.556, 7.656),
    ),
    "gaia": (
        (0.865, 3.005), (1.059, 7.459), (-1.344, 0.336), (0.8, 1.52), (3.883, 5.493), (-7.188, -5.088),
        (-0.662, 0.428), (0.115, 1.037), (0.126, 5.136), (-1.144, -0.234), (6.354, 7.734),
    ),
}
# fmt: on

SAMPLES = {"mwsc": (2170, 134.1), "gaia": (2481, 257.3)}
KS_DISTANCES = {"log_m_star": 0.083, "x1": 0.186, "x2": 0.144, "log_n_b": 0.083, "log_t_v": 0.026}
ROOT_EIGENVALUES = {"min": 0.341, "max": 1.486}
_SYNTHETIC_KEYS = ("mean count", "count scatter", "surface density scatter", "Q(chi2_red)", "Q(kld)", "Q(ell)")
SYNTHETIC: dict[str, dict[str, float]] = {
    "base": dict(zip(_SYNTHETIC_KEYS, (2383, 45, 5.5, 0.064, 0.018, 0.469), strict=True)),
    "chi2": dict(zip(_SYNTHETIC_KEYS, (2103, 45, 5.5, 0.135, 0.072, 0.055), strict=True)),
    "kld": dict(zip(_SYNTHETIC_KEYS, (2140, 45, 5.5, 0.171, 0.139, 0.027), strict=True)),
    "ell": dict(zip(_SYNTHETIC_KEYS, (2126, 45, 5.5, 0.113, 0.065, 0.112), strict=True)),
    "gaia": {"mean count": 2447, "count scatter": 41, "Q(kld)": 0},
}
KLD_MODEL = {
    "bound share at 30 Myr": 0.5,
    "bound share at 100 Myr": 0.2,
    "lower limit of 10 Msun: log_k": -2.489,
    "lower limit of 10 Msun: beta": 0.5989,
    "lower limit of 10 Msun: mean_mass": 144,
    "formation rate: slope": -0.040,
    "formation rate: slope error": 0.005,
    "on gaia: beta": 3.037,
    "on gaia: kld": 0.666,
    "on gaia: least kld": 0.113,
    "on gaia: best age shift": -0.8,
}


def wider_for_gaia(parameter: Parameter, preset: str | None) -> Parameter:
    """The paper's Gaussian priors are for MWSC. It doubles their widths for Gaia."""
    return replace(parameter, sd=2 * parameter.sd) if preset == "gaia" else parameter


def in_published_order(names: tuple[str, ...]) -> tuple[str, ...]:
    """The paper's parameters as its tables list them, and then any others."""
    published = [name for name in NAMES if name in names]
    others = [name for name in names if name not in NAMES]
    return (*published, *others)


def published_parameters(name: str) -> dict[str, float]:
    """One of the paper's parameter sets.

    Args:
        name: `base`, its MWSC fits `chi2`, `kld` and `ell`, or its `gaia` fit.

    Returns:
        The values by name, in the units that the default model's parameters declare.

    Examples:
        >>> published_parameters("base")["x2"]
        1.2
    """
    require_choice("parameter set", name, _SETS)
    return dict(zip(NAMES, _SETS[name], strict=True))
