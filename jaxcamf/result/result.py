"""A finished fit."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from numbers import Real
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcamf.checks.checker import spread_index
from jaxcamf.edits.checksums import CHECKSUMS, agree, checksums_of
from jaxcamf.errors import InputError, JaxcamfWarning, require_choice, require_count, require_seed
from jaxcamf.files.csv_text import csv_bytes
from jaxcamf.files.destination import Destination, user_path
from jaxcamf.files.kinds import RESULT
from jaxcamf.files.signatures import RESULT_FILE
from jaxcamf.model.components import Component
from jaxcamf.parameters.grouping import base_name, by_member
from jaxcamf.posterior import specification
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result import arviz_groups, sentences, storage, summary
from jaxcamf.result.corrections import corrected_sentence, refuse_if_corrected
from jaxcamf.result.metadata import Metadata, member_metadata
from jaxcamf.result.migrations import SAME_FOR_EACH

_MOST_SHOWN = 30
_REPLICAS = 100
_DRAWS_TO_CHECK = 32
_MOST_SCATTER = 0.3
_MOST_OFFSET = 2.0
"""In ln L, against the stored draws. They were made in float32, often on a coarser grid, which explains less."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """From `fit` or `load_result`.

    Attributes:
        draws: each free parameter and derived quantity by chain and draw, and by group if it differs between groups.
            `summary()` gives their units.
        sample_stats: `lp`, `diverging`, and a gradient sampler's statistics under ArviZ's names.
        sample: the `Sample` or `GroupedSample` that was fitted.
        metadata: the settings, diagnostics and checks, as plain data.
    """

    draws: dict[str, np.ndarray]
    sample_stats: dict[str, np.ndarray]
    sample: Any
    metadata: Metadata
    _components: Sequence[Component] = field(default=())
    _as_stated: "Result | None" = None
    """The fit under the limit as stated, if one was made. It is not stored."""

    @cached_property
    def flat_draws(self) -> dict[str, np.ndarray]:
        """`draws` by chain and draw alone, with a name such as `beta[M51]` for each group's."""
        return by_member(self.draws, self.groups, depth=2)

    @property
    def groups(self) -> list[str]:
        """The names of the groups, in the order of their axis. A fit to one sample has none."""
        return list(self.metadata["groups"])

    def group(self, name: str) -> "Result":
        """One group's share of a fit to several, which the analyses and figures of a single sample take."""
        if not self.groups:
            raise InputError("this fit has no groups")
        require_choice("group", name, self.groups)
        index = self.groups.index(name)
        # One group's share has no `lp` of its own to tell an edit by.
        self._require_components_as_fitted()
        metadata = member_metadata(self.metadata, name)
        draws, stats = (
            {key: x[..., index] if x.ndim > 2 else x for key, x in y.items()} for y in (self.draws, self.sample_stats)
        )
        draws = {key: x for key, x in draws.items() if key in metadata["labels"]}
        member = Result(draws, stats, self.sample[name], metadata, self._components)
        if "member" not in self.metadata["settings"]:
            # Format 2 stored only the whole fit's order of parameters, which a group's own posterior need not have.
            with suppress(InputError):
                metadata["names"] = list(member.posterior.names)
        return member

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
        """The peak, by the names of `flat_draws`, and any fixed parameters. `simulate` and `evaluate` take it."""
        priors = self.metadata["settings"]["priors"]
        fixed = {name: float(value) for name, value in priors.items() if isinstance(value, Real)}
        return self.metadata["best_fit"]["values"] | fixed

    @property
    def verdict(self) -> list[str]:
        """Two sentences: whether the run converged, and whether the model fits."""
        return summary.verdict(self.metadata)

    @property
    def findings(self) -> list[str]:
        """What was measured, in a few plain sentences with intervals."""
        lightest = min(sample.survey.window.mass[0] for sample in self.sample.members.values())
        least = max(lightest, math.log10(self.metadata["settings"]["model"]["lower_mass"]))
        return sentences.findings(self._summary, self.metadata, least)

    @property
    def advice(self) -> list[str]:
        """For a model that does not fit: where it misses, and what to try."""
        return list(self.metadata["advice"])

    @property
    def remarks(self) -> list[str]:
        """What the fit assumed or left out."""
        return list(self.metadata["remarks"])

    @property
    def warnings(self) -> list[str]:
        return [*self.sample.provenance.warnings, *self.metadata["warnings"]]

    @property
    def posterior(self) -> Posterior:
        """The posterior that was sampled. It is refused once a component of your own has been edited."""
        if not self._is_as_fitted(self._posterior):
            raise self._edited()
        return self._posterior

    @cached_property
    def _posterior(self) -> Posterior:
        """Rebuilt from the stored sample and settings."""
        with warnings.catch_warnings(action="ignore"):
            for posterior in specification.rebuilt(self.sample, self.metadata["settings"], self._components):
                if self._is_as_fitted(posterior):
                    return posterior
        raise self._edited()

    def _require_components_as_fitted(self) -> None:
        """Any of the user's that were supplied. The draws and the summary need none."""
        if specification.own_components(self.metadata["settings"]):
            with suppress(specification.MissingComponent):
                _ = self.posterior

    def _is_as_fitted(self, posterior: Posterior) -> bool:
        """A result of an earlier release has no checksums, and takes those of components that give it its `lp`."""
        settings = self.metadata["settings"]
        if not specification.own_components(settings):
            return True
        checksums = checksums_of(posterior.engine.model)
        # A corrected result's `lp` says nothing, and nothing weighs its draws anew.
        if CHECKSUMS not in settings and ("corrected" in self.metadata or self._has_its_density(posterior)):
            settings[CHECKSUMS] = checksums
        return agree(settings.get(CHECKSUMS, []), checksums)

    def _has_its_density(self, posterior: Posterior) -> bool:
        stored = self.sample_stats["lp"].ravel()
        index = spread_index(stored.size, _DRAWS_TO_CHECK)
        with jax.enable_x64(True):
            change = np.array([posterior.log_prob(theta) for theta in self.spread(_DRAWS_TO_CHECK)[0]]) - stored[index]
        most_offset = _MOST_OFFSET + SAME_FOR_EACH * self.sample.size
        return bool(change.std() < _MOST_SCATTER and abs(change.mean()) < most_offset)

    def _edited(self) -> InputError:
        names = " or ".join(specification.own_components(self.metadata["settings"]))
        return InputError(
            f"your component {names} has been edited since this result was fitted with it, so the draws are not "
            "its own. Supply it as it was, or fit again"
        )

    @cached_property
    def _summary(self) -> Any:
        return summary.summary_table(self.flat_draws, self.metadata, self.sample.provenance.truth)

    def summary(self) -> Any:
        """A DataFrame of percentiles, diagnostics and caveats, with a row for each quantity in `draws`."""
        return self._summary.copy()

    def to_latex(self) -> str:
        """Medians and 68% intervals as a LaTeX `tabular`."""
        return summary.to_latex(self._summary, self.metadata)

    def _groups(self) -> dict[str, Any]:
        return storage.to_groups(self.draws, self.sample_stats, self.sample, self.metadata)

    def to_arviz(self, *, log_likelihood: bool = False, posterior_predictive: bool | int = False, seed: int = 0) -> Any:
        """The result for ArviZ. Its `cluster` coordinate names the clusters in the window, alike in every group.

        Args:
            log_likelihood: add that group, for `arviz.loo`: by draw, each cluster's log density under `poisson`.
            posterior_predictive: add that group: `log_age` and `log_mass` of catalogues as large as the real one,
                with its errors, selection, outliers and bursts. `True` makes one for each of about 100 draws, and a
                number for about so many.
            seed: of the random numbers in those catalogues.

        Returns:
            InferenceData under ArviZ 0.x, and a DataTree under 1.x.
        """
        groups = self._groups()
        groups["observed_data"] = arviz_groups.observed_data(groups["observed_data"], self.sample)
        thetas = np.stack([self.flat_draws[name] for name in self.names], axis=-1)
        if log_likelihood:
            refuse_if_corrected("this result", self.metadata)
            groups["log_likelihood"] = arviz_groups.log_likelihood(self.posterior.engine, thetas, groups)
        if posterior_predictive:
            count = _REPLICAS if isinstance(posterior_predictive, bool | np.bool_) else posterior_predictive
            require_count("posterior_predictive", count, 1, 10**7)
            require_seed(seed)
            engine = self.posterior.engine
            groups["posterior_predictive"] = arviz_groups.posterior_predictive(engine, thetas, groups, count, seed)
        return arviz_groups.joined(groups)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write `posterior.nc`, `summary.csv` and `summary.tex`.

        Args:
            directory: a folder, which holds one run.
            overwrite: whether to replace an earlier result, whose report, figures and study go with it. No file that
                jaxcamf did not write is ever replaced, nor one that the sample was read from.
        """
        save_results({"": self}, directory, overwrite)

    def spread(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """θ and β of `count` draws, evenly spread over the chains. With the ages given, β only sets a scale."""
        total, betas = self.sample_stats["lp"].size, self.draws.get("beta", self.sample_stats.get("nominal_beta"))
        index = spread_index(total, count)
        thetas = np.stack([self.flat_draws[name].ravel()[index] for name in self.names], axis=1)
        return thetas, np.reshape(betas, (total, *np.shape(betas)[2:]))[index]  # type: ignore[arg-type]

    def short_table(self) -> Any:
        """The main columns of the summary. Of many groups it leaves out each one's own values."""
        table = self._summary.filter(["unit", "p16", "median", "p84", "as_stated_median", "truth", "ess_bulk", "r_hat"])
        notes = [self.metadata["notes"].get(name) for name in table.index]
        table["what"] = [
            f"{text} [{note}]" if note else text for text, note in zip(self._summary["description"], notes, strict=True)
        ]
        own = [name for name in table.index if base_name(name) != name]
        return table.drop(own) if len(own) > _MOST_SHOWN and len(own) < len(table) else table

    def _paragraphs(self) -> list[str]:
        return [*self.findings, *self.verdict, *self.advice, *self.warnings]

    def __repr__(self) -> str:
        return "\n".join([*self._paragraphs(), self.short_table().to_string(float_format="{:.4g}".format)])

    def _repr_html_(self) -> str:
        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in self._paragraphs())
        return paragraphs + self.short_table().to_html(float_format="{:.4g}".format, na_rep="")


def files_of(results: Mapping[str, Result]) -> dict[str, bytes]:
    """The files of some results, each in the subfolder that is its key, or under `""` in none."""
    files = {}
    for folder, result in results.items():
        prefix = f"{folder}/" if folder else ""
        files[prefix + RESULT_FILE] = storage.to_bytes(result._groups())
        files[prefix + "summary.csv"] = csv_bytes(result.summary(), float_format="%.6g")
        files[prefix + "summary.tex"] = result.to_latex().encode()
    return files


def save_results(results: Mapping[str, Result], directory: str | Path, overwrite: bool) -> None:
    """Save the fits of one run, which go by subfolder as for `files_of`."""
    inputs = [path for result in results.values() for path in result.sample.provenance.files]
    Destination(user_path(directory), RESULT, inputs).replace(files_of(results), overwrite)


def load_result(path: str | Path, *, components: Sequence[Component] = ()) -> Result:
    """Open a result that `fit` or `Result.save` wrote.

    Args:
        path: the folder, or the file.
        components: your own, if the fit used any. The draws and the summary do not need them, but analyses do.
            One that has been edited since the fit is refused.

    Returns:
        The `Result`. It warns if the likelihood behind it has since been corrected.
    """
    path = user_path(path)
    result = Result(*storage.read(path if path.is_file() else path / RESULT_FILE), tuple(components))
    result._require_components_as_fitted()
    if reasons := result.metadata.get("corrected"):
        warnings.warn(f"{path}: {corrected_sentence(reasons)}", JaxcamfWarning, stacklevel=2)
    return result
