"""Which design and estimator to use on a network."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_between, check_count
from netexp._support.display import number
from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, count
from netexp._support.parallel import meanwhile
from netexp._support.progress import progress
from netexp._support.seeds import new_seed, stream
from netexp._support.types import Array, Seed
from netexp.designs import first_clustering, law_seed
from netexp.estimators import DoseResponse
from netexp.experiment import Log, user_covariates
from netexp.network import Network, as_network
from netexp.planning._candidates import candidates_for, candidates_from_past
from netexp.planning._comparison import (
    GLANCE,
    PLAIN,
    Comparison,
    as_table,
    clearly_covers,
    doubts_on_winner,
    ranked,
    standings,
    still_running,
)
from netexp.planning._past import Past, without_foresight
from netexp.planning._schedules import replayed
from netexp.simulation import (
    FarOutcomes,
    Fitter,
    Method,
    OneHopOutcomes,
    Simulation,
    Study,
    UganderOutcomes,
    lifelike,
    named_models,
    scale_model,
    setting_models,
    study_seeds,
    with_hidden_ties,
)

_NEAR = ("additive", "binary", "saturating", "neighbours", "community")
_SHAPES = ("additive", "saturating", "neighbours", "two_hop")  # where the outcomes are real
# At an effect that is barely detectable no design can see this bend, and only a noisy one covers.
_UNSEEN = ("saturating",)
_FAR = ("peer", "two_hop")
_USUAL_POWER = 0.8
_ROUNDS = (GLANCE, 10, 25, 60, 120, 250)  # draws, after which the standings are looked at
_ENOUGH_ALONE = 120  # draws for a method that has no rival left
_ENOUGH_IF_CLEAR = 25  # and if its intervals clearly cover, or the network is large
_EFFORT = 1_200_000  # units times draws, for one method; half of it once it has no rival
_FEWEST_DRAWS = 20
_MOST_FROM_PAST = 60  # draws, as the ranking then rests on errors that each draw shows well
_LARGE = 16_000  # units, past which a network is judged on a scale model
_MODEL = 4_000  # units in that model
_MOST_ON_MODEL = 25  # draws


def _built_in_models(network: Network, baseline: Any, weighted: bool, seed: int) -> dict[str, Any]:
    if own := setting_models(network, baseline, stream(seed, 0)):
        return own
    kinds = [(OneHopOutcomes, kind) for kind in _NEAR], [(FarOutcomes, k) for k in ("alike", *_FAR)]
    models: dict[str, Any] = {}
    for k, (model, kind) in enumerate([*kinds[0], *kinds[1]]):
        if baseline is None or kind in _SHAPES:
            untreated = lifelike(network, stream(seed, 100 + k)) if baseline is None else baseline
            models[kind] = model(network, kind, baseline=untreated, rng=stream(seed, k))
    if baseline is None:
        models["degree"] = UganderOutcomes(network, rng=stream(seed, len(models)))
    for model in models.values():
        model.by_strength = weighted
    return models


class _Resized(NamedTuple):
    """An outcome model over a baseline, with its effect stretched."""

    model: Any
    baseline: Array
    factor: float

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.baseline + self.factor * (self.model(z) - self.baseline))


def _stretched(models: dict[str, Any], factor: Callable[[Any], float]) -> dict[str, Any]:
    return {name: _Resized(x, x(np.zeros(len(x.network))), factor(x)) for name, x in models.items()}


def _barely_detectable(method: Method, network: Network, past: Past, X: Any, seed: int) -> float:
    """The effect that a method finds four times in five, from a few draws without one."""
    study = Study({"": method}, network, lambda _: past.outcomes, seed, None, X=X)
    size = standings(study.run([""], 0, GLANCE, "Replaying the past"), (), ())["detectable_effect"]
    return float(size.fillna(past.outcomes.std() / 4).iloc[0])


def _at_small_scale(
    network: Network, given: dict[str, Any], n_jobs: int | None
) -> tuple[Network, dict[str, Any]]:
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
    return model, given | part


def _affordable(network: Network) -> int:
    return _EFFORT // max(len(network), len(network.outcome_units))


def _race(
    study: Study, n_draws: int, far: tuple[str, ...], for_power: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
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
        rows = standings(draws, far, wary, for_power)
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
    lift: float | None = None,
    n_draws: int = 400,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Simulate the sensible pairs of design and estimator, and recommend one.

    Methods are ranked by their error over all the outcome models, among those whose 95% intervals
    cover at least 90% of the time under every model without far spillover. One that falls a little
    short is charged for the width that it lacks, and wins only with a warning. Between near
    equals, narrower intervals and ones that also hold under far spillover come first. A
    network of over 16,000 units is judged on a scale model of itself, unless you give outcomes
    or clusters.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    baseline : array, Series, mapping or Log, optional
        Past outcomes of every unit, to plant effects in. Communities of several sizes are then
        tried too, balanced on the past, and power counts most in the ranking. The recommended
        design keeps the past, for its estimator to adjust for. A log is also replayed under each
        schedule, with that design.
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
    lift : float, optional
        That you hope for, as a share of the baseline's mean. The larger it is, the larger the
        clusters that suit it. By default, the effect that plain `Communities` just detects; and
        0.05 for a log's schedules.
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
    past = None if baseline is None else Past.of(network, baseline, fit_seed)
    if lift is not None and (past is None or not check_between("lift", lift, -1)):
        raise NetexpError(
            "lift is a share of the baseline's mean, and not 0. Give both, or neither."
        )
    candidates = dict(candidates_for(network, given))
    fitter = Fitter(network, fit_seed, n_jobs)
    favourite = partial(fitter.fit, candidates[PLAIN].pipeline(given))
    stage, staged, trial_fitter, assumptions = network, given, fitter, []
    if network.n_units > _LARGE and outcomes is None and clusters is None:
        stage, staged = _at_small_scale(network, given, n_jobs)
        trial_fitter = Fitter(stage, fit_seed, n_jobs)
        n_draws = min(n_draws, _MOST_ON_MODEL)
        assumptions.append(f"The methods ran on a scale model, of {count(len(stage), 'unit')}.")
    else:
        favourite()  # first, as its errors say best what is wrong with the limits
    on_stage = network.outcome_units.get_indexer(stage.outcome_units)
    shrunk = len(stage.outcome_units) / len(network.outcome_units)
    replay = past and past.among(on_stage)
    known = replay and replay.earlier
    if X is not None:
        known = user_covariates(network.outcome_units, X).values[on_stage]
        assumptions.append("Estimators that take covariates had yours.")
    elif past:
        assumptions.append(past.assumption)

    keeps_past = past is not None and not network.measures_others
    far: tuple[str, ...] = ()
    if outcomes is None:
        truth = with_hidden_ties(stage, missing_ties, stream(fit_seed, 99))
        models = _built_in_models(truth, replay and replay.outcomes, weighted, fit_seed)
        far = tuple(name for name in (*_FAR, "beyond", *_UNSEEN * bool(past)) if name in models)
        origin = "Outcomes are made up; past outcomes (--baseline) make the comparison your own."
    else:
        models, origin = named_models(outcomes), "The outcome models are your own."
    if past and replay:
        candidates |= candidates_from_past(network, len(stage))
        n_draws = min(n_draws, _MOST_FROM_PAST)
        if lift is None:
            plain = trial_fitter.fit(candidates[PLAIN].pipeline(staged))
            size = _barely_detectable(plain, stage, replay, known, draw_seed)
        else:  # on a scale model, one that stands as far above the noise
            size = lift * abs(past.outcomes.mean()) / shrunk**0.5
        models = _stretched(models, lambda model: size / (model.true_effect or np.inf))
        origin = (
            f"Untreated outcomes are your baseline; the effect is {number(size * shrunk**0.5, 2)}."
        )
    elif stage is not network:  # so that a bias stands as far above the noise as in a large one
        models = _stretched(models, lambda _: max(_LARGE / len(stage), 1) ** 0.5)
    assumptions = [origin, *assumptions, f"The outcome models were: {', '.join(map(str, models))}."]
    if far:
        hidden = f" {missing_ties:.0%} of the ties are missing at random." * bool(missing_ties)
        assumptions.append(f"'If far' is the lowest coverage in {' and '.join(far)}.{hidden}")

    n_draws = min(n_draws, max(_FEWEST_DRAWS, _affordable(stage)))
    with meanwhile(favourite if stage is not network and not past else None, n_jobs):
        methods = {}
        with progress("Fitting designs", len(candidates)) as advance:
            for name, candidate in candidates.items():
                balanced_on = known if keeps_past else None
                pipeline = candidate.for_part(len(stage) / len(network)).pipeline(
                    staged, balanced_on
                )
                methods[name] = trial_fitter.fit(pipeline)
                advance()
        study = Study(
            methods, stage, models, draw_seed, n_jobs, X=None if keeps_past and X is None else known
        )
        draws, rows = _race(study, n_draws, far, for_power=past is not None)
    rows[["detectable_effect", "detectable_effect_se"]] *= shrunk**0.5

    pick = candidates[rows.index[0]]
    kept = None
    if past and keeps_past:
        kept = past.as_covariate(network) if X is None else X
    best = fitter.fit(pick.pipeline(given, kept))
    if best.failure and pick.acceptance < 1:  # the real past may leave fewer draws than its copy
        best = fitter.fit((pick := pick._replace(acceptance=1.0)).pipeline(given, kept))
    schedules = None
    if past and isinstance(baseline, Log):
        design = without_foresight(best.design, network, past).fit(network)
        schedules = replayed(baseline, network, design, lift, _USUAL_POWER, draw_seed, n_jobs)
    return Comparison(
        as_table(rows, pd.DataFrame([candidates[name] for name in rows.index], rows.index)),
        pick.design,
        pick.estimator,
        pick.settings | ({} if kept is None else {"acceptance": pick.acceptance}),
        tuple(assumptions),
        tuple(doubts_on_winner(rows)),
        Simulation(draws),
        network,
        seed,
        best.pipeline,
        schedules,
    )
