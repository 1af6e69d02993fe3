"""A table as journals print it: a column for each outcome, with errors in brackets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from netexp._support.display import p_text
from netexp._support.findings import codes_of
from netexp._support.version import __version__
from netexp.analysis._words import (
    ALL,
    DILUTED,
    TRIGGERED,
    UNTRIGGERED,
    contrast_text,
    exposure_text,
)

_CORRECTIONS = {"holm": "family-wise error rate", "fdr": "false discovery rate"}


def _decimals(rows: pd.DataFrame) -> int:
    """Enough for two digits of the smallest standard error."""
    least = rows["std_error"][rows["std_error"] > 0].min()
    return min(max(1 - math.floor(math.log10(least)), 0), 8) if least > 0 else 3


def _contrasts(analysis: Any) -> pd.DataFrame:
    """Every effect, with the ``label`` of its line."""
    kind = next((x.contrast for x in analysis.estimates.values()), "total")

    def label(row: Any, what: str) -> str:
        segment = getattr(row, "segment", ALL)
        is_own = analysis.by is None or segment in (TRIGGERED, UNTRIGGERED, DILUTED)
        among = segment if is_own else f"{analysis.by} {segment}"
        parts = [getattr(row, "arm", ""), what, among * (segment != ALL)]
        text = ", ".join(filter(None, parts))
        return text if hasattr(row, "arm") else text[:1].upper() + text[1:]

    tables = [(analysis.table, lambda _: f"{kind} effect")]
    tables += [(analysis.saturation, contrast_text), (analysis.exposures, exposure_text)]  # type: ignore[list-item]
    return pd.concat(
        pd.DataFrame(x.to_dict("list")).assign(
            label=[label(row, words(row)) for row in x.itertuples()]
        )
        for x, words in tables
        if x is not None
    )


def _column(rows: pd.DataFrame, level: float) -> dict[tuple[str, str], str]:
    """One outcome's cells, by their block and their line's heading."""
    decimals, cells = _decimals(rows), {}

    def shown(value: float) -> str:
        return "" if math.isnan(value) else f"{value:,.{decimals}f}"

    for row in rows.dropna(subset="effect").itertuples():
        cells[row.label, row.label] = shown(row.effect)
        cells[row.label, ""] = f"({shown(row.std_error)})".replace("()", "")
        cells[row.label, f"{100 * level:g}% interval"] = (
            f"[{shown(row.ci_low)}, {shown(row.ci_high)}]".replace("[, ]", "")
        )
        if not math.isnan(row.adjusted_p):
            cells[row.label, "Adjusted p"] = p_text(row.adjusted_p)
        if not math.isnan(row.lee_low):
            cells[row.label, "Lee's bounds"] = f"[{shown(row.lee_low)}, {shown(row.lee_high)}]"
    first = rows.iloc[0]
    cells["", "Control mean"] = shown(first["control_mean"])
    return cells | {
        ("", "Observations"): f"{first['n_units']:,.0f}",
        ("", "Clusters"): f"{first['n_clusters']:,.0f}",
    }


def _notes(analysis: Any) -> Iterator[str]:
    first = next(iter(analysis.estimates.values()), None)
    yield "Notes: Standard errors, in round brackets, follow the randomization."
    if first is not None:
        whom = first.rollout.rstrip(",")
        yield f"The effects are of treating {whom}, by the estimator {first.estimator}."
        yield f"Assumed: {first.assumed}."
        if (analysis.table["allowance_share"] > 0.005).any():
            yield "Errors and intervals also allow for spillover that the data can't show."
    if analysis.exposures is not None:
        yield "Exposure contrasts are Hájek's, against the untreated and unexposed."
    if analysis.covariates:
        yield f"Covariates: {', '.join(analysis.covariates)}."
    if len(analysis.table) > 1:
        yield f"Adjusted p-values control the {_CORRECTIONS[analysis.correction]}."
    for title, messages in (("Warnings", analysis.warnings), ("Accepted", analysis.accepted)):
        yield from [f"{title}: {', '.join(codes_of(messages))}."] * bool(messages)
    yield f"Made with netexp {__version__}."


def journal_table(analysis: Any) -> tuple[pd.DataFrame, list[str]]:
    """The table as text, and the notes beneath it."""
    by_metric = _contrasts(analysis).groupby("metric", sort=False)
    columns = {
        f"({k}) {name}": _column(rows, analysis.level)
        for k, (name, rows) in enumerate(by_metric, 1)
    }
    lines = list({line: None for cells in columns.values() for line in cells})
    blocks = [*dict.fromkeys(block for block, _ in lines if block), ""]
    lines.sort(key=lambda line: blocks.index(line[0]))
    table = {name: [cells.get(line, "") for line in lines] for name, cells in columns.items()}
    return pd.DataFrame({"Outcome": [line[1] for line in lines], **table}), [
        " ".join(_notes(analysis))
    ]
