"""Ending a long batch once nobody waits for it, and telling a slow batch from one that is still being compiled."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from numba.core import event

_thread = threading.local()


class Watch(event.Listener):  # type: ignore[misc]
    """Shared by the threads of one run."""

    def __init__(self) -> None:
        self.is_over = False
        self._compiling, self._since = 0, time.monotonic()

    @property
    def seconds_at_work(self) -> float:
        """Since numba last compiled or loaded a kernel."""
        return 0.0 if self._compiling > 0 else time.monotonic() - self._since

    def on_start(self, _: event.Event) -> None:
        self._compiling += 1

    def on_end(self, _: event.Event) -> None:
        self._compiling, self._since = self._compiling - 1, time.monotonic()

    @contextmanager
    def over_this_thread(self) -> Iterator[None]:
        _thread.watch = self
        try:
            yield
        finally:
            _thread.watch = None


def checkpoint() -> None:
    """Call this at each step of a long batch. It ends the batch if the run has stopped."""
    if (watch := getattr(_thread, "watch", None)) and watch.is_over:
        raise CancelledError
