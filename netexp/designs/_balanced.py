"""Any design, drawn again until the covariates are in balance."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from netexp._support.checks import check_between, frozen
from netexp._support.findings import warn, with_findings
from netexp._support.messages import Message, NetexpError, count, listing, private, quote
from netexp._support.types import Seed
from netexp.designs._base import BaseDesign
from netexp.designs._observe import on_balance
from netexp.experiment import LEAST_ACCEPTANCE, Assignment, Law, user_covariates
from netexp.network import Network


def with_balance(law: Law, X: Any, acceptance: float) -> Law:
    """The law that keeps this share of another's draws."""
    if not LEAST_ACCEPTANCE <= check_between("acceptance", acceptance) <= 1:
        raise NetexpError(
            f"acceptance must be a share from {LEAST_ACCEPTANCE} to 1, such as 0.02; got "
            f"{quote(acceptance)}."
        )
    covariates = user_covariates(law.network.units, X)
    varies = covariates.values[law.may_treat].std(axis=0) > 1e-9
    if not varies.size or not varies.all():
        names = listing([*compress(covariates.names, ~varies)]) or "X"
        raise NetexpError(
            f"The covariate {names} is the same for all units, so it can't be balanced. Give past "
            "outcomes or traits that vary."
        )
    if covariates.gaps:
        lost = law.network.units[np.unique(np.concatenate([units for units, _ in covariates.gaps]))]
        text = (
            f"The covariates to balance are missing for {count(len(lost), 'unit')}"
            f"{private(': ' + listing(lost))}. Those are balanced as a group of their own. If "
            "their value is 0, as for those who bought nothing, fill that in."
        )
        warn(Message("missing_values", text))
    kept: dict[str, Any] = {
        "covariates": frozen(covariates.values),
        "acceptance": float(acceptance),
    }
    return replace(law, covariate_names=covariates.names, **kept)


class Balanced(BaseDesign):
    """Keep only those draws of a design that balance some covariates best, such as past outcomes.

    Redraws are as balanced, so intervals and the exact test gain from it. The plan keeps the
    covariates, and estimators that are given no others adjust for them.

    Parameters
    ----------
    design : design
        Its strata, pairs, budget and eligibility hold. `Arms`, `Ramp` and `Switchback` may be
        within or around it; every arm and step is then balanced.
    X : array, Series or DataFrame
        From before treatment, in the order of the units or by id. Text becomes indicators.
    acceptance : float
        The share of the draws that are kept. One that leaves too few for a test is refused. With
        1 all are kept, and the covariates serve only for adjustment.
    random_state : int, Generator or None
        Seeds the design, unless it has its own seed.

    Notes
    -----
    Rerandomization by the Mahalanobis distance (Morgan and Rubin 2012). Where half are treated,
    every unit keeps its chance. At other shares, one with extreme covariates is a little less
    likely to be in the smaller arm; redraws and exposure probabilities allow for that.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> march = np.random.default_rng(0).normal(size=400)
    >>> design = ne.Balanced(ne.Communities(n_clusters=40), march, random_state=0)
    >>> Z = design.fit(network).assign(0)
    >>> bool(abs(march[Z == 1].mean() - march[Z == 0].mean()) < 0.01)
    True
    """

    def __init__(
        self, design: Any, X: Any, acceptance: float = 0.02, random_state: Seed = None
    ) -> None:
        self.design = design
        self.X = X
        self.acceptance = acceptance
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        law = self._fit_within(self.design, network, seed)
        if law.covariates is not None:
            raise NetexpError("That design is balanced already. Give one Balanced all covariates.")
        return with_balance(law, self.X, self.acceptance)

    def learned(self) -> dict[str, Any]:
        inner = self.design_.record_
        settings = inner["settings"] | {"acceptance": float(self.acceptance)}
        return {**inner, "settings": settings}

    @with_findings
    def observe(self, z: Any, **structure: Any) -> Assignment:  # type: ignore[override]
        """The wrapped design's ``observe``. An assignment that is out of balance is refused."""
        self.fitted_law()
        Z = self.design_.observe(z, **structure)
        Z = Z.under(with_balance(Z.law, self.X, self.acceptance)).recording(**self.record_)
        warn(*on_balance(Z))
        return Z  # type: ignore[no-any-return]
