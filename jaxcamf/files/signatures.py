"""How a file of jaxcamf's is known by its content, where no record of its folder lists it.

That is so for a checkpoint, for a file that stands alone, and in a folder that has no record: one from a release
that kept none, or a copy without its hidden files.
"""

import re
from pathlib import Path
from typing import NamedTuple

RESULT_FILE = "posterior.nc"
_HEAD = 4096
FIGURES = (
    *("predictive", "synthetic", "bursts", "masses", "groups", "model_and_data", "log_ratio", "model_camf"),
    *("initial_mass_camf", "formation_rate", "initial_mass_function", "age_function", "lifetimes", "mass_budget"),
    *("camf_binned", "camf_smoothed", "camf_binned_per_myr", "camf_smoothed_per_myr", "mass_errors_by_age"),
    *("mass_errors_by_mass", "prior_posterior", "component_effects", "eigenvalues", "corner", "trace", "age_shift"),
)
"""The names under which reports and the paper's reproduction save their figures, but for the numbered trends."""
_FIGURE = rf"(?:{'|'.join(FIGURES)}|trend_\d+)"
_PAPER_SET = "(?:base|chi2|kld|ell|gaia)"
_IMAGE = rb"%PDF|\x89PNG"


class Signature(NamedTuple):
    """The pattern of how a file `starts`. If that could be chance, others must be recognised `beside` it.

    In those names `{0}` stands for the first group of the pattern that the file's own name matched.
    """

    starts: bytes
    beside: tuple[str, ...] = ()

    def fits(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                return not path.is_symlink() and re.match(self.starts, file.read(_HEAD), re.DOTALL) is not None
        except OSError:
            return False


PAGE = Signature(rb"<!DOCTYPE html>.{0,300}Content-Security-Policy.{0,200}<title>jaxcamf: ")
CATALOGUE = Signature(rb"# jaxcamf \{")
CHECKPOINT = Signature(rb'PK\x03\x04.{26}header\.npy.{0,300}\{"format_version": \d+, "identity"')
CHECKPOINTS = {
    r"checkpoint\.npz": CHECKPOINT,
    r"settings\.json": Signature(rb'\{"format_version": \d+, "identity"'),
    r"\d+\.json": Signature(rb"\[\[", ("settings.json",)),
    r"fit-[0-9a-f]{20}\.json": Signature(rb'\{"name": '),
}
"""They are written often, and by several processes, so no record lists them."""
_BY_NAME = CHECKPOINTS | {
    r"summary\.csv": Signature(rb"parameter,unit,p16,median,p84,p2\.5,", (RESULT_FILE,)),
    r"summary\.tex": Signature(rb"\\begin\{tabular\}\{lrll\}\s+\\hline\s+Parameter & Median and 68", (RESULT_FILE,)),
    r"report\.html": PAGE,
    r"clusters\.csv": Signature(rb"[^\n]*,log_initial_mass_p84(,outlier_probability)?\r*\n", ("report.html",)),
    r"(?:mass|age)_function\.json": Signature(rb'\{\s+"n_used": '),
    r"((?:mass|age)_function|robustness)\.(?:pdf|png)": Signature(_IMAGE, ("{0}.json",)),
    r"robustness\.json": Signature(rb'\{\s+"findings": \['),
    r"robustness\.csv": Signature(rb"variation,quantity,n_used,", ("robustness.json",)),
    r"robustness\.tex": Signature(rb"\\begin\{tabular\}\S+\s+\\hline\s+Variation & |\Z", ("robustness.json",)),
    r"fits\.csv": Signature(rb"catalogue,parameter,truth,rank,", ("checkpoint/settings.json",)),
    r"coverage\.csv": Signature(rb"parameter,coverage_68,coverage_95,", ("fits.csv",)),
    r"calibration\.png": Signature(_IMAGE, ("coverage.csv",)),
    r"benchmark\.json": Signature(rb'\{\s+"likelihood": .*"reference_ess": '),
    r"benchmark\.csv": Signature(rb"sampler,status,compile_s,", ("benchmark.json",)),
    r"benchmark\.png": Signature(_IMAGE, ("benchmark.json",)),
    r"comparison\.csv": Signature(rb"section,quantity,published,ours,difference\r*\n"),
    r"comparison\.md": Signature(rb"### Samples\s+\| Quantity \| Published \| jaxcamf \|", ("comparison.csv",)),
    r"principal_components\.csv": Signature(rb"[^\n]*sqrt_eigenvalue", ("../comparison.csv",)),
    rf"{_PAPER_SET}_{_PAPER_SET}\.csv": Signature(rb"", ("../comparison.csv",)),
    rf"(?:{_PAPER_SET}_{_FIGURE}|eigenvalues|age_shift)\.pdf": Signature(_IMAGE, ("../comparison.csv",)),
}
_OF_A_REPORT = re.compile(rf"{_FIGURE}\.(pdf|png)")
_IN_EVERY_REPORT = ("prior_posterior", "corner", "trace")


def _is_result(path: Path) -> bool:
    return result_attribute(path, "inference_library") == "jaxcamf"


def result_attribute(path: Path, name: str) -> str | None:
    """An attribute of the draws in a netCDF file, if it is one and has that."""
    if not path.is_file() or path.is_symlink():
        return None
    import h5py

    try:
        # Given a path, HDF5 takes a lock, which fails on some NFS mounts.
        with path.open("rb") as file, h5py.File(file) as stored:
            value = stored["posterior"].attrs[name]
    except (OSError, KeyError):
        return None
    return value.decode() if isinstance(value, bytes) else str(value)


def _is_figure_of_a_report(path: Path) -> bool:
    """A report saves all its figures or none, and in a folder named after its page."""
    folder = path.absolute().parent
    page = "report.html" if folder.name == "figures" else folder.name.removesuffix("_figures") + ".html"
    whole_set = all(path.with_stem(name).is_file() for name in _IN_EVERY_REPORT)
    return bool(_OF_A_REPORT.fullmatch(path.name)) and whole_set and PAGE.fits(folder.with_name(page))


def is_recognised(path: Path) -> bool:
    """Whether a file has the name and the content of one that jaxcamf writes."""
    if path.name == RESULT_FILE:
        return _is_result(path)
    for pattern, signature in _BY_NAME.items():
        if (match := re.fullmatch(pattern, path.name)) and signature.fits(path):
            others = (path.parent / name.format(*match.groups()) for name in signature.beside)
            if all(map(is_recognised, others)):
                return True
    return path.absolute().parent.name.endswith("figures") and _is_figure_of_a_report(path)
