"""Workers on this machine: threads, which hand their tasks to loky's processes once that would pay.

Threads start at once, and with long frames they are all that is needed. With short frames they wait for the
interpreter's lock. Whatever a process cannot do, for any reason, is done in the thread, where a real error then
shows with its traceback.
"""

import atexit
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any

from threadpoolctl import threadpool_limits

from evo._errors import InputError
from evo._montecarlo.limits import address_space_limit, memory_limit
from evo._montecarlo.remote import NeedsSubject, Sealer
from evo._montecarlo.watch import Watch

_PROCESS_BYTES = 250 * 2**20
_START_SECONDS = 1.5  # About what a process takes to start.
_IDLE_SECONDS = 60
_TRUSTED = {"evo", "numpy", "pydantic", *sys.stdlib_module_names}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_processes: dict[tuple[int, int], Any] = {}  # By owner and size: a forked child must not use its parent's.
_awake_until: dict[tuple[int, int], float] = {}
_blas_limits: list[Any] = []
_starting = threading.Lock()


def core_count() -> int:
    """The cores that this process may use."""
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Each worker has one core, and BLAS must not take more. Of calls that overlap, the last to end lifts the limit."""
    with _starting:
        _blas_limits.append(_blas_limits[0] if _blas_limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _starting:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


def worker_count(worker_bytes: int, wanted: int | None) -> int:
    """`wanted`, or one for each core as far as the memory allows."""
    import psutil

    unmapped = max(address_space_limit() - psutil.Process().memory_info().vms, 0)
    memory, needed = min(psutil.virtual_memory().total, memory_limit(), unmapped), worker_bytes + _PROCESS_BYTES
    fitting = int(0.8 * memory / needed)
    if fitting < (wanted or 1):
        remedy = (
            f"use at most {fitting} workers"
            if fitting
            else "use shorter frames, less spreading, or fewer layers or antennas"
        )
        raise InputError(
            f"this job needs about {needed / 1e9:.1f} GB for each worker, and {memory / 1e9:.1f} GB "
            f"is all that this process may use; {remedy}"
        )
    return wanted or min(core_count(), fitting)


class LocalPool(ThreadPoolExecutor):
    def __init__(self, workers: int, subject: object) -> None:
        super().__init__(workers, "evo")
        self._sealer = Sealer(subject, _Pickler)
        self.watch = Watch()
        self._key = os.getpid(), workers
        # Another pool's worker would wait for these processes before it could end.
        self._may_delegate = workers > 1 and multiprocessing.parent_process() is None
        self._patience = workers * _START_SECONDS

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return super().submit(self._run, function, *arguments)

    def abandon(self) -> None:
        """Drop the tasks that wait, and end those in threads at their next checkpoint."""
        self.watch.is_over = True
        self.shutdown(wait=False, cancel_futures=True)

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._may_delegate and (self._patience < 0 or time.monotonic() < _awake_until.get(self._key, 0)):
            try:
                result = self._delegate(self._sealer.sealed(function, arguments))
                _awake_until[self._key] = time.monotonic() + _IDLE_SECONDS
                return result
            except (pickle.PicklingError, InputError):
                self._may_delegate = False
            except Exception:
                # One death breaks all of loky's processes. A run that goes on losing time starts new ones.
                _processes.pop(self._key, None)
                _awake_until.pop(self._key, None)
                self._patience = self._key[1] * _START_SECONDS
        start = time.perf_counter() - time.thread_time()
        with self.watch.over_this_thread():
            result = function(*arguments)
        self._patience -= time.perf_counter() - time.thread_time() - start  # The time spent waiting.
        return result

    def _delegate(self, task: bytes) -> Any:
        with suppress(NeedsSubject):
            return _started(self._key).submit(pickle.loads, task, buffers=[b""]).result()
        return _started(self._key).submit(pickle.loads, task, buffers=[self._sealer.parcel]).result()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Another process would read a user's class from its file, which may no longer be the one in memory.
        if isinstance(value, type | FunctionType) and value.__module__.partition(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(value)
        return NotImplemented


def _started(key: tuple[int, int]) -> Any:
    from loky import ProcessPoolExecutor

    with _starting:
        if key not in _processes:
            # A worker grows by its link's arrays, which loky would take for a leak, and restart it with a warning.
            env = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
            settings = {"timeout": _IDLE_SECONDS, "env": env, "initializer": _follow, "initargs": key[:1]}
            _processes[key] = ProcessPoolExecutor(key[1], **settings)
        return _processes[key]


@atexit.register
def end_processes() -> None:
    """At once, with whatever they are running."""
    _awake_until.clear()
    for key in [key for key in _processes if key[0] == os.getpid()]:
        _processes.pop(key).shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it. An orphan would hold its parent's output open."""
    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == born_to and psutil.pid_exists(parent):
            time.sleep(0.5)
        os._exit(0)

    born_to = os.getppid()
    threading.Thread(target=watch, daemon=True).start()
