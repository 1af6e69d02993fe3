"""How long to run, and whether to hold, ramp or switch: a past log, replayed with a known lift."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from netexp._support.checks import check_between
from netexp._support.messages import DrawError, NetexpError, count, silenced
from netexp._support.parallel import run_chunks
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.analysis import Log
from netexp.designs import BaseDesign, Ramp, Switchback
from netexp.estimators import DoseResponse, OverTime
from netexp.network import Network, TwoSidedNetwork

SHARES = (0.1, 0.25, 0.5, 0.75)  # of the ramp; the switchback has as many blocks
_PAST_SHARE = 1 / 3  # of the log, which stands for the time before the experiment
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
            "ramp": "Ramp up",
            "switchback": "Switch back and forth",
        }
        found = f"for {count(best['periods'], self.period)}"
        chance = f"a lift of {self.lift:.1%} {best['power']:.0%} of the time"
        if best["power"] >= self.target:
            return f"{verb[best['schedule']]} {found}: that detects {chance}."
        critical = ndtri(0.975)
        signal = max(critical + ndtri(max(best["power"], 1e-9)), 0.2)
        needed = math.ceil(best["periods"] * ((critical + ndtri(self.target)) / signal) ** 2)
        return (
            f"The log is too short to reach {self.target:.0%} power. The best is to "
            f"{verb[best['schedule']].lower()} {found}, which detects {chance}. Expect to need at "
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
    n_draws: int

    def response(self, schedule: Array) -> Array:
        """By period and unit; it tends to 1 where everyone stays treated."""
        network = self.network
        state: Any = 0.0
        rows = []
        for z in schedule.astype(np.float64):
            if isinstance(network, TwoSidedNetwork):
                dose = network.second_side_mean(z)
            else:
                dose = np.where(network.in_degree > 0, (z + network.neighbour_mean(z)) / 2, z)
            state = _LINGERS * state + (1 - _LINGERS) * dose
            rows.append(state)
        return np.array(rows)


def _row(replay: _Replay, job: tuple[str, int, BaseDesign]) -> dict[str, Any]:
    name, n_periods, design = job
    before = replay.panel[: replay.n_before]
    plain = replay.panel[replay.n_before :][:n_periods]
    launch = replay.response(np.tile(design.fitted_law().may_treat, (n_periods + _SETTLED, 1)))
    measured = launch[:n_periods] if name == "hold" else launch[-1]
    level = abs(np.nanmean(plain))
    truth = replay.lift * np.nanmean(plain * measured)
    found = []
    for draw in range(replay.n_draws):
        with silenced(), suppress(DrawError):
            Z = design.assign(stream(replay.seed, draw))
            schedule = np.broadcast_to(Z.schedule, (n_periods, len(Z)))
            y = plain * (1 + replay.lift * replay.response(schedule))
            if name == "hold":
                now, past = (pd.DataFrame(part).mean().to_numpy() for part in (y, before))
                result = DoseResponse(missing="drop").estimate(Z, now, past)
            else:
                result = OverTime(missing="drop").estimate(Z, y, before=before)
            found.append((result.effect, *result.confidence_interval()))
    effect, low, high = np.array(found or [(np.nan,) * 3]).T
    # A few draws give the spread of the estimate, and the normal law the chance from that.
    power = ndtr((abs(effect.mean()) - (high - low) / 2) / (effect.std() + 1e-300))
    return {
        "schedule": name,
        "periods": n_periods,
        "error": np.mean((effect - truth) ** 2) ** 0.5 / level,
        "power": np.nan_to_num(power).sum() / replay.n_draws,
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


def mean_by_unit(log: Log) -> Array:
    """The first metric in one period, to stand for the outcomes without treatment."""
    means = pd.DataFrame(log.during(next(iter(log.totals)))).mean()
    return np.asarray(means.fillna(means.mean()))


def replayed(
    log: Log,
    network: Network,
    design: BaseDesign,
    lift: float,
    target: float,
    seed: int,
    n_jobs: int | None,
) -> Schedules:
    """``design`` is fitted, and holds one assignment."""
    panel = log.during(next(iter(log.totals)))
    n_before = max(round(len(panel) * _PAST_SHARE), 1)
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
    replay = _Replay(network, panel, n_before, check_between("lift", lift, -1), seed, n_draws)
    rows = run_chunks(_row, replay, jobs, n_jobs=n_jobs, label="Replaying the log")
    return Schedules(pd.DataFrame(list(rows)), lift, target, log.period)
