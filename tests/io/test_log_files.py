"""Logs as people have them. Each gives the clean sums, or a message that names the cause."""

import gzip
import json

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from results import stops

import netexp as ne
from netexp.io._log import _read

START = pd.Timestamp("2026-03-01")
TEAMS = ne.as_network(pd.DataFrame({"team": np.arange(400) // 10}), groups="team")
HELD = ne.Communities(random_state=0).fit(TEAMS).assign(0)
RAMP = ne.Ramp(ne.Communities(), (0.2, 0.5), 7, start=START, random_state=0).fit(TEAMS).assign(0)
rng = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "user": rng.integers(400, size=6000),
        "at": START + pd.to_timedelta(np.sort(rng.integers(-14 * 1440, 14 * 1440, 6000)), "min"),
        "spend": rng.gamma(2, 400, 6000).round(2),
    }
)
DURING = LOG[LOG["at"] >= START]
EXPECTED = np.zeros((14, 400))
np.add.at(EXPECTED, ((DURING["at"] - START).dt.days, DURING["user"]), DURING["spend"])


def read(source, Z=RAMP, **options):
    return ne.read_log(source, Z, time="at", **{"start": START, "outcomes": ["spend"]} | options)


def codes(log):
    return [message.code for message in log.warnings]


def is_clean(log):
    return np.allclose(log.during("spend"), EXPECTED) and not log.warnings


def since(origin, unit):
    return lambda at: (at - pd.Timestamp(origin)) / pd.Timedelta(1, unit)


def in_zone(zone, form):
    return lambda at: at.dt.tz_localize("UTC").dt.tz_convert(zone).dt.strftime(form)


TIMES = {
    "ISO": lambda at: at.astype(str),
    "with Z": lambda at: at.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "twelve hours": lambda at: at.dt.strftime("%Y-%m-%d %I:%M %p"),
    "month first": lambda at: at.dt.strftime("%m/%d/%Y %I:%M:%S %p").str.lower(),
    "day first": lambda at: at.dt.strftime("%d.%m.%y %H:%M"),
    "named month": lambda at: at.dt.strftime("%d%b%Y %H:%M:%S"),
    "an offset in hours": in_zone("Etc/GMT+5", "%Y-%m-%d %H:%M-05"),
    "a spaced offset": in_zone("America/Los_Angeles", "%Y-%m-%d %H:%M:%S.000 %z"),
    "half an hour": in_zone("Asia/Kolkata", "%Y-%m-%dT%H:%M:%S+05:30"),
    "a zone's letters": in_zone("America/New_York", "%Y-%m-%d %H:%M:%S %Z"),
    "a zone's name": in_zone("America/New_York", "%Y-%m-%d %H:%M:%S America/New_York"),
    "seconds": since("1970", "s"),
    "two units": lambda at: since("1970", "s")(at).astype(int) * np.where(at.index % 3, 1000, 1),
    "Stata's %tc": since("1960", "ms"),
    "Stata's %td": lambda at: since("1960", "D")(at) // 1,
    "R's Date": lambda at: since("1970", "D")(at) // 1,
    "Excel": since("1899-12-30", "D"),
    "Excel's short year": lambda at: at.dt.strftime("%d-%b-%y %H:%M"),
    "Oracle": lambda at: at.dt.strftime("%d-%b-%y %I.%M.%S.000000 %p").str.upper(),
    "a web server": in_zone("Europe/Paris", "%d/%b/%Y:%H:%M:%S %z"),
    "email": lambda at: at.dt.strftime("%a, %d %b %Y %H:%M:%S GMT"),
    "JavaScript": in_zone("Asia/Tokyo", "%a %b %d %Y %H:%M:%S GMT%z (Japan Standard Time)"),
    "the year last": in_zone("Etc/GMT+5", "%a %b %d %H:%M:%S %z %Y"),
    "in words": lambda at: at.dt.strftime("%A, %B %d, %Y at %I:%M %p"),
    "ISO's basic form": lambda at: at.dt.strftime("%Y%m%dT%H%M%SZ"),
    "digits": lambda at: at.dt.strftime("%Y%m%d%H%M%S"),
}
AMOUNTS = {
    "plain": (",", str),
    "grouped": (",", "{:,.2f}".format),
    "dollars": ("\t", "${:,.2f}".format),
    "continental": (";", lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,"))),
}


@pytest.mark.parametrize("name", TIMES)
def test_every_spelling_of_times(name, tmp_path):
    LOG.assign(at=TIMES[name](LOG["at"])).to_csv(tmp_path / "log.csv", index=False)
    assert is_clean(read(tmp_path / "log.csv", time_zone="UTC"))


@settings(max_examples=25)
@given(
    times=st.sampled_from(sorted(TIMES)),
    amounts=st.sampled_from(sorted(AMOUNTS)),
    kind=st.sampled_from(["csv", "csv.gz", "parquet", "jsonl", "jsonl.gz", "json", "feather"]),
    n_parts=st.integers(1, 4),
    order=st.integers(0, 99),
)
def test_any_spelling_split_and_order_gives_the_same_sums(
    tmp_path_factory, times, amounts, kind, n_parts, order
):
    folder = tmp_path_factory.mktemp("log")
    separator, spelled = AMOUNTS[amounts]
    log = LOG.assign(at=TIMES[times](LOG["at"]), spend=LOG["spend"].map(spelled))
    for k, part in log.sample(frac=1, random_state=order).groupby(np.arange(len(log)) % n_parts):
        path = folder / f"part{k}.{kind}"
        if kind == "parquet":
            part.to_parquet(path, index=False)
        elif kind == "feather":
            part.reset_index(drop=True).to_feather(path)
        elif "json" in kind:
            part.to_json(path, orient="records", lines="jsonl" in kind)
        else:
            part.to_csv(path, sep=separator, index=False)
    assert is_clean(read(folder, time_zone="UTC"))


@pytest.mark.parametrize("kind", ["dta", "xls", "xlsx"])
def test_other_programs_files(kind, tmp_path):
    path = tmp_path / f"log.{kind}"
    if kind == "dta":
        LOG.to_stata(path, write_index=False, convert_dates={"at": "tc"})
    elif kind == "xlsx":
        LOG.to_excel(path, index=False)
    else:
        import xlwt

        book = xlwt.Workbook()
        sheet, style = book.add_sheet("log"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
        for r, (user, at, spend) in enumerate([LOG.columns, *LOG.itertuples(index=False)]):
            sheet.write(r, 0, user), sheet.write(r, 1, at, style), sheet.write(r, 2, spend)
        book.save(path)
    assert is_clean(read(path))


def test_numbers_follow_the_rules_of_a_table(write):
    path = write("id;at;spend\n0;2026-03-01;950\n1;2026-03-01;1.020\n")
    with pytest.raises(ne.NetexpError, match="line 3.*thousands separator"):
        read(path)
    assert read(path, decimal=",").during("spend")[0, :2].tolist() == [950, 1020]
    mixed = pd.Series([1, 2] * 2000 + [2.6, 1], dtype=object)
    log = read(pd.DataFrame({"id": 0, "at": START, "spend": mixed}))
    assert log.during("spend").sum() == pytest.approx(6003.6)


@pytest.mark.parametrize("mark", ",\t")
def test_a_thousands_dot_shows_by_the_other_numbers(write, mark):
    def reading(*amounts, **options):
        rows = [["id", "at", "spend"]] + [[k % 400, "2026-03-01", x] for k, x in enumerate(amounts)]
        path = write("".join(mark.join(map(str, row)) + "\n" for row in rows))
        if len(amounts) == 400:
            return ne.read_outcomes(path, HELD, outcome="spend", **options).sum()
        return read(path, **options).during("spend").sum()

    for n in (399, 5000):  # a table, and a log whose sample has no point
        with pytest.raises(ne.NetexpError, match=f"line {n + 2:,}.*thousands separator"):
            reading(*[950] * n, "1.020")
        assert reading(*[950] * n, "1.020", decimal=",") == 950 * n + 1020
        assert reading(*[950] * n, "1.020", decimal=".") == pytest.approx(950 * n + 1.02)
        for usual in ("950.000", "3", "0.500"):
            assert reading(*[usual] * n, "1.020") == pytest.approx(float(usual) * n + 1.02)


@pytest.mark.parametrize("amounts", ["plain", "continental"])
def test_exports_that_were_joined_with_their_headers(write, amounts):
    separator, spelled = AMOUNTS[amounts]
    log = LOG.assign(spend=LOG["spend"].map(spelled))
    text = "".join(part.to_csv(sep=separator, index=False) for part in (log[:900], log[900:]))
    assert is_clean(read(write(text)))


@pytest.mark.parametrize("lazy", [False, True])
def test_an_outage_within_a_day_is_a_gap_and_short_saturdays_are_none(lazy):
    def doubts(log):
        return read(pl.from_pandas(log).lazy() if lazy else log, HELD).warnings

    (warning,) = doubts(LOG[~LOG["at"].between("2026-03-03 06:00", "2026-03-03 18:00")])
    assert warning.code == "log_gap" and "1 day, first 2026-03-03" in warning
    assert not doubts(LOG[(LOG["at"].dt.day_of_week != 5) | (LOG["at"].dt.hour >= 12)])


def test_planned_looks_expect_a_log_that_has_not_ended(cli):
    RAMP.save("plan.netexp")
    LOG[LOG["at"] < "2026-03-10"].to_csv("log.csv", index=False)

    def doubts(flags):
        result = cli(f"estimate plan.netexp log.csv --time at --json {flags}")
        return json.loads(result.stdout)["warning_codes"]

    assert doubts("") == ["log_gap", "early_look"]
    assert doubts("--planned 14") == []
    assert doubts("--planned 14 --end 2026-03-12") == ["log_gap"]


@pytest.mark.parametrize("lost", [np.nan, -999.0])
def test_blanks_and_codes_are_counted(lost, tmp_path):
    hit = (HELD[LOG["user"]] == 1) & (LOG.index % 3 == 0)
    LOG.assign(spend=LOG["spend"].mask(hit, lost)).to_csv(tmp_path / "log.csv", index=False)
    with stops("missing_code" if lost < 0 else "missing_values"):
        ne.analyze(HELD, read(tmp_path / "log.csv", HELD))
    log = read(tmp_path / "log.csv", HELD, na=-999)
    assert f"missing in {np.sum(hit & (LOG['at'] >= START))} events" in log.warnings[0]
    assert log.during("spend").sum() == pytest.approx(
        LOG["spend"][~hit & (LOG["at"] >= START)].sum()
    )


@pytest.mark.parametrize("ids", [True, False])
def test_parts_that_overlap(ids, tmp_path):
    log = LOG.assign(event_id=LOG.index) if ids else LOG
    log[log["at"] < "2026-03-07"].to_csv(tmp_path / "a.csv", index=False)
    log[log["at"] >= "2026-03-03"].to_csv(tmp_path / "b.csv", index=False)
    with stops("repeated_rows", "4 days from 2026-03-03"):
        read(tmp_path, HELD)
    alike = pd.DataFrame({"user": LOG["user"] % 40, "at": LOG["at"].dt.date, "spend": 1})
    assert not read(alike, HELD).warnings


def test_a_partial_last_period_lost_days_and_stray_dates():
    short = read(LOG[LOG["at"] < "2026-03-12 02:00"])
    assert short.n_periods == 11 and "partial_period" in [
        getattr(x, "code", "") for x in short.notes
    ]
    gapped = LOG[~LOG["at"].between("2026-03-04", "2026-03-09 23:59")]
    with stops("log_gap", "no event at all in 6 days"):
        read(gapped, HELD)
    result = ne.analyze(RAMP, read(gapped)).estimates["spend", "all"]
    assert result.n_raw_treated + result.n_raw_control == 8 * 400
    weekdays = LOG[LOG["at"].dt.day_of_week < 5]
    assert "no event at all" not in "".join(read(weekdays, HELD).warnings)
    for stray in ("2026-06-15", "1970-01-01"):
        log = read(pd.concat([LOG, LOG[:1].assign(at=pd.Timestamp(stray))]), TEAMS, start=None)
        assert log.n_periods == 28 and stray in log.warnings[0]


def test_folders_and_their_parts(tmp_path):
    for day, part in LOG.groupby(LOG["at"].dt.date):
        folder = tmp_path / "log" / f"at={day}" / "spend=0"
        folder.mkdir(parents=True)
        part.drop(columns="at").to_csv(folder / "part.csv", index=False)
    assert is_clean(read(tmp_path / "log"))
    part.drop(columns="at").rename(columns={"user": "customer"}).to_csv(
        folder / "part.csv", index=False
    )
    with pytest.raises(
        ne.NetexpError, match="2026-03-14.*part.csv: this part has no column 'user'"
    ):
        read(tmp_path / "log", id="user")


def test_totals_and_blank_rows_are_skipped_and_a_refusal_gives_the_line(write):
    text = LOG.to_csv(index=False)
    for end in (",,\n", "Total,,123456\n", "Total,123456\n"):
        assert is_clean(read(write(text + end)))
    assert is_clean(read(write("Details,,Values\n" + text)))
    lines = text.splitlines()
    lines[4000] = "7,soon,12.5"
    with pytest.raises(ne.NetexpError, match="line 4,001: in 'at', 'soon' is no time"):
        read(write(gzip.compress("\n".join(lines).encode()), "log.csv.gz"))
    with pytest.raises(ne.NetexpError, match="'2026-03-01 10:00 CST' is no time"):
        read(write("user,at,spend\n1,2026-03-01 10:00 CST,1\n"))
    with pytest.raises(ne.NetexpError, match="wave's number in their place"):
        read(write("user,at,spend\n1,baseline_arm_1,1\n1,month_6_arm_1,2\n"), HELD, start=1)


def test_the_wrong_sides_ids_are_refused(write):
    orders = pd.DataFrame({"seller": np.arange(600) % 60, "buyer": np.arange(600) // 4})
    Z = ne.Bernoulli().fit(ne.as_network(orders, two_sided="seller,buyer")).assign(0)
    path = write("seller_id,at,spend\n1,2026-03-01,5\n2,2026-03-01,5\n")
    for reading in (lambda: read(path, Z), lambda: ne.read_outcomes(path, Z, outcome="spend")):
        with pytest.raises(ne.NetexpError, match="the side that is treated"):
            reading()


def lazily(engine, log, request):
    if engine == "dask":
        import dask.dataframe as dd

        request.getfixturevalue("client")
        return dd.from_pandas(log, npartitions=3)
    return (
        pl.from_pandas(log).lazy()
        if engine == "polars"
        else duckdb.from_df(log.astype({k: object for k in log if str(log[k].dtype) == "str"}))
    )


@pytest.mark.parametrize("engine", ["duckdb", "polars", "dask"])
def test_a_lazy_table_gives_the_files_result(engine, request):
    log = LOG.assign(
        spend=LOG["spend"].mask(LOG.index % 50 == 0), half=np.where(LOG["user"] % 2, "a", "b")
    )
    metrics = [ne.Mean("spend", periods=(2, 9)), ne.Quantile("spend", 0.9)]
    expected = ne.analyze(HELD, read(log, HELD), metrics=metrics, by="half").table
    table = ne.analyze(
        HELD, read(lazily(engine, log, request), HELD), metrics=metrics, by="half"
    ).table
    pd.testing.assert_frame_equal(table, expected, rtol=1e-5)
    twice = pd.concat([LOG, LOG[LOG["at"].between("2026-03-03", "2026-03-06 23:59")]])
    with stops("repeated_rows", "4 days from 2026-03-03"):
        read(lazily(engine, twice.reset_index(drop=True), request), HELD)
    zoned = LOG["at"].dt.tz_localize("UTC")
    spellings = "ISO", "two units", "Excel", "month first", "half an hour"
    for at in (zoned, *(TIMES[name](LOG["at"]) for name in spellings)):
        assert is_clean(read(lazily(engine, LOG.assign(at=at), request), time_zone="UTC"))


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/St_Johns", "America/Los_Angeles"])
def test_the_zone_of_a_duckdb_session_moves_no_event(zone):
    session = duckdb.connect()
    session.execute(f"SET TimeZone = '{zone}'")
    assert is_clean(read(session.from_df(LOG.assign(at=LOG["at"].dt.tz_localize("UTC")))))


def test_a_week_of_a_long_lazy_log_takes_one_pass_and_little_comes_back(monkeypatch):
    import dask
    import dask.dataframe as dd

    days = np.random.default_rng(0).integers(-730, 365, 200_000)
    log = pd.DataFrame({"user": days % 397, "at": START + pd.to_timedelta(days, "D"), "spend": 1.0})
    log["spend"] += log.index % 100
    reads, sums = [], []
    lazy = dd.from_map(lambda k: reads.append(k) or log[k::8], range(8), meta=log[:0])
    as_log = _read.as_log
    monkeypatch.setattr(_read, "as_log", lambda *x: sums.append(x[2]) or as_log(*x))
    options = {
        "time": "at",
        "start": START,
        "end": "2026-03-07",
        "metrics": [ne.Quantile("spend", 0.5)],
    }
    with dask.config.set(scheduler="synchronous"):
        found = ne.analyze(HELD, lazy, **options)
    assert sorted(reads) == [0, *range(8)]  # the first part's head decides how columns are written
    assert len(sums[0].listed[0]) == np.sum((days >= 0) & (days < 7))
    assert len(sums[0].cells) <= 400 * (3 + 7)
    pd.testing.assert_frame_equal(found.table, ne.analyze(HELD, log, **options).table)


@pytest.mark.slow
def test_a_worker_that_dies_is_an_error_and_no_short_sum():
    import os

    import dask
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    def dying(part):
        return os._exit(1) if len(part) and part.index[0] > 3000 else part

    log = dd.from_pandas(LOG, npartitions=3).map_partitions(dying, meta=LOG)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster,
        Client(cluster),
        pytest.raises(ne.NetexpError, match="engine could not sum it .KilledWorker"),
    ):
        read(log)


def test_times_that_change_their_spelling_late_in_the_file(tmp_path):
    late = LOG["at"].dt.strftime("%Y/%m/%d %I:%M:%S %p").where(LOG.index > 5000)
    LOG.assign(at=late.fillna(LOG["at"].astype(str))).to_csv(tmp_path / "log.csv", index=False)
    assert is_clean(read(tmp_path / "log.csv"))
    metrics = [ne.Quantile("spend", 0.9)]
    mixed, clean = (
        ne.analyze(HELD, read(x, HELD), metrics=metrics) for x in (tmp_path / "log.csv", LOG)
    )
    assert mixed.table["effect"][0] == pytest.approx(clean.table["effect"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("user,at,spend\n", "it has no events"),
        ("user,at,spend\n1,2026-03-01,\n2,2026-03-02,\n", "'spend' is blank in every event"),
    ],
)
def test_a_log_without_values_is_refused(write, text, message):
    with pytest.raises(ne.NetexpError, match=message):
        read(write(text), outcomes=["spend"])


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%Y%m%d", "Excel"]
)
def test_a_schedules_dates_are_read_as_a_logs_are(cli, spelling):
    step, user = np.indices((3, 60)).reshape(2, -1)
    days = pd.Timestamp("2026-03-13") + pd.to_timedelta(step, "D")
    written = 46_094 + step if spelling == "Excel" else days.strftime(spelling)
    rows = pd.DataFrame({"user": user, "from": written, "on": 1 * (user % 5 <= step)})
    rows.to_csv("rows.csv", index=False)
    observe = "observe rows.csv --no-ties --design bernoulli --treated on --time from --out plan"
    cli(observe)
    Z = ne.load_assignment("plan")
    assert Z.info["start"] == "2026-03-13" and Z.schedule.ravel().tolist() == rows["on"].tolist()
    rows.assign(**{"from": rows["from"].astype(str).mask(rows.index == 70, "soon")}).to_csv(
        "rows.csv", index=False
    )
    assert "line 72: 'from' must be a date" in cli(observe, "--force", status=2).stderr
