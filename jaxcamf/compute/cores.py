"""How many cores this process may use. It needs no JAX."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def core_count() -> int:
    """The cores that the process may run on, or its container's CPU quota, rounded up, if that is less.

    Returns:
        A number of threads, at least 1.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quotas = [_quota(folder) for folder in _control_groups()]
    except (OSError, ValueError):
        # Only Linux has control groups.
        return cores
    return max(1, math.ceil(min([cores, *quotas])))


def _control_groups() -> Iterator[Path]:
    """The folder of the process's control group and of each above it, since all their quotas apply."""
    groups = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "cpu" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, file_system = line.partition(" - ")
        own = groups.get(file_system.partition(" ")[0])
        if own is None:
            continue
        root, mount_point = mount.split()[3:5]
        # A container sees only its own part of the hierarchy, from `root` down.
        below = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        for level in (below, *below.parents):
            yield Path(mount_point, level)


def _quota(folder: Path) -> float:
    """In cores, and infinite if none is set."""
    try:
        if (folder / "cpu.max").exists():
            allowed, period = (folder / "cpu.max").read_text().split()
        else:
            allowed = (folder / "cpu.cfs_quota_us").read_text()
            period = (folder / "cpu.cfs_period_us").read_text()
    except OSError:
        return math.inf
    if allowed.strip() in ("max", "-1"):
        return math.inf
    return int(allowed) / int(period)
