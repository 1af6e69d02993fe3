"""The ranking of methods from their simulated draws, and the result that holds it."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit
from sklearn.base import clone

from netexp._support.display import number
from netexp.network import Network
from netexp.planning._schedules import Schedules
from netexp.simulation import MOST_FAILED, Pipeline, Simulation

COVERAGE = 0.90  # that a 95% interval must reach under every model, up to Monte Carlo error
_ROBUST = 1.25  # times the error is worth paying for an estimator that allows for far spillover
_WORTHWHILE = 1.15  # times less error than the leader's must be within a rival's reach
PLAIN = "communities+dose"  # the method that others' gains are measured by
_BY_POWER = 0.8  # the say of the detectable effect, against that of the error, with a real past
_LEAST_SEEN = 0.1  # of an effect, so that a blind method still gets a figure
_IN_ERRORS = 2.8  # a detectable effect, in standard errors
GLANCE = 4  # draws, which are enough to drop a hopeless method
_HOPELESS = 2.5  # times the leader's error, which so few draws seldom show by chance
_HANDFUL = 20  # draws, under which a method that was dropped gets no verdict
_NEAR_MISS = 0.75  # coverage under the worst model, at which the interval lacks 41% of its width
_CLEARLY_COVERS = 0.945
_MANY_DRAWS = 60  # after which a method that covers would need twice its misses so far, to fail
LEGEND = (
    "Error is the mean squared error, relative to the recommended method's, and Detects the effect "
    "that a method finds four times in five; each ± its Monte Carlo error. Coverage is how often "
    "the 95% interval held the true effect, under the worst outcome model in which spillover stops "
    "at the neighbours; 'If far' is the same where it travels on. That and the width decide "
    "between near equals. Losers get fewer draws."
)


def standings(
    draws: pd.DataFrame, far: Collection[str], wary: Collection[str], for_power: bool = False
) -> pd.DataFrame:
    """One row a method. Coverage under the ``far`` models counts, but is no condition.

    The ``wary`` methods are those that allow for far spillover.
    """
    truth = draws["true_effect"]
    failed = draws["failure"] != ""
    error = draws["effect"] - truth
    slack = 1e-9 * truth.abs()
    held = (draws["ci_low"] - slack <= truth) & (truth <= draws["ci_high"] + slack)
    terms = draws[["method", "outcomes", "draw", "treated_share"]].assign(
        mse=error**2,
        bias=error,
        coverage=held.astype(float).mask(failed),
        failed=failed,
        width=draws["ci_high"] - draws["ci_low"],
        detectable=draws["error_at_zero"]
        * (stdtrit(draws["df"], 0.975) + stdtrit(draws["df"], 0.8)),
    )
    by_cell = terms.groupby(["method", "outcomes"], sort=False)
    cells = by_cell[["mse", "bias", "coverage", "failed", "treated_share", "width"]].mean()
    mse = np.maximum(
        cells["mse"], 1e-12 * cells["mse"].groupby("outcomes").transform("max") + 1e-300
    )
    cells = cells.assign(
        log_mse=np.log(mse), bias_share=cells["bias"] ** 2 / mse, n_draws=by_cell.size()
    )
    rows = cells.groupby("method", sort=False)[
        ["log_mse", "bias_share", "failed", "treated_share", "n_draws"]
    ].mean()
    shares = terms["mse"] / by_cell["mse"].transform("mean")  # models share their assignments
    rows["log_mse_se"] = (
        shares.groupby([terms["method"], terms["draw"]]).mean().groupby("method").sem()
    )
    by_draw = terms.groupby(["method", "draw"])["detectable"].median().groupby("method")
    rows["detectable_effect"], rows["detectable_effect_se"] = by_draw.mean(), by_draw.sem()
    # A method that clearly sees only a part of the effect needs one that is so much larger.
    seen = (draws["effect"] / truth).where(~draws["outcomes"].isin(far) & (truth != 0))
    by_draw = seen.groupby([draws["method"], draws["draw"]]).mean().groupby("method")
    part_seen = (by_draw.mean() + 2 * by_draw.sem()).clip(_LEAST_SEEN, 1).fillna(1)
    for name in ("detectable_effect", "detectable_effect_se"):
        rows[name] /= part_seen
    is_far = cells.index.get_level_values("outcomes").isin(far)
    rows["coverage"] = cells["coverage"][~is_far].groupby("method").min()
    rows["far_coverage"] = cells["coverage"][is_far].groupby("method").min()
    trusting = pd.Series(~rows.index.isin(wary) & bool(far), rows.index)
    shortfall = (COVERAGE - rows["far_coverage"]).clip(lower=0).fillna(0)
    # What an interval claims counts too: it is all that a user sees of the error.
    claimed = (
        np.log(np.maximum((cells["width"] / 4) ** 2, mse).fillna(mse)).groupby("method").mean()
    )
    error = rows["log_mse"]
    if for_power:  # the redraws behind each interval show the noise far better than a few draws
        noise = 2 * np.log(rows["detectable_effect"] / _IN_ERRORS + 1e-300)
        error = (_BY_POWER * noise + (1 - _BY_POWER) * error).fillna(error)
    rows["score"] = 0.7 * error + 0.3 * claimed + np.log(_ROBUST) * trusting + shortfall
    rows["coverage_se"] = np.sqrt(rows["coverage"] * (1 - rows["coverage"]) / rows["n_draws"])
    chance = np.sqrt(COVERAGE * (1 - COVERAGE) / rows["n_draws"])
    rows["shortfall"] = (COVERAGE - rows["coverage"].fillna(0)) / chance
    allowed = np.minimum(1 + 60 / rows["n_draws"], 2.2)  # few draws make the lowest of many low
    works = rows["failed"] <= MOST_FAILED
    judged = rows["n_draws"] > GLANCE  # a glance shows neither that it covers, nor that it misses
    rows["covers"] = works & judged & (rows["shortfall"] <= allowed)
    # An interval a hundred times the effect covers too. So a near miss stays in the race, and is
    # charged for the width that it lacks.
    near_miss = works & judged & ~rows["covers"] & (rows["coverage"] >= _NEAR_MISS)
    too_narrow = ndtri(0.975) / ndtri((1 + rows["coverage"].where(near_miss, 0.95)) / 2)
    rows["score"] += 2 * np.log(too_narrow)
    rows["may_win"] = rows["covers"] | near_miss | (works & ~judged)
    return rows


def still_running(rows: pd.DataFrame) -> list[str]:
    """Drop a method that cannot much improve on the leader, but only if that one may win."""
    if not rows["may_win"].any():
        return list(rows.index[rows["failed"] < 1])
    leader = rows.loc[rows["score"][rows["may_win"]].idxmin()]
    margin = 1.65 * np.hypot(rows["log_mse_se"].fillna(0), np.nan_to_num(leader["log_mse_se"]))
    margin = margin.where(rows["n_draws"] > GLANCE, np.log(_HOPELESS * _WORTHWHILE))
    close = rows["score"] - margin < leader["score"] - np.log(_WORTHWHILE)
    close[leader.name] = True
    hopeful = rows["may_win"] | (rows["shortfall"] < 4)
    return list(rows.index[close & hopeful & (rows["failed"] < 4 * MOST_FAILED)])


def clearly_covers(row: pd.Series) -> bool:
    """Whether a method covers so well that further draws would hardly overturn it."""
    least = COVERAGE if row["n_draws"] >= _MANY_DRAWS else _CLEARLY_COVERS
    return bool(row["coverage"] >= least and not row["failed"])


def ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """Best first. Without a method that covers, the one that comes nearest is the least bad."""
    nearness = -rows["coverage"].fillna(0) * (1 - rows["failed"]) * (not rows["may_win"].any())
    keys = rows.assign(out=~rows["may_win"], near=nearness)
    return rows.loc[keys.sort_values(["out", "near", "score"], kind="stable").index]


def as_table(rows: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """`Comparison.methods`, from the ranked standings."""
    relative = np.exp(rows["log_mse"] - rows["log_mse"].iloc[0])
    table = candidates.assign(
        rank=range(1, len(rows) + 1),
        relative_mse=relative,
        relative_mse_se=relative * rows["log_mse_se"],
        as_good=np.log(relative) <= 2 * np.hypot(rows["log_mse_se"], rows["log_mse_se"].iloc[0]),
    )
    kept = ["bias_share", "coverage", "coverage_se", "covers", "failed", "treated_share", "n_draws"]
    kept += ["far_coverage", "detectable_effect", "detectable_effect_se"]
    return table.join(rows[kept]).astype({"n_draws": int})


def doubts_on_winner(rows: pd.DataFrame) -> Iterator[str]:
    if not rows["covers"].any():
        yield "No method's interval covered reliably here. The first is only the least bad."
    elif not rows["covers"].iloc[0]:
        yield (
            f"Under the hardest outcome model, the best method's interval held in only "
            f"{rows['coverage'].iloc[0]:.0%} of draws. Those that held more often have far more "
            "error."
        )
    elif rows["far_coverage"].iloc[0] < 0.8:
        yield (
            "If spillover passes the neighbours, or a few of them are enough, the best method may "
            "understate the effect here: its interval then held in "
            f"{rows['far_coverage'].iloc[0]:.0%} of draws. If you expect that, take one that does "
            "better under 'If far' in `netexp compare`."
        )


def _with_error(value: float, error: float) -> str:
    """Both to the same decimals."""
    if not 0 < value < 1e6:
        return number(value, 3)
    decimals = int(np.clip(2 - np.floor(np.log10(value)), 0, 12))
    return f"{value:,.{decimals}f} ± {np.nan_to_num(error):,.{decimals}f}"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    methods : DataFrame
        One row a method, best first. ``relative_mse`` is the geometric mean over the outcome
        models of its MSE, over that of the recommended method; ``coverage`` is its lowest;
        ``detectable_effect`` is found with a power of 80%. Each has its Monte Carlo error in a
        column ending ``_se``, and ``as_good`` marks an MSE within that of the first's.
        ``bias_share`` is the mean part of the MSE that is squared bias, ``covers`` says whether
        its intervals were shown to hold, and ``n_draws`` is small for a method that was dropped
        early. The built-in models with far spillover count in the error, but their lowest
        coverage stands apart, in ``far_coverage``; over a baseline, so does that of a spillover
        that a few neighbours saturate.
    design, estimator : str
        The short names of the recommended method.
    settings : dict
        The design's arguments, where they are not its defaults; and with a baseline, the
        ``acceptance`` of its balance, which is 1 for none.
    assumptions, warnings : tuple of str
        What was simulated, and any reason for caution.
    simulation : Simulation
        Every draw.
    network : Network
        What they were drawn on.
    seed : int or None
        The seed, unless it was a Generator.
    best : Pipeline
        The recommended method as it was fitted and judged.
    schedules : Schedules or None
        With a log as the baseline: how long to run, and whether to hold, ramp or switch.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> found = ne.compare(network, n_draws=10, rng=0)
    >>> found.methods["rank"].tolist()
    [1, 2, 3, 4, 5]
    """

    methods: pd.DataFrame
    design: str
    estimator: str
    settings: dict[str, Any]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    simulation: Simulation
    network: Network
    seed: int | None
    best: Any = None
    schedules: Schedules | None = None

    def pipeline(self) -> Pipeline:
        """The recommended method, not yet fitted.

        It carries the limits and the seed, so fitting it gives the very clusters that were judged.
        """
        return clone(self.best)

    def advice(self) -> str:
        """What was chosen and what that gains, in plain words."""
        rows, n_clusters = self.methods, self.settings.get("n_clusters")
        chosen = f"about {n_clusters:,} clusters of like size" if n_clusters else rows.index[0]
        chosen = chosen.removeprefix("balanced ")
        chosen += ", balanced on the past" * (self.settings.get("acceptance", 1) < 1)
        text = f"Compared {len(rows)} methods, and chose {chosen}."
        size, usual = rows["detectable_effect"].iloc[0], rows["detectable_effect"][PLAIN]
        if "acceptance" not in self.settings or not size > 0:
            return text
        text += f" It detects an effect of {number(size, 2)} four times in five"
        if rows.index[0] == PLAIN or not usual > 0:
            return f"{text}."
        return f"{text}, where plain communities need {number(usual, 2)}."

    def ranking(self) -> pd.DataFrame:
        """The ranking in words."""
        rows = self.methods
        verdict = np.select(
            [
                rows["failed"] > MOST_FAILED,
                (rows["n_draws"] < _HANDFUL) & (rows["n_draws"] < rows["n_draws"].iloc[0]),
                ~rows["covers"],
                rows["rank"] == 1,
                rows["as_good"],
            ],
            ["often fails", "dropped early", "misses", "recommended", "as good"],
            "",
        )

        def shown(column: str, form: str) -> list[str]:
            return ["n/a" if np.isnan(value) else format(value, form) for value in rows[column]]

        def with_errors(column: str) -> list[str]:
            pairs = zip(rows[column], rows[f"{column}_se"], strict=True)
            return [_with_error(*pair) for pair in pairs]

        return pd.DataFrame(
            {
                "Method": rows.index,
                "Error": with_errors("relative_mse"),
                "Detects": with_errors("detectable_effect"),
                "Coverage": shown("coverage", ".0%"),
                **(
                    {"If far": shown("far_coverage", ".0%")}
                    if rows["far_coverage"].notna().any()
                    else {}
                ),
                "Treated": shown("treated_share", ".0%"),
                "Draws": shown("n_draws", ",.0f"),
                "Verdict": verdict,
            }
        )

    def __repr__(self) -> str:
        return f"Comparison\n{self.ranking().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return str(self.ranking().to_html(index=False))
