"""A second experiment on the same people, balanced against the first."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from netexp._support.findings import silenced
from netexp._support.messages import NetexpError
from netexp._support.types import PathLike
from netexp.designs._base import BaseDesign
from netexp.designs._bernoulli import Bernoulli
from netexp.designs._gcr import GCR
from netexp.experiment import Assignment, load_assignment
from netexp.network import Network


def first_plan_on(path: PathLike, network: Network) -> Assignment:
    """The first plan, extended to any newcomers of this network."""
    first = load_assignment(path)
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


def balanced_against(first: Assignment, settings: dict[str, Any]) -> BaseDesign:
    """The first plan's arms are strata, within which its clusters are drawn."""
    arms = pd.Series(first.arm, first.units).astype(str)
    if first.law.n_periods:
        courses = first.schedule * (1 if first.variant is None else first.variant)
        arms[:] = np.unique(courses, axis=1, return_inverse=True)[1].ravel().astype(str)
    clusters = pd.Series(first.coins, first.units)
    of_cluster = arms.where(first.law.may_treat).groupby(clusters).transform("first")
    strata = "first: " + of_cluster.fillna("none")
    if "strata" in settings:
        strata += ", " + settings["strata"].astype(str)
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
