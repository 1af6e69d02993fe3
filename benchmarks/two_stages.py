"""Two-stage trials: the coverage of each contrast, and whether the stated power holds.

python benchmarks/two_stages.py [SEED]
"""

import sys

import numpy as np
import pandas as pd
from common import quietly, show
from joblib import Parallel, delayed

import netexp as ne

DRAWS = 200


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


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    jobs = (delayed(quietly)(study, seed) for study in (two_stages, stated_power))
    coverage, power = Parallel(n_jobs=-1)(jobs)
    show("Two stages", coverage)
    show("Stated power", power)
