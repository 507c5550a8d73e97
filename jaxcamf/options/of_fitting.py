"""The options that describe a fit: a class for each thing that takes some of them in Python."""

from typing import Annotated

from jaxcamf.options.declaration import Flag, Option


def _component(default: str, *others: str) -> Option:
    listed = ", ".join(f"`{name}`" for name in others)
    return Option(f"`{default}` (default), {listed}, or `FILE.py:Class`.", Flag("NAME"), choices=(default, *others))


class CompletenessKeywords:
    mass_limit: Annotated[
        float | str,
        Option("The completeness limit, in log10 Msun: a number or a column.", Flag("LOG|COL"), unit="log Msun"),
    ]
    fade_slope: Annotated[float, Option("The limit's rise, in dex of mass for each dex of age (default 0).")]
    fade_age: Annotated[float, Option("The age from which it rises, in log10 years (default 7).", unit="log yr")]
    fit: Annotated[list[str], Option("Which of `mass_limit`, `fade_slope`, `fade_age` and `rolloff` are fitted.")]
    keep_above: Annotated[
        float, Option("Leave out clusters where the completeness, from 0 to 1, is lower (default 0).")
    ]


class GroupsKeywords:
    separate: Annotated[list[str], Option("Parameters with a value for each group.")]
    pooled: Annotated[list[str], Option("Parameters whose values in the groups come from one Gaussian.")]
    trend: Annotated[
        dict[str, str | dict[str, float]],
        Option("By parameter, what it varies with: a column, or a number for each group."),
    ]


class ModelKeywords:
    formation: Annotated[
        str, _component("constant", "exponential", "piecewise", "power-law", "broken", "tapered", "burst")
    ]
    initial_mass: Annotated[
        str, _component("broken-power-law", "power-law", "schechter", "evolved-schechter", "lognormal", "spline")
    ]
    mass_loss: Annotated[str, _component("relaxation-and-tides", "mass-dependent", "mass-independent", "none")]
    metallicity: Annotated[float, Option("Of the stellar evolution: 0.0004 to 0.02 (default 0.008).", Flag("Z"))]
    stellar_evolution: Annotated[
        list[float] | bool,
        Option(
            "False for masses at birth, and true or `--stellar-evolution` for present ones (default: as the column "
            "says, else present); or the coefficients of the retained share as a polynomial in log10(t/Myr), "
            "constant first.",
            Flag(
                help="For masses at birth, or present ones (default: as the column says).", negated=True, both_ways=True
            ),
        ),
    ]
    lower_mass: Annotated[float, Option("The least initial mass, in Msun (default 2).", unit="Msun")]
    oldest_log_age: Annotated[
        float, Option("The age before which no clusters formed, in log10 years (default 10.1).", unit="log yr")
    ]
    milky_way_lifetimes: Annotated[
        bool,
        Option(
            "Hold the default law's lifetimes to those of the Milky Way (default: for the presets and the scores).",
            Flag(),
        ),
    ]


class PiecewiseKeywords:
    knots: Annotated[list[float], Option("The knots of a `piecewise` formation, in log10 years.", unit="log yr")]
    smoothing: Annotated[
        float, Option("Its prior scatter, in dex of rate over one dex of age (default 0.3).", unit="dex")
    ]


class PosteriorKeywords:
    likelihood: Annotated[
        str,
        Option(
            "`poisson` (default), or the paper's `kld`, `chi2` or `ell`.",
            Flag("NAME"),
            choices=("poisson", "kld", "chi2", "ell"),
            key="name",
        ),
    ]
    grid_refinement: Annotated[float, Option("How many times finer to make the grid (default 1).", Flag("X"))]


class LikelihoodSettings:
    outliers: Annotated[
        bool, Option("Fit a share of clusters that the model need not explain (default).", Flag(both_ways=True))
    ]
    bursts: Annotated[
        bool, Option("Let the rate scatter between ages (default, where ages are counted).", Flag(both_ways=True))
    ]
    given_ages: Annotated[bool, Option("Fit the masses at each age, and not the age counts.", Flag())]
    scale: Annotated[float, Option("For the paper's scores: the factor that turns the score into ln L.")]
    offset: Annotated[float, Option("For `kld` and `chi2`: a floor for each bin, as a share of their mean.")]


class FitKeywords:
    sampler: Annotated[
        str,
        Option(
            "`auto` (default), `mixture`, `nuts`, `tabulated`, `blackjax-nuts`, `chees`, `mclmc`, `smc`, `emcee`; "
            "or the approximate `laplace`, `svi`.",
            Flag("NAME"),
            choices=(
                *("auto", "mixture", "nuts", "tabulated", "blackjax-nuts", "chees", "mclmc", "smc", "emcee"),
                *("laplace", "svi"),
            ),
        ),
    ]
    ess: Annotated[int, Option("Effective samples wanted of every parameter (default 1000).", Flag("N"))]
    chains: Annotated[int, Option("Chains or walkers (default: enough for every core).", Flag("N"))]
    max_draws: Annotated[
        int, Option("Cap on stored draws, and so on evaluations (default 40 x ess, at least 40000).", Flag("N"))
    ]
    target_accept: Annotated[
        float,
        Option(
            "For `nuts`, `blackjax-nuts`, `chees` and `mclmc`: the mean acceptance (default 0.78, and higher if steps "
            "diverge).",
            Flag("X"),
        ),
    ]
    max_tree_depth: Annotated[
        int, Option("For `nuts` and `blackjax-nuts`: the most doublings of a trajectory (default 10).", Flag("N"))
    ]
    trajectory_length: Annotated[
        float,
        Option(
            "For `chees` and `mclmc`: a trajectory's mean length, in the posterior's deviations (default: their own).",
            Flag("X"),
        ),
    ]
    seed: Annotated[int, Option("Random seed (default 0).", Flag("N"))]
    device: Annotated[str, Option("`auto` (default), `cpu` or `gpu`.", Flag("NAME"), choices=("auto", "cpu", "gpu"))]
    precision: Annotated[int, Option("Bits (default 32; 64 for `poisson` on over 10000 clusters).", Flag("32|64"))]
