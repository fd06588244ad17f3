"""What this process may use of the machine, within a container's or a batch job's limits."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _group_folders(controller: str) -> Iterator[Path]:
    """That of this process's control group, and of each group above it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        # Version 2 of control groups has one tree for all controllers, and names none.
        if controllers and controller not in controllers.split(","):
            continue
        for ancestor in (Path(group), *Path(group).parents):
            yield _CGROUPS / controllers / ancestor.relative_to("/")


def _limits(controller: str, *names: str) -> list[list[int]]:
    """The numbers in the files `names`, for each group that sets a limit with them."""
    limits = []
    for folder in _group_folders(controller):
        numbers: list[int] = []
        try:
            for name in names:
                numbers += [int(word) for word in (folder / name).read_text().split()]
        except (OSError, ValueError):  # no such file, or "max"
            continue
        if numbers[0] > 0:  # version 1 writes −1 for no limit
            limits.append(numbers)
    return limits


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    quotas = _limits("cpu", "cpu.max") + _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    for quota, period in quotas:
        cores = min(cores, math.ceil(quota / period))
    return cores


def free_memory() -> int:
    """In bytes. A group's own count of use includes file caches, so this process's size stands for it."""
    free = psutil.virtual_memory().available
    used = psutil.Process().memory_info().rss
    limits = _limits("memory", "memory.max") + _limits("memory", "memory.limit_in_bytes")
    for (limit,) in limits:
        free = min(free, limit - used)
    return free
