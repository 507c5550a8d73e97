import re

from tests.cases import ROOT

LAYERS = [
    "files",
    "compute",
    "tables",
    "model",
    "survey",
    "response",
    "catalogue",
    "forward",
    "likelihood",
    "posterior",
    "sampling",
    "checks",
    "result",
    "fitting",
    "analysis",
    "studies",
    "report",
    "cli",
]


def test_imports_run_in_one_direction():
    for rank, layer in enumerate(LAYERS):
        forbidden = set(LAYERS[rank + 1 :]) | ({"model"} if layer == "catalogue" else set())
        for path in (ROOT / "jaxcamf" / layer).rglob("*.py"):
            # It only gives some studies their public names, and nothing imports it.
            if path.name == "of_studies.py":
                continue
            assert not forbidden & set(re.findall(r"from jaxcamf\.(\w+)", path.read_text(encoding="utf-8"))), path


def test_no_numerical_layer_imports_the_readers():
    numerical = set(LAYERS) - {"tables", "catalogue", "studies", "cli"}
    for layer in numerical:
        for path in [*(ROOT / "jaxcamf" / layer).rglob("*.py"), *(ROOT / "jaxcamf").glob(f"{layer}.py")]:
            assert not re.search(r"jaxcamf\.(tables|catalogue)", path.read_text(encoding="utf-8")), path
