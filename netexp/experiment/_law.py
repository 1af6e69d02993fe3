"""What a fitted design leaves behind: the immutable law from which assignments are drawn.

An Assignment keeps its Law. That is how estimators get probabilities and redraws without
importing a design, and why an assignment outlives a refit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netexp._support.checks import frozen
from netexp._support.derived import derived
from netexp._support.findings import silenced
from netexp._support.messages import DrawError, IncompatibleError
from netexp._support.parallel import run_chunks, split_draws
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.experiment._archive import Known
from netexp.experiment._redraws import INELIGIBLE, Redraws, redraws_by_item
from netexp.experiment._rerandomization import imbalance_of, rerandomized, rule_of
from netexp.kernels import uniform_exposure
from netexp.network import Network

EXTRAPOLATED = 0.10  # a larger share of rarely exposed units brings a warning
_LEAST_CHUNK = 20  # draws, as each chunk returns sums for every unit
_EFFORT = 1.5e8  # units and ties to visit for probabilities; saved plans rely on it
MOST_REDRAWS = 256  # a standard error from these is good to about 4%
_FEWEST_REDRAWS = 64  # and from these to 9%, which the degrees of freedom count
_REDRAW_EFFORT = 4e8  # units and ties to visit for them
_WORTH = 10  # sightings, that an unbalanced design's chance counts for under a balance
KINDS: dict[str, type[Law]] = {}  # every law that a plan can hold


class Draw(NamedTuple):
    """What a design's ``draw`` returns when the treatment alone does not say it all.

    Attributes
    ----------
    treated : array of 0 and 1
        The treatment of each unit.
    exposure : array, optional
        1 or 0 where a unit counts for an arm, else -1. By default a unit counts when it and all
        its in-neighbours have the same treatment and, if there is an isolated set, it is in it.
    isolated : array of bool, optional
        The isolated set.
    pair, cluster : array of int, optional
        Labels from 0 up, and -1 where a unit has none.
    level : array of int, optional
        In a two-stage design, the place of each unit's level among the law's.
    schedule : array of 0 and 1, optional
        In a design over time, the treatment by period and unit.
    variant : array of int, optional
        With several arms, the place among the law's of the one that a unit gets when it is treated.
    others : array of 0 and 1, optional
        In one comparison among several arms, the treatment of each arm that is not compared.
    whole : Draw, optional
        And the draw of all the arms.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> class FirstHalf(ne.BaseDesign):
    ...     def draw(self, rng):
    ...         half = np.arange(self.network_.n_units) // 200
    ...         return ne.Draw(rng.permutation(2)[half], cluster=half)
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> int(FirstHalf().fit(network).assign(0).sum())
    200
    """

    treated: Array
    exposure: Array | None = None
    isolated: Array | None = None
    pair: Array | None = None
    cluster: Array | None = None
    level: Array | None = None
    schedule: Array | None = None
    variant: Array | None = None
    others: Array | None = None
    whole: Any = None


class Swaps(NamedTuple):
    """Units are treated with their item, and items of one group can exchange arms."""

    item: Array  # of each unit; -1 where its treatment stays as it is
    group: Array  # of each item


class Newcomers(NamedTuple):
    """Where each unit of a network that has grown comes from."""

    model: Array  # the old unit that it is, or whose treatment it follows
    cluster: Array | None
    joined: Array  # whether it came after the draw
    alone: Array  # whether it joined no cluster


class PerUnit(NamedTuple):
    """What a law's array must hold, for a plan to be taken as whole."""

    low: float
    high: float
    kinds: str  # of numpy types
    columns: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """How a fitted design draws: ``design.fitted_law()``, or ``Z.law``. It is immutable.

    A subclass names its ``kind`` and adds fields, each a JSON value or an array that ``arrays``
    describes. A saved plan holds exactly those.

    Attributes
    ----------
    network : Network
        What it draws on.
    seed : int
        Behind all that is simulated from it.
    strata : array of int or None
        Each unit's place in ``stratum_names``.
    eligible : array of bool or None
        The units that may be treated; None if all may.
    budget : int or None
        The most units that a draw treats.
    cluster_names : sequence of str
        The user's own names for the clusters, if there are any.
    levels : sequence of float
        The treated shares of a two-stage design; empty for any other.
    arm_names : sequence of str
        Under `Arms`, with the control first; else empty.
    joined : array of bool or None
        The units that came after the draw, through `Assignment.extend`.
    covariates : array or None
        Under `Balanced`, a standardised column for each of ``covariate_names``.
    acceptance : float
        The share of the draws that `randomize` keeps: those that balance the covariates best.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli(0.25).fit(network).assign(0)
    >>> float(Z.law.treatment_chances()[0])
    0.25
    """

    kind: ClassVar[str]
    arrays: ClassVar[dict[str, PerUnit]] = {
        "strata": PerUnit(0, np.inf, "i"),
        "eligible": PerUnit(0, 1, "b"),
        "joined": PerUnit(0, 1, "b"),
        "covariates": PerUnit(-np.inf, np.inf, "f", (-1,)),
    }
    redraws_within_set: ClassVar[bool] = False
    draws_in_balance: ClassVar[bool] = False  # as its draws come from a law that has seen to that

    network: Network
    seed: int
    _: KW_ONLY
    strata: Array | None = None
    stratum_names: Sequence[str] = ()
    eligible: Array | None = None
    budget: int | None = None
    cluster_names: Sequence[str] = ()
    levels: Sequence[float] = ()
    arm_names: Sequence[str] = ()
    joined: Array | None = None
    covariates: Array | None = None
    covariate_names: Sequence[str] = ()
    acceptance: float = 1.0
    known: Known = field(default_factory=Known, init=False)

    def __init_subclass__(cls) -> None:
        cls.arrays = {**Law.arrays, **cls.arrays}
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def draw(self, rng: np.random.Generator) -> Draw:
        """One random assignment, before any balance."""
        raise NotImplementedError

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        """Another draw that could have been made. Only an isolated set stays as it is."""
        return self.draw(rng)

    def randomize(self, rng: np.random.Generator, observed: Draw | None = None) -> Draw:
        """`draw`, or `redraw` from an observed one, until the covariates are in balance."""
        if self.acceptance < 1 and not self.draws_in_balance:
            return rerandomized(self, rng, observed)  # type: ignore[no-any-return]
        return self.draw(rng) if observed is None else self.redraw(observed, rng)

    def accepts(self, draw: Draw) -> bool:
        """Whether a draw is as balanced as `randomize` makes them."""
        return self.acceptance == 1 or bool(rule_of(self).accepts(imbalance_of(self, draw)))

    def exchangeable(self, draw: Draw) -> Swaps | None:
        """The clusters that could exchange all their treatments, where the design has such."""
        return None

    def observe(self, given: Draw) -> Draw:
        """Complete a draw made elsewhere, or refuse it."""
        return given

    def advise(self, draw: Draw) -> None:
        """Warn, when an assignment is drawn, of settings that may not do what was meant."""

    def conditioned_on(self, treated: Array) -> Law:
        """The law of an experiment made elsewhere, where its treatment shows part of that law."""
        return self

    def delivered(self, rows: Array, cluster: Array | None) -> Array:
        """Observed treatments as they are analysed: a few strays follow their cluster."""
        return rows

    def within_pairs(self, pair: Array) -> Law | None:
        """The law of an experiment made elsewhere within these pairs, if they are not its own."""
        return None

    def versus(self, arm: int, against: int) -> Law:
        """With several arms, the law of one comparison."""
        raise IncompatibleError("This assignment has no named arms. Draw it with Arms.")

    def for_wrapping(self) -> Law:
        """The law whose units or clusters `Arms`, `Ramp` and `Switchback` deal out."""
        return self

    def reversed(self) -> Law | None:
        """For the law of an earlier arm against a later one: that of the later against it."""
        return None

    def compared(self, whole: Draw) -> Draw:
        """For the law of one comparison: what a draw of all the arms is to it."""
        raise NotImplementedError

    def grown(self, draw: Draw, network: Network, newcomers: Newcomers) -> Law:
        """The law of a draw's own clusters, once newcomers have joined them."""
        raise IncompatibleError(
            "Only a plan that treats whole clusters, or single units, can take newcomers. Under "
            "this design their ties would change who is isolated, or a cluster's share."
        )

    def on_network(self, network: Network) -> Law:
        """The law that the same design would have on the same units with other ties."""
        return replace(self, network=network)

    def swaps(self, draw: Draw) -> Swaps:
        """What could have changed places in a draw, at no change in its probability."""
        raise IncompatibleError(
            "The test for spillover must redraw part of the assignment given the rest, which this "
            "design cannot do. It works under the isolation, cluster and Bernoulli designs."
        )

    def treatment_chances(self) -> Array | None:
        """Each unit's chance of treatment before any balance, where a formula gives it."""
        return None

    def unanimous(self, sets: Any) -> Array | None:
        """For each row of a mask by unit: the chances that none, and all, of its eligible units
        are treated. None unless a formula gives them.
        """
        return None

    def chances_of_at_least(self, least: Array) -> Array | None:
        """By unit: the chances of being untreated and treated with fewer treated neighbours, and
        then with at least so many. None unless a formula gives them.
        """
        return None

    def stratum_chances(self) -> Array | None:
        """The chance that was set for each stratum, before any budget; None if all have one."""
        return None

    def cluster_strata(self) -> Array:
        """In a two-stage design, the stratum in which each cluster got its level."""
        raise NotImplementedError

    def level_chances(self) -> Array | None:
        """In a two-stage design, each cluster's chance of each level."""
        return None

    @property
    def treats_alike(self) -> bool:
        """Whether the eligible units of a stratum have about the same chance of treatment."""
        return True

    @property
    def steps(self) -> Array:
        """The periods in which the treatment may change, from 0."""
        return np.asarray(self.describe()["starts"] if self.n_periods else [0])

    @property
    def step_lengths(self) -> Array:
        """The periods in each step."""
        return np.diff(self.steps, append=max(self.n_periods, 1))

    @property
    def step_of(self) -> Array:
        """The step of each period."""
        return np.repeat(np.arange(self.steps.size), self.step_lengths)

    @property
    def together(self) -> bool:
        """Whether all units switch at once."""
        return bool(self.describe().get("together"))

    @property
    def n_redraws(self) -> int:
        """How many `redraws` tries: the larger the experiment, the fewer."""
        cost = self.network.pass_cost * self.steps.size
        return int(np.clip(_REDRAW_EFFORT // cost, _FEWEST_REDRAWS, MOST_REDRAWS))

    def redraws(self, observed: Draw | None = None) -> Redraws:
        """Many of `redraw`, the same on every call."""
        if observed is None or not self.redraws_within_set:
            return self._redraws
        return _redraws_within(self, observed.isolated, observed.pair, observed.exposure)

    @cached_property
    def _redraws(self) -> Redraws:
        return redraws_by_item(lambda: self.redrawn_arms(), self.known)

    def redrawn_arms(self, observed: Draw | None = None, n_draws: int = 0) -> list[Array]:
        """For each redraw that succeeds, the arms by step and unit."""
        n_draws = n_draws or self.n_redraws
        chunks = split_draws(0, n_draws, n_draws // 8)
        drawn = run_chunks(_redrawn_arms, (self, observed), chunks, label="Redrawing the design")
        arms = [each for chunk in drawn for each in chunk]
        if len(arms) < 2:
            raise DrawError("Nearly every draw of this design fails here. Use another design.")
        return arms

    def portable_stream(self, *keys: int, seed: int | None = None) -> np.random.Generator:
        """The random numbers behind one simulated draw: from the law's seed, or another."""
        return lasting_stream(self.seed if seed is None else seed, *keys)

    @property
    def limited(self) -> bool:
        """Whether strata, a budget or eligibility constrain the draws."""
        return not (self.strata is None and self.eligible is None and self.budget is None)

    @cached_property
    def may_treat(self) -> Array:
        """`eligible`, as a mask also where all units are."""
        return (
            frozen(np.ones(self.network.n_units, bool)) if self.eligible is None else self.eligible
        )

    @cached_property
    def treatable(self) -> Network:
        """The network without the ties that start at ineligible units."""
        if self.eligible is None:
            return self.network
        return self.network.keeping(self.eligible[self.network.ties()[0]], directed=True)

    @cached_property
    def eligible_neighbours(self) -> Array:
        """How many of each unit's in-neighbours may be treated."""
        if self.eligible is None:
            return self.network.in_degree
        return frozen(self.network.neighbour_count(self.eligible), np.int64)

    @cached_property
    def reachable(self) -> Array:
        """The units that are eligible or have an eligible in-neighbour."""
        return frozen(self.may_treat | (self.eligible_neighbours > 0))

    @cached_property
    def _most_treated(self) -> Array:
        return np.asarray(self.may_treat + self.network.neighbour_count(self.may_treat))

    def exposure_of(self, treated: Array) -> Array:
        """The treatment that all eligible units in a neighbourhood share, else -1."""
        if self.eligible is None and self.network.lists_ties:
            return np.asarray(uniform_exposure(*self.network.incoming, np.array(treated, np.int8)))
        n_treated = treated + self.network.neighbour_count(treated)
        return np.where(n_treated == 0, 0, np.where(n_treated == self._most_treated, 1, -1))

    @property
    def rollout(self) -> str:
        """Whose treatment the total effect is of."""
        return "everyone" if self.eligible is None else "all the eligible"

    @property
    def n_periods(self) -> int:
        """The rows of a draw's schedule; 0 where one assignment holds throughout."""
        return 0

    def describe(self) -> dict[str, Any]:
        """The facts behind `compares` and `independent_set`, as a plan keeps them."""
        return {}

    @property
    def compares(self) -> str:
        """The contrast between the arms: ``"total"``, ``"direct"`` or ``"spillover"``."""
        return str(self.describe().get("contrast", "total"))

    @property
    def independent_set(self) -> bool:
        """Whether the arms are an independent set, whose members are only partly exposed."""
        return bool(self.describe().get("independent_set"))

    def _probabilities(self, n_jobs: int | None) -> Array:
        raise IncompatibleError(
            "This design has no exposure probabilities. Use its own estimator, or another design."
        )

    def probabilities(self, n_jobs: int | None = None) -> Array:
        """Each unit's chance to count in each arm, worked out once."""

        def work() -> Array:
            chances = self._probabilities(n_jobs)
            if self.acceptance < 1 and not self.redraws_within_set:
                counts, n_draws = self.exposure_counts(100, 2000, n_jobs)
                chances = (counts + _WORTH) * chances / (n_draws * chances + _WORTH)
            if self.eligible is None:
                return chances
            # Out of reach, a unit is in the control arm for certain.
            return np.where(self.reachable[:, None], chances, (1.0, 0.0))

        return self.known.get("probabilities", work)

    def state(self) -> tuple[str, dict[str, Any]]:
        """The kind and the fields to save."""
        own = [f.name for f in fields(self) if f.init and f.name != "network"]
        return self.kind, {name: getattr(self, name) for name in own}

    def sum_over_draws(
        self, work: Callable[[Any, range], Any], least: int, most: int, n_jobs: int | None
    ) -> tuple[Any, int]:
        """Add up ``work(self, draws)`` over draws: the larger the network, the fewer."""
        size = self.network.pass_cost
        n_draws = int(np.clip(_EFFORT // size, least, most))
        chunks = split_draws(0, n_draws, np.clip(2e7 // size, _LEAST_CHUNK, n_draws // 10))
        label = "Exposure probabilities"
        return sum(run_chunks(work, self, chunks, n_jobs=n_jobs, label=label)), n_draws

    def exposure_counts(self, least: int, most: int, n_jobs: int | None) -> tuple[Array, float]:
        """How often each unit counts in each arm, and the number of draws that worked."""
        counts, _ = self.sum_over_draws(_count_exposures, least, most, n_jobs)
        return counts[:-1], counts[-1, 0]

    def arms_of(self, draw: Draw) -> Array:
        """A draw's exposure, worked out if the draw does not state it."""
        if draw.exposure is not None:
            return draw.exposure
        exposure = self.exposure_of(np.asarray(draw.treated))
        if draw.isolated is not None:
            exposure[~draw.isolated] = -1
        return exposure


def _count_exposures(law: Law, draws: range) -> Array:
    counts = np.zeros((law.network.n_units + 1, 2))  # the last row counts the draws that work
    for draw in draws:
        with suppress(DrawError), silenced():
            exposure = law.arms_of(law.randomize(law.portable_stream(1, draw)))
            counts[:-1, 0] += exposure == 0
            counts[:-1, 1] += exposure == 1
            counts[-1] += 1
    return counts


@derived
def _redraws_within(law: Law, isolated: Any, pair: Any, exposure: Any) -> Redraws:
    observed = Draw(exposure == 1, exposure, isolated, pair)
    return redraws_by_item(lambda: law.redrawn_arms(observed), Known())


def _redrawn_arms(shared: tuple[Law, Draw | None], numbers: range) -> list[Array]:
    law, observed = shared
    ineligible = np.flatnonzero(~law.may_treat)
    drawn = []
    for number in numbers:
        # Not from the law's seed, so that an experiment made elsewhere has one estimate.
        rng = law.portable_stream(4, number, seed=0)
        with suppress(DrawError), silenced():
            draw = law.randomize(rng, observed)
            treated = draw.treated[None] if draw.schedule is None else draw.schedule[law.steps]
            arms = (treated if draw.variant is None else treated * draw.variant).astype(np.uint8)
            arms[:, ineligible] = INELIGIBLE
            drawn.append(arms)
    return drawn


def rarely_exposed(probabilities: Array) -> Array:
    """The units that almost never count in one of the arms.

    Their chance is under 1 in 400. In a network so large that such a chance would still fill an
    arm, it must also be under a tenth of the mean.
    """
    limit = np.minimum(0.0025, np.maximum(probabilities.mean(axis=0) / 10, 50 / len(probabilities)))
    return np.asarray((probabilities < limit).any(axis=1))


def too_few_isolated(size: int) -> DrawError:
    return DrawError(
        f"Too few isolated units: the set has {size}, and two arms need at least 2. The first "
        "unit's neighbourhood meets every other, as happens around a hub or in a dense network. "
        "Use a cluster design such as RGCR or GCR (--design rgcr), or Bernoulli; "
        "`netexp compare` shows which suits this network."
    )
