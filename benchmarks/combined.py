"""Coverage and slack over random combinations of design, limits, estimator, outcome and losses.

python benchmarks/combined.py
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from common import show
from joblib import Parallel, delayed

import netexp as ne

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from combinations import Combination

N_CASES = 160
N_DRAWS = 40


def measure(seed):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    case = Combination(seed)
    names = {"seed": seed, "estimator": type(case.estimator).__name__, "outcome": case.outcome}
    try:
        rows = case.run(N_DRAWS).dropna(subset="std_error")
    except ne.NetexpError:
        return names
    rmse = ((rows["effect"] - rows["truth"]) ** 2).mean() ** 0.5
    return names | {
        "coverage": rows["truth"].between(rows["ci_low"], rows["ci_high"]).mean(),
        "slack": (rows["ci_high"] - rows["ci_low"]).mean() / (3.92 * rmse),
    }


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(n_jobs=-1)(delayed(measure)(seed) for seed in range(N_CASES)))
    figures = {
        "cases": ("seed", "size"),
        "answered": ("coverage", "count"),
        "mean coverage": ("coverage", "mean"),
        "lowest": ("coverage", "min"),
        "median slack": ("slack", "median"),
    }
    for column in ("estimator", "outcome"):
        show(f"By {column}", table.groupby(column).agg(**figures))
    show("Together", table.groupby(lambda _: "all").agg(**figures))
    show("The lowest", table.nsmallest(8, "coverage"))
