"""The terms under the draw that was made, and their scores under every redraw.

A term's *score* is its product with some residuals, once it is recentred: less its mean over the
redraws (Borusyak and Hull 2023). Whatever the outcomes are without treatment, a score then has a
mean of 0, and the redraws show its noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.estimators.regression._exposures import near_shape
from netexp.estimators.regression._fit import Priors
from netexp.estimators.regression._lags import Timeline
from netexp.estimators.regression._shapes import Shapes
from netexp.estimators.regression._terms import Term

_AT_ONCE = 1 << 23  # numbers in a temporary array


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

    def _recentred_terms(self) -> Iterator[Array]:
        """By period and unit, a few terms at a time."""
        rows, timeline = self._rows[1], self.timeline
        at_once = max(_AT_ONCE // (timeline.n_periods * rows.shape[-1]), 1)
        for start in range(0, len(rows), at_once):
            yield timeline.by_period(rows[start : start + at_once])
        for term in self.lagging:
            for start in range(0, timeline.n_courses, at_once):
                some = np.eye(timeline.n_courses)[start : start + at_once]
                yield np.array([timeline.lagged(amounts, rows[term]) for amounts in some])

    def grams(self, adjusted: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The recentred terms times M: times the terms, and times themselves."""
        parts = [
            (self.products(values), self.products(values, recentred=True))
            for values in map(adjusted, self._recentred_terms())
        ]
        slopes, alike = (np.hstack(part).T for part in zip(*parts, strict=True))
        return slopes, (alike + alike.T) / 2

    def by_unit(self, residuals: Array) -> Iterator[tuple[int, Array]]:
        """For each linear term that acts at once: what treating a unit in a step adds to it."""
        exposures, by_step = self.shapes.exposures, self.timeline.by_step(residuals)
        near = self.of_shape("dose", "gap")
        traits = {id(self.terms[k].trait): self.terms[k].trait for k in near}
        scaled = np.array([by_step if x is None else by_step * x for x in traits.values()])
        own, share = (dict(zip(traits, x, strict=True)) for x in exposures.near_back(scaled))
        for k in near:
            trait = id(self.terms[k].trait)
            yield k, near_shape(self.terms[k].shape, own[trait], share[trait])
        if further := self.of_shape("sway", "far"):
            yield from zip(
                further,
                exposures.further_back(by_step, share[id(None)], self.shapes.far),
                strict=True,
            )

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
        width = _AT_ONCE // 8 // len(redraws)
        spans = (slice(start, start + width) for start in range(0, values.shape[1], width))
        return np.asarray(
            sum((arms[:, span] == arm).astype(np.float64) @ values[:, span].T for span in spans)
        )
