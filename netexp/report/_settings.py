"""The end of every report: what reproduces it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from netexp._support.types import PathLike
from netexp.report._page import Page


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        said = (f"{name} {_in_words(item)}" for name, item in value.items() if item is not None)
        return ", ".join(said)
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return "default" if value is None else str(value)


def finish(page: Page, path: PathLike, settings: Mapping[str, Any], notes: Iterable[str]) -> None:
    page.heading("To reproduce it")
    if settings.get("command"):
        page.code(settings["command"])
    shown = {
        name.replace("_", " ").capitalize(): _in_words(value)
        for name, value in settings.items()
        if name not in ("design_name", "command") and value is not None
    }
    page.facts(list(shown.items()))
    page.small(*notes)
    page.write(path)
