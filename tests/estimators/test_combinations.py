"""Which designs, networks and estimators go together, and that those which do are right."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from combinations import Combination, villages
from sklearn.base import clone

import netexp as ne
from netexp.estimators import make_estimator

N_DRAWS = 6
# "+" works. Any other cell is refused, for the reason that it names.
TABLE = """
network design      dose adjusted hajek  ht     dim   rdim     rmat   ols    time
ties    communities +    +        +      +      +     isolated pairs  set    +
ties    gcr         +    +        +      +      +     isolated pairs  set    +
ties    rgcr        +    +        +      +      +     isolated pairs  set    +
ties    cc          +    +        +      +      +     isolated pairs  set    +
ties    bernoulli   +    +        +      +      +     isolated pairs  set    +
ties    saturation  +    +        +      +      +     isolated pairs  set    +
ties    ri          +    +        +      +      +     +        +      set    +
ties    ri-complete +    +        +      +      +     +        pairs  set    +
ties    is          +    chances  chances chances +   isolated pairs  +      +
ties    ramp        held held     held   held   held  held     held   held   +
ties    switchback  held held     held   held   held  held     held   held   +
groups  communities +    +        +      +      +     isolated pairs  set    +
groups  saturation  +    +        +      +      +     isolated pairs  set    +
groups  ramp        held held     held   held   held  held     held   held   +
places  communities +    +        +      +      +     isolated pairs  set    +
places  switchback  held held     held   held   held  held     held   held   +
sellers communities +    +        +      +      +     isolated pairs  set    +
buyers  communities +    +        +      +      sides isolated pairs  set    +
buyers  ramp        held held     held   held   held  held     held   held   +
"""
REASONS = {
    "isolated": "needs an isolated set",
    "pairs": "needs isolated units in pairs",
    "set": "needs an independent set",
    "chances": "needs exposure probabilities",
    "held": "this one changes over time",
    "sides": "no measured unit is treated itself",
}
DESIGNS = {
    "communities": ne.Communities(),
    "gcr": ne.GCR(),
    "rgcr": ne.RGCR(),
    "cc": ne.CausalClustering(),
    "bernoulli": ne.Bernoulli(),
    "saturation": ne.Saturation(),
    "ri": ne.RandomIsolation(),
    "ri-complete": ne.RandomIsolation(randomization="complete"),
    "is": ne.IndependentSet(),
    "ramp": ne.Ramp(ne.Communities(), (0.3, 0.6), 4),
    "switchback": ne.Switchback(ne.Communities(), 4, 2),
}


def cells():
    (_, _, *estimators), *rows = (line.split() for line in TABLE.strip().splitlines())
    for network, design, *verdicts in rows:
        for estimator, verdict in zip(estimators, verdicts, strict=True):
            yield network, design, estimator, verdict


@cache
def drawn(kind, design):
    ties, village = villages()
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.random((village.size, 2)), columns=["x", "y"]).assign(village=village)
    buyer = np.arange(6000) // 2
    orders = pd.DataFrame({"seller": (buyer // 3 + rng.integers(3, size=6000)), "buyer": buyer})
    table, stated = {
        "ties": (ties, {}),
        "groups": (people, {"groups": "village"}),
        "places": (people, {"coordinates": ("x", "y"), "within": 0.03}),
        "sellers": (orders, {"id": "seller", "groups": "buyer"}),
        "buyers": (orders, {"two_sided": ("seller", "buyer")}),
    }[kind]
    design = clone(DESIGNS[design]).set_params(random_state=0)
    return design.fit(ne.as_network(table, **stated)).assign(0)


@pytest.mark.parametrize(("kind", "design", "name", "verdict"), list(cells()))
def test_the_table(kind, design, name, verdict):
    Z = drawn(kind, design)
    spills = name != "dim" or Z.measured is not Z  # dim is right only without spillover
    doses = np.array([Z.network.dose(1.0 * z) if spills else z for z in Z.schedule])
    y = 2 * doses + np.random.default_rng(0).normal(0, 0.1, doses.shape)
    y = y if Z.law.n_periods else y[0]
    estimator = make_estimator(name, {})
    if verdict != "+":
        with pytest.raises(ne.NetexpError, match=REASONS[verdict]):
            estimator.estimate(Z, y)
        return
    result = estimator.estimate(Z, y)
    low, high = result.confidence_interval(0.999)
    assert low < 2 < high
    assert result.effect == pytest.approx(2, abs=1 if name == "ht" else 0.1)


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(k, marks=pytest.mark.slow) for k in range(10, 80))]
)
def test_limits_losses_and_segments_drawn_together(seed):
    """None of them is refused."""
    case = Combination(seed)
    rows = case.run(N_DRAWS).dropna(subset="std_error")
    assert set(rows["metric"]) == {"null", "real"}
    for _, cell in rows.groupby(["metric", "segment"]):
        miss = cell["effect"] - cell["truth"]
        half_widths = (cell["ci_high"] - cell["ci_low"]) / 2
        assert (half_widths > 0).all()
        assert (miss.abs() > 1.5 * half_widths).sum() <= 1
        assert abs(miss.sum()) <= 2 * np.hypot.reduce(half_widths)  # about 4 standard errors
    if case.outcome in ("binary", "rare"):
        assert not (rows[["effect", "ci_low", "ci_high"]].abs() > 1).any(axis=None)
