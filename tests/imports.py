"""Which module of the package imports which, wherever the import stands: in a function, or for types alone."""

import ast

from tests.cases import ROOT

PACKAGE = ROOT / "jaxcamf"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def _imported(path):
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            whole_names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in whole_names}
    return found & MODULES.keys()


IMPORTS = {name: _imported(path) for name, path in MODULES.items()}
