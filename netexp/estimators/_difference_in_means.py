"""The difference in means over all units, which ignores spillover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netexp._support.checks import check_binary
from netexp._support.findings import with_findings
from netexp._support.ids import as_index, keyed
from netexp._support.messages import IncompatibleError, Message
from netexp._support.types import Array
from netexp.estimators._base import AdjustingEstimator, Traits
from netexp.experiment import Assignment, Draw, Law, make_assignment
from netexp.inference import (
    Estimate,
    Means,
    Sample,
    held_means,
    within_blocks,
)
from netexp.network import assemble


class DifferenceInMeans(AdjustingEstimator):
    """Treated minus untreated mean over every unit. It ignores spillover, so it is biased by it.

    ``Z`` may also be a plain 0/1 vector.

    Notes
    -----
    Neyman's variance where units are randomized one by one, and CR2 with Bell and McCaffrey's
    degrees of freedom where clusters or neighbourhoods are. Under strata it is the mean of their
    differences, weighted by size. Ineligible units count as unaffected. With covariates it is the
    plain regression: least squares on them and the treatment, with a level for each stratum.

    Examples
    --------
    >>> import netexp as ne
    >>> ne.DifferenceInMeans().estimate([1, 1, 0, 0], [5, 7, 2, 4]).effect
    3.0
    """

    def reads(self, Z: Assignment) -> Array:
        if not Z.network.passes_on:
            raise IncompatibleError(
                "With two sides no measured unit is treated itself, so there are no means to "
                "compare. Use DoseResponse (dose)."
            )
        return np.asarray(~Z.apart[-1])

    @with_findings
    def estimate(
        self,
        Z: Any,
        Y: Any,
        X: Any = None,
        *,
        missing: str | None = None,
        accept: Sequence[str] = (),
    ) -> Estimate:
        if not isinstance(Z, Assignment):
            if keyed(Z) is None and isinstance(Y, pd.Series):
                Y = Y.to_numpy()  # a plain vector has no ids to join by
                X = None if X is None else pd.DataFrame(X).reset_index(drop=True)
            Z = _without_ties(Z)
        return self._estimate(self._sample(Z, Y, X, missing=missing))

    def _arms(self, Z: Assignment) -> Array:
        return np.where(self.reads(Z), Z.treated, -1)

    def _affected(self, Z: Assignment) -> Array | None:
        return Z.law.eligible

    def _traits(self) -> Traits:
        return Traits(needs_exposed=False, uses_past=False)

    def _means(self, sample: Sample) -> Means:
        Z, Y, arm = sample.Z, sample.y, sample.arm
        if sample.X is None and Z.law.strata is not None:
            planned = np.where(Z.law.may_treat & ~Z.apart[-1], Z.treated, -1)
            fit = within_blocks(Z, Y, arm, planned, Z.law.strata, "naive")
        else:
            fit = held_means(sample, arm >= 0)
        if Z.law.treats_alike:
            return fit
        text = (
            "This design treats some units more often than others, so the plain difference also "
            "holds how they differ, even with no effect. Use the design's own estimator."
        )
        return fit.saying([Message("unequal_chances", text)])


def _without_ties(z: Any) -> Assignment:
    table = keyed(z)
    treated = check_binary("Z", z if table is None else table)
    empty = sparse.csr_array((treated.size, treated.size))
    units = as_index(np.arange(treated.size) if table is None else table.index)
    network = assemble(units, empty.indptr, empty.indices, None, False)
    return make_assignment(Law(network, 0), Draw(treated), {"design": "plain"})
