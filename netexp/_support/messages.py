"""Errors and warnings, and the small helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import inspect
import logging
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any


class Message(str):
    """A warning or a note. Programs test its ``code``, as the wording may change."""

    code: str

    def __new__(cls, code: str, text: str) -> Message:
        message = super().__new__(cls, text)
        message.code = code
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(message: object, otherwise: str = "other") -> str:
    return message.code if isinstance(message, Message) else otherwise


def coded(messages: Iterable[str], otherwise: str = "other") -> tuple[Message, ...]:
    """The messages, each with its own code or else ``otherwise``."""
    return tuple(Message(code_of(message, otherwise), message) for message in messages)


def once_each(messages: Iterable[str]) -> tuple[str, ...]:
    return coded(dict.fromkeys(messages))


def prefixed(prefix: str, message: str) -> Message:
    return Message(code_of(message), prefix + message)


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


_held: ContextVar[list[str] | None] = ContextVar("netexp_held_warnings", default=None)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, NetexpWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list; ``warnings.catch_warnings`` is not thread-safe."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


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
