"""Threads follow a container's quota. The control groups here are made of temporary files."""

import os

import pytest

from jaxcamf.compute import cores


@pytest.fixture
def count_with(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)

    def count(membership, file_system, root, files):
        (tmp_path / "cgroup").write_text(membership + "\n")
        (tmp_path / "mountinfo").write_text(
            f"20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            f"30 20 0:26 {root} {tmp_path}/fs rw shared:4 - {file_system} none rw\n"
        )
        for name, content in files.items():
            path = tmp_path / "fs" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content + "\n")
        return cores.core_count()

    return count


@pytest.mark.parametrize(
    ("quota", "expected"),
    [("400000 100000", 4), ("125000 50000", 3), ("10000 100000", 1), ("max 100000", 64), ("9000 100", 64), ("?", 64)],
)
def test_the_quota_of_a_container(count_with, quota, expected):
    assert count_with("0::/", "cgroup2", "/", {"cpu.max": quota}) == expected


def test_the_tightest_quota_above_a_job_applies(count_with):
    files = {"jobs/cpu.max": "800000 100000", "jobs/7/cpu.max": "300000 100000", "jobs/8/cpu.max": "100000 100000"}
    assert count_with("0::/jobs/7/step", "cgroup2", "/", files) == 3


@pytest.mark.parametrize(("quota", "expected"), [("200000", 2), ("-1", 64)])
@pytest.mark.parametrize(("root", "folder"), [("/docker/abc", "."), ("/", "docker/abc")])
def test_the_first_version_of_control_groups(count_with, quota, expected, root, folder):
    files = {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}
    assert count_with("4:cpu,cpuacct:/docker/abc\n3:cpuset:/other", "cgroup", root, files) == expected


def test_without_control_groups_every_core_counts(count_with):
    assert cores.core_count() == 64
