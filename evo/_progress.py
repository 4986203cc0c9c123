"""Progress, which appears only if the work is slow. Work inside other work is shown under it."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

_DELAY_SECONDS = 1.0

_open: ContextVar[tuple["Progress", ...]] = ContextVar("progress", default=())
_writer: ContextVar[Callable[[str], None] | None] = ContextVar("progress writer", default=None)


class _Log:
    pause_seconds = 15.0

    def show(self, bars: tuple["Progress", ...]) -> None:
        print("; ".join(f"{bar.title}: {bar.fraction:.0%}, {bar.status}" for bar in bars), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class _Terminal(_Log):
    pause_seconds = 0.05

    def __init__(self) -> None:
        from rich import console, progress

        self._rows = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[status]}", markup=False),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._tasks: dict[Progress, Any] = {}
        self._rows.start()

    def show(self, bars: tuple["Progress", ...]) -> None:
        for ended in self._tasks.keys() - set(bars):
            self._rows.remove_task(self._tasks.pop(ended))
        for bar in bars:
            if bar not in self._tasks:
                self._tasks[bar] = self._rows.add_task(bar.title, total=1, status="")
            self._rows.update(self._tasks[bar], completed=bar.fraction, status=bar.status)

    def close(self) -> None:
        self._rows.stop()


class _Html(_Log):
    pause_seconds = 0.2

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write

    def show(self, bars: tuple["Progress", ...]) -> None:
        rows = (
            f'<progress value="{bar.fraction:.3f}"></progress> {html.escape(f"{bar.title}: {bar.status}")}'
            for bar in bars
        )
        self._write("<br>".join(rows))

    def close(self) -> None:
        self._write("")


def _cell_writer() -> Callable[[str], None]:
    """A new output of the running cell, which needs no widgets. Readers of a saved notebook expect plain text too."""
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
    return lambda text: handle.update({"text/html": text, "text/plain": ""}, raw=True)


def _new_screen() -> _Log:
    if write := _writer.get():
        return _Html(write)
    if "ipykernel" in sys.modules and hasattr(sys.stderr, "parent_header"):
        return _Html(_cell_writer())
    return _Terminal() if sys.stderr.isatty() else _Log()


@contextmanager
def progress_to(write: Callable[[str], None]) -> Iterator[None]:
    """Progress goes to `write`, as HTML. A widget's callback has no cell to show it in."""
    token = _writer.set(write)
    try:
        yield
    finally:
        _writer.reset(token)


class Progress:
    """A live bar in a terminal or a notebook, and an occasional line in a log."""

    def __init__(self, title: str, enabled: bool = True) -> None:
        self.title = title
        self.fraction = 0.0
        self.status = ""
        self._enabled = enabled
        self._due = time.monotonic() + _DELAY_SECONDS
        self._screen: _Log | None = None  # The outermost has it.

    def __enter__(self) -> Self:
        self._token = _open.set((*_open.get(), self) if self._enabled else _open.get())
        return self

    def __exit__(self, *_: object) -> None:
        _open.reset(self._token)
        if self._screen:
            self._screen.close()

    def update(self, fraction: float, status: str) -> None:
        self.fraction = min(fraction, 1)
        self.status = status
        if self in (bars := _open.get()):
            bars[0]._show(bars)  # noqa: SLF001

    def _show(self, bars: tuple["Progress", ...]) -> None:
        if time.monotonic() < self._due:
            return
        if self._screen is None:
            self._screen = _new_screen()
        self._screen.show(bars)
        self._due = time.monotonic() + self._screen.pause_seconds
