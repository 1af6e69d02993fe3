"""The dose-response estimator, which reads every unit."""

from __future__ import annotations

import math
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_binary, check_choice
from netexp._support.display import number
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    Message,
    NetexpError,
    count,
    quote,
)
from netexp._support.types import Array
from netexp.assignment import Assignment, too_few_coins
from netexp.estimators._balance import network_imbalance
from netexp.estimators._base import AdjustingEstimator, Traits
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._far import probes
from netexp.estimators._dose._fit import Question, Solution, solve
from netexp.estimators._dose._identified import check_shows, extrapolates, lacks_an_end
from netexp.estimators._dose._missing_ties import hidden_spillover
from netexp.estimators._dose._priors import Group
from netexp.estimators._dose._regression import Regression, regression_of
from netexp.estimators._dose._rings import by_distance
from netexp.estimators._dose._setting import Shares, setting_of
from netexp.estimators._dose._terms import N_SHARES, Worlds, exposure_cell, worlds_of
from netexp.estimators._influence import Means
from netexp.estimators._plain import left_over
from netexp.estimators._safeguards import outcome_range
from netexp.estimators._sample import Sample
from netexp.estimators._scale import past_among, scale_by_degree, scale_of, unscaled
from netexp.estimators._shrinkage import FREE, Allowance
from netexp.network import Network, PlaceNetwork, ample_neighbours

_MOST_MISSING = 0.9  # of the ties


def _explained(worlds: Worlds, solution: Solution, Y: Array) -> Array:
    untreated = worlds.untreated_outcomes(solution.coefficients)
    return np.asarray(Y - worlds.level * (solution.residuals + untreated))


def _scale(sample: Sample, use_ties: bool) -> list[float]:
    """The column of X that is the outcome's past, and its `Scale`; empty if effects just add."""
    network, X, used = sample.Z.network, sample.X, sample.arm >= 0
    column = past_among(X, sample.y, used)
    if X is not None and column >= 0:
        scale = scale_of(unscaled(X, column)[used], sample.y[used], surely=network.is_market)
        if scale is not None:
            return [column, *scale]
    if use_ties and network.suits_isolation:
        scale = scale_by_degree(network.in_degree[used], sample.y[used])
        return [] if scale is None else [-1, *scale]
    return []


def _far_odds(network: Network, smooth: bool) -> float:
    """The fewer neighbours a radius holds, the likelier it is that spillover passes it."""
    if not isinstance(network, PlaceNetwork):
        return priors.MARKET_ODDS if smooth else 1.0
    share = min(max(np.median(network.in_degree), 1) / ample_neighbours(len(network)), 1)
    return float(min(priors.RADIUS_ODDS / share**2, 1))


def _doubts(Z: Assignment, regression: Regression, name: str, means: Means) -> list[Message]:
    doubts = list(network_imbalance(Z))
    coins = regression.n_effective
    if not means.df > 0:
        text = (
            "There is no interval: the result rests on too few clusters in an arm, once their "
            "sizes count. Use more and smaller ones, as Communities does."
        )
        doubts.append(Message("no_interval", text))
    elif coins < priors.FEW_COINS:
        text = (
            f"The result rests on a few clusters: about {coins:.0f}, once their sizes count. "
            "The interval is rough; a randomization test (--test) is exact."
        )
        doubts.append(Message("few_clusters", text))
    if (lacks_an_end(Z) or (extrapolates(regression) and means.is_clear)) and name != "direct":
        text = (
            "The result rests on extrapolation: hardly any unit had nearly all, or nearly none, "
            "of its neighbourhood treated. It holds only if the curve goes on as fitted."
        )
        if lacks_an_end(Z):
            text = (
                "The total effect rests on extrapolation, as 0 and 1 are not both levels. Rely on "
                "the effects by level."
            )
        doubts.append(Message("extrapolation", text))
    return doubts


def _doubts_on_reach(network: Network, means: Means, solution: Solution) -> list[Message]:
    """Without a clear effect, there is nothing that could travel."""
    if not means.is_clear:
        return []
    if isinstance(network, PlaceNetwork) and solution.far_seen:
        text = (
            f"Spillover seems to pass the radius of {network.length(network.within)}, so part of "
            "the effect may be missed. Make the plan again with a larger within (--within), such "
            f"as {number(3 * network.within, 3).replace(',', '')}; the command observe does that "
            "for an assignment that has already run."
        )
        return [Message("passes_radius", text)]
    if solution.far_allowance > priors.BLIND and network.within is None:
        text = (
            "Spillover may travel far: the outcomes of distant units agree, and this design can't "
            "tell near from far. The interval allows for that, and the estimate does not. So the "
            "true effect may well lie at the interval's outer end."
        )
        return [Message("far_spillover", text)]
    return []


class DoseResponse(AdjustingEstimator):
    """The effect from every unit, by how its outcome follows the treated share of its neighbours.

    It works under every design, and is the default for `Communities`.

    Parameters
    ----------
    contrast : {"total", "direct", "spillover"}, optional
        Against nobody treated: everyone, the unit alone, or its in-neighbours alone. By default
        the assignment's.
    reach : "auto" or 1
        1 assumes that spillover stops after one tie. ``"auto"`` allows for more, in the estimate
        and in its interval.
    missing_ties : float
        The share of the true ties that the network lacks, taken to be missing at random.
    weighted : bool
        Weight each neighbour by the strength of its tie.
    missing : {"raise", "drop"}
        What to do when an outcome is missing.

    Notes
    -----
    With r the treated share, Y is regressed on the dose ``(z + r) / 2``, on covariates as in CUPED,
    and on ridge terms that vanish when all or none are treated: bends in r, variation with a unit's
    place, neighbours who count unequally, and the treated shares further out. Their priors are
    shares of the effect. The noise is cluster-robust (CR2). The interval holds each effect that a
    test accepts, with an allowance for bias in proportion to that effect. The manual's page on
    methods has the equations.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.DoseResponse().estimate(Z, Y).effect, 1)
    2.0
    """

    def __init__(
        self,
        contrast: str | None = None,
        reach: int | str = "auto",
        missing_ties: float = 0.0,
        weighted: bool = False,
        *,
        missing: str = "raise",
    ) -> None:
        self.contrast = contrast
        self.reach = reach
        self.missing_ties = missing_ties
        self.weighted = weighted
        self.missing = missing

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
        number = isinstance(share, Real) and not isinstance(share, bool)
        if not number or not 0 <= float(share) <= _MOST_MISSING:
            raise NetexpError(
                f"missing_ties must be a share from 0 to {_MOST_MISSING}, such as 0.3; got "
                f"{quote(share)}."
            )
        check_binary("weighted", [self.weighted])

    def contrast_of(self, Z: Assignment) -> str:
        chosen = Z.contrast if self.contrast is None else self.contrast
        return check_choice("contrast", chosen, ("total", "direct", "spillover"))

    def position(self, Z: Assignment) -> Array:
        z, r = setting_of(Z.law.alike, bool(self.weighted)).shares(Z.treated.astype(np.float64))
        return {"total": (z + r) / 2, "direct": z, "spillover": r}[self.contrast_of(Z)]

    def _arms(self, Z: Assignment) -> Array:
        if not Z.network.passes_on:  # no measured unit is treated itself
            return np.where(self.reads(Z), self.position(Z) > 0.5, -1)
        return np.where(self.reads(Z), Z.treated, -1)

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

    def _prepare(self, Z: Assignment) -> None:
        probes(Shares(Z.law, bool(self.weighted)))

    def _solve(self, sample: Sample) -> tuple[Worlds, Regression, Solution]:
        Z, Y, X, used = sample.Z, sample.y, sample.X, sample.arm >= 0
        name = self.contrast_of(Z)
        n_given = 0 if X is None else len(X.names)
        if used.sum() < priors.LEAST_UNITS + priors.UNITS_PER_COVARIATE * n_given:
            raise DrawError(
                f"DoseResponse cannot fit its curve and {count(n_given, 'covariate')} to "
                f"{count(used.sum(), 'outcome')}. Use more units, or fewer covariates."
            )
        far, use_ties = self.reach == "auto", not network_imbalance(Z)
        scale = _scale(sample, use_ties)
        worlds = worlds_of(
            Z.law.alike, Z.about, X, scale, bool(self.weighted), far, use_ties, len(Z.others)
        )
        regression = regression_of(Z, used, worlds, far)
        check_shows(regression, Z.about, name)

        hidden = np.zeros(worlds.total.size)
        if self.missing_ties:
            slope = worlds.through_ties if name == "direct" else worlds.through_ties_at_the_ends
            hidden = slope * hidden_spillover(Z.law, self.missing_ties, name)
        # Buyers' choices respond smoothly, though what sellers gain and lose there nearly cancels.
        smooth = Z.network.is_market and bool(scale)
        floors = dict(priors.FLOORS)
        if (extrapolates(regression) or lacks_an_end(Z)) and not smooth:
            floors[Group.CURVE] = priors.CARRIED_CURVE
            floors[Group.OWN] = priors.CARRIED_OWN
        if name != "total" or smooth:  # the answer is then made of z - r
            floors[Group.OWN] = FREE
        if name != "total":
            floors[Group.CROSS] = FREE
        carried = float(worlds.setting.partial[Z.about].mean()) * (name != "direct")
        asked = Question(
            effect=worlds.contrast(name) + hidden,
            floors=floors,
            parts=[worlds.total] if smooth else [worlds.total, worlds.imbalance],
            far_odds=_far_odds(Z.network, smooth),
            carried=carried**3,  # under clusters it is hardly carried at all
        )
        solution = solve(regression, worlds, Y / worlds.level, asked)
        effect, control = (part.per(worlds.level) for part in solution[:2])
        unsure = priors.MISSING_TIES_DOUBT * abs(float(hidden @ solution.coefficients))
        share = min(unsure / (abs(effect.value) + effect.variance**0.5 + 1e-300), 1)
        of_ties = Allowance(0, share, share) if name == "total" else Allowance(unsure)
        allowance = solution.allowance.beside(of_ties)
        solution = solution._replace(effect=effect, control=control, allowance=allowance)
        return worlds, regression, solution

    def _means(self, sample: Sample) -> Means:
        Z, used = sample.Z, sample.arm >= 0
        worlds, regression, solution = self._solve(sample)
        name = self.contrast_of(Z)
        # Spillover, and any effect on ineligible units, comes from the coins of other units.
        by_others = name == "spillover" or not worlds.setting.own[used].all()
        has_interval = not too_few_coins(Z, Z.law.may_treat if by_others else used)
        df = solution.df if has_interval else math.nan
        explained = partial(_explained, worlds, solution, sample.y)
        means = Means(solution.effect, solution.control, df, explained=explained)
        means = means.allowing(*solution.allowance)
        assumed = self._assumed(Z)
        coins = regression.n_effective
        means = means.stating(effective_sample_size=coins, counts_coins=True, assumed=assumed)
        doubts = _doubts(Z, regression, name, means)
        doubts += _doubts_on_reach(Z.network, means, solution)
        return means.saying(doubts, [Message("assumed", f"Assumed: {assumed}.")])

    def _scores(self, sample: Sample) -> Array:
        setting, name = (
            setting_of(sample.Z.law.alike, bool(self.weighted)),
            self.contrast_of(sample.Z),
        )
        left = left_over(sample)[0]
        around = setting.mean.back(left / np.where(setting.around > 0, setting.around, 1))
        return np.asarray(left * (name != "spillover") + around * (name != "direct"))[None]

    def _assumed(self, Z: Assignment) -> str:
        reach = (
            Z.network.reach_in_words() if self.reach == 1 else "may pass the neighbours, and fades"
        )
        ties = "no tie is missing"
        if self.missing_ties:
            ties = f"{self.missing_ties:.0%} of ties are missing at random"
        if Z.network.own_clusters() is not None:
            return "spillover stays within groups"
        sway = Z.network.sway_in_words(bool(self.weighted))
        return f"spillover {reach}; {ties}; ties count {sway}"

    def by_distance(
        self, Z: Assignment, Y: Any, X: Any = None, *, missing: str | None = None
    ) -> pd.DataFrame:
        """On a map, the ``effect`` of treating all units ``from`` one distance ``to`` another.

        Nothing is shrunk, so it is noisy; it is for judging the radius by. Rings ``beyond`` it
        should show no effect. `plots.plot_distance` draws it.
        """
        sample = self._sample(Z, Y, X, missing=missing)
        Z = sample.Z
        if not isinstance(Z.network, PlaceNetwork):
            raise IncompatibleError("by_distance needs places. Use coordinates= or distance=.")
        given = np.empty((0, len(Z))) if sample.X is None else sample.X.values.T
        return by_distance(Z, Z.network, sample.y, given)

    def curve(
        self, Z: Assignment, Y: Any, X: Any = None, *, missing: str | None = None
    ) -> pd.DataFrame:
        """The fitted curve beside the data, to judge the fit by. `plots.plot_dose` draws it.

        There is a row for each own treatment (``treated``) and each tenth of the treated
        ``share``. ``fitted`` is the mean outcome were that everyone's exposure. ``observed`` is
        the mean of the ``units`` nearest to it, adjusted for how they differ from everyone, and
        ``std_error`` takes them as independent.
        """
        sample = self._sample(Z, Y, X, missing=missing)
        y, arm = sample.y, sample.arm
        worlds, regression, solution = self._solve(sample)
        reach = worlds.setting.reach
        counted = (arm >= 0) & (reach > 0) & ~sample.apart
        shares = np.arange(N_SHARES) / (N_SHARES - 1)
        cells = pd.MultiIndex.from_product([(0, 1), shares], names=["treated", "share"])
        fitted = [worlds.mean_terms(z * reach, r * reach) @ solution.coefficients for z, r in cells]
        by_cell = pd.Series(solution.residuals[counted]).groupby(
            exposure_cell(regression.z, regression.r)[counted]
        )
        left = by_cell.agg(["mean", "sem", "size"]).reindex(range(len(cells))).set_axis(cells)
        low, high = outcome_range(y[arm >= 0])
        table = {
            "fitted": np.clip(fitted, low, high),
            "observed": (fitted + left["mean"]).clip(low, high),
            "std_error": left["sem"],
            "units": left["size"].fillna(0).astype(int),
        }
        return pd.DataFrame(table, cells).reset_index()
