"""The command that says what a survey would measure."""

import math
import warnings
from typing import Annotated, Any

import typer

import jaxcamf
from jaxcamf.cli import inputs, terminal
from jaxcamf.cli.commands.catalogue import PARAMS
from jaxcamf.cli.config import Config
from jaxcamf.cli.flags import Json, with_config
from jaxcamf.errors import InputError, JaxcamfWarning


@with_config("Catalogue", "Model", "outliers", "bursts", "given_ages")
def forecast(
    config: Config,
    params: Annotated[str, PARAMS],
    n: Annotated[float | None, typer.Option("--n", help="The expected number of clusters; it sets beta.")] = None,
    as_json: Json = False,
) -> None:
    """Predict how many clusters a survey would find, and the errors of a fit to them.

    Describe the survey by --age-range, --mass-range, --age-error, --mass-error and any limit or area. Or let a SOURCE
    stand for it.
    """
    from jaxcamf.analysis.forecast import unconstrained_sentence

    jaxcamf.keep_compiled_code()
    likelihood, keywords = inputs.likelihood_of(config)
    if likelihood != "poisson" or keywords["grid_refinement"] != 1:
        raise InputError(
            "a forecast is of the poisson likelihood on its usual grid: leave out name and grid_refinement"
        )
    if inputs.groups_of(config) is not None:
        raise InputError("a forecast is for one survey, so it takes no [groups]")
    values = inputs.params_of(params)
    survey = _survey(config)
    model = inputs.model_of(config)
    priors = inputs.priors_of(config)
    if n is not None:
        values = _with_count(values, n, survey, model, priors)
    with warnings.catch_warnings():
        # It is said with the results instead.
        warnings.filterwarnings("ignore", "The survey would not constrain", JaxcamfWarning)
        covariance = jaxcamf.forecast(values, survey, model=model, priors=priors, settings=keywords["settings"])

    errors = {name: math.sqrt(covariance.loc[name, name]) for name in covariance.index}
    if as_json:
        terminal.show_json(covariance.attrs | {"errors": errors, "covariance": covariance.to_dict()})
        return
    _show(covariance.attrs, errors, survey, model)
    if directions := covariance.attrs["unconstrained"]:
        terminal.show(unconstrained_sentence(directions))


def _survey(config: Config) -> Any:
    if (planned := inputs.planned_survey_of(config)) is not None:
        return planned
    if config.source is None:
        raise InputError("describe the survey, from --age-range and --mass-range on, or name a SOURCE to stand for it")
    survey = inputs.survey_of(config)
    if not isinstance(survey, str):
        return survey
    # The area of mwsc is estimated from its clusters.
    return jaxcamf.planned_survey(survey="gaia") if survey == "gaia" else inputs.sample_of(config)


def _with_count(values: Any, count: float, survey: Any, model: Any, priors: dict[str, Any]) -> dict[str, Any]:
    """The `values`, with the β that gives so many clusters."""
    if isinstance(values, str):
        values = jaxcamf.published_parameters(values)
    if "beta" in values:
        raise InputError("give --n or beta, not both")
    if not 1 <= count < math.inf:
        raise InputError(f"--n is a number of clusters, so {count:g} cannot be meant")
    fixed = {name: value for name, value in priors.items() if isinstance(value, float)}
    per_beta = float(jaxcamf.expected_counts(fixed | values | {"beta": 1.0}, survey, model=model).sum())
    if not per_beta > 0:
        raise InputError("this model puts no clusters in the survey's window")
    return values | {"beta": count / per_beta}


def _show(about: dict[str, Any], errors: dict[str, float], survey: Any, model: Any) -> None:
    import pandas as pd

    from jaxcamf.parameters.parameter import Role
    from jaxcamf.survey.bursts import SCATTER
    from jaxcamf.survey.coverage import covering
    from jaxcamf.survey.outliers import OUTLIER_SHARE
    from jaxcamf.survey.selection.rolloff import MIDPOINT

    values = about["values"]
    declared = [*covering(model, survey).parameters, *survey.selection.parameters]
    quoted = [x for x in declared if x.role not in (Role.NUISANCE, Role.ALLOWANCE) and x.name in errors]
    words = {x.name: f"{x.description} ({x.unit})" if x.unit else x.description for x in quoted}
    if "beta" in errors:
        place = "kpc2" if survey.survey.per_area else "galaxy"
        words["beta"] = f"clusters formed above {model.lower_mass:g} Msun (per Myr and {place})"
    rows = {name: {"value": values[name], "error": float(f"{errors[name]:.2g}"), "what": words[name]} for name in words}

    terminal.show(f"The survey would find about {about['count']:,.0f} clusters. A fit would have these 1-sigma errors:")
    terminal.show_table(pd.DataFrame.from_dict(rows, orient="index"))
    faults = {SCATTER.name: "bursts", OUTLIER_SHARE.name: "outliers", MIDPOINT.name: "a roll-off at the limit"}
    if allowed := [fault for name, fault in faults.items() if name in errors]:
        listed = " and ".join(filter(None, [", ".join(allowed[:-1]), allowed[-1]]))
        terminal.show(f"The errors allow for {listed}, as the fit will.")
    if "beta" in errors and errors["beta"] > values["beta"] / 2:
        dex = errors["beta"] / values["beta"] / math.log(10)
        terminal.show(f"The error of beta is better read as {dex:.2g} dex.")
