"""How many cores this process may use. It needs no JAX."""


def core_count() -> int:
    """The cores that the process may run on, or its container's CPU quota, rounded up, if that is less."""
    from joblib import cpu_count

    return cpu_count()
