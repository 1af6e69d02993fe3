"""Networks in which units within some radius affect each other, the more the nearer."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import frozen
from netexp._support.display import Facts, number
from netexp._support.messages import count
from netexp._support.types import Array
from netexp.kernels import BANDS, band_sums
from netexp.network._network import Graph, Network, Rows, Sums, made, mean_of

EARTH = 6_371_008.8  # its mean radius, in metres
WIDER = (2, 4, 8)  # radii, over which spillover that was cut off is looked for
DISTANCES = (np.arange(BANDS) + 0.5) / BANDS  # of each band, as a share of the radius
# A tie's strength is exp(-DECAY * distance / radius). The radius errs on the large side, so most of
# the weight lies well inside it. The data then choose between this, and no or a quicker decay.
DECAY = 2
_OTHER_DECAYS = (0, 6, 18)
_CELLS_PER_RADIUS = 3  # of the grid on which wider sums are taken


def as_points(coordinates: Array, degrees: bool) -> Array:
    """Latitude and longitude as points in space, where the date line and the poles are no edges."""
    if not degrees:
        return frozen(coordinates, np.float64)
    latitude, longitude = np.radians(coordinates).T
    ring = np.cos(latitude)
    axes = ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)
    return frozen(EARTH * np.column_stack(axes))


def chord(distance: float, degrees: bool) -> float:
    """The straight line between points that lie this far apart along the ground."""
    return 2 * EARTH * np.sin(min(distance / EARTH, np.pi) / 2) if degrees else distance


def _disc_sums(points: Array, radius: float) -> Sums:
    """Sums over the other units within about this radius, by cells, so in linear time."""
    from scipy.spatial import cKDTree

    cell = np.zeros(len(points), np.int64)
    for axis in points.T:
        step = pd.factorize(np.floor(axis / radius * _CELLS_PER_RADIUS))[0]
        cell = pd.factorize(cell * (step.max() + 1) + step)[0]
    sizes = np.bincount(cell)
    centres = np.column_stack([np.bincount(cell, axis) / sizes for axis in points.T])
    pairs = cKDTree(centres).query_pairs(radius, output_type="ndarray").T.astype(np.int32)
    near = sparse.csr_array((np.ones(pairs.shape[1]), pairs), (sizes.size, sizes.size))

    def sums(values: Array) -> Array:
        totals = np.bincount(cell, values)
        return np.asarray((totals + near @ totals + totals @ near)[cell] - values)

    return sums


class PlaceNetwork(Network):
    """``bands`` has each tie's length. Without ``coordinates``, ``listed`` has the wider pairs."""

    kind: ClassVar[str] = "places"
    suits_isolation: ClassVar[bool] = False
    _fields: ClassVar[tuple[str, ...]] = (
        *("outgoing", "bands", "within", "coordinates", "degrees"),
        *("listed", "listed_bands"),
    )

    bands: Array
    within: float
    coordinates: Array | None
    degrees: bool
    listed: Rows | None
    listed_bands: Array | None  # as parts of the widest radius

    def band_sums(self, weight: Array) -> Sums:
        """Sums over the neighbours, with a weight for each of `DISTANCES`."""
        return _band_sums(self.outgoing, self.bands, weight)

    @cached_property
    def strengths(self) -> Array:  # type: ignore[override]
        return frozen(np.exp(-DECAY * DISTANCES)[self.bands])

    @cached_property
    def in_strength(self) -> Array:
        return frozen(self.band_sums(np.exp(-DECAY * DISTANCES))(np.ones(len(self))))

    def averaging(self, weighted: bool = False) -> Any:
        return mean_of(self.band_sums(np.exp(-DECAY * DISTANCES)), self.in_strength)

    @property
    def cohesion(self) -> Array:
        return np.asarray(self.in_strength / np.maximum(self.in_degree, 1))

    def other_means(self) -> list[Any]:
        ways = (self.band_sums(np.exp(-decay * DISTANCES)) for decay in _OTHER_DECAYS)
        return [mean_of(sums, sums(np.ones(len(self)))) for sums in ways]

    def wider_sums(self) -> list[Sums]:
        if self.coordinates is not None:
            points = as_points(self.coordinates, self.degrees)
            return [_disc_sums(points, chord(k * self.within, self.degrees)) for k in WIDER]
        if self.listed is None or self.listed_bands is None:
            return []
        inside = [1.0 * (DISTANCES * WIDER[-1] < k) for k in WIDER]
        return [_band_sums(self.listed, self.listed_bands, weight) for weight in inside]

    def part(self, chosen: Array) -> Network:
        ties = self.outgoing.matrix(self.bands + np.int16(1))[chosen][:, chosen]
        fields = self._state() | {
            "units": self.units[chosen],
            "outgoing": Rows.of(ties.indptr, ties.indices),
            "bands": (ties.data - 1).astype(np.uint8),
            "coordinates": None if self.coordinates is None else self.coordinates[chosen],
            "listed": None,
            "listed_bands": None,
        }
        return made(PlaceNetwork, **fields)

    def for_clustering(self, weighted: bool) -> Graph:
        weight = np.exp(-DECAY * DISTANCES).astype(np.float32)[self.bands]
        return Graph(*self.outgoing, frozen(weight), self.in_strength.copy())

    def reach_in_words(self) -> str:
        return f"stops at {self.length(self.within)}"

    def sway_in_words(self, weighted: bool) -> str:
        return "less with distance"

    def length(self, distance: float) -> str:
        """A distance in words, with its unit if that is known."""
        return number(distance, 3) + " m" * self.degrees

    def facts(self) -> Facts:
        units, _, degree = super().facts()
        return [units, ("Radius", self.length(self.within)), ("Neighbours", degree[1])]

    def __repr__(self) -> str:
        return f"Network({count(len(self), 'place')}, tied within {self.length(self.within)})"


def _band_sums(rows: Rows, bands: Array, weight: Array) -> Sums:
    weight = frozen(weight, np.float64)
    return lambda values: band_sums(*rows, bands, weight, frozen(values, np.float64))
