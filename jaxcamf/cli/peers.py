"""A connection from the first process of a job to each of the others, beside JAX's own.

JAX's collectives cannot do this work. They exist only once the cards are open, give up on a long wait, and cannot reach
a process that is in compiled code. Messages are lines of JSON.
"""

import json
import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, NamedTuple

from jaxcamf.cli.launch import Place, host_and_port
from jaxcamf.errors import InputError

JOINING_SECONDS = 300
"""The longest wait for all the processes to start."""
_GREETING_SECONDS = 10
_RETRY_SECONDS = 0.2
_CLOSING_SECONDS = 2


class Ending(NamedTuple):
    """Why a job ends early: all exit with `code`. The `process` at fault says `own_text`, and the others `text`."""

    process: int
    code: int
    text: str
    own_text: str = ""


class _Link:
    """One end of a connection. `values` holds those that have come."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.lines = connection.makefile("rb")
        self.values: SimpleQueue[Any] = SimpleQueue()
        self.closed = threading.Event()
        self._sending = threading.Lock()

    def send(self, message: dict[str, Any]) -> None:
        """If the other end has gone, the thread that reads from it tells of that."""
        with self._sending, suppress(OSError):
            self.connection.sendall(json.dumps(message).encode() + b"\n")

    def close(self) -> None:
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)
        self.lines.close()
        self.connection.close()


class Peers:
    """The other processes of a job. The first one hears of every failure, and names the one that all end with."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.is_first = place.number == 0
        self._links: dict[int, _Link] = {}
        self._endings: SimpleQueue[Ending | None] = SimpleQueue()

    def connect(self) -> None:
        """At the port of JAX's coordinator, which the first process frees again before it answers any other."""
        deadline = time.monotonic() + JOINING_SECONDS
        if self.is_first:
            self._accept_others(deadline)
        else:
            self._reach_first(deadline)

    def exchange(self, value: Any = None) -> list[Any]:
        """Every process's `value`, which is plain data. All must call this, and it waits for as long as they take."""
        if not self.is_first:
            self._links[0].send({"value": value})
            return self._links[0].values.get()
        values = [value, *(self._links[number].values.get() for number in sorted(self._links))]
        self._send_to_all({"value": values})
        return json.loads(json.dumps(values))

    def report(self, ending: Ending) -> None:
        """Tell the first process of a failure."""
        if self.is_first or not self._links:
            self._endings.put(ending)
        else:
            self._send_to_all({"ending": ending})

    def await_ending(self) -> Ending | None:
        """The earliest failure of any process, or None once there is `no_ending`."""
        return self._endings.get()

    def no_ending(self) -> None:
        """The shared work is done, and from now on a process may go."""
        self._endings.put(None)

    def take_leave(self, ending: Ending) -> None:
        """Pass the `ending` on. The first process goes last, since JAX aborts any that outlives it."""
        self._send_to_all({"ending": ending})
        if self.is_first:
            deadline = time.monotonic() + _CLOSING_SECONDS
            for link in list(self._links.values()):
                link.closed.wait(max(deadline - time.monotonic(), 0))

    def _send_to_all(self, message: dict[str, Any]) -> None:
        for link in list(self._links.values()):
            link.send(message)

    def _reach_first(self, deadline: float) -> None:
        address = self.place.address
        while True:
            try:
                link = _Link(socket.create_connection(host_and_port(address), _GREETING_SECONDS))
                break
            except OSError as error:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"--distributed: the first process did not answer at {address} within {JOINING_SECONDS} s "
                        f"({error})"
                    ) from None
                time.sleep(_RETRY_SECONDS)
        link.send({"number": self.place.number, "processes": self.place.processes})
        self._add(0, link)

    def _accept_others(self, deadline: float) -> None:
        with _listener(self.place.listens_at, self.place.processes) as listener:
            while absent := sorted(set(range(1, self.place.processes)) - self._links.keys()):
                listener.settimeout(max(deadline - time.monotonic(), _RETRY_SECONDS))
                try:
                    link = _Link(listener.accept()[0])
                except TimeoutError:
                    raise InputError(
                        f"--distributed: of {self.place.processes} processes, these did not join within "
                        f"{JOINING_SECONDS} s: {', '.join(map(str, absent))}"
                    ) from None
                self._admit(link, absent)

    def _admit(self, link: _Link, absent: list[int]) -> None:
        link.connection.settimeout(_GREETING_SECONDS)
        try:
            greeting = json.loads(link.lines.readline(1000))
            number, processes = greeting["number"], greeting["processes"]
        except (OSError, ValueError, LookupError, TypeError):
            # Not one of the job's processes: a cluster's monitor may try any open port.
            link.close()
            return
        if processes != self.place.processes or number not in absent:
            # It is to hear of the error too.
            self._add(self.place.processes, link)
            raise InputError(
                f"--distributed: a process joined as number {number} of {processes}. Each of this job's "
                f"{self.place.processes} needs a number of its own, and each job a port of its own"
            )
        self._add(number, link)

    def _add(self, number: int, link: _Link) -> None:
        link.connection.settimeout(None)
        self._links[number] = link
        threading.Thread(target=self._listen, args=[number, link], daemon=True).start()

    def _listen(self, number: int, link: _Link) -> None:
        with suppress(OSError, ValueError):
            for line in link.lines:
                message = json.loads(line)
                if "ending" in message:
                    self._endings.put(Ending(*message["ending"]))
                else:
                    link.values.put(message["value"])
        lost = f"Error: process {number} has gone without a word. It may have been killed for lack of memory"
        self._endings.put(Ending(number, 1, lost))
        link.close()
        link.closed.set()


def _listener(address: str, backlog: int) -> socket.socket:
    host, port = host_and_port(address)
    try:
        if host == "::" and not socket.has_dualstack_ipv6():
            host = ""
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=backlog, dualstack_ipv6=host == "::")
    except OSError as error:
        raise InputError(
            f"--distributed: the first process cannot listen at {address}: {error.strerror}. "
            "Set JAX_COORDINATOR_ADDRESS to its host and a free port"
        ) from None
