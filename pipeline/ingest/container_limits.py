"""The limits that a Linux container or service puts on this process, from its control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_RUN_BYTES, _WORKER_BYTES = 500e6, 350e6
"""What a run needs without its workers, with Prefect's server; and what each worker needs."""


def _folders(controller: str) -> Iterator[Path]:
    """Yields the process's control group and those above it, in versions 1 and 2 of cgroups."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (_GROUPS / controllers / each for each in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Returns the positive numbers in some files. "max" and -1 stand for no limit."""
    words = []
    for name in names:
        with suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.isdecimal() and int(word)]


def memory_limit_bytes() -> float:
    """Returns the memory that the process's group may use, or infinity."""
    files = "memory.max", "memory.limit_in_bytes"
    limits = [limit for folder in _folders("memory") for limit in _numbers(folder, *files)]
    return min(limits, default=math.inf)


def _cpu_limit() -> float:
    """Returns how many cores' time the process's group may use, or infinity."""
    files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    pairs = (_numbers(folder, *files) for folder in _folders("cpu"))
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def within_limits(workers: int) -> int:
    """Returns as many of these workers as the limits on CPU and memory allow, and at least one."""
    by_memory = (memory_limit_bytes() - _RUN_BYTES) / _WORKER_BYTES
    return max(1, min(math.ceil(min(workers, _cpu_limit())), int(min(workers, by_memory))))
