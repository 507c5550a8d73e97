"""A stamp on a model, which shows when a user has edited a component of their own.

JAX reads a method's globals, closures and attributes once, when it traces, and compiled code is looked up by the
model alone. So a model with a user's component gets a stamp before it goes to compiled code: a fingerprint of what
the components compute now. Two models are equal only if their stamps are.
"""

import copy
import hashlib
import re
import threading
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcamf.edits.reachable import reachable_arrays, reachable_values
from jaxcamf.model.camf import BUILT_IN, Model
from jaxcamf.model.components import MassLoss
from jaxcamf.parameters.parameter import Constraint, IntervalConstraint, Params

_BUILT_IN_TYPES = frozenset(kind for by_name in BUILT_IN.values() for kind in by_name.values())
_traces_for = jax.make_user_context(default_value=None)
"""JAX keeps separate traces for each value of this."""
_SOURCE_LOCATION = re.compile(r'^#loc.*\n| loc\((?:#loc\d*|unknown|"[^"]*"(?:\(#loc\d*\))?)\)', re.MULTILINE)


@dataclass
class Stamp:
    """`values` is the digest of what the components could read when `fingerprint` was last found to hold."""

    fingerprint: str
    values: str | None = field(compare=False)
    constraints: tuple[Constraint, ...] = field(compare=False)
    calls_lapack: bool = field(compare=False)


@dataclass(frozen=True)
class _StampedInterval:
    """A constraint goes to compiled code in a prior, without its model, so it carries the fingerprint too."""

    fingerprint: str
    interval: Callable[[Params], tuple[Any, Any]] = field(compare=False)

    def __call__(self, p: Params) -> tuple[Any, Any]:
        return self.interval(p)


class _Loans:
    """The user's arrays that the code compiled for one fingerprint may share, as JAX 0.12 does instead of copying.

    Once one is changed in place that code is spoilt, even if the components later compute the same again.
    """

    def __init__(self) -> None:
        self._edition = 0
        self._arrays: list[tuple[weakref.ref[np.ndarray], str | None]] = []

    def edition(self, arrays: list[np.ndarray]) -> int:
        """How often the code has been spoilt. `arrays` are those that it may share from now on."""
        alive = [(array, digest) for reference, digest in self._arrays if (array := reference()) is not None]
        if any(reachable_values(array) != digest for array, digest in alive):
            self._edition += 1
            alive = []
        known = {id(array) for array, _ in alive}
        alive += [(array, reachable_values(array)) for array in arrays if id(array) not in known]
        self._arrays = [(weakref.ref(array), digest) for array, digest in alive]
        return self._edition


_loans: dict[str, _Loans] = {}
_lock = threading.Lock()


def is_built_in(part: Any) -> bool:
    return type(part) in _BUILT_IN_TYPES


def computed(model: Model, p: Params, age: Array, mass: Array, log_mass: Array) -> list[Any]:
    """The result of every method that a user may have written."""
    law = model.mass_loss
    found: list[Any] = []
    if not is_built_in(model.formation):
        found.append(model.formation.rate(p, age))
    if not is_built_in(model.initial_mass):
        found.append(model.initial_mass.log_shape(p, log_mass))
    if not is_built_in(law):
        found += [law.bound_mass(p, mass, age), law.survival(p, age)]
        # The defaults only call `bound_mass`, and are long to trace.
        if type(law).invert is not MassLoss.invert:
            found.append(law.invert(p, log_mass, age))
        if type(law).lifetime is not MassLoss.lifetime:
            found.append(law.lifetime(p, mass))
    for part in model.components:
        if not is_built_in(part):
            found += [x.interval(p) for x in part.constraints if isinstance(x, IntervalConstraint)]
    return [jnp.asarray(x, float) for x in jax.tree.leaves(found)]


def _program_text(model: Model, with_gradient: bool) -> str:
    """What the components compute, with every constant written out. Nothing is compiled."""

    def probe(*arguments: Any) -> Any:
        if not with_gradient:
            return computed(model, *arguments)
        # A rule for a derivative is traced only when the derivative is taken.
        values, pull_back = jax.vjp(lambda *x: computed(model, *x), *arguments)
        return values, pull_back(values)

    p = {parameter.name: np.float64(1) for parameter in model.parameters}
    with jax.enable_x64(True):
        # Plain lowering may leave large constants out.
        exported = jax.export.export(jax.jit(probe))(p, *np.ones((3, 2, 3)))
    return _SOURCE_LOCATION.sub("", exported.mlir_module())


def _traced(model: Model) -> str | None:
    for with_gradient in (True, False):
        try:
            return _program_text(model, with_gradient)
        except Exception:
            # A callback cannot be exported. And a user's code can raise anything, as it will again where it is used.
            continue
    return None


def _current_text(model: Model) -> str:
    """What the components compute now, or else something that changes whenever that may have."""
    values = reachable_values(*model.components) or object()
    with _traces_for(values):
        text = _traced(model)
    if text is None or text != _traced(model):
        # JAX may hold an old trace of some helper, such as one that the user jitted, and would use it again.
        jax.clear_caches()
    if text is None:
        text = values if isinstance(values, str) else uuid.uuid4().hex
    return text


def _fingerprint(model: Model, text: str) -> str:
    constraints = [(x.text, x.name) if isinstance(x, IntervalConstraint) else x for x in model.constraints]
    digest = hashlib.sha256(f"{text} {model.parameters} {constraints}".encode()).hexdigest()
    with _lock:
        return f"{digest} {_loans.setdefault(digest, _Loans()).edition(reachable_arrays(*model.components))}"


def _stamped_constraints(model: Model, fingerprint: str) -> tuple[Constraint, ...]:
    constraints = []
    for part in model.components:
        for constraint in part.constraints:
            if isinstance(constraint, IntervalConstraint) and not is_built_in(part):
                constraint = replace(constraint, interval=_StampedInterval(fingerprint, constraint.interval))
            constraints.append(constraint)
    return tuple(constraints)


def stamped(model: Model) -> Model:
    """The model as compiled code must be given it.

    Args:
        model: with or without a stamp.

    Returns:
        A copy with a stamp of what its components compute now; or itself, if all are built in.
    """
    if all(map(is_built_in, model.components)):
        return model
    fresh = copy.copy(model)
    vars(fresh)["stamp"] = None
    text = _current_text(fresh)
    fingerprint = _fingerprint(fresh, text)
    constraints = _stamped_constraints(fresh, fingerprint)
    vars(fresh)["stamp"] = Stamp(fingerprint, reachable_values(*fresh.components), constraints, "lapack_" in text)
    return fresh


def is_edited(model: Model, thorough: bool = False) -> bool:
    """Whether a model's components compute something else than when it was stamped.

    Args:
        model: from `stamped`.
        thorough: trace them even if no value in Python has changed, which also sees a change in a file that they
            read. That takes some hundredths of a second, and so is not for every single evaluation.
    """
    stamp = model.stamp
    if stamp is None:
        return False
    if not thorough and stamp.values is not None and stamp.values == reachable_values(*model.components):
        return False
    now = stamped(model).stamp
    if now != stamp:
        return True
    stamp.values = now.values
    return False
