"""A trial of 100 villages of 20, with an effect of 5 in a table, and of 14 in a log of 14 days."""

import numpy as np
import pandas as pd

import netexp as ne

N, START = 2000, "2026-03-01"
IDS = pd.Index([f"person{k:04}@example.org" for k in range(N)], name="unit")
PEOPLE = pd.DataFrame({"village": [f"Village {k // 20}" for k in range(N)]}, IDS)
VILLAGES = ne.as_network(PEOPLE, groups="village")
DESIGN = ne.Communities(random_state=0).fit(VILLAGES)
Z = DESIGN.assign(0).recording(start=START)


def table(effect=5.0, seed=0, z=Z.treated):
    rng = np.random.default_rng(seed)
    y = rng.normal(50, 5, N) + rng.normal(0, 1, N // 20).repeat(20) + effect * z
    return pd.DataFrame({"y": y}, IDS)


def log(times=None, seed=0):
    """A row for each person and time, of which those from the start on gain 1 if treated."""
    times = pd.date_range("2026-02-22", periods=21) if times is None else times
    rng = np.random.default_rng(seed)
    when, who = np.indices((len(times), N)).reshape(2, -1)
    gain = Z.treated[who] * (times.tz_localize(None)[when] >= START)
    spend = rng.normal(10, 2, N)[who] + rng.normal(0, 1, who.size) + gain
    return pd.DataFrame({"user": IDS[who], "at": times[when], "spend": spend})


def first(Z, data, **options):
    """The first row of an analysis."""
    is_log = "at" in getattr(data, "columns", ()) and "time" not in options
    named = {"metrics", "ratios", "outcomes"} & options.keys()
    options |= {"time": "at"} if is_log else {}
    options |= {} if named else {"outcomes": ["spend" if "time" in options else "y"]}
    return ne.analyze(Z, data, **options).table.iloc[0]
