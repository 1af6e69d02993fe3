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
from netexp._support.messages import IncompatibleError, Message, NetexpError, quote
from netexp._support.types import Array
from netexp.assignment import Assignment, too_few_coins
from netexp.estimators._base import AdjustingEstimator, Traits
from netexp.estimators._covariates import Covariates
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._cells import N_SHARES, exposure_cell
from netexp.estimators._dose._missing_ties import hidden_spillover
from netexp.estimators._dose._model import Model, model_of
from netexp.estimators._dose._rings import by_distance
from netexp.estimators._dose._setting import setting_of
from netexp.estimators._dose._shrinkage import Question
from netexp.estimators._dose._size import size_column
from netexp.estimators._dose._solution import Solution, solve
from netexp.estimators._influence import Influence, Means, satterthwaite
from netexp.estimators._safeguards import outcome_range
from netexp.estimators._sample import Sample
from netexp.network import PlaceNetwork

_MOST_MISSING = 0.9  # of the ties


def _explained(model: Model, found: Solution, Y: Array) -> Array:
    untreated = model.worlds.untreated_outcomes(found.coefficients)
    return np.asarray(Y - model.size * (found.residuals + untreated))


def _degrees_of_freedom(effect: Influence, coins: float) -> float:
    sampling = float(effect.errors["coins"] @ effect.errors["coins"])
    parts = sampling, max(effect.variance - sampling, 0)
    return min(satterthwaite(parts, (max(coins - 2, 1), math.inf)), priors.MOST_DF_PER_COIN * coins)


def _doubts(model: Model, found: Solution, name: str, has_interval: bool) -> list[Message]:
    doubts = list(model.warnings)
    coins = model.coins.n_effective
    if not has_interval:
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
    if model.extrapolates and name != "direct":
        text = (
            "The result rests on extrapolation: hardly any unit had nearly all, or nearly none, "
            "of its neighbourhood treated. It holds only if the curve goes on as fitted."
        )
        if model.lacks_an_end:
            text = (
                "The total effect rests on extrapolation, as 0 and 1 are not both levels. Rely on "
                "the effects by level."
            )
        doubts.append(Message("extrapolation", text))
    network = model.setting.network
    # A radius or a market is meant to hold it all, so what matters there is the next step.
    missed = found.far_missed if network.suits_isolation else found.next_missed
    if isinstance(network, PlaceNetwork) and found.far_seen:
        text = (
            f"Spillover seems to pass the radius of {network.length(network.within)}, so part of "
            "the effect may be missed. Make the plan again with a larger within (--within), such "
            f"as {number(3 * network.within, 3).replace(',', '')}; the command observe does that "
            "for an assignment that has already run."
        )
        doubts.append(Message("passes_radius", text))
    elif missed > priors.BLIND and name == "total" and model.can_travel:
        text = (
            "These data can't tell how far spillover travels. The interval allows for some beyond "
            "the neighbours. If much of it travels further, the true effect is larger, or smaller "
            "where distant units lose what near ones gain."
        )
        text += " If it may, use a larger within (--within)." * isinstance(network, PlaceNetwork)
        doubts.append(Message("far_spillover", text))
    return doubts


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
    With r the treated share, Y is regressed on the dose ``(z + r) / 2`` and on shrunk terms that
    vanish when all or none are treated: bends in r, variation with a unit's place in the network,
    neighbours who count unequally, and the treated shares further out.
    The variance is that between the design's coins, plus that
    of the bias which shrinking or a wrong shape leaves. The manual's page on methods has more.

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
        z, r = setting_of(Z.law, bool(self.weighted)).shares(Z.treated.astype(np.float64))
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

    def _solve(
        self, Z: Assignment, Y: Array, arm: Array, X: Covariates | None
    ) -> tuple[Model, Solution]:
        name = self.contrast_of(Z)
        size = size_column(X, Y, arm >= 0) if Z.network.is_market else -1
        model = model_of(Z, arm >= 0, X, size, bool(self.weighted), self.reach == "auto")
        model.check_shows(name)
        hidden = np.zeros(model.worlds.total.size)
        if self.missing_ties:
            hidden = model.worlds.through_ties * hidden_spillover(Z.law, self.missing_ties, name)
        # Buyers' choices respond smoothly, though what sellers gain and lose there nearly cancels.
        smooth = size >= 0
        asked = Question(
            effect=model.worlds.contrast(name) + hidden,
            control=model.worlds.nobody,
            total=model.worlds.total,
            imbalance=model.worlds.imbalance * (not smooth),
            partial=name != "total",
            extrapolates=model.extrapolates and not smooth,
            stops=priors.STOPS_IN_A_MARKET if smooth else 1,
        )
        found = solve(model.fit, model.coins, model.cells, Y / model.size, asked)
        carried = model.carried**priors.UNSEEN_POWER * (name != "direct")
        # A curve that misses where there are data may miss as much where there are none.
        unseen = math.hypot(priors.UNSEEN_SHAPE * found.effect.value, found.misfit)
        effect = found.effect.with_errors(
            shape=carried * math.copysign(unseen, found.effect.value),
            missing_ties=priors.MISSING_TIES_DOUBT * hidden @ found.coefficients,
        )
        effect, control = (part.per(model.size) for part in (effect, found.control))
        return model, found._replace(effect=effect, control=control)

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm, X = sample.Z, sample.y, sample.arm, sample.X
        model, found = self._solve(Z, Y, arm, X)
        name = self.contrast_of(Z)
        coins = model.coins.n_effective
        # Spillover, and any effect on ineligible units, comes from the coins of other units.
        by_others = name == "spillover" or not model.setting.own[model.used].all()
        has_interval = not too_few_coins(Z, Z.law.may_treat if by_others else model.used)
        assumed = self._assumed(Z)
        df = _degrees_of_freedom(found.effect, coins) if has_interval else math.nan
        means = Means(
            found.effect, found.control, df, explained=partial(_explained, model, found, Y)
        )
        means = means.stating(effective_sample_size=coins, counts_coins=True, assumed=assumed)
        note = Message("assumed", f"Assumed: {assumed}.")
        return means.saying(_doubts(model, found, name, has_interval), [note])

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
        model, found = self._solve(sample.Z, y, arm, sample.X)
        reach = model.setting.reach
        counted = (arm >= 0) & (reach > 0)
        shares = np.arange(N_SHARES) / (N_SHARES - 1)
        cells = pd.MultiIndex.from_product([(0, 1), shares], names=["treated", "share"])
        fitted = [
            model.worlds.mean_terms(z * reach, r * reach) @ found.coefficients for z, r in cells
        ]
        by_cell = pd.Series(found.residuals[counted]).groupby(
            exposure_cell(model.z, model.r)[counted]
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
