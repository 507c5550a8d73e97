"""What MkDocs adds to the pages: the reference, and formulas as MathML, which needs no script or network.

Run as a script, it rewrites the tables of options in commands.md from their declarations.
"""

import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert

import jaxcamf
from jaxcamf.options.reference import reference_tables

_FORMULA = re.compile(r"```.*?```|`[^`\n]*`|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)
_MEMBERS = dict.fromkeys(("Completeness", "Groups", "Point"), "") | {
    "Model": "camf log_camf bound_mass invert retained normalisation",
    "Sample": "describe account surface_density",
    "GroupedSample": "describe account",
    "Result": "converged findings verdict advice remarks names best_fit groups group posterior "
    "summary to_latex to_arviz save",
}
"""Of classes whose other methods are not public."""


class DeclaredKeywords(griffe.Extension):
    """The reference is made from the source, where the keywords of `read_sample` are not spelled out."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        function = jaxcamf.read_sample
        if func.path != f"{function.__module__}.{function.__name__}":
            return
        func.docstring.value = function.__doc__
        source, *keywords = inspect.signature(function).parameters.values()
        parameters = [func.parameters[source.name]]
        for keyword in keywords:
            annotation = re.sub(r"\b(?:typing|collections\.abc)\.", "", str(keyword.annotation))
            kind = griffe.ParameterKind.keyword_only
            parameters.append(griffe.Parameter(keyword.name, annotation=annotation, kind=kind, default="None"))
        func.parameters = griffe.Parameters(*parameters)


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
            block = [f"::: {getattr(package, name).__module__}.{name}", "    options:"]
            block.append("      extensions: [docs/hooks.py]")
            if name in _MEMBERS:
                block.append(f"      members: {_MEMBERS[name].split()}")
            lines.append("\n".join(block))
    return "\n\n".join(lines)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return f"{markdown}\n\n{_reference()}" if page.file.name == "reference" else _FORMULA.sub(_formula, markdown)


def _rewrite_tables() -> None:
    page = Path(__file__).with_name("commands.md")
    text = page.read_text(encoding="utf-8")
    start = text.index("### [catalogue]")
    end = text.index("\n## ", start)
    page.write_text(text[:start] + reference_tables() + text[end:], encoding="utf-8")


if __name__ == "__main__":
    _rewrite_tables()
