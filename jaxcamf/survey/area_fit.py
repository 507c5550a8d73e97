"""S_eff estimated from the areas of the catalogued clusters.

Among catalogued clusters E[1/S | τ, μ] = 1/S_eff. A few small areas carry much of that mean, so the estimate
is about as uncertain as the counts are, and its coefficients become parameters of the fit.
"""

import equinox as eqx
import numpy as np

from jaxcamf.parameters.parameter import Parameter, Role

# Powers of (age, mass) in the polynomial for ln S_eff, in the order in which a larger sample earns them.
_POWERS = ((0, 0), (0, 1), (1, 0), (0, 2), (2, 0), (1, 1), (0, 3), (3, 0))
_CLUSTERS_PER_TERM = 40
_LINEAR_TERMS = 3
"""Always fitted: an area wrongly taken as constant is mistaken for a shallow mass function."""
_RIDGE = 0.1


class AreaFit(eqx.Module):
    """ln S_eff = basis(τ, μ) · (coefficients + spread ε), with standard normal ε named `area_1`, `area_2`…"""

    low: np.ndarray
    high: np.ndarray
    coefficients: np.ndarray
    spread: np.ndarray

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(
                f"area_{i}",
                -8,
                8,
                0,
                1,
                rf"\epsilon_{i}",
                description="error of the estimated area",
                role=Role.NUISANCE,
            )
            for i in range(1, len(self.spread) + 1)
        )

    def _basis(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        # A polynomial says nothing beyond the data, so it is held level there.
        x, y = (
            np.clip(2 * (values - low) / (high - low) - 1, -1, 1)
            for values, low, high in zip((log_age, log_mass), self.low, self.high, strict=True)
        )
        return np.stack([x**i * y**j for i, j in _POWERS[: len(self.coefficients)]], axis=-1)

    def area(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        return np.exp(self._basis(log_age, log_mass) @ self.coefficients)

    def modes(self, log_age: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        """∂ln S_eff/∂ε, with ε along the first axis."""
        return np.moveaxis(self._basis(log_age, log_mass) @ self.spread, -1, 0)


def fit_area(log_age: np.ndarray, log_mass: np.ndarray, area: np.ndarray, terms: int | None = None) -> AreaFit:
    """Regress 1/S on age and mass with a log link and a constant relative scatter (a gamma GLM)."""
    terms = terms or int(np.clip(len(area) // _CLUSTERS_PER_TERM, _LINEAR_TERMS, len(_POWERS)))
    low, high = np.array([log_age.min(), log_mass.min()]), np.array([log_age.max(), log_mass.max()]) + 1e-6
    basis = AreaFit(low, high, np.zeros(terms), np.eye(terms))._basis(log_age, log_mass)
    ridge = _RIDGE * np.diag(np.arange(terms) > 0)
    information = basis.T @ basis + ridge
    coefficients = np.linalg.solve(information, basis.T @ np.log(area))
    for _ in range(100):
        ratio = np.exp(basis @ coefficients) / area
        slope = basis.T @ (ratio - 1) + ridge @ coefficients
        step = np.linalg.solve((basis.T * ratio) @ basis + ridge, slope)
        coefficients -= step / max(1, np.abs(basis @ step).max())
        if np.abs(step).max() < 1e-10:
            break
    # The sandwich covariance, with residuals corrected for leverage, assumes nothing about the scatter.
    influence = np.linalg.solve(information, basis.T)
    leverage = np.minimum(np.einsum("ki,ik->i", influence, basis), 0.9)
    scores = influence * (ratio - 1) / (1 - leverage)
    return AreaFit(low, high, coefficients, np.linalg.cholesky(scores @ scores.T + 1e-12 * np.eye(terms)))
