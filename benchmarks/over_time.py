"""Error and coverage of ramps and switchbacks, against a held assignment with the past.

python benchmarks/over_time.py [SEED]

Daily outcomes have heavy tails, weekly cycles and regions that drift. There are 14 days before the
start and 28 during, and the lasting lift is 5%.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import judged, real_network, show, social_network
from joblib import Parallel, delayed

import netexp as ne

BEFORE = 14
DURING = 28
LIFT = 0.05
DRAWS = 100
KINDS = ("no effect", "at once", "slow build-up", "fading novelty", "one tie a day")


def untreated(network, region, rng):
    days = np.arange(BEFORE + DURING)[:, None]
    level = rng.lognormal(0, 1, len(network))
    drift = np.cumsum(rng.normal(0, 0.01, (days.size, region.max() + 1)), axis=0)[:, region]
    cycle = 1 + 0.2 * np.sin(2 * np.pi * days / 7)
    return level * cycle * np.exp(drift) * rng.gamma(2, 0.5, drift.shape)


def response(kind, network, schedule):
    """By period and unit; it tends to 1 where everyone stays treated."""
    tied = network.in_degree > 0

    def mean(values):
        return np.where(tied, network.neighbour_mean(values), values)

    state = np.zeros(len(network))
    days_on = np.zeros(len(network))
    rows = []
    for z in schedule.astype(float):
        dose = 0.6 * z + 0.4 * mean(z)
        days_on += z
        if kind == "slow build-up":
            state += (dose - state) / 6
        elif kind == "one tie a day":
            state = 0.4 * z + 0.6 * mean(state)
        else:
            state = dose * (1 + (kind == "fading novelty") * np.exp(-days_on / 5))
        rows.append(state * (kind != "no effect"))
    return np.array(rows)


def daily(name, seed):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    network = (
        social_network(2000, 8, 0.15, 40, seed=seed) if name == "social" else real_network(name)
    )
    clusters = ne.Communities(random_state=seed)
    designs = {
        "held": clusters,
        "ramp": ne.Ramp(clusters, (0.1, 0.25, 0.5, 0.75), 7),
        "switchback": ne.Switchback(clusters, 4, 7),
    }
    region = ne.Communities(random_state=seed + 1).fit(network).labels_[:, 0]
    rows = []
    for title, design in designs.items():
        design.fit(network)
        for draw in range(DRAWS):
            plain = untreated(network, region, np.random.default_rng([seed, draw]))
            past = plain[:BEFORE]
            now = plain[BEFORE:]
            Z = design.assign(draw)
            schedule = np.broadcast_to(Z.schedule, now.shape)
            for kind in KINDS:
                y = now * (1 + LIFT * response(kind, network, schedule))
                if title == "held":
                    found = ne.DoseResponse().estimate(Z, y.mean(axis=0), past.mean(axis=0))
                else:
                    found = ne.OverTime().estimate(Z, y, before=past)
                truth = LIFT * now.mean() * (kind != "no effect")
                rows.append({"network": name, "design": title, "kind": kind} | judged(found, truth))
    return pd.DataFrame(rows)


def opinions(network, schedule, conformity, rng):
    """Each period, a unit holds a belief with a chance that follows its neighbours and payoff."""
    payoff = rng.normal(-0.2, 0.5, len(network))
    believes = rng.random(len(network)) < 0.4
    rows = []
    for z in np.vstack([np.zeros((10, len(network))), schedule]):
        pull = payoff + 0.6 * z + conformity * (network.neighbour_mean(1.0 * believes) - 0.5)
        believes = rng.random(len(network)) < 1 / (1 + np.exp(-pull))
        rows.append(believes)
    return np.array(rows[9:], float)


def steady(seed):
    """One period before and six during, with the network known and unknown."""
    warnings.simplefilter("ignore", ne.NetexpWarning)
    network = real_network("lastfm")
    rows = []
    roster = ne.as_network(pd.DataFrame(index=network.units), no_ties=True)
    for conformity, known in product((1.2, 3.0), (network, roster)):
        design = ne.Ramp(ne.Bernoulli(), (0.1, 0.2, 0.5), 2).fit(known)
        for draw in range(DRAWS):
            Z = design.assign(draw)
            always, never, y = (
                opinions(network, schedule, conformity, np.random.default_rng([seed, draw]))
                for schedule in (np.ones((20, len(Z))), np.zeros((20, len(Z))), Z.schedule)
            )
            truth = (always - never)[-10:].mean()
            found = ne.OverTime("steady").estimate(Z, y[1:], before=y[:1])
            simple = (y[-1].mean() - y[0].mean()) / 0.5
            rows.append(
                {
                    "conformity": conformity,
                    "ties": known.n_ties > 0,
                    "simple": (simple - truth) ** 2,
                }
                | judged(found, truth)
            )
    table = pd.DataFrame(rows).groupby(["conformity", "ties"]).mean()
    return table.assign(over_simple=table["mse"] / table.pop("simple"))


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    jobs = [delayed(daily)(name, seed) for name in ("grid", "social")]
    *tables, of_opinions = Parallel(n_jobs=-1)([*jobs, delayed(steady)(seed)])
    cells = pd.concat(tables).groupby(["design", "kind", "network"]).mean()
    cells["over_held"] = (
        cells["mse"] / cells.loc["held"]["mse"].reindex(cells.droplevel(0).index).to_numpy()
    )
    show("Each cell", cells)
    figures = {"over_held": lambda x: np.exp(np.log(x).mean()), "coverage": ["mean", "min"]}
    show(
        "By design",
        cells.groupby("design")
        .agg(figures)
        .set_axis(["MSE over held", "coverage", "lowest"], axis=1),
    )
    show('trend="steady", on opinions that spread', of_opinions)
