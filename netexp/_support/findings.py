"""The one way out for what is found in the data: it stops the work, or warns, or was accepted."""

from __future__ import annotations

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from netexp._support.messages import (
    DataError,
    Message,
    NetexpError,
    NetexpWarning,
    Stop,
    code_of,
    coded,
    listing,
    prefixed,
    quote,
    suggestion,
)

Function = TypeVar("Function", bound=Callable[..., Any])
# Doubts that stand above the answer, and that block a verdict.
DELIVERY = ("uneven_presence", "repeated_rows", "log_gap", "uneven_triggers")
# First what may make the number wrong, then what leaves it unsure, then what it takes on trust.
CODES = (
    *DELIVERY,
    *("other_plan", "other_network", "other_design", "first_exposure", "early_start"),
    "past_overlaps",
    *("time_zone", "coarse_rows", "currencies", "merged_cells", "large_margin"),
    *("rounded_ids", "restarting_ids", "similar_names", "odd_ties", "outsized_group"),
    *("missing_code", "outsized_weight", "outsized_unit", "impossible", "uninformative"),
    *("no_interval", "no_variation", "unequal_chances", "disagreement", "network_imbalance"),
    *("covariate_imbalance", "uneven_loss", "segment_follows_arm", "passes_radius", "not_settled"),
    *("past_trend", "weak_take_up", "absent_rows", "missing_values", "early_look", "moved_end"),
    *("unknown_ids", "stray_dates", "off_arm", "repeated_arms", "repeated_flag", "encoding"),
    *("other", "budget", "partly_surveyed", "dropped", "one_armed_strata", "one_armed_clusters"),
    *(
        "no_events",
        "few_units",
        "few_isolated",
        "few_clusters",
        "large_clusters",
    ),
    *("never_exposed", "extrapolation", "short_past", "short_blocks"),
    *("far_spillover", "no_test", "close_call", "low_coverage", "departs", "passes_triggers"),
)
ANYONE = 0o666  # the mode of a file that is no secret
STOPS = 1e-5  # the chance at which a check stops clean data; a run has several checks


@dataclass
class Findings:
    """What has come up since a call began."""

    accept: frozenset[str]
    warnings: list[Message] = field(default_factory=list)
    accepted: list[Message] = field(default_factory=list)
    mode: int = ANYONE  # that all the files which were read allow

    def record(self) -> dict[str, Any]:
        """As a plan keeps it."""
        lists = {"warnings": self.warnings, "accepted": self.accepted}
        record: dict[str, Any] = {} if self.mode == ANYONE else {"file_mode": self.mode}
        return record | {k: [[x.code, x.marked] for x in said] for k, said in lists.items() if said}


_open: ContextVar[tuple[Findings, ...]] = ContextVar("netexp_findings", default=())

_held: ContextVar[list[str] | None] = ContextVar("netexp_held_warnings", default=None)


@contextmanager
def accepting(accept: str | Iterable[str] | None = ()) -> Iterator[Findings]:
    """Go on past findings with these codes, and those that a caller has accepted."""
    codes = [accept] if isinstance(accept, str) else [*(accept or ())]
    for code in (code for code in codes if code not in CODES):
        raise NetexpError(
            f"There is no finding {quote(code)} to accept.{suggestion(code, CODES)} Give the code "
            f"that the message names, such as {listing(DELIVERY)}."
        )
    outer = _open.get()
    findings = Findings(frozenset(codes).union(*(each.accept for each in outer)))
    token = _open.set((*outer, findings))
    try:
        yield findings
    finally:
        _open.reset(token)


def with_findings(function: Function) -> Function:
    """Honour a function's ``accept``. A result that keeps a record gets what was found.

    A table that a reader returned brings along what was accepted of it.
    """

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        about = [x.attrs for x in (*arguments, *options.values()) if hasattr(type(x), "attrs")]
        carried = [code for attrs in about for code in attrs.get("accepted", ())]
        with accepting(carried), accepting(options.get("accept")) as found:
            result = function(*arguments, **options)
        if found.accepted and hasattr(result, "attrs"):
            result.attrs["accepted"] = codes_of(found.accepted)
        record = found.record()
        return result.recording(**record) if record and hasattr(result, "recording") else result

    return cast(Function, run)


def codes_of(messages: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map(code_of, messages)))


def merged_record(record: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Findings add up, and any other entry is replaced."""
    merged = {**record, **more}
    for name in {"warnings", "accepted"} & record.keys() & more.keys():
        merged[name] = record[name] + [each for each in more[name] if each not in record[name]]
    if "file_mode" in record:
        merged["file_mode"] &= record["file_mode"]
    return merged


def of_the_plan(record: Mapping[str, Any], kind: str) -> list[Message]:
    """The ``"warnings"`` of a plan's making, or what was ``"accepted"`` then."""
    return [prefixed("When the plan was made: ", Message(*each)) for each in record.get(kind, ())]


def has_read(path: Any) -> None:
    """What is made from a file is to be readable no more widely than it."""
    readers = os.stat(path).st_mode & 0o044
    for findings in _open.get():
        findings.mode &= 0o600 | readers | readers >> 1


def accepted_so_far() -> tuple[Message, ...]:
    return tuple(dict.fromkeys(_open.get()[-1].accepted)) if _open.get() else ()


def standing(messages: Iterable[str]) -> tuple[Message, ...]:
    """The messages that were not accepted. A `Stop` among them is raised."""
    if _held.get() is not None:
        return coded(messages)
    calls, left = _open.get(), []
    for message in coded(messages):
        if calls and message.code in calls[-1].accept:
            for findings in (each for each in calls if message not in each.accepted):
                findings.accepted.append(message)
        elif isinstance(message, Stop):
            remedy = f"If the data are right as they are, say --accept {message.code} (accept=)."
            raise DataError(Message(message.code, f"{message.marked} {remedy}"))
        else:
            left.append(message)
    return tuple(left)


def warn(*messages: str) -> None:
    """Stop or warn, pointing at the first caller outside the package."""
    if (held := _held.get()) is not None:
        held.extend(messages)
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    for message in standing(messages):
        for findings in (each for each in _open.get() if message not in each.warnings):
            findings.warnings.append(message)
        warnings.warn(message, NetexpWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Collect this thread's findings in a list, as for made-up data: none warns or stops."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
