"""Ctrl-C and SIGTERM end a command at once.

Python runs a handler only in the main thread, and only between its own instructions; and unwinding would wait for every
other thread. Compiled code can hold up either for minutes. So a thread that is told by the system itself ends the
process, which loses nothing: every file is written atomically, and a checkpoint is all that a run resumes from.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from jaxcamf.cli import terminal
from jaxcamf.files.stopping import tidy_up

_ENDING = (signal.SIGINT, signal.SIGTERM)
_MOST_SECONDS = 5
STOPPED = "Stopped. For fit, calibrate and robustness, the same command with --resume goes on from there."


def _watch(signals: socket.socket) -> None:
    with signals:
        while received := signals.recv(1):
            if received[0] in _ENDING:
                end_at_once(128 + received[0], STOPPED)


def end_at_once(code: int, message: str) -> None:
    """Tidy up, say the `message` and exit with that `code`: from any thread, and without JAX's hook at exit."""
    # Tidying up may itself hang, on a file server that has gone or a pipe that nobody reads.
    threading.Timer(_MOST_SECONDS, os._exit, [code]).start()
    try:
        tidy_up()
        terminal.say(message)
    finally:
        os._exit(code)


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """For the main thread to enter."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=[reader], daemon=True).start()
    earlier_descriptor = signal.set_wakeup_fd(writer.fileno())
    # Only a signal that has a handler is written to the socket.
    earlier_handlers = {number: signal.signal(number, lambda *_: None) for number in _ENDING}
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(earlier_descriptor)
        writer.close()
