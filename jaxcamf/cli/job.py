"""The processes of a `--distributed` job as one command: they start, wait, fail and stop together.

A process belongs to one job at most, as in JAX. Without one, nothing here does anything.
"""

import os
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import ExitStack

import typer

from jaxcamf.cli import cards, process
from jaxcamf.cli.launch import place_in_job
from jaxcamf.cli.peers import Ending, Peers
from jaxcamf.cli.signals import STOPPED, end_at_once
from jaxcamf.errors import InputError
from jaxcamf.files.stopping import if_failed, if_stopped

_MOST_SECONDS = 5
"""For which a process that has failed waits for the first one's answer."""
_GRACE_SECONDS = 0.5
"""A collective fails when another process is killed. That news should be heard first."""


class _Membership:
    """While it is open, a failure or a signal in any process ends this one, whatever its main thread is doing."""

    def __init__(self, peers: Peers) -> None:
        self.peers = peers
        # Unless a failure is heard of first, only a signal ends a process early.
        self._ending = Ending(peers.place.number, 128 + signal.SIGTERM, STOPPED)
        self._hooks = ExitStack()
        self._hooks.enter_context(if_stopped(lambda: peers.take_leave(self._ending)))
        self._hooks.enter_context(if_failed(self.fail))
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self.peers.no_ending()
        self._hooks.close()

    def fail(self, error: BaseException) -> None:
        """Never returns. A failure may only follow from another's, so the first process says which one to show."""
        ending = _ending_for(error, self.peers.place.number)
        if not isinstance(error, InputError):
            time.sleep(_GRACE_SECONDS)
        self.peers.report(ending)
        time.sleep(_MOST_SECONDS)
        self._end(ending)

    def _watch(self) -> None:
        if (ending := self.peers.await_ending()) is not None:
            self._end(ending)

    def _end(self, ending: Ending) -> None:
        self._ending = ending
        is_own = ending.process == self.peers.place.number
        end_at_once(ending.code, ending.own_text if is_own and ending.own_text else ending.text)


_membership: _Membership | None = None


def _ending_for(error: BaseException, number: int) -> Ending:
    if isinstance(error, InputError):
        return Ending(number, 2, f"Error in process {number}: {error}", f"Error: {error}")
    whole = "".join(traceback.format_exception(error)).rstrip()
    return Ending(number, 1, f"Error in process {number}: {type(error).__name__}: {error}", whole)


def start(device: str | None, distributed: bool) -> None:
    """Open the devices: with `distributed`, those of all the job's processes."""
    if distributed:
        _join(device)
    else:
        process.prefer_device(device)


def _join(device: str | None) -> None:
    global _membership
    peers = Peers(place_in_job(os.environ))
    _membership = _Membership(peers)
    peers.connect()
    own_cards = _agree_on_cards(peers, device)

    import jax
    import numpy as np

    from jaxcamf.compute.devices import gathered

    # The library behind the collectives writes to the process's standard output, which is for results.
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)
    # That service would take SIGTERM for itself, and the job would run on.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator_address=peers.place.address,
        coordinator_bind_address=peers.place.listens_at,
        num_processes=peers.place.processes,
        process_id=peers.place.number,
        local_device_ids=own_cards,
        cluster_detection_method="deactivate",
    )
    process.prefer_device(device)
    # The first collective waits only 30 s for the last process, so it is made while they are still in step.
    peers.exchange()
    gathered(np.zeros(1))


def _agree_on_cards(peers: Peers, device: str | None) -> list[int] | None:
    own_view = cards.view_from(os.environ, socket.gethostname(), cards.installed_cards())
    views = [cards.View(*view) for view in peers.exchange(own_view)]
    # JAX reads that variable itself.
    if device == "cpu" or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    return cards.cards_to_open(views, peers.place.number)


def wait_for_all() -> None:
    """For as long as they take: the first may wait a minute for its folder."""
    if _membership is not None:
        _membership.peers.exchange()


def dismiss_others() -> None:
    """End the job once its shared work is done. Only the first process returns, to save and to draw.

    The others exit with 0 whatever the verdict, since a launcher may answer any other code by killing the first.
    """
    global _membership
    if _membership is None:
        return
    import jax

    peers = _membership.peers
    peers.exchange()
    _membership.close()
    _membership = None
    # It returns once all have called it, so none goes while another would take that for a failure.
    jax.distributed.shutdown()
    if not peers.is_first:
        raise typer.Exit
