"""The shapes in which treatment reaches a unit, and their transposes.

All are linear in the treatments. With z a unit's own and r the treated share of its neighbours:

| Shape | Formula |
| --- | --- |
| dose | 0.6 z + 0.4 r |
| gap | z - r |
| sways | shares in which the neighbours count unequally, less r |
| far | shares further away, less r |

The transpose hands each unit's residual back to those whose treatment reaches it. One such product
gives a term's score under every redraw. Units run along the last axis of all arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from netexp._support.derived import derived
from netexp._support.types import Array
from netexp.estimators.regression import _priors as priors
from netexp.experiment import Law

_STEPS = (1, 2, 4)  # that each far share averages: 2 ties away, 3 to 4, and 5 to 8
_LARGE = 100_000  # units, from which single precision serves
_NONE = 1e-9  # a share of eligible neighbours that is only rounding


def near_shape(name: str, z: Array, r: Array) -> Array:
    """The dose or the gap."""
    return priors.OWN * z + (1 - priors.OWN) * r if name == "dose" else z - r


def precision_for(n_units: int) -> type:
    """The float type of all arrays by unit. Their noise is far above its rounding."""
    return np.float32 if n_units >= _LARGE else np.float64


def _in_precision(mean: Any) -> Any:
    """Groups and maps give operators, which keep their own."""
    if not sparse.issparse(mean):
        return mean
    data = mean.data.astype(precision_for(mean.shape[0]), copy=False)
    return sparse.csr_array((data, mean.indices, mean.indptr), mean.shape)


def _times(matrix: Any, values: Array) -> Array:
    precision = precision_for(values.shape[-1])
    columns: Array = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T, precision)
    return np.asarray(matrix @ columns, precision).T.reshape(values.shape)


class Share:
    """The treated part of those neighbours who may be treated; 0 where none may."""

    def __init__(self, mean: Any, may_treat: Array, sway: Array | None = None) -> None:
        self._mean, self._turned = mean, mean.T
        self._sway: Array | None = None if sway is None else sway.astype(precision_for(sway.size))
        self.whole = _times(mean, self._swayed(may_treat))
        self.exists = self.whole > _NONE
        self._per_whole = self.exists / np.maximum(self.whole, _NONE)

    def _swayed(self, values: Array) -> Array:
        return values if self._sway is None else values * self._sway

    def __call__(self, z: Array) -> Array:
        shares = _times(self._mean, self._swayed(z))
        shares *= self._per_whole
        return shares

    def back(self, values: Array) -> Array:
        return self._swayed(_times(self._turned, values * self._per_whole))


class Exposures:
    """Where a unit may not be treated, or none of its neighbours may, z and r are the same."""

    def __init__(self, law: Law, weighted: bool, size: Array | None = None) -> None:
        """With a ``size`` for each unit, there is one more sway, in which large ones count more."""
        network = law.network
        self.weighted = weighted
        self.may_treat = law.may_treat
        eligible = 1.0 * law.may_treat
        mean = _in_precision(network.averaging(weighted))
        self.share = Share(mean, eligible)
        self.reached = self.may_treat | self.share.exists
        self._step = self.share if law.eligible is None else Share(mean, np.ones(eligible.size))
        self._per_eligible = 1 / float(eligible.mean())
        self._wider = [Share(wider, eligible) for wider in network.wider_means()]
        self._sways: list[Share] = []
        self.by_strength = False  # whether the first sway tells the weighted share from the plain
        self.n_far = 0
        if self.share.exists.any() and network.own_clusters() is None:
            audience = np.maximum(network.out_degree, 1.0)
            if (
                network.suits_isolation
                and network.strengths is not None
                and np.ptp(network.strengths)
            ):
                self._sways.append(Share(_in_precision(network.averaging(not weighted)), eligible))
            self.by_strength = bool(self._sways)
            sways = [audience, 1 / audience] + ([] if size is None else [size])
            self._sways += [Share(mean, eligible, sway) for sway in sways]
            self._sways += [
                Share(_in_precision(other), eligible) for other in network.other_means()
            ]
            self.n_far = len(_STEPS) * network.passes_on
        self.precision = precision_for(len(network))
        self._alone = np.flatnonzero(~self.share.exists)
        self.n_sways = len(self._sways)

    def near(self, z: Array) -> tuple[Array, Array]:
        """z and r."""
        r = self.share(z)
        r[..., self._alone] = z[..., self._alone]
        return z if self.may_treat.all() else np.where(self.may_treat, z, r), r

    def near_back(self, values: Array) -> tuple[Array, Array]:
        through_share = self._share_back(values)
        if self.may_treat.all():
            return values, through_share
        return values * self.may_treat + self._share_back(values * ~self.may_treat), through_share

    def _share_back(self, values: Array) -> Array:
        shares = self.share.back(values)
        shares[..., self._alone] += values[..., self._alone]
        return shares

    def _others(self, far: bool) -> list[Share]:
        """On a map, far shares are over wider discs: no walk crosses the gap between hamlets."""
        return self._sways + self._wider * far

    def further(self, z: Array, r: Array, far: bool) -> list[Array]:
        """The sways, and then any far shares."""
        shapes = [other(z) - r * other.exists for other in self._others(far)]
        return shapes + self._walks(self._step, z, far)

    def further_back(self, values: Array, r: Array, far: bool) -> list[Array]:
        """``r`` is the second of `near_back`, for the same values."""
        shapes = []
        for other in self._others(far):
            less = r if other.exists.all() else self._share_back(values * other.exists)
            shapes.append(other.back(values) - less)
        return shapes + self._walks(self._step.back, values, far)

    def _walks(self, step: Callable[[Array], Array], values: Array, far: bool) -> list[Array]:
        """Means over walks of several lengths, less that over one tie. A dead end stays put."""
        if not (far and self.n_far) or self._wider:
            return []
        dead_ends = np.flatnonzero(~self._step.exists)

        def onward(now: Array) -> Array:
            after = step(now)
            after[..., dead_ends] += now[..., dead_ends]
            return after

        first = now = onward(values)
        shapes = []
        for length in _STEPS:
            total = -length * first
            for _ in range(length):
                now = onward(now)
                total += now
            shapes.append(total * (self._per_eligible / length))
        return shapes


@derived
def exposures_of(law: Law, weighted: bool) -> Exposures:
    return Exposures(law, weighted)
