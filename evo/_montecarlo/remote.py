"""Tasks for other processes, which must run the same evo, and the way to a cluster."""

import hashlib
import io
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from evo._errors import InputError
from evo._version import IMPORTED_SOURCE, __version__

_THIS_EVO = f"{__version__} (source {IMPORTED_SOURCE})"
_REMEDY = f"install evo {_THIS_EVO} on every worker, and restart them"
_ASKING_SECONDS, _PATIENCE_SECONDS = 1.0, 30.0


class Disconnected(Exception):
    """The scheduler is gone, or has given up on a batch."""


class NeedsSubject(Exception):
    """This worker has not been sent the job's design or code yet."""


class Sealer:
    """Makes tasks that name nothing of evo until a worker runs them, with `pickle.loads(task, buffers=[parcel])`.

    So a scheduler needs no evo, and a worker without the right one fails this task, not its connection. The `parcel`
    holds the subject of all the tasks. A worker keeps it, and may then be given an empty one.
    """

    def __init__(self, subject: object, pickler: type[pickle.Pickler]) -> None:
        self._subject, self._pickler = subject, pickler

    @cached_property
    def parcel(self) -> bytes:
        self._pickler(buffer := io.BytesIO()).dump(self._subject)
        return buffer.getvalue()

    @cached_property
    def _name(self) -> str:
        return hashlib.sha256(self.parcel).hexdigest()

    def sealed(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
        class Pickler(self._pickler):  # type: ignore[name-defined,misc]
            persistent_id = staticmethod(lambda value: 0 if value is self._subject else None)

        Pickler(task := io.BytesIO()).dump((function, arguments))
        envelope = _Call(_run, (_Call(_check, (_THIS_EVO,)), task.getvalue(), self._name, pickle.PickleBuffer(b"")))
        return pickle.dumps(envelope, protocol=5, buffer_callback=lambda _: False)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _check(sender: str) -> None:
    if sender != _THIS_EVO:
        raise InputError(
            f"scheduler: a worker runs evo {_THIS_EVO}; install {sender} on every worker, and restart them"
        )


def _run(_: None, task: bytes, name: str, parcel: bytes) -> Any:
    if not (kept := _kept(name)):
        if not parcel:
            raise NeedsSubject
        kept.append(pickle.loads(parcel))

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: object) -> object:
            return kept[0]

    function, arguments = Unpickler(io.BytesIO(task)).load()
    return function(*arguments)


@lru_cache(maxsize=4)
def _kept(name: str) -> list[object]:
    """A place for a subject in this worker, with the tables that it has built."""
    return []


def result_of(future: Future[Any]) -> Any:
    """A task's result, with the cluster's failures told apart from the task's own."""
    if future.cancelled():
        raise Disconnected("the scheduler was lost")
    error = future.exception()
    is_missing = isinstance(error, ImportError) and (error.name or "").partition(".")[0] == "evo"
    if is_missing or (isinstance(error, AttributeError) and __name__ in str(error)):
        raise InputError(f"scheduler: a worker has no evo, or another version; {_REMEDY}") from None
    # By name, since Dask is optional.
    if {"BrokenExecutor", "KilledWorker", "CommClosedError"} & {each.__name__ for each in type(error).__mro__}:
        raise Disconnected(f"the workers were lost ({type(error).__name__})")
    return future.result()


class _Sealing(Executor):
    def __init__(self, executor: Executor, subject: object, client: Any = None) -> None:
        import cloudpickle  # It carries a class that was defined in a script or a notebook.

        self._executor, self._client, self._sealer = executor, client, Sealer(subject, cloudpickle.Pickler)
        self._asked, self._had_workers = 0.0, 0.0  # When that last was.

    @cached_property
    def _parcel(self) -> Any:
        """Dask's scheduler keeps it as a task, and so can give it to a worker that comes later."""
        if self._client is None:
            return self._sealer.parcel
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, self._sealer.parcel, pure=False)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        task = self._sealer.sealed(function, arguments)
        try:
            future = self._executor.submit(pickle.loads, task, buffers=[self._parcel])
        except Exception as error:
            raise Disconnected(f"the scheduler takes no work ({type(error).__name__})") from error
        future.add_done_callback(lambda _: setattr(self, "_had_workers", time.monotonic()))
        return future

    def check(self) -> None:
        """Dask settles no future if it loses the scheduler while it fetches a result, or if all its workers expire."""
        if getattr(self._client, "status", None) == "closed":
            raise Disconnected("the scheduler was lost")
        is_adaptive = getattr(getattr(self._client, "cluster", None), "_adaptive", None)
        if self._client is None or is_adaptive or (now := time.monotonic()) < self._asked + _ASKING_SECONDS:
            return
        self._asked = now
        with suppress(OSError):
            if self._client.nthreads():
                self._had_workers = now
        if now - (self._had_workers or now) > _PATIENCE_SECONDS:
            raise Disconnected(f"the cluster has had no workers for {_PATIENCE_SECONDS:g} seconds")


def check_connection(executor: Executor) -> None:
    if isinstance(executor, _Sealing):
        executor.check()


def remote_executor(scheduler: Any, subject: object, stack: ExitStack) -> Executor:
    if isinstance(scheduler, Executor):
        return scheduler if isinstance(scheduler, ThreadPoolExecutor) else _Sealing(scheduler, subject)
    if isinstance(scheduler, str):
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler: Dask is missing; run `pip install '.[dask]'` in evo's folder") from None
        try:
            scheduler = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(f"scheduler: no Dask scheduler answers at {scheduler}; check the address") from None
    if not hasattr(scheduler, "get_executor"):
        raise InputError("scheduler: give a Dask address, a Dask client or a concurrent.futures.Executor")
    return _Sealing(scheduler.get_executor(pure=False), subject, scheduler)
