"""Running a job's batches locally or on a cluster, with the same totals either way."""

import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from queue import Empty, SimpleQueue
from typing import Any, Literal

from numba.core import event

from evo._arguments import between, whole
from evo._errors import InputError
from evo._files import PathLike
from evo._montecarlo.batch import Batch, Counts, Job, run_batch
from evo._montecarlo.ledger import Ledger
from evo._montecarlo.local import LocalPool, one_blas_thread, worker_count
from evo._montecarlo.remote import Disconnected, check_connection, remote_executor, result_of
from evo._progress import Progress

Halt = Literal["time", "interrupted", "disconnected"]

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 2.0  # For a first batch that is late, since any result is better than none.


@dataclass(frozen=True)
class RunOptions:
    """How to run. The same seed gives the same counts, whatever the workers or the scheduler."""

    seed: int = 0
    workers: int | None = None
    scheduler: Any = None
    resume: PathLike | None = None
    max_seconds: float | None = None
    progress: bool = True
    started: float = field(default_factory=time.monotonic, compare=False)  # `max_seconds` counts from here.

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**64))
        if self.workers is not None:
            object.__setattr__(self, "workers", whole("workers", self.workers, 1, 1024))
            if self.scheduler is not None:
                raise InputError("workers: a scheduler brings its own workers; give one or the other")
        if self.max_seconds is not None:
            between("max_seconds", self.max_seconds, 1e-3, 1e9)

    @cached_property
    def ledger(self) -> Ledger | None:
        return None if self.resume is None else Ledger(self.resume)


class Runner:
    """Totals for each point of a job. A caller asks for rounds of batches, and plans each from the totals.

    Rounds never depend on timing or on the number of workers, and neither do the totals.
    """

    def __init__(self, job: Job, options: RunOptions, executor: Executor, progress: Progress) -> None:
        self.totals: dict[float, Counts] = {}
        self.trials = Counter[float]()
        self.halted: Halt | None = None
        self.seed, self._job, self._executor, self._progress = options.seed, job, executor, progress
        self._deadline = options.started + (options.max_seconds or float("inf"))
        self._is_local, self._ledger = options.scheduler is None, options.ledger
        self._unused = self._ledger.counts(job) if self._ledger else {}
        self._next_number = Counter[float]()
        if any(batch.seed != self.seed for batch in self._unused):
            self.use_saved()

    def use_saved(self) -> bool:
        """Count every saved batch that has not been asked for. Were there any?

        Until then they are replayed as they are asked for, so that a resumed run repeats the unbroken one.
        """
        unused, self._unused = self._unused, {}
        for batch in sorted(unused):
            self._add(batch, unused[batch])
            if batch.seed == self.seed:
                self._next_number[batch.point] = max(self._next_number[batch.point], batch.number + 1)
        return bool(unused)

    def run(
        self,
        requests: Iterable[tuple[float, int]],
        expected_trials: float,
        job_at: Callable[[float], Job] | None = None,
    ) -> None:
        """Run one batch for each `(point, size)`. Whatever sets `halted` keeps what finished.

        `job_at` may steer the job at each point, as long as its counts keep their meaning. If saved batches that
        were made for another goal would be left over, they are counted instead, and the caller plans again.
        """
        batches, numbers = [], self._next_number.copy()
        for point, size in requests:
            key = float(point) + 0.0  # One spelling for each point, since it goes into the seed.
            batches.append(Batch(self.seed, key, numbers[key], int(size)))
            numbers[key] += 1
        saved = [batch for batch in batches if batch in self._unused]
        if len(saved) < min(len(batches), len(self._unused)):
            self.use_saved()
            return
        self._next_number, finished = numbers, {batch: self._unused.pop(batch) for batch in saved}
        try:
            missing = [batch for batch in batches if batch not in finished]
            self._collect(missing, finished, expected_trials, cache(job_at or (lambda _: self._job)))
        except KeyboardInterrupt:
            self.halted = "interrupted"
        except MemoryError:
            raise InputError(
                "this job does not fit in memory; use fewer workers, shorter frames or fewer layers"
            ) from None
        except Disconnected as cause:
            self.halted = "disconnected"
            message = f"{cause}, so the run stops with what it has; with `resume`, a new run goes on from there"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        for batch in batches:
            if batch in finished:
                self._add(batch, finished[batch])

    def _collect(
        self,
        batches: list[Batch],
        finished: dict[Batch, Counts],
        expected_trials: float,
        job_at: Callable[[float], Job],
    ) -> None:
        pending: dict[Future[Counts], Batch] = {}
        done = SimpleQueue[Future[Counts]]()
        trials = self.trials.total() + sum(batch.size for batch in finished)
        try:
            for batch in _in_turns(batches):
                if pending and (self.halted or time.monotonic() > self._deadline):  # Steering a job takes time too.
                    break
                future = self._executor.submit(run_batch, job_at(batch.point), batch)
                pending[future] = batch
                future.add_done_callback(done.put)
            while pending and not self.halted:
                status = f"{trials:,} frames" if trials or self._is_local else "waiting for the workers"
                self._progress.update(trials / max(expected_trials, trials, 1), status)
                if time.monotonic() > self._deadline and done.empty() and (trials or self._has_waited_enough()):
                    self.halted = "time"
                    return
                try:
                    future = done.get(timeout=_POLL_SECONDS)
                except Empty:
                    check_connection(self._executor)
                    continue
                batch = pending.pop(future)
                finished[batch] = result_of(future)
                trials += batch.size
                if self._ledger:
                    self._ledger.add(self._job, batch, finished[batch])
            if not self.halted and not all(batch in finished for batch in batches):
                self.halted = "time"
        finally:
            for future in pending:
                future.cancel()

    def _has_waited_enough(self) -> bool:
        """For the first batch. Here it is sure to come, once the kernels compile; a cluster may never have a worker."""
        return not isinstance(self._executor, LocalPool) or self._executor.watch.seconds_at_work > _GRACE_SECONDS

    def _add(self, batch: Batch, counts: Counts) -> None:
        self.totals[batch.point] = self.totals.get(batch.point, 0) + counts
        self.trials[batch.point] += batch.size


def _in_turns(batches: list[Batch]) -> list[Batch]:
    """Each point's first, then each point's second, so that a run that is cut short has served them all."""
    first: dict[float, int] = {}
    return sorted(batches, key=lambda batch: batch.number - first.setdefault(batch.point, batch.number))


@contextmanager
def running(job: Job, options: RunOptions, title: str) -> Iterator[Runner]:
    with ExitStack() as stack:
        executor: Executor
        if options.scheduler is None:
            executor = LocalPool(worker_count(job.worker_bytes, options.workers), job.subject)
            stack.callback(executor.abandon)
            stack.enter_context(event.install_listener("numba:compiler_lock", executor.watch))
            stack.enter_context(one_blas_thread())
        else:
            executor = remote_executor(options.scheduler, job.subject, stack)
        runner = Runner(job, options, executor, stack.enter_context(Progress(title, options.progress)))
        stack.enter_context(_halting_on_ctrl_c(runner))
        yield runner


@contextmanager
def _halting_on_ctrl_c(runner: Runner) -> Iterator[None]:
    """Between rounds an exception would lose the totals, so the first Ctrl-C only asks the run to stop."""

    def halt(*_: object) -> None:
        runner.halted = "interrupted"
        signal.signal(signal.SIGINT, signal.default_int_handler)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, halt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
