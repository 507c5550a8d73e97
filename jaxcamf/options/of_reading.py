"""The keywords of `read_sample`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from jaxcamf.options.declaration import Flag, Option

_Errors = str | float | tuple[str, str] | None
_Function = Callable[..., Any]
_ERROR_FORMS = ("bounds", "offsets")
_ERRORS_HELP = "A column, two columns LOWER,UPPER, or a number in dex."


@dataclass(frozen=True, kw_only=True)
class ReadKeywords:
    """In the order of the help and the reference. None means that an option was not given."""

    survey: Annotated[
        str | None,
        Option(
            "Use the paper's cuts for `mwsc` or `gaia`. Both are also recognised from their columns.",
            Flag("mwsc|gaia"),
            choices=("mwsc", "gaia"),
        ),
    ] = None
    # A column's number is replaced by its name as soon as the table is open.
    age: Annotated[
        str | None,
        Option("The column of ages. Any column may be given by its number, from 1.", Flag("COL"), accepts=str | int),
    ] = None
    mass: Annotated[str | None, Option("The column of masses.", Flag("COL"), accepts=str | int)] = None
    name: Annotated[str | None, Option("The column of names.", Flag("COL"), accepts=str | int)] = None
    age_unit: Annotated[
        str | None,
        Option("`log_yr`, `yr`, `Myr`, `Gyr`, or a scaled unit such as `'1e7 yr'`.", Flag("UNIT"), unit="unit"),
    ] = None
    mass_unit: Annotated[
        str | None, Option("`log_msun`, `msun`, or a scaled unit such as `'1e3 msun'`.", Flag("UNIT"), unit="unit")
    ] = None

    age_error: Annotated[
        _Errors,
        Option(
            "The errors of the ages: a column, a pair of columns (lower, upper), or one number in dex.",
            Flag("ERR", help=_ERRORS_HELP),
            unit="dex",
            toml=str | float | list[str],
        ),
    ] = None
    mass_error: Annotated[
        _Errors,
        Option(
            "The errors of the masses: a column, a pair of columns (lower, upper), or one number in dex.",
            Flag("ERR", help=_ERRORS_HELP),
            unit="dex",
            toml=str | float | list[str],
        ),
    ] = None
    error_form: Annotated[
        str | None,
        Option("What a pair of error columns holds: `bounds` or `offsets`.", Flag("FORM"), choices=_ERROR_FORMS),
    ] = None
    age_error_form: Annotated[
        str | None, Option("The same, for the ages alone.", Flag("FORM"), choices=_ERROR_FORMS)
    ] = None
    mass_error_form: Annotated[
        str | None, Option("The same, for the masses alone.", Flag("FORM"), choices=_ERROR_FORMS)
    ] = None
    age_error_unit: Annotated[
        str | None,
        Option("`dex`, `fraction`, `percent` or a unit of age, if not that of the ages.", Flag("UNIT"), unit="unit"),
    ] = None
    mass_error_unit: Annotated[
        str | None,
        Option("`dex`, `fraction`, `percent` or a unit of mass, if not that of the masses.", Flag("UNIT"), unit="unit"),
    ] = None
    error_correlation: Annotated[
        str | float | None,
        Option("Of the errors in log age and log mass: a number from -1 to 1, or a column.", Flag("R|COL")),
    ] = None
    error_trend: Annotated[
        bool | None,
        Option(
            "False ignores any trend of the errors with age or mass. By default it is found and used.",
            Flag(help="Ignore any trend in the errors.", negated=True),
        ),
    ] = None
    age_grid: Annotated[
        bool | Sequence[float] | None,
        Option(
            "False takes repeated ages as they are; a list gives the ages, in log10 years, of the models that they "
            "were chosen from. By default a grid is found from the ages.",
            Flag(help="Ignore any grid that the ages lie on.", negated=True),
            unit="log yr",
            toml=bool | list[float],
        ),
    ] = None
    mass_rounding: Annotated[
        bool | None,
        Option(
            "False takes rounded masses as they are. By default each stands for the cell that rounds to it.",
            Flag(help="Ignore any rounding of the masses.", negated=True),
        ),
    ] = None
    samples: Annotated[
        Any,
        Option(
            "A file of posterior samples: `name`, `log_age`, `log_mass`, and optionally `weight` and `log_prior`.",
            Flag("FILE", str, "Posterior samples of each cluster's age and mass."),
            python="Or a table.",
            is_path=True,
            toml=str,
        ),
    ] = None

    area: Annotated[
        str | float | _Function | None,
        Option(
            "The area surveyed, in kpc2: a number or a column. Without it rates are per galaxy.",
            Flag("KPC2|COL"),
            python="Or a function of arrays of log age and log mass.",
            unit="kpc2",
            toml=str | float,
        ),
    ] = None
    sfr: Annotated[
        float | str | None,
        Option(
            "The star formation rate in Msun/yr, per kpc2 if there is an area: a number or a column. "
            "It gives the formation efficiency.",
            Flag("RATE|COL"),
            unit="Msun/yr",
        ),
    ] = None
    age_range: Annotated[
        tuple[float, float] | None,
        Option("The window, in log10 years.", Flag("LO HI"), unit="log yr"),
    ] = None
    mass_range: Annotated[
        tuple[float, float] | None,
        Option("The window, in log10 Msun.", Flag("LO HI"), unit="log Msun"),
    ] = None
    completeness: Annotated[
        Any,
        Option("A `Completeness`, or a function of log age and log mass with values from 0 to 1.", in_config=False),
    ] = None
    selection_on: Annotated[
        str | None,
        Option(
            "Which ages and masses the completeness acts on: `measured` (default) or `true`.",
            Flag("KIND"),
            choices=("measured", "true"),
            section="completeness",
            key="on",
        ),
    ] = None
    rolloff: Annotated[
        float | None,
        Option(
            "The width in dex of a mass limit. By default a fit allows that any limit rolls off; 0 takes it as stated.",
            Flag("DEX"),
            python="`Completeness` takes it too.",
            unit="dex",
            section="completeness",
        ),
    ] = None
    magnitude: Annotated[
        str | None,
        Option(
            "The column of the magnitudes in which the catalogue is limited.",
            Flag("COL"),
            accepts=str | int,
            section="completeness",
        ),
    ] = None
    magnitude_limit: Annotated[
        float | str | Mapping[str, float] | None,
        Option(
            "Keep clusters brighter than this: a number or a column, in the system of the column of magnitudes. "
            "Without such a column it is an absolute V magnitude, and acts on true values.",
            Flag("X|COL"),
            python="Or a mapping of groups to numbers, as in a config.",
            toml=float | str | dict[str, float],
            unit="mag",
            section="completeness",
        ),
    ] = None
    extinction: Annotated[
        float | None,
        Option(
            "The mean of an exponential A_V, in mag, for a magnitude limit without a column of magnitudes.",
            Flag("MAG"),
            unit="mag",
            section="completeness",
        ),
    ] = None
    fading: Annotated[
        Any,
        Option(
            "A file of M_V per Msun born against log age, in place of the built-in curve.",
            Flag("FILE", str),
            python="Or a table.",
            is_path=True,
            toml=str,
            section="completeness",
        ),
    ] = None
    injections: Annotated[
        Any,
        Option(
            "A file of artificial clusters: `log_age`, `log_mass`, `found`, and optionally `log_prior`.",
            Flag("FILE", str, "Artificial-cluster tests, in place of a limit."),
            python="Or a table.",
            is_path=True,
            toml=str,
        ),
    ] = None

    where: Annotated[
        str | None, Option("A condition on rows, such as `\"Galaxy == 'LMC' and Class <= 2\"`.", Flag("EXPR"))
    ] = None
    by: Annotated[
        str | None,
        Option(
            "A column whose values split the clusters into groups, such as galaxies, which are fitted together.",
            Flag("COL"),
            section="groups",
        ),
    ] = None
    bins: Annotated[
        int | None,
        Option(
            "Split that column, if it holds numbers, into this many groups of equal counts.",
            Flag("N"),
            section="groups",
        ),
    ] = None
    distance: Annotated[
        str | None,
        Option(
            "For the cut of the gaia preset: `line-of-sight` (default) or `projected`.",
            Flag("KIND"),
            choices=("line-of-sight", "projected"),
        ),
    ] = None

    missing: Annotated[
        str | float | Sequence[str | float] | None,
        Option(
            "One or more values that stand for 'not measured'.",
            Flag("VALUE", list[str], "A marker for 'not measured'. May be repeated."),
            toml=str | float | list[str | float],
        ),
    ] = None
    decimal: Annotated[
        str | None,
        Option("The decimal mark, `'.'` or `','`, if the text does not show it.", Flag("MARK"), choices=(".", ",")),
    ] = None
    table: Annotated[
        str | int | None,
        Option("The name or number, from 1, of the table to read in a file that holds several.", Flag("NAME|N")),
    ] = None
    encoding: Annotated[str | None, Option("The code page of a text file, such as `cp1251`.", Flag("NAME"))] = None
