"""Error, width, coverage and power: on real outcomes first, and then on made-up ones.

python benchmarks/scoreboard.py [STUDY ...] [--draws 100] [--seed 0] [--cells] [--against CHECKOUT]

Each row has netexp, the trial and a rival on the same draws. The rival is the plain regression, or
under isolation the paper's rmat. The trial is the prototype beside the folder of data; where it
is absent or does not apply, its columns are empty. With --against, the made-up studies also run in
another checkout.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import lru_cache

import made_up
import numpy as np
import over_time
import pandas as pd
import real
from common import DATA, geometric_mean, judged, quietly, show
from joblib import Parallel, delayed

import netexp as ne

OUTCOMES = (*real.TUNED_ON, *real.HELD_BACK)
REAL = {
    "held": (real.held, OUTCOMES),
    "clusters": (real.by_clusters, OUTCOMES),
    "logs": (real.logs, (*real.LOGS_TUNED_ON, *real.LOGS_HELD_BACK)),
    "isolated": (real.isolated, OUTCOMES),
    "auto": (real.chosen, OUTCOMES),
}
MADE_UP = {
    "models": (made_up.models, made_up.NETWORKS),
    "lifts": (made_up.lifts, made_up.REAL),
    "misleading": (made_up.misleading, ("email, reversed", "lastfm", "college", "ER", "BA", "SW")),
    "hostile": (made_up.hostile, ("lastfm", "ER")),
    "settings": (made_up.settings, tuple(made_up.SETTINGS)),
    "exposed": (made_up.isolated, ("lastfm", "GrQc", "grid", "BA", "RG", "SW", "ER", "SBM")),
    "daily": (over_time.daily, ("grid", "social", "BA")),
    "schedules": (over_time.others, tuple(over_time.STUDIES)),
}
STUDIES = REAL | MADE_UP
CELL = ["study", "kind", "name"]
TRIAL_CELLS = 150_000  # units times periods, beyond which the trial's redraws outgrow the memory


@lru_cache(1)
def trial_for(design, past_bytes):
    sys.path.append(str(DATA.parent))
    from redraw_time_trial import RedrawnOverTime
    from redraw_trial import Redrawn

    ties = design.network_.adjacency
    if not design.fitted_law().n_periods:
        return Redrawn(ties, design)
    past = None if past_bytes is None else np.frombuffer(past_bytes).reshape(-1, ties.shape[0])
    return RedrawnOverTime(ties, design, past)


def by_the_trial(run, study):
    """It knows clusters on a list of ties, and one past for all draws of a schedule."""
    Z = run.Z
    fits = Z.network.kind == "ties" and Z.cluster.min() >= 0 and Z.schedule.size < TRIAL_CELLS
    fresh_past = Z.law.n_periods and run.past is not None and study not in REAL
    if not fits or fresh_past or not (DATA.parent / "redraw_trial.py").exists():
        return None
    if Z.law.n_periods:
        past = None if run.past is None else run.past.tobytes()
        found = trial_for(run.design, past).over_time(Z.schedule, run.y, 1.0 * (past is not None))
    else:
        found = trial_for(run.design, None).estimate(1.0 * Z, run.y, run.past)
    effect, low, high = found
    error = effect - run.truth
    verdicts = {"coverage": low <= run.truth <= high, "found": not low <= 0 <= high}
    return {"mse": error**2, "width": high - low} | verdicts


def results(run):
    Z = run.Z
    if Z.law.n_periods:
        found = (run.estimator or ne.OverTime()).estimate(Z, run.y, before=run.past)
    else:
        found = (run.estimator or ne.DoseResponse()).estimate(Z, run.y, run.past)
    usual = ne.RestrictedMatched().estimate(Z, run.y) if Z.has_isolated_set else found.plain
    return {"netexp": found, "rival": run.rival or usual}


def rows_of(study, name, seed, n_draws, with_trial):
    rows = []
    for run in STUDIES[study][0](name, seed, n_draws):
        found = {k: judged(x, run.truth) for k, x in results(run).items() if x is not None}
        if with_trial and (trial := by_the_trial(run, study)):
            found["trial"] = trial
        cell = {"study": study, "kind": run.kind, "name": run.name, "truth": run.truth}
        rows += [cell | {"method": method} | figures for method, figures in found.items()]
    return pd.DataFrame(rows)


def cells_of(jobs, seed, n_draws, with_trial=True):
    """The means by cell and method, for pairs of a study and one of its names."""
    work = (delayed(quietly)(rows_of, *job, seed, n_draws, with_trial) for job in jobs)
    rows = pd.concat(Parallel(n_jobs=-1)(work)).set_index([*CELL, "method"]).astype(float)
    return rows.groupby([*CELL, "method"], sort=False).mean()


def side_by_side(means):
    """A row for each cell, with RMSE and width over the rival's."""
    cells = means.xs("netexp", level="method").index
    of = {k: x.droplevel("method").reindex(cells) for k, x in means.groupby("method")}
    ours, absent = of["netexp"], of["netexp"] * np.nan
    rival, trial = (of.get(name, absent) for name in ("rival", "trial"))
    table = {
        "RMSE": (ours["mse"] / rival["mse"]) ** 0.5,
        "trial's RMSE": (trial["mse"] / rival["mse"]) ** 0.5,
        "width": ours["width"] / rival["width"],
        "slack": ours["width"] / (3.92 * ours["mse"] ** 0.5),
    }
    for figure in ("coverage", "found"):
        table[figure] = ours[figure]
        table[f"trial's {figure}"] = trial[figure]
        table[f"rival's {figure}"] = rival[figure]
    table["warned"] = ours["warned"]
    if "other" in of:
        table["RMSE over other's"] = (ours["mse"] / of["other"]["mse"]) ** 0.5
        table["width over other's"] = ours["width"] / of["other"]["width"]
        table["other's coverage"] = of["other"]["coverage"]
    return pd.DataFrame(table)


def typical(cells):
    """Ratios by their geometric mean, and shares by their mean; with the worst cell."""
    ratios = cells.filter(regex="RMSE|width|slack").apply(geometric_mean)
    worst = {"worst RMSE": cells["RMSE"].max(), "lowest coverage": cells["coverage"].min()}
    return pd.Series(cells.mean().to_dict() | ratios.to_dict() | worst)


def in_checkout(checkout, studies, seed, n_draws):
    with tempfile.TemporaryDirectory() as folder:
        words = [*studies, "--seed", seed, "--draws", n_draws, "--save", f"{folder}/cells.csv"]
        command = [sys.executable, __file__, "--no-trial", *map(str, words)]
        environment = os.environ | {"PYTHONPATH": checkout}
        subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
        means = pd.read_csv(f"{folder}/cells.csv").query("method == 'netexp'")
    return means.assign(method="other").set_index([*CELL, "method"])


def report(means, with_cells):
    for study, cells in side_by_side(means).groupby("study", sort=False):
        cells = cells.droplevel("study")
        table = cells.groupby("kind", sort=False).apply(typical)
        table.loc["all"] = typical(cells)
        if (held_back := cells.index.isin([*real.HELD_BACK, *real.LOGS_HELD_BACK], "name")).any():
            table.loc["held back"] = typical(cells[held_back])
        show(study, table.dropna(axis=1, how="all"))
        if with_cells:
            show(f"{study}, by cell", cells.dropna(axis=1, how="all"))


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--draws", type=int, default=100, help="a cell; slow studies take half")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cells", action="store_true", help="also show each cell")
    parser.add_argument("--no-trial", action="store_true")
    parser.add_argument("--against", metavar="CHECKOUT")
    parser.add_argument("--save", metavar="CSV", help="the means by cell and method")
    asked = parser.parse_args()
    studies = asked.studies or list(STUDIES)
    jobs = [(study, name) for study in studies for name in STUDIES[study][1]]
    means = cells_of(jobs, asked.seed, asked.draws, not asked.no_trial)
    if asked.save:
        means.to_csv(asked.save)
    if asked.against and (both := [study for study in studies if study in MADE_UP]):
        means = pd.concat([means, in_checkout(asked.against, both, asked.seed, asked.draws)])
    report(means, asked.cells)


if __name__ == "__main__":
    import scoreboard  # so that the workers find its functions by name

    scoreboard.main()
