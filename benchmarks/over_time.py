"""Made-up outcomes for ramps and switchbacks. Each study yields `Run`s for the scoreboard."""

from itertools import product

import numpy as np
import pandas as pd
from common import Run, plain_regression, real_network, social_network
from made_up import network_named
from scipy.signal import lfilter

import netexp as ne

BEFORE = 14
DURING = 28
LIFT = 0.05
LARGE_LIFT = 0.5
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


def daily(name, seed, n_draws):
    """Heavy tails, weekly cycles and regions that drift, with 14 days of the past."""
    network = network_named(name, seed)
    clusters = ne.Communities(random_state=seed)
    designs = {
        "ramp": ne.Ramp(clusters, (0.1, 0.25, 0.5, 0.75), 7),
        "switchback": ne.Switchback(clusters, 4, 7),
    }
    region = ne.Communities(random_state=seed + 1).fit(network).labels_[:, 0]
    for title, design in designs.items():
        design.fit(network)
        for draw in range(n_draws // 2):
            days = untreated(network, region, np.random.default_rng([seed, draw]))
            past, now = np.split(days, [BEFORE])
            Z = design.assign(draw)
            for kind in (*KINDS, LARGE):
                lift = LARGE_LIFT if kind == LARGE else LIFT
                y = now * (1 + lift * response(kind, network, Z.schedule))
                truth = lift * now.mean() * (kind != "no effect")
                yield Run(f"{title}, {kind}", name, design, Z, y, truth, past)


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


def steady(seed, n_draws):
    """One period before and six during, with the network known and unknown."""
    network = real_network("lastfm")
    roster = ne.as_network(pd.DataFrame(index=network.units), no_ties=True)
    for conformity, known in product((1.2, 3.0), (network, roster)):
        design = ne.Ramp(ne.Bernoulli(), (0.1, 0.2, 0.5), 2).fit(known)
        name = f"conformity {conformity}, {'with' if known.n_ties else 'without'} ties"
        for draw in range(n_draws // 2):
            Z = design.assign(draw)
            always, never, y = (
                opinions(network, schedule, conformity, np.random.default_rng([seed, draw]))
                for schedule in (np.ones((20, len(Z))), np.zeros((20, len(Z))), Z.schedule)
            )
            truth = (always - never)[-10:].mean()
            yield Run("steady trend", name, design, Z, y[1:], truth, y[:1], ne.OverTime("steady"))


def sparse_revenue(seed, n_draws):
    """6% of the users buy on a day."""
    network = social_network(20_000, 8, 0.15, 40, seed=seed)
    design = ne.Ramp(ne.Communities(random_state=seed), (0.05, 0.1, 0.25, 0.5), 7).fit(network)
    rng = np.random.default_rng(seed)
    for Z in map(design.assign, range(n_draws // 2)):
        chance = np.minimum(0.06 * rng.gamma(0.7, 1 / 0.7, len(Z)), 1)
        shape = BEFORE + DURING, len(Z)
        spent = (rng.random(shape) < chance) * rng.lognormal(3, 0.8, shape)
        past, now = np.split(spent, [BEFORE])
        y = now * (1 + 0.1 * response("at once", network, Z.schedule))
        yield Run("sparse revenue", "10% lift", design, Z, y, 0.1 * now.mean(), past)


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


def hu_and_wager(seed, n_draws):
    """One market for 20,000 periods. Their estimator leaves out the first quarter of each block."""
    rng = np.random.default_rng(seed)
    truth = market(np.ones(10**6), rng).mean() - market(np.zeros(10**6), rng).mean()
    for length in (200, 40, 10):
        design = ne.Switchback(n_blocks=20_000 // length, length=length).fit(np.zeros((2, 2)))
        for Z in map(design.assign, range(n_draws // 2)):
            z = Z.schedule[:, 0]
            y = market(z, rng)
            kept = y.reshape(-1, length)[:, length // 4 :].mean(axis=1)
            theirs = plain_regression(kept, z[::length], np.arange(kept.size))
            both = np.column_stack([y, y])
            yield Run("Hu and Wager", f"blocks of {length}", design, Z, both, truth, rival=theirs)


def stepped_wedge(seed, n_draws):
    """165 sites in five steps, with a constant effect."""
    rng = np.random.default_rng(seed)
    design = ne.Ramp(ne.Bernoulli(), (0, 0.2, 0.4, 0.6, 0.8, 1)).fit(np.zeros((165, 165)))
    for Z in map(design.assign, range(n_draws)):
        y = rng.normal(0, 0.3, 165) + rng.normal(0, 0.2, (6, 165)) + 0.07 * Z.schedule
        for carry_over in ("auto", "none"):
            estimator = ne.OverTime(carry_over=carry_over)
            yield Run("stepped wedge", carry_over, design, Z, y, 0.07, None, estimator)


def abrupt(seed, n_draws):
    """Courses that were written to mislead: a direct effect of 1, late or cut back at once."""
    network = ne.simulation.make_network("RG", 800, rng=seed)
    rng = np.random.default_rng(seed)
    courses = {f"{days} days late": [0] * days + [1] for days in (3, 7, 10, 14)}
    courses["falls to 0.3 after 10 days"] = [1] + [0] * 9 + [-0.7]
    for name, inner in {"units": ne.Bernoulli(), "clusters": ne.Communities()}.items():
        design = ne.Ramp(inner, (0.1, 0.25, 0.5, 0.75), 7, random_state=seed).fit(network)
        for Z in map(design.assign, range(n_draws // 2)):
            noise = rng.normal(0, 0.5, Z.schedule.shape)
            for title, steps in courses.items():
                y = noise + lfilter(steps, 1.0, Z.schedule, axis=0)
                yield Run("abrupt course", f"{title}, by {name}", design, Z, y, sum(steps))


def small_ramp(seed, n_draws):
    """Chen and Li's steps, from 2% to 50%, with noise of 0.1. The models are in their spirit."""
    rng = np.random.default_rng(seed)
    for name in ("facebook", "lastfm"):
        network = real_network(name)
        mean = network.neighbour_mean
        worlds = {
            "linear": lambda z, mean=mean: 1 + z + mean(z),
            "root": lambda z, mean=mean: 1 + z + np.sqrt(mean(z)),
            "square": lambda z, mean=mean: 1 + z + mean(z) ** 2,
            "two ties": lambda z, mean=mean: 1 + z + mean(z + mean(z) / 2),
        }
        ends = np.ones(len(network)), np.zeros(len(network))
        design = ne.Ramp(ne.Communities(random_state=seed), (0.02, 0.05, 0.1, 0.25, 0.5))
        for Z in map(design.fit(network).assign, range(n_draws // 2)):
            noise = rng.normal(0, 0.1, Z.schedule.shape)
            for title, world in worlds.items():
                y = noise + [world(1.0 * z) for z in Z.schedule]
                truth = np.mean(world(ends[0]) - world(ends[1]))
                yield Run("Chen and Li's ramp", f"{title} on {name}", design, Z, y, truth)


STUDIES = {
    work.__name__: work
    for work in (sparse_revenue, hu_and_wager, stepped_wedge, abrupt, small_ramp, steady)
}


def others(name, seed, n_draws):
    return STUDIES[name](seed, n_draws)
