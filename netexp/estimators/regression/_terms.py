"""The terms of the regression: each is a shape, which treatment moves, times a fixed trait."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._adjustment import orthonormal
from netexp.estimators.regression._exposures import Exposures
from netexp.estimators.regression._scale import Scale
from netexp.estimators.regression._shapes import N_BENDS, N_SMOOTH, N_USUAL, Shapes
from netexp.experiment import Law
from netexp.inference import chance_classes
from netexp.network import Network, ample_neighbours


class Term(NamedTuple):
    shape: str  # "dose", "gap", "sway", "far" or "bend"
    floor: float
    trait: Array | None = None
    place: int = 0  # among the shapes of its kind
    bar: float = priors.CLEAR
    other_arm: int = 0  # from 1, if it is about an arm that is not compared
    lags: float = 0.0  # it comes again by each course of carry-over, with so much of that floor


class UnitTraits(NamedTuple):
    """What the design and the network say of each unit. None repeats an earlier one."""

    designed: list[Array]  # by which the design treats some units more often than others
    grows: list[Array]  # numbers of ties, over their means
    varies: list[Array]  # others, with a deviation of 1
    hubs: list[Array]  # that grow faster than the ties, over their means

    def without_ties(self) -> UnitTraits:
        return UnitTraits(self.designed, [], [], [])


def _distinct(traits: list[Array], earlier: Sequence[Array] = ()) -> list[Array]:
    if not traits:
        return []
    kept = orthonormal(np.array([np.ones(traits[0].size), *earlier, *traits]))[1]
    return list(compress(traits, kept[1 + len(earlier) :]))


@derived
def traits_of(law: Law, exposures: Exposures) -> UnitTraits:
    network = law.network
    limits = [] if law.eligible is None else [1.0 * law.may_treat, exposures.share.whole]
    designed = _distinct(limits + [1.0 * members for members in chance_classes(law)])

    degree = 1.0 * network.in_degree
    counts = [degree, 1.0 * law.eligible_neighbours]
    counts += [network.in_strength] if exposures.weighted or network.kind != "ties" else []
    precision = exposures.precision
    grows = [(x / x.mean()).astype(precision) for x in _distinct(counts)]

    if network.own_clusters() is not None:  # all else would be the group's size again
        return UnitTraits(designed, grows[:1], [], [])

    audience = network.neighbour_mean(1.0 * network.out_degree)
    others = [np.log1p(degree), np.log1p(audience), network.cohesion, 1.0 * (degree > 0)]
    varies = [(x / x.std()).astype(precision) for x in _distinct(others, counts)]

    attention = degree * network.neighbour_mean(1 / np.maximum(network.out_degree, 1))
    hubs = [
        (x / x.mean()).astype(precision) for x in _distinct([degree**2, attention], counts + others)
    ]
    return UnitTraits(designed, grows, varies, hubs)


def _reach(network: Network, smooth: bool) -> float:
    """Times the far floors. The fewer neighbours a radius holds, the likelier that it is passed."""
    if network.within is None:
        return priors.CONTAINED if smooth else 1.0
    too_small = ample_neighbours(len(network)) / max(float(np.median(network.in_degree)), 1)
    return min(priors.CONTAINED * max(too_small, 1), 1 / priors.FAR)


def terms_of(
    network: Network,
    shapes: Shapes,
    traits: UnitTraits,
    scale: Scale,
    share: Array,
    *,
    parts: bool,
    smooth: bool,
) -> Iterator[Term]:
    """The dose comes first. Every other term has a mean of 0 when all are treated, or none.

    ``share`` is each unit's part in the effect. ``parts`` says that the direct effect or the
    spillover is asked for, so that the terms which tell them apart are the answer itself. In a
    ``smooth`` market, what a seller gains and what its rivals lose nearly cancel, and do not jump.
    """
    exposures = shapes.exposures

    def centred(trait: Array) -> Array:
        return np.asarray(trait - float(share @ trait), exposures.precision)

    yield Term("dose", priors.FREE, lags=1.0)
    if shapes.together:
        return
    has_gap = bool(np.any(exposures.may_treat & exposures.share.exists))
    if has_gap:  # the direct effect need not be to the spillover as the dose has it
        yield Term(
            "gap",
            priors.FREE if parts or smooth else priors.GAP,
            lags=priors.OWN,
            bar=priors.CLEAR_GAP,
        )
    for trait in map(centred, traits.designed):  # the effect is over all, whatever their chances
        yield Term("dose", priors.FREE, trait)
        if has_gap:
            yield Term("gap", 2 * priors.GAP, trait)  # as the trait is about a half
    for trait in map(centred, traits.grows):  # each neighbour adds an amount
        yield Term("dose", priors.DEGREE, trait)
        if has_gap:
            yield Term("gap", priors.DEGREE, trait / 2)
    for trait in map(centred, traits.varies + traits.hubs):
        yield Term("dose", priors.VARIATION, trait)
    is_large = share.size >= priors.LARGE
    if has_gap and is_large and traits.varies:  # by the log of the degree
        yield Term("gap", priors.RARE, centred(traits.varies[0]))
    if scale.otherwise.any():  # the effect follows the unit's size otherwise than assumed
        yield Term("dose", scale.floor, centred(scale.otherwise))
    for place in range(exposures.n_sways):
        is_strength = exposures.by_strength and not place
        yield Term("sway", priors.GAP if is_strength else priors.SHAPE, place=place)
    reach = _reach(network, smooth)
    for place in range(exposures.n_far * shapes.far):
        yield Term("far", reach * (priors.FURTHER if place else priors.FAR), place=place)
    n_bends = N_SMOOTH if smooth else N_BENDS if is_large else N_USUAL
    for place in range(n_bends * (shapes.cells is not None)):
        floor = priors.SHAPE if place < N_USUAL else priors.RARE
        yield Term("bend", priors.FREE if parts and not place else floor, place=place)
    for arm in range(1, len(shapes.arms)):  # its effect may be of any size beside this one
        yield Term("dose", priors.FREE, other_arm=arm, lags=1.0)
        if has_gap:
            yield Term("gap", priors.GAP, other_arm=arm)
