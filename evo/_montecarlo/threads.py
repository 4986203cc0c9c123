"""Threads for kernels that take milliseconds, and share out the work themselves."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from evo._montecarlo.local import core_count

_cores = cache(core_count)


def in_threads(work: Callable[[], None], most: int) -> None:
    """Run `work` in this thread and in others. Each run of it must go on until nothing is left to do."""
    helpers = [_threads().submit(work) for _ in range(min(most, _cores()) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():  # One that has not begun would find nothing left.
            helper.result()


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_cores(), "kernel")


if hasattr(os, "register_at_fork"):  # A child has the pool, but none of its threads.
    os.register_at_fork(after_in_child=_threads.cache_clear)
