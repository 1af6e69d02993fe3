"""Writing a file whole or not at all, also when the program is told to stop.

Python runs a signal's handler wherever the main thread happens to be. That may be a callback from
LLVM, which swallows an exception and then crashes. So no handler here raises one.
"""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from netexp._support.messages import NetexpError

if TYPE_CHECKING:  # that module imports numpy, which --help must not
    from netexp._support.types import PathLike
_drafts: list[Path] = []  # of all threads


@contextmanager
def _handled(number: int, handler: Callable[..., object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # handlers never run here
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Python's handlers of Ctrl-C and SIGTERM until the block ends."""
    with ExitStack() as afterwards, ExitStack() as held:
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                held.enter_context(
                    _handled(number, lambda sent, _: afterwards.callback(signal.raise_signal, sent))
                )
        yield


@contextmanager
def on_sigterm(tidy: Callable[[], None]) -> Iterator[None]:
    """Call ``tidy`` before SIGTERM ends the program. A program's own handler is left in charge."""

    def stop(number: int, _: object) -> None:
        try:
            tidy()
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
            os._exit(128 + number)  # a container's first process outlives the signal

    with ExitStack() as stack:
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.enter_context(_handled(signal.SIGTERM, stop))
        yield


def _discard(*drafts: Path) -> None:
    for draft in drafts:
        for _ in range(5):  # another thread may still be adding a file
            shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


@contextmanager
def draft_in(folder: Path, name: str) -> Iterator[Path]:
    """A new name for a file or folder. What has it is removed at the end, or on SIGTERM."""
    draft = folder / f".{name}-{secrets.token_hex(4)}.part"
    with on_sigterm(lambda: _discard(*_drafts)):
        _drafts.append(draft)
        try:
            yield draft
        finally:
            _discard(draft)
            _drafts.remove(draft)


def sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the file system allows."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place only once every byte is on disk."""
    target = Path(os.path.expanduser(path))
    try:
        with draft_in(target.parent, target.name) as draft:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        sync_folder(target.parent)
    except OSError as error:
        raise NetexpError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a file in a folder that exists, that you may write to and that has room."
        ) from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NetexpError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
