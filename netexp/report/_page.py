"""One self-contained HTML page. All text is escaped here, and loses what is private."""

from __future__ import annotations

import base64
import io
import os
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import rc_context as rc_context

from netexp._support.display import Facts, facts_html
from netexp._support.files import atomic_write, check_replaceable
from netexp._support.messages import public
from netexp._support.types import PathLike
from netexp._support.version import __version__
from netexp.plots import new_figure

_NOT_SHOWN = ("design_name", "command", "warnings", "accepted", "reading", "file_mode")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self.parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self.parts += [f"<h2>{escape(public(text))}</h2>"] if text else []

    def text(self, *paragraphs: str) -> None:
        self.parts += [f"<p>{escape(public(text))}</p>" for text in paragraphs]

    def answer(self, *sentences: str) -> None:
        self.parts += [f'<p class="answer">{escape(public(text))}</p>' for text in sentences]

    def small(self, *paragraphs: str) -> None:
        self.parts += [f'<p class="small">{escape(public(text))}</p>' for text in paragraphs]

    def warnings(self, messages: Iterable[str]) -> None:
        self.parts += [f'<p class="warning">{escape(public(text))}</p>' for text in messages]

    def code(self, text: str) -> None:
        """A command, without the folders of its author's machine."""
        words = (Path(x).name if os.path.isabs(x) else x for x in shlex.split(text))
        self.parts.append(f"<pre>{escape(shlex.join(words))}</pre>")

    def facts(self, facts: Facts, title: str = "") -> None:
        self.heading(title)
        self.parts.append(facts_html("", facts))

    def table(self, frame: pd.DataFrame, title: str = "") -> None:
        self.heading(title)
        table = frame.to_html(index=False, border=0, escape=True, justify="left")
        self.parts.append(f'<div class="wide">{table}</div>')

    def figure(self, plot: Callable[..., Any], subject: Any, height: float, **options: Any) -> None:
        figure = new_figure(7.2, height)
        image = io.BytesIO()
        ax = plot(subject, ax=figure.subplots(), **options)
        kind = "png"
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", ".*(Glyph|does not support)")
            figure.savefig(image, format="png")
            if any("Glyph" in str(each.message) for each in caught):  # the browser has more fonts
                kind, image = "svg+xml", io.BytesIO()
                with rc_context({"svg.fonttype": "none", "svg.hashsalt": "netexp"}):
                    figure.savefig(image, format="svg", metadata={"Date": None})
        data = base64.b64encode(image.getvalue()).decode()
        words = f"{ax.get_title()}: {ax.get_xlabel()}"
        self.parts.append(f'<img alt="{escape(words)}" src="data:image/{kind};base64,{data}">')

    def write(self, path: PathLike, force: bool) -> None:
        style = files(__package__).joinpath("style.css").read_text("utf-8")
        body = "\n".join(self.parts)
        page = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f"<title>{escape(self.title)}</title><style>{style}</style></head>\n"
            f"<body>{body}\n<footer>Made with netexp {__version__}</footer></body></html>\n"
        )
        check_replaceable(path, force)
        with atomic_write(path) as file:
            file.write(page.encode("utf-8", "backslashreplace"))


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        said = (f"{name} {_in_words(item)}" for name, item in value.items() if item is not None)
        return ", ".join(said)
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return "default" if value is None else str(value)


def finish(page: Page, path: PathLike, settings: Mapping[str, Any], force: bool) -> None:
    page.heading("To reproduce it")
    if settings.get("command"):
        page.code(settings["command"])
    shown = {
        name.replace("_", " ").capitalize(): _in_words(value)
        for name, value in settings.items()
        if name not in _NOT_SHOWN and value is not None
    }
    page.facts(list(shown.items()))
    page.write(path, force)
