"""How long to run, and whether to hold, ramp or switch: a past log, replayed with a known lift."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from netexp._support.checks import check_between
from netexp._support.messages import NetexpError, count
from netexp._support.types import Array
from netexp.designs import BaseDesign, Ramp, Switchback
from netexp.estimators import DoseResponse, OverTime
from netexp.experiment import Assignment, Log
from netexp.network import Network
from netexp.planning._past import PAST_SHARE
from netexp.simulation import Question, repeated

SHARES = (0.1, 0.25, 0.5, 0.75)  # of the ramp; the switchback has as many blocks
_USUAL_LIFT = 0.05
_LINGERS = 0.5  # the share of the effect that carries into the next period
_SETTLED = 30  # periods, after which nothing of that lag is left
_EFFORT = 4e6  # units times periods, over the draws of one row


@dataclass(frozen=True, repr=False, eq=False)
class Schedules:
    """A past log, replayed under each schedule. `power` and `compare` give it for a `Log`.

    Attributes
    ----------
    table : DataFrame
        For each ``schedule`` (hold, ramp or switchback) and number of ``periods``: the ``error`` of
        the estimated lift, as a root mean square, the ``power`` and the interval's ``coverage``.
        The lift builds up: holding measures its mean over the run, the others its lasting size.
    lift, target : float
        The lift that was added, and the power aimed at.
    period : str
        What a period is called.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> events = pd.DataFrame({"user": np.arange(3600) % 600, "day": np.arange(3600) // 600})
    >>> events["spend"] = np.random.default_rng(0).gamma(5, size=3600)
    >>> events.to_csv("past.csv", index=False)
    >>> log = ne.read_log("past.csv", network, time="day")
    >>> schedules = ne.power(network, baseline=log, n_draws=10, rng=0).schedules
    >>> schedules.table["schedule"].tolist()
    ['hold', 'ramp', 'switchback']
    """

    table: pd.DataFrame
    lift: float
    target: float
    period: str

    @property
    def best(self) -> pd.Series:
        """The shortest row that reaches the power; if none does, the most powerful."""
        enough = self.table[self.table["power"] >= self.target]
        rows = enough[enough["periods"] == enough["periods"].min()] if len(enough) else self.table
        return rows.loc[rows["power"].idxmax()]

    @property
    def flags(self) -> list[str]:
        """What `netexp assign` needs for the best row."""
        length = ["--length", str(self.best["periods"] // len(SHARES))]
        ramp = ["--ramp", ",".join(map(str, SHARES)), *length]
        switchback = ["--switchback", str(len(SHARES)), *length]
        return {"hold": [], "ramp": ramp, "switchback": switchback}[self.best["schedule"]]

    def advice(self) -> str:
        """The best row, in a sentence."""
        best = self.best
        verb = {
            "hold": "Hold one assignment",
            "ramp": f"Ramp up to {', '.join(f'{share:.0%}' for share in SHARES)} in equal steps,",
            "switchback": "Switch back and forth",
        }
        span = f"for {count(best['periods'], self.period)}"
        chance = f"a lift of {self.lift:.1%} {best['power']:.0%} of the time"
        if best["power"] >= self.target:
            return f"{verb[best['schedule']]} {span}: that detects {chance}."
        critical = ndtri(0.975)
        signal = max(critical + ndtri(max(best["power"], 1e-9)), 0.2)
        needed = math.ceil(best["periods"] * ((critical + ndtri(self.target)) / signal) ** 2)
        return (
            f"The log is too short to reach {self.target:.0%} power. The best is to "
            f"{verb[best['schedule']].lower()} {span}, which detects {chance}. Expect to need at "
            f"least {count(needed, self.period)}, or a larger lift."
        )

    def summary(self) -> pd.DataFrame:
        """The table as text."""
        shown = {
            "Schedule": self.table["schedule"],
            f"{self.period.capitalize()}s": self.table["periods"],
        }
        shown["Error of the lift"] = self.table["error"].map("{:.1%}".format)
        shares = {
            name.capitalize(): self.table[name].map("{:.0%}".format)
            for name in ("power", "coverage")
        }
        return pd.DataFrame(shown | shares)

    def __repr__(self) -> str:
        return f"{self.summary().to_string(index=False)}\n{self.advice()}"


class _Replay(NamedTuple):
    network: Network
    panel: Array
    n_before: int
    lift: float
    seed: int
    jobs: list[tuple[str, int, BaseDesign]]  # each a schedule's name, its periods and its design

    def response(self, schedule: Array) -> Array:
        """By period and unit; it tends to 1 where everyone stays treated."""
        states = (1 - _LINGERS) * np.array([self.network.dose(1.0 * z) for z in schedule])
        for period in range(1, len(states)):
            states[period] += _LINGERS * states[period - 1]
        return states

    def _untreated(self, job: int) -> Array:
        return self.panel[self.n_before :][: self.jobs[job][1]]

    def assign(self, job: int, rng: np.random.Generator) -> Assignment:
        return self.jobs[job][2].assign(rng)

    def questions(self, job: int, Z: Assignment, rng: np.random.Generator) -> Iterator[Question]:
        before, plain = self.panel[: self.n_before], self._untreated(job)
        schedule = np.broadcast_to(Z.schedule, (len(plain), len(Z)))
        y = plain * (1 + self.lift * self.response(schedule))
        if Z.law.n_periods:
            yield Question({}, OverTime(missing="drop"), Z, y, before=before)
        else:
            now, past = (pd.DataFrame(part).mean().to_numpy() for part in (y, before))
            yield Question({}, DoseResponse(missing="drop"), Z, now, past)

    def row(self, job: int, draws: pd.DataFrame) -> dict[str, Any]:
        name, n_periods, design = self.jobs[job]
        plain = self._untreated(job)
        launch = self.response(np.tile(design.fitted_law().may_treat, (n_periods + _SETTLED, 1)))
        truth = self.lift * np.nanmean(
            plain * (launch[:n_periods] if name == "hold" else launch[-1])
        )
        done = draws[draws["failure"] == ""]
        effect, low, high = (done[column] for column in ("effect", "ci_low", "ci_high"))
        # A few draws give the spread of the estimate, and the normal law the chance from that.
        needed = stdtrit(done["df"].astype(float), 0.975) * done["error_at_zero"]
        power = ndtr((abs(effect.mean()) - needed) / (effect.std(ddof=0) + 1e-300))
        return {
            "schedule": name,
            "periods": n_periods,
            "error": ((effect - truth) ** 2).mean() ** 0.5 / abs(np.nanmean(plain)),
            "power": power.sum() / len(draws),
            "coverage": ((low <= truth) & (truth <= high)).sum() / max(len(done), 1),
        }


def replayed(
    log: Log,
    network: Network,
    design: BaseDesign,
    lift: float | None,
    target: float,
    seed: int,
    n_jobs: int | None,
) -> Schedules:
    """``design`` is fitted, and holds one assignment."""
    lift = _USUAL_LIFT if lift is None else lift
    panel = log.during(next(iter(log.totals)))
    n_before = max(round(len(panel) * PAST_SHARE), 1)
    longest = (len(panel) - n_before) // len(SHARES)
    if longest < 1:
        raise NetexpError(
            f"The log has {count(len(panel), log.period)}, and a replay needs at least 6. Give a "
            "longer one, or a shorter period (--period); read it for the network, not for a plan."
        )
    jobs: list[tuple[str, int, BaseDesign]] = []
    for length in sorted({max(longest // part, 1) for part in (4, 2, 1)}):
        n_periods = length * len(SHARES)
        jobs.append(("hold", n_periods, design))
        wrapped = {
            "ramp": Ramp(design, SHARES, length),
            "switchback": Switchback(design, len(SHARES), length),
        }
        for name, each in wrapped.items():
            with suppress(NetexpError):  # this design cannot run so
                jobs.append((name, n_periods, each.set_params(random_state=seed).fit(network)))
    n_draws = int(np.clip(_EFFORT // panel.size, 12, 40))
    replay = _Replay(network, panel, n_before, check_between("lift", lift, -1), seed, jobs)
    chunks = [(job, range(n_draws)) for job in range(len(jobs))]
    draws = repeated(replay, chunks, n_jobs=n_jobs, label="Replaying the log")
    rows = [replay.row(job, some) for job, some in draws.groupby("job")]
    return Schedules(pd.DataFrame(rows), lift, target, log.period)
