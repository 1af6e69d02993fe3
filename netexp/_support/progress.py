"""Progress bars: one at a time, and only for someone who is watching."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 0.5  # seconds of work before a bar appears
_SILENCE = 1.5  # and before one without an end does
_screen = threading.Lock()


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar(label: str, total: int | None) -> Any:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
    )
    bar.add_task(label, total=total)
    bar.start()
    return bar


class _Pulse:
    """A bar without an end, for any silence that no other bar fills."""

    def __init__(self) -> None:
        self._lock, self._since = threading.Lock(), time.monotonic()
        self._bar: Any = None
        self.is_covered = False  # by a bar that knows its steps

    def hush(self) -> None:
        """Clear the line, as something else is about to be written."""
        with self._lock:
            if self._bar is not None:
                self._bar.stop()
            self._bar, self._since = None, time.monotonic()

    def _watch(self, done: threading.Event) -> None:
        while not done.wait(_DELAY / 2):
            with self._lock:
                is_silent = self._bar is None and not self.is_covered
                if is_silent and time.monotonic() - self._since > _SILENCE:
                    self._bar = _bar("Working", None)

    @contextmanager
    def watching(self) -> Iterator[None]:
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=[done], daemon=True)
        self.hush()
        if _watched():
            thread.start()
        try:
            yield
        finally:
            done.set()
            if thread.is_alive():
                thread.join()
            self.hush()


pulse = _Pulse()


@contextmanager
def progress(label: str | None, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of ``total`` steps. Inner bars give way to outer ones."""
    if label is None or not _watched() or not _screen.acquire(blocking=False):
        yield lambda: None
        return
    began = time.monotonic()
    done = 0
    bar: Any = None

    def advance() -> None:
        nonlocal bar, done
        done += 1
        if bar is None and done < total and time.monotonic() - began > _DELAY:
            pulse.is_covered = True
            pulse.hush()
            bar = _bar(label, total)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
            pulse.hush()
            pulse.is_covered = False
        _screen.release()
