"""From names and settings, as the command line has them, to a design and an estimator."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone

from netexp._support.checks import check_choice
from netexp._support.findings import merged_record, warn, with_findings
from netexp._support.messages import Message, NetexpError, listing, note
from netexp._support.methods import DESIGNS, resolve, seed_or_new, short_name
from netexp._support.types import PathLike
from netexp.analysis import check_planned
from netexp.designs import (
    BaseDesign,
    Bernoulli,
    Beside,
    clusters_for,
    first_plan_on,
)
from netexp.estimators import BaseEstimator, DoseResponse, Reader, estimator_for, make_estimator
from netexp.experiment import Assignment, Log, Policy, keep_cache, user_covariates
from netexp.io import (
    Roster,
    check_folder_is_free,
    measured_by,
    read_policy,
    warn_of_twins,
    write_folder,
)
from netexp.network import Network
from netexp.planning._compare import compare
from netexp.planning._past import Past, on_overlap
from netexp.planning._setup import A_DESIGN, Setup
from netexp.simulation import study_seeds

TOGETHER = "together"  # in place of a design, where everyone switches at once
_OWN_COMMUNITIES = 40  # clusters of like size, that serve a ramp no better than a network's own
_FEWEST_EXPOSED = 5  # in an arm, without a warning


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

    def for_policy(self, policy: Any) -> Choice:
        """With an estimator of a share, or of a file's units, for `power`."""
        is_path = isinstance(policy, os.PathLike)
        contrast = Policy(read_policy(policy, self.network) if is_path else policy)
        takes = "contrast" in self.estimator.get_params()
        return self._replace(
            estimator=(clone(self.estimator) if takes else DoseResponse()).set_params(
                contrast=contrast
            )
        )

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
        is_complete = len(Z) > 2 and (Z.network.in_degree == len(Z) - 1).all()
        if is_complete and Z.network.hops > 1 and not Z.law.n_periods:
            raise NetexpError(
                f"Within {Z.network.hops} ties everybody reaches everybody, so no design can keep "
                "units out of the treatment's reach. Leave --hops out: dose allows for spillover "
                "that travels on."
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
            raise NetexpError(f"{_flag(setting)} needs {A_DESIGN}")
    else:
        design = _design(name, setup, roster, seed)
        if setup.weighted and "weighted" in design.get_params():
            design.set_params(weighted=True)
            if "weighted" not in make_estimator(estimator or usual, {}).get_params():
                del assumed["weighted"]
    chosen = make_estimator(estimator or usual, assumed)
    whole = setup.whole(design, seed)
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
    network = roster.network
    past = None if baseline is None else Past.of(network, baseline, study_seeds(seed)[0])
    found = compare(network, baseline=past, clusters=clusters, lift=setup.lift, rng=seed, **given)
    ranked = list(found.methods.index)
    record = setup.record(roster, seed) | {"auto": {"pick": ranked[0], "among": ranked}}
    if not setup.schedule and setup.balance is None and setup.acceptance is None:
        note(found.advice())
        warn(*found.warnings)
        return Choice(found.design, found.best[0], found.best[1], network, record, True)

    rows = found.methods.query("design == 'communities'") if setup.schedule else found.methods
    pick = rows.iloc[0]
    note(f"Compared {len(ranked)} methods, and chose {pick.name}.")
    if setup.acceptance is None and setup.balance is None and "acceptance" in found.settings:
        setup = replace(setup, acceptance=pick["acceptance"])
    if past and not network.measures_others:
        asked = [] if setup.balance is None else [_as_table(network, setup.balance)]
        setup = replace(setup, balance=pd.concat([past.as_covariate(network), *asked], axis=1))
    own = {k: clusters if x == "own" else x for k, x in pick["settings"].items()}
    setup = _for_steps(replace(setup, own=own), network)
    named = None if setup.schedule else pick["estimator"]
    choice = named_method(roster, pick["design"], named, setup, seed, setup.schedule)
    return choice.recording(auto={"pick": pick.name, "among": ranked})


def _as_table(network: Network, X: Any) -> pd.DataFrame:
    covariates = user_covariates(network.units, X)
    return pd.DataFrame(covariates.values, network.units, covariates.names)


def _for_steps(setup: Setup, network: Network) -> Setup:
    """With clusters that are small enough for a ramp's first step."""
    shares = [share for share in setup.ramp or () if share > 0]
    if not shares or network.own_clusters() is not None:
        return setup
    needed = min(clusters_for(shares), len(network))
    if needed <= setup.own.get("n_clusters", _OWN_COMMUNITIES):
        return setup
    note(f"Made about {needed:,} clusters of like size, to meet the step of {min(shares):.1%}.")
    return replace(setup, own=setup.own | {"n_clusters": needed})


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
    design = setup.whole(design, seed).fit(roster.network)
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
        Past outcomes, as in `compare`. ``"auto"`` is then the default, and a design that is named
        is `Balanced` on them, unless ``from_past=False`` or ``balance`` names other columns.
    beside : path, optional
        A running plan, whose clusters are used and whose arms are balanced against.
    accept : list of str
        The codes of findings to go on with, as the data are right after all.
    **settings
        The command's flags for the method, such as ``strata="region"``, ``arms=["a", "b"]``,
        ``ramp=[0.1, 0.5]`` or ``balance=["age"]``.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.choose_method(network, "communities", seed=1, ramp=[0.2, 0.5], length=7).assign()
    >>> Z.schedule.shape, Z.info["estimator"]
    ((14, 400), 'time')
    """
    roster = network if isinstance(network, Roster) else Roster(network)
    setup = Setup.of({"from_past": baseline is not None} | settings)
    seed = seed_or_new(seed)
    if isinstance(baseline, Log):
        warn(*on_overlap(baseline, setup.start))
    setup = setup.with_columns(roster, baseline)
    if beside is not None:
        return _beside(beside, roster, design, estimator, setup, seed)
    schedule = setup.schedule or ("any" if isinstance(baseline, Log) else None)
    name = design and design.lower()
    lists_ties = roster.network.suits_isolation and not roster.has_no_ties
    is_open = name is None and not (setup.own or estimator)
    if is_open and ((lists_ties and not schedule) or setup.from_past):
        name = "auto"
    if name == "auto" and (baseline is not None or not setup.schedule):
        return _compared(roster, estimator, setup, seed, baseline)
    if setup.lift is not None:
        raise NetexpError("--lift is for choosing the design. Add --design auto --baseline FILE.")
    if setup.from_past and setup.balance is None:
        past = Past.of(roster.network, baseline, seed)
        setup = replace(setup, balance=past.as_covariate(roster.network))
    if name == "auto":
        setup = _for_steps(setup, roster.network)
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
