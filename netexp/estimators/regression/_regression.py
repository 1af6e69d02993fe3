"""One outcome's regression, for one period or many: from a sample to an effect and its errors."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._estimand import Policies, hidden_spillover
from netexp.estimators.regression._exposures import Exposures, exposures_of
from netexp.estimators.regression._fit import Allowance, Equations, fit
from netexp.estimators.regression._lags import timeline_of
from netexp.estimators.regression._panel import Panel
from netexp.estimators.regression._scores import Scores
from netexp.estimators.regression._shapes import Shapes, shapes_of
from netexp.estimators.regression._terms import terms_of, traits_of
from netexp.experiment import Assignment, Policy
from netexp.inference import Influence, Means, Sample, network_imbalance

_USUAL = 0.975  # the quantile of a 95% interval
_MOST_HIDDEN = 0.75  # of an effect, so that a short experiment still gets an outer end
_OUTLIER = 3  # standard deviations, at which a residual is cut, so that none rules a correlation


class Assumptions(NamedTuple):
    """What an estimator's arguments say."""

    contrast: str
    far: bool  # whether spillover may pass the neighbours
    missing_ties: float
    weighted: bool
    scale: str
    lags: bool = False
    policy: Policy | None = None  # it is read off the fit of the total effect


def shapes_under(Z: Assignment, assumed: Assumptions) -> Shapes:
    return shapes_of(Z.unnarrowed, exposures_of(Z.law, assumed.weighted), assumed.far)


class Regression:
    _against: Array  # the terms' means on the control side

    def __init__(self, sample: Sample, assumed: Assumptions) -> None:
        self.Z = Z = sample.Z
        self.sample, self.assumed = sample, assumed
        self._shape = sample.outcomes.shape
        self.shapes = shapes = shapes_under(Z, assumed)
        traits = traits_of(Z.law, shapes.exposures)
        if shapes.together or network_imbalance(Z):
            traits = traits.without_ties()
        timeline = timeline_of(Z.law, len(np.atleast_2d(sample.outcomes)), assumed.lags)
        dose, surprise = timeline.by_period(shapes.pairs["dose", 0, 0][:, : timeline.n_steps])
        scale = "add" if shapes.together else assumed.scale
        self.panel = panel = Panel(sample, shapes, traits, dose, surprise, scale)

        share = panel.scale.sizes * Z.about / Z.about.sum()
        smooth = Z.network.is_market and panel.scale.name == "multiply"
        if smooth and Z.network.passes_on:  # a large rival takes more
            exposures = Exposures(Z.law, assumed.weighted, panel.scale.sizes)
            self.shapes = shapes = Shapes(Z, exposures, assumed.far)
        asked = {"parts": assumed.contrast != "total", "smooth": smooth}
        terms = terms_of(Z.network, shapes, traits, panel.scale, share, **asked)
        self.scores = scores = Scores(shapes, list(terms), timeline)
        self.policies = policies = Policies(Z.law, scores, share)
        self._hidden = self._through_missing_ties()
        self.contrast = policies.contrast(assumed.contrast) + self._hidden

        def errors(values: Array) -> Array:
            return scores.redrawn(panel.adjusted(values)) / math.sqrt(len(shapes.redraws) - 1)

        adjusted = panel.adjusted(panel.y)
        self._equations = Equations(
            scores.products(adjusted[None], recentred=True)[:, 0],
            *scores.grams(panel.adjusted),
            lambda coefficients: errors(panel.y - scores.explained(coefficients)),
            errors(dose),
            float(np.vdot(adjusted, panel.y)),
            int(np.sum(panel.seen.any(axis=1) if shapes.together else panel.seen)),
        )
        contrasts = np.array(
            [self.contrast, policies.contrast("total"), policies.gap() * (not smooth)]
        )
        self.fit = fit(self._equations, scores.priors, contrasts)
        self.residuals = panel.y - scores.explained(self.fit.coefficients)
        self._left = panel.adjusted.residuals(self.residuals)
        self._total = self.contrast
        self.ask(assumed.policy)

    def ask(self, policy: Policy | None) -> None:
        """From here on, answer for this policy. One fit serves them all."""
        self.assumed = self.assumed._replace(policy=policy)
        asked = self._total, 0 * self._total, 0.0
        self.contrast, self._against, self._off_the_line = (
            asked if policy is None else self._of(policy)
        )
        self.score_weights = self.contrast @ self.fit.gain
        weights = self.scores.explained(self.score_weights, recentred=True)
        self._weights = self.panel.adjusted(weights)
        self._errors = self.fit.errors * self._for_this_draw() * self.panel.spread

    def _through_missing_ties(self) -> Array:
        missing, contrast = self.assumed.missing_ties, self.assumed.contrast
        if not missing:
            return np.zeros(self.scores.size)
        slope = self.policies.through_ties(at_the_ends=contrast != "direct")
        return slope * hidden_spillover(self.Z.law, missing, contrast)

    def _of(self, policy: Policy) -> tuple[Array, Array, float]:
        """Its contrast, its control side, and the deviation of the bias that is its own.

        A part of it is a share of the total effect, and has that effect's allowance. The rest
        comes from terms that vanish at both ends, whose priors are shares of the total.
        """
        sides = policy.chances(self.sample.drawn.law)
        (against, left_out), (treat, unfitted) = (
            self.policies.under(np.pad(x, (len(self.Z) - x.size, 0))) for x in sides
        )
        part = (treat - against)[0] / self.policies.contrast("total")[0]
        contrast = treat - against + part * self._hidden
        bias = (contrast - part * self._total) @ self.fit.shrinkage_bias
        shares = np.append(bias * self.fit.floors, (unfitted - left_out) * priors.SHAPE)
        fixed = part * self.fit.allowance(self._total).fixed
        variance = fixed**2 + bias**2 @ self.fit.shown + self.fit.size**2 * (shares @ shares)
        return contrast, against, math.sqrt(variance) * self.panel.spread

    def _for_this_draw(self) -> float:
        """The redraws give the noise over all draws. This one's may be larger, by this factor.

        Its small arm may hold the noisier outcomes. And whatever else, it has the noise that
        independent units, or groups, would give its own weights. In two stages the clusters are
        such groups: those that drew the outer levels carry the effect, and may be the noisier.
        """
        redrawn = np.sum((self.fit.errors @ self.contrast) ** 2) + 1e-300
        parts = np.sum(self._weights * self._left, axis=0)
        if self.Z.law.levels or self.Z.network.own_clusters() is not None:
            parts = np.bincount(self.Z.coins, parts)
        # That is known from more parts than there are coins, and needs a smaller t quantile.
        surer = min(stdtrit(max(parts.size - 1, 1), _USUAL) / stdtrit(self.df, _USUAL), 1)
        by_step = self.scores.timeline.by_step(self.panel.adjusted(self.residuals))
        uneven = self.shapes.unevenness(by_step, self.Z.coins)
        return math.sqrt(max(1, surer**2 * (parts @ parts) / redrawn, uneven))

    @property
    def df(self) -> float:
        """The residuals lack one direction of the coins, and the redraws are only so many."""
        n_coins = self._equations.n_coins
        if not self.shapes.together:
            n_coins = min(n_coins, self.Z.coins.max() + 1)
        return 1 / (1 / max(n_coins - 1, 1) + 1 / len(self.fit.errors))

    def influence(self, contrast: Array, weights: Array | None = None) -> Influence:
        """A sum of coefficients, with its error under each redraw."""
        value = float(contrast @ self.fit.coefficients) * self.panel.spread
        return Influence(value, weights).with_errors(redraws=self._errors @ contrast)

    def allowance(self, contrast: Array) -> Allowance:
        if self.assumed.policy is not None:
            return self.fit.allowance(self._total)._replace(fixed=self._off_the_line)
        allowance = self.fit.allowance(contrast)
        return allowance._replace(fixed=allowance.fixed * self.panel.spread)

    def shortfall(self, periods: int) -> Array:
        """Added to the contrast, it gives the effect so many periods after a launch to everyone."""
        scores, by_age = self.scores, self.scores.timeline.by_age
        contrast = np.zeros(scores.size)
        if periods <= by_age.shape[1]:
            lasting = self.contrast[scores.lagging]
            scores.by_course(contrast)[:] = np.outer(lasting, by_age[:, periods - 1])
        return contrast

    def statistic(self) -> Array:
        """By period and unit: what treating it adds to the weighted score, in the linear terms."""
        timeline, terms = self.scores.timeline, self.scores.terms
        pulls = self.scores.by_unit(self.panel.adjusted(self.panel.y))
        total = sum(self.score_weights[k] * pull for k, pull in pulls if not terms[k].other_arm)
        return timeline.by_period(total / timeline.lengths[:, None])

    def explained(self) -> Array:
        """What the fit says that this draw did to each outcome."""
        effects = (self.panel.y - self.residuals) * self.panel.sizes * self.panel.spread
        return np.asarray(effects.reshape(self._shape))

    def untreated(self, weights: Array) -> Influence:
        """A weighted sum of the outcomes, less what this draw did to them."""
        panel = self.panel
        done = self.scores.products((weights * panel.sizes)[None])[:, 0]
        through_fit = panel.adjusted(self.scores.explained(done @ self.fit.gain, recentred=True))
        own_weights = (weights - through_fit / panel.sizes).reshape(self._shape)
        total = Influence(float(np.vdot(weights, panel.outcomes)), None) - self.influence(done)
        return Influence(total.value, own_weights, total.sources)

    def means(self) -> Means:
        weights = (self._weights / self.panel.sizes).reshape(self._shape)
        effect = self.influence(self.contrast, weights)
        allowance = self.allowance(self.contrast).beside(self._for_missing_ties())
        control = self.untreated(self.panel.mean_weights())
        if self._against.any():
            control += self.influence(self._against)
        means = Means(effect, control, self.df)
        outward = math.hypot(self.onward, self._yet_to_come())
        return means.allowing(*allowance._replace(outward=outward))

    @cached_property
    def onward(self) -> float:
        """The share of the effect that may have travelled on, further than the design can show.

        If outcomes follow the neighbours' outcomes, so do the residuals. But friends who are merely
        alike look the same, so this moves the interval's outer end, and never the estimate.
        """
        far = self.scores.of_shape("far")
        if not far[1:]:
            return 0.0
        unseen = self._total @ self.fit.shrinkage_bias[:, far[1:]]
        if self.Z.network.within is not None:
            # Near places are always alike. But what has passed the radius may pass the next disc.
            passed = min(abs(self.fit.coefficients[far].sum()) / self.fit.size, 1)
            return float(passed * self._clear * np.abs(unseen).max())
        left = np.clip(self._left, -_OUTLIER * self._left.std(), _OUTLIER * self._left.std())
        around = self.shapes.exposures.share(left)
        echo = np.clip(np.vdot(around, left) / (np.vdot(around, around) + 1e-300), 0, 1)
        theta = self.fit.coefficients
        through_ties = (1 - priors.OWN) * theta[0] - self.policies.gap() @ theta / 2
        spillover = min(float(abs(through_ties)) / self.fit.size, 1.0)
        return float(echo**2 * spillover * self._clear * abs(unseen.mean()))

    @property
    def _clear(self) -> float:
        """How clear the effect is, from 0 where it may be noise, to 1."""
        effect = self.influence(self._total)
        return max(1 - priors.OPPOSED * effect.variance / (effect.value**2 + 1e-300), 0)

    def _yet_to_come(self) -> float:
        """The allowance at which the interval reaches what the slowest usual build-up would hide.

        All of a clear effect may build up, unless the data show that less of it does.
        """
        if not self.scores.lagging:
            return 0.0
        amounts = self.fit.floors / priors.CARRY_OVER**self._clear
        hidden = self.scores.by_course(self._total @ self.fit.shrinkage_bias * amounts)[0].max(
            initial=0
        )
        return -math.log(1 - min(hidden, _MOST_HIDDEN)) / float(ndtri(_USUAL))

    def _for_missing_ties(self) -> Allowance:
        unsure = priors.MISSING_TIES_DOUBT * abs(self.influence(self._hidden).value)
        effect = self.influence(self._total)
        if self.assumed.contrast != "total":  # the spillover need not vanish with this effect
            return Allowance(unsure)
        return Allowance(0, min(unsure / (abs(effect.value) + effect.variance**0.5 + 1e-300), 1))
