import jax.numpy as jnp
from jax.experimental.ode import odeint

from jaxcamf import MassLoss, Parameter

GAMMA = 0.62


class Cradle(MassLoss):
    """dm/dt = −m^(1−γ)/t₀ − m exp(−t/100 Myr)/t_gas: tides, and shocks from gas that the cluster leaves behind."""

    parameters = (Parameter("log_t0", 5, 8, unit="log yr"), Parameter("log_t_gas", 7.5, 10, unit="log yr"))

    def bound_mass(self, p, initial_mass, age):
        tides = GAMMA * 10 ** (6 - p["log_t0"]) * initial_mass**-GAMMA
        shocks = GAMMA * 10 ** (6 - p["log_t_gas"])

        # y = (m/M)^γ passes smoothly through 0, and s = t/age runs from 0 to 1 for clusters of any age.
        def dy_ds(y, s):
            return -age * (tides + y * shocks * jnp.exp(-s * age / 100))

        start = jnp.ones_like(initial_mass * age)
        y = odeint(dy_ds, start, jnp.array([0.0, 1.0]), rtol=1e-6, atol=1e-6)[1]
        return initial_mass * jnp.where(y > 0, jnp.maximum(y, 1e-12) ** (1 / GAMMA), 0)
