"""A launch in steps."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from netexp._support.messages import NetexpError, quote
from netexp._support.types import Seed
from netexp.designs._schedule import ScheduledDesign
from netexp.experiment import Law
from netexp.network import Network


class Ramp(ScheduledDesign):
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
    period : {"hour", "day", "week", "month", "quarter"}
        How long a period is.
    time_zone : str, optional
        Whose calendar the periods follow, such as ``"Europe/Paris"``. By default the log's own.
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
        time_zone: str | None = None,
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.shares = shares
        self.length = length
        self.start = start
        self.period = period
        self.time_zone = time_zone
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
