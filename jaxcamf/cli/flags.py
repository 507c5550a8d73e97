"""The options that several commands share. Each stands for a key of the config file."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcamf.cli.config import read_config
from jaxcamf.files.destination import user_path
from jaxcamf.options.declaration import Option
from jaxcamf.options.registry import ALL, PANELS

_SOURCE = typer.Argument(metavar="SOURCE", help="A catalogue file, demo, mwsc or gaia.", show_default=False)
_CONFIG = typer.Option(
    "--config", metavar="FILE.toml", help="Settings; options given here override them.", parser=user_path
)

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from an interrupted run in the same folder.")]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a job through jax.distributed.")
]
ErrorScatter = Annotated[
    float, typer.Option("--error-scatter", metavar="DEX", help="How much the errors' sizes vary between clusters.")
]
Device = Annotated[str, typer.Option("--device", metavar="NAME", help="auto, cpu or gpu.")]
Components = Annotated[
    list[str] | None,
    typer.Option("--component", metavar="FILE.py:Class", help="Your own component, if a run used one."),
]


def out_option(what: str) -> Any:
    return typer.Option("--out", metavar="PATH", help=what, show_default=False, parser=user_path)


def path_argument(metavar: str, what: str) -> Any:
    return typer.Argument(metavar=metavar, help=what, parser=user_path)


def with_config(*wanted: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command SOURCE, --config, and the wanted sets of flags or single options, merged as its first argument."""
    options = [x for x in ALL if x.flag and (PANELS[x.section] in wanted or x.name in wanted)]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def run(source: str | None, config: Path | None, **arguments: Any) -> None:
            typed = {option.name: arguments.pop(option.name) for option in options}
            command(read_config(config, source, _by_section(options, typed)), **arguments)

        _, *own = inspect.signature(command).parameters.values()
        parameters = [_parameter("source", str, _SOURCE), _parameter("config", Path, _CONFIG)]
        parameters += [x.replace(kind=inspect.Parameter.KEYWORD_ONLY) for x in own]
        parameters += map(_flag_parameter, options)
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {x.name: x.annotation for x in parameters}
        run.__doc__ = command.__doc__
        return run

    return decorate


def _parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, info]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag_parameter(option: Option) -> inspect.Parameter:
    assert option.flag is not None
    metavar = option.flag.metavar or None
    spelled = f"{option.spelled}/{option.opposite}" if option.opposite else option.spelled
    info = typer.Option(spelled, metavar=metavar, help=option.help, rich_help_panel=PANELS[option.section])
    return _parameter(option.name, option.flag_kind, info)


def _by_section(options: list[Option], typed: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The flags that were given, as a config would hold them."""
    sections: dict[str, dict[str, Any]] = {}
    for option in options:
        value = typed[option.name]
        if value is None or value == []:
            continue
        if option.flag and option.flag.negated:
            value = not value
        if isinstance(value, tuple):
            value = list(value)
        sections.setdefault(option.section, {})[option.key] = value
    return sections
