"""What netexp estimate shows: on the terminal, as JSON and as a page."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from netexp._support.display import p_text
from netexp._support.messages import DrawError, code_of, silenced
from netexp._support.methods import short_name
from netexp.cli import _output

_FIRST_DOUBTS = 2  # that stand beside the answer
_LABELS = {
    "population": "whole population",
    "isolated units": "isolated units only",
    "naive": "ignoring spillover",
}


@dataclass
class Results:
    study: Any
    analysis: Any
    X: Any
    tests: list[tuple[str, str, Any]] = field(default_factory=list)  # kind, metric and result

    @cached_property
    def lone(self) -> dict[str, Any]:
        """For one metric without segments: its estimate and perhaps the paper's, by label."""
        from netexp.analysis import Mean
        from netexp.estimators import restricted_estimator

        if len(self.analysis.table) > 1 or not self.analysis.estimates:
            return {}
        (main,) = self.analysis.estimates.values()
        label = "independent set only" if main.estimator == "ols" else _LABELS[main.estimand]
        named = {label: main}
        Z = self.study.Z
        (metric,) = self.study.metrics.values()
        typical = main.estimand == "population" and main.contrast == Z.contrast
        plain = (
            isinstance(metric, Mean) and self.study.data.sampling is None and not self.study.planned
        )
        if typical and Z.measured.has_isolated_set and plain and not Z.law.arm_names:
            y = self.study.samples(metric, None)[0].outcomes
            try:
                with silenced():
                    paper = restricted_estimator(Z).estimate(Z, y, missing=self.study.missing)
                named[_LABELS["isolated units"]] = paper
            except DrawError as error:
                _output.note(f"There is no estimate for the isolated units. {error}")
        return named

    def _test_rows(self) -> list[tuple[str, str]]:
        rows = []
        for kind, name, test in self.tests:
            failed = f" ({test.n_failed:,} more gave no estimate)" if test.n_failed else ""
            rows.append(
                (
                    f"{kind.capitalize()} test{f', {name}' * (not self.lone)}",
                    f"p-value {test.p_value:.2g} from {test.n_draws:,} redraws{failed}, for the "
                    f"hypothesis that {test.null_hypothesis}",
                )
            )
        return rows

    def show(self, as_json: bool) -> None:
        """The answer, then the doubts that matter most, and then how it came about."""
        from netexp.analysis import DELIVERY, by_gravity

        analysis = self.analysis
        notes = [note for note in analysis.notes if code_of(note) != "assumed"]
        doubts = [doubt for doubt in by_gravity(analysis.warnings) if doubt not in _output.warned]
        if as_json:
            _output.note(*notes)
            _output.warning(*doubts)
            _output.as_json(self._fields())
            return
        _output.warning(*(doubt for doubt in doubts if code_of(doubt) in DELIVERY))
        doubts = [doubt for doubt in doubts if doubt not in _output.warned]
        for sentence in (*analysis.decision(), *analysis.sentences()):
            _output.heading(sentence)
        _output.warning(*doubts[:_FIRST_DOUBTS])
        _output.say()
        if analysis.saturation is not None:
            self._show_levels()
        for k, (label, result) in enumerate(self.lone.items()):
            rows = result.facts(analysis.level)
            whose = ", the paper's estimate" * k
            title = f"{label.capitalize()} ({result.estimator}{whose})"
            _output.facts(title, [*rows[:2], rows[4]] if k else rows)
            _output.say()
        if not self.lone and analysis.estimates:
            self._show_table()
        if self.tests:
            _output.facts("Exact tests", self._test_rows())
        _output.warning(*doubts[_FIRST_DOUBTS:])
        _output.note(*notes)

    def _show_levels(self) -> None:
        from netexp.analysis import LEVEL_LEGEND

        _output.heading("By level")
        _output.table(self.analysis.saturation_summary())
        _output.say(LEVEL_LEGEND)
        _output.say()

    def _show_table(self) -> None:
        from netexp.analysis import ALLOWANCE_LEGEND

        analysis = self.analysis
        first = next(iter(analysis.estimates.values()))
        subject = f"{first.contrast.capitalize()} effects, {_LABELS[first.estimand]}"
        _output.heading(f"{subject} ({short_name(self.study.estimator)})")
        _output.table(summary := analysis.summary())
        if "Allowance" in summary:
            _output.say(ALLOWANCE_LEGEND)
        _output.say()
        if analysis.joint is not None and analysis.table["arm"].nunique() > 1:
            tests = (f"{x.metric} {p_text(x.p_value)}" for x in analysis.joint.itertuples())
            _output.say(
                f"The p-value that no arm differs from {analysis.against}: {', '.join(tests)}."
            )
            _output.say()
        raw = analysis.raw_summary()
        if "Plain regression" in raw:  # the report and --json have the raw means too
            raw = raw.loc[:, :"Plain difference"]
        _output.heading("Ignoring spillover")
        _output.table(raw)
        _output.say()
        if analysis.by:
            segment = f"A segment is all units with that {analysis.by}"
            _output.say(f"{segment}, in a rollout to {first.rollout}.")
        _output.say(f"Assumed: {first.assumed}.")
        for scale, rows in analysis.table.dropna(subset="effect").groupby("scale"):
            if scale:
                _output.say(f"Scale: {scale}, for {', '.join(rows['metric'].unique())}.")
        _output.say()

    def _fields(self) -> dict[str, Any]:
        analysis = self.analysis
        n_outcomes = sum(metric.is_outcome for metric in self.study.metrics.values())
        fields: dict[str, Any] = {}
        for key, result in zip(("", "isolated_units"), self.lone.values(), strict=False):
            fields |= {key: result.row(analysis.level)} if key else result.row(analysis.level)
        one_comparison = n_outcomes == 1 and len(self.study.arms) == 1
        if not self.lone and one_comparison and analysis.estimates:
            fields |= next(iter(analysis.estimates.values())).row(analysis.level)
        for kind, _, test in self.tests if one_comparison else ():
            fields[f"{kind.replace(' ', '_')}_test"] = vars(test)
        return fields | {
            "estimator": short_name(self.study.estimator),
            "level": analysis.level,
            "notes": analysis.notes,
            "results": analysis.table.to_dict("records"),
            "differences": _records(analysis.differences),
            "saturation": _records(analysis.saturation),
            "joint": _records(analysis.joint),
            "looks": _records(analysis.looks),
            "decision": analysis.decision(),
            "against": analysis.against,
            "planned": self.study.planned,
            "path": _records(analysis.path),
            "tests": [{"test": kind, "metric": name, **vars(t)} for kind, name, t in self.tests],
        }

    def report(self, path: Path, source: str) -> None:
        from netexp.report import report_analysis

        settings = {
            "outcomes file": source,
            "outcome": ", ".join(self.analysis.table["metric"].unique()),
            "estimator": repr(self.study.estimator),
            "covariates": None if self.X is None else ", ".join(self.X),
            **dict(self._test_rows()),
            "command": _output.typed[-1],
        }
        options: dict[str, Any] = {
            "settings": settings,
            "warnings": _output.warned,
            "estimates": self.lone,
        }
        with silenced():
            options["curve"] = self.study.diagnostic("curve")
            options["rings"] = self.study.diagnostic("by_distance")
        report_analysis(self.study.Z, self.analysis, path, **options)


def _records(table: Any) -> list[dict[str, Any]]:
    return [] if table is None else list(table.to_dict("records"))
