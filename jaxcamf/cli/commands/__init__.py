"""One function for each command. They import the engine when run, so that --help is quick."""

from collections.abc import Callable

from jaxcamf.cli.commands.catalogue import evaluate, inspect, simulate
from jaxcamf.cli.commands.fitting import compare, fit, report
from jaxcamf.cli.commands.forecast import forecast
from jaxcamf.cli.commands.robustness import robustness
from jaxcamf.cli.commands.standard import age_function, mass_function
from jaxcamf.cli.commands.studies import benchmark, calibrate, reproduce

ALL: dict[str, Callable[..., None]] = {
    "fit": fit,
    "inspect": inspect,
    "mass-function": mass_function,
    "age-function": age_function,
    "evaluate": evaluate,
    "simulate": simulate,
    "forecast": forecast,
    "report": report,
    "compare": compare,
    "robustness": robustness,
    "calibrate": calibrate,
    "benchmark": benchmark,
    "reproduce": reproduce,
}
