"""A posterior's engine, made again once a user has edited a component of its model."""

import inspect
from typing import Any

from jaxcamf.model.edits import is_edited
from jaxcamf.posterior.engine import Engine


def current_engine(posterior: Any, thorough: bool = False) -> Engine:
    """The engine for the model as it is now.

    Args:
        posterior: a `Posterior`, which keeps each of its arguments under the argument's name.
        thorough: as for `is_edited`.
    """
    if is_edited(vars(posterior)["engine"].model, thorough):
        # An edit can change the parameters and constraints, or break the law, so all is built and checked again.
        kind = type(posterior)
        arguments = {name: getattr(posterior, name) for name in inspect.signature(kind).parameters}
        vars(posterior).update(vars(kind(**arguments)))
    return vars(posterior)["engine"]


class CurrentEngine:
    """An attribute that gives `current_engine`."""

    def __get__(self, posterior: Any, owner: type | None = None) -> Engine:
        return self if posterior is None else current_engine(posterior)  # type: ignore[return-value]

    def __set__(self, posterior: Any, engine: Engine) -> None:
        vars(posterior)["engine"] = engine
