"""The result of `analyze`, in numbers and in words."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from netexp._support.checks import check_choice
from netexp._support.display import interval_text, number, p_text
from netexp._support.findings import codes_of
from netexp._support.messages import code_of, public
from netexp._support.methods import short_name
from netexp._support.types import PathLike
from netexp.analysis._decision import decision, verdict
from netexp.analysis._export import write_page, write_table
from netexp.analysis._journal import journal_table
from netexp.analysis._words import ALL as ALL, contrast_text, exposure_text, key_of, sentences
from netexp.estimators import RandomizationTest
from netexp.inference import Estimate

Key = tuple[str, ...]  # the metric, the segment, and any arm


class ExactTest(NamedTuple):
    kind: str  # "randomization", "spillover" or "far spillover"
    metric: str
    result: RandomizationTest


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """The result of `analyze`.

    Attributes
    ----------
    table : DataFrame
        A row for each ``metric`` and ``segment``; the whole population is ``"all"``. It has
        ``effect``, ``std_error``, ``ci_low``, ``ci_high``, ``p_value``, ``adjusted_p`` (over all
        rows, or with roles over the primary metrics), ``control_mean``,
        ``lift``, ``lift_low``, ``lift_high`` and ``df``.
        ``about`` says whom the row is about, and ``note`` why a number is missing.
        ``plain_difference`` is ``raw_treated_mean`` less ``raw_control_mean``, which rest on
        ``n_raw_treated`` and ``n_raw_control`` units. ``n_units`` are read, in ``n_clusters``.
        ``noise`` and ``allowance_share`` are as in `Estimate`. ``plain_effect``, ``plain_low`` and
        ``plain_high`` are the plain regression's. ``risk_ratio``, ``risk_ratio_low`` and
        ``risk_ratio_high`` are for 0/1 outcomes and rates. ``margin`` is ``"holds"``, ``"broken"``,
        ``"not known yet"``, or empty. With several arms there is a row for each ``arm`` too.
    differences : DataFrame or None
        For each ``metric``, the ``p_value`` and ``adjusted_p`` of the test that all segments have
        one effect.
    estimates : dict
        The `Estimate` behind each (metric, segment), or (metric, segment, arm), that has one.
    level : float
        The intervals' confidence level.
    by : str or None
        The column of segments.
    warnings, notes : tuple of str
        Reasons for caution, and what was assumed or done with the input. Each has a ``code``.
    accepted : tuple of str
        The findings that ``accept`` let pass, now or when the plan was made.
    refusals : dict
        Why each other (metric, segment) has no estimate.
    saturation : DataFrame or None
        For a two-stage trial, the rows of `saturation_effects` for each ``metric`` and ``segment``.
    path : DataFrame or None
        Under `OverTime`, its `OverTime.path` for the first metric.
    joint : DataFrame or None
        With several arms, each ``metric``'s ``p_value`` and ``adjusted_p`` that none has an effect.
    looks : DataFrame or None
        With ``planned``: the ``period``, ``metric``, any ``arm``, ``effect``, ``ci_low``,
        ``ci_high``, ``p_value`` and lift of each look so far. A metric's intervals all hold at
        once.
    metrics : dict
        By name.
    against : str or None
        With several arms, the one that the others are compared with.
    progress : tuple or None
        With ``planned``: the periods so far, those planned, and what a period is called.
    estimator : estimator
        The one that was used.
    covariates : tuple of str
        The columns of ``X``.
    isolated_units : Estimate or None
        For a single mean under isolation, the paper's estimate.
    tests : tuple
        The ``kind``, the ``metric`` and the ``result`` of each exact test that was asked for.
    curve, rings : DataFrame or None
        With ``diagnostics``, the first metric's `DoseResponse.curve` and its ``by_distance``.
    by_share : DataFrame or None
        With ``diagnostics`` and a `Policy`, its `DoseResponse.by_share`.
    exposures : DataFrame or None
        With ``exposed``, the rows of `exposure_effects` for each ``metric``, and any ``arm``.
    correction : {"holm", "fdr"}
        Behind ``adjusted_p``.
    has_triggers : bool
        Whether the table has the segments ``"triggered"``, ``"not triggered"``, and for sums
        ``"all, via triggered"``: the first's effect times their share.

    Examples
    --------
    >>> import pandas as pd
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> data = pd.DataFrame({"spend": 5 + Y}, Z.units)
    >>> analysis = ne.analyze(Z, data, outcomes=["spend"])
    >>> analysis.table["lift"].round(2).tolist()
    [0.4]
    >>> analysis.save("table.tex")
    """

    table: pd.DataFrame
    differences: pd.DataFrame | None
    estimates: dict[Key, Estimate]
    level: float
    by: str | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    refusals: dict[Key, str] = field(default_factory=dict)
    saturation: pd.DataFrame | None = None
    path: pd.DataFrame | None = None
    joint: pd.DataFrame | None = None
    looks: pd.DataFrame | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    against: str | None = None
    progress: tuple[int, int, str] | None = None
    estimator: Any = None
    covariates: tuple[str, ...] = ()
    isolated_units: Estimate | None = None
    tests: tuple[ExactTest, ...] = ()
    curve: pd.DataFrame | None = None
    rings: pd.DataFrame | None = None
    accepted: tuple[str, ...] = ()
    exposures: pd.DataFrame | None = None
    by_share: pd.DataFrame | None = None
    has_triggers: bool = False
    correction: str = "holm"

    @property
    def verdict(self) -> str | None:
        """With roles: ``"ship"``, ``"do_not_ship"``, ``"continue"``, ``"inconclusive"`` or
        ``"check_data"``. The first line of `decision` gives the reason.
        """
        return getattr(verdict(self), "word", None)

    @property
    def verdict_arm(self) -> str | None:
        """Among several arms, the one to ship."""
        return getattr(verdict(self), "arm", None)

    @property
    def only_estimate(self) -> Estimate | None:
        """The estimate of a table with one row; else None."""
        return next(iter(self.estimates.values()), None) if len(self.table) == 1 else None

    def to_dict(self) -> dict[str, Any]:
        """All of it as lists and dicts, which is what ``--json`` prints."""
        fields: dict[str, Any] = {"verdict": self.verdict, "verdict_arm": self.verdict_arm}
        n_outcomes = sum(metric.is_outcome for metric in self.metrics.values())
        if n_outcomes == 1 and len({key[2:] for key in (*self.estimates, *self.refusals)}) == 1:
            fields |= next((x.row(self.level) for x in self.estimates.values()), {})
            fields |= {f"{x.kind.replace(' ', '_')}_test": vars(x.result) for x in self.tests}
        if self.isolated_units is not None:
            fields["isolated_units"] = self.isolated_units.row(self.level)
        for name in ("differences", "saturation", "joint", "looks", "path", "exposures"):
            table = getattr(self, name)
            fields[name] = [] if table is None else table.to_dict("records")
        return fields | {
            "estimator": short_name(self.estimator),
            "level": self.level,
            "notes": [*map(public, self.notes)],
            "warnings": [*map(public, self.warnings)],
            "warning_codes": [*map(code_of, self.warnings)],
            "accepted": codes_of(self.accepted),
            "results": self.table.to_dict("records"),
            "decision": self.decision(),
            "against": self.against,
            "planned": self.progress and self.progress[1],
            "tests": [{"test": x.kind, "metric": x.metric, **vars(x.result)} for x in self.tests],
        }

    def _names(self, row: Any) -> dict[str, str]:
        arm = {} if self.against is None else {"Arm": row.arm}
        segment = {"Segment": row.segment} if self.by or self.has_triggers else {}
        return {"Metric": row.metric, **arm, **segment}

    def decision(self) -> list[str]:
        """Whether to stop, which arm does best, and whether each margin holds."""
        return decision(self)

    def summary(self) -> pd.DataFrame:
        """The table as text, rounded for reading."""
        allows = bool((self.table["allowance_share"] >= 0.005).any())

        def cells(row: Any) -> dict[str, str]:
            shown = self._names(row)
            if math.isnan(row.effect):
                small = code_of(self.refusals.get(key_of(row))) == "too_small"
                return shown | {"Effect": "too small" if small else "none"}
            lifts = f"{row.lift:+.1%} ({row.lift_low:+.1%} to {row.lift_high:+.1%})"
            return shown | {
                "Effect": number(row.effect, 3),
                f"{100 * self.level:g}% interval": interval_text(row.ci_low, row.ci_high),
                **({"Allowance": f"{row.allowance_share:.0%}"} if allows else {}),
                "Control": _control_text(row.control_mean, row.effect),
                "Lift": "none" if math.isnan(row.lift_low) else lifts,
                "Adjusted p" if len(self.table) > 1 else "p": p_text(row.adjusted_p),
                **({"Risk ratio": number(row.risk_ratio, 3)} if row.risk_ratio >= 0 else {}),
                **({"Role": row.role} if row.role else {}),
                **({"Margin": row.margin} if row.margin else {}),
            }

        return pd.DataFrame(map(cells, self.table.itertuples())).fillna("")

    def raw_summary(self) -> pd.DataFrame:
        """The plain regression and the raw means as text, to set beside the estimates."""
        rows = []
        for row in self.table.itertuples():
            estimate = self.estimates.get(key_of(row))
            if estimate is None or estimate.quotient is not None:
                continue
            rows.append(
                self._names(row)
                | (
                    {}
                    if estimate.plain is None
                    else {"Plain regression": estimate.plain.summary(self.level)}
                )
                | {
                    "Plain difference": number(estimate.plain_difference, 3),
                    "Treated mean": number(estimate.raw_treated_mean, 3),
                    "Treated units": f"{estimate.n_raw_treated:,}",
                    "Control mean": number(estimate.raw_control_mean, 3),
                    "Control units": f"{estimate.n_raw_control:,}",
                }
            )
        return pd.DataFrame(rows).fillna("")

    def saturation_summary(self) -> pd.DataFrame:
        """The table of a two-stage trial as text; empty for any other."""
        rows = [] if self.saturation is None else self.saturation.itertuples()
        several = self.table["metric"].nunique() > 1

        def cells(row: Any) -> dict[str, str]:
            return {
                **({"Metric": row.metric} if several else {}),
                **({"Segment": row.segment} if self.by else {}),
                "Contrast": contrast_text(row),
                "Effect": number(row.effect, 3),
                "Std. error": number(row.std_error, 3),
                f"{100 * self.level:g}% interval": interval_text(row.ci_low, row.ci_high),
                "p": p_text(row.p_value),
            }

        return pd.DataFrame(map(cells, rows))

    def exposure_summary(self) -> pd.DataFrame:
        """The contrasts between exposures as text."""

        def cells(row: Any) -> dict[str, str]:
            return {
                "Metric": row.metric,
                **({"Arm": row.arm} if hasattr(row, "arm") else {}),
                "Contrast": exposure_text(row),
                "Effect": number(row.effect, 3),
                "Std. error": number(row.std_error, 3),
                f"{100 * self.level:g}% interval": interval_text(row.ci_low, row.ci_high),
                "Units": f"{row.units:,}",
            }

        return pd.DataFrame(
            map(cells, [] if self.exposures is None else self.exposures.itertuples())
        )

    def sentences(self) -> list[str]:
        """What was found, in a plain sentence for each metric."""
        return sentences(self)

    def save(self, path: PathLike, *, layout: str = "rows", force: bool = False) -> None:
        """Write the table for a paper: every digit as ``.csv``, or rounded as ``.md`` or ``.tex``.

        Each row has the effect, its standard error, the control mean, and its units and clusters.
        The codes of warnings and of what was accepted go with it. Only ``force`` replaces a file
        that netexp did not write. ``layout="journal"`` has a column for each metric instead, with
        standard errors in brackets, and notes.
        """
        if check_choice("layout", layout, ("rows", "journal")) == "journal":
            return write_page(*journal_table(self), path, force)
        table = self.table
        shown = self.summary().drop(columns="Allowance", errors="ignore")
        shown.insert(shown.columns.get_loc("Effect") + 1, "Std. error", _texts(table["std_error"]))
        if self.saturation is not None:
            more = self.saturation_summary().assign(
                Metric=self.saturation["metric"], Control=_texts(self.saturation["control_mean"])
            )
            shown = shown.drop(columns=["Lift", "Risk ratio", "Adjusted p"], errors="ignore")
            shown.insert(shown.columns.get_loc("Effect"), "Contrast", "total")
            shown["p"] = table["p_value"].map(p_text)
            shown = pd.concat([shown, more], ignore_index=True).fillna("")
            levels = pd.DataFrame(self.saturation.to_dict("list"))
            table = pd.concat([table.assign(contrast="total"), levels], ignore_index=True)
        if self.exposures is not None:
            if "Contrast" not in shown:
                shown.insert(shown.columns.get_loc("Effect"), "Contrast", "total")
                table = table.assign(contrast="total")
            more = self.exposures.rename(columns={"units": "n_units"}).assign(contrast="exposure")
            shown = pd.concat(
                [shown, self.exposure_summary().drop(columns="Units")], ignore_index=True
            ).fillna("")
            table = pd.concat([table, more], ignore_index=True)
        for title, name in (("Units", "n_units"), ("Clusters", "n_clusters")):
            shown[title] = table[name].map("{:,.0f}".format).replace("nan", "")
        said = {"warnings": codes_of(self.warnings), "accepted": codes_of(self.accepted)}
        write_table(table, shown, {name: " ".join(x) for name, x in said.items() if x}, path, force)

    def __repr__(self) -> str:
        return "\n".join(
            [self.summary().to_string(index=False), *self.decision(), *self.sentences()]
        )

    def _repr_html_(self) -> str:
        words = "".join(
            f"<p>{escape(text)}</p>"
            for text in (*self.decision(), *self.sentences(), *self.warnings)
        )
        return f"<div>{self.summary().to_html(index=False)}{words}</div>"


def _texts(values: pd.Series) -> pd.Series:
    return values.map(lambda value: "" if math.isnan(value) else number(value, 3))


def _control_text(mean: float, effect: float) -> str:
    """A fitted mean that is nothing but rounding shows as 0."""
    return "" if math.isnan(mean) else number(mean * (abs(mean) > 1e-6 * abs(effect)), 3)
