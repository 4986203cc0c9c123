"""How a batch that takes long shows that it is at work, and learns that nobody waits for it any more."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

_thread = threading.local()


class Watch:
    """Shared by the threads of one run."""

    def __init__(self) -> None:
        self.is_over = False
        self._first_heard: float | None = None

    @property
    def seconds_at_work(self) -> float:
        """Since the first checkpoint, by which the kernels have been compiled."""
        return 0.0 if self._first_heard is None else time.monotonic() - self._first_heard

    @contextmanager
    def over_this_thread(self) -> Iterator[None]:
        _thread.watch = self
        try:
            yield
        finally:
            _thread.watch = None

    def hear(self) -> None:
        if self.is_over:
            raise CancelledError
        self._first_heard = self._first_heard or time.monotonic()


def checkpoint() -> None:
    """Call this after each step of a long batch. It ends the batch if the run has stopped."""
    if watch := getattr(_thread, "watch", None):
        watch.hear()
