"""Verdicts, triggers and filters: how often the answer is wrong, and what it costs."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import real
from common import heavy_tailed_ties, judged, quietly, ratio, show
from joblib import Parallel, delayed

import netexp as ne

N_DAYS = 7
METRICS = [ne.Mean("spend", role="primary"), ne.Mean("errors", role="guardrail", at_most=0.05)]


def ships(network, Z, seed, lift, harm, lost):
    """Whether any daily look says ship."""
    rng, n = np.random.default_rng(seed), len(Z)
    dose = network.dose(1.0 * Z)
    size = np.exp(rng.normal(size=n) / 2 + rng.normal(size=n)[Z.cluster] / 5)
    log = pd.DataFrame(
        {"user": np.tile(Z.units, N_DAYS + 2), "day": np.arange(-1, N_DAYS + 1).repeat(n)}
    )
    during = np.tile(dose, N_DAYS + 2) * (log["day"] > 0)
    log["spend"] = np.tile(size, N_DAYS + 2) * rng.gamma(5, size=len(log)) * (1 + lift * during)
    log["errors"] = rng.gamma(50, size=len(log)) * (1 + harm * during)
    gone = (Z.arm == "control") & (rng.random(n) < lost)
    log = log[~(np.tile(gone, N_DAYS + 2) & (log["day"] > 0))]
    asked = {"time": "day", "start": 1, "absent": "zero", "planned": N_DAYS, "metrics": METRICS}
    for day in range(1, N_DAYS + 1):
        try:
            verdict = ne.analyze(Z, log[log["day"] <= day], **asked).verdict
        except ne.DataError:
            return False
        if verdict != "continue":
            return verdict == "ship"
    return False


def verdicts():
    network = ne.as_network(pd.DataFrame({"village": np.arange(900) // 10}), groups="village")
    design = ne.Arms(ne.Communities(), ["control", "a", "b"], random_state=0).fit(network)
    cases = {
        "no effect": (100, 0, 0, 0),
        "a lift of 30%": (20, 0.3, 0, 0),
        "and a guardrail broken twice over": (20, 0.3, 0.1, 0),
        "no effect, and a tenth of the controls lost": (20, 0, 0, 0.1),
    }
    rows = {}
    for name, (n_runs, *case) in cases.items():
        runs = (delayed(quietly)(ships, network, design.assign(k), k, *case) for k in range(n_runs))
        rows[name] = {"runs": n_runs, "ship": np.mean(Parallel(-1)(runs))}
    show("Three arms, with daily looks", pd.DataFrame(rows).T.rename_axis("case"))


def triggers(name):
    network, y, _ = real.outcome(name)
    design, rows = ne.Communities(n_clusters=len(y) // 30, random_state=0).fit(network), []
    reached = np.random.default_rng(0).random(len(y)) < 0.1
    for Z in map(design.assign, range(100)):
        data = pd.DataFrame({"y": y + 0.5 * reached * network.dose(1.0 * Z)}, network.units)
        found = ne.analyze(Z, data, outcomes="y", triggered=reached).estimates
        for row in ("all", "all, via triggered"):
            rows.append(
                {"outcome": name, "row": row} | judged(found["y", row], 0.5 * reached.mean())
            )
    return pd.DataFrame(rows)


def costs(folder):
    rng, n_events = np.random.default_rng(0), 10_000_000
    Z = ne.Communities(random_state=0).fit(heavy_tailed_ties(20_000)).assign(0)
    log = pd.DataFrame(
        {"user": rng.integers(len(Z), size=n_events), "day": rng.integers(14, size=n_events)}
    )
    log["event"] = pd.Categorical.from_codes(
        rng.integers(20, size=n_events), [f"e{k}" for k in range(20)]
    )
    log.assign(amount=rng.random(n_events)).to_parquet(path := folder / "log.parquet")
    metrics = [ne.Mean("amount", where={"event": f"e{k}"}) for k in range(20)]
    many, one = (
        lambda k=k: ne.analyze(Z, path, time="day", start=7, metrics=metrics[:k]) for k in (20, 1)
    )
    rows = {"20 filtered metrics of 10 million events, over one": ratio(many, one, 3)}

    Z = ne.Communities(random_state=0).fit(heavy_tailed_ties(1_000_000)).assign(0)
    y = Z.treated + rng.normal(size=len(Z))
    policy, total = (
        lambda x=x: ne.DoseResponse(x()).estimate(Z, y)
        for x in (lambda: ne.Policy(0.2), lambda: "total")
    )
    rows["a policy at a million units, over the total"] = ratio(policy, total, 3)
    show("Costs", pd.Series(rows, name="ratio").rename_axis("job").to_frame())


if __name__ == "__main__":
    verdicts()
    names = ("ES days", "chameleon", "farm area", "PTBR views")
    found = pd.concat(Parallel(-1)(delayed(quietly)(triggers, name) for name in names))
    show(
        "A tenth trigger", found.groupby(["row", "outcome"])[["coverage", "width", "found"]].mean()
    )
    with tempfile.TemporaryDirectory() as scratch:
        quietly(costs, Path(scratch))
