"""The `jaxcamf` command, and its exit codes."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from jaxcamf.cli import commands, process, terminal
from jaxcamf.cli.signals import ending_on_signals
from jaxcamf.compute.progress import working_at
from jaxcamf.compute.threads import core_count
from jaxcamf.errors import InputError, JaxcamfWarning, naming_flags
from jaxcamf.files.stopping import announce_failure
from jaxcamf.options.places import options_called, place_in_config
from jaxcamf.version import __version__


class _Command(TyperCommand):
    """Answers a flag that is an option elsewhere by saying where, and sets JAX up only if it runs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # The type of this error is click's, or in later releases that of typer's private copy of click.
            if advice := _where_it_belongs(getattr(error, "option_name", ""), ctx):
                raise InputError(advice) from None
            raise

    def invoke(self, ctx: Any) -> Any:
        # XLA would start threads for every core of the host, whatever share of them a container has.
        os.environ.setdefault("PJRT_NPROC", str(core_count()))
        # A command that has --device starts JAX itself. One that only reads a catalogue has no use for a GPU.
        if "device" not in ctx.params:
            process.prefer_device("cpu" if ctx.info_name == "inspect" else None)
        try:
            return super().invoke(ctx)
        except BaseException as error:
            # The other processes of a job, unless they have been dismissed, would wait for this one.
            announce_failure(error)
            raise


def _where_it_belongs(flag: str, context: Any) -> str | None:
    options = [option for option in options_called(flag) if option.in_config]
    if not options or context.parent is None:
        return None
    option = options[0]
    if option.flag is None:
        return f"{flag} is no flag; it is a key of the --config file, {place_in_config(option.key)}"
    siblings = context.parent.command.commands
    takers = [name for name, command in siblings.items() if any(option.spelled in x.opts for x in command.params)]
    if context.info_name in takers:
        return f"{flag} is no flag; write {option.spelled}"
    return f"{context.info_name} takes no {flag}; it is an option of {', '.join(takers)}"


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for name, command in commands.ALL.items():
    app.command(name, cls=_Command)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxcamf {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Fit star cluster formation and dissolution to a catalogue of ages and masses.

    Try: jaxcamf fit demo. Exit codes: 0 done, 2 bad input, 3 saved but not converged.
    """


def main() -> None:
    # Searching JAX's many long-lived objects for garbage, on import and again at exit, costs over a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", JaxcamfWarning)
    warnings.showwarning = lambda message, *_, **__: terminal.say(f"Warning: {message}")
    with ending_on_signals(), working_at("working"), naming_flags():
        try:
            app(prog_name="jaxcamf")
        except InputError as error:
            terminal.say(f"Error: {error}")
            sys.exit(2)
