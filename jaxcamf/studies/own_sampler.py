"""A user's own sampler in a benchmark: run it, time it, and read what it returns."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxcamf.errors import InputError, require_choice
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling.run import Calls
from jaxcamf.studies.sampler_costs import Clocks, TimedRun

OwnSampler = Callable[[Posterior, int], Any]
_COSTS = (
    *("compile_s", "warm_up_s"),
    *("value_calls", "gradient_calls", "warm_up_value_calls", "warm_up_gradient_calls"),
)
_FEWEST_DRAWS = 8


@contextmanager
def _compilations() -> Iterator[list[tuple[float, float]]]:
    """The start and end of each time that JAX traces, lowers or compiles a function."""
    spans = []

    def listen(event: str, start_time: float, end_time: float, **_: Any) -> None:
        if "/compile/" in event:
            spans.append((start_time, end_time))

    jax.monitoring.register_event_time_span_listener(listen)
    try:
        yield spans
    finally:
        jax.monitoring.unregister_event_time_span_listener(listen)


def covered_seconds(spans: Sequence[tuple[float, float]]) -> float:
    """Spans overlap, since functions are traced inside others and compiled in several threads."""
    seconds = 0.0
    reached = -math.inf
    for start, end in sorted(spans):
        seconds += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return seconds


def as_chains(draws: Any, names: Sequence[str]) -> np.ndarray:
    """By chain, draw and parameter, from such an array or a mapping by name. Either may lack the axis of chains."""
    wanted = f"an array by chain, draw and parameter ({', '.join(names)}), or a mapping of those names to arrays"
    if isinstance(draws, Mapping) and (missing := [name for name in names if name not in draws]):
        raise InputError(f"its draws lack {', '.join(missing)}")
    try:
        array = np.stack([draws[name] for name in names], axis=-1) if isinstance(draws, Mapping) else draws
        theta = np.asarray(array, float)
    except (TypeError, ValueError):
        raise InputError(f"its draws must be {wanted} of one shape") from None
    if theta.ndim not in (2, 3) or theta.shape[-1] != len(names):
        raise InputError(f"its draws have the shape {theta.shape}, and must be {wanted}")
    if theta.shape[-2] < _FEWEST_DRAWS or not theta.size:
        raise InputError(f"its draws have the shape {theta.shape}, and each chain needs at least {_FEWEST_DRAWS}")
    if not np.isfinite(theta).all():
        raise InputError("some of its draws are not finite")
    return theta.reshape(-1, *theta.shape[-2:])


def _read_costs(told: Mapping[str, Any]) -> dict[str, float]:
    for key, value in told.items():
        require_choice("cost", key, (*_COSTS, "diverging"))
        if key != "diverging" and not (np.ndim(value) == 0 and isinstance(np.asarray(value).item(), Real)):
            raise InputError(f"its {key} must be one number, not {value!r}")
    costs = {key: float(told[key]) for key in _COSTS if key in told}
    if bad := [key for key, value in costs.items() if not 0 <= value < math.inf]:
        raise InputError(f"its {bad[0]} must be finite and not negative")
    for key in ("value_calls", "gradient_calls"):
        if costs.get(f"warm_up_{key}", 0) > costs.get(key, 0):
            raise InputError(f"its {key} must include its warm_up_{key}")
    return costs


def _counts(costs: dict[str, float]) -> tuple[Calls, Calls]:
    """In all, and in the warm-up. A sampler that tells only of one kind of call made none of the other."""
    if "value_calls" not in costs and "gradient_calls" not in costs:
        return Calls(math.nan, math.nan), Calls()
    calls = Calls(costs.get("value_calls", 0), costs.get("gradient_calls", 0))
    if "warm_up_value_calls" not in costs and "warm_up_gradient_calls" not in costs:
        return calls, calls
    return calls, Calls(costs.get("warm_up_value_calls", 0), costs.get("warm_up_gradient_calls", 0))


def _in_two(chain: np.ndarray) -> np.ndarray:
    """R-hat needs two chains."""
    half = chain.shape[1] // 2
    return np.concatenate([chain[:, :half], chain[:, -half:]])


def _timed_run(returned: Any, names: Sequence[str], total: Clocks, compile_s: float) -> TimedRun:
    has_costs = isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Mapping)
    draws = returned[0] if has_costs else returned
    told: dict[str, Any] = dict(returned[1]) if has_costs else {}
    theta = as_chains(draws, names)
    costs = _read_costs(told)
    diverging = None
    if "diverging" in told:
        diverging = np.atleast_2d(np.asarray(told["diverging"], np.bool_))
        if diverging.shape != theta.shape[:2]:
            raise InputError(f"its diverging has the shape {diverging.shape}, and its draws {theta.shape[:2]}")
    if len(theta) == 1:
        theta = _in_two(theta)
        diverging = None if diverging is None else _in_two(diverging)

    working_s = total.wall - costs.get("compile_s", compile_s)
    warm_up_s = costs.get("warm_up_s", 0.0)
    if working_s <= warm_up_s:
        raise InputError(
            f"it took {total.wall:.3g} s, of which {total.wall - working_s:.3g} s to compile, so it cannot have "
            f"warmed up for {warm_up_s:.3g} s; its warm_up_s must leave compilation out"
        )
    # What stopping earlier would have saved is known only if the time of the warm-up is.
    block = 1 if "warm_up_s" in costs else theta.shape[1]
    return TimedRun(theta, diverging, total, warm_up_s, working_s - warm_up_s, *_counts(costs), block)


def run_own_sampler(name: str, sampler: OwnSampler, posterior: Posterior, seed: int) -> TimedRun:
    with _compilations() as spans:
        started = Clocks.now()
        # JAX returns an array before it has computed it.
        returned = jax.block_until_ready(sampler(posterior, seed))
        total = started.elapsed()
    try:
        return _timed_run(returned, posterior.names, total, covered_seconds(spans))
    except InputError as error:
        raise InputError(f"the sampler {name!r}: {error.args[0]}") from None
