"""A process's place in a job, from the variables that SLURM, Open MPI or the user set.

JAX can find it too, but keeps it to itself, and the processes must meet before JAX opens a card.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxcamf.errors import InputError

_ADDRESS = "JAX_COORDINATOR_ADDRESS"
_HOW_TO_START = f"start with srun or mpirun, or set {_ADDRESS}, JAXCAMF_PROCESSES and JAXCAMF_PROCESS_ID"
_FIRST_PORT = 61440
_PORTS = 4096
"""A job's number picks one of these, as in JAX, so that two jobs on a node seldom meet."""


class Place(NamedTuple):
    """Process `number` of `processes`. The first is reached at `address`, and listens at `listens_at`: host:port."""

    number: int
    processes: int
    address: str
    listens_at: str


def place_in_job(environment: Mapping[str, str]) -> Place:
    """The user's own variables come first, then Open MPI's, since mpirun may run within SLURM."""
    if "JAXCAMF_PROCESSES" in environment:
        names = "JAXCAMF_PROCESS_ID", "JAXCAMF_PROCESSES"
        default_address = None
    elif "OMPI_COMM_WORLD_SIZE" in environment:
        names = "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"
        default_address = _address_under_open_mpi(environment)
    elif "SLURM_STEP_NODELIST" in environment:
        names = "SLURM_PROCID", "SLURM_NTASKS"
        default_address = _address_under_slurm(environment)
    else:
        raise InputError(f"--distributed: {_HOW_TO_START}")
    number, processes = (_whole_number(environment, name) for name in names)
    if number >= processes:
        raise InputError(f"--distributed: {names[0]} counts from 0, so it must be below {processes}, not {number}")
    address = environment.get(_ADDRESS) or default_address
    if address is None:
        raise InputError(f"--distributed: set {_ADDRESS} to the first process's host and a free port, as host:port")
    host, port = host_and_port(address)
    # A job on one machine need not be open to any other.
    default_listener = address if host in ("localhost", "127.0.0.1") else f"[::]:{port}"
    return Place(number, processes, address, environment.get("JAX_COORDINATOR_BIND_ADDRESS") or default_listener)


def host_and_port(address: str) -> tuple[str, int]:
    """An IPv6 host loses its brackets."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--distributed: the first process's address must be host:port, not {address!r}")
    return host.strip("[]"), int(port)


def _whole_number(environment: Mapping[str, str], name: str) -> int:
    if name not in environment:
        raise InputError(f"--distributed: {name} is not set; {_HOW_TO_START}")
    if not environment[name].strip().isdecimal():
        raise InputError(f"--distributed: {name} must be a whole number, not {environment[name]!r}")
    return int(environment[name])


def _address(host: str, job_number: int, environment: Mapping[str, str]) -> str:
    port = environment.get("JAX_COORDINATOR_PORT") or _FIRST_PORT + job_number % _PORTS
    return f"{host}:{port}"


def _address_under_slurm(environment: Mapping[str, str]) -> str:
    # The first of gpu[007-009,012],cpu1 is gpu007.
    without_ranges = re.sub(r"\[(\d+)[^\]]*\]", r"\1", environment["SLURM_STEP_NODELIST"])
    first_node = without_ranges.partition(",")[0]
    return _address(first_node, _whole_number(environment, "SLURM_JOB_ID"), environment)


def _address_under_open_mpi(environment: Mapping[str, str]) -> str | None:
    """From such as 1531576320.0;tcp://10.0.0.1,10.1.0.1:34911, which Open MPI 5 no longer sets."""
    uri = environment.get("OMPI_MCA_orte_hnp_uri", "")
    if ipv4 := re.search(r"tcp://([^,:]+)", uri):
        host = ipv4[1]
    elif ipv6 := re.search(r"tcp6://\[([^,\]]+)", uri):
        host = f"[{ipv6[1]}]"
    else:
        return None
    # Its job numbers are multiples of the number of ports.
    job_number = int(uri.partition(".")[0]) // _PORTS
    return _address(host, job_number, environment)
