"""Pieces for reading and checking an assignment that was made elsewhere."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import as_treatment
from netexp._support.findings import STOPS, silenced
from netexp._support.ids import per_unit
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    Message,
    NetexpError,
    Stop,
    listing,
    quote,
)
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.experiment import Assignment, Draw, Law

_ALIKE = 0.2  # the slope of the neighbours' treatment on a unit's own, from which it matters
_FAR = 8  # standard deviations, as that slope has a long tail
_N_REDRAWS = 30
_LOOSER = 3  # times the acceptance, for a draw that was balanced elsewhere by its own pilot
_FEWEST_DRAWS = 30  # that differ, so that a p-value can fall below 0.05


def as_arms(values: Array) -> Array:
    if not np.isin(values, (-1, 0, 1)).all():
        raise NetexpError("exposure must hold only -1, 0 and 1.")
    return values.astype(np.int8)


def as_labels(units: pd.Index, values: Any, name: str) -> Array | None:
    """Any labels as integers from 0, with -1 for none; None if no unit has one."""
    if values is None:
        return None
    codes, names = pd.factorize(per_unit(units, values, name, fill=-1))
    real = ~pd.Index(names).isin([-1, "-1", ""])
    renumbered = np.where(real, real.cumsum() - 1, -1)
    labels = np.append(renumbered, -1)[codes]  # a missing value has the code -1
    return labels if labels.max() >= 0 else None


def refusal(reason: str) -> NetexpError:
    return NetexpError(
        f"This design could not have drawn that assignment: {reason}. Check the table and the "
        "network's direction, or name the design that was really used."
    )


def as_treated(law: Law, z: Array) -> Array:
    treated = as_treatment(z)
    check_limits(law, treated)
    return treated


def check_limits(law: Law, treated: Array) -> None:
    barred = treated & ~law.may_treat
    if barred.any():
        raise refusal(f"it treats ineligible units, {listing(law.network.units[barred])}")
    if law.budget is not None and treated.sum() > law.budget:
        raise refusal(f"it treats {treated.sum():,} units, over the budget of {law.budget:,}")


def refuse_extras(given: Draw, *allowed: str) -> None:
    for name in ("isolated", "pair", "cluster", "exposure"):
        if name not in allowed and getattr(given, name) is not None:
            raise refusal(f"it takes no {name} column")


def check_blocks(block: Array, arm: Array, size: Array, what: str, *, triple: bool) -> None:
    """Refuse blocks that are not consecutive twos by falling ``size``, with one treated in each.

    An odd one out joins the last two if ``triple``, and otherwise stands alone with a coin.
    """
    if (block < 0).any():
        raise refusal(f"some {what} have no pair")
    order = np.lexsort((size, block))
    _, first, members = np.unique(block[order], return_index=True, return_counts=True)
    odd = members != 2
    if members[odd].tolist() != [3 if triple else 1] * (block.size % 2):
        raise refusal(f"the {what} are not in pairs")
    if (np.add.reduceat(arm[order], first, dtype=np.int64)[members > 1] != 1).any():
        raise refusal("not every pair has exactly one treated member")
    least = size[order[first]]
    most = size[order[first + members - 1]]
    rising = np.lexsort((least, most, ~odd))  # the odd block must hold the smallest
    if (most[rising][:-1] > least[rising][1:]).any():
        raise refusal(f"the {what} are not paired in order of {'degree' if triple else 'size'}")


def _larger_units(whole: str) -> Stop:
    text = (
        f"{whole} share an arm far more often than this design would make them, so larger units "
        "seem to have been randomized, and the interval would be far too narrow. Name those, with "
        "--design gcr --cluster COLUMN."
    )
    return Stop("other_design", text)


def on_neighbours_alike(Z: Assignment) -> list[Message]:
    """Whether neighbours with different coins agree in their treatment, beyond any redraw."""
    network, eligible = Z.network, Z.law.may_treat
    if Z.has_isolated_set or Z.law.together or not network.passes_on:
        return []

    period = int(np.abs(Z.schedule.mean(axis=1) - 0.5).argmin())

    def likeness(schedule: Array) -> float:
        share = schedule[period]
        centred = (share - share[eligible].mean()) * eligible
        return float(centred @ network.neighbour_mean(centred) / max(centred @ centred, 1e-300))

    if (seen := likeness(Z.schedule)) < _ALIKE:
        return []
    with suppress(DrawError, IncompatibleError), silenced():
        others = [likeness(Z.redrawn_schedule(lasting_stream(0, 14, k))) for k in range(_N_REDRAWS)]
        if seen - np.mean(others) > max(_ALIKE, _FAR * float(np.std(others))):
            return [_larger_units("Neighbours, or whole groups,")]
    return []


def on_whole_groups(Z: Assignment, labels: pd.Series) -> list[Message]:
    """Whether groups of many coins each have one arm. ``labels`` are text by id."""
    group = labels.reindex(Z.units).replace("", None).to_numpy()
    coins = pd.DataFrame({"group": group, "coin": Z.coins, "z": Z.treated})[Z.law.may_treat]
    by_group = coins.dropna().drop_duplicates("coin").groupby("group")["z"].agg(["size", "mean"])
    sizes, shares = (by_group.query("size > 1")[name].to_numpy() for name in ("size", "mean"))
    if not ((shares == 0).sum() > 1 < (shares == 1).sum()):
        return []
    p, is_whole = np.average(shares, weights=sizes), shares % 1 == 0
    # Chernoff's bound on the chance of so many groups of one arm.
    expected, seen = np.sum(p**sizes + (1 - p) ** sizes) + 1e-300, is_whole.sum()
    surprise = seen * np.log(seen / expected) - seen + expected if seen > expected else 0
    is_beyond = is_whole.mean() > 0.5 and surprise > -np.log(STOPS / 10)
    return [_larger_units(f"Units with one {quote(labels.name)}")] if is_beyond else []


def on_balance(Z: Assignment) -> list[Message]:
    text = (
        "This assignment is less balanced than the design's own, so the intervals would be too "
        "narrow. Check the covariates and the acceptance, or leave the balance out."
    )
    looser = replace(Z.law, acceptance=min(_LOOSER * Z.law.acceptance, 1.0))
    return (
        [] if Z.law.acceptance == 1 or Z.under(looser).is_balanced else [Stop("other_design", text)]
    )


def check_enough_draws(law: Law) -> None:
    """A two-sided test can't tell a draw from its mirror image, so the two count as one."""
    if law.acceptance == 1:
        return
    seen = set()
    for number in range(2 * _FEWEST_DRAWS):
        with suppress(DrawError), silenced():
            draw = law.randomize(law.portable_stream(9, number))
            treated = (draw.treated if draw.schedule is None else draw.schedule)[..., law.may_treat]
            arms = (
                treated != treated.flat[0]
                if draw.variant is None
                else treated * draw.variant[law.may_treat]
            )
            seen.add(hash(arms.tobytes()))
        if len(seen) >= _FEWEST_DRAWS:
            return
    law.randomize(law.portable_stream(9, 0))  # raises what every draw did, if they failed
    raise DrawError(
        f"An acceptance of {law.acceptance:g} leaves too few draws for a test: about {len(seen)} "
        f"different ones, where {_FEWEST_DRAWS} are needed. Use more and smaller clusters "
        "(--n-clusters), raise the acceptance (--acceptance), or leave the balance out."
    )
