"""Each config in `examples/` runs as its own comment says, in a process that has every core, and ends in time."""

import re
import shlex

import pytest

from tests import cases

EXAMPLES = cases.ROOT / "examples"
MOST_SECONDS = 600


def commands_of(path):
    """As the comment has it, and again with its options in brackets if it has any."""
    if path.name == "clouds.py":
        return [f"fit m33_phatter.fits --config examples/m33.toml --mass-loss {path}:TidesAndClouds"]
    plain, optional = re.search(r"#\s+jaxcamf ([^[\n]*)(?:\[(.*)\])?", path.read_text(encoding="utf-8")).groups()
    return [plain, f"{plain} {optional} --no-report"] if optional else [plain]


def runs():
    for path in [EXAMPLES / "clouds.py", *sorted(EXAMPLES.glob("*.toml"))]:
        for number, command in enumerate(commands_of(path)):
            yield pytest.param(
                command, marks=pytest.mark.slow if number else pytest.mark.examples, id=f"{path.name}-{number}"
            )


@pytest.mark.parametrize("command", list(runs()))
def test_an_example_converges_in_time(command, data, tmp_path):
    name, source, *options = shlex.split(command)
    (catalogue,) = data.rglob(source)
    finished = cases.command(name, catalogue, *options, "--out", tmp_path, timeout=MOST_SECONDS)
    assert finished.returncode == 0, finished.stderr
    assert "could not be made" not in finished.stderr and list(tmp_path.rglob("posterior.nc"))
