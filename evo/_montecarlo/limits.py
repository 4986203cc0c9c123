"""The limits that a container or a batch scheduler sets: by `ulimit`, or Linux's control groups, version 1 or 2."""

import math
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """In cores; infinite if there is none."""
    limits = _limits(root, "cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((quota / period for quota, period in limits), default=math.inf)


@cache
def memory_limit(root: Path = Path("/")) -> float:
    """In bytes; infinite if there is none."""
    return min((limit for (limit,) in _limits(root, "memory", "memory.max", "memory.limit_in_bytes")), default=math.inf)


def address_space_limit() -> float:
    """In bytes, as `ulimit -v` sets it; infinite if there is none."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _limits(root: Path, controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, for this process's group and each above it. "max" and -1 mean no limit."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # A container may be told its group's full name, yet see that group at the top.
            for name in (PurePosixPath(group), *PurePosixPath(group).parents):
                folder = root / "sys/fs/cgroup" / (controllers and controller) / name.relative_to("/")
                words = " ".join(_read(folder / file) for file in files).split()
                if words and all(word.isdigit() for word in words):
                    yield [int(word) for word in words]


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
