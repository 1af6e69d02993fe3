"""How often clean experiments stop or warn; what the checks cost; and how an analysis scales.

python benchmarks/stops.py [clean cost scaling]
"""

import sys
import tracemalloc
import warnings
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd
from common import seconds, show, social_network
from joblib import Parallel, delayed

import netexp as ne

N, DRAWS = 1500, 400  # for each of five settings
START = pd.Timestamp("2026-03-01")
CHECKS = (
    "analysis._rows.on_delivery",
    "analysis._rows.follows_arm",
    "analysis._data.on_codes",
    "inference._safeguards.doubts_about",
    "inference._safeguards.doubts_on",
)


def network_of(setting, n_units=N):
    rng = np.random.default_rng(0)
    if setting == "groups":
        villages = pd.DataFrame({"village": rng.integers(n_units // 25, size=n_units)})
        return ne.as_network(villages, groups="village")
    if setting == "map":
        places = pd.DataFrame(rng.random((n_units, 2)), columns=["x", "y"])
        return ne.as_network(places, coordinates=("x", "y"))
    if setting == "market":
        buyer = rng.integers(4 * n_units, size=12 * n_units)
        seller = (buyer // 4 + rng.integers(-6, 7, buyer.size)) % n_units
        orders = pd.DataFrame({"seller": seller, "buyer": buyer})
        return ne.as_network(orders, id="seller", groups="buyer")
    return social_network(n_units, 8, 0.1, 20)


def log_of(Z, rng, lift, n_days=14):
    """Users differ in how often they come and what they spend, and treatment raises both."""
    dose = np.array([Z.network.dose(1.0 * z) for z in Z.schedule])
    gain = 1 + lift * np.vstack([np.zeros((7, len(Z))), np.broadcast_to(dose, (n_days, len(Z)))])
    visits = rng.poisson(rng.gamma(1.5, rng.choice([0.05, 0.4]), len(Z)) * gain)
    day, user = (np.repeat(x.ravel(), visits.ravel()) for x in np.indices(visits.shape))
    at = START + pd.to_timedelta((day - 7) * 86_400 + rng.integers(86_400, size=day.size), "s")
    spend = (rng.lognormal(3, 0.7, day.size) * gain[day, user]).round(2)
    return pd.DataFrame({"user": Z.units[user], "at": at, "order_id": range(day.size), "y": spend})


def analysed(setting, Z, rng):
    """With an effect or none; on a table, with a segment and covariates, one of them rare."""
    lift = rng.choice([0, 0.1, 0.3])
    if setting == "log":
        return ne.analyze(Z, log_of(Z, rng, lift), time="at", start=START, outcomes=["y"])
    n = len(Z)
    own = rng.standard_normal(n)
    trait = own + Z.network.neighbour_mean(own)
    mean = np.exp(2 + 0.3 * trait) * (1 + lift * Z.network.dose(1.0 * Z.treated))
    kinds = rng.poisson(mean), mean * rng.lognormal(0, 0.7, n), rng.random(n) < mean / 40
    X = pd.DataFrame(
        {"past": trait + rng.standard_normal(n), "rare": rng.random(n) < 0.01}, Z.units
    )
    data = pd.DataFrame({"y": kinds[rng.integers(3)], "half": own > 0}, Z.units)
    return ne.analyze(Z, data, outcomes=["y"], X=X, by="half")


def found_in(setting, seeds):
    warnings.simplefilter("ignore", ne.NetexpWarning)
    design, rows = ne.Communities(random_state=0).fit(network_of(setting)), []
    for seed in seeds:
        try:
            analysis = analysed(setting, design.assign(seed), np.random.default_rng(seed))
            rows.append([*{message.code for message in analysis.warnings}])
        except ne.DataError as error:
            rows.append([f"stop: {error.code}"])
    return rows


def clean():
    rows = []
    for setting in ("ties", "groups", "map", "market", "log"):
        parts = Parallel(-1)(delayed(found_in)(setting, range(k, DRAWS, 2)) for k in (0, 1))
        found = [codes for part in parts for codes in part]
        kinds = Counter(code for codes in found for code in codes)
        stops = sum(n for code, n in kinds.items() if code.startswith("stop"))
        warned = np.mean([bool(codes) for codes in found])
        rows.append({"setting": setting, "stops": stops, "warned": warned, "codes": dict(kinds)})
    show(f"{DRAWS} clean experiments each", pd.DataFrame(rows).set_index("setting"))


def cost():
    design, rows = ne.Communities(random_state=0).fit(network_of("ties", 100_000)), {}
    for setting in ("ties", "log"):
        times = {True: [], False: []}
        for seed, checked in enumerate((True, True, False, True, False)):
            with ExitStack() as stack:
                for name in () if checked else CHECKS:
                    stack.enter_context(mock.patch(f"netexp.{name}", return_value=[]))
                Z, rng = design.assign(seed), np.random.default_rng(0)
                times[checked].append(seconds(lambda: analysed(setting, Z, rng)))  # noqa: B023
        rows[setting] = {"s": min(times[True]), "checks": 1 - min(times[False]) / min(times[True])}
    show("The checks' share of an estimate, at 100,000 units", pd.DataFrame(rows).T)


def job(kind, k):
    rng, network = np.random.default_rng(0), network_of("groups", 5000 if kind == "arms" else 1000)
    design = ne.Communities(random_state=0)
    if kind == "arms":
        design = ne.Arms(design, [f"arm {j}" for j in range(k + 1)])
    if kind == "looks, ramp":
        design = ne.Ramp(design, (0.2, 0.5), k // 2, start=START)
    Z = design.fit(network).assign(0)
    if kind.startswith("looks"):
        log = log_of(Z, rng, 0, k)
        return lambda: ne.analyze(Z, log, time="at", start=START, outcomes=["y"], planned=k)
    data = pd.DataFrame(rng.standard_normal((len(Z), k if kind == "metrics" else 1)), Z.units)
    by = pd.Series(np.arange(len(Z)) % k, Z.units) if kind == "segments" else None
    return lambda: ne.analyze(Z, data, outcomes=[*data], by=by)


def scaling():
    rows = {}
    sizes = {"metrics": 10, "segments": 4, "arms": 3, "looks, held": 28, "looks, ramp": 28}
    for kind, k in sizes.items():
        job(kind, k)()
        few, many = (seconds(job(kind, x)) for x in (k, 10 * k))
        rows[kind] = {"number": k, "s": few, "ten times as many": many / few}
    show("Time", pd.DataFrame(rows).T)
    work = job("looks, ramp", 140)
    tracemalloc.start()
    work()
    print(f"140 looks at a ramp of 1,000 units: {tracemalloc.get_traced_memory()[1] >> 20} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ne.NetexpWarning)
    for name in sys.argv[1:] or ("clean", "cost", "scaling"):
        globals()[name]()
