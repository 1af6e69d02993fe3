"""Arms that change between blocks of periods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from netexp._support.checks import check_count
from netexp._support.messages import NetexpError
from netexp._support.types import Seed
from netexp.designs._schedule import ScheduledDesign
from netexp.experiment import (
    Law,
)
from netexp.network import Network

_FEWEST_TOGETHER = 6  # blocks: three pairs, which leave two degrees of freedom


class Switchback(ScheduledDesign):
    """Change the arms between blocks of time. In each two blocks, every cluster is in both.

    It is meant for `OverTime`. ``Z.schedule`` has the treatment by period and unit.

    Parameters
    ----------
    design : design, optional
        Whose units or clusters switch. Its strata, budget and eligibility hold. Without one,
        everyone switches together, and the blocks are the only observations.
    n_blocks : int
        At least 2, and 6 where everyone switches together.
    length : int or sequence of int
        The periods in a block: one number, or one for each. It should outlast the time that the
        effect takes to settle.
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
        length: int | Sequence[int] = 1,
        *,
        start: Any = None,
        period: str = "day",
        time_zone: str | None = None,
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.n_blocks = n_blocks
        self.length = length
        self.start = start
        self.period = period
        self.time_zone = time_zone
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
