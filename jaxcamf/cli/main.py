"""The `jaxcamf` command, and its exit codes."""

import atexit
import gc
import io
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from jaxcamf.cli import commands, terminal
from jaxcamf.errors import InputError, JaxcamfWarning
from jaxcamf.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for name, command in commands.ALL.items():
    app.command(name)(command)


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


def _stop(number: int, _: Any) -> None:
    # Unwinding, unlike the default death, removes a half-written file.
    terminal.say("Stopped. For fit and calibrate, the same command with --resume goes on from the last checkpoint.")
    raise SystemExit(128 + number)


def main() -> None:
    # Searching JAX's many long-lived objects for garbage, on import and again at exit, costs over a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", JaxcamfWarning)
    warnings.showwarning = lambda message, *_, **__: terminal.say(f"Warning: {message}")
    try:
        app(prog_name="jaxcamf")
    except InputError as error:
        terminal.say(f"Error: {error}")
        sys.exit(2)
