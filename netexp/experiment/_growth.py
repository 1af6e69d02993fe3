"""Newcomers to an experiment that is running."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from netexp._support.findings import warn
from netexp._support.ids import as_index, locate, near_misses, spelling
from netexp._support.messages import Message, NetexpError, Stop, count, listing, note
from netexp._support.types import Array
from netexp.experiment._law import Draw, Law, Newcomers
from netexp.network import DropWeakTies, Hops, Network, assemble


def _with_leavers(old: Network, new: Network) -> Network:
    """Units that the new network lacks stay in the plan, with the ties that they had."""
    at = locate(new.units, old.units)
    gone = at < 0
    if gone.all():
        raise NetexpError(
            f"The network has none of the plan's ids: it has {listing(new.units, 3)}, and the plan "
            f"{listing(old.units, 3)}. Give the plan's own network, as it is now."
            f"{near_misses(old.units, new.units)}"
        )
    if (new.kind, new.directed) != (old.kind, old.directed):
        raise NetexpError(
            "The network is of another kind than the plan's. Read it with the same flags."
        )
    if not gone.any():
        return new
    if not new.suits_isolation:
        raise NetexpError(
            f"The network lacks {count(gone.sum(), 'unit')} of the plan: "
            f"{listing(old.units[gone])}. Their outcomes still count, so keep their rows in the "
            "file."
        )
    at[gone] = len(new) + np.arange(gone.sum())
    sources, targets, strengths = old.ties()
    kept = gone[sources] | gone[targets]
    now = new.ties()
    ends = np.append(now[0], at[sources[kept]]), np.append(now[1], at[targets[kept]])
    weighted = strengths is not None and now[2] is not None
    values = (
        np.append(np.asarray(now[2]), np.asarray(strengths)[kept])
        if weighted
        else np.ones(ends[0].size)
    )
    ties = sparse.csr_array((values, ends), (at.max() + 1,) * 2)
    ties.sort_indices()
    units = as_index([*new.units, *old.units[gone]])
    return assemble(units, ties.indptr, ties.indices, ties.data if weighted else None, new.directed)


def _coins(seed: int, ids: Any) -> Array:
    """A number from 0 to 1 for each id, which no other newcomer changes."""
    digests = (hashlib.sha256(f"{seed}:{spelling(name)}".encode()).digest() for name in ids)
    return np.array([int.from_bytes(digest[:6]) / 2**48 for digest in digests])


def _by_most_ties(network: Network, label: Array, sizes: Array) -> None:
    """Give a label to all who are tied to one that has it, even through other newcomers."""
    lists_ties = network.suits_isolation
    ties = network.undirected.adjacency if lists_ties else None
    while (waiting := np.flatnonzero(label < 0)).size:
        known = np.flatnonzero(label >= 0)
        members = sparse.csr_array(
            (np.ones(known.size), (known, label[known])), (label.size, sizes.size)
        )
        votes = ties[waiting] @ members if ties is not None else _votes(network, members)[waiting]
        votes = sparse.coo_array(votes)
        if not votes.nnz:
            return
        # Of equals the smaller cluster wins, whatever its arm.
        best = np.lexsort((-votes.col, -sizes[votes.col], votes.data))
        label[waiting[votes.row[best]]] = votes.col[best]


def _votes(network: Network, members: sparse.csr_array) -> sparse.csr_array:
    graph = network.for_clustering(False)
    ties = sparse.csr_array((graph.weight, graph.idx, graph.ptr))
    n = len(network)
    if ties.shape[0] == n:
        return sparse.csr_array(ties @ members)
    return sparse.csr_array(ties[:n, n:] @ (ties[n:, :n] @ members))  # through the groups


def _newcomers(law: Law, draw: Draw, network: Network) -> Newcomers:
    model = locate(law.network.units, network.units)
    new = model < 0
    drawn = np.flatnonzero(law.may_treat & (True if law.joined is None else ~law.joined))
    assert draw.cluster is not None
    label = None
    if draw.cluster.max() >= 0:
        label = np.where(new, -1, draw.cluster[model])
        _by_most_ties(network, label, np.bincount(draw.cluster))
        heads = np.zeros(draw.cluster.max() + 1, np.int64)
        heads[draw.cluster] = np.arange(draw.cluster.size)
        heads[draw.cluster[law.may_treat]] = np.flatnonzero(law.may_treat)
        model = np.where(new & (label >= 0), heads[label], model)
    alone = model < 0
    groups = network.own_clusters()  # a new village gets one coin
    keys = (
        network.units[alone]
        if groups is None or label is None
        else np.array(groups[1], object)[groups[0][alone]]
    )
    model[alone] = drawn[(_coins(law.seed, keys) * drawn.size).astype(np.int64)]
    if label is not None:
        label[alone] = draw.cluster.max() + 1 + as_index(keys).factorize()[0]
    joined = new if law.joined is None else new | law.joined[model]
    return Newcomers(model, label, joined, alone)


def _read_likewise(old: Network, new: Network, min_tie_weight: float | None) -> Network:
    """With the transformers that the plan's network had, and a count of its ties that changed."""
    if min_tie_weight is not None and new.hops == 1:
        new = DropWeakTies(min_tie_weight).transform(new)
    if old.hops > 1 == new.hops:
        new = Hops(old.hops).transform(new)
    at = locate(new.units, old.units)
    if (at < 0).all() or (new.kind, new.directed) != (old.kind, old.directed):
        return new  # which is refused with its own reason
    if (old.hops, old.within) != (new.hops, new.within):
        text = "The network has another radius or other hops than the plan's. Read it likewise."
        warn(Stop("other_network", text))
    if old.lists_ties:
        stay = np.flatnonzero(at >= 0)
        before, now = old.adjacency[stay][:, stay], new.adjacency[at[stay]][:, at[stay]]
        kept, ways = (before * now).nnz, 1 if old.directed else 2
        text = (
            f"Among the plan's own units, {count((before.nnz - kept) // ways, 'tie')} of "
            f"{before.nnz // ways:,} are gone, and {(now.nnz - kept) // ways:,} are new."
        )
        if 2 * kept < max(before.nnz, now.nnz):
            warn(Stop("other_network", f"{text} Check that it is read as the plan's was."))
        elif kept < max(before.nnz, now.nnz):
            note(text)
    return new


def extended(
    law: Law, draw: Draw, about: Array, graph: Network, info: Mapping[str, Any]
) -> tuple[Law, Draw, Array | None]:
    today = _read_likewise(law.network, graph, info.get("min_tie_weight"))
    network = _with_leavers(law.network, today)
    newcomers = _newcomers(law, draw, network)
    grown = law.grown(draw, network, newcomers)
    model = newcomers.model
    treated = draw.treated[model] * grown.may_treat
    schedule = None if draw.schedule is None else draw.schedule[:, model] * grown.may_treat
    most = (treated if schedule is None else schedule).sum(axis=-1).max()
    if law.budget is not None and most > law.budget:
        text = f"With the newcomers {most:,} units are treated, over the budget of {law.budget:,}."
        warn(Message("budget", text))
    if law.eligible is not None and newcomers.joined.any():
        warn("The plan treats only the eligible, so newcomers are neighbours and never treated.")
    variant = None if draw.variant is None else draw.variant[model]
    draw = Draw(treated, cluster=newcomers.cluster, schedule=schedule, variant=variant)
    return grown, draw, None if about.all() or network.measures_others else about[model]
