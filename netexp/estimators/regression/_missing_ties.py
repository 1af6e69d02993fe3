"""Allowing for ties that the network lacks, taken to be missing at random."""

from __future__ import annotations

import numpy as np

from netexp._support.derived import derived
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.experiment import Law
from netexp.network import Network, widened

_HIDDEN = 0.1  # the share of the ties that a trial hides: few, so that the design stays as it was
_EFFORT = 1e5  # units and ties to visit in such trials
_MOST_TRIALS = 5
_DRAWS = 64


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
        rows = law.on(thin).redraws().treated(slice(_DRAWS))[:, -1]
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
