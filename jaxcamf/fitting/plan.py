"""What is asked of a run, and the devices that it runs on."""

from dataclasses import dataclass, field
from typing import Any

from jaxcamf.compute.devices import choose_devices
from jaxcamf.compute.executor import Executor
from jaxcamf.compute.threads import core_count
from jaxcamf.errors import InputError, require_count, require_seed
from jaxcamf.posterior.posterior import Posterior
from jaxcamf.sampling import loop
from jaxcamf.sampling.diagnostics import MOST_R_HAT
from jaxcamf.sampling.settings import checked_settings

_MOST_CLUSTERS_FOR_FLOAT32 = 10_000


@dataclass(frozen=True)
class Plan:
    """The keywords of `fit` that concern the sampler, and `r_hat` as for `Run`. Bad ones are refused at once.

    `settings` holds those of the last three that are set.
    """

    sampler: str = "auto"
    seed: int = 0
    ess: int = 1000
    chains: int | None = None
    max_draws: int | None = None
    r_hat: float = MOST_R_HAT
    target_accept: float | None = None
    max_tree_depth: int | None = None
    trajectory_length: float | None = None
    settings: dict[str, Any] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        loop.check_sampler(self.sampler)
        object.__setattr__(self, "settings", checked_settings(self.sampler, vars(self)))
        require_seed(self.seed)
        require_count("--ess", self.ess, 10, 10**6)
        require_count("--chains", self.chains, 2, 4096)
        require_count("--max-draws", self.max_draws, 100, 10**8)
        loop.check_room(self.chains, self.max_draws)


def check_device(device: str, precision: int | None) -> None:
    choose_devices(device)
    if precision not in (None, 32, 64):
        raise InputError(f"--precision must be 32 or 64, not {precision}")


def make_executor(posterior: Posterior, device: str, precision: int | None) -> Executor:
    """Float32 takes half the time, and its rounding is far below Monte Carlo error for all but huge samples."""
    check_device(device, precision)
    large = posterior.likelihood == "poisson" and posterior.sample.size > _MOST_CLUSTERS_FOR_FLOAT32
    stamp = posterior.engine.model.stamp
    # A user's matrices reach LAPACK in batches, and such calls from several threads can wait on each other for ever.
    threads = 1 if stamp is not None and stamp.calls_lapack else core_count()
    return Executor(choose_devices(device), precision or (64 if large else 32), threads)
