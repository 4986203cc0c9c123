"""The limits on memory that a container or a batch scheduler sets: by `ulimit`, or by Linux's control groups."""

import math
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


@cache
def memory_limit(root: Path = Path("/")) -> float:
    """In bytes; infinite if there is none."""
    return min((int(limit) for limit in _memory_limits(root) if limit.strip().isdigit()), default=math.inf)


def address_space_limit() -> float:
    """In bytes, as `ulimit -v` sets it; infinite if there is none."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _memory_limits(root: Path) -> Iterator[str]:
    """Those of this process's group, and of each above it."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            # A container may be told its group's full name, yet see that group at the top.
            for name in (PurePosixPath(group), *PurePosixPath(group).parents):
                folder = root / "sys/fs/cgroup" / (controllers and "memory") / name.relative_to("/")
                yield _read(folder / ("memory.limit_in_bytes" if controllers else "memory.max"))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
