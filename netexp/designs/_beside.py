"""A second experiment on the same people, balanced against the first."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.findings import silenced
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError
from netexp._support.methods import short_name
from netexp._support.types import Chance, PathLike, Seed
from netexp.designs._base import BaseDesign
from netexp.designs._bernoulli import Bernoulli
from netexp.designs._gcr import GCR
from netexp.experiment import Assignment, Law, load_assignment
from netexp.network import Network


def first_plan_on(other: Assignment | PathLike, network: Network) -> Assignment:
    """The first plan, extended to any newcomers of this network."""
    first = other if isinstance(other, Assignment) else load_assignment(other)
    path = "The other plan" if other is first else other
    law = first.law
    if first.has_isolated_set or law.independent_set or law.levels or law.together:
        raise NetexpError(
            f"{path} does not give whole clusters or single units an arm, so a second plan has no "
            "clusters in common with it. Leave --beside out, and use another --seed."
        )
    try:
        with silenced():
            return first if first.units.equals(network.units) else first.extend(network)
    except NetexpError as error:
        raise NetexpError(f"{path} has no clusters in common with this network. {error}") from None


def _balanced_against(first: Assignment, settings: dict[str, Any]) -> BaseDesign:
    """The first plan's arms are strata, within which its clusters are drawn."""
    arms = pd.Series(first.arm, first.units).astype(str)
    if first.law.n_periods:
        courses = first.schedule * (1 if first.variant is None else first.variant)
        arms[:] = np.unique(courses, axis=1, return_inverse=True)[1].ravel().astype(str)
    clusters = pd.Series(first.coins, first.units)
    of_cluster = arms.where(first.law.may_treat).groupby(clusters).transform("first")
    strata = "first: " + of_cluster.fillna("none")
    if "strata" in settings:
        strata += ", " + per_unit(first.units, settings["strata"], "strata").astype(str)
    settings = settings | {"strata": strata}
    if first.cluster.max() < 0:
        return Bernoulli(randomization="complete", **settings)
    if first.law.cluster_names:
        clusters = pd.Series(first.cluster, first.units).map(
            dict(enumerate(first.law.cluster_names))
        )
    return GCR(
        clusters=clusters, randomization="complete" if "p" in settings else "pairs", **settings
    )


class Beside(BaseDesign):
    """A second experiment on the same people: it draws another's clusters, within that one's arms.

    Parameters
    ----------
    other : Assignment or path
        The plan that is running. Newcomers to its network join its clusters.
    p : float, optional
        The treated share. By default clusters are paired by size, and one of each two is treated.
    strata, budget, eligible
        The limits of the trial, as in `Communities`.
    random_state : int, Generator or None
        Seeds the design.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> first = ne.Bernoulli().fit(network).assign(0)
    >>> second = ne.Beside(first).fit(network).assign(1)
    >>> round(float(second[first == 1].mean()), 1)
    0.5
    """

    def __init__(
        self,
        other: Assignment | PathLike,
        p: Chance | None = None,
        *,
        strata: Any = None,
        budget: float | None = None,
        eligible: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.other = other
        self.p = p
        self.strata = strata
        self.budget = budget
        self.eligible = eligible
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        settings = {name: x for name, x in self.get_params(deep=False).items() if x is not None}
        first = first_plan_on(settings.pop("other"), network)
        self.design_ = _balanced_against(first, settings)
        with silenced():  # that pairs leave some units unexposed is the first plan's affair
            return self.design_.fit(network).fitted_law()

    def learned(self) -> dict[str, Any]:
        return {"design_name": short_name(self.design_)}
