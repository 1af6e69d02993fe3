"""A policy: whom a rollout would treat, if not everyone."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from netexp._support.ids import keyed, per_unit, rows_by_id
from netexp._support.messages import NetexpError, count, listing, quote
from netexp._support.types import Array
from netexp.experiment._law import Law


def _by_unit(law: Law, side: Any, name: str) -> Array:
    units = law.network.units
    if (table := keyed(side)) is not None and len(odd := rows_by_id(units, table.index, name)[1]):
        raise NetexpError(
            f"The policy names {count(len(odd), 'id')} that the plan does not have: "
            f"{listing(odd)}. Spell them as the network does, or leave them out."
        )
    values = per_unit(units, side, f"The policy's {name}")
    if values.dtype.kind not in "biuf" or not ((values >= 0) & (values <= 1)).all():
        raise NetexpError(f"The policy's {name} must be a mask, or chances from 0 to 1, by unit.")
    if len(barred := units[(values > 0) & ~law.may_treat]):
        raise NetexpError(
            f"The policy treats units that were not eligible, such as {listing(barred)}, and the "
            "experiment says nothing of that. Leave them out."
        )
    return values.astype(np.float64)


def _in_words(side: Any, whom: str) -> str:
    if not isinstance(side, Real):
        return "the chosen units"
    share = float(side)
    return {0.0: "nobody", 1.0: whom}.get(share, f"a random {100 * share:.3g}% of {whom}")


@dataclass(frozen=True, eq=False)
class Policy:
    """A ``contrast`` for `DoseResponse` and `OverTime`: treating some units, against others.

    The effect is on the mean outcome of all units. The less a policy is like the design's own
    draws, the wider its interval.

    Parameters
    ----------
    treat, against : float, array, Series or mapping
        A share of the eligible, each treated at random; or a mask or a chance for every unit, in
        their order or by id.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.DoseResponse(ne.Policy(0.2)).estimate(Z, Y).effect, 1)
    0.4
    """

    treat: Any
    against: Any = 0

    def __post_init__(self) -> None:
        for side in (self.treat, self.against):
            if (
                isinstance(side, str)
                or side is None
                or (isinstance(side, Real) and not 0 <= float(side) <= 1)
            ):
                raise NetexpError(
                    "A policy is a share from 0 to 1, such as 0.2 for a fifth, or a mask or "
                    f"chances by unit; got {quote(side)}."
                )

    def chances(self, law: Law) -> tuple[Array, Array]:
        """Each unit's chance of treatment under ``against``, and under ``treat``."""
        against, treat = (
            float(x) * law.may_treat if isinstance(x, Real) else _by_unit(law, x, name)
            for name, x in (("against", self.against), ("treat", self.treat))
        )
        if np.array_equal(against, treat):
            raise NetexpError(
                "Both sides of the policy are the same, so it has no effect. Mend one."
            )
        return against, treat

    def in_words(self, whom: str) -> str:
        """What follows "treating", where ``whom`` stands for all that may be."""
        treat, against = (_in_words(side, whom) for side in (self.treat, self.against))
        return treat if against == "nobody" else f"{treat}, in place of {against},"

    def __repr__(self) -> str:
        sides = (x if isinstance(x, Real) else "<by unit>" for x in (self.treat, self.against))
        return "Policy({}, against={})".format(*sides)
