"""Which design and estimator to use on a network."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_count
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, count
from netexp._support.methods import DESIGNS, ESTIMATORS
from netexp._support.parallel import meanwhile, progress
from netexp._support.seeds import new_seed, stream
from netexp._support.types import Seed
from netexp.designs import LIMITS, Arms, first_clustering, law_seed
from netexp.estimators import DoseResponse
from netexp.experiment import Log, user_covariates
from netexp.network import Network, as_network
from netexp.planning._comparison import (
    GLANCE,
    Comparison,
    clearly_covers,
    ranked,
    standings,
    still_running,
)
from netexp.planning._schedules import mean_by_unit, replayed
from netexp.simulation import (
    FarOutcomes,
    Fitter,
    OneHopOutcomes,
    Pipeline,
    Simulation,
    Study,
    UganderOutcomes,
    as_method,
    check_baseline,
    lifelike,
    named_models,
    scale_model,
    setting_models,
    study_seeds,
    with_hidden_ties,
)

_NEAR = ("additive", "binary", "saturating", "neighbours", "community")
_FAR = ("peer", "two_hop")
_MOST_TIES_TO_LIST = 1_000_000  # of groups or places, for the methods that need each tie
_USUAL_POWER = 0.8
_ROUNDS = (GLANCE, 10, 25, 60, 120, 250)  # draws, after which the standings are looked at
_ENOUGH_ALONE = 120  # draws for a method that has no rival left
_ENOUGH_IF_CLEAR = 25  # and if its intervals clearly cover, or the network is large
_EFFORT = 1_200_000  # units times draws, for one method; half of it once it has no rival
_FEWEST_DRAWS = 20
_LARGE = 60_000  # units, past which a network is judged on a scale model
_MODEL = 8_000  # units in that model


class _Candidate(NamedTuple):
    design: str
    settings: dict[str, str]
    estimator: str

    def pipeline(self, given: dict[str, Any]) -> Pipeline:
        """The method's pipeline, with each of the user's settings on the steps that take it."""
        design = DESIGNS[self.design].load()()
        estimator = ESTIMATORS[self.estimator].load()()
        for step in (design, estimator):
            step.set_params(
                **{k: v for k, v in given.items() if k in step.get_params() and k != "clusters"}
            )
        own = {k: given["clusters"] if v == "own" else v for k, v in self.settings.items()}
        design.set_params(**own)
        if "arms" in given:
            design = Arms(design, given["arms"], given.get("shares"))
        return as_method((design, estimator))


def _candidates(network: Network, given: dict[str, Any]) -> Iterator[tuple[str, _Candidate]]:
    rows: list[tuple[str, dict[str, str], tuple[str, ...]]]
    rows = [(name, {}, entry.compared) for name, entry in DESIGNS.items()]
    rows.append(("gcr", {"clusters": "louvain"}, ("adjusted",)))
    if network.measures_others:
        rows = [(name, {}, ("dose",)) for name in ("communities", "bernoulli")]
    elif (
        not network.suits_isolation
    ):  # isolating a unit from all its group or radius leaves too few
        rows = [("communities", {}, ("dose",)), ("bernoulli", {}, ("dose", "dim"))]
        if network.n_ties < _MOST_TIES_TO_LIST:
            rows += [("communities", {}, ("adjusted",)), ("awri", {}, ("adjusted",))]
    if "clusters" in given:
        rows.append(("gcr", {"clusters": "own"}, ("dose", "adjusted")))
    for design, settings, estimators in rows:
        takes = DESIGNS[design].load()().get_params()
        if any(limit in given and limit not in takes for limit in LIMITS):
            continue
        if "arms" in given and "strata" not in takes:  # the independent set has no items
            continue
        name = design + "".join(f"({value})" for value in settings.values())
        if takes.get("randomization") == "independent" and ("strata" in given or "own" in name):
            settings = {**settings, "randomization": "complete"}
        yield from ((f"{name}+{each}", _Candidate(design, settings, each)) for each in estimators)


def _built_in_models(network: Network, baseline: Any, weighted: bool, seed: int) -> dict[str, Any]:
    if own := setting_models(network, baseline, stream(seed, 0)):
        return own
    kinds = [(OneHopOutcomes, kind) for kind in _NEAR], [(FarOutcomes, k) for k in ("alike", *_FAR)]
    models: dict[str, Any] = {}
    for k, (model, kind) in enumerate([*kinds[0], *kinds[1]]):
        untreated = lifelike(network, stream(seed, 100 + k)) if baseline is None else baseline
        models[kind] = model(network, kind, baseline=untreated, rng=stream(seed, k))
    if baseline is None:
        models["degree"] = UganderOutcomes(network, rng=stream(seed, len(models)))
    for model in models.values():
        model.by_strength = weighted
    return models


def _at_small_scale(
    network: Network, given: dict[str, Any], baseline: Any, n_jobs: int | None
) -> tuple[Network, dict[str, Any], Any]:
    """A scale model of the network, with the user's values for the units in it."""
    label = first_clustering(network, bool(given["weighted"]), given["random_state"], n_jobs)
    model, chosen = scale_model(network, label, _MODEL, stream(law_seed(given["random_state"]), 7))
    part: dict[str, Any] = {
        k: per_unit(network.units, given[k], k)[chosen]
        for k in ("strata", "eligible")
        if k in given
    }
    if "budget" in given:
        share = given["budget"] if given["budget"] < 1 else given["budget"] / network.n_units
        part["budget"] = max(round(share * model.n_units), 2)
    if baseline is not None:
        baseline = baseline[network.outcome_units.get_indexer(model.outcome_units)]
    return model, given | part, baseline


def _affordable(network: Network) -> int:
    return _EFFORT // max(len(network), len(network.outcome_units))


def _race(study: Study, n_draws: int, far: tuple[str, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every draw and the standings. Clear losers stop early, and go on if the leader fails."""
    goals = sorted({min(n_draws, goal) for goal in (*_ROUNDS, n_draws)})
    most_alone = int(np.clip(_affordable(study.network) // 2, _ENOUGH_IF_CLEAR, _ENOUGH_ALONE))
    alone = n_draws
    running = list(study.methods)
    wary = [name for name, method in study.methods.items() if method.traits.sees_far]
    rounds = []
    done = pd.Series(0, list(study.methods))
    while (start := done[running].min()) < (n_draws if running[1:] else alone):
        behind = [m for m in running if done[m] == start]
        goal = next(g for g in goals if g > start)
        rounds.append(study.run(behind, start, goal, f"Comparing {count(len(behind), 'method')}"))
        draws = pd.concat(rounds, ignore_index=True)
        done[behind] = goal
        rows = standings(draws, far, wary)
        running = still_running(rows)
        if not running:
            raise NetexpError(f"No method gives an estimate on this network. {draws['failure'][0]}")
        enough = _ENOUGH_IF_CLEAR if clearly_covers(rows.loc[running[0]]) else most_alone
        alone = min(n_draws, enough)
    return draws, ranked(rows)


def compare(
    graph: Any,
    *,
    baseline: Any = None,
    outcomes: Any = None,
    X: Any = None,
    strata: Any = None,
    budget: float | None = None,
    eligible: Any = None,
    clusters: Any = None,
    missing_ties: float = 0.0,
    weighted: bool = False,
    arms: Sequence[str] | None = None,
    shares: Sequence[float] | None = None,
    lift: float = 0.05,
    n_draws: int = 400,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Simulate the sensible pairs of design and estimator, and recommend one.

    Methods are ranked by their error over all the outcome models, among those whose 95% intervals
    cover at least 90% of the time under every model without far spillover. One that falls a little
    short is charged for the width that it lacks, and wins only with a warning. Between near
    equals, narrower intervals and ones that also hold under far spillover come first. A
    network of over 60,000 units is judged on a scale model of itself, unless you give outcomes
    or clusters.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    baseline : array, Series, mapping or Log, optional
        Past outcomes of every unit, to simulate effects around. A log is also replayed under each
        schedule, with the recommended design.
    outcomes : outcome models, optional
        Your own, as in `simulate`, in place of the built-in spread.
    X : covariates, optional
        Those that the analysis will have, as in `simulate`. They need a baseline or outcomes.
    strata, budget, eligible
        The limits of the trial, as in `Communities`. Every method keeps them.
    clusters : array, Series or mapping, optional
        Your own labels, such as villages, as one more candidate.
    missing_ties : float
        The share of the true ties that the network lacks. Outcomes then follow made-up ties too.
    weighted : bool
        Spillover follows the ties' strengths, and the methods that can use them do.
    arms, shares : optional
        As in `Arms`. Methods are then judged by the smallest variant against the control.
    lift : float
        The lift with which a log is replayed.
    n_draws : int
        The most draws for a method. Clear losers, a clear winner and large networks get fewer.
    rng : int, Generator or None
        The seed. A number is also the designs' ``random_state``.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> found = ne.compare(network, n_draws=10, rng=0)
    >>> Z = found.pipeline().fit(network).assign(0)
    >>> len(Z)
    600
    """
    network = as_network(graph)
    n_draws = check_count("n_draws", n_draws, 10)
    if baseline is not None and outcomes is not None:
        raise NetexpError("Give baseline or outcomes, not both; OneHopOutcomes takes a baseline.")
    if X is not None and baseline is None and outcomes is None:
        raise NetexpError("Covariates say nothing of made-up outcomes. Give a baseline too.")
    rng = new_seed(np.random.default_rng()) if rng is None else rng
    fit_seed, draw_seed = study_seeds(rng)
    seed = None if isinstance(rng, np.random.Generator) else int(rng)
    given = {"strata": strata, "budget": budget, "eligible": eligible, "clusters": clusters}
    given |= {"arms": arms, "shares": shares}
    given = {name: value for name, value in given.items() if value is not None}
    given |= {"missing_ties": missing_ties, "weighted": weighted}
    given["random_state"] = fit_seed if seed is None else seed
    DoseResponse(missing_ties=missing_ties, weighted=weighted).check()
    log = baseline if isinstance(baseline, Log) else None
    baseline = mean_by_unit(log) if log else baseline
    baseline = None if baseline is None else check_baseline(network, baseline)
    candidates = dict(_candidates(network, given))
    fitter = Fitter(network, fit_seed, n_jobs)
    favourite = partial(fitter.fit, candidates["communities+dose"].pipeline(given))

    stage = network
    staged = given
    assumptions = []
    trial_fitter = fitter
    if network.n_units > _LARGE and outcomes is None and clusters is None:
        stage, staged, baseline = _at_small_scale(network, given, baseline, n_jobs)
        if X is not None:
            X = user_covariates(network.outcome_units, X).values[
                network.outcome_units.get_indexer(stage.outcome_units)
            ]
        trial_fitter = Fitter(stage, fit_seed, n_jobs)
        n_draws = min(n_draws, 40)
        assumptions.append(f"The methods ran on a scale model, of {count(len(stage), 'unit')}.")
    else:
        favourite()  # first, as its errors say best what is wrong with the limits
    far: tuple[str, ...]
    if outcomes is None:
        truth = with_hidden_ties(stage, missing_ties, stream(fit_seed, 99))
        models = _built_in_models(truth, baseline, weighted, fit_seed)
        far = tuple(name for name in (*_FAR, "beyond") if name in models)
        assumptions.insert(
            0,
            "Outcomes are made up; past outcomes (--baseline) make the comparison your own."
            if baseline is None
            else "Untreated outcomes are your baseline; effects are about a quarter of its spread.",
        )
    else:
        models = named_models(outcomes)
        far = ()
        assumptions.append("The outcome models are your own.")
    assumptions += ["Estimators that take covariates had yours."] * (X is not None)
    assumptions.append(f"The outcome models were: {', '.join(map(str, models))}.")
    if far:
        hidden = f" {missing_ties:.0%} of the ties are missing at random." * bool(missing_ties)
        assumptions.append(f"Spillover passes the neighbours in {' and '.join(far)}.{hidden}")

    n_draws = min(n_draws, max(_FEWEST_DRAWS, _affordable(stage)))
    with meanwhile(favourite if stage is not network else None, n_jobs):
        methods = {}
        with progress("Fitting designs", len(candidates)) as advance:
            for name, candidate in candidates.items():
                methods[name] = trial_fitter.fit(candidate.pipeline(staged))
                advance()
        draws, rows = _race(Study(methods, stage, models, draw_seed, n_jobs, X=X), n_draws, far)

    relative = np.exp(rows["log_mse"] - rows["log_mse"].iloc[0])
    pick = candidates[rows.index[0]]
    table = pd.DataFrame([candidates[name] for name in rows.index], rows.index).assign(
        rank=range(1, len(rows) + 1),
        relative_mse=relative,
        relative_mse_se=relative * rows["log_mse_se"],
        as_good=np.log(relative) <= 2 * np.hypot(rows["log_mse_se"], rows["log_mse_se"].iloc[0]),
    )
    kept = ["bias_share", "coverage", "coverage_se", "covers", "failed", "treated_share", "n_draws"]
    warnings = []
    if not rows["covers"].any():
        warnings.append(
            "No method's interval covered reliably here. The first is only the least bad."
        )
    elif not rows["covers"].iloc[0]:
        warnings.append(
            f"Under the hardest outcome model, the best method's interval held in only "
            f"{rows['coverage'].iloc[0]:.0%} of draws. Those that held more often have far more "
            "error."
        )
    elif rows["far_coverage"].iloc[0] < 0.8:
        warnings.append(
            "If spillover passes the neighbours, even the best method may understate the effect "
            f"here: its interval then held in {rows['far_coverage'].iloc[0]:.0%} of draws."
        )
    best = fitter.fit(pick.pipeline(given))
    return Comparison(
        table.join(
            rows[[*kept, "far_coverage", "detectable_effect", "detectable_effect_se"]]
        ).astype({"n_draws": int}),
        pick.design,
        pick.estimator,
        dict(pick.settings),
        tuple(assumptions),
        tuple(warnings),
        Simulation(draws),
        network,
        seed,
        best.pipeline,
        replayed(log, network, best.design, lift, _USUAL_POWER, draw_seed, n_jobs) if log else None,
    )
