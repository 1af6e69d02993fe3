"""Designs over time. Each wraps another design, and keeps its limits."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from netexp._support.checks import check_binary, check_count
from netexp._support.ids import keyed, per_unit
from netexp._support.messages import IncompatibleError, NetexpError, quote
from netexp._support.types import Seed
from netexp.designs._arms import arm_codes
from netexp.designs._arms_law import ArmsLaw
from netexp.designs._base import BaseDesign, limits_of
from netexp.designs._clustered import ClusterLaw
from netexp.designs._observe import as_labels
from netexp.designs._schedule_law import ScheduleLaw
from netexp.experiment import Assignment, Clock, Law, make_assignment
from netexp.network import Network

_FEWEST_TOGETHER = 6  # blocks: three pairs, which leave two degrees of freedom


class _Scheduled(BaseDesign):
    design: Any
    length: Any
    start: Any
    period: str

    def _law_of(self, network: Network, seed: int, shares: list[float], n_blocks: int) -> Law:
        several = shares and isinstance(self.length, list | tuple | np.ndarray)
        length: Any = (
            [check_count("length", x) for x in self.length]
            if several
            else check_count("length", self.length)
        )
        Clock.of(self.start, self.period)
        if self.design is None:
            return ScheduleLaw(network, seed, None, shares, n_blocks, length)
        inner = self._fit_within(self.design, network, seed)
        clustered = inner.inner if isinstance(inner, ArmsLaw) else inner
        if not isinstance(clustered, ClusterLaw):
            raise IncompatibleError(
                f"{type(self.design).__name__} cannot run over time, as it has no units or "
                "clusters that can be switched on one by one. Use Communities, GCR, RGCR or "
                "Bernoulli."
            )
        if shares and inner.stratum_chances() is not None:
            raise NetexpError("A ramp's shares hold in every stratum. Leave p out.")
        limits: dict[str, Any] = limits_of(inner) | {"arm_names": inner.arm_names}
        wrapped = inner if isinstance(inner, ArmsLaw) else clustered
        return ScheduleLaw(network, seed, wrapped, shares, n_blocks, length, **limits)

    def _learned(self) -> dict[str, Any]:
        clock = Clock.of(self.start, self.period)
        return {"start": clock.beginning(0), "period": clock.period}

    def observe(self, z: Any, *, cluster: Any = None, **others: Any) -> Assignment:  # type: ignore[override]
        """The Assignment of a schedule that was made elsewhere.

        Parameters
        ----------
        z : 0/1 array or DataFrame
            The treatment by period and unit. A DataFrame has the ids as its columns.
            Around `Arms` it holds their names.
        cluster : labels, optional
            Needed where the design's clusters are not fixed.
        """
        law = self.fitted_law()
        assert isinstance(law, ScheduleLaw)
        units = law.network.units
        for name in (name for name, value in others.items() if value is not None):
            raise NetexpError(f"A schedule takes no {name}. Leave it out.")
        if isinstance(z, Assignment):
            names = np.array(z.law.arm_names, object)
            z = z.schedule if z.variant is None else names[z.schedule * z.variant]
        if np.ndim(z) != 2 or len(z) != law.n_periods:
            raise NetexpError(
                f"The schedule must have a row for each of the {law.n_periods} periods, and a "
                f"column for each unit; got the shape {np.shape(z)}."
            )
        rows = z if keyed(z) is None else (row for _, row in z.iterrows())
        if law.arm_names:
            schedule = np.array([arm_codes(units, row, law.arm_names) for row in rows])
        else:
            schedule = np.array([check_binary("z", per_unit(units, row, "z")) for row in rows])
        draw = law.observed(schedule, as_labels(units, cluster, "cluster"))
        return make_assignment(law, draw, {**self._record, "observed": True})


class Ramp(_Scheduled):
    """Launch in steps: ever more are treated, and nobody loses the treatment.

    It is meant for `OverTime`. ``Z.schedule`` has the treatment by period and unit.

    Parameters
    ----------
    design : design
        Its units or clusters join in a random order. Its strata, budget and eligibility hold.
    shares : sequence of float
        The treated share of the eligible at each step, which never falls.
    length : int or sequence of int
        The periods for which each share holds: one number, or one for each step.
    start : date, time or int, optional
        When the first period begins. By default the periods are waves from 1.
    period : {"hour", "day", "week"}
        How long a period is.
    random_state : int, Generator or None
        Seeds the design, unless it has its own seed.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Ramp(ne.Communities(), (0.2, 0.5), length=3, random_state=0).fit(network).assign(0)
    >>> Z.schedule.shape
    (6, 400)
    >>> bool((np.diff(Z.schedule, axis=0) >= 0).all())  # nobody loses the treatment
    True
    """

    def __init__(
        self,
        design: Any,
        shares: Sequence[float],
        length: int | Sequence[int] = 1,
        *,
        start: Any = None,
        period: str = "day",
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.shares = shares
        self.length = length
        self.start = start
        self.period = period
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        shares = list(self.shares) if isinstance(self.shares, list | tuple | np.ndarray) else []
        valid = all(isinstance(share, Real) and 0 <= float(share) <= 1 for share in shares)
        if not valid or not any(0 < share < 1 for share in shares):
            raise NetexpError(
                "shares must lie from 0 to 1, with one between, as in (0.05, 0.2, 0.5); got "
                f"{quote(self.shares)}."
            )
        if (np.diff(shares) < 0).any():
            raise NetexpError(
                f"A ramp's shares never fall; got {quote(self.shares)}. Sort them, or to take the "
                "treatment away again, use Switchback (--switchback)."
            )
        if self.design is None:
            raise NetexpError("A ramp needs a design, such as Communities() or Bernoulli().")
        return self._law_of(network, seed, [float(share) for share in shares], len(shares))


class Switchback(_Scheduled):
    """Change the arms between blocks of time. In each two blocks, every cluster is in both.

    It is meant for `OverTime`. ``Z.schedule`` has the treatment by period and unit.

    Parameters
    ----------
    design : design, optional
        Whose units or clusters switch. Its strata, budget and eligibility hold. Without one,
        everyone switches together, and the blocks are the only observations.
    n_blocks : int
        At least 2, and 6 where everyone switches together.
    length : int
        The periods in a block. It should outlast the time that the effect takes to settle.
    start, period, random_state
        As in `Ramp`.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Switchback(ne.Communities(), 4, random_state=0).fit(network).assign(0)
    >>> set(Z.schedule.sum(axis=0).tolist())  # blocks in which a unit is treated
    {2}
    """

    def __init__(
        self,
        design: Any = None,
        n_blocks: int = 8,
        length: int = 1,
        *,
        start: Any = None,
        period: str = "day",
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.n_blocks = n_blocks
        self.length = length
        self.start = start
        self.period = period
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        n_blocks = check_count("n_blocks", self.n_blocks, 2)
        if self.design is None and n_blocks < _FEWEST_TOGETHER:
            raise NetexpError(
                f"Where everyone switches together the blocks are the only observations, and "
                f"{n_blocks} are too few for an interval. Use at least {_FEWEST_TOGETHER} blocks, "
                "or switch clusters, with a design such as Communities."
            )
        return self._law_of(network, seed, [], n_blocks)
