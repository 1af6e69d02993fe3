"""Real outcomes on real networks. Nobody was treated, so a planted effect is the only one.

Each study yields `Run`s for the scoreboard. Effects and errors are in standard deviations.
"""

import numpy as np
import pandas as pd
from common import DATA, Run, real_network

import netexp as ne

# The regression was tuned on the first. The others were opened once it was fixed.
TUNED_ON = ("ES views", "ES days", "chameleon", "messages", "farm area", "farmer's age")
HELD_BACK = (
    *("PTBR views", "PTBR days", "squirrel", "later messages"),
    *("rice income", "country", "ES partner"),
)
LOGS_TUNED_ON = ("sent, from day 26",)
LOGS_HELD_BACK = ("received, from day 33", "sent, from day 54")
PLANTED = {"none": (0, 0), "direct": (1, 0), "neighbours": (0, 1), "both": (0.5, 0.5)}
EFFECT = 0.2  # that is planted
DAY = 86_400


def _table(ties, file, id, column):
    network = ne.read_network(DATA / ties)
    values = pd.read_csv(DATA / file).drop_duplicates(id).set_index(id)[column]
    return network, values.reindex(network.units.astype(int)).to_numpy(float)


def _twitch(country, column):
    return _table(f"twitch_{country}_edges.csv", f"twitch_{country}_target.csv", "new_id", column)


def _wiki(topic):
    return _table(f"wiki_{topic}_edges.csv", f"wiki_{topic}_target.csv", "id", "target")


def _survey(column):
    network = real_network("insurance")
    values = pd.read_stata(DATA / "0422survey.dta").set_index("id")[column]
    values = values.reindex(network.units.astype(int))
    return network, values.fillna(values.median()).to_numpy(float)


def messages(start, before, during, side="src"):
    """The ties made before a day, and each student's messages by day: before it, and from it."""
    log = pd.read_csv(DATA / "CollegeMsg.txt", sep=" ")
    day = (log["time"] - log["time"].min()) // DAY - start
    network = ne.as_network(log.loc[day < 0, ["src", "dst"]].set_axis(["source", "target"], axis=1))
    counts = pd.crosstab(day, log[side])
    counts = counts.reindex(index=range(-before, during), columns=network.units, fill_value=0)
    return network, *np.split(counts.to_numpy(float), [before])


def outcome(name):
    """A network, its outcomes with a deviation of 1, and their past if there is one."""
    if name.endswith("messages"):
        network, past, now = messages(26 if name == "messages" else 45, 12, 12)
        y, past = (np.log1p(each.sum(axis=0)) for each in (now, past))
        return network, y / y.std(), past
    read, transform = {
        "ES views": (lambda: _twitch("ES", "views"), np.log1p),
        "ES days": (lambda: _twitch("ES", "days"), np.asarray),
        "ES partner": (lambda: _twitch("ES", "partner"), np.asarray),
        "PTBR views": (lambda: _twitch("PTBR", "views"), np.log1p),
        "PTBR days": (lambda: _twitch("PTBR", "days"), np.asarray),
        "chameleon": (lambda: _wiki("chameleon"), np.log1p),
        "squirrel": (lambda: _wiki("squirrel"), np.log1p),
        "farm area": (lambda: _survey("ricearea_2010"), np.log1p),
        "farmer's age": (lambda: _survey("age"), np.asarray),
        "rice income": (lambda: _survey("rice_inc"), np.asarray),
        "country": (
            lambda: _table("lastfm_asia_edges.csv", "lastfm_asia_target.csv", "id", "target"),
            lambda country: 1.0 * (country == 17),  # the commonest
        ),
    }[name]
    network, y = read()
    y = transform(y)
    return network, y / y.std(), None


def planted(network, y, kind, effect=EFFECT, **options):
    direct, spillover = effect * np.array(PLANTED[kind])
    return ne.simulation.PastOutcomes(network, y, direct=direct, spillover=spillover, **options)


def held(name, seed, n_draws):
    """Under `Communities` as it comes, with each kind of effect."""
    network, y, past = outcome(name)
    design = ne.Communities(random_state=seed).fit(network)
    models = {kind: planted(network, y, kind) for kind in PLANTED}
    for Z in map(design.assign, range(n_draws)):
        for kind, model in models.items():
            yield Run(kind, name, design, Z, model(Z), model.true_effect, past)


def by_clusters(name, seed, n_draws):
    """From 10 clusters to 1,000: without an effect, and with the hardest kind for small ones."""
    network, y, past = outcome(name)
    models = {kind: planted(network, y, kind) for kind in ("none", "neighbours")}
    for n_clusters in (10, 100, 1000):
        design = ne.Communities(n_clusters=min(n_clusters, len(y)), random_state=seed).fit(network)
        for Z in map(design.assign, range(n_draws)):
            for kind, model in models.items():
                title = f"{n_clusters:,} clusters, {kind}"
                yield Run(title, name, design, Z, model(Z), model.true_effect, past)


def isolated(name, seed, n_draws):
    """Under `AdaptiveWRI`, with an effect that is the same for all or grows with degree."""
    network, y, past = outcome(name)
    design = ne.AdaptiveWRI(random_state=seed).fit(network)
    models = {
        "even": planted(network, y, "both", 0.3),
        "grows with degree": planted(network, y, "both", 0.3, size=np.log1p(network.in_degree)),
    }
    for Z in map(design.assign, range(n_draws)):
        for kind, model in models.items():
            for estimator in (ne.RegressionAdjusted(), ne.DoseResponse()):
                title = f"{type(estimator).__name__}, {kind}"
                yield Run(title, name, design, Z, model(Z), model.true_effect, past, estimator)


def chosen(name, seed, n_draws):
    """The method that `compare` picks without seeing the outcomes, and the paper's."""
    network, y, _ = outcome(name)
    design, estimator = ne.compare(network, rng=seed).best
    paper = ne.AdaptiveWRI(random_state=seed).fit(network)
    model = planted(network, y, "both", 0.3)
    for draw in range(n_draws):
        Z, other = design.assign(draw), paper.assign(draw)
        rival = ne.RestrictedMatched().estimate(other, model(other))
        yield Run("auto", name, design, Z, model(Z), model.true_effect, None, estimator, rival)


def logs(name, seed, n_draws):
    """Daily messages, with no lift and one of 30%, half of it through neighbours."""
    side = "src" if name.startswith("sent") else "dst"
    network, past, now = messages(int(name.split()[-1]), 12, 12, side)
    clusters = ne.Communities(random_state=seed)
    designs = {
        "ramp": ne.Ramp(clusters, (0.1, 0.25, 0.5), 4),
        "switchback": ne.Switchback(clusters, 6, 2),
    }
    for title, design in designs.items():
        design.fit(network)
        for Z in map(design.assign, range(n_draws)):
            dose = np.array([network.dose(1.0 * z) for z in Z.schedule])
            for lift in (0, 0.3):
                y, truth = now * (1 + lift * dose), lift * now.mean()
                yield Run(f"{title}, {lift:.0%} lift", name, design, Z, y, truth, past)
