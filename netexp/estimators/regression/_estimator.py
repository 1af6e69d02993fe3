"""What `DoseResponse` and `OverTime` share: their settings, and the way to the regression."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_binary, check_choice
from netexp._support.messages import DrawError, IncompatibleError, Message, NetexpError, quote
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, Traits
from netexp.estimators.regression import _checks as checks
from netexp.estimators.regression._estimand import CONTRASTS
from netexp.estimators.regression._exposures import exposures_of
from netexp.estimators.regression._regression import Assumptions, Regression, shapes_under
from netexp.estimators.regression._scale import SCALES
from netexp.experiment import Assignment, Policy
from netexp.inference import Means, Sample, left_over

_MOST_MISSING = 0.9  # of the ties


class RegressionEstimator(AdjustingEstimator):
    contrast: str | Policy | None
    reach: int | str
    missing_ties: float
    weighted: bool
    scale: str

    def reads(self, Z: Assignment) -> Array:
        self.check()
        if self.missing_ties and not Z.network.suits_isolation:
            raise IncompatibleError(
                "missing_ties is for a list of ties, and not for groups, places or markets. Leave "
                "it at 0."
            )
        if self.weighted:
            Z.network.averaging(weighted=True)  # which refuses a network without strengths
        return np.ones(len(Z), bool)

    def check(self) -> None:
        """Raise an error if a setting is not allowed."""
        if isinstance(self.reach, bool) or self.reach not in ("auto", 1):
            raise NetexpError(
                f"reach must be 'auto' or 1; got {quote(self.reach)}. 'auto' allows for spillover "
                "at any distance."
            )
        share = self.missing_ties
        is_number = isinstance(share, Real) and not isinstance(share, bool)
        if not is_number or not 0 <= float(share) <= _MOST_MISSING:
            raise NetexpError(
                f"missing_ties must be a share from 0 to {_MOST_MISSING}, such as 0.3; got "
                f"{quote(share)}."
            )
        check_binary("weighted", [self.weighted])
        check_choice("scale", self.scale, SCALES)

    def contrast_of(self, Z: Assignment) -> str:
        chosen = Z.contrast if self.contrast is None else self.contrast
        return (
            "policy" if isinstance(chosen, Policy) else check_choice("contrast", chosen, CONTRASTS)
        )

    def position(self, Z: Assignment) -> Array:
        return np.asarray(self._positions(Z).mean(axis=0))

    def _positions(self, Z: Assignment) -> Array:
        """Each unit's place between untreated and fully treated, in each period."""
        z, r = exposures_of(Z.law, bool(self.weighted)).near(Z.schedule[Z.law.steps])
        by_step = {"direct": z, "spillover": r}.get(self.contrast_of(Z), (z + r) / 2)
        return np.repeat(by_step, Z.law.step_lengths, axis=0)

    def _affected(self, Z: Assignment) -> Array | None:
        return None

    def _traits(self) -> Traits:
        return Traits(
            linear=False,
            sees_far=True,
            needs_both_arms=False,
            needs_exposed=False,
            contrast=self.contrast,
            weighted=bool(self.weighted),
            missing_ties=self.missing_ties,
        )

    def _assumptions(self, Z: Assignment) -> Assumptions:
        far, weighted = self.reach == "auto", bool(self.weighted)
        assumed = Assumptions(self.contrast_of(Z), far, self.missing_ties, weighted, self.scale)
        if isinstance(self.contrast, Policy):
            return assumed._replace(contrast="total", policy=self.contrast)
        return assumed

    def _prepare(self, Z: Assignment) -> None:
        for compared in [Z.versus(arm) for arm in Z.law.arm_names[1:]] or [Z]:
            shapes_under(compared.measured, self._assumptions(Z)._replace(far=False))

    def _regression(self, sample: Sample) -> Regression:
        assumed = self._assumptions(sample.Z)
        shapes = shapes_under(sample.Z, assumed)
        if not shapes.together:
            checks.check_size(sample, type(self).__name__)
        checks.check_shows(sample, shapes, assumed.contrast)
        return Regression(sample, assumed)

    def _judged(self, regression: Regression) -> Means:
        """The regression's means, with what there is to say of them."""
        means = regression.means()
        if regression.assumed.contrast != "total":  # there is one mean with nobody treated
            of_total = Regression(regression.sample, regression.assumed._replace(contrast="total"))
            means = replace(means, control=of_total.untreated(of_total.panel.mean_weights()))
        if not checks.has_interval(regression):
            means = replace(means, df=math.nan)
        means = means.stating(
            effective_sample_size=checks.effective_clusters(regression),
            counts_coins=True,
            scale=regression.panel.scale.name,
        )
        if (policy := regression.assumed.policy) is not None:
            means = means.stating(rollout=policy.in_words(regression.Z.law.rollout))
        return means.saying(list(checks.doubts(regression, means)))

    def by_share(self, Z: Assignment, Y: Any, X: Any = None, **options: Any) -> pd.DataFrame:
        """The ``effect`` of treating each tenth ``share`` at random, with its 95% interval.

        The arguments are those of ``estimate``. `plots.plot_policy` draws it.
        """
        sample = self._sample(Z, Y, X, **options)
        assumed = self._assumptions(sample.Z)._replace(contrast="total", policy=None)
        return checks.by_share(Regression(sample, assumed))

    def _assuming(self, means: Means, *parts: str) -> Means:
        assumed = "; ".join(parts)
        return means.stating(assumed=assumed).saying(
            notes=[Message("assumed", f"Assumed: {assumed}.")]
        )

    def _on_spillover(self, Z: Assignment) -> str:
        if Z.network.own_clusters() is not None:
            return "spillover stays within groups"
        if not Z.network.n_ties:
            return "there is no spillover"
        reach = "may pass the neighbours, and fades"
        reach = Z.network.reach_in_words() if self.reach == 1 else reach
        ties = Z.ties_assumed
        if self.missing_ties:
            ties = f"{self.missing_ties:.0%} of ties are missing at random"
        return (
            f"spillover {reach}; {ties}; ties count {Z.network.sway_in_words(bool(self.weighted))}"
        )

    def _scores(self, sample: Sample) -> Array:
        """The weights of the scores come from a redraw, so they know nothing of the real draw."""
        Z = sample.drawn
        with suppress(DrawError):
            stand_in = replace(sample, drawn=Z.redraw(lasting_stream(0, 13)))
            return Regression(stand_in, self._assumptions(sample.Z)).statistic()
        return left_over(sample)
