"""The metrics of an analysis. Each names the columns that it reads, and a function of their means.

None knows the estimator, the design or the interval, so a new one is a class in this file.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netexp.estimators import Fit, Means, Sample, per_take_up, ratio


@dataclass(frozen=True)
class Metric:
    is_outcome: ClassVar[bool] = True  # and not about take-up

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def parts(self) -> tuple[Mean, ...]:
        """What it reads. `measure` gets a sample for each."""
        raise NotImplementedError

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        raise NotImplementedError

    def tested(self, *samples: Sample) -> Sample:
        """One outcome a unit that treatment moves as it moves the metric, for the exact tests."""
        return samples[0]


@dataclass(frozen=True)
class Mean(Metric):
    column: Any
    aggregate: str = "sum"
    cap: float | None = None

    @property
    def title(self) -> str:
        return str(self.column)

    @property
    def parts(self) -> tuple[Mean, ...]:
        return (self,)

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        means = fit(samples[0])
        return means if self.aggregate in ("sum", "count") else means.stating(per_period=False)


@dataclass(frozen=True)
class Ratio(Metric):
    numerator: Mean
    denominator: Mean

    @property
    def title(self) -> str:
        return f"{self.numerator.title}/{self.denominator.title}"

    @property
    def parts(self) -> tuple[Mean, ...]:
        return self.numerator, self.denominator

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        return ratio(fit, *samples)

    def tested(self, *samples: Sample) -> Sample:
        top, bottom = (sample.outcomes for sample in samples)
        both = ~np.isnan(top + bottom)
        return samples[0].holding(top - bottom * top[both].sum() / (bottom[both].sum() or 1))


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
    def title(self) -> str:
        return f"{self.outcome.title} per take-up"

    @property
    def parts(self) -> tuple[Mean, ...]:
        return self.outcome, self.take_up

    def measure(self, fit: Fit, *samples: Sample) -> Means:
        return per_take_up(fit, *samples)
