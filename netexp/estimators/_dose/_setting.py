"""All that the regression takes from the network and the design, before any draw."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import DrawError
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.assignment import Law
from netexp.estimators._covariates import chance_classes, independent_columns, standardised
from netexp.estimators._dose import _priors as priors
from netexp.network import Network, Sums

_PROBE_EFFORT = 2e6  # units and ties to visit for the far terms of a direct or spillover effect
_MOST_PROBES = 200
FAR_STEPS = (1, 2, 4)  # that each far term averages
LARGE = 100_000  # units, from which traits and terms are stored in single precision


def precision_for(n_units: int) -> type:
    return np.float64 if n_units < LARGE else np.float32


def kept_for(n_units: int) -> int:
    """How many regressions to keep: a study's outcomes may each be scaled in another way."""
    return 4 if n_units < LARGE else 1


def _classes(values: Array, quantiles: tuple[float, ...]) -> list[Array]:
    """Centred indicators of ranges of the degree. Shares behave otherwise at 0 and at 1."""
    edges = np.unique(np.append(np.quantile(values, quantiles, method="lower"), (0, 1)))
    place = np.searchsorted(edges, values)
    shares = np.bincount(place) / place.size
    return [(place == k) - np.float32(share) for k, share in enumerate(shares) if 0 < share < 1]


def _distinct(traits: list[Array]) -> list[Array]:
    """Standardised, and without those that repeat earlier ones."""
    if not traits:
        return []
    values = standardised(np.column_stack(traits).astype(np.float64))
    kept = values[:, independent_columns(values)].T
    return list(np.array(kept, precision_for(len(values)), order="C"))


def _relative(traits: list[Array]) -> list[Array]:
    """Over their means, less 1: an effect in proportion to one then has itself as its slope."""
    values = np.column_stack([trait / (trait.mean() or 1) - 1.0 for trait in traits])
    kept = values[:, independent_columns(values)].T
    return list(np.array(kept, precision_for(len(values)), order="C"))


class Averages:
    """Means over in-neighbours, in which a unit that has none follows itself."""

    def __init__(self, network: Network, weighted: bool) -> None:
        self._matrix = network.averaging(weighted)
        self._turned = self._matrix.T
        everyone = np.ones(network.n_units)
        self.alone = np.flatnonzero(self._matrix @ everyone == 0)
        self._wider = [(sums, sums(everyone)) for sums in network.wider_sums()]

    def __call__(self, values: Array) -> Array:
        means = self._matrix @ values
        means[self.alone] = values[self.alone]
        return np.asarray(means)

    def back(self, values: Array) -> Array:
        """The transpose: hand each unit's value to its in-neighbours, by their shares."""
        sums = self._turned @ values
        sums[self.alone] += values[self.alone]
        return np.asarray(sums)

    def far(self, z: Array) -> Array:
        """Three rows: how the treated share 2, 3 to 4 and 5 to 8 steps away differs from r.

        On a map, where walks would not cross the gap between two hamlets, those are radii.
        """
        r = self(z)
        if self._wider:
            shares = ((sums(z) / np.maximum(size, 1), size) for sums, size in self._wider)
            return np.array([np.where(size > 0.5, share - r, 0) for share, size in shares])
        steps = r
        rows = []
        for length in FAR_STEPS:
            total = -length * r
            for _ in range(length):
                steps = self(steps)
                total += steps
            rows.append(total / length)
        return np.array(rows)


class Sways:
    """Treated shares in which neighbours count by their reach, its inverse, or their nearness."""

    def __init__(self, network: Network, mean: Averages, may_treat: Array) -> None:
        self._mean = mean
        self._may_treat = may_treat
        reach = np.maximum(network.out_degree, 1.0)
        self._sums: list[Sums] = [
            lambda z: mean(z * reach),
            lambda z: mean(z / reach),
            *network.other_sums(),
        ]
        self._wholes = [total(may_treat).astype(np.float32) for total in self._sums]

    def __len__(self) -> int:
        return len(self._sums)

    def by(self, weight: Array | float, z: Array, r: Array) -> Array:
        """How the share in which neighbours count by some weight differs from r."""
        whole = self._mean(weight * self._may_treat)
        return np.where(whole > 1e-12, self._mean(weight * z) / np.maximum(whole, 1e-12) - r, 0)

    def __call__(self, z: Array, r: Array) -> Array:
        """A row for each: how that share differs from r."""
        rows = np.zeros((len(self._sums), z.size), np.float32)
        for row, total, whole in zip(rows, self._sums, self._wholes, strict=True):
            some = whole > 1e-12
            row[some] = total(z)[some] / whole[some] - r[some]
        return rows


class Shares:
    """Who may be treated, and the treated shares that follow."""

    def __init__(self, law: Law, weighted: bool) -> None:
        self._known, self._kind = law.known, " by strength" * weighted
        self.mean = Averages(law.network, weighted)
        self.own = law.may_treat.astype(np.float64)
        self.around = self.mean(self.own).round(12)  # the share of neighbours who may be treated
        self.restricted = law.eligible is not None
        self.moments = self.known("shares", lambda: self._moments(law))

    def known(self, name: str, work: Callable[[], Array]) -> Array:
        return self._known.get(name + self._kind, work)

    def shares(self, z: Array) -> tuple[Array, Array]:
        """z and r, each as a part of what could be treated; where nothing could, the other."""
        r = self.mean(z)
        if not self.restricted:
            return z, r
        r = np.where(self.around > 0, r / np.maximum(self.around, 1e-300), z)
        return np.where(self.own > 0, z, r), r

    def _moments(self, law: Law) -> Array:
        """The means of z, r and r squared over some draws."""
        rows = law.sample()
        if len(rows) < 2:
            raise DrawError("Nearly every draw of this design fails here. Use another design.")
        sums = np.zeros((3, len(law.network)), np.float32)
        for row in rows:
            z, r = self.shares(row.astype(np.float64))
            sums += z, r, r * r
        return (sums.astype(np.float64) / len(rows)).astype(precision_for(sums.shape[1]))


class Setting(Shares):
    """What each unit can expect, and its traits."""

    def __init__(self, law: Law, weighted: bool) -> None:
        super().__init__(law, weighted)
        self.network = law.network
        self.reach = 1.0 * (self.own + self.around > 0)  # z and r with all the eligible treated
        self.degree = law.eligible_neighbours
        self.sways = Sways(law.network, self.mean, self.own)
        self._study(law)
        self._describe(law, weighted)

    def _study(self, law: Law) -> None:
        """What each unit can expect under the design, and how much its treated share varies."""
        mean_z, mean_r, mean_square = self.moments.astype(np.float64)
        variance = np.maximum(mean_square - mean_r**2, 0)
        # 0 where a unit's neighbours are always all treated or none, and 1 where the mix is fixed.
        whole = variance / np.maximum(mean_r * (1 - mean_r), 1e-6)
        self.partial = (np.clip(1 - whole, 0, 1) * (self.around > 0)).astype(np.float32)
        if (exact := law.treatment_chances()) is not None:
            mean_z, mean_r = self.shares(exact.astype(np.float64))
            # Else the luck of the sampled draws would pass for a trait of each cluster.
            variance = (whole * mean_r * (1 - mean_r)).clip(0).round(5)
        precision = precision_for(mean_z.size)
        self.chance: Array = (mean_z * self.own).astype(precision)
        self.expected_share = mean_r.astype(np.float32)
        self.expected_dose: Array = ((mean_z + mean_r) / 2).astype(precision)
        self.spread: Array = np.sqrt(variance).astype(precision)
        self.expected = _distinct([mean_z.round(9), mean_r.round(9)])

    def _describe(self, law: Law, weighted: bool) -> None:
        """The traits with which outcomes and effects may vary."""
        network = law.network
        degree = network.in_degree
        reach = network.neighbour_mean(network.out_degree.astype(np.float64))
        traits = np.log1p(degree), self.spread, network.cohesion, np.log1p(reach)
        scaled = (standardised(trait[:, None].astype(np.float64))[:, 0] for trait in traits)
        self.traits: list[Array] = [trait.astype(precision_for(trait.size)) for trait in scaled]
        self.classes = _classes(degree, priors.DEGREE_QUANTILES)
        by_design = [self.own, self.around] if self.restricted else []
        by_design += chance_classes(law)
        by_ties = [
            degree,
            self.degree,
            *([network.in_strength] if weighted or network.kind != "ties" else []),
        ]
        self.by_design = _distinct(by_design)
        self.by_ties = _relative(by_ties)
        attention = degree * network.neighbour_mean(1 / np.maximum(network.out_degree, 1))
        self.hubs = _relative([degree**2.0, attention, degree * attention])
        self.hub_units = np.argsort(degree, kind="stable")[-priors.N_HUBS :].copy()

    def far(self, z: Array) -> Array:
        return self.mean.far(z) / self.own.mean()

    @cached_property
    def far_when_all_are_treated(self) -> Array:
        if self.restricted:
            return self.far(self.own)
        return np.zeros((len(FAR_STEPS), self.own.size))

    @cached_property
    def far_echoes(self) -> dict[str, Array]:
        """The far terms at a unit when it alone is treated, and when its in-neighbours are.

        They are diagonals of matrices too large to form, so random signs probe them.
        """
        network = self.network
        rng = lasting_stream(0)
        n_probes = int(np.clip(_PROBE_EFFORT // network.pass_cost, 2, _MOST_PROBES))
        direct, spillover = np.zeros((2, len(FAR_STEPS), network.n_units))
        for _ in range(n_probes):
            signs = np.where(rng.random(network.n_units) < 0.5, -1.0, 1.0)
            direct += signs * self.far(signs * self.own)
            handed = (
                network.adjacency @ signs if network.directed else network.neighbour_count(signs)
            )
            spillover += signs * self.far(handed * self.own)
        return {"direct": direct / n_probes, "spillover": spillover / n_probes}


@derived
def setting_of(law: Law, weighted: bool) -> Setting:
    return Setting(law, weighted)
