"""Errors and warnings, and the small helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import logging
import os
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

_PRIVATE = re.compile("\ue000(.*?)\ue001", re.S)


class Message(str):
    """A warning or a note. Programs test its ``code``, as the wording may change."""

    code: str
    marked: str  # the text, with marks around what is `private`

    def __new__(cls, code: str, text: str) -> Message:
        marked = getattr(text, "marked", text)
        message = super().__new__(cls, _PRIVATE.sub(r"\1", marked))
        message.code, message.marked = code, str(marked)
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.marked


class Stop(Message):
    """A finding that makes the number wrong. `warn` raises it, unless its code is accepted."""


def finding(code: str, text: str, *, stops: bool) -> Message:
    return (Stop if stops else Message)(code, text)


def private(text: str) -> str:
    """Mark the part of a message that is for the terminal alone, such as people's ids."""
    return f"\ue000{text}\ue001"


def public(message: str) -> str:
    """A message as it may be sent to others."""
    return _PRIVATE.sub("", getattr(message, "marked", message))


def code_of(message: object, otherwise: str = "other") -> str:
    return message.code if isinstance(message, Message) else otherwise


def coded(messages: Iterable[str], otherwise: str = "other") -> tuple[Message, ...]:
    """The messages, each with its own code or else ``otherwise``."""
    return tuple(x if isinstance(x, Message) else Message(otherwise, x) for x in messages)


def once_each(messages: Iterable[str]) -> tuple[str, ...]:
    return coded(dict.fromkeys(messages))


def prefixed(prefix: str, message: str) -> Message:
    (whole,) = coded([message])
    return type(whole)(whole.code, prefix + whole.marked)


def in_file(path: Any, message: str) -> Message:
    """A message that begins with its file, whose folder is private."""
    whole = os.fspath(path).rstrip("/")
    name = os.path.basename(whole)
    return prefixed(f"{private(whole.removesuffix(name))}{name}: ", message)


class _Coded(Exception):
    @property
    def code(self) -> str:
        """A short name for the kind of problem, which stays when the wording changes."""
        return code_of(self.args[0] if self.args else "")


class NetexpError(_Coded, ValueError):
    """Input that netexp cannot use. The message names the cause and the remedy.

    Examples
    --------
    >>> import networkx as nx
    >>> import netexp as ne
    >>> try:
    ...     ne.Bernoulli(1.5).fit(nx.path_graph(4))
    ... except ne.NetexpError as error:
    ...     print(error)
    p must be a finite number above 0 and below 1; got 1.5.
    """


class IncompatibleError(NetexpError):
    """An estimator and a design that do not fit each other.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> try:
    ...     ne.RestrictedMatched().estimate(Z, Z.treated)
    ... except ne.IncompatibleError:
    ...     print("It needs isolated units.")
    It needs isolated units.
    """


class DrawError(NetexpError):
    """An assignment that cannot carry an estimate, such as one with an empty arm.

    Simulations count these as failed draws.

    Examples
    --------
    >>> import netexp as ne
    >>> try:
    ...     ne.DifferenceInMeans().estimate([1, 1], [5, 7])
    ... except ne.DrawError:
    ...     print("Nobody is untreated.")
    Nobody is untreated.
    """


class DataError(NetexpError):
    """A finding that would make the number wrong. ``accept=[error.code]`` goes on all the same.

    Examples
    --------
    >>> import netexp as ne
    >>> try:
    ...     ne.DifferenceInMeans().estimate([1, 1, 1, 0, 0, 0], [3, 4, -999, 1, 2, 2])
    ... except ne.DataError as error:
    ...     print(error.code)
    missing_code
    """


class NetexpWarning(_Coded, UserWarning):
    """A result that stands, but deserves caution.

    Examples
    --------
    >>> import netexp as ne
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", ne.NetexpWarning)
    ...     _ = ne.DifferenceInMeans().estimate([1, 1, 0, 0], [5, 5, 5, 5])
    >>> caught[0].category.__name__
    'NetexpWarning'
    """


def note(*messages: str) -> None:
    """Say how the input was read, to the logger ``netexp``. The command line prints these."""
    for message in messages:
        logging.getLogger("netexp").info(message)


def count(number: int, noun: str) -> str:
    """``count(1200, "tie")`` is ``"1,200 ties"``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(value: Any) -> str:
    """A user's value, short and free of control characters."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listing(values: Any, most: int = 5) -> str:
    """The first few values, and how many more there are."""
    shown = ", ".join(quote(value) for value in islice(values, most))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise NetexpError(
            f"{purpose} needs {module.split('.')[0]}, which is not installed. "
            f'In your copy of netexp, run: pip install ".[{extra}]"'
        ) from None
