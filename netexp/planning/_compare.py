"""Which design and estimator to use on a network."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netexp._methods import DESIGNS, ESTIMATORS
from netexp._support.checks import check_count, new_seed, stream
from netexp._support.messages import NetexpError
from netexp._support.progress import progress
from netexp._support.types import Seed
from netexp.network import Network, as_network
from netexp.pipeline import Pipeline
from netexp.simulation import (
    MOST_FAILED,
    Fitter,
    OneHopOutcomes,
    Simulation,
    Study,
    UganderOutcomes,
    as_method,
    named_models,
    study_seeds,
)

_CANDIDATES: tuple[tuple[str, dict[str, str], tuple[str, ...]], ...] = (
    *((name, {}, entry.compared) for name, entry in DESIGNS.items()),
    ("gcr", {"clusters": "louvain"}, ("adjusted",)),
)
LEGEND = (
    "Error is the mean squared error, relative to the recommended method's. Coverage is how often "
    "the 95% interval held the true effect, under the worst outcome model. Clear losers get fewer "
    "draws."
)
_STORIES = ("additive", "binary", "saturating", "neighbours", "community")
_COVERAGE = 0.90  # that a 95% interval must reach under every model, up to Monte Carlo error
_CLEARLY = 2.0  # times the leader's error, after allowing for chance, ends a method's run


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    methods : DataFrame
        One row a method, best first. ``relative_mse`` is the geometric mean over the outcome
        models of its MSE, over that of the recommended method; ``coverage`` is its lowest; each
        has its Monte Carlo error in a column ending ``_se``. ``bias_share`` is the mean part of
        the MSE that is squared bias, ``covers`` says whether its intervals can be trusted, and
        ``n_draws`` is small for a method that was dropped early.
    design, estimator : str
        The short names of the recommended method.
    settings : dict
        The design's arguments, where they are not its defaults.
    assumptions, warnings : tuple of str
        What was simulated, and any reason for caution.
    simulation : Simulation
        Every draw.
    network : Network
        What they were drawn on.
    seed : int or None
        The seed, unless it was a Generator.
    """

    methods: pd.DataFrame
    design: str
    estimator: str
    settings: dict[str, str]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    simulation: Simulation
    network: Network
    seed: int | None

    def pipeline(self) -> Pipeline:
        """The recommended method, not yet fitted."""
        return _pipeline(self.design, self.settings, self.estimator)

    def ranking(self) -> pd.DataFrame:
        """The ranking in words."""
        rows = self.methods
        verdict = np.select(
            [rows["failed"] > MOST_FAILED, ~rows["covers"], rows["rank"] == 1],
            ["often fails", "misses", "recommended"],
            "",
        )

        def shown(column: str, form: str) -> list[str]:
            return ["n/a" if np.isnan(value) else format(value, form) for value in rows[column]]

        errors = [
            "n/a" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
            for value in rows["relative_mse"]
        ]
        return pd.DataFrame(
            {
                "Method": rows.index,
                "Error": errors,
                "Coverage": shown("coverage", ".0%"),
                "Treated": shown("treated_share", ".0%"),
                "Draws": shown("n_draws", ",.0f"),
                "Verdict": verdict,
            }
        )

    def __repr__(self) -> str:
        return f"Comparison\n{self.ranking().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return str(self.ranking().to_html(index=False))


def _pipeline(design: str, settings: dict[str, str], estimator: str) -> Pipeline:
    return as_method((DESIGNS[design].load()(**settings), ESTIMATORS[estimator].load()()))


def _standings(draws: pd.DataFrame) -> pd.DataFrame:
    cells = Simulation(draws).summary(by_outcomes=True)
    floor = 1e-12 * cells["mse"].groupby("outcomes").transform("max") + 1e-300
    cells["log_mse"] = np.log(np.maximum(cells["mse"], floor))
    cells["log_mse_se"] = cells["mse_se"] / np.maximum(cells["mse"], floor)
    cells["bias_share"] = cells["bias2"] / np.maximum(cells["mse"], floor)
    by_method = cells.groupby("method", sort=False)
    rows = by_method[
        ["log_mse", "log_mse_se", "bias_share", "failed", "treated_share", "n_draws"]
    ].mean()
    rows["coverage"] = by_method["coverage"].min()
    rows["coverage_se"] = np.sqrt(rows["coverage"] * (1 - rows["coverage"]) / rows["n_draws"])
    chance = np.sqrt(_COVERAGE * (1 - _COVERAGE) / rows["n_draws"])
    rows["shortfall"] = (_COVERAGE - rows["coverage"].fillna(0)) / chance
    rows["covers"] = (rows["shortfall"] <= 1) & (rows["failed"] <= MOST_FAILED)
    return rows


def _still_running(rows: pd.DataFrame) -> list[str]:
    """Drop a method that clearly misses, fails or errs, but only in favour of one that covers."""
    if not rows["covers"].any():
        return list(rows.index[rows["failed"] < 1])
    leader = rows.loc[rows["log_mse"][rows["covers"]].idxmin()]
    margin = 2 * np.hypot(rows["log_mse_se"], leader["log_mse_se"])
    close = rows["log_mse"] - margin < leader["log_mse"] + np.log(_CLEARLY)
    return list(rows.index[close & (rows["shortfall"] < 4) & (rows["failed"] < 4 * MOST_FAILED)])


def _default_models(network: Network, baseline: Any, seed: int) -> tuple[dict[str, Any], str]:
    models: dict[str, Any] = {
        kind: OneHopOutcomes(network, kind, baseline=baseline, rng=stream(seed, k))
        for k, kind in enumerate(_STORIES)
    }
    if baseline is not None:
        return (
            models,
            "Untreated outcomes are your baseline, and effects are about a quarter of its spread.",
        )
    models["degree"] = UganderOutcomes(network, rng=stream(seed, len(models)))
    return models, "Outcomes are made up; past outcomes (--baseline) make the comparison your own."


def compare(
    graph: Any,
    *,
    baseline: Any = None,
    outcomes: Any = None,
    n_draws: int = 400,
    rng: Seed = None,
    n_jobs: int | None = None,
) -> Comparison:
    """Simulate the sensible pairs of design and estimator, and recommend one.

    Methods are ranked by error, among those whose 95% intervals cover at least 90% of the time
    under every outcome model. Clear losers are dropped after a tenth and a third of the draws.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    baseline : array, Series or mapping, optional
        Past outcomes of every unit, to simulate effects around.
    outcomes : outcome models, optional
        Your own, as in `simulate`, in place of the built-in spread.
    n_draws : int
        Draws for the methods that stay to the end.
    rng : int, Generator or None
        The seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    """
    network, n_draws = as_network(graph), check_count("n_draws", n_draws, 10)
    if baseline is not None and outcomes is not None:
        raise NetexpError("Give baseline or outcomes, not both; OneHopOutcomes takes a baseline.")
    rng = new_seed(np.random.default_rng()) if rng is None else rng
    fit_seed, draw_seed = study_seeds(rng)
    if outcomes is None:
        models, origin = _default_models(network, baseline, fit_seed)
    else:
        models, origin = named_models(outcomes), "The outcome models are your own."
    candidates = {
        f"{design}{''.join(f'({value})' for value in settings.values())}+{name}": (
            design,
            settings,
            name,
        )
        for design, settings, names in _CANDIDATES
        for name in names
    }
    fitter, methods = Fitter(network, fit_seed, n_jobs), {}
    with progress("Fitting designs", len(candidates)) as advance:
        for name, candidate in candidates.items():
            methods[name] = fitter.fit(_pipeline(*candidate))
            advance()
    study, running = Study(methods, network, models, draw_seed, n_jobs), list(methods)
    rounds, done = [], 0
    for goal in sorted({min(n_draws, max(20, n_draws // part)) for part in (10, 3, 1)}):
        rounds.append(study.run(running, done, goal, f"Comparing {len(running)} methods"))
        draws, done = pd.concat(rounds, ignore_index=True), goal
        rows = _standings(draws)
        running = _still_running(rows.loc[running])
        if not running:
            raise NetexpError(f"No method gives an estimate on this network. {draws['failure'][0]}")
    finished = rows["n_draws"] == n_draws
    # Without a method that covers, the one that comes nearest is the least bad.
    nearness = np.where(
        rows["covers"] | rows["covers"].any(), 0, -rows["coverage"].fillna(0) * (1 - rows["failed"])
    )
    keys = rows.assign(out=~rows["covers"], near=nearness, early=rows["covers"] & ~finished)
    rows = rows.loc[keys.sort_values(["out", "near", "early", "log_mse"], kind="stable").index]
    relative = np.exp(rows["log_mse"] - rows["log_mse"].iloc[0])
    table = pd.DataFrame(
        [candidates[name] for name in rows.index], rows.index, ["design", "settings", "estimator"]
    ).assign(
        rank=range(1, len(rows) + 1),
        relative_mse=relative,
        relative_mse_se=relative * rows["log_mse_se"],
    )
    kept = ["bias_share", "coverage", "coverage_se", "covers", "failed", "treated_share", "n_draws"]
    design, settings, estimator = candidates[rows.index[0]]
    assumptions = [origin, f"The outcome models were: {', '.join(map(str, models))}."]
    if outcomes is None:
        assumptions.append("Spillover travels one hop, along the ties given.")
    caution = "No method's interval covered reliably here. The first is only the least bad."
    return Comparison(
        table.join(rows[kept]).astype({"n_draws": int}),
        design,
        estimator,
        dict(settings),
        tuple(assumptions),
        () if rows["covers"].any() else (caution,),
        Simulation(draws),
        network,
        None if isinstance(rng, np.random.Generator) else int(rng),
    )
