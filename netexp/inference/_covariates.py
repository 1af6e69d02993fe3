"""Covariates for adjustment, centred and scaled over the whole population."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from netexp._support.derived import derived
from netexp._support.messages import Message, listing
from netexp._support.types import Array
from netexp.experiment import Assignment, Covariates, Law, standardised, user_covariates
from netexp.network import Network

NETWORK_COVARIATES = ("degree", "log_degree", "neighbour_degree")
MOST_STRATA = 30  # that get a term each
_MOST_CHANCES = 12  # classes of strata by their chance of treatment
_ALIKE = 0.05  # chances that differ by less are taken as one


@derived
def _of_network(network: Network) -> Array:
    reach = network.neighbour_mean(network.out_degree.astype(np.float64))
    return standardised(np.column_stack([network.in_degree, np.log1p(network.in_degree), reach]))


def network_covariates(network: Network, names: list[str]) -> Covariates:
    return Covariates(names, _of_network(network)[:, [NETWORK_COVARIATES.index(n) for n in names]])


@derived
def stratum_covariates(law: Law) -> Covariates:
    """Indicators of all strata but one; none if there are many."""
    names = law.stratum_names[1:] if len(law.stratum_names) <= MOST_STRATA else ()
    columns = [law.strata == k for k in range(1, len(names) + 1)]
    values = np.column_stack(columns).astype(float) if names else np.empty((len(law.network), 0))
    return Covariates([f"stratum={name}" for name in names], standardised(values))


@derived
def chance_classes(law: Law) -> list[Array]:
    """Masks of the units whose strata have about the same chance; none if all strata do."""
    chances = law.stratum_chances()
    if law.strata is None or chances is None or np.ptp(chances) < _ALIKE:
        return []
    steps = max(_ALIKE, np.ptp(chances) / (_MOST_CHANCES - 1))
    place = np.rint((chances - chances.min()) / steps).astype(np.int8)[law.strata]
    return [place == k for k in np.unique(place)]


@derived
def chance_covariates(law: Law) -> Covariates:
    """Where strata are too many for a term each, one for each class of them but the first.

    Without these, strata that are treated more often would weigh more in the treated arm.
    """
    classes = chance_classes(law)[1:] if len(law.stratum_names) > MOST_STRATA else []
    values = np.column_stack(classes).astype(float) if classes else np.empty((len(law.network), 0))
    return Covariates([f"chance class {k + 2}" for k in range(len(classes))], standardised(values))


def measured_covariates(Z: Assignment, X: Any) -> Covariates:
    """Joined to the units whose outcomes count, in the order of ``Z.measured``."""
    covariates = user_covariates(Z.outcome_units, X)
    spare = len(Z.measured) - len(covariates.values)
    if not spare:
        return covariates
    return covariates._replace(values=np.pad(covariates.values, ((0, spare), (0, 0))))


def independent_columns(values: Array) -> Array:
    """A mask of the columns that are neither constant nor a combination of earlier ones."""
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred / len(values)
    keep = np.zeros(len(gram), bool)
    scale = gram.diagonal().copy()
    for k in range(len(gram)):
        keep[k] = gram[k, k] > max(1e-10 * scale[k], 1e-20)
        if keep[k]:
            gram -= np.outer(gram[k], gram[k] / gram[k, k])
    return keep


def column_names(names: Iterable[str]) -> str:
    """For a message: the covariates' columns, as a category's own name may be that of few."""
    return listing({name.partition("=")[0]: None for name in names})


@derived
def plan_covariates(law: Law) -> Covariates | None:
    """Those of a `Balanced` design."""
    if law.covariates is None:
        return None
    names = list(law.covariate_names)
    note = Message("past", f"Adjusted for the plan's own covariates: {column_names(names)}.")
    return Covariates(names, law.covariates, (note,), unasked=tuple(names))
