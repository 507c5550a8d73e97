"""Jobs of several processes on this machine, which speak to each other on loopback alone."""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from typing import NamedTuple

from tests import cases

_LAUNCHERS = ("SLURM_", "OMPI_", "JAX_COORDINATOR_")


class Ended(NamedTuple):
    code: int
    output: str
    errors: str


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def by_hand(number, count, port):
    return {
        "JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{port}",
        "JAXCAMF_PROCESSES": str(count),
        "JAXCAMF_PROCESS_ID": str(number),
    }


def under_slurm(number, count, port):
    return {
        "JAX_COORDINATOR_PORT": str(port),
        "SLURM_JOB_ID": "4711",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": str(count),
        "SLURM_PROCID": str(number),
        "SLURM_LOCALID": str(number),
    }


def command(*arguments, before=""):
    """Python's arguments for the command. The code `before` it knows its process's `number`."""
    code = f"import sys\nnumber = int(sys.argv.pop())\n{before}\nfrom jaxcamf.cli.main import main\nmain()"
    return ["-c", code, *map(str, arguments), "--distributed"]


class Process(subprocess.Popen):
    """It writes to files, since a full pipe would hold it up, and with it the job."""

    def __init__(self, arguments, environment):
        self.files = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115
        super().__init__(arguments, env=environment, cwd=cases.ROOT, stdout=self.files[0], stderr=self.files[1])

    def ended(self, seconds):
        self.wait(seconds)
        for file in self.files:
            file.seek(0)
        return Ended(self.returncode, *(file.read() for file in self.files))


@contextmanager
def started(count, arguments, launcher=by_hand, **variables):
    """Each process gets its number as a last argument."""
    port = free_port()
    own = {
        key: x for key, x in os.environ.items() if not (key.lower().endswith("_proxy") or key.startswith(_LAUNCHERS))
    }
    processes = [
        Process([sys.executable, *arguments, str(number)], own | launcher(number, count, port) | variables)
        for number in range(count)
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
            for file in process.files:
                file.close()


def ends(count, arguments, launcher=by_hand, seconds=400, **variables):
    with started(count, arguments, launcher, **variables) as processes:
        return [process.ended(seconds) for process in processes]
