"""Coverage over random combinations of design, limits, estimator, outcome, losses and segments.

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
    return names | {"coverage": rows["truth"].between(rows["ci_low"], rows["ci_high"]).mean()}


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(n_jobs=-1)(delayed(measure)(seed) for seed in range(N_CASES)))
    for column in ("estimator", "outcome"):
        show(
            f"By {column}", table.groupby(column)["coverage"].agg(["size", "count", "mean", "min"])
        )
    show("The lowest", table.nsmallest(8, "coverage"))
