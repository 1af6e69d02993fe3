"""The result of `analyze`, in numbers and in words."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from netexp._support.display import number, p_text
from netexp._support.messages import code_of
from netexp._support.types import PathLike
from netexp.analysis._export import write_table
from netexp.estimators import Estimate

ALL = "all"


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """The result of `analyze`.

    Attributes
    ----------
    table : DataFrame
        A row for each ``metric`` and ``segment``; the whole population is ``"all"``. It has
        ``effect``, ``std_error``, ``ci_low``, ``ci_high``, ``p_value``, ``adjusted_p`` (Holm's,
        over all rows), ``control_mean``, ``lift``, ``lift_low``, ``lift_high`` and ``df``.
        ``about`` says whom the row is about, and ``note`` why a number is missing.
        ``plain_difference`` is ``raw_treated_mean`` less ``raw_control_mean``, which rest on
        ``n_raw_treated`` and ``n_raw_control`` units.
    differences : DataFrame or None
        For each ``metric``, the ``p_value`` and ``adjusted_p`` of the test that all segments have
        one effect.
    estimates : dict
        The `Estimate` behind each (metric, segment) that has one.
    level : float
        The intervals' confidence level.
    by : str or None
        The column of segments.
    warnings, notes : tuple of str
        Reasons for caution, and what was assumed or done with the input. Each has a ``code``.
    refusals : dict
        Why each other (metric, segment) has no estimate.
    """

    table: pd.DataFrame
    differences: pd.DataFrame | None
    estimates: dict[tuple[str, str], Estimate]
    level: float
    by: str | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    refusals: dict[tuple[str, str], str] = field(default_factory=dict)

    def summary(self) -> pd.DataFrame:
        """The table as text, rounded for reading."""

        def cells(row: Any) -> dict[str, str]:
            shown = {"Metric": row.metric, **({"Segment": row.segment} if self.by else {})}
            if math.isnan(row.effect):
                small = code_of(self.refusals.get((row.metric, row.segment))) == "too_small"
                return shown | {"Effect": "too small" if small else "none"}
            ends = f"{number(row.ci_low, 3)} to {number(row.ci_high, 3)}"
            lifts = f"{row.lift:+.1%} ({row.lift_low:+.1%} to {row.lift_high:+.1%})"
            return shown | {
                "Effect": number(row.effect, 3),
                f"{100 * self.level:g}% interval": "none" if math.isnan(row.ci_low) else ends,
                "Control": number(row.control_mean, 3),
                "Lift": "none" if math.isnan(row.lift_low) else lifts,
                "Adjusted p" if len(self.table) > 1 else "p": p_text(row.adjusted_p),
            }

        return pd.DataFrame(map(cells, self.table.itertuples())).fillna("")

    def raw_summary(self) -> pd.DataFrame:
        """The raw means and their plain difference as text, to set beside the estimates."""
        rows = []
        for metric, segment in self.table[["metric", "segment"]].to_numpy():
            if (found := self.estimates.get((metric, segment))) is None:
                continue
            rows.append(
                {"Metric": metric, **({"Segment": segment} if self.by else {})}
                | {
                    "Plain difference": number(found.plain_difference, 3),
                    "Treated mean": number(found.raw_treated_mean, 3),
                    "Treated units": f"{found.n_raw_treated:,}",
                    "Control mean": number(found.raw_control_mean, 3),
                    "Control units": f"{found.n_raw_control:,}",
                }
            )
        return pd.DataFrame(rows)

    def sentences(self) -> list[str]:
        """What was found, in a plain sentence for each metric."""
        alpha, said = 1 - self.level, []
        differ = (
            {} if self.differences is None else self.differences.set_index("metric")["adjusted_p"]
        )
        for row in self.table[self.table["segment"] == ALL].itertuples():
            low, high = number(row.ci_low, 3), number(row.ci_high, 3)
            if math.isnan(row.effect):
                said.append(f"For {row.metric}: {row.note}")
                continue
            found = self.estimates[row.metric, ALL]
            cause = _CAUSES[found.contrast].format(found.rollout)
            cause = "Being treated" if found.estimand == "naive" else cause
            if math.isnan(row.ci_low):
                words = f"The effect on {row.metric} is {number(row.effect, 3)}, with no interval"
            elif row.adjusted_p <= alpha:
                ends = (low, high) if row.effect > 0 else (high.lstrip("-"), low.lstrip("-"))
                lift = "" if math.isnan(row.lift_low) else f", or {abs(row.lift):.1%}"
                words = (
                    f"{cause} {'raises' if row.effect > 0 else 'lowers'} {row.metric} by "
                    f"{number(abs(row.effect), 3)} ({ends[0]} to {ends[1]}){lift}"
                )
            elif row.p_value <= alpha:
                words = (
                    f"The effect on {row.metric} ({low} to {high}) could be chance, given that "
                    f"{self.table['p_value'].count()} were tested"
                )
            else:
                words = (
                    f"No clear effect on {row.metric}: it could be anywhere from {low} to {high}"
                )
            p = differ.get(row.metric, math.nan)
            if not math.isnan(p):
                verdict = "it differs" if p <= alpha else "no clear difference"
                words += f"; {verdict} by {self.by} (adjusted p {p_text(p)})"
            said.append(words + ".")
        return said

    def save(self, path: PathLike) -> None:
        """Write the table: every digit as ``.csv``, or rounded as ``.md`` or ``.tex``."""
        write_table(self.table, self.summary(), path)

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(index=False), *self.sentences()])

    def _repr_html_(self) -> str:
        words = "".join(f"<p>{escape(text)}</p>" for text in (*self.sentences(), *self.warnings))
        return f"<div>{self.summary().to_html(index=False)}{words}</div>"


_CAUSES = {
    "total": "Treating {}",
    "direct": "A unit's own treatment",
    "spillover": "Treating a unit's neighbours",
}
