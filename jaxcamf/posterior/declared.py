"""A model's parameters as a fit takes them, from what its components say of themselves."""

from collections.abc import Collection, Sequence

from jaxcamf.errors import InputError
from jaxcamf.model.camf import Model
from jaxcamf.model.mass_loss import ANY_LIFETIMES, MILKY_WAY_LIFETIMES
from jaxcamf.parameters.parameter import Constraint, Parameter


def model_parameters(model: Model, preset: str | None) -> list[Parameter]:
    """The model's parameters with the default priors for a survey: `"mwsc"`, `"gaia"`, or None for any other."""
    return [parameter for part in model.components for parameter in part.parameters_for(preset)]


def model_constraints(model: Model, as_published: bool) -> tuple[Constraint, ...]:
    """The joint constraints of a fit's prior.

    Args:
        model: with its stamp, if it needs one.
        as_published: whether the sample or the score is the paper's. That decides unless the model does.
    """
    in_milky_way = as_published if model.milky_way_lifetimes is None else model.milky_way_lifetimes
    return tuple(ANY_LIFETIMES if is_of_milky_way(x) and not in_milky_way else x for x in model.constraints)


def is_of_milky_way(constraint: Constraint) -> bool:
    """By its text, since the constraints of a user's subclass are stamped."""
    return constraint.text == MILKY_WAY_LIFETIMES.text


def age_parameters(model: Model) -> list[str]:
    """The names of the parameters that only the numbers of clusters at each age can measure."""
    return [parameter.name for part in model.components if part.acts_by_age_alone for parameter in part.parameters]


def refuse_age_parameters(model: Model, free: Collection[str]) -> None:
    """Raise `InputError` if any of the `free` names cannot be measured with the ages given."""
    if names := [name for name in age_parameters(model) if name in free]:
        raise InputError(
            f"--given-ages cannot measure {', '.join(names)}, which only the numbers at each age tell. "
            "Fix them in [priors], or choose --formation constant and --mass-loss none or mass-dependent"
        )


def shown_order(model: Model, declared: Sequence[Parameter]) -> list[str]:
    """The names of the model's parameters as tables list them, each after its own hyperparameters.

    Args:
        model: whose components give the order.
        declared: the prior's parameters, among which the hyperparameters are.
    """
    names = []
    for part in model.components:
        for name in part.shown_order:
            names += [x.name for x in declared if x.hyper and x.hyper.of == name]
            names.append(name)
    return names
