"""A finished fit."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from jaxcamf.catalogue.sample import Sample
from jaxcamf.files import refuse_overwrite, write_text
from jaxcamf.model.components import Component
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result import storage, summary


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """From `fit` or `load_result`.

    `draws` holds each free parameter and `beta`, `log_k`, `mean_mass` and `mass_formation_rate`, by chain and
    draw. `sample_stats` holds `lp` and `diverging`. `metadata` holds the settings, diagnostics and checks.
    """

    draws: dict[str, np.ndarray]
    sample_stats: dict[str, np.ndarray]
    sample: Sample
    metadata: dict[str, Any]
    _components: Sequence[Component] = field(default=())

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return tuple(self.metadata["names"])

    @property
    def model_names(self) -> list[str]:
        """Those that belong to the model, and not to the selection or the outliers."""
        return list(self.metadata["model_names"])

    @property
    def sampler(self) -> str:
        """The sampler that made the draws: never `auto`."""
        return self.metadata["sampler"]

    @property
    def converged(self) -> bool:
        """Whether the draws passed every diagnostic. An approximation never has."""
        return not (self.metadata["faults"] or self.metadata["approximate"])

    @property
    def best_fit(self) -> dict[str, float]:
        return dict(self.metadata["best_fit"]["values"])

    @property
    def verdict(self) -> list[str]:
        """Two sentences: whether the run converged, and whether the model fits."""
        return summary.verdict(self.metadata)

    @property
    def warnings(self) -> list[str]:
        return [*self.sample.provenance.warnings, *self.metadata["warnings"]]

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior that was sampled, rebuilt from the stored sample and settings."""
        with warnings.catch_warnings(action="ignore"):
            return specification.rebuild(self.sample, self.metadata["settings"], self._components)

    @cached_property
    def _summary(self) -> Any:
        return summary.summary_table(self.draws, self.metadata, self.sample.provenance.truth)

    def summary(self) -> Any:
        """A DataFrame of percentiles, diagnostics and caveats, with a row for each quantity in `draws`."""
        return self._summary.copy()

    def to_latex(self) -> str:
        """Medians and 68% intervals as a LaTeX `tabular`."""
        return summary.to_latex(self._summary, self.metadata)

    def _groups(self) -> dict[str, Any]:
        return storage.to_groups(self.draws, self.sample_stats, self.sample, self.metadata)

    def to_arviz(self) -> Any:
        """InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
        import xarray as xr

        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import arviz

        groups = self._groups()
        return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write `posterior.nc`, `summary.csv` and `summary.tex`. The report of a replaced result goes with it."""
        directory = Path(directory)
        refuse_overwrite(directory / storage.FILE_NAME, overwrite)
        if (directory / storage.FILE_NAME).exists():
            for stale in ("report.html", "clusters.csv"):
                (directory / stale).unlink(missing_ok=True)
        storage.write(directory / storage.FILE_NAME, self._groups())
        write_text(directory / "summary.csv", self._summary.to_csv(float_format="%.6g", lineterminator="\n"))
        write_text(directory / "summary.tex", self.to_latex())

    def spread(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """θ and β of `count` draws, evenly spread over the chains."""
        return spread_draws(self.draws, self.names, count)

    def short_table(self) -> Any:
        shown = ["unit", "p16", "median", "p84", "truth", "ess_bulk", "r_hat"]
        return self._summary.filter(shown)

    def __repr__(self) -> str:
        return "\n".join([*self.verdict, *self.warnings, self.short_table().to_string(float_format="{:.4g}".format)])

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in (*self.verdict, *self.warnings))
        return paragraphs + self.short_table().to_html(float_format="{:.4g}".format, na_rep="")


def spread_index(total: int, count: int) -> np.ndarray:
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def spread_draws(draws: dict[str, np.ndarray], names: Sequence[str], count: int) -> tuple[np.ndarray, np.ndarray]:
    index = spread_index(draws["beta"].size, count)
    return np.stack([draws[name].ravel()[index] for name in names], axis=1), draws["beta"].ravel()[index]


def load_result(path: str | Path, *, components: Sequence[Component] = ()) -> Result:
    """Open a saved result: its folder, or its `posterior.nc`.

    The draws and the summary need nothing else. Analyses of a fit with your own components need them again.
    """
    path = Path(path)
    return Result(*storage.read(path if path.is_file() else path / storage.FILE_NAME), tuple(components))
