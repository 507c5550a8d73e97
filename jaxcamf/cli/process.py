"""Process-wide settings of JAX, which the command may choose and a library may not."""


def prefer_device(device: str | None) -> None:
    """Start JAX. With --device cpu it does not so much as open a GPU, which would take most of its memory."""
    import jax

    from jaxcamf.compute.devices import start_backends

    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    start_backends()
