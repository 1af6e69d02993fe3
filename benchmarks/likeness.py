"""How real outcomes follow their networks, beside the made-up ones of `compare` and `power`.

python benchmarks/likeness.py
"""

import numpy as np
import pandas as pd
import real
from common import quietly, show

from netexp.simulation._stories import largest_neighbour, lifelike


def likeness(network, y):
    """Correlations: with log degree, and, without that, between neighbours and fellow followers."""
    degree = np.log1p(network.in_degree)
    left = y - np.polyval(np.polyfit(degree, y, 1), degree)
    left /= left.std()
    hub = largest_neighbour(network)
    fellows = np.bincount(hub)[hub] - 1
    others = (np.bincount(hub, left)[hub] - left) / np.maximum(fellows, 1)
    return {
        "degree": abs(np.corrcoef(degree, y)[0, 1]),
        "neighbours": np.mean((left * network.neighbour_mean(left))[network.in_degree > 0]),
        "followers": np.mean((left * others)[fellows > 0]),
    }


if __name__ == "__main__":
    rows, rng = {}, np.random.default_rng(0)
    for name in (*real.TUNED_ON, *real.HELD_BACK):
        network, y, _ = quietly(real.outcome, name)
        made_up = pd.DataFrame([likeness(network, lifelike(network, rng)) for _ in range(20)])
        rows[name] = likeness(network, y) | made_up.mean().add_prefix("made up: ").to_dict()
    table = pd.DataFrame(rows).T.rename_axis("outcome")
    table.loc["mean"] = table.mean()
    show("Correlations", table)
