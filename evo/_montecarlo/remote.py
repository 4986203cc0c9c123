"""Tasks for other processes, which must run the same evo, and the way to a cluster."""

import pickle
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from evo._errors import InputError
from evo._version import IMPORTED_SOURCE, __version__

_THIS_EVO = f"{__version__} (source {IMPORTED_SOURCE})"
_REMEDY = f"install evo {_THIS_EVO} on every worker, and restart them"


class Disconnected(Exception):
    """The scheduler is gone, or has given up on a batch."""


@dataclass(frozen=True)
class _Envelope:
    sender: str
    task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, (self.sender, self.task)


def sealed(
    function: Callable[..., Any], arguments: tuple[Any, ...], dumps: Callable[[Any], bytes]
) -> tuple[Any, bytes]:
    """A function and an argument to submit. They name nothing of evo until a worker runs them.

    So a scheduler needs no evo, and a worker without the right one fails this task, not its connection.
    """
    return pickle.loads, pickle.dumps(_Envelope(_THIS_EVO, dumps((function, arguments))))


def _open(sender: str, task: bytes) -> Any:
    if sender != _THIS_EVO:
        raise InputError(
            f"scheduler: a worker runs evo {_THIS_EVO}; install {sender} on every worker, and restart them"
        )
    function, arguments = pickle.loads(task)
    return function(*arguments)


def result_of(future: Future[Any]) -> Any:
    """A task's result, with the cluster's failures told apart from the task's own."""
    if future.cancelled():
        raise Disconnected("the scheduler was lost")
    error = future.exception()
    if isinstance(error, ImportError) and (error.name or "").partition(".")[0] == "evo":
        raise InputError(f"scheduler: a worker has no evo, or another version; {_REMEDY}") from None
    # By name, since Dask is optional.
    if {"BrokenExecutor", "KilledWorker", "CommClosedError"} & {each.__name__ for each in type(error).__mro__}:
        raise Disconnected(f"the workers were lost ({type(error).__name__})")
    return future.result()


class _Sealing(Executor):
    def __init__(self, executor: Executor, client: Any = None) -> None:
        self._executor, self.client = executor, client

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        import cloudpickle  # It carries a class that was defined in a script or a notebook.

        task = sealed(function, arguments, cloudpickle.dumps)
        try:
            return self._executor.submit(*task)
        except Exception as error:
            raise Disconnected(f"the scheduler takes no work ({type(error).__name__})") from error


def check_connection(executor: Executor) -> None:
    """If Dask loses the scheduler while it fetches a task's result, that task's future is never settled."""
    if isinstance(executor, _Sealing) and getattr(executor.client, "status", None) == "closed":
        raise Disconnected("the scheduler was lost")


def remote_executor(scheduler: Any, stack: ExitStack) -> Executor:
    if isinstance(scheduler, Executor):
        return scheduler if isinstance(scheduler, ThreadPoolExecutor) else _Sealing(scheduler)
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
    return _Sealing(scheduler.get_executor(pure=False), scheduler)
