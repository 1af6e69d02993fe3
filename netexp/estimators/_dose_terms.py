"""The terms of the dose-response regression. None depends on the outcomes.

With z a unit's treatment and r the treated share of its neighbours, the dose is (z + r) / 2. Every
other term in z or r is zero both when nobody and when everybody is treated.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._covariates import MOST_STRATA, independent_columns, standardised
from netexp.network import Network

# Terms of one group share a prior variance.
FREE, LEVEL, VARIATION, OWN, CROSS, CURVE, CURVES, GIVEN, GIVEN_VARIATION, FAR = range(10)


class Averages:
    """Means over in-neighbours, in which a unit that has none follows itself."""

    def __init__(self, network: Network, weighted: bool) -> None:
        self._matrix = network.averaging(weighted)
        self._turned = self._matrix.T
        self.alone = np.flatnonzero(self._matrix @ np.ones(network.n_units) == 0)

    def __call__(self, values: Array) -> Array:
        means = self._matrix @ values
        means[self.alone] = values[self.alone]
        return np.asarray(means)

    def back(self, values: Array) -> Array:
        """The transpose: hand each unit's value to its in-neighbours, by their shares."""
        sums = self._turned @ values
        sums[self.alone] += values[self.alone]
        return np.asarray(sums)

    def far(self, r: Array) -> Array:
        """Three rows: how the treated share 2, 3 to 4 and 5 to 8 steps away differs from r."""
        steps, rows = r, []
        for length in (1, 2, 4):
            total = -length * r
            for _ in range(length):
                steps = self(steps)
                total += steps
            rows.append(total / length)
        return np.array(rows)


def _bends(z: Array, r: Array, degree: Array, n_sines: int) -> Iterator[Array]:
    """Ways in which a response can bend. The first four vary with traits; the fifth is z by r."""
    sine, twice_cosine = np.sin(np.pi * r), 2 * np.cos(np.pi * r)
    before, now = sine, sine * twice_cosine
    yield sine
    yield now / 2
    yield (np.greater(r, 1e-6) - r) / 2  # one treated neighbour is enough
    yield (np.greater(r, 1 - 1e-6) - r) / 2  # it takes all of them
    yield np.abs(z - r)
    yield (r > 0.5 + 1e-6) - r + now / np.pi  # a majority, less what the sines hold of it
    for k in range(3, n_sines + 1):
        before, now = now, now * twice_cosine - before
        yield now / k
    for rate in (0.5, 0.15):  # each further treated neighbour adds less
        yield 2 * (r * np.expm1(-rate * degree) - np.expm1(-rate * degree * r))


def _classes(
    values: Array, quantiles: tuple[float, ...], cuts: tuple[int, ...] = ()
) -> list[Array]:
    """Centred indicators of ranges of some values."""
    edges = np.unique(np.append(np.quantile(values, quantiles, method="lower"), cuts))
    place = np.searchsorted(edges, values)
    shares = np.bincount(place) / place.size
    return [(place == k) - np.float32(share) for k, share in enumerate(shares) if 0 < share < 1]


class Setting:
    """All that the terms take from the network and the design."""

    def __init__(self, law: Law, weighted: bool) -> None:
        self.network = network = law.network
        self.mean = Averages(network, weighted)
        self.own = law.may_treat.astype(np.float64)
        self.around = self.mean(self.own)  # the share of neighbours who may be treated
        self.restricted, self.degree = law.eligible is not None, law.treatable.in_degree
        self.n_sines = int(np.clip(network.n_units**0.25 / 1.5, 4, 10))
        self.reach = 1.0 * (self.own + self.around > 0)  # z and r with all the eligible treated
        self._study(law)
        degree = network.in_degree
        traits = [np.log1p(degree), self.spread, network.closure]
        traits.append(np.log1p(network.neighbour_mean(network.out_degree.astype(np.float64))))
        self.traits = [standardised(trait[:, None].astype(np.float64))[:, 0] for trait in traits]
        self.classes = _classes(degree, (0.3, 0.7, 0.9, 0.98), (0, 1, 2))
        self.classes += _classes(self.spread, (0.15, 0.5, 0.85))
        sure = [degree, *([self.own, self.around] if self.restricted else [])]
        sure_ones = standardised(np.column_stack(sure))
        self.sure = sure_ones[:, independent_columns(sure_ones)].T
        self.strata: list[Array] = []
        if law.strata is not None and len(law.stratum_names) <= MOST_STRATA:
            self.strata = [np.int8(3) * (law.strata == k) for k in range(len(law.stratum_names))]

    def shares(self, z: Array) -> tuple[Array, Array]:
        """z and r, each as a part of what could be treated; where nothing could, the other."""
        r = self.mean(z)
        if not self.restricted:
            return z, r
        r = np.where(self.around > 0, r / np.maximum(self.around, 1e-300), z)
        return np.where(self.own > 0, z, r), r

    def _study(self, law: Law) -> None:
        """What each unit can expect under the design, and how much its treated share varies."""
        rows, sums = law.sample(), np.zeros((8, law.network.n_units), np.float32)
        if len(rows) < 2:
            raise DrawError("Nearly every draw of this design fails here. Use another design.")
        for row in rows:
            z, r = (part.astype(np.float32) for part in self.shares(row.astype(np.float64)))
            bends = _bends(z, r, self.degree, 2)
            for total, term in zip(sums, chain((z, r, r * r), bends), strict=False):
                total += term
        means = sums.astype(np.float64) / len(rows)
        variance = np.maximum(means[2] - means[1] ** 2, 0)
        # 0 where a unit's neighbours are always all treated or none, and 1 where the mix is fixed.
        whole = variance / np.maximum(means[1] * (1 - means[1]), 1e-6)
        self.partial = (np.clip(1 - whole, 0, 1) * (self.around > 0)).astype(np.float32)
        if (exact := law.treatment_chances()) is not None:
            means[:2] = self.shares(exact.astype(np.float64))
        self.chance, self.expected_dose = means[0] * self.own, (means[0] + means[1]) / 2
        self.spread = np.sqrt(variance)
        # Without these weights, the units deep inside clusters would speak for everyone.
        weights = 1 / np.maximum(variance, 0.3 * variance.mean() + 1e-12)
        self.weights = weights / weights.mean()
        expected = means[[0, 1, 3, 4, 5, 6, 7]]
        expected -= expected.mean(axis=1, keepdims=True)
        self.expected = [row.astype(np.float32) for row in expected if np.abs(row).max() > 1e-9]

    def terms(self, z: Array, r: Array, far: Array, X: Array) -> Iterator[tuple[int, Array]]:
        """Each term with its group. ``X`` has a row for each of the user's covariates."""
        dose = (z + r) / 2
        surprise, own = dose - self.expected_dose, z - r
        yield from ((FREE, np.ones(z.size)), (FREE, dose), (OWN, own))
        for trait in self.sure:
            yield from ((FREE, trait), (FREE, trait * surprise))
        for trait in X:
            yield from ((GIVEN, trait), (GIVEN_VARIATION, trait * surprise))
        yield from ((LEVEL, 10 * term) for term in self.expected)
        yield from ((LEVEL, trait) for trait in (*self.traits, *self.classes, *self.strata))
        yield from ((VARIATION, trait * surprise) for trait in (*self.traits, *self.classes))
        for trait in (*self.sure[1:], *self.traits[:2]):
            yield VARIATION, trait * own / 2
        for k, bend in enumerate(_bends(z, r, self.degree, self.n_sines)):
            yield CROSS if k == 4 else CURVE, bend
            yield from [(CURVES, (2 * z - 1) * bend)] if k < 2 else ()
            yield from ((CURVES, trait * bend) for trait in (self.traits[:2] if k < 4 else ()))
        yield from ((FAR, term) for term in far)

    def far(self, z: Array) -> Array:
        return self.mean.far(self.mean(z)) / self.own.mean()

    @cached_property
    def far_when_all_are_treated(self) -> Array:
        return self.far(self.own) if self.restricted else np.zeros((3, self.own.size))

    @cached_property
    def far_echoes(self) -> Array:
        """The far terms at a unit when it alone is treated, and when its in-neighbours are.

        They are diagonals of matrices too large to form, so random signs probe them.
        """
        network, rng = self.network, lasting_stream(0)
        n_probes = int(np.clip(2e6 // network.pass_cost, 2, 200))
        found = np.zeros((2, 3, network.n_units))
        for _ in range(n_probes):
            signs = np.where(rng.random(network.n_units) < 0.5, -1.0, 1.0)
            found[0] += signs * self.far(signs * self.own)
            found[1] += signs * self.far(network.adjacency @ signs * self.own)
        return found / n_probes


@derived
def setting_of(law: Law, weighted: bool) -> Setting:
    return Setting(law, weighted)
