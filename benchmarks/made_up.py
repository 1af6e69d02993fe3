"""Made-up outcomes for one period: our own, published ones, and some written to mislead.

Each study yields `Run`s for the scoreboard. They use released names alone, so that an older
checkout can run them too.
"""

import numpy as np
import pandas as pd
from common import DATA, Run, orders, places, real_network, social_network
from held_out import held_out_models
from published import Terms, published_models, rollout, second_order
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import netexp as ne
from netexp.simulation import (
    NETWORK_MODELS,
    ONE_HOP_MODELS,
    ContagionOutcomes,
    FarOutcomes,
    LinearOutcomes,
    OneHopOutcomes,
    UganderOutcomes,
    make_network,
)

SOCIAL = {"social": (2000, 8, 0.15, 40), "college": (2000, 46, 0.45, 150)}
REAL = ("lastfm", "GrQc", "facebook", "grid", "email")
NETWORKS = (*REAL, "insurance", "college", *NETWORK_MODELS)


def network_named(name, rng):
    if name == "email, reversed":
        return ne.read_network(DATA / "email-Eu-core.txt", directed=True, reverse=True)
    if name in NETWORK_MODELS:
        return make_network(name, rng=rng)
    return social_network(*SOCIAL[name], seed=rng) if name in SOCIAL else real_network(name)


def setting(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    network = network_named(name, rng)
    return network, ne.Communities(random_state=seed).fit(network), rng


def runs(design, n_draws, worlds, X=None, estimator=None):
    """``worlds`` has a function of the treatment for each kind and name of cell."""
    ends = np.ones(len(design.network_)), np.zeros(len(design.network_))
    truths = {key: np.mean(world(ends[0]) - world(ends[1])) for key, world in worlds.items()}
    for Z in map(design.assign, range(n_draws)):
        for key, world in worlds.items():
            yield Run(*key, design, Z, world(1.0 * Z), truths[key], X, estimator)


def models_on(network, rng):
    """By kind of spillover, and then by name."""
    near = {kind: OneHopOutcomes(network, kind, rng=rng) for kind in ONE_HOP_MODELS}
    near["ugander"] = UganderOutcomes(network, rng=rng)
    far = {kind: FarOutcomes(network, kind, rng=rng) for kind in ("peer", "two_hop", "cascade")}
    far["linear"] = LinearOutcomes(network, rng=rng)
    far["contagion"] = ContagionOutcomes(network, rng=rng)
    more_near, more_far = held_out_models(network, rng)
    kinds = published_models(network, rng)
    near |= {f"{name}, ours": model for name, model in more_near.items()}
    return {
        "one hop": near | kinds["one hop, further"],
        "one hop, published": kinds["one hop, published"],
        "far": far | more_far | kinds["far, further"],
    }


def models(name, seed, n_draws):
    network, design, rng = setting(name, seed)
    kinds = models_on(network, rng).items()
    worlds = {(kind, f"{title} on {name}"): m for kind, some in kinds for title, m in some.items()}
    return runs(design, n_draws // 2, worlds)


def isolated(name, seed, n_draws):
    """The one-hop models under the paper's design."""
    network, _, rng = setting(name, seed)
    near = {kind: OneHopOutcomes(network, kind, rng=rng) for kind in ONE_HOP_MODELS}
    near["ugander"] = UganderOutcomes(network, rng=rng)
    worlds = {("one hop", f"{title} on {name}"): model for title, model in near.items()}
    design = ne.AdaptiveWRI(random_state=seed).fit(network)
    return runs(design, n_draws, worlds, estimator=ne.RegressionAdjusted())


def spending(network, tail, rng):
    """The past and the present. A unit's level follows its friends', and may grow with degree."""
    n = len(network)
    own = rng.standard_normal(n)
    taste = own + network.neighbour_mean(own)
    if tail == "light":
        level = 10 + 2 * taste
        return np.maximum(level + rng.normal(0, 2, (2, n)), 0)
    level = np.exp(0.8 * taste) * (1 + network.in_degree) ** 0.5
    return level * rng.lognormal(0, 0.5, (2, n))


def lifts(name, seed, n_draws):
    """Half of the lift comes through friends. The small one is about what plain can find."""
    network, design, rng = setting(name, seed)
    for tail, small in (("light", 1.3), ("heavy", 5)):
        for Z in map(design.assign, range(n_draws)):
            past, now = spending(network, tail, rng)
            dose = network.dose(1.0 * Z)
            for kind, lift in (("no", 0), ("small", small / len(Z) ** 0.5), ("30%", 0.3)):
                y, truth = now * (1 + lift * dose), lift * now.mean()
                yield Run(f"{kind} lift, {tail} tails", name, design, Z, y, truth, past)


def hostile(name, seed, n_draws):
    """Each goes against one of the regression's priors."""
    network, design, rng = setting(name, seed)
    n, mean = len(network), network.neighbour_mean
    past, now = spending(network, "heavy", rng)
    noise = rng.standard_normal(n)
    faint = 12 / n**0.5
    whales = past > np.quantile(past, 0.99)
    worlds = {
        "faint parts that cancel": lambda z: noise + faint * (z - mean(z)),
        "spillover three ties away, and none nearer": lambda z: noise + z + mean(mean(mean(z))),
        "the same amount for all, beside heavy tails": lambda z: now + faint * now.mean() * z / 2,
        "a lift for the top 1% alone": lambda z: now * (1 + whales * z / 2),
    }
    return runs(design, n_draws, {(kind, name): world for kind, world in worlds.items()}, past)


def misleading(name, seed, n_draws):
    """Those on which a regression that is not recentred, or that trusts the near ties, is wrong."""
    network, design, rng = setting(name, seed)
    terms = Terms(network, rng)
    worlds = {("cubic rollout", name): rollout(terms, 3)}
    if name != "email, reversed":
        worlds = {("opposing far spillover", name): second_order(terms)}
    yield from runs(design, n_draws, worlds)

    design = ne.Communities(0.2, 1, random_state=seed).fit(network)
    sources, targets, _ = network.ties()
    label = design.labels_[:, 0]
    depth = np.bincount(targets, label[sources] == label[targets], len(network))
    y = 3 * depth / np.maximum(network.in_degree, 1) + terms.noise()
    yield from runs(design, n_draws, {("depth in a cluster", name): lambda z: y})


def cliff_ord(n, rng):
    """Leung's (2022) model, as in mpleung/spatial_cluster, under the default radius."""
    xy = n**0.5 * rng.uniform(-1, 1, (n, 2))
    near = cKDTree(xy).sparse_distance_matrix(cKDTree(xy), 1).toarray() > 0
    mean = near / np.maximum(near.sum(axis=1, keepdims=True), 1)
    passed_on = np.linalg.inv(np.eye(n) - 0.8 * mean)
    noise = rng.standard_normal(n)
    network = ne.as_network(pd.DataFrame(xy, columns=["x", "y"]), coordinates=("x", "y"))
    return network, lambda z: passed_on @ (-1 + mean @ z + z + noise), None


def villages(n, rng):
    village = np.repeat(np.arange(n), rng.lognormal(3.3, 0.6, n).astype(int) + 3)
    level = rng.normal(0, 0.3, n)[village] + rng.standard_normal(village.size)

    def world(z):
        share = (np.bincount(village, z)[village] - z) / (np.bincount(village)[village] - 1)
        return level + 0.3 * z + 0.6 * np.sqrt(share)

    return ne.as_network(pd.DataFrame({"village": village}), groups="village"), world, None


def clubs(rng):
    person = np.repeat(np.arange(3000), rng.integers(1, 4, 3000))
    club = (person // 10 + np.rint(rng.standard_t(2, person.size) * 2).astype(int)) % 300
    member = sparse.csr_array((np.ones(person.size), (person, club))).sign()
    fellows = (member @ member.T).sign().toarray() - np.eye(3000)
    level = member @ rng.normal(0, 0.2, 300) + rng.standard_normal(3000)
    table = pd.DataFrame({"person": person, "club": club})

    def world(z):
        return level + 0.4 * z + 0.8 * (fellows @ z) / np.maximum(fellows.sum(axis=1), 1)

    return ne.as_network(table, id="person", groups="club"), world, None


def hamlets(fades, within, rng):
    table = places(3000, rng)
    distance = cdist(table, table) + np.diag(np.full(3000, np.inf))
    sway, alike = (np.exp(-distance / scale) for scale in (fades, 200))
    shared = 2 * alike @ rng.standard_normal(3000) / alike.sum(axis=1) ** 0.5 / 3
    level = rng.standard_normal(3000) + shared
    sway /= sway.sum(axis=1).mean()
    network = ne.as_network(table, coordinates=("x", "y"), within=within)
    return network, lambda z: level + 0.5 * z + sway @ z, None


def market(side, spread, rng):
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

    stated = {"id": "seller", "groups": "buyer"}
    stated = stated if side == "sellers" else {"two_sided": ("seller", "buyer")}
    past = expected(0 * appeal) * earlier
    return ne.as_network(table, **stated), lambda z: expected(z) * noise, past


SETTINGS = {
    "60 uneven villages": (villages, 60),
    "12 uneven villages": (villages, 12),
    "overlapping clubs": (clubs,),
    "map, fading over 50 m": (hamlets, 50, None),
    "map, fading over 200 m": (hamlets, 200, None),
    "map, fading over 200 m, radius 100 m": (hamlets, 200, 100),
    "map, fading over 400 m, radius 150 m": (hamlets, 400, 150),
    "Leung (2022), 250 places": (cliff_ord, 250),
    "Leung (2022), 1,000 places": (cliff_ord, 1000),
    "sellers, 3% noise": (market, "sellers", 0.03),
    "sellers, 10% noise": (market, "sellers", 0.1),
    "buyers, 10% noise": (market, "buyers", 0.1),
}


def settings(name, seed, n_draws):
    """Groups, maps and markets. These models work from the raw tables."""
    make, *arguments = SETTINGS[name]
    network, world, past = make(*arguments, np.random.default_rng(seed))
    design = ne.Communities(random_state=seed).fit(network)
    return runs(design, n_draws, {(name, name): world}, past)
