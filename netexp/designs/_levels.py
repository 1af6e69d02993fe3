"""The levels of a two-stage trial: checking them, and reading them off a trial made elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from netexp._support.messages import Message, NetexpError, listing, quote, warn
from netexp._support.types import Array

# A survey may reach only some of a cluster's units, so its share may stray as a sample's would.
_FAR = 0.2
_IMPLAUSIBLE = 1e-4  # the chance that any cluster strays so far


def check_levels(levels: Any) -> list[float]:
    listed = list(levels) if isinstance(levels, list | tuple | np.ndarray) else []
    shares = all(
        isinstance(x, Real) and not isinstance(x, bool) and 0 <= float(x) <= 1 for x in listed
    )
    if len(listed) < 2 or not shares or len(set(listed)) < len(listed):
        raise NetexpError(
            "levels must be two or more different shares from 0 to 1, such as (0, 0.4, 0.8); got "
            f"{quote(levels)}."
        )
    return sorted(map(float, listed))


def _names(law: Any, clusters: Array) -> str:
    return listing([law.cluster_names[k] for k in clusters] if law.cluster_names else clusters)


def _by_cluster(law: Any, given: Array) -> tuple[Array, list[Any]]:
    codes, names = pd.factorize(given)
    if (codes < 0).any():
        lost = _names(law, np.unique(law.cluster[codes < 0]))
        raise NetexpError(f"The saturation is blank in the clusters {lost}. Give each its level.")
    level = np.zeros(law.sizes.size, np.int64)
    level[law.cluster] = codes
    torn = np.unique(law.cluster[level[law.cluster] != codes])
    if torn.size:
        raise NetexpError(
            f"A cluster has one level, but the saturation has two in {_names(law, torn)}. Check "
            "that column, and the column of clusters."
        )
    try:
        numbers = [float(name) for name in names]
    except ValueError:
        return level, [str(name) for name in names]
    return level, [int(x) if x.is_integer() else x for x in numbers]


def _check_shares(law: Any, n_treated: Array, share: Array, *, stated: bool = False) -> None:
    """Where the levels are ``stated`` by cluster, a survey may have reached more of one arm."""
    gap = np.abs(n_treated - share * law.sizes) - 0.5
    tail = np.minimum(bdtr(n_treated, law.sizes, share), bdtrc(n_treated - 1, law.sizes, share))
    far = (tail * n_treated.size < _IMPLAUSIBLE) & ((gap > _FAR * law.sizes) | (share % 1 == 0))
    seen = pd.Series(n_treated / np.maximum(law.sizes, 1)).groupby(share).mean()
    if far.any() and stated and not (share[far] % 1 == 0).any() and seen.is_monotonic_increasing:
        text = (
            f"The treated share differs from the level in {_names(law, np.flatnonzero(far))}, so "
            "it seems that only some were surveyed. The effects by level hold if those are "
            "typical of their arm; the total effect takes the surveyed shares for the true ones."
        )
        warn(Message("partly_surveyed", text))
    elif far.any():
        k = int(far.argmax())
        raise NetexpError(
            f"The treated share is far from the level in {_names(law, np.flatnonzero(far))}: in "
            f"the first, {n_treated[k]:,} of {law.sizes[k]:,} are treated, where the level is "
            f"{share[k]:.0%}. Check the columns of treatment and saturation, and who was eligible."
        )


def observed_levels(
    law: Any, treated: Array, given: Array | None, stated: Sequence[float] | None
) -> tuple[Array, list[float], list[Any]]:
    """Each cluster's place among the levels, their rising shares, and any labels of them."""
    n_treated = np.bincount(law.cluster, treated).astype(np.int64)
    if given is None:
        level = np.abs(n_treated[:, None] - np.outer(law.sizes, law.levels)).argmin(axis=1)
        _check_shares(law, n_treated, np.array(law.levels)[level])
        return level, list(law.levels), []
    level, names = _by_cluster(law, given)
    if len(names) < 2:
        raise NetexpError(f"Every cluster has the level {quote(names[0])}. Name another column.")
    seen = np.bincount(level, n_treated) / np.maximum(np.bincount(level, law.sizes), 1)
    are_shares = all(not isinstance(x, str) and 0 <= x <= 1 for x in names) and any(
        x % 1 for x in names
    )
    shares = np.array(names, float) if are_shares else seen
    order = np.argsort(shares, kind="stable")
    level = np.argsort(order)[level]
    levels = shares[order].tolist()
    labels = [] if are_shares else [names[k] for k in order]
    if stated is not None and len(stated) == len(levels) and not are_shares:
        levels = list(stated)
        labels = []
    _check_shares(law, n_treated, np.array(levels)[level], stated=True)
    return level, levels, labels
