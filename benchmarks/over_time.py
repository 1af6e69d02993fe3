"""Ramps and switchbacks: coverage, slack and power, beside a held plan and the plain regression.

python benchmarks/over_time.py [SEED]

Daily outcomes have heavy tails, weekly cycles and regions that drift. There are 14 days before the
start and 28 during.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from accuracy import network_named
from common import both_sides, judged, plain_regression, quietly, real_network, show, social_network
from joblib import Parallel, delayed
from scipy.signal import lfilter

import netexp as ne

BEFORE = 14
DURING = 28
LIFT = 0.05
LARGE_LIFT = 0.5
DRAWS = 200
KINDS = ("no effect", "at once", "slow build-up", "fading novelty", "one tie a day")
LARGE = "large, over a week"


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
            state = state + (dose - state) / 6
        elif kind == LARGE:
            state = state + 0.3 * (dose - state)
        elif kind == "one tie a day":
            state = 0.4 * z + 0.6 * mean(state)
        else:
            state = dose * (1 + (kind == "fading novelty") * np.exp(-days_on / 5))
        rows.append(state * (kind != "no effect"))
    return np.array(rows)


def daily(name, seed):
    small = name == "social"
    network = social_network(2000, 8, 0.15, 40, seed=seed) if small else network_named(name, seed)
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
            for kind in (*KINDS, LARGE):
                lift = LARGE_LIFT if kind == LARGE else LIFT
                y = now * (1 + lift * response(kind, network, schedule))
                if title == "held":
                    found = ne.DoseResponse().estimate(Z, y.mean(axis=0), past.mean(axis=0))
                else:
                    found = ne.OverTime().estimate(Z, y, before=past)
                truth = lift * now.mean() * (kind != "no effect")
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


def sparse_revenue(seed):
    """6% of the users buy on a day. The plain regression has the last step, and the past."""
    network = social_network(20_000, 8, 0.15, 40, seed=seed)
    design = ne.Ramp(ne.Communities(random_state=seed), (0.05, 0.1, 0.25, 0.5), 7).fit(network)
    rng = np.random.default_rng(seed)
    rows = []
    for Z in map(design.assign, range(DRAWS)):
        chance = np.minimum(0.06 * rng.gamma(0.7, 1 / 0.7, len(Z)), 1)
        shape = BEFORE + DURING, len(Z)
        spent = (rng.random(shape) < chance) * rng.lognormal(3, 0.8, shape)
        past, now = spent[:BEFORE], spent[BEFORE:]
        for lift in (0, 0.1):
            y = now * (1 + lift * response("at once", network, Z.schedule))
            results = {
                "time": ne.OverTime().estimate(Z, y, before=past),
                "plain": plain_regression(y[-7:].mean(0), Z.treated, Z.coins, past.mean(0)),
            }
            for name, found in results.items():
                rows.append({"lift": lift, "method": name} | judged(found, lift * now.mean()))
    return pd.DataFrame(rows).groupby(["lift", "method"]).apply(both_sides)


def market(z, rng):
    """Hu and Wager (2022), as in their code."""
    chance, redraw, noise = rng.random(len(z)), rng.random(len(z)), rng.standard_normal(len(z))
    steps = rng.integers(1, 4, len(z))
    state, step, states = 10, 1, []
    for t, treated in enumerate(z):
        step = steps[t] if redraw[t] < 0.5 else step
        state = min(max(state + (step if chance[t] < 0.3 + 0.4 * treated else -step), 0), 20)
        states.append(state)
    return np.array(states) * (1 + z / 2) + 3 * noise


def hu_and_wager(seed):
    """One market for 20,000 periods. They leave out the first quarter of each block."""
    rng = np.random.default_rng(seed)
    truth = market(np.ones(10**6), rng).mean() - market(np.zeros(10**6), rng).mean()
    rows = []
    for length in (200, 40, 10):
        design = ne.Switchback(n_blocks=20_000 // length, length=length).fit(np.zeros((2, 2)))
        for Z in map(design.assign, range(DRAWS)):
            z = Z.schedule[:, 0]
            y = market(z, rng)
            kept = y.reshape(-1, length)[:, length // 4 :].mean(axis=1)
            results = {
                "time": ne.OverTime().estimate(Z, np.column_stack([y, y])),
                "theirs": plain_regression(kept, z[::length], np.arange(kept.size)),
            }
            for name, found in results.items():
                rows.append({"length": length, "method": name} | judged(found, truth))
    rows = pd.DataFrame(rows)
    table = rows.groupby(["length", "method"]).apply(both_sides)
    either = (rows["coverage"] | rows["warned"]).groupby([rows["length"], rows["method"]]).mean()
    return table.assign(RMSE=table["RMSE"] / truth, **{"covers or warns": either})


def stepped_wedge(seed):
    """165 sites in five steps, with a constant effect. The plain one has site and wave effects."""
    rng = np.random.default_rng(seed)
    design = ne.Ramp(ne.Bernoulli(), (0, 0.2, 0.4, 0.6, 0.8, 1)).fit(np.zeros((165, 165)))
    rows = []
    for Z in map(design.assign, range(DRAWS)):
        y = rng.normal(0, 0.3, 165) + rng.normal(0, 0.2, (6, 165)) + 0.07 * Z.schedule
        y_apart, z_apart = (x - x.mean(0) - x.mean(1)[:, None] for x in (y, Z.schedule))
        results = {
            "time": ne.OverTime().estimate(Z, y),
            "time, without carry-over": ne.OverTime(carry_over="none").estimate(Z, y),
            "plain": plain_regression(y_apart.ravel(), z_apart.ravel(), np.tile(Z.coins, 6)),
        }
        rows += [{"method": name} | judged(found, 0.07) for name, found in results.items()]
    return pd.DataFrame(rows).groupby("method").apply(both_sides)


def abrupt(seed):
    """Courses that were written to break `time`: a direct effect of 1, late or cut back at once."""
    network = ne.simulation.make_network("RG", 800, rng=seed)
    rng = np.random.default_rng(seed)
    courses = {f"{days} days late": [0] * days + [1] for days in (3, 5, 7, 10, 14)}
    courses["falls to 0.3 after 10 days"] = [1] + [0] * 9 + [-0.7]
    rows = []
    for name, inner in {"units": ne.Bernoulli(), "clusters": ne.Communities()}.items():
        design = ne.Ramp(inner, (0.1, 0.25, 0.5, 0.75), 7, random_state=seed).fit(network)
        for Z in map(design.assign, range(DRAWS // 2)):
            noise = rng.normal(0, 0.5, Z.schedule.shape)
            for title, steps in courses.items():
                found = ne.OverTime().estimate(Z, noise + lfilter(steps, 1.0, Z.schedule, axis=0))
                rows.append({"course": title, "coins": name} | judged(found, sum(steps)))
    return pd.DataFrame(rows).groupby(["course", "coins"], sort=False).apply(both_sides)


OTHERS = {
    "A ramp on sparse revenue": sparse_revenue,
    "Hu and Wager's switchback": hu_and_wager,
    "A stepped wedge": stepped_wedge,
    "A ramp whose effect comes or goes abruptly": abrupt,
    'trend="steady", on opinions that spread': steady,
}

if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    jobs = [(work, seed) for work in OTHERS.values()]
    jobs += [(daily, name, seed) for name in ("grid", "social", "BA")]
    tables = Parallel(n_jobs=-1)(delayed(quietly)(*job) for job in jobs)
    cells = (
        pd.concat(tables[len(OTHERS) :]).groupby(["design", "kind", "network"]).apply(both_sides)
    )
    held = cells.loc["held", "RMSE"].reindex(cells.droplevel(0).index).to_numpy()
    cells = cells.assign(RMSE=cells["RMSE"] / held).rename(columns={"RMSE": "RMSE over held"})
    show("Each cell", cells)
    by_kind = cells.groupby(["design", "kind"])
    show("Over the networks", by_kind.mean().assign(lowest=by_kind["coverage"].min()))
    for title, table in zip(OTHERS, tables, strict=False):
        show(title, table)
