"""Klos et al. (2025) rerun, with our number beside each published one."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from jaxcamf.analysis.curves import mass_budget
from jaxcamf.analysis.information import information_gain, principal_components
from jaxcamf.analysis.maps import age_shift
from jaxcamf.analysis.point import STATISTICS, Point, evaluate
from jaxcamf.analysis.reconstruction import reconstructed_formation
from jaxcamf.analysis.synthetic import q_values, synthetic_statistics
from jaxcamf.errors import JaxcamfWarning, require_count
from jaxcamf.fitting.whole import fit
from jaxcamf.model import published
from jaxcamf.model.camf import Model
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.result.result import Result
from jaxcamf.survey.sample import Sample

Row = tuple[str, str, float, float]


@dataclass(frozen=True)
class Paper:
    """`table` has the section, quantity, published value, ours and the difference. The rest are by set name."""

    table: pd.DataFrame
    fits: dict[str, Result]
    points: dict[str, Point]
    synthetic: dict[str, pd.DataFrame]
    shift: pd.Series


def _at_published_sets(points: dict[str, Point]) -> Iterator[Row]:
    for name, (count, density) in published.SAMPLES.items():
        sample = points["gaia" if name == "gaia" else "kld"].sample
        yield "Samples", f"{name}: clusters", count, len(sample)
        yield "Samples", f"{name}: surface density", density, sample.surface_density
    for name, point in points.items():
        found = evaluate(point.sample, name)
        for key, value in published.STATISTICS[name].items():
            yield "Published parameter sets", f"{name}: {key}", value, found[key]


def _of_fits(fits: dict[str, Result]) -> Iterator[Row]:
    for name, result in fits.items():
        summary = result.summary()
        for parameter, interval in zip(published.NAMES, published.INTERVALS[name], strict=True):
            for column, value in zip(("p16", "p84"), interval, strict=True):
                yield (f"Posterior of the {name} fit", f"{parameter}: {column}", value, summary.loc[parameter, column])
    for name, result in fits.items():
        key = STATISTICS[result.posterior.likelihood]
        yield (
            "Best fits",
            f"{name}: {key}",
            published.STATISTICS[name][key],
            evaluate(result.sample, result.best_fit)[key],
        )
    distances = information_gain(fits["kld"])["ks_distance"]
    for parameter, value in published.KS_DISTANCES.items():
        yield "Information in the kld fit", f"KS distance: {parameter}", value, distances[parameter]
    lengths = principal_components(fits["kld"])["sqrt_eigenvalue"]
    for end, value in published.ROOT_EIGENVALUES.items():
        yield "Information in the kld fit", f"sqrt(eigenvalue): {end}", value, lengths.agg(end)


def _of_synthetic(synthetic: dict[str, pd.DataFrame]) -> Iterator[Row]:
    for name, table in synthetic.items():
        found = {"mean count": table["n"].mean(), "count scatter": table["n"].std()}
        found |= {"surface density scatter": table["surface_density"].std()}
        found |= {f"Q({key})": value for key, value in q_values(table).items()}
        for key, value in published.SYNTHETIC[name].items():
            yield "Synthetic samples", f"{name}: {key}", value, found[key]


def _of_kld_model(point: Point, gaia: Sample, shift: pd.Series) -> Iterator[Row]:
    heavier = evaluate(point.sample, "kld", model=Model(lower_mass=10))
    formation = reconstructed_formation(point, "surviving").attrs
    found = {f"bound share at {age:g} Myr": share for age, share in mass_budget(point, (30, 100)).items()}
    found |= {f"lower limit of 10 Msun: {key}": heavier[key] for key in ("log_k", "beta", "mean_mass")}
    found |= {"formation rate: slope": formation["slope"], "formation rate: slope error": formation["slope_error"]}
    found |= {"on gaia: beta": Point(gaia, "kld").beta, "on gaia: kld": shift.loc[0.0]}
    found |= {"on gaia: least kld": shift.min(), "on gaia: best age shift": shift.idxmin()}
    for key, value in published.KLD_MODEL.items():
        yield "The published kld model", key, value, found[key]


def reproduce_paper(
    mwsc: Sample, gaia: Sample, *, ess: int = 5000, synthetic: int = 5000, seed: int = 0, progress: bool = True
) -> Paper:
    """Run the paper's four fits and its analyses. Those of one model use the published parameters.

    Args:
        mwsc: the MWSC sample.
        gaia: the Gaia sample.
        ess: the effective sample size of each fit.
        synthetic: the number of synthetic samples of each published model.
        seed: of the random numbers.
        progress: whether to show it on standard error.

    Returns:
        The `table` of our numbers beside the published ones, with the `fits` and analyses behind it.
    """
    require_count("--synthetic", synthetic, 2, 10**7)
    mwsc, gaia = mwsc.as_scored(), gaia.as_scored()
    points = {name: Point(gaia if name == "gaia" else mwsc, name) for name in published.SET_NAMES}
    fits = {}
    for name in published.INTERVALS:
        posterior = Posterior(points[name].sample, "kld" if name == "gaia" else name)
        with warnings.catch_warnings(action="ignore", category=JaxcamfWarning):
            fits[name] = fit(posterior, seed=seed, ess=ess, progress=progress)
    statistics = {name: synthetic_statistics(point, synthetic, seed) for name, point in points.items()}
    shift = age_shift(points["kld"], gaia)
    rows = (
        *_at_published_sets(points),
        *_of_fits(fits),
        *_of_synthetic(statistics),
        *_of_kld_model(points["kld"], gaia, shift),
    )
    table = pd.DataFrame(rows, columns=["section", "quantity", "published", "ours"])
    return Paper(table.assign(difference=table["ours"] - table["published"]), fits, points, statistics, shift)
