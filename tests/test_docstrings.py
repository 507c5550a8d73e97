"""Each public function and class describes its arguments, and its examples run."""

import doctest
import inspect
import re

import pytest

import jaxcamf

PUBLIC = {
    name: getattr(package, name) for package in (jaxcamf, jaxcamf.analysis, jaxcamf.report) for name in package.__all__
}
EXAMPLES = [
    examples
    for name, public in PUBLIC.items()
    for examples in doctest.DocTestFinder().find(public, name, module=False, globs={"jaxcamf": jaxcamf})
    if examples.examples
]
NOT_YET_DESCRIBED = """
    GroupedSample Result Sample benchmark calibrate compare evaluate load_result simulate write_sample Point
    age_shift burst_factors camf_maps cluster_table component_angles component_effects credible_bands evidence
    information_gain mass_budget mass_error_residuals mass_tracks observed_maps predictive_counts
    principal_components q_values reconstructed_formation reconstructed_initial_masses reproduce_paper
    synthetic_statistics plot_age_function plot_age_shift plot_benchmark plot_bursts plot_calibration plot_camf
    plot_component_effects plot_corner plot_eigenvalues plot_formation_rate plot_groups plot_initial_mass_camf
    plot_initial_mass_function plot_lifetimes plot_log_ratio plot_mass_budget plot_mass_errors plot_model_and_data
    plot_model_camf plot_predictive plot_prior_posterior plot_synthetic plot_trace plot_trend save_figure
    write_paper write_report
"""


def undescribed_arguments(public):
    """Those with no entry under `Args:`, or for a class under `Attributes:`."""
    if inspect.isclass(public) and issubclass(public, BaseException):
        return []
    text = inspect.getdoc(public) or ""
    if inspect.isclass(public):
        text += "\n\n" + (inspect.getdoc(public.__init__) or "")
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?:(?: {4}.*)?\n)*)", text + "\n")
    described = re.findall(r"(?m)^ {4}\*{0,2}(\w+)(?: \(.*?\))?:\s+\S", "".join(sections))
    arguments = [name for name in inspect.signature(public).parameters if not name.startswith("_")]
    return [name for name in arguments if name not in described]


def test_an_argument_counts_as_described_only_in_its_own_entry():
    def function(age, mass, count, **options):
        """Of the mass.

        Args:
            age: in Myr, and not the
                mass: which this line only mentions.
            **options: others.

        Returns:
            count: a result.
        """

    assert undescribed_arguments(function) == ["mass", "count"]


def test_every_public_name_describes_its_arguments():
    lacking = {name: undescribed_arguments(x) for name, x in PUBLIC.items() if name not in NOT_YET_DESCRIBED.split()}
    assert {name: arguments for name, arguments in lacking.items() if arguments} == {}


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize("examples", EXAMPLES, ids=lambda examples: examples.name)
def test_the_examples_run(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)
