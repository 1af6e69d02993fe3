"""Writing a file whole or not at all, also when the program is told to stop.

Python runs a signal's handler wherever the main thread happens to be. That may be a callback from
LLVM, which swallows an exception and then crashes. So no handler here raises one.
"""

from __future__ import annotations

import filecmp
import itertools
import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from netexp._support.findings import ANYONE
from netexp._support.messages import NetexpError, note

if TYPE_CHECKING:  # that module imports numpy, which --help must not
    from netexp._support.types import PathLike
_MOST_READ = 1 << 26  # bytes of an old output, in which its mark is sought
_MADE_WITH = rb"Made with netexp"  # as pages and pictures say
# A journal's table counts only as a whole file, since people paste it into their papers.
_TO_ITS_NOTES = rb"\(1\) [\s\S]*" + _MADE_WITH + rb".*\n\Z"
_OWN_MARKS = {
    ".csv": rb'\A(?:\xef\xbb\xbf)?"metric",[^\n]*"effect","std_error"|'
    + rb'\A(?:\xef\xbb\xbf)?"Outcome","'
    + _TO_ITS_NOTES,
    ".md": rb"\A\| Metric \|.*\| Std\. error \|.*\n(?:(?:\|.*|\w+: .*|)\n)*\Z|"
    + rb"\A\| Outcome \| "
    + _TO_ITS_NOTES,
    ".tex": rb"\A\\begin\{tabular\}.*\n\\hline\nMetric & .*Std\. error & |"
    + rb"\A\\begin\{tabular\}.*\n\\hline\nOutcome & "
    + _TO_ITS_NOTES,
    "plan": rb'\APK[\s\S]{0,60}plan\.json\{\s*"format": "netexp plan"',
    "reproduced": rb"\A.*\b(?:bias2|paper_\w+)\b",
    "sheet": rb"\A(?:\xef\xbb\xbf)?unit,treated,measure",
}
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


def resolved(path: PathLike) -> Path:
    """The file that a path means, however it is spelt."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def mode_of(path: PathLike) -> int:
    """Who may read and write a file, beside its owner; anyone, if there is none."""
    return (os.stat(path).st_mode | 0o600) & ANYONE if os.path.exists(path) else ANYONE


def check_replaceable(path: PathLike, force: bool, kind: str | None = None) -> None:
    """Refuse to replace a file, unless netexp wrote it as one of its suffix or of that ``kind``."""
    target = resolved(path)
    if force or not target.is_file() or not target.stat().st_size:
        return
    with suppress(OSError), open(target, "rb") as file:
        mark = _OWN_MARKS.get(kind or Path(path).suffix.lower(), _MADE_WITH)
        if re.search(mark, file.read(_MOST_READ)):
            return
    raise NetexpError(
        f"{path} exists, and netexp did not write it for this. Choose another name, or replace it "
        "with --force (force=True)."
    )


def _keep_copy(target: Path, draft: Path) -> None:
    if not target.is_file() or not target.stat().st_size or filecmp.cmp(target, draft, False):
        return
    names = (target.with_name(f"replaced-{k}-{target.name}") for k in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    os.replace(target, kept)
    note(f"The earlier {target.name} is now {kept}.")


@contextmanager
def atomic_write(path: PathLike, *, mode: int = ANYONE, keep: bool = False) -> Iterator[BinaryIO]:
    """Write beside ``path``, and take its place only once every byte is on disk.

    The file is readable no more widely than ``mode`` and the one that it replaces allow. With
    ``keep``, that one is set aside.
    """
    target = resolved(path)
    try:
        opener = partial(os.open, mode=mode & mode_of(target))
        with draft_in(target.parent, target.name) as draft:
            with open(draft, "xb", opener=opener) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with uninterrupted():
                if keep:
                    _keep_copy(target, draft)
                os.replace(draft, target)
        sync_folder(target.parent)
    except OSError as error:
        raise NetexpError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a file in a folder that exists, that you may write to and that has room."
        ) from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NetexpError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another."
        ) from None
