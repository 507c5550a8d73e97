"""The options that several commands share. Each stands for a key of the config file."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxcamf.cli.config import read_config


class Flag(NamedTuple):
    key: str
    kind: Any
    metavar: str
    help: str
    negated: bool = False


_RANGE = tuple[float, float]
_ERRORS = "A column, two columns LOWER,UPPER, or a number in dex."
_OWN = ", or FILE.py:Class."
GROUPS: dict[str, dict[str, Flag]] = {
    "Catalogue": {
        "survey": Flag("catalogue.survey", str, "mwsc|gaia", "Use the paper's cuts. Recognised if left out."),
        "age": Flag("catalogue.age", str, "COL", "The column of ages: its name, or its number from 1."),
        "mass": Flag("catalogue.mass", str, "COL", "The column of masses."),
        "name": Flag("catalogue.name", str, "COL", "The column of names."),
        "age_error": Flag("catalogue.age_error", str, "ERR", _ERRORS),
        "mass_error": Flag("catalogue.mass_error", str, "ERR", _ERRORS),
        "error_form": Flag("catalogue.error_form", str, "FORM", "What two error columns hold: bounds or offsets."),
        "age_error_form": Flag("catalogue.age_error_form", str, "FORM", "The same, for the ages alone."),
        "mass_error_form": Flag("catalogue.mass_error_form", str, "FORM", "The same, for the masses alone."),
        "age_unit": Flag("catalogue.age_unit", str, "UNIT", "log_yr, yr, Myr, Gyr, or scaled, as in '1e7 yr'."),
        "mass_unit": Flag("catalogue.mass_unit", str, "UNIT", "log_msun, msun, or scaled, as in '1e3 msun'."),
        "age_error_unit": Flag("catalogue.age_error_unit", str, "UNIT", "dex, fraction, percent or a unit of age."),
        "mass_error_unit": Flag("catalogue.mass_error_unit", str, "UNIT", "dex, fraction, percent or a unit of mass."),
        "error_correlation": Flag("catalogue.error_correlation", str, "R|COL", "Of the errors in age and in mass."),
        "no_error_trend": Flag("catalogue.error_trend", bool, "", "Ignore any trend in the errors.", True),
        "no_age_grid": Flag("catalogue.age_grid", bool, "", "Ignore any grid that the ages lie on.", True),
        "samples": Flag("catalogue.samples", str, "FILE", "Posterior samples of each cluster's age and mass."),
        "area": Flag("catalogue.area", str, "KPC2|COL", "The area surveyed. Without it rates are per galaxy."),
        "sfr": Flag("catalogue.sfr", str, "RATE|COL", "Star formation in Msun/yr (per kpc2 with --area)."),
        "age_range": Flag("catalogue.age_range", _RANGE, "LO HI", "The window in log10 years."),
        "mass_range": Flag("catalogue.mass_range", _RANGE, "LO HI", "The window in log10 solar masses."),
        "mass_limit": Flag("completeness.mass_limit", str, "LOG|COL", "The completeness limit, log10 Msun."),
        "selection_on": Flag("completeness.on", str, "KIND", "The limit acts on measured (default) or true values."),
        "injections": Flag("catalogue.injections", str, "FILE", "Artificial-cluster tests, in place of a limit."),
        "where": Flag("catalogue.where", str, "EXPR", "Keep rows where, say, \"Galaxy == 'LMC'\"."),
        "by": Flag("groups.by", str, "COL", "Fit the groups of this column together; see [groups]."),
        "distance": Flag("catalogue.distance", str, "KIND", "For the gaia cut: line-of-sight or projected."),
        "missing": Flag("catalogue.missing", list[str], "VALUE", "A marker for 'not measured'. May be repeated."),
        "decimal": Flag("catalogue.decimal", str, "MARK", "The decimal mark, if the file does not show it."),
        "table": Flag("catalogue.table", str, "NAME|N", "Which table of a file that holds several."),
        "encoding": Flag("catalogue.encoding", str, "NAME", "The code page of a text file, such as cp1251."),
    },
    "Model": {
        "formation": Flag(
            "model.formation", str, "NAME", f"constant (default), exponential, piecewise, power-law{_OWN}"
        ),
        "initial_mass": Flag(
            "model.initial_mass", str, "NAME", f"broken-power-law (default), power-law, schechter{_OWN}"
        ),
        "mass_loss": Flag(
            "model.mass_loss",
            str,
            "NAME",
            f"relaxation-and-tides (default), mass-dependent, mass-independent, none{_OWN}",
        ),
        "metallicity": Flag("model.metallicity", float, "Z", "Of the stellar evolution: 0.0004 to 0.02 (0.008)."),
        "no_stellar_evolution": Flag("model.stellar_evolution", bool, "", "For a catalogue of birth masses.", True),
    },
    "Likelihood": {
        "likelihood": Flag("likelihood.name", str, "NAME", "poisson (default), or the paper's kld, chi2 or ell."),
        "outliers": Flag("likelihood.outliers", bool, "", "Fit a share of clusters that the model need not explain."),
        "bursts": Flag("likelihood.bursts", bool, "", "Let the rate scatter between bins of age."),
        "given_ages": Flag("likelihood.given_ages", bool, "", "Fit the masses at each age, and not the age counts."),
        "grid_refinement": Flag("likelihood.grid_refinement", float, "X", "Make the grid X times finer."),
    },
    "Sampling": {
        "sampler": Flag(
            "fit.sampler",
            str,
            "NAME",
            "auto (default), mixture, nuts, blackjax-nuts, chees, mclmc, smc, emcee; or the approximate laplace, svi.",
        ),
        "ess": Flag("fit.ess", int, "N", "Effective samples wanted of every parameter (default 1000)."),
        "chains": Flag("fit.chains", int, "N", "Chains or walkers (default: enough for every core)."),
        "max_draws": Flag("fit.max_draws", int, "N", "Cap on stored draws (default 40 x ess, at least 40000)."),
        "seed": Flag("fit.seed", int, "N", "Random seed (default 0)."),
        "device": Flag("fit.device", str, "NAME", "auto (default), cpu or gpu."),
        "precision": Flag("fit.precision", int, "32|64", "Bits (default 32; 64 for poisson on over 10000 clusters)."),
    },
}
_SOURCE = typer.Argument(metavar="SOURCE", help="A catalogue file, demo, mwsc or gaia.", show_default=False)
_CONFIG = typer.Option("--config", metavar="FILE.toml", help="Settings; options given here override them.")

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from an interrupted run in the same folder.")]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a job through jax.distributed.")
]
ErrorScatter = Annotated[
    float, typer.Option("--error-scatter", metavar="DEX", help="How much the errors' sizes vary between clusters.")
]
Device = Annotated[str, typer.Option("--device", metavar="NAME", help="auto, cpu or gpu.")]
Components = Annotated[
    list[str] | None,
    typer.Option("--component", metavar="FILE.py:Class", help="Your own component, if a run used one."),
]


def out_option(what: str) -> Any:
    return typer.Option("--out", metavar="PATH", help=what, show_default=False)


def with_config(*wanted: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command SOURCE, --config, and the wanted groups or single flags, merged as its first argument."""
    flags = {
        name: (group, flag)
        for group, members in GROUPS.items()
        for name, flag in members.items()
        if group in wanted or name in wanted
    }

    def parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
        annotation = Annotated[kind | None, info]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def run(source: str | None, config: Path | None, **options: Any) -> None:
            given = {flag: options.pop(name) for name, (_, flag) in flags.items()}
            values = {flag.key: not x if flag.negated else x for flag, x in given.items() if x not in (None, [])}
            command(read_config(config, values | ({} if source is None else {"source": source})), **options)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [parameter("source", str, _SOURCE), parameter("config", Path, _CONFIG)]
        parameters += [x.replace(kind=inspect.Parameter.KEYWORD_ONLY) for x in own]
        for name, (group, flag) in flags.items():
            spelled = "--" + name.replace("_", "-")
            info = typer.Option(spelled, metavar=flag.metavar or None, help=flag.help, rich_help_panel=group)
            parameters.append(parameter(name, flag.kind, info))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {x.name: x.annotation for x in parameters}
        run.__doc__ = command.__doc__
        return run

    return decorate
