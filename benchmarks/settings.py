"""Error and coverage on groups, maps and markets, and of two-stage trials.

python benchmarks/settings.py [SEED]

The outcome models here work from the raw tables, and share no code with the package.
"""

import sys

import numpy as np
import pandas as pd
from common import both_sides, judged, orders, places, plain_regression, quietly, show
from joblib import Parallel, delayed
from scipy import sparse
from scipy.spatial.distance import cdist

import netexp as ne

DRAWS = 200


def runs(network, world, rng, X=None, design=None, estimator=None):
    design = (design or ne.Communities(random_state=0)).fit(network)
    truth = np.mean(world(np.ones(len(network))) - world(np.zeros(len(network))))
    past = [] if X is None else [X]
    rows, plain = [], []
    for _ in range(DRAWS):
        Z = design.assign(rng)
        y = world(1.0 * Z)
        found = (estimator or ne.DoseResponse()).estimate(Z, y, *past)
        warned = any(message.code == "passes_radius" for message in found.warnings)
        rows.append(judged(found, truth) | {"warned": warned})
        if len(y) == len(Z):
            plain.append(judged(plain_regression(y, Z.treated, Z.coins, *past), truth))
    rows = pd.DataFrame(rows)
    figures = both_sides(rows).rename({"warned": "warned of the radius"}).drop("found")
    figures["RMSE"] /= abs(truth)
    figures["covers or warns"] = (rows["coverage"] | rows["warned"]).mean()
    if plain:
        beside = both_sides(pd.DataFrame(plain))
        figures["plain's RMSE"] = beside["RMSE"] / abs(truth)
        figures["plain's coverage"] = beside["coverage"]
    return figures


def villages(rng):
    village = np.repeat(np.arange(60), rng.lognormal(3.3, 0.6, 60).astype(int) + 3)
    level = rng.normal(0, 0.3, 60)[village] + rng.standard_normal(village.size)

    def world(z):
        share = (np.bincount(village, z)[village] - z) / (np.bincount(village)[village] - 1)
        return level + 0.3 * z + 0.6 * np.sqrt(share)

    return runs(ne.as_network(pd.DataFrame({"village": village}), groups="village"), world, rng)


def clubs(rng):
    person = np.repeat(np.arange(3000), rng.integers(1, 4, 3000))
    club = (person // 10 + np.rint(rng.standard_t(2, person.size) * 2).astype(int)) % 300
    member = sparse.csr_array((np.ones(person.size), (person, club))).sign()
    fellows = (member @ member.T).sign().toarray() - np.eye(3000)
    level = member @ rng.normal(0, 0.2, 300) + rng.standard_normal(3000)
    table = pd.DataFrame({"person": person, "club": club})

    def world(z):
        return level + 0.4 * z + 0.8 * fellows @ z / np.maximum(fellows.sum(axis=1), 1)

    return runs(ne.as_network(table, id="person", groups="club"), world, rng)


def on_a_map(rng, fades, within=None):
    table = places(3000, rng)
    distance = cdist(table, table) + np.diag(np.full(3000, np.inf))
    sway, alike = (np.exp(-distance / scale) for scale in (fades, 200))
    level = (
        rng.standard_normal(3000)
        + 2 * alike @ rng.standard_normal(3000) / alike.sum(axis=1) ** 0.5 / 3
    )
    sway /= sway.sum(axis=1).mean()
    network = ne.as_network(table, coordinates=("x", "y"), within=within)
    return runs(network, lambda z: level + 0.5 * z + sway @ z, rng)


def market(rng, side, spread, ab_test=False):
    table = orders(1000, 20_000, rng)
    pairs = table.drop_duplicates()
    seller, buyer = (pd.factorize(pairs[name], sort=True)[0] for name in pairs)
    appeal = rng.lognormal(0, 0.7, seller.max() + 1)
    budget = rng.lognormal(0, 0.7, buyer.max() + 1)
    owner = seller if side == "sellers" else buyer
    noise, earlier = rng.lognormal(0, spread, (2, owner.max() + 1))

    def expected(z):
        pull = (appeal * np.exp(0.3 * z))[seller]
        return np.bincount(owner, budget[buyer] * pull / (2 + np.bincount(buyer, pull)[buyer]))

    stated = (
        {"id": "seller", "groups": "buyer"}
        if side == "sellers"
        else {"two_sided": ("seller", "buyer")}
    )
    method = {"design": ne.Bernoulli(), "estimator": ne.DifferenceInMeans()}
    method = method if ab_test else {"X": expected(0 * appeal) * earlier}
    return runs(ne.as_network(table, **stated), lambda z: expected(z) * noise, rng, **method)


def two_stages(seed):
    """Ten uneven villages at each level. The truth is the mean over many draws."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(30), rng.lognormal(3.2, 0.7, 30).astype(int) + 6)
    table = pd.DataFrame({"village": village})
    design = ne.Saturation((0, 0.4, 0.8)).fit(ne.as_network(table, groups="village"))
    level, gain = rng.normal(0, (0.4, 0.15), (30, 2))[village].T
    level += rng.standard_normal(village.size)
    keen = rng.random(village.size) < 0.6
    rows = []
    for _ in range(10 * DRAWS):
        Z = design.assign(rng)
        took = Z.treated * keen
        y = (
            level
            + (0.5 + gain) * took
            + 0.6 * (np.bincount(village, took) / np.bincount(village))[village]
        )
        rows.append(
            ne.saturation_effects(Z, y).assign(took=ne.saturation_effects(Z, took)["effect"])
        )
        per = ne.saturation_effects(Z, y, take_up=took).query("contrast in ('direct', 'overall')")
        rows.append(per.assign(contrast=per["contrast"] + " per take-up"))
    table = pd.concat(rows)
    means = table.groupby(["contrast", "level"])[["effect", "took"]].mean()
    truth = means["effect"].to_dict()
    truth |= {
        (f"{c} per take-up", x): row.effect / row.took
        for (c, x), row in means.iterrows()
        if row.took > 0.1
    }
    table["truth"] = [truth[key] for key in zip(table["contrast"], table["level"], strict=True)]
    table["coverage"] = table["truth"].between(table["ci_low"], table["ci_high"])
    table = table.assign(
        mse=(table["effect"] - table["truth"]) ** 2, width=table["ci_high"] - table["ci_low"]
    )
    means = table.groupby(["contrast", "level"])[["coverage", "mse", "width"]].mean()
    return means.assign(slack=means.pop("width") / 3.92 / means.pop("mse") ** 0.5)


def stated_power(seed):
    """How often fresh trials reject, at the effects for which power states 80%."""
    rng = np.random.default_rng(seed)
    village = np.repeat(np.arange(45), rng.integers(12, 50, 45))
    network = ne.as_network(pd.DataFrame({"village": village}), groups="village")
    design = ne.Saturation((0, 0.4, 0.8)).fit(network)
    field = {"take_up": 0.7, "attrition": 0.15, "correlation": 0.5}
    table = ne.power(network, design, icc=0.1, rng=seed, **field).by_contrast

    def noise():
        return rng.normal(0, 0.1**0.5, 45)[village] + rng.normal(0, 0.9**0.5, village.size)

    def rejects(row):
        Z = design.assign(rng)
        past = noise()
        shape = (
            Z.treated * (rng.random(len(Z)) < 0.7) if row.contrast == "direct" else 0.7 * Z.level
        )
        y = 0.5 * past + 0.75**0.5 * noise() + row.detectable_effect * shape
        y[rng.random(len(Z)) < 0.15] = np.nan
        found = ne.saturation_effects(Z, y, past, missing="drop").set_index(["contrast", "level"])
        return found["p_value"][row.contrast, row.level] < 0.05

    return table.assign(
        rejects=[np.mean([rejects(row) for _ in range(5 * DRAWS)]) for row in table.itertuples()]
    )


CELLS = {
    "villages": (villages,),
    "overlapping clubs": (clubs,),
    "map, fading over 50 m": (on_a_map, 50),
    "map, fading over 200 m": (on_a_map, 200),
    "map, fading over 200 m, radius 100 m": (on_a_map, 200, 100),
    "map, fading over 400 m, radius 150 m": (on_a_map, 400, 150),
    "sellers, 3% noise": (market, "sellers", 0.03),
    "sellers, 3% noise, A/B test": (market, "sellers", 0.03, True),
    "sellers, 10% noise": (market, "sellers", 0.1),
    "sellers, 10% noise, A/B test": (market, "sellers", 0.1, True),
    "buyers, 10% noise": (market, "buyers", 0.1),
}


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    jobs = [(work, np.random.default_rng(seed), *rest) for work, *rest in CELLS.values()]
    jobs = [(two_stages, seed), (stated_power, seed), *jobs]
    coverage, power, *cells = Parallel(n_jobs=-1)(delayed(quietly)(*job) for job in jobs)
    show("Errors as shares of the true effect", pd.DataFrame(cells, pd.Index(CELLS, name="cell")))
    show("Two stages", coverage)
    show("Stated power", power)
