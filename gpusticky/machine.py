"""What this process may use of the machine, within a container's or a batch job's limits."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _settings(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in the files `names`, for this process's control group and each above it that sets them."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for part in (Path(group), *Path(group).parents):
            folder = _CGROUPS / controllers / part.relative_to("/")
            try:
                numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            except (OSError, ValueError):  # no such file, or "max"
                continue
            if numbers[0] > 0:
                yield numbers


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    quotas = [*_settings("cpu", "cpu.max"), *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota / period) for quota, period in quotas)])


def free_memory() -> int:
    """In bytes. A group's own count of use includes file caches, so this process's size stands for it."""
    limits = [*_settings("memory", "memory.max"), *_settings("memory", "memory.limit_in_bytes")]
    used = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(limit - used for (limit,) in limits)])
