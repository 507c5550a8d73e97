"""What kind of device the code that is being traced will run on."""

import jax

traced_for_cpu = jax.make_user_context(default_value=None)
"""Set to True or False with `with`. JAX keeps separate traces for each value."""


def is_for_cpu() -> bool:
    """As `traced_for_cpu` says; or if it is not set, as in a user's own `jax.jit`, by JAX's default device."""
    if traced_for_cpu.value is not None:
        return traced_for_cpu.value
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(default, "platform", default) or jax.default_backend()) == "cpu"
