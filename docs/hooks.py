"""What MkDocs adds to the pages: the reference, and formulas as MathML, which needs no script or network."""

import re
from typing import Any

from latex2mathml.converter import convert

import jaxcamf

_FORMULA = re.compile(r"```.*?```|`[^`\n]*`|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)
_MEMBERS = dict.fromkeys(("Completeness", "Groups", "Model", "Point"), "") | {
    "Sample": "describe account surface_density",
    "GroupedSample": "describe account",
    "Result": "converged findings verdict advice remarks names groups group posterior summary to_latex to_arviz save",
}
"""Of classes whose other methods are not public."""


def _formula(match: re.Match[str]) -> str:
    if match[1]:
        return f"<div>{convert(match[1], display='block')}</div>"
    return convert(match[2]) if match[2] else match[0]


def _reference() -> str:
    """The package's names are loaded lazily, so each is looked up at its home."""
    lines = []
    for package in (jaxcamf, jaxcamf.analysis, jaxcamf.report):
        lines.append(f"## {package.__name__}")
        for name in package.__all__:
            members = f"\n    options:\n      members: {_MEMBERS[name].split()}" if name in _MEMBERS else ""
            lines.append(f"::: {getattr(package, name).__module__}.{name}{members}")
    return "\n\n".join(lines)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return f"{markdown}\n\n{_reference()}" if page.file.name == "reference" else _FORMULA.sub(_formula, markdown)
