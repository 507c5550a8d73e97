"""The interpreter behind a guard. It reads JAX's internals, so on any surprise the function is compiled instead."""

from typing import Any

import jax

from jaxcamf.compute.interpreter import Interpreted
from jaxcamf.compute.layout import RowFunction


class NumpyProgram:
    """A function of a row, traced for NumPy to run.

    Args:
        function: f(shared, row).
        shared: a pytree of NumPy arrays.
        row: likewise; one row.
    """

    def __init__(self, function: RowFunction, shared: Any, row: Any) -> None:
        traced, result = jax.make_jaxpr(function, return_shape=True)(shared, row)
        self._structure = jax.tree.structure(result)
        self._interpreted: Interpreted | None
        try:
            self._interpreted = Interpreted(traced)
        except Exception:
            # An operation with no rule, or a JAX whose traces have another form.
            self._interpreted = None

    @property
    def usable(self) -> bool:
        """Whether NumPy can run it, as far as is known."""
        return self._interpreted is not None

    def __call__(self, shared: Any, rows: Any) -> Any:
        """The results by row; or None, now and from here on, if NumPy cannot run it."""
        interpreted = self._interpreted
        if interpreted is None:
            return None
        try:
            return jax.tree.unflatten(self._structure, interpreted(jax.tree.leaves(shared), jax.tree.leaves(rows)))
        except Exception:
            self._interpreted = None
            return None
