"""What is checked after every fit: the grid, the prior's bounds, the modes, and the fit to the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax import Array

from jaxcamf.inference import predictive
from jaxcamf.inference.executor import Executor, Layout
from jaxcamf.inference.optimum import STARTS, Mode, rivals
from jaxcamf.inference.posterior import Posterior
from jaxcamf.inference.target import CamfTarget
from jaxcamf.likelihood.poisson import Poisson

CHECKED_DRAWS = 32
_FINER = 1.5
_GRID_MATTERS = 0.2
_MOST_FOR_DENSE = 20_000
_EDGE, _PILED = 0.05, 0.25
_STRAY = 1e-4
_LAYOUT = Layout(4, quick=True)


@dataclass
class Findings:
    """`numbers` are stored with the result; `notes` are by parameter."""

    numbers: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)


def cluster_log_densities(target: CamfTarget, theta: Array) -> Array:
    """ln pᵢ of the Poisson likelihood, by slot."""
    assert isinstance(target.likelihood, Poisson)
    p = target.prior.values(theta)
    return target.likelihood.log_densities(target.nodes.density(target.model, p), p)[0]


def _on_finer_grid(target: CamfTarget, theta: Array) -> tuple[Array, Array]:
    calibrated = target.likelihood.calibrated
    return target.unbounded_log_prob(theta), cluster_log_densities(target, theta) if calibrated else theta


class GridCheck:
    """Made before the fit, so that its code compiles while the sampler runs."""

    def __init__(self, posterior: Posterior, executor: Executor) -> None:
        self.posterior, self.executor = posterior, executor
        grid = posterior._make_grid(min(_FINER * posterior.grid_refinement, 16))
        self.target = posterior._make_target(grid, slots=64 if len(posterior.sample) <= _MOST_FOR_DENSE else None)
        executor.prepare(_on_finer_grid, self.target, np.zeros((1, self.target.dim)), _LAYOUT, 64)

    def __call__(self, findings: Findings, thetas: np.ndarray, log_probs: np.ndarray) -> None:
        """A constant shift leaves the posterior as it is, so the scatter of the change is what counts."""
        finer, by_slot = self.executor.map(_on_finer_grid, self.target, thetas, _LAYOUT, 64)
        scatter = float(np.nan_to_num(np.std(finer - log_probs), nan=1e9))
        findings.numbers["grid_scatter"] = scatter
        if scatter > _GRID_MATTERS:
            also = " and --precision 64" if self.executor.precision == 32 else ""
            findings.warnings.append(
                f"The grid matters: on a finer one, ln L changes by {scatter:.2g} from draw to draw. "
                f"Fit again with --grid-refinement {2 * self.posterior.grid_refinement:g}{also}."
            )
        if isinstance(self.target.likelihood, Poisson):
            _check_strays(findings, self.posterior, self.target.likelihood.kernel.in_sample_order(by_slot))


def _check_strays(findings: Findings, posterior: Posterior, log_densities: np.ndarray) -> None:
    sample = posterior.sample
    per_dex2 = np.exp(log_densities).mean(axis=0) * log_densities.shape[1]
    worst = np.argsort(per_dex2)[:10]
    rows = np.flatnonzero(sample.inside)[worst]
    findings.numbers["worst_clusters"] = [
        {"name": sample.name[row], "log_age": sample.log_age[row], "log_mass": sample.log_mass[row]}
        | {"expected_per_dex2": float(density)}
        for row, density in zip(rows, per_dex2[worst], strict=True)
    ]
    if strays := int(np.sum(per_dex2 < _STRAY)):
        advice = "" if posterior.settings["outliers"] else " They may pull the fit: compare one with --outliers."
        names = ", ".join(repr(sample.name[row]) for row in rows[: min(strays, 3)])
        findings.warnings.append(f"The model can hardly produce {strays} of the clusters, such as {names}.{advice}")


def check_bounds(findings: Findings, names: tuple[str, ...], positions: np.ndarray) -> None:
    """The unconstrained position says where a parameter lies in the interval that the constraints leave it."""
    from scipy.special import ndtr

    for name, shares in zip(names, ndtr(positions.reshape(-1, len(names))).T, strict=True):
        for side, gap in (("lower", shares), ("upper", 1 - shares)):
            # A narrow peak near a bound is not piled against it unless it reaches the bound.
            if np.mean(gap < _EDGE) > _PILED and np.quantile(gap, 0.05) < 0.2 * gap.std():
                findings.notes[name] = f"at the {side} bound of its prior"
                findings.warnings.append(f"{name} piles up at the {side} bound of its prior: read it as a limit.")


def check_modes(findings: Findings, modes: list[Mode]) -> None:
    gaps = [modes[0].log_density - mode.log_density for mode in modes]
    findings.numbers["modes"] = [{"below_best": gap, "starts": m.starts} for gap, m in zip(gaps, modes, strict=True)]
    if len(modes) > 1:
        weight = "It may hold part of the posterior" if len(rivals(modes)) > 1 else "It holds no noticeable share"
        findings.warnings.append(
            f"The {STARTS} optimiser starts ended in {len(modes)} different modes. The second is {gaps[1]:.1f} "
            f"lower in log density. {weight}."
        )


def check_degeneracy(findings: Findings, posterior: Posterior, draws: dict[str, np.ndarray]) -> None:
    """The share of each formation parameter's variance that the mass-loss parameters explain."""
    formation, loss = (
        [x.name for x in part.parameters if x.name in posterior.names]
        for part in (posterior.model.formation, posterior.model.mass_loss)
    )
    if not formation:
        return
    terms = np.stack(
        [draws[name].ravel() ** power for name in loss for power in (1, 2)] + [np.ones(draws["beta"].size)], 1
    )
    explained = {}
    for name in formation:
        values = draws[name].ravel()
        explained[name] = float(1 - np.var(values - terms @ np.linalg.lstsq(terms, values)[0]) / np.var(values))
        findings.notes.setdefault(name, f"{explained[name]:.0%} of its variance is shared with mass loss")
    findings.numbers["formation_degeneracy"] = explained
    most = max(explained, key=explained.__getitem__)
    findings.warnings.append(
        f"A free formation history is degenerate with mass loss, whose fitted parameters explain "
        f"{explained[most]:.0%} of the variance of {most}. The history holds only if the mass-loss law does."
    )


def check_counts(findings: Findings, checks: dict[str, predictive.Check]) -> None:
    findings.numbers["predictive_p"] = {view: check.p_value for view, check in checks.items()}
    findings.numbers["misfit"] = [view for view, check in checks.items() if check.p_value < predictive.MISFIT_BELOW]
