"""Designs from the past, on real outcomes, and what a rehearsal costs.

The design sees only the past: the real one for messages, and else the outcomes plus as much noise.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
import real
from common import judged, quietly, seconds, show
from joblib import Parallel, delayed

import netexp as ne

NAMES = ("ES views", "ES days", "chameleon", "messages", "PTBR views", "squirrel", "rice income")
EFFECTS = {"small": ("both", 0.1), "large": ("neighbours", 1.0)}


def with_past(name):
    network, y, past = real.outcome(name)
    return network, y, y + np.random.default_rng(1).normal(size=y.size) if past is None else past


def designs(name, n_draws):
    network, y, past = with_past(name)
    comparison = ne.compare(network, baseline=past, rng=0)
    rivals = {"auto": comparison.best[0], "plain": ne.Communities(random_state=0).fit(network)}
    row = {"outcome": name, "pick": comparison.methods.index[0]}
    for title, design in rivals.items():
        draws = [design.assign(k) for k in range(n_draws)]
        for size, (kind, effect) in EFFECTS.items():
            model = real.planted(network, y, kind, effect)
            found = (ne.DoseResponse().estimate(Z, model(Z), past) for Z in draws)
            means = pd.DataFrame(judged(each, model.true_effect) for each in found).mean()
            row[f"{title}, {size}: coverage"] = means["coverage"]
            if size == "small":
                row[f"{title}: found"] = means["found"]
    return row


def rehearsal(name, n_draws):
    """Beside separate runs, and beside one estimate from the saved plan."""
    network, y, past = with_past(name)
    design = ne.Balanced(ne.Communities(n_clusters=len(y) // 30), past, random_state=0).fit(network)
    data, lift = pd.DataFrame({"y": y}, network.units), 0.1 / y.mean()
    folder = tempfile.TemporaryDirectory()
    design.assign(0).save(plan := f"{folder.name}/plan.netexp")
    tables = []
    cost = seconds(lambda: tables.append(ne.rehearse(plan, data, lift, n_draws, 0, outcomes="y")))
    one = min(seconds(lambda: ne.analyze(plan, data, outcomes="y")) for _ in range(3))
    runs = (design.assign(k) for k in range(1, n_draws + 1))
    found = [ne.DoseResponse().estimate(Z, y * (1 + lift * network.dose(1.0 * Z))) for Z in runs]
    row = tables[0].iloc[0]
    rates = {"rehearsed": row["found"], "separate": np.mean([x.p_value < 0.05 for x in found])}
    return {"outcome": name, **rates, "error": row["found_se"], "cost in estimates": cost / one}


if __name__ == "__main__":
    n_draws = int(sys.argv[1]) if sys.argv[1:] else 200
    for study in (designs, rehearsal):
        rows = Parallel(-1)(delayed(quietly)(study, name, n_draws) for name in NAMES)
        table = pd.DataFrame(rows).set_index("outcome")
        table.loc["mean"] = table.mean(numeric_only=True)
        show(study.__name__.capitalize(), table)
