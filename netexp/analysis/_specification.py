"""What to analyse, as arguments or in a file of metrics. It is settled before the data are read."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from netexp._support.checks import check_between, check_choice, check_count
from netexp._support.messages import NetexpError, count, listing, quote, suggestion
from netexp._support.types import PathLike
from netexp.analysis._metrics import Column, Mean, Metric, PerTakeUp, Quantile, Ratio, TakeUp
from netexp.estimators import BaseEstimator, Reader
from netexp.experiment import Assignment, Log, Needs
from netexp.io import Wanted

_MOST_LOOKS = 1000  # each is an estimate of its own, and a row of simulated paths
_MOST_METRICS = 500
_MOST_FITS = 20_000  # for all metrics, arms, segments and looks: an hour or so on a small network
_SHARED = ("name", "at_least", "at_most")
_OF_A_MEAN = ("column", "aggregate", "cap", "periods")
_KEYS = {
    Ratio: ("numerator", "denominator", *_SHARED),
    Quantile: ("column", "quantile", "q", "periods", *_SHARED),
    Mean: (*_OF_A_MEAN, *_SHARED),
}
Entry = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `analyze` that say what to analyse, checked."""

    estimator: BaseEstimator
    missing: str
    metrics: Sequence[Any] = ()
    outcomes: Sequence[str] = ()
    ratios: Sequence[Any] = ()
    take_up: str | None = None
    cap: float | None = None
    aggregate: str = "sum"
    by: Any = None
    sampling_weights: Any = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    learner: Any = None
    level: float = 0.95
    average: str = "units"
    against: str | None = None
    planned: int | None = None

    def __post_init__(self) -> None:
        check_between("level", self.level, 0, 1)
        check_choice("missing", self.missing, ("raise", "drop"))
        for name in ("metrics", "outcomes", "covariates", "categorical"):
            given = getattr(self, name)
            several = [given] if isinstance(given, Metric | str) else given
            object.__setattr__(self, name, tuple(several))
        for odd in (x for x in self.metrics if not isinstance(x, Metric | str)):
            raise NetexpError(f"metrics must hold Metrics, such as Mean; got {quote(odd)}.")
        is_pair = (isinstance(x, list | tuple) and len(x) == 2 for x in self.ratios)
        if isinstance(self.ratios, str) or not all(is_pair):
            raise NetexpError(
                "ratios must be a list of pairs, such as [('clicks', 'views')]; got "
                f"{quote(self.ratios)}."
            )
        if (n_metrics := len(self.metrics) + len(self.outcomes) + len(self.ratios)) > _MOST_METRICS:
            raise NetexpError(
                f"There are {n_metrics:,} metrics, and the limit is {_MOST_METRICS}. Analyse fewer "
                "at a time."
            )
        if self.cap is not None and self.metrics and not (self.outcomes or len(self.ratios)):
            raise NetexpError("cap is for outcomes and ratios. Give each Mean its own cap.")

    @property
    def names_no_metric(self) -> bool:
        return not (self.metrics or self.outcomes or len(self.ratios))

    @property
    def has_only_objects(self) -> bool:
        """Whether every metric came as an object, with its own settings."""
        by_name = self.outcomes or len(self.ratios) or any(isinstance(x, str) for x in self.metrics)
        return bool(self.metrics) and not by_name

    def _in_full(self) -> list[Metric]:
        """``outcomes``, ``ratios`` and ``cap`` are short ways to say what ``metrics`` says."""

        def mean(column: Any) -> Mean:
            return Mean(column, self.aggregate, self.cap)

        metrics = [Mean(x, self.aggregate) if isinstance(x, str) else x for x in self.metrics]
        metrics += [mean(name) for name in dict.fromkeys(self.outcomes) if name != self.take_up]
        metrics += [Ratio(*map(mean, pair)) for pair in dict.fromkeys(map(tuple, self.ratios))]
        if self.take_up is None:
            return metrics
        took = TakeUp(self.take_up)
        return [*metrics, took, *(PerTakeUp(x, took) for x in metrics if isinstance(x, Mean))]

    def titled_metrics(self) -> dict[str, Metric]:
        titled: dict[str, Metric] = {}
        for metric in self._in_full():
            if metric.title in titled and metric.name is None and isinstance(metric, Mean):
                capped = f", capped at {metric.cap}" * (metric.cap is not None)
                metric = replace(metric, name=f"{metric.title} ({metric.aggregate}{capped})")
            if metric.title in titled:
                raise NetexpError(
                    f"Two metrics are called {quote(metric.title)}. Give each its own name."
                )
            titled[metric.title] = metric
        if not titled:
            raise NetexpError("There is nothing to analyze. Name columns in outcomes= or ratios=.")
        return titled

    @property
    def parts(self) -> list[Column]:
        """What the metrics read, each once."""
        return list(dict.fromkeys(part for metric in self._in_full() for part in metric.parts))

    @property
    def traits(self) -> dict[str, Any]:
        """The columns that hold a trait of each unit, by their option."""
        given = {"--by": self.by, "--sampling-weights": self.sampling_weights}
        return {flag: x for flag, x in given.items() if x is not None and not np.ndim(x)}

    def wanted(self) -> Wanted:
        """What the readers must fetch."""
        flags = {name: "--ratio" for pair in self.ratios for name in pair}
        flags |= dict.fromkeys(self.outcomes, "--outcome") | {self.take_up: "--take-up"}
        columns = {part.column: flags.get(part.column, "the metric") for part in self.parts}
        has_windows = bool(self.planned) or any(part.window for part in self.parts)
        needs = Needs(
            has_windows or Reader(self.estimator).traits.over_time,
            tuple({part.column: None for part in self.parts if isinstance(part, Quantile)}),
            tuple(self.traits.values()),
            tuple(
                name
                for name in columns
                if all(
                    getattr(x, "aggregate", "") == "count" for x in self.parts if x.column == name
                )
            ),
        )
        named = self.covariates, self.categorical
        return Wanted(columns, self.names_no_metric, self.traits, *named, needs)

    def as_read(self, names: Mapping[Any, Any], guessed: list[str], traits: Any) -> Specification:
        """With the data's own names for the columns, and its own outcome if none was named."""
        return replace(
            self,
            metrics=[names[x] if isinstance(x, str) else x.respelled(names) for x in self.metrics],
            outcomes=[*(names[name] for name in self.outcomes), *guessed],
            ratios=[(names[top], names[bottom]) for top, bottom in self.ratios],
            take_up=self.take_up and names[self.take_up],
            by=traits.get("--by", self.by),
            sampling_weights=traits.get("--sampling-weights", self.sampling_weights),
        )


def check_size(n_metrics: int, n_arms: int, n_segments: int, n_looks: int) -> None:
    if (n_fits := n_metrics * n_arms * (1 + n_segments + n_looks)) > _MOST_FITS:
        raise NetexpError(
            f"These metrics, arms, segments and looks take {n_fits:,} estimates, and the limit is "
            f"{_MOST_FITS:,}. Analyse fewer at a time."
        )


def check_planned(planned: Any, Z: Assignment) -> int:
    planned = check_count("planned", planned)
    if planned > (Z.law.n_periods or planned):
        raise NetexpError(
            f"The schedule has {Z.law.n_periods} periods, so planned cannot be {planned}."
        )
    if planned > _MOST_LOOKS:
        raise NetexpError(
            f"planned is {planned:,}, and the limit is {_MOST_LOOKS:,} looks. Use a longer "
            "--period, or leave it out and look once, at the end."
        )
    return int(planned)


def planned_periods(planned: Any, Z: Assignment, log: Log | None) -> int | None:
    """The periods that the experiment is meant to last, once they are known to fit the log."""
    if planned is None:
        return None
    planned = check_planned(planned, Z)
    if log is None:
        raise NetexpError("planned is for looks at a log. Read one with read_log (--time COLUMN).")
    if log.n_periods > planned:
        raise NetexpError(
            f"The log has {count(log.n_periods, log.period)} since the start, and {planned} were "
            "planned. The chance of a false alarm is spent by then, so later looks would not hold. "
            "Cut the log at the planned end (--end)."
        )
    return int(planned)


def _check_keys(entry: Entry, allowed: tuple[str, ...], text: str) -> None:
    for key in (key for key in entry if key not in allowed):
        written = re.search(rf"(?m)^[^#\n]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=\]]", text)
        line = f" (line {text.count(chr(10), 0, written.end()) + 1})" if written else ""
        raise NetexpError(
            f"the key {quote(key)}{line} is unknown here. The keys are {listing(allowed, 12)}."
            f"{suggestion(key, allowed)}"
        )


def _kind_of(entry: Entry) -> type[Metric]:
    if entry.keys() & {"numerator", "denominator"}:
        return Ratio
    return Quantile if entry.keys() & {"quantile", "q"} else Mean


def _as_metric(entry: Entry) -> Metric:
    def part(name: str) -> Any:
        given = entry.get(name)
        return _as_metric(given if isinstance(given, dict) else {"column": given})

    kind = _kind_of(entry)
    if kind is Ratio:
        return Ratio(**entry | {name: part(name) for name in ("numerator", "denominator")})
    if not isinstance(entry.get("column"), str):
        raise NetexpError(
            'a metric needs its column, as in column = "spend"; a ratio needs both parts.'
        )
    return kind(**{"q" if key == "quantile" else key: value for key, value in entry.items()})


def read_metrics(path: PathLike) -> list[Metric]:
    r"""Read a TOML file with a ``[[metric]]`` for each `Mean`, `Ratio` and `Quantile`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import netexp as ne
    >>> _ = Path("metrics.toml").write_text('[[metric]]\ncolumn = "wait"\nquantile = 0.9\n')
    >>> [metric.title for metric in ne.read_metrics("metrics.toml")]
    ['wait p90']
    """
    try:
        text = Path(path).expanduser().read_text("utf-8-sig")
        content = tomllib.loads(text)
        _check_keys(content, ("metric",), text)
    except OSError as error:
        raise NetexpError(f"{path}: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise NetexpError(
            f"{path}: {str(error).rstrip('.')}. It must be TOML in UTF-8, with a [[metric]] for "
            "each."
        ) from None
    entries = content.get("metric")
    if (
        not isinstance(entries, list)
        or not entries
        or not all(isinstance(x, dict) for x in entries)
    ):
        raise NetexpError(f"{path} has no metric. Begin each with [[metric]], in double brackets.")
    metrics = []
    for place, entry in enumerate(entries, 1):
        try:
            _check_keys(entry, _KEYS[_kind_of(entry)], text)
            for part in (part for part in entry.values() if isinstance(part, dict)):
                _check_keys(part, _OF_A_MEAN, text)
            metrics.append(_as_metric(entry))
        except NetexpError as error:
            title = quote(entry["name"]) if "name" in entry else place
            raise NetexpError(f"{path}, in metric {title}: {error}") from None
    return metrics
