"""What effect a method can detect on a network."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from netexp._support.checks import check_between, check_count
from netexp._support.display import number
from netexp._support.messages import DrawError, NetexpError
from netexp._support.methods import METHODS, resolve, short_name
from netexp._support.seeds import stream
from netexp._support.types import Seed
from netexp.designs import (
    BaseDesign,
    Bernoulli,
    ClusterLaw,
    communities,
    of_units,
)
from netexp.estimators import takes_covariates
from netexp.experiment import Log
from netexp.network import Network, as_network
from netexp.planning._past import Past, without_foresight
from netexp.planning._power_analysis import PROBES, PowerAnalysis
from netexp.planning._schedules import replayed
from netexp.planning._trial import USUAL_ICC, Field, Trial, suggested_levels
from netexp.simulation import (
    Fitter,
    Method,
    Pipeline,
    as_method,
    get_ready,
    setting_models,
    study_seeds,
    with_hidden_ties,
)

# Effects in standard errors, for an estimator that is not linear.
_STEPS = np.array([0.0, 2.0, 3.5, 7.0])
_EFFORT = 6_000_000  # units times draws; the fewest draws are 20 to 100, whatever that takes
_LEARNED_EFFORT = 1_500_000  # likewise for an estimator that learns its penalties, and is slower
_MOST_LEARNED = 300  # draws, which give the power to within 0.05
_ICCS = (0.05, 0.2)  # that are shown when a cluster design is given none


def power(
    graph: Any,
    method: Any = None,
    *,
    sd: float | None = None,
    baseline: Any = None,
    target: float = 0.8,
    alpha: float = 0.05,
    spillover: float = 0.5,
    icc: float | None = None,
    strata: Any = None,
    budget: float | None = None,
    eligible: Any = None,
    take_up: float = 1.0,
    attrition: float = 0.0,
    correlation: float = 0.0,
    lift: float = 0.05,
    planned: int | None = None,
    n_draws: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> PowerAnalysis:
    """The smallest effect that a method can detect on a network, and its power curve.

    Every unit is given the same effect. Effects that vary between units need a larger mean.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    method : Pipeline, design or (design, estimator), optional
        By default `AdaptiveWRI` with `RegressionAdjusted`; and for groups, places and markets,
        `Communities` with `DoseResponse`.
    sd : float, optional
        The standard deviation of outcomes without treatment, which on a list of ties follow the
        network as real ones do. With neither this nor a baseline it is 1.
    baseline : array, Series, mapping or Log, optional
        Past outcomes of every unit, to stand for the outcomes without treatment. A log is also
        replayed under each schedule. A design that is `Balanced` on them is judged as in `compare`.
    target, alpha : float
        The power to aim at, and the level of the two-sided test.
    spillover : float
        The part of the effect that comes through neighbours. It matters only to estimators that
        read partly exposed units.
    icc : float, optional
        The share of the outcome's variance that lies between the design's clusters, or between
        the network's communities if it has none. It goes with ``sd``; a baseline has its own.
    strata, budget, eligible
        The limits of the trial, as in `Communities`, if the design does not already have them.
    take_up : float
        The share of the treated who take the treatment up. The effect is then that if all did.
    attrition : float
        The share of the outcomes that are lost, at random.
    correlation : float
        Of the outcome with a baseline survey, which is then a covariate.
    lift : float
        The lift with which a log is replayed.
    planned : int, optional
        The periods that it is meant to last, with a look after each. The
        result then has the expected period of stopping. ``sd`` is that of the whole run's outcome.
    n_draws : int
        Simulated experiments. A large network gets fewer. If `DoseResponse` is told of
        missing ties, the simulated spillover follows made-up ones too.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> found = ne.power(network, ne.Communities(), sd=2, n_draws=50, rng=0)
    >>> 0.5 < found.detectable_effect < 2
    True
    """
    network = as_network(graph)
    n_draws = check_count("n_draws", n_draws, 10)
    alpha = check_between("alpha", alpha, 0, 1)
    target = check_between("target", target, alpha, 1)
    spillover = check_between("spillover", spillover)
    if icc is not None and (baseline is not None or not 0 <= check_between("icc", icc) < 1):
        raise NetexpError(
            f"icc must be a share from 0 to below 1, and goes with --sd, as a baseline has its "
            f"own; got {icc}{' and a baseline' * (baseline is not None)}."
        )
    log = baseline if isinstance(baseline, Log) else None
    fit_seed, draw_seed = study_seeds(rng)
    past = None if baseline is None else Past.of(network, baseline, fit_seed)
    baseline, sd, origin = _untreated(past and past.outcomes, sd)
    limits = {"strata": strata, "budget": budget, "eligible": eligible}
    method = _limited(_method(network, method), limits)
    if past and isinstance(method, Pipeline):
        method = without_foresight(method, network, past)
    fitted = Fitter(network, fit_seed, n_jobs).fit(method)
    if fitted.failure:
        raise DrawError(fitted.failure)
    get_ready("method", fitted, network, n_jobs)
    assert fitted.estimator is not None
    law = fitted.design.fitted_law()
    if law.n_periods and baseline is not None:
        raise NetexpError(
            "With past outcomes, power tries the schedules itself. Give it the design without "
            "--ramp or --switchback, and a log with --time."
        )
    field, said = _field(take_up, attrition, correlation, fitted)
    clustered = _has_clusters(fitted.design)
    groups = None
    if icc and not clustered and not network.measures_others:
        groups = of_units(
            communities(network.for_clustering(False), 1, stream(fit_seed, 1)), len(network)
        )
    truth = with_hidden_ties(network, fitted.traits.missing_ties, stream(fit_seed, 2))
    model, story = _story(network, baseline, fit_seed)
    follows_ties = icc is None and baseline is None and network.suits_isolation and network.n_ties
    if follows_ties:
        origin += " They are alike among neighbours, among a hub's followers and by degree."
    settings = (
        sd,
        spillover,
        None if follows_ties else icc or 0,
        groups,
        draw_seed,
        PROBES,
        field,
        model,
    )
    trial = Trial(fitted, truth, baseline, *settings)
    if past and log and takes_covariates(fitted.estimator) and law.covariates is None:
        trial = trial._replace(X=past.earlier)
    if past and (log or law.covariates is not None) and not correlation:
        said.append(past.assumption)
    assumptions = [origin, story, *said]
    if icc is not None:
        between = "the design's clusters" if clustered else "the network's communities"
        assumptions.insert(1, f"{icc:.0%} of their variance lies between {between}.")
    if (n_variants := len(law.arm_names) - 1) > 1:
        alpha = 1 - (1 - alpha) ** (1 / n_variants)
        assumptions.append(
            f"It is for the smallest of {n_variants} variants against the control, at a level "
            "that allows for there being several."
        )
    blank = PowerAnalysis(target, alpha, sd, tuple(assumptions), np.empty(0), icc)
    if planned is not None:
        blank = replace(blank, planned=check_count("planned", planned))
    n_draws = min(n_draws, _affordable(trial, _EFFORT))
    analysis = _of_two_stages if law.levels else _of_total
    result = analysis(blank, trial, n_draws, n_jobs)
    if log is not None:
        schedules = replayed(log, network, fitted.design, lift, target, draw_seed, n_jobs)
        return replace(result, schedules=schedules)
    if icc is not None or baseline is not None or not clustered:
        return result
    fewer = max(result.n_draws // 4, 10)
    by_icc = (
        result if icc == trial.icc else analysis(blank, trial._replace(icc=icc), fewer, n_jobs)
        for icc in (0, *_ICCS)
    )
    sizes = [each.detectable_effect for each in by_icc]
    return replace(result, by_icc=pd.DataFrame({"icc": (0, *_ICCS), "detectable_effect": sizes}))


def _untreated(baseline: Any, sd: float | None) -> tuple[Any, float, str]:
    if baseline is None:
        sd = 1.0 if sd is None else check_between("sd", sd, 0)
        return None, sd, f"Untreated outcomes are made up, with standard deviation {number(sd)}."
    if sd is not None:
        raise NetexpError(
            "Give the outcome's spread (--sd) or past outcomes (--baseline), not both."
        )
    sd = float(baseline.std())
    return (
        baseline,
        sd,
        f"Untreated outcomes are your baseline, with standard deviation {number(sd)}.",
    )


def _method(network: Network, method: Any) -> Any:
    if method is None:
        method = METHODS[str(resolve(network).design)].load()()
    if isinstance(method, BaseDesign):
        method = method, METHODS[resolve(network, short_name(method)).estimator].load()()
    return as_method(method)


def _has_clusters(design: BaseDesign) -> bool:
    inner: Any = design
    while hasattr(inner, "design_"):
        inner = inner.design_
    law = inner.fitted_law()
    return bool(law.levels) or (isinstance(law, ClusterLaw) and not isinstance(inner, Bernoulli))


def _field(
    take_up: float, attrition: float, correlation: float, fitted: Method
) -> tuple[Field, list[str]]:
    if not 0 < check_between("take_up", take_up) <= 1:
        raise NetexpError(f"take_up must be a share above 0 and up to 1; got {take_up}.")
    if not 0 <= check_between("attrition", attrition) < 1:
        raise NetexpError(f"attrition must be a share from 0 to below 1; got {attrition}.")
    if check_between("correlation", correlation, -1, 1) and not takes_covariates(fitted.estimator):
        raise NetexpError("A baseline survey is a covariate. Use the estimator adjusted or dose.")
    said = [
        f"{take_up:.0%} of the treated take it up; the effects are those if all did."
        * (take_up < 1),
        f"{attrition:.0%} of the outcomes are lost at random." * bool(attrition),
        f"A baseline survey has a correlation of {correlation:g} with them." * bool(correlation),
    ]
    return Field(take_up, attrition, correlation), [text for text in said if text]


def _story(network: Network, baseline: Any, seed: int) -> tuple[Any, str]:
    """The outcome model that shapes the effect, if the setting has one; and that in words."""
    if not network.is_market and network.within is None:
        return None, "Every unit has the same effect, and spillover travels one hop."
    model = next(iter(setting_models(network, baseline, stream(seed, 3)).values()))
    if network.is_market:
        return model, "Buyers choose among their sellers, so rivals lose most of what one gains."
    return model, "Spillover fades with distance, and stops at the radius."


def _affordable(trial: Trial, effort: int) -> int:
    size = max(len(trial.truth), len(trial.truth.outcome_units))
    size *= max(trial.method.design.fitted_law().n_periods, 1)
    return max(effort // size, int(np.clip(_EFFORT // 4 // size, 20, 100)))


def _of_total(
    blank: PowerAnalysis, trial: Trial, n_draws: int, n_jobs: int | None
) -> PowerAnalysis:
    if not trial.method.traits.linear:
        pilots = trial._replace(probes=np.zeros(1)).run(10, n_jobs)
        pilot = np.array([draws[:, 0, 1] for draws in pilots.values()])
        error = np.median(pilot[pilot > 0]) if (pilot > 0).any() else trial.sd
        trial = trial._replace(probes=_STEPS * error / trial.sd / trial.field.take_up)
        n_draws = min(n_draws, _affordable(trial, _LEARNED_EFFORT), _MOST_LEARNED)
    draws = trial.run(n_draws, n_jobs)
    if not draws:
        raise DrawError("This method gives no estimate on this network. See `netexp compare`.")
    return replace(blank, _draws=draws[None], _probes=trial.probes)


def _of_two_stages(
    blank: PowerAnalysis, trial: Trial, n_draws: int, n_jobs: int | None
) -> PowerAnalysis:
    each = {key: replace(blank, _draws=draws) for key, draws in trial.run(n_draws, n_jobs).items()}
    if not each:
        raise DrawError("No level has two clusters with untreated units. Use other levels.")
    shares = dict(enumerate(trial.method.design.fitted_law().levels))
    rows = [(name, shares[level], shares.get(against, np.nan)) for name, level, against in each]
    table = pd.DataFrame(rows, columns=["contrast", "level", "against"])
    table["detectable_effect"] = [one.detectable_effect for one in each.values()]
    Z = trial.method.design.assign(0)
    size = Z.law.may_treat.sum() * (1 - trial.field.attrition) / (Z.cluster.max() + 1)
    icc = trial.icc or USUAL_ICC
    best = table.sort_values(["contrast", "detectable_effect"]).index[0]
    levels = suggested_levels(list(Z.law.levels), size, icc)
    return replace(list(each.values())[best], by_contrast=table, suggested_levels=levels)


def _limited(method: Any, limits: dict[str, Any]) -> Any:
    limits = {name: value for name, value in limits.items() if value is not None}
    if not limits or not isinstance(method, Pipeline):
        return method
    method = clone(method)
    design = method.parts()[1]
    while getattr(design, "design", None):  # schedules and arms keep their design's limits
        design = design.design
    for name in limits.keys() - design.get_params().keys():
        raise NetexpError(f"{type(design).__name__} takes no {name}. Use a design that does.")
    design.set_params(**limits)
    return method
