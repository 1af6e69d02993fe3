"""Allowing for ties that the network lacks, taken to be missing at random."""

from __future__ import annotations

import numpy as np

from netexp._support.derived import derived
from netexp._support.seeds import lasting_stream
from netexp.assignment import Law


@derived
def _kept_together(law: Law) -> float:
    """How often, beyond chance, the ends of a tie that the design cannot see share an arm.

    It hides a tenth of the ties, sets the design up again, and looks at where those fall.
    """
    network, agreement = law.network, []
    sources, targets, _ = network.ties()
    low, high = np.minimum(sources, targets), np.maximum(sources, targets)
    tie = np.unique(low.astype(np.int64) * network.n_units + high, return_inverse=True)[1]
    for attempt in range(int(np.clip(1e5 // network.pass_cost, 1, 5)) if tie.size else 0):
        hidden = (lasting_stream(0, 6, attempt).random(tie.size) < 0.1)[tie]
        rows = law.on(network.keeping(~hidden, directed=network.directed)).sample(64)
        seen = hidden & law.may_treat[sources] & law.may_treat[targets]
        a, b = (
            rows[:, ends[seen]] - rows[:, ends[seen]].mean(axis=0) for ends in (sources, targets)
        )
        agreement.append([(a * b).sum(), (b * b).sum()])
    together, total = np.sum(agreement, axis=0) if agreement else (0, 0)
    return float(np.clip(together / max(total, 1e-9), 0, 1))


def hidden_spillover(law: Law, missing: float, contrast: str) -> float:
    """What a contrast lacks, as a multiple of the spillover effect through the recorded ties.

    A hidden tie whose ends share an arm is already in the unit's own effect. The others are in
    no effect at all, nor is the spillover to a unit that has lost every tie.
    """
    counts = np.bincount(law.network.in_degree, minlength=4)
    odds, tied = missing / (1 - missing), max(counts[1:].sum(), 1)
    # Good and Toulmin's estimate of the units that have ties, but no recorded one.
    lost = float(
        np.clip(counts[1] * odds - counts[2] * odds**2 + counts[3] * odds**3, 0, counts[0])
    )
    among_tied = max(missing * (tied + lost) - lost, 0) / tied
    with_own = among_tied * _kept_together(law) / (1 - among_tied)
    all_of_it = (among_tied + lost / tied) / (1 - among_tied)
    return {"total": all_of_it - with_own, "direct": -with_own, "spillover": all_of_it}[contrast]
