"""Progress, which appears only if the work is slow. Work inside other work is shown under it."""

import html
import sys
import time
from contextvars import ContextVar
from typing import Any, Self

_DELAY_SECONDS = 1.0

_open: ContextVar[tuple["Progress", ...]] = ContextVar("progress", default=())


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


class _Notebook(_Log):
    """Plain HTML, which needs no widgets."""

    pause_seconds = 0.2

    def __init__(self) -> None:
        self._display = sys.modules["IPython.display"]
        self._handle = self._display.display(self._display.HTML(""), display_id=True)

    def show(self, bars: tuple["Progress", ...]) -> None:
        rows = (
            f'<progress value="{bar.fraction:.3f}"></progress> {html.escape(f"{bar.title}: {bar.status}")}'
            for bar in bars
        )
        self._handle.update(self._display.HTML("<br>".join(rows)))

    def close(self) -> None:
        self._handle.update({"text/html": ""}, raw=True)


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
            is_in_a_notebook = "ipykernel" in sys.modules and hasattr(sys.stderr, "parent_header")
            self._screen = _Notebook() if is_in_a_notebook else _Terminal() if sys.stderr.isatty() else _Log()
        self._screen.show(bars)
        self._due = time.monotonic() + self._screen.pause_seconds
