"""The settings of a method, as the command line has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from netexp._support.checks import check_choice
from netexp._support.messages import NetexpError
from netexp._support.types import PathLike
from netexp.analysis import read_intended
from netexp.designs import (
    Arms,
    Balanced,
    Ramp,
    Switchback,
)
from netexp.experiment import PERIODS, Clock
from netexp.io import Roster
from netexp.planning._candidates import ACCEPTANCE

A_DESIGN = "a design to switch. Add one, such as --design communities."


@dataclass(frozen=True)
class Setup:
    """The settings of `choose_method`. Those that it does not name are the design's ``own``."""

    own: dict[str, Any] = field(default_factory=dict)
    cluster_column: str | None = None
    strata: Any = None
    eligible: Any = None
    budget: float | None = None
    missing_ties: float | None = None
    weighted: bool = False
    arms: Sequence[str] | None = None
    shares: Sequence[float] | None = None
    ramp: Sequence[float] | None = None
    switchback: int | None = None
    length: Any = None
    period: str | None = None
    start: Any = None
    time_zone: str | None = None
    planned: int | None = None
    balance: Any = None
    acceptance: float | None = None
    lift: float | None = None
    metrics: PathLike | None = None
    log_time: str | None = None  # the column of times that the analysis will read
    from_past: bool = False  # whether a baseline must shape the design, even one that is named

    @classmethod
    def of(cls, settings: dict[str, Any]) -> Setup:
        shared = {each.name for each in fields(cls)} & settings.keys()
        own = {k: x for k, x in settings.items() if k not in shared and x is not None}
        setup = cls(own, **{name: settings[name] for name in shared})
        if setup.ramp is not None and setup.switchback is not None:
            raise NetexpError("--ramp and --switchback are two schedules. Keep one.")
        return setup

    @property
    def schedule(self) -> str | None:
        if self.ramp is not None:
            return "ramp"
        return None if self.switchback is None else "switchback"

    @property
    def assumed(self) -> dict[str, Any]:
        assumed = {} if self.missing_ties is None else {"missing_ties": self.missing_ties}
        return assumed | ({"weighted": True} if self.weighted else {})

    def limits(self, roster: Roster) -> dict[str, Any]:
        return roster.limits(self.strata, self.eligible, self.budget)

    def in_arms(self, design: Any, seed: int) -> Any:
        if self.arms is None and self.shares is not None:
            raise NetexpError("--shares are those of several arms. Name them with --arms.")
        if self.arms is None:
            return design
        if design is None:
            raise NetexpError(f"Several arms need {A_DESIGN}")
        return Arms(design, self.arms, self.shares, random_state=seed)

    def over_time(self, design: Any, seed: int) -> Any:
        when = {
            "start": self.start,
            "period": self.period or "day",
            "time_zone": self.time_zone,
            "random_state": seed,
        }
        if self.ramp is not None:
            return Ramp(design, self.ramp, self.length or 1, **when)
        if self.switchback is not None:
            return Switchback(design, self.switchback, self.length or 1, **when)
        if self.length is not None:
            raise NetexpError("--length is that of a step or a block. Add --ramp or --switchback.")
        return design

    def with_columns(self, roster: Roster, baseline: Any = None) -> Setup:
        """With values in place of the names of the columns to balance."""
        names = [self.balance] if isinstance(self.balance, str) else self.balance
        if not (isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)):
            return self
        return replace(self, balance=roster.covariates(names, baseline))

    def whole(self, design: Any, seed: int) -> Any:
        """The design with its arms, its schedule and its balance."""
        design = self.over_time(self.in_arms(design, seed), seed)
        if self.balance is None and self.acceptance is not None:
            raise NetexpError("--acceptance is that of a balance. Add --balance COLUMN.")
        if self.balance is None:
            return design
        acceptance = ACCEPTANCE if self.acceptance is None else self.acceptance
        return Balanced(design, self.balance, acceptance, random_state=seed)

    def record(self, roster: Roster, seed: int) -> dict[str, Any]:
        """What a plan keeps: the file, the seed, and the start and the end of a held assignment."""
        record: dict[str, Any] = {
            "network_file": roster.path and roster.path.name,
            "planned": self.planned,
        }
        if self.metrics is not None:
            time = {"time": self.log_time} if self.log_time else {}
            record["analysis"] = time | read_intended(self.metrics)
        if not self.schedule and (self.start is not None or self.time_zone):
            record |= Clock.of(self.start, self.period, self.time_zone).record()
        if not self.schedule:
            record["period"] = self.period and check_choice("period", self.period, PERIODS)
        return {name: x for name, x in record.items() if x is not None} | {"seed": seed}
