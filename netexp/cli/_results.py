"""What netexp estimate shows: on the terminal, as JSON and as a page."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from netexp._methods import short_name
from netexp._support.messages import DrawError, NetexpError, code_of, silenced
from netexp.cli import _output

_LABELS = {
    "population": "whole population",
    "isolated units": "isolated units only",
    "naive": "ignoring spillover",
}


@dataclass
class Results:
    Z: Any
    outcomes: Any  # a DataFrame of the metrics that are not ratios
    estimator: Any
    X: Any
    missing: str
    analysis: Any
    tests: list[tuple[str, str, Any]] = field(default_factory=list)  # kind, metric and result

    @cached_property
    def lone(self) -> dict[str, Any]:
        """For one metric without segments: its estimate and perhaps the paper's, by label."""
        from netexp.estimators import restricted_estimator

        if len(self.analysis.table) > 1 or not self.analysis.estimates:
            return {}
        (main,) = self.analysis.estimates.values()
        label = "independent set only" if main.estimator == "ols" else _LABELS[main.estimand]
        found, Z = {label: main}, self.Z
        if (
            main.estimand == "population"
            and main.contrast == Z.contrast
            and Z.has_isolated_set
            and self.outcomes.shape[1]
        ):
            try:
                with silenced():
                    paper = restricted_estimator(Z).estimate(Z, self.outcomes, missing=self.missing)
                found[_LABELS["isolated units"]] = paper
            except DrawError as error:
                _output.note(f"There is no estimate for the isolated units. {error}")
        return found

    def run_tests(self, of_effect: bool, of_spillover: bool, n_draws: int, seed: int) -> None:
        import netexp as ne

        if (of_effect or of_spillover) and not self.outcomes.shape[1]:
            raise NetexpError("The tests are for outcomes, not ratios. Name one with --outcome.")
        options: dict[str, Any] = {"n_draws": n_draws, "rng": seed, "missing": self.missing}
        for name, y in self.outcomes.items():
            if of_effect:
                found = ne.randomization_test(self.Z, y, self.estimator, X=self.X, **options)
                self.tests.append(("randomization", name, found))
            for beyond in (0, 1) if of_spillover else ():
                try:
                    found = ne.spillover_test(self.Z, y, beyond=beyond, **options)
                    self.tests.append(
                        ("spillover" if beyond == 0 else "far spillover", name, found)
                    )
                except NetexpError as error:  # the estimate stands without it
                    what = "spillover past the neighbours" if beyond else "any spillover"
                    _output.warning(f"There is no test for {what} in {name}. {error}")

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
        analysis, level = self.analysis, self.analysis.level
        _output.note(*(note for note in analysis.notes if code_of(note) != "assumed"))
        if as_json:
            _output.warning(*analysis.warnings)
            _output.as_json(self._fields())
            return
        for k, (label, result) in enumerate(self.lone.items()):
            rows, whose = result.facts(level), ", the paper's estimate" * k
            _output.facts(
                f"{label.capitalize()} ({result.estimator}{whose})",
                [*rows[:2], rows[4]] if k else rows,
            )
            _output.say()
        if not self.lone:
            first = next(iter(analysis.estimates.values()), None)
            subject = (
                f"{first.contrast.capitalize()} effects, {_LABELS[first.estimand]}"
                if first
                else "Effects"
            )
            _output.heading(f"{subject} ({short_name(self.estimator)})")
            _output.table(analysis.summary())
            _output.say()
            if first:
                _output.heading("Without a model")
                _output.table(analysis.raw_summary())
                _output.say()
        for sentence in analysis.sentences():
            _output.say(sentence)
        if not self.lone and first:
            _output.say()
            if analysis.by:
                segment = f"A segment is all units with that {analysis.by}"
                _output.say(f"{segment}, in a rollout to {first.rollout}.")
            _output.say(f"Assumed: {first.assumed}.")
        if self.tests:
            _output.say()
            _output.facts("Exact tests", self._test_rows())
        _output.warning(*analysis.warnings)

    def _fields(self) -> dict[str, Any]:
        analysis = self.analysis
        found: dict[str, Any] = {}
        for key, result in zip(("", "isolated_units"), self.lone.values(), strict=False):
            found |= {key: result.row(analysis.level)} if key else result.row(analysis.level)
        if not self.lone and analysis.table["metric"].nunique() == 1 and analysis.estimates:
            found |= next(iter(analysis.estimates.values())).row(analysis.level)
        for kind, _, test in self.tests if self.outcomes.shape[1] == 1 else ():
            found[f"{kind.replace(' ', '_')}_test"] = vars(test)
        differences = analysis.differences
        return found | {
            "estimator": short_name(self.estimator),
            "level": analysis.level,
            "notes": analysis.notes,
            "results": analysis.table.to_dict("records"),
            "differences": [] if differences is None else differences.to_dict("records"),
            "tests": [{"test": kind, "metric": name, **vars(t)} for kind, name, t in self.tests],
        }

    def report(self, path: Path, source: str) -> None:
        from netexp.report import report_analysis, report_estimate

        settings = {
            "outcomes file": source,
            "outcome": ", ".join(self.analysis.table["metric"].unique()),
            "estimator": repr(self.estimator),
            "covariates": None if self.X is None else ", ".join(self.X),
            **dict(self._test_rows()),
        }
        options: dict[str, Any] = {"settings": settings, "warnings": _output.warned}
        if hasattr(self.estimator, "curve") and self.outcomes.shape[1]:
            y = self.outcomes.iloc[:, 0]
            options["curve"] = self.estimator.curve(self.Z, y, self.X, missing=self.missing)
            options["curve"].attrs["outcome"] = y.name
        if self.lone:
            report_estimate(self.Z, self.lone, path, level=self.analysis.level, **options)
        else:
            report_analysis(self.Z, self.analysis, path, **options)
