"""The terms under the draw that was made, and their scores under every redraw.

A term's *score* is its product with some residuals, once it is recentred: less its mean over the
redraws (Borusyak and Hull 2023). Whatever the outcomes are without treatment, a score then has a
mean of 0, and the redraws show its noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._adjustment import Adjustment, SeriesAdjustment
from netexp.estimators.regression._exposures import near_shape
from netexp.estimators.regression._fit import Priors
from netexp.estimators.regression._lags import Timeline
from netexp.estimators.regression._shapes import Shapes
from netexp.estimators.regression._terms import Term

_AT_ONCE = 1 << 20  # numbers in a temporary array


class Scores:
    """The terms come first as they act at once, and then each that lags by every course."""

    def __init__(self, shapes: Shapes, terms: list[Term], timeline: Timeline) -> None:
        self.shapes, self.terms, self.timeline = shapes, terms, timeline
        self.lagging = [k for k, term in enumerate(terms) if term.lags and timeline.n_courses]
        floors = np.array([term.floor for term in terms])
        parts = [Priors(floors, floors >= priors.GAP, np.array([term.bar for term in terms]))]
        lags = timeline.priors
        parts += [lags._replace(floors=terms[k].lags * lags.floors) for k in self.lagging]
        self.priors = Priors(*map(np.concatenate, zip(*parts, strict=True)))
        self.size = self.priors.floors.size
        first = shapes.pairs["dose", 0, 0]
        self._rows = np.empty((2, len(terms), timeline.n_steps, first.shape[-1]), first.dtype)
        bent = shapes.bent()
        for k, term in enumerate(terms):
            key = term.shape, term.other_arm, term.place
            pair = next(bent) if term.shape == "bend" else shapes.pairs[key]
            for rows, values in zip(self._rows, pair, strict=True):
                rows[k] = values[: timeline.n_steps]
            if term.trait is not None:
                self._rows[:, k] *= term.trait

    def of_shape(self, *names: str) -> list[int]:
        return [k for k, term in enumerate(self.terms) if term.shape in names]

    def by_course(self, coefficients: Array) -> Array:
        """A view of those of the lagged terms: a row for each of `lagging`."""
        return coefficients[len(self.terms) :].reshape(len(self.lagging), self.timeline.n_courses)

    def explained(self, coefficients: Array, *, recentred: bool = False) -> Array:
        """The terms times their coefficients, by period and unit."""
        rows, k = self._rows[int(recentred)], len(self.terms)
        at_once = np.tensordot(coefficients[:k].astype(rows.dtype), rows, 1)
        total = self.timeline.by_period(at_once)
        for term, amounts in zip(self.lagging, self.by_course(coefficients), strict=True):
            if amounts.any():
                total = total + self.timeline.lagged(amounts, rows[term])
        return total

    def products(self, values: Array, *, recentred: bool = False) -> Array:
        """A row for each term, and a column for each of some panels."""
        rows = self._rows[int(recentred)]
        by_step = (
            self.timeline.by_step(values).reshape(len(values), -1).astype(rows.dtype, copy=False)
        )
        lagged = (self.timeline.products(rows[term], values) for term in self.lagging)
        return np.vstack([rows.reshape(len(rows), -1) @ by_step.T, *lagged], dtype=np.float64)

    def grams(self, adjusted: Adjustment | SeriesAdjustment) -> tuple[Array, Array]:
        """The recentred terms times M: times the terms, and times themselves."""
        if isinstance(adjusted, SeriesAdjustment):
            terms = (self.explained(row, recentred=True) for row in np.eye(self.size))
            panels = (adjusted(term)[None] for term in terms)
            both = [[self.products(x, recentred=kind) for kind in (False, True)] for x in panels]
            slopes, alike = np.array(both)[..., 0].swapaxes(0, 1)
        else:
            slopes, alike = self._grams_by_run(adjusted)
        return slopes, (alike + alike.T) / 2

    def _grams_by_run(self, adjusted: Adjustment) -> Array:
        """In a run of like periods the terms mix the same few rows, so no panel need be made."""
        grams = np.zeros((2, self.size, self.size))
        # Each term's sum over the periods: as it is, recentred, and recentred and projected.
        totals = np.zeros((3, self.size, adjusted.pull.size * adjusted.whitens), self._rows.dtype)
        for periods in adjusted.runs(self.timeline.starts):
            rows, mixes = self._in_run(periods)
            project = partial(adjusted.in_period, periods[0])
            batches = np.array_split(rows[1], rows[1].size // (8 * _AT_ONCE) + 1)
            products = np.hstack([project(batch) @ rows.swapaxes(1, 2) for batch in batches])
            grams += np.sum(mixes @ products[:, None] @ mixes.swapaxes(1, 2), axis=1)
            if adjusted.whitens:
                summed = mixes.sum(axis=0).astype(rows.dtype) @ rows
                totals[2] += project(summed[1])
                totals[:2] += summed if adjusted.commutes else project(summed)
        if adjusted.whitens:
            grams -= (totals[2] * adjusted.pull.astype(totals.dtype)) @ totals[:2].swapaxes(1, 2)
        return grams

    def _in_run(self, periods: Array) -> tuple[Array, Array]:
        """Rows by unit, as they are and recentred; and for each period, the terms as their mix."""
        at_once = self._rows[:, :, self.timeline.step_of(periods[0])]
        if not self.lagging:
            return at_once, np.broadcast_to(np.eye(self.size), (periods.size, *(self.size,) * 2))
        steps, lags = self.timeline.lags_in(periods)
        lagged = (steps.astype(at_once.dtype) @ self._rows[:, term] for term in self.lagging)
        mixes = [block_diag(np.eye(len(self.terms)), *[x] * len(self.lagging)) for x in lags]
        return np.concatenate([at_once, *lagged], axis=1), np.array(mixes)

    def by_unit(self, residuals: Array) -> Iterator[tuple[int, Array]]:
        """For each linear term that acts at once: what treating a unit in a step adds to it."""
        exposures, by_step = self.shapes.exposures, self.timeline.by_step(residuals)
        near = self.of_shape("dose", "gap")
        for trait in {id(self.terms[k].trait): self.terms[k].trait for k in near}.values():
            own, share = exposures.near_back(by_step if trait is None else by_step * trait)
            for k in (k for k in near if self.terms[k].trait is trait):
                yield k, near_shape(self.terms[k].shape, own, share)
            if trait is None and (further := self.of_shape("sway", "far")):
                shapes = exposures.further_back(by_step, share, self.shapes.far)
                yield from zip(further, shapes, strict=True)

    def redrawn(self, residuals: Array) -> Array:
        """A row for each redraw: the scores that these residuals would have given."""
        redraws, timeline = self.shapes.redraws, self.timeline
        scores = np.zeros((len(redraws), self.size))
        by_item = {k: redraws.by_item(values) for k, values in self.by_unit(residuals)}
        for other_arm, arm in enumerate(self.shapes.arms):
            its = [k for k in by_item if self.terms[k].other_arm == other_arm]
            scores[:, its] = self._summed(arm, np.array([by_item[k] for k in its]))
        if bent := self.of_shape("bend"):
            assert self.shapes.cells is not None
            scores[:, bent] = self.shapes.cells.scores(timeline.by_step(residuals))[:, : len(bent)]
        if self.lagging:
            own, share = map(redraws.by_item, self.shapes.exposures.near_back(residuals))
            columns = self.by_course(np.arange(self.size))
            for k, its_columns in zip(self.lagging, columns, strict=True):
                term = self.terms[k]
                lagged = timeline.lagged_back(near_shape(term.shape, own, share))
                scores[:, its_columns] = self._summed(self.shapes.arms[term.other_arm], lagged)
        return np.asarray(scores - scores.mean(axis=0))

    def _summed(self, arm: int, values: Array) -> Array:
        """For each redraw, and each panel by step and item: its sum where the items have an arm."""
        redraws = self.shapes.redraws
        values = values.reshape(len(values), -1)
        arms = redraws.arms.reshape(len(redraws), -1)[:, : values.shape[1]]
        width = _AT_ONCE // len(redraws)
        spans = (slice(start, start + width) for start in range(0, values.shape[1], width))
        return np.asarray(
            sum((arms[:, span] == arm).astype(np.float64) @ values[:, span].T for span in spans)
        )
