"""One drawn experiment."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.lib.mixins import NDArrayOperatorsMixin

from netexp._support.checks import check_binary, frozen
from netexp._support.display import Facts, facts_html
from netexp._support.files import check_replaceable
from netexp._support.findings import merged_record, of_the_plan, with_findings
from netexp._support.ids import indexed, keyed, per_unit, rows_by_id, spelling
from netexp._support.messages import (
    IncompatibleError,
    Message,
    NetexpError,
    count,
    listing,
    quote,
    suggestion,
)
from netexp._support.types import Array, PathLike
from netexp.experiment._clock import Clock
from netexp.experiment._counts import balance, counts
from netexp.experiment._growth import extended
from netexp.experiment._law import Draw, Law, Swaps
from netexp.experiment._plan import read_plan, write_plan
from netexp.experiment._redraws import Redraws
from netexp.experiment._second_side import both_sides_law
from netexp.kernels import owners
from netexp.network import Network, as_network

_FEWEST = 4.5  # coins in two equal arms: two against two leave next to no degree of freedom


class Assignment(NDArrayOperatorsMixin):
    """Whom to treat, and all that an estimator needs to know about how that was decided.

    Designs make these, with ``assign`` or ``observe``. An Assignment is immutable.
    ``np.asarray(Z)`` is the 0/1 treatment; ``len``, indexing and arithmetic work as on that array.

    Attributes
    ----------
    treated : array of int
        The 0/1 treatment.
    about : array of bool
        The `outcome_units` that an estimate is about: all, unless `within` narrowed it.
    law : Law
        What it was drawn from.
    exposure : array of int
        1 or 0 where the unit counts for the treated or the control arm, else -1.
    isolated : array of bool
        The isolated set; all False where the design has none.
    pair, cluster : array of int
        Labels from 0 up, and -1 where a unit has none.
    level : array of int or None
        In a two-stage design, the place of each unit's level in ``law.levels``.
    schedule : array of int
        The 0/1 treatment by period and unit; one row, unless the design runs over time. Then
        ``treated`` is its last.
    variant : array of int or None
        Under `Arms`, the place in ``law.arm_names`` of the arm that a unit has when it is treated.
    others : array of int
        From `versus`, the schedule of each arm that is not compared; else it is empty.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli(randomization="complete").fit(network).assign(0)
    >>> Z.to_frame()["treated"].value_counts().tolist()
    [200, 200]
    """

    exposure: Array
    isolated: Array
    pair: Array
    cluster: Array
    treated: Array
    level: Array | None
    schedule: Array
    variant: Array | None
    others: Array
    law: Law
    about: Array
    _info: dict[str, Any]
    _whole: Draw | None

    def __init__(self) -> None:
        raise TypeError("Make an Assignment with design.assign() or design.observe(z).")

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("An Assignment is immutable. Use design.observe(z) to make another.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return make_assignment, (self.law, self._draw, self._info, self.about)

    @property
    def network(self) -> Network:
        """The network on which it was drawn."""
        return self.law.network

    @property
    def units(self) -> pd.Index:
        """The ids, in the order of every array."""
        return self.network.units

    @property
    def outcome_units(self) -> pd.Index:
        """The ids of those whose outcomes count: `units`, or the second of two sides."""
        return self.network.outcome_units

    @property
    def measured(self) -> Assignment:
        """What estimators work on: itself, or for two sides, the second followed by the first."""
        return self._both_sides if self.network.measures_others else self

    @cached_property
    def _both_sides(self) -> Assignment:
        law = both_sides_law(self.law)
        about = np.append(self.about, np.zeros(len(self), bool))
        return make_assignment(law, law.extended(self._draw, self.coins), self._info, about)

    @property
    def contrast(self) -> str:
        """What the arms compare: ``"total"``, ``"direct"`` or ``"spillover"``."""
        return self.law.compares

    @property
    def info(self) -> dict[str, Any]:
        """A copy of the record that a plan keeps: design, settings, seed and versions."""
        return copy.deepcopy(self._info)

    @property
    def ties_assumed(self) -> str:
        """What an estimate takes for granted about ties that the network lacks."""
        has_outsiders = self._info.get("reading", {}).get("drops_outsiders")
        return (
            "the ties that the roster dropped do not matter"
            if has_outsiders
            else "no tie is missing"
        )

    def findings(self, kind: str) -> list[Message]:
        """The ``"warnings"`` of its making, or what was ``"accepted"`` then."""
        return of_the_plan(self._info, kind)

    @property
    def _draw(self) -> Draw:
        schedule = self.schedule if self.law.n_periods else None
        arms = self.treated, self.exposure, self.isolated
        others = self.others if len(self.others) else None
        return Draw(
            *arms, self.pair, self.cluster, self.level, schedule, self.variant, others, self._whole
        )

    @property
    def arm(self) -> Array:
        """Each unit's arm, by name. Without `Arms` they are "control" and "treated"."""
        names = np.array(self.law.arm_names or ("control", "treated"), object)
        places: Array = self.treated if self.variant is None else self.treated * self.variant
        return np.asarray(names[places])

    @property
    def apart(self) -> Array:
        """By period and unit: who is in an arm that `versus` does not compare."""
        return np.asarray(self.others.any(axis=0))

    def versus(self, arm: Any, against: Any = None) -> Assignment:
        """One comparison among several arms, for any estimator; by default with the control.

        The units of the other arms are still there, as neighbours.
        """
        names = self.law.arm_names or [arm]
        first, second = (
            place_of(x, names) for x in (arm, names[0] if against is None else against)
        )
        law = self.law.versus(first, second)
        Z = make_assignment(law, law.compared(self._draw), self._info, self.about)
        vars(Z)["coins"] = self.coins  # so that all comparisons' errors line up
        return Z

    @cached_property
    def reverse(self) -> Assignment | None:
        """For a comparison of an earlier arm with a later one: that of the later with it."""
        if (law := self.law.reversed()) is None:
            return None
        assert self._whole is not None
        Z = make_assignment(law, law.compared(self._whole), self._info, self.about)
        vars(Z)["coins"] = self.coins
        return Z

    @with_findings
    def extend(self, network: Any, *, accept: Sequence[str] = ()) -> Assignment:
        """A new plan on a network that has grown: newcomers have arms, and nobody else moves.

        A newcomer joins the cluster that most of its ties go to. With none, it gets a coin from the
        plan's seed and its id. `analyze` keeps newcomers a segment of their own. The plan's `Hops`
        and `DropWeakTies` are applied again, and `Roster.like` reads a file as the plan's was read.
        """
        today = as_network(network)
        law, draw, about = extended(self.law, self._draw, self.about, today, self._info)
        found = {k: x for k, x in today.info.items() if k in ("warnings", "accepted", "file_mode")}
        return make_assignment(law, draw, merged_record(self._info, found), about)

    def exposure_probabilities(self) -> Array:
        """The design's n by 2 array: column k is each unit's chance that ``exposure == k``."""
        return self.law.probabilities()

    @cached_property
    def has_isolated_set(self) -> bool:
        """Whether the arms are units that the design isolated."""
        return bool(self.isolated.any())

    @cached_property
    def coins(self) -> Array:
        """Labels from 0 up that are equal for units whose treatment was decided together."""
        label = self.cluster
        if self.has_isolated_set and self.contrast != "direct":
            centres = np.flatnonzero(self.isolated).astype(np.uint32)
            label = owners(*self.law.treatable.incoming, centres).astype(np.int64)
            label[label == centres.size] = -1
        return frozen(np.where(label < 0, label.max() + np.cumsum(label < 0), label))

    def swaps(self) -> Swaps:
        """Each unit's item, and the groups within which items could have exchanged arms."""
        if self.law.acceptance < 1:
            raise IncompatibleError(
                "The test for spillover exchanges arms freely, which a balanced design does not. "
                "Estimate the spillover instead, with --contrast spillover."
            )
        return self.law.swaps(self._draw)

    def under(self, law: Law) -> Assignment:
        """The same draw, as if it came from a law that differs only in its balance."""
        return make_assignment(law, self._draw, self._info, self.about)

    @property
    def is_balanced(self) -> bool:
        """Whether the law's balance would have accepted it."""
        return self.law.accepts(self._draw)

    def within(self, units: Any) -> Assignment:
        """The same experiment, for estimates about some units only: a mask, in order or by id."""
        mask = check_binary("units", per_unit(self.outcome_units, units, "units"))
        Z = object.__new__(Assignment)
        vars(Z).update(vars(self), about=frozen(mask & self.about), _unnarrowed=self.unnarrowed)
        for of_these_units in ("_both_sides", "reverse"):
            vars(Z).pop(of_these_units, None)
        return Z

    @property
    def unnarrowed(self) -> Assignment:
        """What `within` was called on, by which its segments share work."""
        return vars(self).get("_unnarrowed", self)  # type: ignore[no-any-return]

    def redraw(self, rng: np.random.Generator) -> Assignment:
        """Another assignment that could have been drawn; an isolated set stays as it is."""
        return make_assignment(self.law, self.redrawn(rng), self._info, self.about)

    @property
    def redraws(self) -> Redraws:
        """Many of `redraw` in little memory, which all estimates of the experiment share."""
        return self.law.redraws(self._draw)

    def redrawn(self, rng: np.random.Generator) -> Draw:
        """The `Draw` behind `redraw`, which is quicker."""
        return self.law.randomize(rng, self._draw)

    def redrawn_schedule(self, rng: np.random.Generator) -> Array:
        """The ``schedule`` of `redraw`, without the rest."""
        draw = self.redrawn(rng)
        return np.asarray(draw.treated)[None] if draw.schedule is None else draw.schedule

    def counts(self) -> pd.DataFrame:
        """The units, and any clusters, in each stratum and arm."""
        return counts(self.law, self.treated, self.cluster, self.variant)

    def balance(self, traits: pd.DataFrame) -> pd.DataFrame:
        """Each trait's mean among the treated and the untreated eligible units, and their gap.

        ``traits`` is indexed by id. The gap is in standard deviations. A trait that under five
        units of an arm have is left out.
        """
        traits = indexed(keyed(traits), self.units)
        rows, _ = rows_by_id(self.units, traits.index, "traits")
        return balance(self.law, self.treated, traits.reset_index(drop=True).reindex(rows))

    def to_frame(self) -> pd.DataFrame:
        """One row a unit, indexed by id."""
        columns = self._draw._replace(
            schedule=None, variant=None, others=None, whole=None
        )._asdict()
        columns["arm"] = self.arm if self.law.arm_names else None
        return pd.DataFrame({k: v for k, v in columns.items() if v is not None}, index=self.units)

    def recording(self, **entries: Any) -> Assignment:
        """The same, with further entries in ``info``."""
        Z = object.__new__(Assignment)
        vars(Z).update(vars(self), _info=merged_record(self._info, entries))
        vars(Z).pop("_both_sides", None)
        return Z

    def save(
        self, path: PathLike, *, info: Mapping[str, Any] | None = None, force: bool = False
    ) -> None:
        """Write one file from which `load_assignment` restores all that estimation needs.

        The file appears whole or not at all, and another plan of that name is set aside.

        Parameters
        ----------
        path : path
            Where to write.
        info : mapping, optional
            Further entries for the record, as JSON values.
        force : bool
            Set aside any other file of that name too, which is otherwise refused.
        """
        check_replaceable(path, force, "plan")
        write_plan(path, self.law, self._draw, {**self._info, **(info or {})}, self.about)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.treated, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, Assignment) for out in options.get("out", ())):
            raise TypeError("An Assignment is immutable. Work on np.array(Z) instead.")
        arrays = [x.treated if isinstance(x, Assignment) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __len__(self) -> int:
        return self.treated.size

    def __getitem__(self, key: Any) -> Any:
        return self.treated[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.treated)

    ndim = 1
    dtype = np.dtype(np.int64)

    def astype(self, dtype: Any) -> Array:
        """The treatment as a new array."""
        return self.treated.astype(dtype)

    def tolist(self) -> list[int]:
        """The treatment as a list."""
        return self.treated.tolist()

    @property
    def shape(self) -> tuple[int]:
        """``(n_units,)``."""
        return (len(self),)

    def sum(self, *args: Any, **options: Any) -> Any:
        """The number of treated units."""
        return self.treated.sum(*args, **options)

    def mean(self, *args: Any, **options: Any) -> Any:
        """The share of treated units."""
        return self.treated.mean(*args, **options)

    def facts(self) -> Facts:
        """Names and values, for a terminal or a page."""
        facts = [
            ("Design", str(self._info["design"])),
            ("Treated", f"{self.sum():,} of {count(len(self), 'unit')} ({self.mean():.1%})"),
        ]
        if self.law.n_periods:
            steps = self.schedule[self.law.describe()["starts"]].mean(axis=1)
            shares = ", ".join(f"{share:.0%}" for share in steps[:12]) + ", ..." * (steps.size > 12)
            clock = Clock.recorded(self._info)
            span = f"{count(len(self.schedule), clock.unit)} from {clock.beginning(0)}"
            facts[1:] = [("Runs for", span), ("Treated in turn", shares)]
        if self.law.arm_names:
            held = pd.Series(self.arm).value_counts().reindex(self.law.arm_names, fill_value=0)
            title = "Units by arm" + ", at the end" * bool(self.law.n_periods)
            facts.append((title, ", ".join(f"{name} {n:,}" for name, n in held.items())))
        if self.law.joined is not None:
            facts.append(("Joined later", count(int(self.law.joined.sum()), "unit")))
        if self.level is not None:
            sizes = np.bincount(self.level[np.unique(self.cluster, return_index=True)[1]])
            pairs = zip(self.law.levels, sizes, strict=True)
            facts.append(
                ("Levels", ", ".join(f"{x:.0%} in {count(n, 'cluster')}" for x, n in pairs))
            )
        if self.has_isolated_set:
            facts.append(("Isolated", count(int(self.isolated.sum()), "unit")))
        if self.cluster.max() >= 0:
            facts.append(("Clusters", f"{np.count_nonzero(np.bincount(self.cluster + 1)[1:]):,}"))
        if self.law.eligible is not None:
            facts.append(("Eligible", count(int(self.law.eligible.sum()), "unit")))
        if self.law.budget is not None:
            most, ever = self.schedule.sum(axis=1).max(), self.schedule.any(axis=0).sum()
            used = f"{count(self.law.budget, 'unit')}{' at a time' * bool(self.law.n_periods)}, "
            used += f"{most / self.law.budget:.0%} of it used"
            in_turn = f"; {ever:,} different units are treated in turn" * bool(ever > most)
            facts.append(("Budget", used + in_turn))
        if self.law.acceptance < 1:
            names = ", ".join({name.partition("=")[0]: None for name in self.law.covariate_names})
            facts.append(
                ("Balanced on", f"{names}: the best {100 * self.law.acceptance:g}% of draws")
            )
        if self.contrast != "total":
            facts.append(("Contrast", f"the {self.contrast} effect"))
        if self.law.n_periods or self.law.arm_names or not (self.exposure >= 0).any():
            return facts
        return [*facts, ("Arms" if self.law.independent_set else "Fully exposed", self._arms())]

    def _arms(self) -> str:
        control, treated = np.bincount(self.exposure + 1, minlength=3)[1:]
        return f"{treated:,} treated and {control:,} control units"

    def __repr__(self) -> str:
        return (
            f"Assignment({self._info['design']}: {self.sum():,} of {count(len(self), 'unit')} "
            f"treated; {self._arms()} count)"
        )

    def _repr_html_(self) -> str:
        return facts_html("Assignment", self.facts())


def place_of(arm: Any, names: Sequence[str]) -> int:
    if spelling(arm) not in names:
        raise NetexpError(
            f"There is no arm {quote(arm)}. The arms are {listing(names, 12)}."
            f"{suggestion(arm, names)}"
        )
    return list(names).index(spelling(arm))


def make_assignment(
    law: Law, draw: Draw, info: dict[str, Any], about: Array | None = None
) -> Assignment:
    """Fill in what a draw leaves unsaid, and freeze it."""
    n = law.network.n_units
    nobody = frozen(np.full(n, -1))
    treated = frozen(draw.treated, np.int64)
    schedule = treated[None] if draw.schedule is None else frozen(draw.schedule, np.int8)
    others = np.empty((0, *schedule.shape)) if draw.others is None else draw.others
    Z = object.__new__(Assignment)
    vars(Z).update(
        law=law,
        about=frozen(np.ones(len(law.network.outcome_units), bool) if about is None else about),
        _info=info,
        _whole=draw.whole,
        treated=treated,
        level=None if draw.level is None else frozen(draw.level, np.int64),
        schedule=schedule,
        variant=None if draw.variant is None else frozen(draw.variant, np.int64),
        others=frozen(others, np.int8),
        exposure=frozen(law.arms_of(draw), np.int64),
        isolated=frozen(np.zeros(n, bool) if draw.isolated is None else draw.isolated),
        pair=nobody if draw.pair is None else frozen(draw.pair, np.int64),
        cluster=nobody if draw.cluster is None else frozen(draw.cluster, np.int64),
    )
    return Z


def load_assignment(path: PathLike) -> Assignment:
    """Open a plan: a file from ``Assignment.save``, or a folder from ``netexp assign``.

    Plans from every earlier release open. Nothing in a plan is ever run as code.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Bernoulli().fit(network).assign(0)
    >>> Z.save("plan.netexp")
    >>> np.array_equal(ne.load_assignment("plan.netexp"), Z)
    True
    """
    return make_assignment(*read_plan(path))


def too_few_coins(Z: Assignment, among: Array) -> bool:
    """Each arm counts its coins by their effective number, as one large cluster outweighs many."""
    inverse = 0.0
    for side in (0, 1):
        sizes = np.bincount(Z.coins[among & (Z.treated == side) & ~Z.apart[-1]]).astype(np.float64)
        if np.count_nonzero(sizes) < 2:
            return True
        inverse += sizes @ sizes / sizes.sum() ** 2
    return 4 / inverse < _FEWEST
