"""The baseline with its grid loop compiled by numba."""

import math

import numba
import numpy as np
from baseline import LN10, NumpyPosterior


@numba.njit(fastmath=True)
def _softplus(y: float) -> tuple[float, float]:
    small = math.exp(-min(abs(y), 80))
    return max(y, 0) + math.log1p(small), (1 if y > 0 else small) / (1 + small)


@numba.njit(fastmath=True)
def _density(
    theta: np.ndarray, age: np.ndarray, retained: np.ndarray, log_mass: np.ndarray, per_step: np.ndarray
) -> np.ndarray:
    log_m_star, x2, x1, s, log_m_s, a1, a2, log_m_br, log_c, log_n_b, log_t_v = theta
    gamma, n_b, powers = 1 - a1, 10**log_n_b, np.exp((1 - a1) * log_mass)
    r, density = a2 / gamma, np.empty((len(age), len(log_mass)))
    for i, t in enumerate(age):
        kept = retained[i] * (n_b + (1 - n_b) / math.cosh(min(t * 10 ** (6 - log_t_v), 700)))
        lost = 10 ** (log_c + 6) * gamma * t
        left = max(1 - lost * (1 + (2 / 10**log_m_br) ** a2) / 2**gamma, 1e-100)
        lightest, scale, offset = (
            math.log(2 * kept) + math.log(left) / gamma,
            kept**-gamma,
            math.log(lost) - a2 * LN10 * log_m_br,
        )
        for j, power in enumerate(powers):
            log_sum = math.log(power * scale + lost)
            q = offset + (r - 1) * log_sum
            z = max(0, q / (1 - r))
            for _ in range(4):
                value, share = _softplus(q + r * z)
                z += (value - z) / (1 - r * share)
                if abs(value - z) < 1e-5:
                    break
            decay, log_initial = math.exp(-min(z, 80)), (z + log_sum) / gamma
            x = log_initial - LN10 * log_m_star
            exponent = (x1 - x2) / s * _softplus(s * x)[0] - x1 * x - math.exp(min(log_initial - LN10 * log_m_s, 5))
            distance = (log_mass[j] - lightest) * per_step[j]
            a = min(abs(distance), 2)
            half = (
                a * (1 - a * (1 / 4 + a * (1 / 3 - a / 8))) if a < 1 else 0.5 + (2 - a) ** 2 * (2 - (2 - a) ** 2) / 24
            )
            slope = power * scale / (power * scale + lost) * decay / (1 - r + r * decay)
            density[i, j] = t * slope * math.exp(max(exponent, -200)) * (0.5 + math.copysign(half, distance))
    return density


class NumbaPosterior(NumpyPosterior):
    def density(self, theta: np.ndarray) -> np.ndarray:
        return _density(theta, self.age[:, 0], self.retained[:, 0], self.log_mass[0], self.per_step[0])
