"""The independent-set design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netexp._support.messages import IncompatibleError, NetexpError
from netexp._support.seeds import new_seed
from netexp._support.types import Array, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._observe import refusal, refuse_extras
from netexp.experiment import Draw, Law
from netexp.kernels import closed_sum, independent_set, spread_shares
from netexp.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class IndependentLaw(Law):
    kind: ClassVar[str] = "independent set"

    def describe(self) -> dict[str, Any]:
        return {"independent_set": True}

    @property
    def treats_alike(self) -> bool:
        return False

    def draw(self, rng: np.random.Generator) -> Draw:
        network = self.network
        member = independent_set(*network.undirected.outgoing, new_seed(rng))
        treated = rng.random(network.n_units) < 0.5
        spread_shares(*network.outgoing, network.in_degree, member, treated)
        return Draw(treated, np.where(member, treated, -1))

    def observe(self, given: Draw) -> Draw:
        refuse_extras(given, "isolated", "exposure")
        member = given.isolated if given.exposure is None else given.exposure >= 0
        if member is None:
            raise NetexpError("IndependentSet needs the members of the set: pass isolated=.")
        nearby = closed_sum(*self.network.undirected.outgoing, member.astype(np.float32))
        if (nearby[member] > 1).any() or (nearby == 0).any():
            raise refusal("the set is not a maximal independent set")
        mostly = self.network.neighbour_mean(given.treated.astype(float)) > 0.5 + 1e-10
        if (given.treated != mostly)[member].any():
            raise refusal("it treats a member exactly when most of its in-neighbours are treated")
        return Draw(given.treated, np.where(member, given.treated, -1))

    def _probabilities(self, n_jobs: int | None) -> Array:
        raise IncompatibleError(
            "IndependentSet leaves units partly exposed, so it has no exposure probabilities. "
            "Use ExposureRegression (ols) with it."
        )


class IndependentSet(BaseDesign):
    """Measure units that are not tied to each other, and use the rest to vary their exposure.

    It is meant for `ExposureRegression`. A member's ``exposure`` is its own treatment.

    Parameters
    ----------
    random_state : int, Generator or None
        Unused, as fitting draws nothing; it is here so that all designs can be set up alike.

    Notes
    -----
    Each assignment takes a greedy independent set (Cai, Zhang and Airoldi, arXiv 2312.04026).
    The rest is our reading of their design: the other units are treated so as to maximise the
    variance of the members' treated shares, and a member is treated when its share is over a half.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.IndependentSet(random_state=0).fit(network).assign(0)
    >>> int(network.neighbour_count(Z.isolated)[Z.isolated].sum())  # ties within the set
    0
    """

    def __init__(self, *, random_state: Seed = None) -> None:
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        return IndependentLaw(network, seed)
