"""What was typed, as the library's arguments."""

from __future__ import annotations

import csv
import re
import shlex
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.messages import NetexpError, quote

FILES = ("id", "sheet", "encoding", "decimal", "na")
READING = (
    *("directed", "reverse", "units", "units_column", "source", "target", "header", "format"),
    *("tie_weight", "no_tie_weights", "min_tie_weight", "hops", "id_attribute", "id_within"),
    *("groups", "coordinates", "distance", "within", "two_sided", "no_ties", *FILES),
)
PAST = ("baseline", "outcome", "time", "aggregate")
LIMITS = ("strata", "budget", "eligible")
RUNNING = ("seed", "jobs", "scheduler", "json", "accept", "force")


def _shares(flag: str, text: str) -> list[float]:
    try:
        parts = (part.strip() for part in text.split(","))
        return [float(x[:-1]) / 100 if x.endswith("%") else float(x) for x in parts]
    except ValueError:
        raise NetexpError(f"{flag} needs shares, as in 0.1,0.5; got {quote(text)}.") from None


def _chances(text: str) -> Any:
    try:
        if "=" not in text:
            return text if text == "observed" else float(text)
        return {k.strip(): float(v) for k, v in (part.rsplit("=", 1) for part in text.split(","))}
    except ValueError:
        raise NetexpError(
            f"--p must be a number, or one a stratum as in a=0.3,b=0.5; got {quote(text)}."
        ) from None


def _budget(text: str) -> float:
    """As it was written: 1 is a unit, but 1.0 might be meant as all."""
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        raise NetexpError(
            f"--budget must be a share such as 0.2, or a number of units; got {quote(text)}."
        ) from None


def _lengths(text: str) -> int | list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and int(part) for part in parts):
        raise NetexpError(
            f"--length needs whole numbers from 1, as in 7 or 1,2,4; got {quote(text)}."
        )
    return [*map(int, parts)] if parts[1:] else int(parts[0])


def _pair(text: str) -> list[str]:
    names = next(csv.reader([text], delimiter="/"), [])
    if len(names) != 2:
        raise NetexpError(
            f"--ratio needs two columns, as in clicks/views; got {quote(text)}. Put a name that "
            "holds a slash in quotation marks."
        )
    return names


def _quantile(text: str) -> Any:
    column, _, q = text.rpartition(":")
    if not column or not re.fullmatch(r"0?\.\d+", q):
        raise NetexpError(
            f"--quantile needs a column and a share, as in latency:0.95; got {quote(text)}."
        )
    return ne.Quantile(column, float(q))


def _policy(text: str) -> float | Path:
    is_share = re.fullmatch(r"[-+]?[\d.]+%?", text.strip())
    return _shares("--policy", text)[0] if is_share else Path(text).expanduser()


def _exposed(text: str) -> Any:
    """Distances have a comma or a unit, so that 0.5 stays a share."""
    parts = [part.strip() for part in text.split(",")]
    try:
        if parts[1:] or text.endswith("m"):
            return [float(part.removesuffix("m")) for part in parts if part]
        return _shares("--exposed", text)[0]
    except ValueError:  # a word, which the library checks
        return text


_PARSERS: dict[str, Callable[[str], Any]] = {
    **{name: partial(_shares, f"--{name}") for name in ("levels", "shares", "ramp")},
    "arms": lambda text: [name.strip() for name in next(csv.reader([text]), [])],
    "p": _chances,
    "budget": _budget,
    "length": _lengths,
    "ratio": _pair,
    "policy": _policy,
    "exposed": _exposed,
    "quantile": _quantile,
    "reach": lambda text: 1 if text == "1" else text,
}


class Typed:
    """The flags that were given."""

    def __init__(self, context: typer.Context) -> None:
        self.command_name = str(context.info_name)
        self._parameters = {str(each.name): each for each in context.command.params}
        given = context.params.items()
        self.values = {name: x for name, x in given if x is not None and x != () and x != []}
        self.json = "json" in self.values
        self.seed: int | None = self.values.get("seed")

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        def parsed(name: str, value: Any) -> Any:
            parse = _PARSERS.get(name, lambda text: text)
            return [*map(parse, value)] if isinstance(value, list | tuple) else parse(value)

        return {name: parsed(name, self.values[name]) for name in names if name in self.values}

    def but(self, *names: str) -> dict[str, Any]:
        """All others that say what to work out, and not how to run."""
        return self.among(name for name in self.values if name not in (*names, *RUNNING))

    def roster(self, table: Path | None = None, like: Any = None) -> Any:
        reading = self.among(READING)
        strengths = reading.pop("tie_weight", None)
        weight = False if reading.pop("no_tie_weights", False) else strengths
        reading |= {} if weight is None else {"weight": weight}
        if like is not None:
            return ne.Roster.like(like, self.values["network"], **reading)
        return ne.Roster(self.values["network"], table, **reading)

    def with_past(self) -> tuple[Any, Any]:
        """The roster, and any past outcomes. A table of those may hold the columns to balance."""
        asked = self.among([*PAST, "period", "time_zone"])
        if "metrics" in self.values and "baseline" not in asked:
            asked.pop("time", None)  # it is then for the plan's analysis
        balance = self.values.get("balance", ())
        roster = self.roster(asked.get("baseline") if balance and "time" not in asked else None)
        if balance and "baseline" in asked and "outcome" not in asked:
            asked["outcome"] = balance[0]
        return roster, roster.past(**asked)

    def words(self, names: Iterable[str]) -> list[str]:
        """The words of a command line that give some flags again."""
        words: list[str] = []
        for name in (name for name in names if name in self.values):
            value, parameter = self.values[name], self._parameters[name]
            flag = [word for word in parameter.opts[:1] if word.startswith("-")]
            if isinstance(value, bool):
                words += flag if value else parameter.secondary_opts
                continue
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [*flag, f"{one:.15g}" if isinstance(one, float) else str(one)]
        return words

    @property
    def command(self) -> str:
        return shlex.join(["netexp", self.command_name, *self.words(self._parameters)])
