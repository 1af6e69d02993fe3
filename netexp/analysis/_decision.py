"""What to do: whether to stop, which arm does best, and the verdict that those come to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.display import p_text
from netexp._support.findings import DELIVERY
from netexp._support.messages import code_of
from netexp.analysis._metrics import BROKEN, HOLDS, UNKNOWN
from netexp.analysis._words import ALL, TRIGGERED

_ON_DATA = (*DELIVERY, "uneven_loss")
_VERDICTS = {
    "ship": "Ship",
    "do_not_ship": "Do not ship",
    "continue": "Continue",
    "inconclusive": "Inconclusive",
    "check_data": "Check the data",
}


def _and(names: Any) -> str:
    *first, last = dict.fromkeys(names)
    return f"{', '.join(first)} and {last}" if first else str(last)


def _margins(analysis: Any, table: pd.DataFrame) -> Iterator[str]:
    words = {HOLDS: "holds", BROKEN: "is broken", UNKNOWN: "is not known yet to hold"}
    for name, rows in table[table["margin"] != ""].groupby("metric", sort=False):
        bounds = zip(("at least", "at most"), analysis.metrics[name].margins, strict=True)
        margin = " and ".join(f"{side} {100 * x:+g}%" for side, x in bounds if math.isfinite(x))
        verdicts = [
            words[str(verdict)] + (f" under {_and(some['arm'])}" if "arm" in some else "")
            for verdict, some in rows.groupby("margin", sort=False)
        ]
        yield f"The margin on {name}, a lift of {margin}, {', and '.join(verdicts)}."


def _gains(analysis: Any, rows: pd.DataFrame) -> pd.Series:
    """Each row's effect in the direction that is better; 0 where it is not clear."""
    sign = rows["metric"].map(lambda name: getattr(analysis.metrics.get(name), "sign", 1))
    return (sign * rows["effect"] * (rows["adjusted_p"] <= 1 - analysis.level)).fillna(0)


def _leading(analysis: Any) -> pd.DataFrame:
    """A row for each arm, of the metric that decides: its clear ``gain``, and what stands against.

    Without roles that is the first metric. With them it is an arm's first primary one that is
    clearly worse, or else clearly better. With triggers, a gain is judged among the triggered.
    """
    table = analysis.table.assign(gain=_gains(analysis, analysis.table))
    table = table.assign(arm=table.get("arm", ""), role=table.get("role", ""))
    everyone = table[table["segment"] == ALL]
    deciding = table[table["segment"] == TRIGGERED] if analysis.has_triggers else everyone
    primary = deciding[deciding["role"] == "primary"]
    rows = primary if len(primary) else deciding[deciding["metric"] == table["metric"].iloc[0]]
    order = np.select([rows["gain"] < 0, rows["gain"] > 0], [0, 1], 2)
    rows = rows.iloc[np.argsort(order, kind="stable")].drop_duplicates("arm").sort_index()

    watched = everyone[everyone["role"] != "secondary"]
    harmed = pd.concat([watched, deciding]).query(
        "role == 'guardrail' and margin == '' and gain < 0"
    )
    harmed = pd.concat([harmed, watched.query("role == 'primary' and gain < 0")])
    broken = pd.concat([watched[watched["margin"] == BROKEN], harmed]).drop_duplicates("arm")
    unknown = (watched["margin"] == UNKNOWN) | (
        (watched["role"] == "guardrail") & watched["effect"].isna()
    )
    still_open = watched[unknown].drop_duplicates("arm")
    causes = {
        name: rows["arm"].map(x.set_index("arm")["metric"])
        for name, x in (("breaks", broken), ("awaits", still_open))
    }
    signs = rows["metric"].map(lambda name: getattr(analysis.metrics.get(name), "sign", 1))
    rows = rows.assign(**causes, verb=np.where(signs > 0, "raises", "lowers"))
    rows = rows.assign(broken=rows["breaks"].notna(), open=rows["awaits"].notna())
    is_only_guarded = (table["role"] != "").any() and primary.empty
    return rows.assign(gain=1.0 * (watched["margin"] != "").all()) if is_only_guarded else rows


class Verdict(NamedTuple):
    word: str
    arm: str | None
    reason: str


def _doubted(analysis: Any) -> list[str]:
    return [code for code in map(code_of, analysis.warnings) if code in _ON_DATA]


def verdict(analysis: Any) -> Verdict | None:
    """None without roles."""
    if not any(metric.role for metric in analysis.metrics.values()):
        return None
    if doubts := _doubted(analysis):
        reason = f"mend or accept the doubt about delivery ({_and(doubts)}) before you decide"
        return Verdict("check_data", None, reason)
    rows = _leading(analysis)
    won = rows[(rows["gain"] > 0) & ~rows["broken"]]
    if len(safe := won[~won["open"]]):
        best = safe[safe["metric"] == safe["metric"].iloc[0]].nlargest(1, "gain").iloc[0]
        reason = f"it clearly {best['verb']} {best['metric']}, and breaks no guardrail"
        is_primary = best["role"] == "primary"
        return Verdict("ship", best["arm"] or None, reason if is_primary else "every margin holds")
    if (rows["broken"] | (rows["gain"] < 0)).all():
        names = rows["breaks"].fillna(rows["metric"])
        return Verdict("do_not_ship", None, f"it clearly harms {_and(names)}")
    reason = f"no gain in {_and(rows['metric'])} is clear"
    if len(won):
        first = won.iloc[0]
        reason = f"{first['metric']} gains, but {first['awaits']} is not known to keep its margin"
    is_running = analysis.progress and analysis.progress[0] < analysis.progress[1]
    is_early = is_running or "early_look" in map(code_of, analysis.warnings)
    return Verdict("continue" if is_early else "inconclusive", None, reason)


def _which_arm(analysis: Any, rows: pd.DataFrame) -> str:
    metric, verb, against = rows["metric"].iloc[0], rows["verb"].iloc[0], analysis.against
    better = rows[rows["gain"] > 0].sort_values("gain", ascending=False)
    allowed = better[~better["broken"]]
    if better.empty:
        p = p_text(analysis.joint["p_value"].iloc[0])
        return f"No arm clearly {verb} {metric} against {against} (joint test of all arms: p {p})."
    if allowed.empty:
        is_running = analysis.progress and analysis.progress[0] < analysis.progress[1]
        verdict = "No arm has won so far" if is_running else f"Keep {against}"
        return f"{verdict}: each arm that clearly {verb} {metric} breaks a margin."
    best = allowed.iloc[0]
    text = f"Best arm: {best['arm']}, which {verb} {metric} by the most"
    text += " without breaking a margin" * bool(better["broken"].any())
    text += ", though a margin is still open" * bool(best["open"])
    rivals = rows[(rows["arm"] != best["arm"]) & ~rows["broken"]]
    close = rivals[(rivals["ci_high"] >= best["effect"]) & (rivals["ci_low"] <= best["effect"])]
    return text + (f". {_and(close['arm'])} may do as well." if len(close) else ".")


def _stop_or_go(analysis: Any, rows: pd.DataFrame) -> str:
    now, planned, unit = analysis.progress
    when, metric = f"{unit} {now} of {planned}", rows["metric"].iloc[0]
    if _doubted(analysis):
        return f"Do not decide yet, at {when}: first check the data, as the warning says."
    if now >= planned:
        return f"Stop: the experiment has run its planned {planned} {unit}s."
    won = (rows["gain"] > 0) & ~rows["broken"]
    if rows["broken"].all():
        return f"Stop, at {when}: a margin is broken."
    if (won & ~rows["open"]).any() or ((rows["gain"] < 0) | rows["broken"]).all():
        return f"Stop, at {when}: the effect on {metric} is clear, even with a look every {unit}."
    why = "a margin is still open" if won.any() else f"the effect on {metric} is not clear yet"
    return f"Go on, at {when}: {why}."


def decision(analysis: Any) -> list[str]:
    rows = _leading(analysis)
    margins = [*_margins(analysis, analysis.table[analysis.table["segment"] == ALL])]
    if (found := verdict(analysis)) is not None:
        when = ", at {2} {0} of {1}".format(*analysis.progress) if analysis.progress else ""
        arm = f" {found.arm}" if found.arm else ""
        return [f"{_VERDICTS[found.word]}{arm}{when}: {found.reason}.", *margins]
    said = [_stop_or_go(analysis, rows)] if analysis.progress else []
    said += [] if analysis.against is None else [_which_arm(analysis, rows)]
    return [*said, *margins]
