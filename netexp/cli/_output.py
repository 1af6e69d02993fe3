"""Printing. Results go to standard output; notes, warnings and errors to standard error."""

from __future__ import annotations

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from netexp._support.display import Facts
from netexp._support.findings import accepted_so_far, codes_of, standing
from netexp._support.messages import code_of, public
from netexp._support.progress import pulse

warned: list[str] = []  # what this command has warned of, for JSON and reports
_waiting: list[list[str]] = []  # notes, while they are held back
_later: list[list[str]] = []  # and warnings
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _write(
    stream: TextIO, text: str, style: str = "", *, wrap: bool = True, indent: int = 0
) -> None:
    """Lines are folded and coloured only on a terminal, so that logs stay easy to search."""
    pulse.hush()
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    if not stream.isatty():
        print(text, file=stream, flush=True)
        return
    from rich.console import Console

    if wrap:
        width = min(shutil.get_terminal_size().columns, 100)
        text = textwrap.fill(
            text,
            width,
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
    Console(file=stream).out(text, style=style, highlight=False)


def say(text: str = "", *, wrap: bool = True) -> None:
    _write(sys.stdout, text, wrap=wrap)


def heading(text: str) -> None:
    _write(sys.stdout, text, "bold")


def facts(title: str, rows: Facts) -> None:
    heading(title)
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        _write(sys.stdout, f"  {name:{width}}  {value}", indent=width + 4)


def table(frame: Any) -> None:
    """A DataFrame of text, with words to the left and numbers to the right."""
    rows = [list(map(str, row)) for row in (frame.columns, *frame.itertuples(index=False))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    wordy = [
        not any(cell[:1].isdigit() for cell in column[1:]) for column in zip(*rows, strict=True)
    ]
    for r, row in enumerate(rows):
        cells = (
            c.ljust(w) if left else c.rjust(w)
            for c, w, left in zip(row, widths, wordy, strict=True)
        )
        _write(sys.stdout, "  " + "  ".join(cells).rstrip(), "" if r else "underline", wrap=False)


def note(*messages: str, now: bool = False) -> None:
    if _waiting and not now:
        _waiting[-1].extend(messages)
        return
    for message in messages:
        _write(sys.stderr, message, "dim")


@contextmanager
def notes_last() -> Iterator[None]:
    """So that the answer comes first, how the input was read waits until the end."""
    _waiting[:] = [[]]
    try:
        yield
    finally:
        for message in dict.fromkeys(_waiting.pop()):
            note(message)


def warning(*messages: str) -> None:
    for message in standing(messages):
        if _later:
            _later[-1].append(message)
        elif message not in warned:
            warned.append(message)
            _write(sys.stderr, f"Warning: {message}", "yellow")


@contextmanager
def warnings_held() -> Iterator[list[str]]:
    """Those that are still in the list at the end are printed then."""
    _later[:] = [[]]
    try:
        yield _later[0]
    finally:
        warning(*_later.pop())


def plot(draw: Callable[..., Any], subject: Any, path: Path) -> None:
    from netexp import plots

    figure = plots.new_figure(6.8, 4)
    draw(subject, ax=figure.subplots())
    plots.save_figure(figure, path)
    note(f"Wrote {path}.")


def error(message: str) -> None:
    _write(sys.stderr, f"Error: {message}", "red")


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return public(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(fields: Mapping[str, Any]) -> None:
    """One object, with null for a number that does not exist, and the warnings."""
    doubts = {"warnings": warned, "warning_codes": [code_of(message) for message in warned]}
    doubts["accepted"] = [
        *dict.fromkeys([*fields.get("accepted", ()), *codes_of(accepted_so_far())])
    ]
    pulse.hush()
    print(json.dumps(_plain({**fields, **doubts}), default=str, indent=2))


class Terminal:
    """A result's canvas. A blank line stands before each block."""

    def answer(self, *sentences: str) -> None:
        for sentence in sentences:
            heading(sentence)

    def warnings(self, messages: Iterable[str]) -> None:
        warning(*messages)

    def text(self, *paragraphs: str) -> None:
        for paragraph in paragraphs:
            say(paragraph)

    def facts(self, rows: Facts, /, title: str = "") -> None:
        say()
        facts(title, rows)

    def table(self, frame: Any, title: str = "") -> None:
        say()
        heading(title)
        table(frame)
