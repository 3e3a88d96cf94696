"""The memory and the cores that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory() -> float:
    """Return the bytes that one request may take: half of the least of the limits on memory."""
    limits = [_installed_memory()]
    with suppress(ImportError):
        import resource

        # These count all that the process has mapped, which with its libraries is a great deal.
        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if 0 < (limit := resource.getrlimit(kind)[0]) < 2**62:
                limits.append(max(limit - _mapped(field), 0))
    return min(limits) / 2


def _mapped(field: int) -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")
    return 0


@cache
def _installed_memory() -> float:
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = 16e9
    for folder in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                total = min(total, float((folder / name).read_text()))
    return total


def usable_cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(count or 1, _cpu_quota())), 1)


@cache
def _cpu_quota() -> float:
    cores = math.inf
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(ValueError, OSError):
                quota, period = map(
                    float, " ".join((folder / n).read_text() for n in names).split()
                )
                cores = min(cores, quota / period) if quota > 0 else cores
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and their parents, in either version."""
    lines = ["0::/"]
    with suppress(OSError):
        lines = MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (group, *group.parents))


class TooLargeError(ValueError):
    """A request is past the memory of the machine, or past a documented limit."""


def room_for(what: str, count: float, instead: str) -> None:
    """Refuse to allocate `count` doubles if they would not fit."""
    if 8 * count > memory():
        raise TooLargeError(
            f"{what} would need {8 * count / 1e9:,.1f} GB of memory, and the limit on this "
            f"machine is {memory() / 1e9:,.1f} GB; {instead}"
        )
