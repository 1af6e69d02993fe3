"""Rerandomization (Morgan and Rubin 2012): draw again until the covariates are in balance.

A draw's *imbalance* is the covariates' sums in each arm and step, less their share of the whole.
Its *distance* is Mahalanobis's, by the covariance that pilot draws show. Swapping two arms leaves
the distance as it is, so where they have equal chances, every unit keeps those.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from netexp._support.derived import derived
from netexp._support.findings import silenced
from netexp._support.messages import DrawError, NetexpError
from netexp._support.progress import progress
from netexp._support.types import Array

LEAST_ACCEPTANCE = 0.001  # each draw then takes a thousand tries
_ACCEPTED_IN_PILOT = 12, 100  # at least and at most; the last set the share to within a tenth
_PILOT_EFFORT = 2e7  # units or clusters to visit in the pilot
_PATIENCE = 20  # times the expected tries, after which the clusters or isolated set are given up
_MOST_STARTS = 50
_MOST_SUMS = 200  # that a pilot of this size can give a covariance for
_OFF_CENTRE = 4.5  # standard errors, from which the design is taken to favour some units


class Batch(NamedTuple):
    """Candidates for a draw."""

    imbalances: Array  # a row each
    drawn: Callable[[int], Any]  # the Draw of a row
    cost: int  # the units or clusters that one takes


class Rule(NamedTuple):
    centre: Array
    whitening: Array
    bar: float  # the largest distance that is accepted

    def distances(self, imbalances: Array) -> Array:
        return np.asarray(np.sum(((imbalances - self.centre) @ self.whitening) ** 2, axis=-1))

    def accepts(self, imbalances: Array) -> Array:
        return np.asarray(self.distances(imbalances) <= self.bar)


@derived
def _centred(law: Any) -> Array:
    """Within strata, which may have chances of their own. The ineligible count for nothing."""
    stratum = np.zeros(len(law.network), np.int64) if law.strata is None else law.strata
    size = np.maximum(np.bincount(stratum, law.may_treat), 1)
    rows = law.covariates.T * law.may_treat
    return np.array([x - (np.bincount(stratum, x) / size)[stratum] for x in rows]) * law.may_treat


def _indicators(law: Any, draw: Any, units: Array | slice) -> Array:
    """A row for each step and each arm but the control, in which its units have a 1."""
    if law.redraws_within_set:
        arms = law.arms_of(draw)[None, units] == 1
    else:
        arms = (
            draw.treated[None, units]
            if draw.schedule is None
            else draw.schedule[law.steps][:, units]
        )
    if draw.variant is None:
        return np.asarray(arms, np.float64)
    return 1.0 * np.vstack([arms * draw.variant[units] == k for k in range(1, len(law.arm_names))])


def imbalance_of(law: Any, draw: Any) -> Array:
    """Under isolation, only the isolated units count."""
    if not law.redraws_within_set:
        return np.ravel(_indicators(law, draw, slice(None)) @ _centred(law).T)
    units = np.flatnonzero(draw.isolated)
    arms = _indicators(law, draw, units)
    return np.ravel((arms - arms.mean(axis=1, keepdims=True)) @ _centred(law)[:, units].T)


def _shuffled(law: Any, draw: Any, swaps: Any, rng: np.random.Generator) -> Iterator[Batch]:
    """Clusters exchange their arms, which takes no pass over the units."""
    item, group = swaps
    member = np.empty(group.size + 1, np.int64)
    member[item] = np.arange(item.size)
    sums = np.array([np.bincount(item + 1, x, member.size)[1:] for x in _centred(law)])
    arms = _indicators(law, draw, member[:-1])
    place = np.argsort(np.argsort(group, kind="stable"))

    def drawn(donors: Array) -> Any:
        source = np.where(item < 0, np.arange(item.size), member[np.append(donors, -1)][item])
        parts = {name: getattr(draw, name) for name in ("treated", "schedule", "variant")}
        return draw._replace(**{k: x[..., source] for k, x in parts.items() if x is not None})

    shape = math.ceil(1 / law.acceptance), group.size
    while True:
        donors = np.argsort(group + rng.random(shape))[:, place]
        imbalances = (arms[:, donors] @ sums.T).swapaxes(0, 1).reshape(len(donors), -1)
        yield Batch(imbalances, lambda k, rows=donors: drawn(rows[k]), group.size)  # type: ignore[misc]


def _candidates(law: Any, rng: np.random.Generator, observed: Any) -> Iterator[Batch]:
    """Draws that share the clusters or the isolated set of a first one, where there is such."""
    draw = law.draw(rng) if observed is None else law.redraw(observed, rng)
    if (swaps := law.exchangeable(draw)) is not None:
        yield from _shuffled(law, draw, swaps, rng)
    while True:
        yield Batch(imbalance_of(law, draw)[None], [draw].__getitem__, len(law.network))
        draw = law.redraw(draw, rng)


def _first(batches: Iterator[Batch], n_candidates: float) -> Iterator[Batch]:
    while n_candidates > 0:
        yield (batch := next(batches))
        n_candidates -= len(batch.imbalances)


def _pilot(law: Any) -> Array:
    """The imbalances of draws that no rule has sifted."""
    rows: list[Array] = []
    effort, (least, most) = 0, _ACCEPTED_IN_PILOT
    with progress("Balancing", most) as advance:
        for start in range(most):
            with suppress(DrawError), silenced():
                batches = _candidates(law, law.portable_stream(8, start), None)
                for batch in _first(batches, max(1 / law.acceptance, least)):
                    rows.append(batch.imbalances)
                    effort += batch.cost * len(batch.imbalances)
            advance()
            if start >= least and effort > _PILOT_EFFORT:
                break
    if not rows:
        raise DrawError("Every draw of this design fails on this network. Use another design.")
    if rows[0].shape[1] > _MOST_SUMS:
        raise NetexpError(
            f"These covariates, arms and steps make {rows[0].shape[1]:,} sums to balance, and the "
            f"limit is {_MOST_SUMS}. Balance on the few that best predict the outcome."
        )
    return np.vstack(rows)


@derived
def rule_of(law: Any) -> Rule:
    pilot = law.known.get("pilot", lambda: _pilot(law))
    mean, error = pilot.mean(axis=0), pilot.std(axis=0) / math.sqrt(len(pilot))
    centre = mean * (np.abs(mean) > _OFF_CENTRE * error)  # else 0, which keeps the symmetry exact
    variances, directions = np.linalg.eigh((pilot - centre).T @ (pilot - centre) / len(pilot))
    varies = variances > 1e-9 * max(variances.max(), 1)
    if not varies.any():
        raise DrawError(
            "The arms never differ in these covariates, so there is nothing to balance. The "
            "design's strata or pairs see to that, or everyone switches together. Leave it out."
        )
    rule = Rule(centre, directions[:, varies] / np.sqrt(variances[varies]), 0.0)
    bar = np.quantile(rule.distances(pilot), law.acceptance, method="lower")
    return rule._replace(bar=float(bar) * (1 + 1e-6) + 1e-12)  # so that rounding parts no ties


def rerandomized(law: Any, rng: np.random.Generator, observed: Any) -> Any:
    """The first candidate that is in balance."""
    rule = rule_of(law)
    for _ in range(_MOST_STARTS):
        for batch in _first(_candidates(law, rng, observed), _PATIENCE / law.acceptance):
            if (accepted := rule.accepts(batch.imbalances)).any():
                return batch.drawn(int(accepted.argmax()))
    raise DrawError("No draw reaches this balance. Raise the acceptance, or use fewer covariates.")
