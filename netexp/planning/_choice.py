"""From names and settings, as the command line has them, to a design and an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from netexp._support.checks import check_choice
from netexp._support.findings import merged_record, warn, with_findings
from netexp._support.messages import Message, NetexpError, listing, note
from netexp._support.methods import DESIGNS, resolve, seed_or_new, short_name
from netexp._support.types import PathLike
from netexp.analysis import check_planned
from netexp.designs import Arms, BaseDesign, Bernoulli, Beside, Ramp, Switchback, first_plan_on
from netexp.estimators import BaseEstimator, Reader, estimator_for, make_estimator
from netexp.experiment import PERIODS, Assignment, Clock, Log, keep_cache
from netexp.io import Roster, check_folder_is_free, measured_by, warn_of_twins, write_folder
from netexp.network import Network
from netexp.planning._compare import compare

TOGETHER = "together"  # in place of a design, where everyone switches at once
_A_DESIGN = "a design to switch. Add one, such as --design communities."
_FEWEST_EXPOSED = 5  # in an arm, without a warning


@dataclass(frozen=True)
class Setup:
    """The settings of `choose_method`. Those that it does not name are the design's ``own``."""

    own: dict[str, Any] = field(default_factory=dict)
    cluster_column: str | None = None
    strata: Any = None
    eligible: Any = None
    budget: float | None = None
    missing_ties: float | None = None
    weighted: bool = False
    arms: Sequence[str] | None = None
    shares: Sequence[float] | None = None
    ramp: Sequence[float] | None = None
    switchback: int | None = None
    length: Any = None
    period: str | None = None
    start: Any = None
    time_zone: str | None = None
    planned: int | None = None

    @classmethod
    def of(cls, settings: dict[str, Any]) -> Setup:
        shared = {each.name for each in fields(cls)} & settings.keys()
        own = {k: x for k, x in settings.items() if k not in shared and x is not None}
        setup = cls(own, **{name: settings[name] for name in shared})
        if setup.ramp is not None and setup.switchback is not None:
            raise NetexpError("--ramp and --switchback are two schedules. Keep one.")
        return setup

    @property
    def schedule(self) -> str | None:
        if self.ramp is not None:
            return "ramp"
        return None if self.switchback is None else "switchback"

    @property
    def assumed(self) -> dict[str, Any]:
        assumed = {} if self.missing_ties is None else {"missing_ties": self.missing_ties}
        return assumed | ({"weighted": True} if self.weighted else {})

    def limits(self, roster: Roster) -> dict[str, Any]:
        return roster.limits(self.strata, self.eligible, self.budget)

    def in_arms(self, design: Any, seed: int) -> Any:
        if self.arms is None and self.shares is not None:
            raise NetexpError("--shares are those of several arms. Name them with --arms.")
        if self.arms is None:
            return design
        if design is None:
            raise NetexpError(f"Several arms need {_A_DESIGN}")
        return Arms(design, self.arms, self.shares, random_state=seed)

    def over_time(self, design: Any, seed: int) -> Any:
        when = {
            "start": self.start,
            "period": self.period or "day",
            "time_zone": self.time_zone,
            "random_state": seed,
        }
        if self.ramp is not None:
            return Ramp(design, self.ramp, self.length or 1, **when)
        if self.switchback is not None:
            return Switchback(design, self.switchback, self.length or 1, **when)
        if self.length is not None:
            raise NetexpError("--length is that of a step or a block. Add --ramp or --switchback.")
        return design

    def record(self, roster: Roster, seed: int) -> dict[str, Any]:
        """What a plan keeps: the file, the seed, and the start and the end of a held assignment."""
        record = {"network_file": roster.path and roster.path.name, "planned": self.planned}
        if not self.schedule and (self.start is not None or self.time_zone):
            record |= Clock.of(self.start, self.period, self.time_zone).record()
        if not self.schedule:
            record["period"] = self.period and check_choice("period", self.period, PERIODS)
        return {name: x for name, x in record.items() if x is not None} | {"seed": seed}


class Choice(NamedTuple):
    """The result of `choose_method`.

    Attributes
    ----------
    name : str
        Of the design, or of its schedule.
    design, estimator
        The method. ``(design, estimator)`` is one that `power` takes.
    network : Network
        What it is for.
    record : dict
        What its plans keep, such as the ``seed``.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> ne.choose_method(network, "bernoulli").estimator
    RegressionAdjusted()
    """

    name: str
    design: Any
    estimator: BaseEstimator
    network: Network
    record: dict[str, Any]
    is_fitted: bool = False

    @with_findings
    def assign(self) -> Assignment:
        """Fit the design, and draw with the seed. The assignment remembers the estimator."""
        design = self.design if self.is_fitted else self.design.fit(self.network)
        return self.recorded_in(design.assign(self.record["seed"]))

    def recording(self, **entries: Any) -> Choice:
        return self._replace(record=merged_record(self.record, entries))

    def recorded_in(self, Z: Assignment) -> Assignment:
        if "planned" in self.record:
            check_planned(self.record["planned"], Z)
        measured_by(self.estimator, Z)  # which refuses an estimator that does not fit
        traits = Reader(self.estimator).traits
        if Z.law.n_periods and not traits.over_time:
            raise NetexpError(
                "A ramp or a switchback needs the estimator time. Leave --estimator out."
            )
        sizes = [int((Z.exposure == arm).sum()) for arm in (0, 1)]
        is_thin = min(sizes) < _FEWEST_EXPOSED and not (Z.has_isolated_set or Z.law.arm_names)
        if is_thin and traits.needs_exposed:
            text = (
                f"Only {sizes[1]} treated and {sizes[0]} control units are fully exposed: too few "
                "to learn much. `netexp compare` shows which design suits this network."
            )
            warn(Message("few_units", text))
        usual = type(self.estimator)().get_params()
        own = {k: x for k, x in self.estimator.get_params().items() if x != usual[k]}
        settings = {"estimator_settings": own} if own else {}
        return Z.recording(estimator=short_name(self.estimator), **self.record, **settings)


def _flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def _design(name: str, setup: Setup, roster: Roster, seed: int) -> BaseDesign:
    design = DESIGNS[check_choice("--design", name, DESIGNS)].load()()
    given = setup.own | setup.limits(roster)
    for key in sorted(given.keys() - design.get_params().keys()):
        takers = [n for n, entry in DESIGNS.items() if key in entry.load()().get_params()]
        remedy = f"Drop it, or use {listing(takers, 9)}." if takers else "No design takes it."
        raise NetexpError(f"{_flag(key)} does not apply to --design {name}. {remedy}")
    if (labels := roster.clusters(given.get("clusters"), setup.cluster_column)) is not None:
        given["clusters"] = labels
    return design.set_params(random_state=seed, **given)  # type: ignore[no-any-return]


def named_method(
    roster: Roster,
    name: str | None,
    estimator: str | None,
    setup: Setup,
    seed: int,
    schedule: str | None,
) -> Choice:
    """``schedule`` is the setup's; or ``"any"``, if the design must be able to follow one."""
    known = {"two_stages": "levels" in setup.own, "roster": roster.has_no_ties}
    together = name == TOGETHER
    name, usual = resolve(roster.network, name, schedule=schedule, **known)
    design, assumed = None, setup.assumed
    if name is None or together:
        for setting in (*setup.limits(roster), *setup.own):
            raise NetexpError(f"{_flag(setting)} needs {_A_DESIGN}")
    else:
        design = _design(name, setup, roster, seed)
        if setup.weighted and "weighted" in design.get_params():
            design.set_params(weighted=True)
            if "weighted" not in make_estimator(estimator or usual, {}).get_params():
                del assumed["weighted"]
    chosen = make_estimator(estimator or usual, assumed)
    whole = setup.over_time(setup.in_arms(design, seed), seed)
    record = setup.record(roster, seed)
    return Choice(setup.schedule or str(name), whole, chosen, roster.network, record)


def _compared(
    roster: Roster, estimator: str | None, setup: Setup, seed: int, baseline: Any
) -> Choice:
    clusters = roster.clusters(setup.own.get("clusters"), setup.cluster_column)
    for key in (*setup.own, *["estimator"] * bool(estimator)):
        if key != "clusters" or clusters is None:
            raise NetexpError(f"--design auto chooses {_flag(key)} itself. Drop one of the two.")
    setup.over_time(setup.in_arms(Bernoulli(), seed), seed)  # for their refusals
    given = setup.limits(roster) | setup.assumed
    given |= {"arms": setup.arms, "shares": setup.shares}
    found = compare(roster.network, baseline=baseline, clusters=clusters, rng=seed, **given)
    ranked = list(found.methods.index)
    note(f"Compared {len(ranked)} methods, and chose {ranked[0]}.")
    warn(*found.warnings)
    record = setup.record(roster, seed) | {"auto": {"pick": ranked[0], "among": ranked}}
    return Choice(found.design, found.best[0], found.best[1], roster.network, record, True)


def _beside(
    path: PathLike, roster: Roster, name: str | None, estimator: str | None, setup: Setup, seed: int
) -> Choice:
    for setting in [key for key in setup.own if key != "p"] + ["design"] * bool(name):
        raise NetexpError(
            f"--beside takes the first plan's design and clusters. Drop {_flag(setting)}."
        )
    first = first_plan_on(path, roster.network)
    design = Beside(first, **setup.limits(roster), **setup.own, random_state=seed)
    if estimator or setup.schedule or first.law.n_periods:
        chosen = make_estimator(estimator or ("time" if setup.schedule else "dose"), setup.assumed)
    else:
        chosen = estimator_for(first, **setup.assumed)
    design = setup.over_time(setup.in_arms(design, seed), seed).fit(roster.network)
    record = setup.record(roster, seed) | {"beside": Path(path).name}
    return Choice("gcr", design, chosen, roster.network, record, True)


@with_findings
def choose_method(
    network: Any,
    design: str | None = None,
    estimator: str | None = None,
    *,
    seed: int | None = None,
    baseline: Any = None,
    beside: PathLike | None = None,
    accept: Sequence[str] = (),
    **settings: Any,
) -> Choice:
    """A design and an estimator by their short names, with the defaults of ``netexp assign``.

    Parameters
    ----------
    network : Roster, path or network
        With a `Roster`, the settings may name its columns.
    design, estimator : str, optional
        Such as ``"communities"`` and ``"dose"``. A list of ties gets ``"auto"``, the pick of
        `compare`, unless a setting says what that would choose.
    seed : int, optional
        Of the design and the draw. By default a new one.
    baseline : optional
        Past outcomes, as in `compare`.
    beside : path, optional
        A running plan, whose clusters are used and whose arms are balanced against.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.
    **settings
        The command's flags for the method, such as ``strata="region"``, ``arms=["a", "b"]``,
        ``ramp=[0.1, 0.5]`` or ``n_clusters=200``.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.choose_method(network, "communities", seed=1, ramp=[0.2, 0.5], length=7).assign()
    >>> Z.schedule.shape, Z.info["estimator"]
    ((14, 400), 'time')
    """
    roster = network if isinstance(network, Roster) else Roster(network)
    setup, seed = Setup.of(settings), seed_or_new(seed)
    if beside is not None:
        return _beside(beside, roster, design, estimator, setup, seed)
    schedule = setup.schedule or ("any" if isinstance(baseline, Log) else None)
    name = design and design.lower()
    lists_ties = roster.network.suits_isolation and not roster.has_no_ties
    if name is None and lists_ties and not (setup.own or estimator or schedule):
        name = "auto"
    if name == "auto" and not setup.schedule:
        return _compared(roster, estimator, setup, seed, None if schedule else baseline)
    if name == "auto" or (name is None and "n_clusters" in setup.own):
        name = "communities"
    return named_method(roster, name, estimator, setup, seed, schedule)


def save_plan(Z: Assignment, folder: PathLike, *, force: bool = False) -> None:
    """Write ``assignment.csv`` and the plan into a folder, both or neither.

    A folder that holds a plan is refused; with ``force``, the old plan is set aside within it.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> ne.save_plan(ne.Communities().fit(network).assign(0), "trial")
    >>> len(ne.load_assignment("trial"))
    400
    """
    out, estimator, info = Path(folder).expanduser(), estimator_for(Z), Z.info
    check_folder_is_free(out, force)
    if info.get("seed") is not None and not info.get("observed") and Z.law.joined is None:
        warn_of_twins(Z, out)
    write_folder(out, Z, estimator, force)
    if Z.measured is Z and not Z.law.arm_names:  # else estimators read other laws than the plan's
        keep_cache(out, Z.law, partial(Reader(estimator).prepare, Z))
