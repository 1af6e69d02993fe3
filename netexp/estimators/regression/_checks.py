"""What one experiment can show: refusals, warnings and tables of the fit. They move no number."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from netexp._support.display import number
from netexp._support.messages import DrawError, Message, count
from netexp._support.types import Array
from netexp.estimators.regression._panel import NoVariation
from netexp.estimators.regression._regression import Regression
from netexp.estimators.regression._shapes import Shapes
from netexp.experiment import Assignment, Clock, Policy, too_few_coins
from netexp.inference import (
    CR2,
    Hat,
    Influence,
    Means,
    Sample,
    as_estimate,
    hat_basis,
    network_imbalance,
    outcome_range,
)
from netexp.network import DISTANCES, WIDER, PlaceNetwork

_LEAST_UNITS = 12  # and for each covariate:
_UNITS_PER_COVARIATE = 3
_LEAST_SPREAD = 0.03  # the standard deviation of a share, below which it shows nothing
_FEWEST_COINS = 2.5  # over time, for an interval
_FEW_CLUSTERS = 6  # by effective number, for a warning
_NEAR_END = 0.15  # a result extrapolates if the dose is this near to 0, or to 1,
_FEW_THERE = 0.02  # for less than this share of the units
_SEEN = 3.0  # standard errors, from which a part of the effect is said to show
_MATTERS = 0.15  # the share of the effect from which such a part is worth a warning
_N_SHARES = 11  # tenths, from 0 to 1
_INNER = (0, 0.25, 0.5, 1)  # the rings' edges, in radii
_N_WIDER = 2  # rings beyond the radius; the widest mostly repeats them


def _cannot_show(text: str) -> DrawError:
    return DrawError(Message("not_identified", text))


def check_size(sample: Sample, name: str) -> None:
    n_given = 0 if sample.X is None else len(sample.X.names)
    n_outcomes = int(np.sum(sample.arm >= 0))
    if n_outcomes < _LEAST_UNITS + _UNITS_PER_COVARIATE * n_given:
        raise DrawError(
            f"{name} cannot fit its terms and {count(n_given, 'covariate')} to "
            f"{count(n_outcomes, 'outcome')}. Use more units, or fewer covariates."
        )


def _spreads(Z: Assignment, shapes: Shapes, used: Array) -> tuple[float, float, float]:
    """The standard deviations of r, of z - r, and of r apart from z, that the draw made."""
    exposures, z, r = shapes.exposures, shapes.z, shapes.r
    tied = used & exposures.share.exists
    both = tied & exposures.may_treat  # only these have two kinds of effect
    if not both.any():
        return float(r[:, tied].std()) if tied.any() else math.inf, math.inf, math.inf
    toss = shapes.surprise[:, both]
    moved = (toss - shapes.pairs["gap", 0, 0][1][:, both]).ravel()
    # Where a group has a fixed count, one's own treatment takes a place from the neighbours.
    per_neighbour = toss / Z.law.eligible_neighbours[both]
    basis = np.array([np.ones(toss.size), toss.ravel(), per_neighbour.ravel()])
    apart = moved - np.linalg.lstsq(basis @ basis.T, basis @ moved, rcond=1e-12)[0] @ basis
    return float(r[:, tied].std()), float((z - r)[:, both].std()), float(apart.std())


def check_shows(sample: Sample, shapes: Shapes, contrast: str) -> None:
    """Refuse an effect that this assignment cannot show, and name one that it can."""
    Z, used = sample.Z, np.asarray(np.atleast_2d(sample.arm >= 0).any(axis=0))
    if contrast == "direct" and not Z.law.may_treat[Z.about].any():
        raise _cannot_show("None of these units may be treated, so there is no direct effect.")
    if not np.ptp(shapes.z[:, used]) + np.ptp(shapes.r[:, used]):
        text = "All these units have the same exposure, so they show no effect."
        raise NoVariation(Message("not_identified", text))
    share, gap, apart = _spreads(Z, shapes, used)
    fixed_count = apart < _LEAST_SPREAD and gap > share  # r does not follow z, yet is set
    if contrast != "direct" and (share < _LEAST_SPREAD or fixed_count):
        raise _cannot_show(
            "The treated share of neighbours hardly differs between units, except through "
            "their own treatment, so the data say nothing of spillover. They can show the "
            "difference between treated and untreated units at this share (--estimator dim). "
            "For spillover, use a design that varies the share, such as Communities."
        )
    if contrast != "total" and gap < _LEAST_SPREAD:
        raise _cannot_show(
            "Units and their neighbours nearly always share a treatment, so the direct effect "
            "cannot be told from spillover. Ask for the total effect, or use Bernoulli."
        )


def effective_clusters(regression: Regression) -> float:
    """The effective number of clusters that were randomized apart, given their sizes."""
    if regression.shapes.together:
        periods = np.flatnonzero(regression.panel.seen.any(axis=1))
        return np.unique(regression.Z.law.step_of[periods]).size / 2
    counted = regression.panel.used & regression.shapes.exposures.reached
    sizes = np.bincount(regression.Z.coins[counted]).astype(np.float64)
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def has_interval(regression: Regression) -> bool:
    Z, used = regression.Z, regression.panel.used
    if Z.law.n_periods:
        return effective_clusters(regression) >= _FEWEST_COINS
    # Spillover, and any effect on ineligible units, comes from the coins of other units.
    by_others = regression.assumed.contrast == "spillover" or not Z.law.may_treat[used].all()
    return not too_few_coins(Z, Z.law.may_treat if by_others else used)


def _extrapolates(regression: Regression) -> bool:
    """Whether hardly any unit came near one end of the dose."""
    shapes = regression.shapes
    counted = regression.panel.used & shapes.exposures.reached
    dose = (shapes.z + shapes.r)[: regression.scores.timeline.n_steps, counted] / 2
    ends = (np.mean(end.any(axis=0)) for end in (dose < _NEAR_END, dose > 1 - _NEAR_END))
    return bool(min(ends) < _FEW_THERE)


def doubts(regression: Regression, means: Means) -> Iterator[Message]:
    Z = regression.Z
    yield from network_imbalance(Z)
    if not means.df > 0:
        yield Message(
            "no_interval",
            "There is no interval: the result rests on too few clusters or blocks, once their "
            "sizes count. Use more and smaller ones, as Communities does.",
        )
    elif (n_clusters := effective_clusters(regression)) < _FEW_CLUSTERS and not Z.law.n_periods:
        yield Message(
            "few_clusters",
            f"The result rests on a few clusters: about {n_clusters:.0f}, once their sizes count. "
            "The interval is rough; a randomization test (--test) is exact.",
        )
    if regression.assumed.contrast == "direct" or regression.assumed.policy is not None:
        return
    if Z.law.levels and not {0, 1} <= set(Z.law.levels):
        yield Message(
            "extrapolation",
            "The total effect rests on extrapolation, as 0 and 1 are not both levels. Rely on the "
            "effects by level.",
        )
    elif means.is_clear and _extrapolates(regression):
        yield Message(
            "extrapolation",
            "The result rests on extrapolation: hardly any unit had nearly all, or nearly none, "
            "of its neighbourhood treated. It holds only if the curve goes on as fitted.",
        )
    if means.is_clear:  # else there is nothing that could travel
        yield from _doubts_on_reach(regression, means)


def _shows(part: Influence, means: Means) -> bool:
    least = max(_SEEN * math.sqrt(part.variance), _MATTERS * abs(means.effect.value))
    return abs(part.value) > least


def _doubts_on_reach(regression: Regression, means: Means) -> Iterator[Message]:
    network, scores = regression.Z.network, regression.scores
    beyond = regression.influence(np.eye(scores.size)[scores.of_shape("far")].sum(axis=0))
    if isinstance(network, PlaceNetwork) and _shows(beyond, means):
        yield Message(
            "passes_radius",
            f"Spillover seems to pass the radius of {network.length(network.within)}, so part of "
            "the effect may be missed. Make the plan again with a larger within (--within), such "
            f"as {number(3 * network.within, 3).replace(',', '')}; the command observe does that "
            "for an assignment that has already run.",
        )
    elif regression.onward > 2 * _MATTERS:
        yield Message(
            "far_spillover",
            "Spillover may travel far: the outcomes of distant units agree, and this design can't "
            "tell near from far. The interval allows for that, and the estimate does not. So the "
            "true effect may well lie at the interval's outer end.",
        )


def doubts_on_lags(regression: Regression, means: Means) -> list[Message]:
    timeline = regression.scores.timeline
    at_the_end, after_a_step = (
        _shows(regression.influence(regression.shortfall(periods)), means)
        for periods in (timeline.n_periods, timeline.lengths.max())
    )
    if at_the_end:
        text = (
            "The effect has not settled: it was still changing at the end, so the lasting figure "
            "is carried beyond the data. Run for longer before you decide."
        )
        return [Message("not_settled", text)]
    if after_a_step and not regression.Z.law.describe().get("ramp", True):
        text = (
            "The blocks are too short to see the effect settle. The interval allows for some lag. "
            "If the effect builds up or fades over many periods, use longer ones."
        )
        return [Message("short_blocks", text)]
    return []


def curve_of(regression: Regression, apart: np.ndarray) -> pd.DataFrame:
    """For one period. The units ``apart`` are in an arm that is not compared."""
    panel, shapes = regression.panel, regression.shapes
    reached = 1.0 * shapes.exposures.reached
    shares = np.arange(_N_SHARES) / (_N_SHARES - 1)
    cells = pd.MultiIndex.from_product([(0, 1), shares], names=["treated", "share"])
    control = regression.untreated(panel.mean_weights()).value
    exposures = (regression.policies.means(z * reached, r * reached) for z, r in cells)
    fitted = control + np.array([regression.influence(means).value for means in exposures])

    counted = panel.seen[0] & shapes.exposures.reached & ~apart
    cell = _N_SHARES * np.rint(shapes.z[0]) + np.rint((_N_SHARES - 1) * shapes.r[0])
    residuals = panel.adjusted.residuals(regression.residuals)[0] * panel.spread
    by_cell = pd.Series(residuals[counted]).groupby(cell[counted].astype(int))
    left = by_cell.agg(["mean", "sem", "size"]).reindex(range(len(cells))).set_axis(cells)
    low, high = outcome_range(panel.outcomes[panel.seen])
    table = {
        "fitted": np.clip(fitted, low, high),
        "observed": (fitted + left["mean"]).clip(low, high),
        "std_error": left["sem"],
        "units": left["size"].fillna(0).astype(int),
    }
    return pd.DataFrame(table, cells).reset_index()


def path_of(regression: Regression, lasting: float) -> pd.DataFrame:
    """The effect in each period, were everybody treated from the first."""
    rows = []
    for period in range(1, regression.scores.timeline.n_periods + 1):
        contrast = regression.contrast + regression.shortfall(period)
        effect, allowance = regression.influence(contrast), regression.allowance(contrast)
        bias = np.hypot(allowance.fixed, allowance.share * effect.value)
        rows.append((period, effect.value, np.sqrt(effect.variance + bias**2)))
    table = pd.DataFrame(rows, columns=["period", "effect", "std_error"])
    table["effect"] += lasting - regression.influence(regression.contrast).value  # a steady trend's
    table.attrs = {"lasting": lasting, "period": Clock.recorded(regression.Z.info).unit}
    return table


def by_distance(Z: Assignment, network: PlaceNetwork, y: Array, given: Array) -> pd.DataFrame:
    both = 1.0 * Z.treated, np.ones(len(Z))
    discs = [network.band_sums(1.0 * (edge > DISTANCES)) for edge in _INNER]
    discs += network.wider_sums()[:_N_WIDER]
    edges = np.array([*_INNER, *WIDER][: len(discs)]) * network.within
    treated, size = (np.diff([sums(values) for sums in discs], axis=0) for values in both)
    filled = size > 0.5
    shares = np.where(filled, treated / np.maximum(size, 1), 0)
    used = ~np.isnan(y)
    # A unit's own treatment may count for more where it has few neighbours.
    crowding = np.vstack([np.ones(len(Z)), filled, np.log1p(size[0])])
    terms = np.vstack([shares, crowding, Z.treated * crowding, np.log1p(network.in_degree), given])
    terms = terms[:, used]
    weights = np.linalg.pinv(terms.T, 1e-9)
    slopes = weights @ y[used]
    residuals = y[used] - slopes @ terms
    coins = Z.coins[used]
    hat = Hat(hat_basis(terms), coins)
    errors = np.full(len(size), np.nan)
    for ring, (row, exact) in enumerate(hat.corrected(row, CR2) for row in weights[: len(size)]):
        if not exact[np.abs(row) > 1e-9].any() and hat.degrees_of_freedom(row) >= _FEWEST_COINS:
            errors[ring] = np.linalg.norm(np.bincount(coins, row * residuals))
    reached = filled[:, used].mean(axis=1)
    table = pd.DataFrame(pairwise(edges), columns=["from", "to"])
    table["beyond"] = table["to"] > network.within
    table["effect"] = slopes[: len(size)] * reached
    table["std_error"] = errors * reached
    table.attrs["unit"] = " in metres" * network.degrees
    return table


def by_share(regression: Regression) -> pd.DataFrame:
    rows = [(0.0, 0.0, 0.0, 0.0)]
    for share in np.arange(1, _N_SHARES) / (_N_SHARES - 1):
        regression.ask(Policy(float(share)))
        estimate = as_estimate(regression.means())
        rows.append((share, estimate.effect, *estimate.confidence_interval()))
    return pd.DataFrame(rows, columns=["share", "effect", "ci_low", "ci_high"])
