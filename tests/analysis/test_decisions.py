"""Roles and verdicts, filters, logarithms, triggers, and the analysis that a plan intends."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results import codes, noise, stops

import netexp as ne

N = 1200
PRIMARY = ne.Mean("spend", role="primary")
GUARDRAIL = ne.Mean("errors", role="guardrail", better="lower")
pytestmark = pytest.mark.filterwarnings("ignore::netexp.NetexpWarning")


@pytest.fixture(scope="module")
def network():
    return ne.as_network(pd.DataFrame({"v": np.arange(N) // 4}), groups="v")


@pytest.fixture(scope="module")
def Z(network):
    return ne.Communities(random_state=0).fit(network).assign(0).recording(start="2026-03-04")


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    at = pd.Timestamp("2026-03-01") + pd.to_timedelta(rng.integers(240, size=30_000), "h")
    kind = rng.choice(["view", 'it\'s "paid"', "refund"], at.size)
    columns = {"user": rng.integers(N, size=at.size), "at": at, "event": kind}
    return pd.DataFrame(columns).assign(
        tier=rng.integers(3, size=at.size), spend=rng.gamma(5, size=at.size)
    )


def table_of(z, spend, errors):
    """The noise has a mean of 0 in each arm."""
    table = pd.DataFrame({"spend": noise(N), "errors": noise(N, 1)})
    return 9 + table - table.groupby(z).transform("mean") + np.outer(z, (spend, errors))


@pytest.mark.parametrize(
    ("spend", "errors", "guardrail", "verdict"),
    [
        (1, 0, GUARDRAIL, "ship"),
        (1, -1, GUARDRAIL, "ship"),
        (1, 1, GUARDRAIL, "do_not_ship"),
        (-1, 0, GUARDRAIL, "do_not_ship"),
        (0, 0, GUARDRAIL, "inconclusive"),
        (1, 0.45, ne.Mean("errors", role="guardrail", at_most=0.2), "ship"),
        (1, 0.45, ne.Mean("errors", role="guardrail", at_most=0.05), "inconclusive"),
        (1, 1, ne.Mean("errors", role="secondary", better="lower"), "ship"),
        (1, 1, ne.Mean("errors", role="primary", better="lower"), "do_not_ship"),
    ],
)
def test_verdicts(Z, spend, errors, guardrail, verdict):
    found = ne.analyze(Z, table_of(Z.treated, spend, errors), metrics=[guardrail, PRIMARY])
    assert found.verdict == verdict == next(iter(found.to_dict().values()))
    assert found.decision()[0].lower().startswith(verdict.replace("_", " "))


def test_only_primary_metrics_share_a_correction_and_without_roles_there_is_no_verdict(Z):
    data = table_of(Z.treated, 0.1, 0.1)
    table = ne.analyze(Z, data, metrics=[PRIMARY, GUARDRAIL]).table
    assert table["adjusted_p"].equals(table["p_value"])
    plain = ne.analyze(Z, data, outcomes=["spend", "errors"])
    assert plain.verdict is None and plain.table["adjusted_p"].min() == pytest.approx(
        2 * table["p_value"].min()
    )
    with pytest.raises(ne.NetexpError, match="role must be one of"):
        ne.Mean("spend", role="guard")


def test_the_arm_to_ship_is_the_best_that_breaks_nothing(network):
    Z = ne.Arms(ne.Communities(), ["old", "safe", "bold"], random_state=0).fit(network).assign(0)
    data = table_of(Z.arm == "bold", 2, 1)
    data["spend"] += Z.arm == "safe"
    found = ne.analyze(Z, data, metrics=[PRIMARY, GUARDRAIL])
    assert (found.verdict, found.verdict_arm) == ("ship", "safe")


def test_lost_rows_block_a_verdict_and_more_visits_do_not(Z, events):
    treated = Z.treated[events["user"]] == 1
    more = pd.concat(
        [events, events[treated & (events["at"] >= "2026-03-04")][::3].assign(spend=7.5)]
    )
    assert ne.analyze(Z, more, time="at", metrics=[PRIMARY]).verdict == "ship"
    lost = more[
        ~((Z.treated[more["user"]] == 0) & (more["user"] % 9 == 0) & (more["at"] >= "2026-03-04"))
    ]
    with stops("uneven_presence"):
        ne.analyze(Z, lost, time="at", metrics=[PRIMARY])
    data = table_of(Z.treated, 1, 0)[~((Z.treated == 1) & (noise(N, 2) > 0.8))]
    assert ne.analyze(Z, data, metrics=[PRIMARY], missing="drop").verdict == "check_data"
    alike = pd.DataFrame(
        {"user": np.arange(N).repeat(7), "at": np.tile(pd.date_range("2026-03-04", periods=7), N)}
    )
    alike["spend"] = table_of(Z.treated, 0, 0)["spend"].to_numpy().repeat(7)
    early = ne.analyze(Z, alike, time="at", metrics=[PRIMARY], planned=14)
    assert early.verdict == "continue" and "day 7 of 14" in early.decision()[0]


@pytest.mark.parametrize(
    "where", [{"event": 'it\'s "paid"'}, {"event": ["view", "refund"], "tier": 2}, {"tier": 1.0}]
)
def test_a_filter_is_the_log_without_the_other_rows(Z, events, where):
    kept = events[np.all([events[k].isin(np.atleast_1d(x)) for k, x in where.items()], axis=0)]

    def metrics(**more):
        counted = ne.Mean("event", "count", name="n", **more)
        return [ne.Mean("spend", **more), counted, ne.Quantile("spend", 0.5, **more)]

    whole = ne.analyze(Z, events, time="at", metrics=[*metrics(where=where), "spend"])
    alone = ne.analyze(Z, kept, time="at", metrics=metrics())
    assert whole.table["effect"][:3].tolist() == pytest.approx(alone.table["effect"].tolist())
    assert not whole.warnings
    log = ne.read_log(events, Z, time="at", outcomes=["spend"])
    assert ne.analyze(Z, log, metrics=metrics(where=where)[:1]).table["effect"][0] == pytest.approx(
        alone.table["effect"][0]
    )


def test_filters_that_cannot_work_say_why(Z, events):
    with pytest.raises(ne.NetexpError, match="matches no row.*'event' has .*'refund'"):
        ne.analyze(Z, events, time="at", metrics=[ne.Mean("spend", where={"event": "'; DROP"})])
    with pytest.raises(ne.NetexpError, match="filters events"):
        ne.analyze(Z, table_of(Z.treated, 0, 0), metrics=[ne.Mean("spend", where={"errors": 1})])


def test_logarithms_give_the_lift_of_the_geometric_mean(Z):
    data = pd.DataFrame({"spend": np.exp(noise(N)) * (1 + 0.5 * Z.treated)})
    row = ne.analyze(Z, data, metrics=[ne.Mean("spend", log=True)], estimator="dim").table.iloc[0]
    means = np.exp(np.log(data["spend"]).groupby(Z.treated).mean())
    assert row["lift"] == pytest.approx(means[1] / means[0] - 1)
    assert row["lift_low"] == pytest.approx(np.expm1(row["ci_low"]))
    with pytest.raises(ne.NetexpError, match="0 or less for 1 unit, which has no logarithm"):
        ne.analyze(Z, data.mask(data == data.max(), 0), metrics=[ne.Mean("spend", log=True)])


def test_triggers_give_their_effect_and_what_it_makes_of_everyones_mean(Z):
    reached = noise(N, 3) > 1.28
    found = ne.analyze(Z, table_of(Z.treated * reached, 1, 0), metrics=[PRIMARY], triggered=reached)
    rows = found.table.set_index("segment")
    assert rows["effect"]["all, via triggered"] == pytest.approx(
        reached.mean() * rows["effect"]["triggered"]
    )
    width = rows["ci_high"] - rows["ci_low"]
    assert (
        width["all, via triggered"] < width["all"] / 2
        and found.verdict == "ship"
        and not found.warnings
    )
    everyone = ne.analyze(Z, table_of(Z.treated, 1, 0), outcomes="spend", triggered=reached)
    assert codes(everyone) == ["passes_triggers"]
    with stops("uneven_triggers", "of the treated and"):
        ne.analyze(
            Z, table_of(Z.treated, 0, 0), outcomes="spend", triggered=noise(N, 3) + Z.treated > 1.3
        )


def test_with_times_each_unit_has_its_own_window(Z, events, tmp_path):
    days = pd.Series(np.arange(0, N, 2) // 2 % 7, range(0, N, 2))
    times = pd.Timestamp("2026-03-04") + pd.to_timedelta(days, "D")
    pd.concat([times + pd.Timedelta("30h"), times]).rename("at").rename_axis("user").to_csv(
        tmp_path / "t.csv"
    )
    age = (events["at"] - events["user"].map(times)).dt.days
    sums = (
        events[age.between(0, 2)]
        .groupby("user")["spend"]
        .sum()
        .reindex(days.index[days <= 4], fill_value=0)
    )
    for triggered in (times, tmp_path / "t.csv"):
        asked = {"metrics": [ne.Mean("spend", periods=(1, 3))], "estimator": "dim"}
        row = ne.analyze(Z, events, time="at", triggered=triggered, **asked).table.iloc[1]
        assert row["effect"] == pytest.approx(sums.groupby(Z.treated[sums.index]).mean().diff()[1])


def test_the_plan_keeps_its_analysis_and_says_where_one_departs(cli, events):
    pd.DataFrame({"user": range(N), "v": np.arange(N) // 4}).to_csv("people.csv", index=False)
    events.to_parquet("log.parquet")
    Path("m.toml").write_text(
        'time = "at"\n[[metric]]\nname = "views"\ncolumn = "spend"\n'
        'where = {event = "view"}\nrole = "primary"\n'
        '[[metric]]\ncolumns = ["spend", {column = "tier", better = "lower"}]\n'
    )
    cli("assign people.csv --groups v --start 2026-03-04 --metrics m.toml --seed 1 --out plan")
    done = cli("estimate plan log.parquet --report r.html")
    assert done.stdout.startswith("Inconclusive: no gain in views") and "Warning" not in done.stderr
    assert "index of spend, tier" in done.stdout
    assert "Warning" not in cli("estimate plan log.parquet --metrics m.toml").stderr
    other = json.loads(cli("estimate plan log.parquet --outcome spend --level 0.9 --json").stdout)
    assert other["warning_codes"] == ["departs"]
    assert all(
        x in other["warnings"][0]
        for x in ("level is added", "'views' is left out", "'spend' is added")
    )
