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
    for examples in doctest.DocTestFinder().find(public, name, module=False, globs={"jaxcamf": jaxcamf, **PUBLIC})
    if examples.examples
]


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
    lacking = {name: undescribed_arguments(x) for name, x in PUBLIC.items()}
    assert {name: arguments for name, arguments in lacking.items() if arguments} == {}


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore::jaxcamf.JaxcamfWarning")
@pytest.mark.parametrize("examples", EXAMPLES, ids=lambda examples: examples.name)
def test_the_examples_run(examples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)
