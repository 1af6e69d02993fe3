"""Exposure mappings (Aronow and Samii 2017): from treatments to each unit's cell, and its chances.

A *cell* is a unit's own treatment and its exposure: twice the exposure's place, plus 0 or 1. So the
untreated and unexposed are cell 0, and -1 stands for a unit in an arm that is not compared.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_between
from netexp._support.derived import derived
from netexp._support.findings import silenced
from netexp._support.ids import per_unit
from netexp._support.messages import DrawError, IncompatibleError, NetexpError, quote
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.types import Array
from netexp.experiment import Assignment, Law
from netexp.network import PlaceNetwork

_MOST_LABELS = 20
_MOST_TIES = 20_000_000  # that are listed for exact chances
_EFFORT = 3e8  # units and ties to visit for simulated ones
_OVERHEAD = 8000  # what a draw costs on the smallest network, in ties
_MOST_DRAWS = 40_000
_ROUNDING = 1e-12  # of a chance that is a difference


class ExposureMap:
    """Exposed with at least so many treated neighbours, of those who may be treated."""

    def __init__(self, law: Law, share: float) -> None:
        self.law = law
        self.labels: list[Any] = [0, 1]
        self._least = np.maximum(np.ceil(share * law.eligible_neighbours - 1e-9), 1)
        self._share = share

    def __call__(self, z: Array) -> Array:
        """The place of each unit's exposure among the ``labels``."""
        return np.asarray(self.law.network.neighbour_count(z) >= self._least, np.int8)

    def exact_chances(self) -> Array | None:
        """By cell and unit, where a formula gives them."""
        network = self.law.network
        if (by_count := self.law.chances_of_at_least(self._least)) is not None:
            return by_count
        if self._share % 1 or network.n_ties > _MOST_TIES:
            return None
        ties = network.incoming.matrix().astype(bool)
        return _by_rings(self.law, [ties]) if self._share == 0 else _of_all(self.law, ties)


class _Rings(ExposureMap):
    """By the least distance within which another unit is treated."""

    def __init__(self, law: Law, distances: Any) -> None:
        if not isinstance(law.network, PlaceNetwork):
            raise IncompatibleError("Distances need a map. Give exposed 'any', 'all' or a share.")
        radii = sorted({check_between("Each distance", x, 0) for x in distances})
        self.law, self.labels = law, [0, *radii] if radii[1:] else [0, 1]
        self._discs = [law.network.ties_within(radius) for radius in radii]

    def __call__(self, z: Array) -> Array:
        place = np.zeros(z.size, np.int8)
        for ring, disc in reversed([*enumerate(self._discs, 1)]):
            place[disc @ (z > 0)] = ring
        return place

    def exact_chances(self) -> Array | None:
        return _by_rings(self.law, self._discs)


class _Own(ExposureMap):
    """A user's function. Unexposed is its commonest label with nobody treated."""

    def __init__(self, Z: Assignment, function: Any) -> None:
        self.law, self._function, self._drawn = Z.measured.law, function, Z
        self.labels = [pd.Series(self._given(0 * Z.measured.treated)).mode()[0]]
        for z in Z.measured.schedule[self.law.steps]:
            seen = pd.Series(self._given(z)).dropna().drop_duplicates().sort_values()
            self.labels += [label for label in seen if label not in self.labels]
        if len(self.labels) > _MOST_LABELS:
            raise NetexpError(
                f"exposed gives {len(self.labels):,} labels, and the limit is {_MOST_LABELS}. Let "
                "it round or group them."
            )
        self._known = pd.Index(self.labels)

    def _given(self, z: Array) -> Array:
        treated = z[-len(self._drawn) :].astype(np.int64)
        labels = per_unit(
            self._drawn.outcome_units, self._function(treated), "The result of exposed"
        )
        return labels.astype(np.int64) if labels.dtype == bool else labels

    def __call__(self, z: Array) -> Array:
        places = self._known.get_indexer(self._given(z))
        return np.pad(places, (0, z.size - places.size), constant_values=-1).astype(np.int8)

    def exact_chances(self) -> Array | None:
        return None


def _split(law: Law, sets: sparse.csr_array, side: int) -> Array | None:
    """The chance that a set is all in one arm, with the unit itself untreated, and treated."""
    itself = sparse.eye_array(len(law.network), dtype=bool, format="csr")
    around, closed = law.unanimous(sets), law.unanimous(sets + itself)
    if around is None or closed is None:
        return None
    alike = closed[:, side] * (law.may_treat | (side == 0))
    unlike = around[:, side] - alike
    unlike[unlike < _ROUNDING * around[:, side]] = 0
    return np.array([unlike, alike] if side else [alike, unlike])


def _rest(whole: Array, part: Array) -> Array:
    return np.where(whole - part > _ROUNDING * whole, whole - part, 0)


def _by_own_treatment(law: Law) -> Array:
    chance = np.asarray(law.treatment_chances())
    return np.array([1 - chance, chance])


def _by_rings(law: Law, discs: list[sparse.csr_array]) -> Array | None:
    clear: list[Any] = [_split(law, disc, 0) for disc in discs]
    if clear[0] is None:
        return None
    rings = map(_rest, [_by_own_treatment(law), *clear], clear)
    return np.vstack([clear[-1], *rings])


def _of_all(law: Law, ties: sparse.csr_array) -> Array | None:
    if (exposed := _split(law, ties, 1)) is None:
        return None
    exposed *= law.eligible_neighbours > 0
    return np.vstack([_rest(_by_own_treatment(law), exposed), exposed])


def mapping_for(Z: Assignment, exposed: Any) -> ExposureMap:
    law = Z.measured.law
    if callable(exposed):
        return _Own(Z, exposed)
    if isinstance(exposed, list | tuple | np.ndarray) and len(exposed):
        return _Rings(law, exposed)
    if isinstance(exposed, str) and exposed in ("any", "all"):
        return ExposureMap(law, float(exposed == "all"))
    if isinstance(exposed, Real) and not isinstance(exposed, bool) and 0 < float(exposed) <= 1:
        return ExposureMap(law, float(exposed))
    raise NetexpError(
        "exposed must be 'any', 'all', a least share of the neighbours above 0 and up to 1, a "
        f"list of distances on a map, or a function; got {quote(exposed)}."
    )


def _cells(mapping: ExposureMap, treated: Array, apart: Array | bool) -> Array:
    places = np.array([mapping(z) for z in treated])
    return np.where(apart | (places < 0), -1, 2 * places + treated).astype(np.int8)


def _redrawn(Z: Assignment, mapping: ExposureMap, draws: range) -> Iterator[Array]:
    steps = Z.law.steps
    for number in draws:
        with suppress(DrawError), silenced():
            draw = Z.redrawn(Z.law.portable_stream(10, number, seed=0))
            treated = draw.treated[None] if draw.schedule is None else draw.schedule[steps]
            apart = False if draw.others is None else np.asarray(draw.others.any(axis=0))[steps]
            yield _cells(mapping, treated, apart)


def _counts(shared: tuple[Assignment, ExposureMap], draws: range) -> Array:
    Z, mapping = shared
    cells = np.array([*_redrawn(Z, mapping, draws)]).reshape(-1, Z.law.steps.size, len(Z))
    return np.array([np.sum(cells == k, axis=0) for k in range(-1, 2 * len(mapping.labels))])


class Exposed(NamedTuple):
    """Arrays end with the axes of the steps and the units."""

    labels: list[Any]  # of the exposures
    drawn: Array
    redrawn: Array  # by redraw
    chances: Array  # by cell


@derived
def cells_of(drawn: Assignment, exposed: Any) -> Exposed:
    Z, mapping = drawn.measured, mapping_for(drawn, exposed)
    steps, cost = Z.law.steps, Z.network.pass_cost * Z.law.steps.size + _OVERHEAD
    redrawn = np.array([*_redrawn(Z, mapping, range(Z.law.n_redraws))])
    chances = mapping.exact_chances()
    if chances is None:
        n_draws = int(np.clip(_EFFORT // cost, Z.law.n_redraws, _MOST_DRAWS))
        chunks = split_draws(0, n_draws, max(n_draws // 20, 1))
        counts = sum(
            run_chunks(
                _counts, (Z, mapping), chunks, label="Exposure probabilities", holds_gil=True
            )
        )
        chances = np.asarray(counts)[1:] / np.sum(counts, axis=0)
    own = _cells(mapping, Z.schedule[steps], Z.apart[steps])
    return Exposed(mapping.labels, own, redrawn, chances.reshape(-1, *own.shape))
