"""The metrics of an analysis. Each names the columns that it reads, and a function of their means.

None knows the estimator, the design or the interval, so a new one is a class in this file.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_between, check_binary, check_choice, check_count
from netexp._support.messages import DrawError, Message, NetexpError, Stop, quote
from netexp.analysis._quantiles import quantile, surplus
from netexp.experiment import AGGREGATES, Filter
from netexp.inference import Estimate, Fit, Influence, Means, Sample, per_take_up, ratio

ROLES = ("primary", "guardrail", "secondary")
HOLDS, BROKEN, UNKNOWN = "holds", "broken", "not known yet"


@dataclass(frozen=True)
class Metric:
    """Base class of all metrics. For your own, write `parts` and `measure`, as a frozen dataclass.

    It then works with every design, estimator, segment, look and exact test.

    Parameters
    ----------
    name, role, better, at_least, at_most
        As in `Mean`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import pandas as pd
    >>> import netexp as ne
    >>> @dataclass(frozen=True)
    ... class Profit(ne.Metric):
    ...     parts = ne.Mean("revenue"), ne.Mean("cost")
    ...
    ...     def measure(self, fit, revenue, cost):
    ...         return fit(revenue.holding(revenue.outcomes - cost.outcomes))
    >>> Z = ne.Bernoulli().fit(ne.simulation.make_network("RG", 400, rng=0)).assign(0)
    >>> data = pd.DataFrame({"revenue": 5.0 * Z, "cost": 2.0 * Z})
    >>> round(float(ne.analyze(Z, data, metrics=[Profit()], estimator="dim").table["effect"][0]))
    3
    """

    is_outcome: ClassVar[bool] = True  # and not about take-up

    _: KW_ONLY
    name: str | None = field(default=None, compare=False)
    role: str | None = field(default=None, compare=False)
    better: str | None = field(default=None, compare=False)
    at_least: float | None = field(default=None, compare=False)
    at_most: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.role is not None:
            check_choice("role", self.role, ROLES)
        if self.better is not None:
            check_choice("better", self.better, ("higher", "lower"))
        low, high = self.margins
        if not low < high:
            raise NetexpError(f"at_least must be below at_most; got {low:g} and {high:g}.")

    @property
    def title(self) -> str:
        return self.usual_title if self.name is None else str(self.name)

    @property
    def sign(self) -> int:
        """1 where higher is better. Unless that is said, an upper margin alone means lower."""
        has_ceiling = self.at_most is not None and self.at_least is None
        return -1 if self.better == "lower" or (self.better is None and has_ceiling) else 1

    @property
    def usual_title(self) -> str:
        return type(self).__name__.lower()

    @property
    def parts(self) -> tuple[Column, ...]:
        """What it reads. `measure` gets a sample for each."""
        raise NotImplementedError

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        """The effect and the control mean. ``fit`` turns a sample into those of its outcomes.

        ``sample.holding(values)`` is a sample with other outcomes. The ``effect``, ``control`` and
        ``treated`` of a fit can be added, scaled and divided, and their errors follow; its
        ``restated(effect, control)`` puts them together again.
        """
        raise NotImplementedError

    def settled(self, *samples: Sample) -> Metric:
        """The metric, with anything that it takes from the outcomes themselves fixed at these."""
        return self

    def respelled(self, names: Mapping[Any, Any]) -> Metric:
        """The metric, with its columns under the data's own names."""
        parts = {k: x.respelled(names) for k, x in vars(self).items() if isinstance(x, Metric)}
        return replace(self, **parts)  # type: ignore[arg-type]

    def tested(self, *samples: Sample) -> Sample:
        """One outcome a unit that treatment moves as it moves the metric, for the exact tests.

        It is the sum of what `measure` fits, each times the metric's slope in its effect.
        """
        fitted: list[Sample] = []

        def at_no_effect(sample: Sample) -> Means:
            fitted.append(sample)
            effect = Influence(0.0, None).with_errors(**{str(len(fitted)): 1.0})
            return Means(effect, Influence(float(np.nanmean(sample.outcomes)), None), math.inf)

        slopes = self.measure(at_no_effect, *samples).effect.errors
        terms = (slopes.get(str(k), [0])[0] * x.outcomes for k, x in enumerate(fitted, 1))
        return samples[0].holding(np.sum([*terms], axis=0))

    @property
    def margins(self) -> tuple[float, float]:
        """The lifts between which it must stay."""
        low = -math.inf if self.at_least is None else check_between("at_least", self.at_least, -1)
        return low, math.inf if self.at_most is None else check_between("at_most", self.at_most, -1)

    def on_margins(self) -> list[Message]:
        return [
            Stop(
                "large_margin",
                f"The margin on {quote(self.title)} is a lift, so {margin:g} means {margin:+.0%}. "
                f"For {margin:g}%, write {margin / 100:g}.",
            )
            for margin in self.margins
            if 1 <= margin < math.inf
        ]

    def verdict(self, estimate: Estimate | None, level: float) -> str:
        """On the margins, by one-sided tests; empty if it has none."""
        least, most = self.margins
        if math.isinf(least) and math.isinf(most):
            return ""
        if estimate is None:
            return UNKNOWN
        sides = [estimate.side_of_lift(margin, level) for margin in (least, most)]
        if sides == [1, -1]:
            return HOLDS
        return BROKEN if sides[0] < 0 or sides[1] > 0 else UNKNOWN


@dataclass(frozen=True)
class Column(Metric):
    """A metric of one column, which is also a part of others."""

    column: Any
    where: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.where is not None and not isinstance(self.where, Filter):
            object.__setattr__(self, "where", Filter.of(self.where))

    @property
    def source(self) -> Any:
        """Its name among the sums of a log."""
        return self.column if self.where is None else self.where.naming(self.column)

    @property
    def parts(self) -> tuple[Column, ...]:
        return (self,)

    def respelled(self, names: Mapping[Any, Any]) -> Metric:
        return replace(self, column=names.get(self.column, self.column))

    @property
    def window(self) -> tuple[int, int] | None:
        return getattr(self, "periods", None)

    def until(self, period: int) -> Any:
        """As it stood after some periods; None if its window had not begun."""
        first, last = self.window or (1, period)
        window: dict[str, Any] = {"periods": (first, min(last, period))}
        return replace(self, **window) if first <= period else None

    def _check_window(self) -> None:
        if self.window is None:
            return
        pair = isinstance(self.window, list | tuple) and len(self.window) == 2
        ends = tuple(check_count("Each of periods", x) for x in self.window) if pair else (1, 0)
        if ends[0] > ends[1]:
            raise NetexpError(
                "periods must be the first and the last that count, from 1, such as (8, 14); got "
                f"{quote(self.window)}."
            )
        object.__setattr__(self, "periods", ends)

    def _with_window(self, title: str) -> str:
        return (
            title if self.window is None else "{} in periods {} to {}".format(title, *self.window)
        )


@dataclass(frozen=True)
class Mean(Column):
    """The mean of a column over the units, for `analyze`.

    Parameters
    ----------
    column : name
        Of a table or a log.
    aggregate : {"sum", "mean", "count", "any"}
        What makes a unit's outcome of its events in a log.
    cap : float, optional
        Cap both tails at this quantile of the sizes of the outcomes that are not 0, over all arms.
    periods : (int, int), optional
        The first and the last period of a log that count, from 1 at the start. Earlier treated
        periods are left out, and never taken for the past.
    name : str, optional
        In the results.
    where : mapping, optional
        Count only a log's rows in which each of these columns has this value, or one of a list.
    log : bool
        Analyse the logarithms of the units' outcomes. The lift is then that of the geometric mean.
    role : {"primary", "guardrail", "secondary"}, optional
        With roles the analysis has a ``verdict``: ship if a primary metric is clearly better, and
        no guardrail is broken. A guardrail without a margin is broken if it is clearly worse.
    better : {"higher", "lower"}, optional
        By default higher, unless it has only an upper margin.
    at_least, at_most : float, optional
        A margin, as a lift: ``at_least=-0.02`` asks that it fall by no more than 2%. The result
        says whether that is shown to hold, shown to be broken, or not known yet.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.Mean("spend", cap=0.999, periods=(8, 14)).title
    'spend in periods 8 to 14'
    """

    aggregate: str = "sum"
    cap: float | None = None
    periods: tuple[int, int] | None = None
    log: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_window()
        check_binary("log", [self.log])
        check_choice("aggregate", self.aggregate, AGGREGATES)
        if self.cap is not None:
            check_between("cap", self.cap, 0.5, 1)

    @property
    def usual_title(self) -> str:
        return self._with_window(f"{'log ' * self.log}{self.source}")

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        means = fit(samples[0])
        if self.log:
            return means.stating(
                in_logs=True, per_period=False, outcome_range=(-math.inf, math.inf)
            )
        if self.aggregate == "count":
            return means.stating(is_rate=True)
        return means if self.aggregate == "sum" else means.stating(per_period=False)


@dataclass(frozen=True)
class Quantile(Column):
    """A quantile of a column: over the events of a log, else over the units.

    ``q`` lies between 0 and 1. The other arguments are those of `Mean`.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.Quantile("latency", 0.95, at_most=0.05).title
    'latency p95'
    """

    q: float
    periods: tuple[int, int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_window()
        check_between("q", self.q, 0, 1)

    @property
    def usual_title(self) -> str:
        return self._with_window(f"{self.source} p{100 * self.q:g}")

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        return quantile(fit, samples[0], self.q)

    def tested(self, *samples: Sample) -> Sample:
        return surplus(samples[0], self.q)


@dataclass(frozen=True)
class Ratio(Metric):
    """One mean over another, such as clicks per view.

    Each part is a column or a `Mean`. The other arguments are as in `Metric`.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.Ratio("spend", ne.Mean("spend", "count"), name="order value").title
    'order value'
    """

    numerator: Any
    denominator: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        for part in (self.numerator, self.denominator):
            if isinstance(part, Metric) and (not isinstance(part, Mean) or part.log):
                raise NetexpError(
                    f"A Ratio's parts are columns, or Means without log; got {quote(part.title)}."
                )

    @property
    def usual_title(self) -> str:
        return "/".join(part.title for part in self.parts)

    @property
    def parts(self) -> tuple[Column, ...]:
        both = self.numerator, self.denominator
        return tuple(part if isinstance(part, Mean) else Mean(part) for part in both)

    def respelled(self, names: Mapping[Any, Any]) -> Metric:
        top, bottom = (part.respelled(names) for part in self.parts)
        return replace(self, numerator=top, denominator=bottom)

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        return ratio(fit, *samples)

    def tested(self, *samples: Sample) -> Sample:
        top, bottom = (sample.outcomes for sample in samples)
        both = ~np.isnan(top + bottom)
        return samples[0].holding(top - bottom * top[both].sum() / (bottom[both].sum() or 1))


@dataclass(frozen=True)
class Index(Metric):
    """The mean of several columns, each standardised by the controls' mean and deviation.

    Each of ``columns`` is a name or a `Mean`; one with ``better="lower"`` counts with a minus
    sign. A unit needs all of them. The other arguments are as in `Metric`.

    Notes
    -----
    Kling, Liebman and Katz (2007). The controls are the clusters that were never treated.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.Index(["income", ne.Mean("debt", better="lower")]).title
    'index of income, debt'
    """

    columns: Any
    scales: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        columns = self.columns if isinstance(self.columns, list | tuple) else ()
        if not columns or any(isinstance(x, Metric) and not isinstance(x, Mean) for x in columns):
            raise NetexpError(
                f"An Index needs a list of columns or Means; got {quote(self.columns)}."
            )
        object.__setattr__(self, "columns", tuple(columns))

    @property
    def usual_title(self) -> str:
        return f"index of {', '.join(part.title for part in self.parts)}"

    @property
    def parts(self) -> tuple[Column, ...]:
        return tuple(x if isinstance(x, Mean) else Mean(x) for x in self.columns)

    def respelled(self, names: Mapping[Any, Any]) -> Metric:
        return replace(self, columns=[part.respelled(names) for part in self.parts])

    def settled(self, *samples: Sample) -> Metric:
        Z, scales = samples[0].Z, []
        reached = Z.schedule.any(axis=0) | Z.apart.any(axis=0)
        choices = np.bincount(Z.coins, reached)[Z.coins] == 0, ~reached, np.ones(len(Z), bool)
        controls = next(units for units in choices if units.any())
        for part, sample in zip(self.parts, samples, strict=True):
            values = sample.outcomes[..., controls]
            values = values[~np.isnan(values)]
            if not (values.size and np.ptp(values)):
                raise DrawError(
                    f"{quote(part.title)} does not vary among the controls, so it can't be "
                    "standardised. Leave it out of the index."
                )
            scales.append((values.mean(), part.sign * values.std(ddof=1)))
        index = replace(self)
        object.__setattr__(index, "scales", scales)
        return index

    def tested(self, *samples: Sample) -> Sample:
        """The scales are those of all units, as the test's statistic may not know the arms."""
        pairs = zip(self.parts, samples, strict=True)
        scores = [part.sign * x.outcomes / (np.nanstd(x.outcomes) or 1) for part, x in pairs]
        return samples[0].holding(np.mean(scores, axis=0))

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        pairs = zip(self.scales or vars(self.settled(*samples))["scales"], samples, strict=True)
        scores = [(x.outcomes - centre) / spread for (centre, spread), x in pairs]
        means = replace(fit(samples[0].holding(np.mean(scores, axis=0))), explained=None)
        return means.stating(per_period=False, has_lift=False)


@dataclass(frozen=True)
class TakeUp(Mean):
    is_outcome: ClassVar[bool] = False
    aggregate: str = "any"


@dataclass(frozen=True)
class PerTakeUp(Metric):
    is_outcome: ClassVar[bool] = False
    outcome: Mean
    take_up: TakeUp

    @property
    def usual_title(self) -> str:
        return f"{self.outcome.title} per take-up"

    @property
    def parts(self) -> tuple[Column, ...]:
        return self.outcome, self.take_up

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        return per_take_up(fit, *samples)
