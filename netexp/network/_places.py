"""Networks in which units within a radius affect each other, the more the nearer."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_between, frozen
from netexp._support.display import Facts, number
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.kernels import BANDS, band_sums, tie_bands
from netexp.network._build import from_ties
from netexp.network._network import Graph, Network, Rows, Sums, made, mean_of

EARTH = 6_371_008.8  # its mean radius, in metres
WIDER = (2, 4, 8)  # radii, over which spillover that was cut off is looked for
DISTANCES = (np.arange(BANDS) + 0.5) / BANDS  # of each band, as a share of the radius
# A tie's strength is exp(-DECAY * distance / radius). The radius errs on the large side, so most of
# the weight lies well inside it. The data then choose between this, and no or a quicker decay.
DECAY = 2
_OTHER_DECAYS = (0, 6, 18)
_AXES = {False: ("x", "y"), True: ("latitude", "longitude")}
_CELLS_PER_RADIUS = 3  # of the grid on which wider sums are taken
# Too small a radius cuts spillover off, and a large one costs little, as the data show the decay.
_NEIGHBOURS = 50
_LARGEST_SHARE = 0.05  # of all units that a chosen radius holds, so that clusters can be many
_MOST_MEAN = 4  # times _NEIGHBOURS, where a crowded centre would outweigh the typical unit
_MOST_TIES = 150_000_000  # about 8 GB on the way
_MOST_AT_POINTS = 5_000_000  # ties among units in the very same place, which no radius parts
_PROBES = 2000  # units from which a radius is judged
_LATITUDE = re.compile(r"(?<![a-z])lat(?:itude|itud)?(?![a-z])|latitude|gpslat")
_LONGITUDE = re.compile(r"(?<![a-z])(?:lng|lon|long|longitud)(?![a-z])|longitude|gpslon")
_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
_POSITION = (
    rf"(?i)^(?:(?:SRID=\d+;)?(POINT) ?Z?M? ?)?\(?{_NUMBER}[ ,;]+{_NUMBER}(?:[ ,;][-\d. ,;]*)?\)?$"
)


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

    def ties_within(self, distance: float) -> sparse.csr_array:
        """A mask of the pairs that lie no further apart."""
        if self.coordinates is not None:
            return (
                from_coordinates(self.units, self.coordinates, _AXES[self.degrees], distance)
                .outgoing.matrix()
                .astype(bool)
            )
        if distance > self.within:
            raise NetexpError(
                f"The plan knows distances up to {self.length(self.within)}, and not "
                f"{self.length(distance)}. Ask for less, or observe it with a larger --within."
            )
        mask = self.outgoing.matrix(DISTANCES[self.bands] * self.within <= distance).copy()
        mask.eliminate_zeros()
        return mask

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


def degree_columns(names: Sequence[Any]) -> tuple[int, int] | None:
    """The places of the columns that are named like latitude and longitude."""
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower() for name in names]
    places = [
        [c for c, w in enumerate(words) if kind.search(w)] for kind in (_LATITUDE, _LONGITUDE)
    ]
    if all(places) and places[0][0] != places[1][0]:
        return places[0][0], places[1][0]
    # Or they differ in just that, as LATNUM and LONGNUM do.
    twins = (
        (a, b)
        for a, b in permutations(range(len(words)), 2)
        for form in ("lon", "long", "lng")
        if "lat" in words[a] and form.join(words[a].rsplit("lat", 1)) == words[b]
    )
    return next(twins, None)


def split_positions(column: pd.Series) -> list[pd.Series]:
    """Latitude and then longitude, as survey tools write them; or well-known text, with x first."""
    texts = column.astype(object).fillna("").astype(str).str.strip()
    parts = texts.str.extract(_POSITION)
    if (odd := parts[1].isna() & (texts != "")).any():
        raise NetexpError(
            f"In {quote(column.name)}, {quote(texts[odd].iloc[0])} is no position such as "
            "'-1.31 36.8' or 'POINT (36.8 -1.31)'. Mend it, or name two columns, as in A,B."
        )
    is_text, first, second = parts[0].notna(), parts[1].astype(float), parts[2].astype(float)
    north, east = first.mask(is_text, second), second.mask(is_text, first)
    if is_text.all() and (east.abs().max() > 360 or north.abs().max() > 90):  # a projection
        return [east.rename("x"), north.rename("y")]
    return [north.rename("latitude"), east.rename("longitude")]


def _refuse(units: pd.Index, bad: Any, problem: str, remedy: str) -> None:
    if bad.any():
        raise NetexpError(
            f"{problem} for {count(bad.sum(), 'unit')}: {listing(units[bad])}. {remedy}"
        )


def _check_degrees(units: pd.Index, coordinates: Array, names: Sequence[Any]) -> None:
    for values, name, most in zip(coordinates.T, names, (90, 360), strict=True):
        bad = np.abs(values) > most
        problem = f"{quote(name)} is past {most} degrees, such as {values[bad.argmax()]:g},"
        remedy = "Correct it, and check that latitude and longitude are not swapped."
        _refuse(units, bad, problem, remedy)
    remedy = "Devices write that when they have no position. Correct it, or leave those rows out."
    _refuse(units, ~coordinates.any(axis=1), "The coordinates are (0, 0)", remedy)


def _check_crowds(coordinates: Array) -> None:
    sizes = pd.Series(coordinates[:, 0] + 1j * coordinates[:, 1]).value_counts().to_numpy()
    if sizes @ sizes / 2 > _MOST_AT_POINTS + _NEIGHBOURS * len(coordinates):
        raise NetexpError(
            f"{count(sizes.max(), 'unit')} share one position, which makes {sizes @ sizes // 2:,} "
            f"ties at any radius, past the limit of {_MOST_AT_POINTS:,}. If it stands for an "
            "unknown place, leave those rows out. If positions are those of towns, use --groups."
        )


def _rounded(radius: float) -> float:
    """Up to two significant digits."""
    step = 10 ** (np.floor(np.log10(radius)) - 1)
    return float(f"{np.ceil(radius / step - 1e-9) * step:.2g}")


def ample_neighbours(n_units: int) -> int:
    """How many a chosen radius holds, for the typical unit."""
    return int(min(np.clip(n_units * _LARGEST_SHARE, 3, _NEIGHBOURS), max(n_units // 3, 1)))


def _chosen_radius(tree: Any, probes: Array) -> float:
    reach = tree.query(probes, [ample_neighbours(tree.n) + 1])[0][:, 0]
    if not np.median(reach) > 0:  # most units share a place, such as the centre of their village
        distinct = np.unique(tree.data, axis=0)
        if len(distinct) < 2:
            raise NetexpError("All units are in one place. Check the columns of coordinates.")
        reach = type(tree)(distinct).query(distinct, [2])[0][:, 0]
        return _rounded(np.median(reach))
    radius = float(np.median(reach))
    crowd = _mean_count(tree, probes, radius * 1e-6)  # no radius parts those in one place
    while _mean_count(tree, probes, radius) > crowd + _MOST_MEAN * _NEIGHBOURS:
        radius *= 0.8
    return _rounded(radius)


def _mean_count(tree: Any, probes: Array, radius: float) -> float:
    return float(tree.query_ball_point(probes, radius, return_length=True).mean() - 1)


def _finished(units: pd.Index, chosen: bool, **fields: Any) -> PlaceNetwork:
    usual = {"coordinates": None, "degrees": False, "listed": None, "listed_bands": None}
    network = made(PlaceNetwork, units, **(usual | fields))
    radius = network.length(network.within)
    unit = " It is in metres." if network.degrees else " It is in the table's own unit."
    if not network.n_ties:
        raise NetexpError(f"A radius of {radius} ties nobody. Raise within (--within).{unit}")
    if 2 * network.n_ties == len(units) * (len(units) - 1):
        raise NetexpError(
            f"A radius of {radius} ties everybody to everybody, so no unit is out of the "
            f"treatment's reach. Lower within (--within).{unit}"
        )
    each = f"a unit has {number(network.in_degree.mean(), 2)} neighbours on average"
    if not chosen:
        return network.noting([f"Within {radius}, {each}."])
    return network.noting([f"Chose a radius of {radius}, in which {each}; --within sets another."])


def from_coordinates(
    units: pd.Index, coordinates: Array, names: Sequence[Any], within: float | None
) -> PlaceNetwork:
    from scipy.spatial import cKDTree

    blank = ~np.isfinite(coordinates).all(axis=1)
    _refuse(units, blank, "The coordinates are blank", "Fill them in, or leave those rows out.")
    order = degree_columns(names)
    degrees = order is not None
    if order is not None:
        coordinates = coordinates[:, order]
        _check_degrees(units, coordinates, [names[c] for c in order])
    _check_crowds(coordinates)
    points = as_points(coordinates, degrees)
    tree = cKDTree(points, balanced_tree=False)
    probes = points[:: 1 + len(points) // _PROBES]
    radius = _chosen_radius(tree, probes) if within is None else check_between("within", within, 0)
    straight = chord(radius, degrees) * (1 + 1e-12)  # a unit right at the radius is within it
    expected = _mean_count(tree, probes, straight) * len(units) / 2
    if expected > _MOST_TIES:
        raise NetexpError(
            f"A radius of {number(radius, 3)} gives about {expected:,.0f} ties, past the limit of "
            f"{_MOST_TIES:,}. Lower within (--within)."
        )
    ends = tree.query_pairs(straight, output_type="ndarray").T.astype(np.int32, order="C")
    rows = from_ties(units, *ends, directed=False, tally=False).outgoing
    bands = np.empty(rows.idx.size, np.uint8)
    tie_bands(*rows, points, straight, bands)
    places = {"coordinates": frozen(coordinates), "degrees": degrees, "within": radius}
    return _finished(units, within is None, outgoing=rows, bands=bands, **places)


def _pairs_within(
    units: pd.Index, ends: Array, lengths: Array, radius: float
) -> tuple[Rows, Array]:
    """The pairs within a radius, and their bands. A pair listed twice has its shorter distance."""
    near = lengths <= radius
    nearness = BANDS - np.minimum(lengths[near] / radius * BANDS, BANDS - 1).astype(np.int64)
    ties = from_ties(units, ends[0, near], ends[1, near], nearness, directed=False, tally=False)
    assert ties.strengths is not None
    return ties.outgoing, (BANDS - ties.strengths).astype(np.uint8)


def from_distances(
    units: pd.Index, ends: Array, lengths: Array, within: float | None
) -> PlaceNetwork:
    bad = np.flatnonzero(~(np.isfinite(lengths) & (lengths >= 0)))
    if bad.size:
        first, second = map(quote, units[ends[:, bad[0]]])
        raise NetexpError(
            f"The distance from {first} to {second} is blank or negative. Correct it, or leave "
            "that row out."
        )
    if within is None:
        once = ~pd.Index(
            ends.min(axis=0).astype(np.int64) * len(units) + ends.max(axis=0)
        ).duplicated()
        rising = np.sort(lengths[once & (lengths > 0)])
        if not rising.size:
            raise NetexpError("Every distance is 0. Check the column of distances.")
        radius = _rounded(rising[: max(ample_neighbours(len(units)) * len(units) // 2, 1)][-1])
    else:
        radius = check_between("within", within, 0)
    rows, bands = _pairs_within(units, ends, lengths, radius)
    fields = {"outgoing": rows, "bands": bands, "within": radius}
    listed, listed_bands = _pairs_within(units, ends, lengths, WIDER[-1] * radius)
    if listed.idx.size > rows.idx.size:
        fields |= {"listed": listed, "listed_bands": listed_bands}
    return _finished(units, within is None, **fields)
