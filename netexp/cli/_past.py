"""Past outcomes for compare and power: a table, or a log that is replayed."""

from dataclasses import dataclass
from typing import Annotated, Any

from netexp._support.messages import NetexpError
from netexp.cli import _output
from netexp.cli._options import (
    LOG,
    Aggregate,
    Baseline,
    OutcomeColumn,
    Roster,
    TimeColumn,
    noted,
    option,
)


@dataclass
class Past:
    baseline: Baseline = None
    outcome: OutcomeColumn = None
    time: TimeColumn = None
    aggregate: Aggregate = "sum"
    lift: Annotated[float, option("--lift", "The lift to replay a log with.", "X", LOG)] = 0.05

    def read(self, roster: Roster, period: str | None) -> Any:
        import netexp as ne

        if self.baseline is None:
            if self.time is not None:
                raise NetexpError("--time names a column of a past log. Add --baseline FILE.")
            return None
        options = {"id": roster.reading.id_beside(), **roster.files.others()}
        if self.time is None:
            return noted(
                ne.read_outcomes(self.baseline, roster.network, outcome=self.outcome, **options)
            )
        options |= {"time": self.time, "aggregate": self.aggregate, "period": period}
        outcomes = [self.outcome] if self.outcome else []
        log = ne.read_log(self.baseline, roster.network, outcomes=outcomes, **options)
        _output.note(*log.notes)
        return log


def schedule_fields(schedules: Any) -> dict[str, Any]:
    if schedules is None:
        return {}
    return {
        "schedules": schedules.table.to_dict("records"),
        "schedule": schedules.best["schedule"],
        "periods": schedules.best["periods"],
        "advice": schedules.advice(),
    }


def show_schedules(schedules: Any) -> None:
    if schedules is None:
        return
    _output.heading(schedules.advice())
    _output.table(schedules.summary())
    _output.say("Your log was replayed with that lift, which settles within a few periods.")
    _output.say()
