"""Reading the limits of a trial: strata, a budget, eligibility and chances by stratum."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_binary, frozen
from netexp._support.ids import as_index, locate, per_unit
from netexp._support.messages import NetexpError, count, listing, quote
from netexp.network import Network

LIMITS = ("strata", "budget", "eligible")


def read_limits(design: Any, network: Network) -> dict[str, Any]:
    """A design's ``strata``, ``budget`` and ``eligible``, as the fields of a Law."""
    units = network.units
    fields: dict[str, Any] = {}
    if design.strata is not None:
        labels = pd.Series(per_unit(units, design.strata, "strata"))
        codes, names = pd.factorize(labels, sort=labels.dtype.kind in "biuf")
        if (codes < 0).any():
            raise NetexpError(
                f"strata has no label for {count((codes < 0).sum(), 'unit')}: "
                f"{listing(units[codes < 0])}. Give them one, such as a stratum of their own."
            )
        fields |= {"strata": frozen(codes, np.int32), "stratum_names": [str(n) for n in names]}
    room = network.n_units
    if design.eligible is not None:
        eligible = check_binary("eligible", per_unit(units, design.eligible, "eligible"))
        room = int(eligible.sum())
        if room < 2:
            raise NetexpError(
                f"eligible marks {count(room, 'unit')}, and two arms need at least 2. It must be "
                "1 or True for the units that may be treated."
            )
        if room < network.n_units:
            fields["eligible"] = frozen(eligible.copy())
    if design.budget is not None and (most := _units_in(design.budget, network.n_units)) < room:
        fields["budget"] = most
    return fields


def _units_in(budget: Any, n_units: int) -> int:
    number = isinstance(budget, Real) and not isinstance(budget, bool)
    if number and 0 < budget < 1 and budget * n_units + 1e-9 >= 1:
        return int(budget * n_units + 1e-9)
    if number and (isinstance(budget, Integral) or float(budget).is_integer()) and budget >= 2:
        return int(budget)
    if number and budget == 1:
        if isinstance(budget, Integral):
            return 1
        raise NetexpError(
            "A budget of 1.0 could mean one unit or all of them. For one unit, write 1; for all, "
            "leave the budget out."
        )
    raise NetexpError(
        f"budget must be a share of the {count(n_units, 'unit')} that is below 1 and pays for one "
        f"of them, or a whole number of units; got {quote(budget)}. For no limit, leave it out."
    )


def read_chances(p: Any, limits: dict[str, Any]) -> dict[str, Any]:
    """``p`` as the fields of a Law: one number, and perhaps a rate for each stratum."""
    if isinstance(p, str) and p == "observed":
        return {"p": 0.5, "awaits_rates": True}
    if not isinstance(p, Mapping | pd.Series):
        return {"p": check_between("p", p, 0, 1)}
    if "strata" not in limits:
        raise NetexpError("p gives a chance for each stratum, so it needs strata. Pass those too.")
    names = limits["stratum_names"]
    given = dict(p)
    at = locate(as_index(given), as_index(names))
    if (at < 0).any():
        lost = [name for name, place in zip(names, at, strict=True) if place < 0]
        raise NetexpError(
            f"p has no chance for {listing(lost)}; it names {listing(list(given))}. Give every "
            "stratum one."
        )
    values = list(given.values())
    rates = [
        check_between(f"p for {quote(n)}", values[k], 0, 1) for n, k in zip(names, at, strict=True)
    ]
    return {"p": float(np.mean(rates)), "rates": rates}
