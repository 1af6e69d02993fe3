"""An exact test for spillover."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_choice, check_count
from netexp._support.messages import DrawError, IncompatibleError, NetexpError, count, listing
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import as_generator, new_seed
from netexp._support.types import Array, Seed
from netexp.estimators._randomization import RandomizationTest
from netexp.experiment import Assignment, Swaps
from netexp.inference import as_compared, check_assignment, outcome_array
from netexp.kernels import closed_min, shuffled_sums
from netexp.network import Network


def _spread(rows: Any, keys: Array, steps: int) -> Array:
    """The least key within some steps along the rows."""
    for _ in range(steps):
        keys = closed_min(*rows, keys)
    return keys


def _further(network: Network, values: Array, beyond: int) -> Array:
    for _ in range(beyond + 1):
        values = network.neighbour_mean(values)
    return values


def _choose(
    network: Network, swaps: Swaps, able: Array, beyond: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The focal units, and the items that stay free. It sees no treatment and no outcome.

    It tries holding random items, and holding what random units need, and keeps the split that
    lets most vary around the focal units.
    """
    (item, group) = swaps
    n = network.n_units
    size = np.bincount(group)
    best = (0.0, np.zeros(n, bool), np.zeros(group.size, bool))
    small = size[group] <= 3  # holding one of a pair holds the other
    alone = np.where(small, group, size.size + np.arange(group.size))
    needs = np.where(able, rng.random(n) * (1 + network.in_degree) ** 0.5, np.inf)
    first_needed = _spread(
        network.outgoing, np.argsort(np.argsort(needs)).astype(np.uint32), beyond
    )
    by_need = np.full(alone.max() + 1, n)
    np.minimum.at(by_need, alone[item[item >= 0]], first_needed[item >= 0])
    for key in (rng.random(by_need.size)[alone], by_need[alone]):
        for share in (0.25, 0.5, 0.75):
            free = key > np.quantile(key, share, method="lower")
            free &= np.bincount(group, free)[group] > 1
            moves = np.append(free, False)[item]
            focal = able & (_spread(network.incoming, (~moves).astype(np.uint32), beyond) == 1)
            varies = _further(network, moves.astype(np.float64), beyond) * focal
            worth = varies.sum() * (1 - 1 / max(free.sum(), 1)) ** 8
            worth *= 1 - 0.99 / max(int((varies > 0).sum()), 1)  # one alone has no residual
            if worth > best[0]:
                best = worth, varies > 0, free
    return best[1:]


def _residuals(y: Array, basis: Array) -> Array:
    centred = y - y.mean()
    left = centred - basis @ np.linalg.lstsq(basis, centred, rcond=1e-9)[0]
    return np.asarray(left * (np.abs(left).max() > 1e-10 * np.abs(y).max()))  # else it is rounding


def _between_levels(
    Z: Assignment, y: Array, n_draws: int, rng: np.random.Generator
) -> tuple[float, Array, Array] | None:
    """The statistic, its redraws and each cluster's part; None if no two levels share an arm.

    A cluster's focal units are a random few of one arm: as many as every level would leave in it.
    So they are a random few of the cluster, whichever level it got.
    """
    assert Z.level is not None
    levels = np.array(Z.law.levels)
    arm = int(np.sum(levels < 1) < 2)
    in_arm = levels if arm else 1 - levels
    if np.count_nonzero(in_arm) < 2:
        return None
    first = np.unique(Z.cluster, return_index=True)[1]
    wanted = np.floor(np.bincount(Z.cluster, Z.law.may_treat) * in_arm[in_arm > 0].min() + 1e-9)
    offered = rng.permutation(np.flatnonzero(Z.law.may_treat & (Z.treated == arm)))
    turn = pd.Series(offered).groupby(Z.cluster[offered]).cumcount().to_numpy()
    focal = offered[turn < wanted[Z.cluster[offered]]]
    focal = focal[Z.about[focal] & ~np.isnan(y[focal])]
    clusters, place = np.unique(Z.cluster[focal], return_inverse=True)
    if clusters.size < 2:
        return None
    stratum = Z.law.cluster_strata()[clusters]
    loads = pd.Series(np.bincount(place, _residuals(y[focal], np.ones((focal.size, 1)))))
    loads = (loads - loads.groupby(stratum).transform("mean")).to_numpy() / focal.size
    shares = levels[Z.level[first[clusters]]]
    order = np.argsort(stratum, stable=True)
    shuffles = (np.argsort(stratum + rng.random(stratum.size)) for _ in range(n_draws))
    return float(loads @ shares), np.array([loads[order] @ shares[k] for k in shuffles]), loads


def _redrawn(shared: Any, draws: range) -> Array:
    return np.asarray(shuffled_sums(*shared, draws.start, draws.stop))


def _between_items(
    Z: Assignment, y: Array, beyond: int, n_draws: int, rng: np.random.Generator, n_jobs: int | None
) -> tuple[float, Array, Array]:
    """The statistic, its redraws and each part, where units or clusters exchange their arms."""
    network = Z.network
    swaps = Z.swaps()
    focal, free = _choose(network, swaps, Z.about & ~np.isnan(y), beyond, rng)
    if not focal.any():
        raise DrawError(
            f"Nothing is left to redraw: no unit has a treatment {count(beyond + 1, 'tie')} away "
            "that could change while all nearer ones are held. The test needs ties between units "
            "that were randomized apart, as under Bernoulli or smaller clusters."
        )
    z = Z.treated.astype(np.float64)
    held = [np.ones(len(Z))]
    held += [_further(network, z, k - 1) for k in range(beyond + 1)]
    held.append(np.log1p(network.in_degree))
    basis = np.column_stack(held[: 1 + focal.sum() // 5])[focal]
    load = np.zeros(len(Z))
    load[focal] = _residuals(y[focal], basis)
    for _ in range(beyond + 1):  # hand each residual back to the treatments that it is set against
        load = network.adjacency @ (load / np.maximum(network.in_degree, 1))
    moving = np.flatnonzero(swaps.item >= 0)
    arm = np.bincount(swaps.item[moving], z[moving], free.size) > 0
    if Z.has_isolated_set:
        arm = Z.exposure[Z.isolated] == 1
    order = np.flatnonzero(free)[np.argsort(swaps.group[free], kind="stable")]
    group = np.unique(swaps.group[order], return_inverse=True)[1]
    loads = np.bincount(swaps.item[moving], load[moving], free.size)[order]
    size = np.bincount(group)
    loads = (loads - (np.bincount(group, loads) / size)[group]) / focal.sum()
    observed = float(loads[arm[order]].sum())
    shared = loads, size, np.bincount(group[arm[order]], minlength=size.size), new_seed(rng)
    chunks = split_draws(0, n_draws, np.clip(2e7 // loads.size, 1, 2500))
    sums = np.concatenate(
        list(run_chunks(_redrawn, shared, chunks, n_jobs=n_jobs, label="Redrawing"))
    )
    return observed, sums, loads


def spillover_test(
    Z: Assignment,
    Y: Any,
    *,
    beyond: int = 0,
    n_draws: int = 9999,
    rng: Seed = None,
    missing: str = "raise",
    n_jobs: int | None = None,
) -> RandomizationTest:
    """Test that no outcome depends on a treatment more than ``beyond`` ties away. It is exact.

    Parameters
    ----------
    Z, Y
        As for an estimator. It needs every unit's outcome, or with ``beyond`` of 1 or more under
        an isolation design, just those of the isolated units.
    beyond : int
        0 asks whether there is any spillover, and 1 whether it passes the neighbours.
    n_draws : int
        The number of redraws.
    rng : int, Generator or None
        Seeds the choice of focal units and the redraws. Fix it before you see the outcomes.
    missing : {"raise", "drop"}
        Dropping keeps the test exact only if treatment does not affect who is missing.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Notes
    -----
    Athey, Eckles and Imbens (2018). Every treatment within ``beyond`` ties of some focal units is
    held, and the rest are exchanged as the design could have done. The statistic is the covariance
    of the focal units' residual outcomes with the treated share one tie further out. In a two-stage
    trial the clusters exchange their levels (Basse, Feller and Toulis 2019).

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> ne.spillover_test(Z, Y, n_draws=99, rng=0).p_value < 0.05
    True
    """
    check_assignment(Z, "spillover_test")
    beyond = check_count("beyond", beyond, 0)
    n_draws = check_count("n_draws", n_draws)
    check_choice("missing", missing, ("raise", "drop"))
    Z = as_compared(Z)
    if Z.measured is not Z:
        raise IncompatibleError(
            "With two sides the whole effect is spillover. Test it with randomization_test "
            "(--test)."
        )
    generator = as_generator(rng)
    y, _ = outcome_array(Z.units, Y, Z.about)
    lost = Z.about & np.isnan(y)
    if lost.any() and beyond and Z.has_isolated_set and not lost[Z.isolated].any():
        y = np.where(Z.isolated, y, np.nan)
        lost = lost & False
    # Outcomes collected for the exposed units alone depend on the draw, so cannot be dropped.
    if lost.any() and (
        missing == "raise" or lost[Z.exposure < 0].sum() > (Z.exposure < 0).sum() / 2
    ):
        raise NetexpError(
            f"The test for spillover needs the outcome of every unit. It is missing for "
            f"{count(lost.sum(), 'unit')}: {listing(Z.units[lost])}. Supply them, or if they are "
            'few and missing by chance, use missing="drop" (--missing drop).'
        )
    exchanged = _between_levels(Z, y, n_draws, generator) if Z.law.levels and not beyond else None
    observed, sums, loads = exchanged or _between_items(Z, y, beyond, n_draws, generator, n_jobs)
    extreme = int((np.abs(sums) >= abs(observed) - 1e-10 * np.abs(loads).sum()).sum())
    distance = f"more than {count(beyond, 'tie')} away" if beyond else "of another unit"
    hypothesis = f"no outcome depends on a treatment {distance}".replace(
        "a treatment of", "the treatment of"
    )
    return RandomizationTest((1 + extreme) / (1 + n_draws), observed, n_draws, 0, hypothesis)
