"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from netexp._support.messages import NetexpError

if TYPE_CHECKING:  # that module imports numpy, which --help must not
    from netexp._support.types import PathLike


class _Terminated(BaseException):
    pass


@contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """Let ``finally`` clauses run before SIGTERM ends the program, as it then still does."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = []

    def stop(*_: object) -> None:
        received.append(True)
        if len(received) == 1:
            raise _Terminated

    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if received:
            signal.raise_signal(signal.SIGTERM)
            raise SystemExit(128 + signal.SIGTERM)  # a container's first process outlives that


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
    with tidy_on_sigterm():
        yield from _drafted(Path(os.path.expanduser(path)))


def _drafted(target: Path) -> Iterator[BinaryIO]:
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.part"
    try:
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
    finally:
        if draft.exists():
            draft.unlink()
