"""The estimand: the terms' means under two policies, and what missing ties would add."""

from __future__ import annotations

from functools import partial

import numpy as np

from netexp._support.derived import derived
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.estimators.regression._exposures import Exposures, near_shape
from netexp.estimators.regression._scores import Scores
from netexp.estimators.regression._shapes import N_USUAL, bends
from netexp.experiment import Law
from netexp.network import Network, widened

CONTRASTS = ("total", "direct", "spillover")
_PROBE_EFFORT = 2e6  # units and ties to visit for the far shares of a direct or spillover effect
_MOST_PROBES = 200
_POLICY_EFFORT = 200_000  # coins, over the draws that give the bends' means under a policy
Shaped = dict[tuple[str, int], Array]  # each shape by unit, by its kind and place
_END = 0.25  # of the curve, on each side
_HIDDEN = 0.1  # the share of the ties that a trial hides: few, so that the design stays as it was
_EFFORT = 1e5  # units and ties to visit in such trials
_MOST_TRIALS = 5
_DRAWS = 64


def _far_shares(exposures: Exposures, z: Array) -> Array:
    return np.array(exposures.further(z, exposures.near(z)[1], True)[exposures.n_sways :])


@partial(derived, kept=lambda _: len(CONTRASTS))
def far_shares(law: Law, exposures: Exposures, policy: str) -> Array:
    """At each unit, when all are treated, or it alone, or its in-neighbours alone.

    The last two are diagonals of matrices too large to form, so random signs probe them.
    """
    network = law.network
    if policy == "total" and law.eligible is None:
        return np.zeros((exposures.n_far, 1))
    if policy == "total":
        return _far_shares(exposures, 1.0 * law.may_treat)
    n_probes = int(np.clip(_PROBE_EFFORT // network.pass_cost, 2, _MOST_PROBES))
    signs = np.where(lasting_stream(0).random((n_probes, len(network))) < 0.5, -1.0, 1.0)
    treated = signs
    if policy == "spillover":
        handed = network.adjacency.__matmul__ if network.directed else network.neighbour_count
        treated = np.array([handed(row) for row in signs])
    return np.asarray(np.mean(signs * _far_shares(exposures, treated * law.may_treat), axis=1))


@partial(derived, kept=lambda _: 2)
def _expected_shapes(exposures: Exposures, degree: Array, chances: Array, far: bool) -> Shaped:
    """Where each unit has a coin of its own. All but the bends are linear in the chances."""
    z, r = exposures.near(chances.astype(exposures.precision))
    shapes = {(name, 0): near_shape(name, z, r) for name in ("dose", "gap")}
    keys = [("sway", place) for place in range(exposures.n_sways)]
    keys += [("far", place) for place in range(exposures.n_far * far)]
    shapes |= zip(keys, exposures.further(chances, r, far), strict=True)
    n_draws = max(_POLICY_EFFORT // chances.size, 1) if np.any(chances % 1) else 1
    drawn = lasting_stream(0, 16).random((n_draws, chances.size)) < chances
    bent = bends(*exposures.near(drawn.astype(exposures.precision)), degree)
    return shapes | {("bend", place): values.mean(axis=0) for place, values in enumerate(bent)}


class Policies:
    """The terms' means under lasting policies."""

    def __init__(self, law: Law, scores: Scores, share: Array) -> None:
        """``share`` is each unit's part in a mean."""
        self._law, self._scores, self._share = law, scores, share
        self._exposures = scores.shapes.exposures

    def means(self, z: Array, r: Array, far: Array | None = None) -> Array:
        """The terms' means, were these everyone's exposures. With nobody treated, all are 0."""
        shapes = {(name, 0): near_shape(name, z, r) for name in ("dose", "gap")}
        if far is not None:
            shapes |= {("far", place): values for place, values in enumerate(far)}
        if np.any(z != r) or np.any(r * (1 - r)):
            bent = bends(z, r, self._law.eligible_neighbours)
            shapes |= {("bend", place): values for place, values in enumerate(bent)}
        return self._of_shapes(shapes)

    def under(self, chances: Array) -> tuple[Array, Array]:
        """The terms' means at these chances; and those of the usual bends that are no term."""
        if not chances.any():
            return np.zeros(self._scores.size), np.zeros(N_USUAL)
        far = self._scores.shapes.far
        shapes = _expected_shapes(self._exposures, self._law.eligible_neighbours, chances, far)
        unfitted = np.array([shapes["bend", place] @ self._share for place in range(N_USUAL)])
        unfitted[: len(self._scores.of_shape("bend"))] = 0
        return self._of_shapes(shapes), unfitted

    def _of_shapes(self, shapes: Shaped) -> Array:
        means = np.zeros(self._scores.size)
        for k, term in enumerate(self._scores.terms):
            if not term.other_arm and (term.shape, term.place) in shapes:
                values = shapes[term.shape, term.place] * self._share
                means[k] = values.sum() if term.trait is None else values @ term.trait
        return means

    def contrast(self, name: str, *, near: bool = False) -> Array:
        """Against nobody treated: everyone, the unit alone, or its in-neighbours alone."""
        exposures = self._exposures
        own, others = exposures.may_treat, exposures.share.exists
        z, r = {
            "total": (exposures.reached, exposures.reached),
            "direct": (own, own & ~others),
            "spillover": (others & ~own, others),
        }[name]
        has_far = not near and any(term.shape == "far" for term in self._scores.terms)
        far = far_shares(self._law, exposures, name) if has_far else None
        return self.means(1.0 * z, 1.0 * r, far)

    def gap(self) -> Array:
        """The direct effect less the spillover, as far as the terms of z - r hold it."""
        both = 1.0 * (self._exposures.may_treat & self._exposures.share.exists)
        means = np.zeros(self._scores.size)
        for k, term in enumerate(self._scores.terms):
            if term.shape == "gap" and not term.other_arm:
                means[k] = 2 * self._share @ (both if term.trait is None else both * term.trait)
        return means

    def through_ties(self, *, at_the_ends: bool) -> Array:
        """The effect of the neighbours' treatment, averaged over a unit's own.

        Hidden ties would act ``at_the_ends`` of the curve, where an S-shaped one is flat.
        """
        direct, spillover = (self.contrast(name, near=True) for name in ("direct", "spillover"))
        slopes = (self.contrast("total") + spillover - direct) / 2
        if at_the_ends:
            reached = 1.0 * self._exposures.reached
            low, high = (self.means(reached * r, reached * r) for r in (_END, 1 - _END))
            bent = self._scores.of_shape("bend")
            slopes[bent] = (low - high)[bent] / (2 * _END)
        return np.asarray(slopes)


def _keys(network: Network) -> Array:
    sources, targets, _ = network.ties()
    return np.asarray(sources.astype(np.int64) * network.n_units + targets)


def _thinned(network: Network, share: float, attempt: int) -> Network:
    """Without a random share of the recorded ties; one widened by `Hops` is widened again."""
    recorded = network.origin or network
    sources, targets, _ = recorded.ties()
    pairs = np.minimum(sources, targets).astype(np.int64) * len(network) + np.maximum(
        sources, targets
    )
    tie = np.unique(pairs, return_inverse=True)[1]
    hidden = (lasting_stream(0, 6, attempt).random(tie.size) < share)[tie]
    thin = recorded.keeping(~hidden, directed=recorded.directed)
    return thin if network.origin is None else widened(thin, network.hops)


@derived
def _kept_together(law: Law) -> float:
    """How often, beyond chance, the ends of a tie that the design cannot see share an arm.

    It hides some of the ties, sets the design up again, and looks at where those fall.
    """
    network = law.network
    sources, targets, _ = network.ties()
    together = 0.0
    total = 0.0
    n_trials = int(np.clip(_EFFORT // network.pass_cost, 1, _MOST_TRIALS))
    for attempt in range(n_trials if sources.size else 0):
        thin = _thinned(network, _HIDDEN, attempt)
        rows = law.on_network(thin).redraws().treated(slice(_DRAWS))[:, -1]
        seen = (
            ~np.isin(_keys(network), _keys(thin)) & law.may_treat[sources] & law.may_treat[targets]
        )
        a, b = (rows[:, end[seen]] - rows[:, end[seen]].mean(axis=0) for end in (sources, targets))
        together += (a * b).sum()
        total += (b * b).sum()
    return float(np.clip(together / max(total, 1e-9), 0, 1))


@derived
def _missing_paths(network: Network, missing: float) -> float:
    """The share of a widened network's ties that are lost with this share of the recorded ones."""
    if network.hops == 1:
        return missing
    if network.origin is None:  # as if one path alone joined each pair
        return 1 - (1 - missing) ** network.hops
    return 1 - _thinned(network, missing, 0).n_ties / max(network.n_ties, 1)


def hidden_spillover(law: Law, missing: float, contrast: str) -> float:
    """What a contrast lacks, as a multiple of the spillover effect through the recorded ties.

    A hidden tie whose ends share an arm is already in the unit's own effect. The others are in
    no effect at all, nor is the spillover to a unit that has lost every tie.
    """
    counts = np.bincount((law.network.origin or law.network).in_degree, minlength=4)
    odds = missing / (1 - missing)
    tied = max(counts[1:].sum(), 1)
    # Good and Toulmin's estimate of the units that have ties, but no recorded one.
    lost = float(
        np.clip(counts[1] * odds - counts[2] * odds**2 + counts[3] * odds**3, 0, counts[0])
    )
    among_tied = max(_missing_paths(law.network, missing) * (tied + lost) - lost, 0) / tied
    with_own = among_tied * _kept_together(law) / (1 - among_tied)
    all_of_it = (among_tied + lost / tied) / (1 - among_tied)
    return {"total": all_of_it - with_own, "direct": -with_own, "spillover": all_of_it}[contrast]
