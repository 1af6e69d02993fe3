"""read_log, against sums in pandas; and from a log to a result."""

import json

import numpy as np
import pandas as pd
import pytest
from readings import lines
from sklearn.linear_model import LinearRegression

import netexp as ne


@pytest.fixture(scope="module")
def held():
    return ne.Bernoulli().fit(pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})).assign(0)


def events(n_units=400, lift=None, seed=0):
    """Two weeks before 2026-03-01 and two after. ``lift`` is by day and unit."""
    rng = np.random.default_rng(seed)
    rate = rng.lognormal(0, 1, n_units) * np.ones((28, 1))
    rate[14:] *= 1 if lift is None else 1 + lift
    day, user = np.divmod(np.repeat(np.arange(rate.size), rng.poisson(rate).ravel()), n_units)
    at = pd.Timestamp("2026-02-15") + pd.to_timedelta(
        day * 86_400 + rng.integers(86_400, size=day.size), "s"
    )
    return pd.DataFrame({"user": user, "at": at, "spend": rng.gamma(9, 1, day.size).round(2)})


@pytest.mark.parametrize("kind", ["csv", "csv.gz", "parquet", "folder", "pattern", "frame", "xlsx"])
def test_it_sums_a_log_as_pandas_does(tmp_path, kind):
    table = events(30)
    Z = ne.Ramp(ne.Bernoulli(), (0.2, 0.5), 5, start="2026-03-01").fit(np.zeros((32, 32))).assign(0)
    source = table if kind == "frame" else tmp_path / f"it's [1].{kind}"
    if kind in ("folder", "pattern"):
        table[::2].to_parquet(tmp_path / "a.parquet")
        table[1::2].to_parquet(tmp_path / "b.parquet")
        (tmp_path / "_SUCCESS").touch()
        source = tmp_path if kind == "folder" else f"{tmp_path}/*.parquet"
    elif kind != "frame":
        getattr(table, {"parquet": "to_parquet", "xlsx": "to_excel"}.get(kind, "to_csv"))(
            source, index=False
        )
    log = ne.read_log(source, Z, time="at")
    sums = (
        table.pivot_table("spend", table["at"].dt.date, "user", "sum")
        .reindex(columns=range(32))
        .fillna(0)
    )
    assert log.before("spend") == pytest.approx(sums[:14].to_numpy())
    assert log.during("spend") == pytest.approx(sums[14:24].to_numpy())


def read(write, held, text, **options):
    options = {"time": "at", "start": "2026-03-01"} | options
    return ne.read_log(write(lines(text)), held, **options).to_frame().iloc[:, 0].tolist()


@pytest.mark.parametrize(
    ("before", "first", "last", "after", "options"),
    [
        ("2026-02-28 23:59:59", "2026-03-01", "2026-03-13T23:59:59.9", "2026-03-14 00:00", {}),
        (
            "2026-03-01T00:30:00+01:00",
            "2026-02-28T19:00:00-05:00",
            "2026-03-13T23:59:59Z",
            "2026-03-13T23:30:00-01:00",
            {},
        ),
        (
            "2026-02-28T22:59:59Z",
            "2026-02-28T23:00:00Z",
            "2026-03-13T22:59:00Z",
            "2026-03-13T23:00:00Z",
            {"start": "2026-03-01T00:00+01:00"},
        ),
        ("28/02/2026", "01/03/2026", "13/03/2026 23:10", "14/03/2026", {}),
        ("2/28/2026", "3/1/2026", "3/13/2026 11:10 PM", "3/14/2026", {}),
        ("28 Feb 2026", "01mar2026", "13-Mar-2026", "14 March 2026", {}),
        ("20260228", "20260301", "20260313", "20260314", {}),
        ("1772323199", "1772323200", "1773446399", "1773446400", {}),
        ("1772323199000", "1772323200000", "1773446399000", "1773446400000", {}),
        ("0", "1", "2", "3", {"start": 1, "end": 2}),
    ],
)
def test_spellings_zones_and_the_edges_of_the_window(
    write, held, before, first, last, after, options
):
    text = f"user,at,y / a,{before},1 / a,{first},2 / b,{last},4 / b,{after},8"
    assert read(write, held, text, **{"end": "2026-03-13"} | options) == [2, 4, 0]


@pytest.mark.parametrize(
    ("aggregate", "expected"),
    [("sum", [4, 0, 0]), ("count", [2, 1, 0]), ("any", [1, 0, 0]), ("mean", [2, 0, np.nan])],
)
def test_aggregates(write, held, aggregate, expected):
    text = (
        "user;at;y / a;2026-03-01;1,5 / a;2026-03-02;2,5 / a;2026-03-02;-99 / b;2026-03-02;0 / "
        "b;2026-03-02;NA"
    )
    assert read(write, held, text, aggregate=aggregate, outcomes=["y"], na=-99) == pytest.approx(
        expected, nan_ok=True
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,01/03/2026,1 / b,02/03/2026,1", {}, "day or the month first"),
        ("a,01/03/26,1", {}, "day or the month first"),
        ("a,2026-03-01,1 / b,,1", {}, "is no time"),
        ("a,2026-02-01,1", {}, "ends before the start"),
        ("a,2026-03-01T10:00:00Z,1 / b,2026-03-01 10:00,1", {}, "state their zone"),
        ("a,2026-03-01,1", {"start": "2026-03-01T00:00Z"}, "log's times do not"),
        (
            "a,2026-03-01,1 / b,2026-03-01,lots",
            {"outcomes": ["y"]},
            "line 3: in 'y', 'lots' is not a number",
        ),
        ("a,3,1", {}, "wave numbers"),
        ("x,2026-03-01,1", {}, "none of its ids"),
        ("a,2026-03-01,1", {"start": None}, "needs the start"),
        ("a,2026-03-01,1", {"end": "2026-02-01"}, "not after the start"),
    ],
)
def test_bad_logs(write, held, text, options, message):
    with pytest.raises(ne.NetexpError, match=message):
        read(write, held, f"user,at,y / {text}", **options)


def test_unknown_units_are_counted_and_named_and_no_url_is_opened(write, held):
    with pytest.warns(ne.NetexpWarning, match="Ignored 2 events of 1 id not in the network: 'zed'"):
        read(write, held, "user,at,y / a,2026-03-01,1 / zed,2026-03-01,1 / zed,2026-03-02,1")
    with pytest.raises(ne.NetexpError, match="never opens"):
        ne.read_log("nosuchscheme://bucket/log.csv", held, time="at", start=1)


def test_names_and_values_stay_text(write, held):
    name = "y'); DROP TABLE events; --"
    text = f'user,"a ""time""",{name} / a,2026-03-01,3 / b,2026-03-01,x\' OR 1=1'
    assert read(write, held, text, time='a "time"', outcomes=[name], na="x' OR 1=1") == [3, 0, 0]


@pytest.fixture(scope="module")
def village_trial():
    network = ne.as_network(pd.DataFrame({"village": np.arange(400) // 8}), groups="village")
    return ne.Communities().fit(network).assign(0)


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
def test_the_past_a_cap_and_a_learner(village_trial, estimator):
    Z = village_trial
    table = events(lift=0.2 * Z.treated)
    log = ne.read_log(table, Z, time="at", start="2026-03-01")
    plain = estimator.estimate(Z, log.to_frame()["spend"])
    found = ne.analyze(Z, log, estimator=estimator)
    assert found.table["std_error"][0] < plain.std_error / 2.5 and "own past" in " ".join(
        found.notes
    )
    assert found.table["lift_low"][0] < 0.2 < found.table["lift_high"][0]
    capped = ne.analyze(Z, log, estimator=estimator, cap=0.99)
    assert "Capped 4 values of spend" in " ".join(capped.notes)
    x = np.random.default_rng(0).standard_normal(400)
    data = pd.DataFrame({"y": 5 * np.abs(x) + Z})
    errors = [
        ne.analyze(Z, data, outcomes=["y"], estimator=estimator, X=x, learner=each).table[
            "std_error"
        ][0]
        for each in (LinearRegression(), "boosting")
    ]
    assert errors[1] < errors[0] / 2


def test_a_learner_never_sees_a_units_own_cluster(village_trial):
    class Spy(LinearRegression):
        def fit(self, X, y):
            self.seen_ = set(X[:, 0])
            return super().fit(X, y)

        def predict(self, X):
            predicted.append(self.seen_.isdisjoint(X[:, 0]))
            return super().predict(X)

    predicted = []
    Z = village_trial
    ne.analyze(
        Z, pd.DataFrame({"y": np.arange(400) % 7}), outcomes=["y"], X=Z.cluster, learner=Spy()
    )
    assert predicted == [True] * 5


def test_from_a_roster_to_a_launch(cli):
    pd.DataFrame({"user": range(400), "side": np.arange(400) % 2}).to_csv("users.csv", index=False)
    cli(
        "assign users.csv --no-ties --ramp 0.2,0.6 --length 7 --start 2026-03-01 --out launch "
        "--seed 0"
    )
    Z = ne.load_assignment("launch")
    sheet = pd.read_csv("launch/assignment.csv")
    on = sheet.query("start <= '2026-03-07' < end").set_index("unit")["treated"]
    assert on.tolist() == Z.schedule[6].tolist() and sheet["end"].max() == "2026-03-15"
    events(lift=0.5 * Z.schedule).to_parquet("events.parquet")
    assert "--time" in cli("estimate launch events.parquet", status=2).output
    cli(
        "observe users.csv launch/assignment.csv --no-ties --design bernoulli --treated treated "
        "--time start --out seen"
    )
    words = (
        "events.parquet --time at --cap 0.999 --learner boosting --covariates users.csv --by side "
        "--json"
    )
    drawn, seen = (json.loads(cli("estimate", plan, words).stdout) for plan in ("launch", "seen"))
    assert len(drawn["path"]) == 14
    # `observe` takes the shares that it sees as the design's, so its redraws differ a little.
    for one, other in zip(drawn["results"], seen["results"], strict=True):
        assert one["plain_effect"] == other["plain_effect"]
        assert one["effect"] == pytest.approx(other["effect"], abs=one["noise"] / 2)
    assert all(row["lift_low"] < 0.5 < row["lift_high"] for row in drawn["results"])


@pytest.mark.slow
def test_a_replayed_log_says_how_long_to_run(cli):
    pd.DataFrame({"user": range(400), "village": np.arange(400) // 8}).to_csv(
        "users.csv", index=False
    )
    events().to_csv("past.csv", index=False)
    words = "users.csv --groups village --baseline past.csv --time at --draws 10 --seed 0 --json"
    large, small = (json.loads(cli("power", words, "--lift", lift).stdout) for lift in (0.6, 0.01))
    table = pd.DataFrame(large["schedules"]).set_index(["schedule", "periods"])
    assert (
        table.loc[large["schedule"], large["periods"]]["power"] >= 0.8
        and table["coverage"].mean() > 0.9
    )
    assert "too short" in small["advice"]
    command = json.loads(cli("compare", words, "--lift 0.2").stdout)["command"]
    cli(command.removeprefix("netexp "))


def test_the_row_numbers_of_pandas_are_no_outcome(held, tmp_path):
    table = pd.DataFrame({"user": ["a", "b", "a"], "at": "2026-03-02", "y": [1, 2, 3]}, [7, 3, 4])
    table.to_parquet(tmp_path / "log.parquet")
    log = ne.read_log(tmp_path / "log.parquet", held, time="at", start="2026-03-01")
    assert log.to_frame().sum().to_dict() == {"y": 6}


@pytest.mark.parametrize(
    "text",
    [
        'user,at,y\na,2026-03-02,"1,200.5"\nb,2026-03-02,"2,000"\n',
        "user;at;y\na;2026-03-02;1.200,5\nb;2026-03-02;2 000\n",
        "Sales,,\nuser,at,y\na,2026-03-02,1200.5\r\n  \nb,2026-03-02,2000\n",
    ],
)
def test_a_log_from_a_spreadsheet(write, held, text):
    log = ne.read_log(write(text), held, time="at", start="2026-03-01")
    assert log.to_frame().sum().to_dict() == {"y": 3200.5}


@pytest.mark.parametrize("cell", ["about 3", "#DIV/0!", '"1,200"'])
def test_one_bad_cell_is_an_error_and_no_reason_to_count_events(write, held, cell):
    path = write(f"user,at,y\na,2026-03-02,1\nb,2026-03-02,2\nb,2026-03-02,{cell}\n")
    with pytest.raises(ne.NetexpError, match=cell.strip('"')):
        ne.read_log(path, held, time="at", start="2026-03-01")


@pytest.mark.parametrize("timing", ["", "--ramp 0.2,0.6 --length 2", "--switchback 4"])
def test_a_ratio_and_take_up_from_a_log(cli, timing):
    """One metric has a past and the other none, so their fits have different terms."""
    pd.DataFrame({"user": range(400), "village": np.arange(400) // 8}).to_csv(
        "users.csv", index=False
    )
    cli("assign users.csv --groups village --start 5 --seed 0 --out plan", timing)
    Z = ne.load_assignment("plan")
    rng = np.random.default_rng(0)
    wave, user = np.indices((8, 400)).reshape(2, -1).repeat(2, axis=1)
    z = np.vstack([np.zeros((4, 400)), np.broadcast_to(Z.schedule, (4, 400))])[wave, user]
    views = rng.gamma(50, size=z.size) * rng.uniform(1, 2, 400)[user]
    clicks = views * (0.2 + 0.1 * z) * (wave > 3)
    rows = {"user": user, "wave": wave + 1, "clicks": clicks, "views": views, "took": z}
    pd.DataFrame(rows).to_csv("log.csv", index=False)
    words = "--time wave --outcome clicks --ratio clicks/views --take-up took --json"
    results = json.loads(cli("estimate plan log.csv", words).stdout)["results"]
    effects = {row["metric"]: row["effect"] for row in results}
    assert effects["clicks/views"] == pytest.approx(0.1, abs=0.02)
    assert effects["took"] == pytest.approx(1, abs=0.01)
