"""Several arms, around any design that treats units, clusters or neighbourhoods whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from netexp._support.findings import STOPS, warn, with_findings
from netexp._support.ids import per_unit, spelling
from netexp._support.messages import (
    DrawError,
    IncompatibleError,
    NetexpError,
    count,
    finding,
    listing,
    quote,
)
from netexp._support.types import Array, Seed
from netexp.designs._arms_law import ArmsLaw
from netexp.designs._base import BaseDesign, limits_of
from netexp.designs._cluster_law import ClusterLaw, CoinLaw
from netexp.designs._observe import (
    as_labels,
    check_limits,
    on_balance,
    on_neighbours_alike,
    refusal,
)
from netexp.designs.isolation import IsolationLaw
from netexp.experiment import Assignment, Draw, Law, make_assignment, place_of
from netexp.network import Network

_MOST_ARMS = 50
_FEWEST = 2  # units or clusters that an arm needs for a variance


def checked_names(names: Any) -> list[str]:
    listed = isinstance(names, list | tuple | np.ndarray | pd.Index)
    texts = [spelling(name) for name in names] if listed else []
    if not 2 <= len(texts) <= _MOST_ARMS or not all(text.strip() for text in texts):
        raise NetexpError(
            f"The arms must be 2 to {_MOST_ARMS} names with the control first, as in "
            f"['control', 'quiet', 'viral']; got {quote(names)}."
        )
    folded = [text.strip().casefold() for text in texts]
    if twins := [text for text, x in zip(texts, folded, strict=True) if folded.count(x) > 1]:
        raise NetexpError(
            f"The arms {listing(twins)} are the same, or differ only in letter case or spaces. If "
            "they are one arm, spell it one way; else give them clearly different names."
        )
    return texts


def _checked_shares(shares: Any, n_arms: int) -> list[float]:
    if shares is None:
        return [1 / n_arms] * n_arms
    values = list(shares) if isinstance(shares, list | tuple | np.ndarray) else []
    if len(values) != n_arms or not all(isinstance(x, Real) and 0 < float(x) < 1 for x in values):
        raise NetexpError(
            f"shares must hold a number above 0 and below 1 for each of the {n_arms} arms; got "
            f"{quote(shares)}."
        )
    if abs(sum(values) - 1) > 0.011:  # so that three times 0.33 will do
        raise NetexpError(f"shares must add up to 1; {quote(shares)} add up to {sum(values):g}.")
    return [float(x / sum(values)) for x in values]


def arm_codes(units: pd.Index, z: Any, names: Sequence[str]) -> Array:
    codes, seen = pd.factorize(per_unit(units, z, "z"))
    if codes.min() < 0:
        raise NetexpError(f"The arm is missing for {listing(units[codes < 0])}. Give each one.")
    return np.array([place_of(name, names) for name in seen], np.int16)[codes]


class Arms(BaseDesign):
    """Several variants and a control. An arm's effect is that of giving it to everyone.

    ``Z.arm`` has each unit's arm. `analyze` gives a row for each variant, and ``Z.versus(name)`` is
    one comparison, for any estimator. It may itself be wrapped in a `Ramp` or a `Switchback`, which
    then says when a cluster has its variant.

    Parameters
    ----------
    design : design
        Whose units, clusters or isolated neighbourhoods get the arms. Its strata and eligibility
        hold, and its budget limits all variants together. Its pairs become blocks that hold each
        arm.
    names : sequence of str
        The first is the control.
    shares : sequence of float, optional
        Of each arm; equal by default. For ``observe`` the default is the shares that were observed.
    random_state : int, Generator or None
        Seeds the design, unless it has its own seed.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> design = ne.Arms(ne.Communities(), ["control", "quiet", "viral"], random_state=0)
    >>> Z = design.fit(network).assign(0)
    >>> Y = 1.0 * (Z.arm == "quiet") + 3.0 * (Z.arm == "viral")
    >>> round(ne.DoseResponse().estimate(Z.versus("viral", "quiet"), Y).effect, 1)
    2.0
    """

    def __init__(
        self,
        design: Any,
        names: Sequence[str],
        shares: Sequence[float] | None = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.names = names
        self.shares = shares
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        names = checked_names(self.names)
        shares = _checked_shares(self.shares, len(names))
        inner = self._fit_within(self.design, network, seed).for_wrapping()
        if not isinstance(inner, ClusterLaw | IsolationLaw):
            raise IncompatibleError(
                f"{type(self.design).__name__} cannot have several arms, as it does not give each "
                "unit, cluster or neighbourhood one arm. Use Communities, GCR, RGCR, Bernoulli or "
                "an isolation design; and for a schedule, put Arms inside the Ramp or Switchback."
            )
        settings = self.design.get_params()
        p = settings.get("p", settings.get("design__p"))
        if p is not None and not (isinstance(p, str | Real) and p in (0.5, "observed")):
            raise NetexpError("With several arms their shares take the place of p. Leave p out.")
        if isinstance(inner, CoinLaw) and inner.awaits_rates:
            inner = replace(inner, awaits_rates=False, randomization="complete")
        return ArmsLaw(network, seed, inner, [shares], arm_names=names, **limits_of(inner))

    def assign(self, rng: Seed = None) -> Assignment:
        Z = super().assign(rng)
        _check_sizes(Z)
        return Z

    @with_findings
    def observe(
        self,
        z: Any,
        *,
        cluster: Any = None,
        pair: Any = None,
        isolated: Any = None,
        accept: Sequence[str] = (),
        **others: Any,
    ) -> Assignment:  # type: ignore[override]
        """The Assignment of an experiment that was randomized elsewhere.

        ``z`` has each unit's arm by name. The rest is as in `BaseDesign.observe`; ``pair`` labels
        blocks that hold several arms.
        """
        law = self.fitted_law()
        assert isinstance(law, ArmsLaw)
        units, inner = law.network.units, law.inner
        for name in (name for name, value in others.items() if value is not None):
            raise NetexpError(f"Several arms take no {name}. Leave it out.")
        arm = arm_codes(units, z.arm if isinstance(z, Assignment) else z, law.arm_names)
        cluster, pair = as_labels(units, cluster, "cluster"), as_labels(units, pair, "pair")
        arm = inner.delivered(arm, cluster)
        check_limits(law, arm > 0)
        if isinstance(inner, IsolationLaw):
            draw = _around_isolated(
                inner,
                arm,
                per_unit(units, isolated, "isolated", fill=0) if isolated is not None else None,
            )
            return make_assignment(
                law, draw._replace(pair=pair), {**self.record_, "observed": True}
            )
        cluster = inner.clusters_behind(arm == np.arange(len(law.arm_names))[:, None], cluster)
        if pair is not None and (in_pairs := inner.within_pairs(pair)) is not None:
            inner, pair = replace(in_pairs, awaits_rates=False), None  # type: ignore[assignment, call-arg]
        lottery = inner.lottery(np.arange(arm.size) if cluster is None else cluster)
        shares = law.shares
        if self.shares is None and lottery.style == "complete":
            of_item = np.zeros(lottery.cost.size + 1, np.int64)
            of_item[lottery.item] = arm
            counts = np.zeros((max(len(inner.stratum_names), 1), len(law.arm_names)))
            np.add.at(counts, (lottery.stratum, of_item[:-1]), 1)
            counts[~counts.any(axis=1)] = 1
            shares = (counts / counts.sum(axis=1, keepdims=True)).tolist()
        law = replace(law, inner=inner, shares=shares, **limits_of(inner))
        draw = Draw(arm > 0, pair=pair, cluster=cluster, variant=arm)
        Z = make_assignment(law, draw, {**self.record_, "observed": True})
        _check_sizes(Z)
        _check_counts(Z, law)
        warn(*on_neighbours_alike(Z), *on_balance(Z))
        return Z


def _around_isolated(law: IsolationLaw, arm: Array, isolated: Array | None) -> Draw:
    if isolated is None or law.contrast == "spillover":
        raise NetexpError(
            "An isolation design needs the isolated set (isolated=), and with several arms, a "
            "contrast under which its units show their own arm."
        )
    kept = np.flatnonzero(isolated)
    offer = law.offer_of(kept)
    draw = offer.drawn(arm[kept] > 0)
    variant = np.append(arm[kept], 0)[offer.owner]
    if (wrong := draw.treated * variant != arm).any():
        units = listing(law.network.units[wrong])
        raise refusal(f"the isolated units' arms give another arm to {units}")
    return draw._replace(variant=variant)


def _coins_by_arm(Z: Assignment) -> Array:
    assert Z.variant is not None
    among = Z.isolated if Z.has_isolated_set else Z.law.may_treat
    first = np.unique(Z.coins[among], return_index=True)[1]
    return np.bincount(Z.variant[among][first], minlength=len(Z.law.arm_names))


def _check_sizes(Z: Assignment) -> None:
    sizes = _coins_by_arm(Z)
    if sizes.min() < _FEWEST:
        noun = "cluster" if Z.cluster.max() >= 0 else "unit"
        raise DrawError(
            f"The arm {quote(Z.law.arm_names[int(sizes.argmin())])} has "
            f"{count(sizes.min(), noun)}, of {sizes.sum():,} in all: too few {noun}s to estimate "
            "anything. Use fewer arms, a larger share for it, or more and smaller clusters."
        )


def _check_counts(Z: Assignment, law: ArmsLaw) -> None:
    """A sample ratio mismatch."""
    sizes = _coins_by_arm(Z)
    expected = sizes.sum() * np.array(law.shares[0])
    p = chdtrc(sizes.size - 1, np.sum((sizes - expected) ** 2 / expected))
    if len(law.shares) == 1 and law.budget is None and p < 1e-3:
        text = (
            f"The assignment is implausible under these shares: the arms have {listing(sizes, 12)} "
            "units or clusters. Check the shares, or leave them out and use "
            "randomization='complete' (--randomization complete)."
        )
        warn(finding("other_design", text, stops=p < STOPS / 10))  # as small counts have long tails
