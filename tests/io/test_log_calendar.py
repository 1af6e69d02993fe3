"""A log's periods follow a calendar; and its types and formats change no sum."""

import json
import uuid

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from dask import dataframe as dd
from results import noise, stops
from trials import DESIGN, IDS, PEOPLE, START, VILLAGES, N, Z, first, log

import netexp as ne

ZONE = "America/New_York"
LOCAL = log(pd.date_range("2026-02-22", periods=21, tz=ZONE))
PLAIN = log()
DAILY = PLAIN["spend"].to_numpy().reshape(21, N)[7:]


def by_period(source, plan=Z, **options):
    found = ne.read_log(source, plan, time="at", **{"outcomes": ["spend"]} | options)
    assert not found.warnings
    return found.by_period(next(iter(found.totals)))


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet", "polars", "named"])
def test_days_are_the_logs_own_across_a_change_of_the_clocks(tmp_path, kind):
    LOCAL.to_parquet(tmp_path / "log.parquet")
    LOCAL.to_csv(tmp_path / "log.csv", index=False)
    in_utc = LOCAL.assign(at=LOCAL["at"].dt.tz_convert("UTC"))
    source = {"frame": LOCAL, "polars": pl.from_pandas(LOCAL), "named": in_utc}.get(kind)
    zone = {"time_zone": ZONE} if kind == "named" else {}
    found = by_period(tmp_path / f"log.{kind}" if source is None else source, **zone)
    assert found == pytest.approx(DAILY)


def test_the_plan_keeps_its_zone(cli):
    PEOPLE.to_csv("people.csv")
    cli(
        "assign people.csv --groups village --switchback 14 --out plan",
        f"--start {START} --time-zone {ZONE}",
    )
    starts = set(pd.read_csv("plan/assignment.csv")["start"])
    assert {"2026-03-08T00:00:00-05:00", "2026-03-09T00:00:00-04:00"} <= starts
    in_utc = LOCAL.assign(at=LOCAL["at"].dt.tz_convert("UTC"))
    assert by_period(in_utc, ne.load_assignment("plan")) == pytest.approx(DAILY)
    with stops("time_zone"):
        by_period(in_utc, DESIGN.assign(0), start=f"{START}T00:00-05:00")
    assert (
        "Europe/Paris"
        in cli(
            "assign people.csv --groups village --start 2026-03-01 --time-zone Mars --out x",
            status=2,
        ).stderr
    )


@pytest.mark.parametrize(("step", "period"), [("7D", "week"), ("MS", "month"), ("3MS", "quarter")])
def test_rows_by_week_month_or_quarter(step, period):
    times = pd.date_range(end=START, periods=3, freq=step).union(
        pd.date_range(START, periods=4, freq=step)
    )
    events = log(times)
    found = ne.read_log(events, Z, time="at")
    assert (found.period, found.n_periods, found.warnings) == (period, 4, ())
    assert first(Z, events)["effect"] == pytest.approx(4, abs=0.4)
    assert first(Z, events, estimator="time", period=period, carry_over="none")[
        "effect"
    ] == pytest.approx(1, abs=0.1)
    with stops("coarse_rows", f"--period {period}"):
        first(Z, events, estimator="time")


def test_a_row_that_is_partly_treated_is_no_past():
    assert first(Z.recording(start=f"{START}T09:00"), PLAIN)["effect"] == pytest.approx(13, abs=0.7)
    weekly = log(pd.date_range("2026-02-15", periods=6, freq="7D"))
    assert first(Z.recording(start="2026-03-04"), weekly)["effect"] == pytest.approx(3, abs=0.3)
    ramp = ne.Ramp(ne.Communities(), (0.2, 0.5), 7, start=f"{START}T09:00").fit(VILLAGES).assign(0)
    with stops("coarse_rows", "partly treated"):
        first(ramp, PLAIN)


def test_waves_far_apart_or_by_name_and_weekends_off():
    waves = log(pd.date_range("2026-02-28", periods=3))
    place = np.arange(len(waves)) // N
    expected = first(Z, waves)["effect"]
    names = np.array(["baseline", "midline", "endline"])
    for at, start in ((6 * place, 6), (names[place], "midline")):
        found = ne.analyze(DESIGN.assign(0), waves.assign(at=at), time="at", start=start)
        assert not found.warnings and found.table["effect"][0] == pytest.approx(expected, abs=0.02)
    assert not ne.read_log(
        PLAIN[PLAIN["at"].between("2026-03-02", "2026-03-11") & (PLAIN["at"].dt.day_of_week < 5)],
        Z,
        time="at",
    ).warnings


def test_a_blank_in_a_wave_is_an_absent_row():
    waves = log(pd.date_range("2026-02-28", periods=4)).assign(at=lambda x: x.index // N)
    lost, plan = noise(len(waves)) > 1, DESIGN.assign(0)
    for estimator in ("dose", "time"):
        how = {"start": 1, "missing": "drop", "estimator": estimator}
        blank = first(plan, waves.assign(spend=waves["spend"].mask(lost)), **how)
        assert blank["effect"] == pytest.approx(first(plan, waves[~lost], **how)["effect"])


def test_types_of_other_programs(tmp_path):
    numbered = (
        ne.Bernoulli().fit(ne.as_network(pd.DataFrame(index=range(N)), no_ties=True)).assign(0)
    )
    by_number = PLAIN.assign(user=PLAIN.index % N)
    as_decimals = 'SELECT user::DECIMAL(38, 9) AS user, "at", spend::DECIMAL(18, 9) AS spend FROM t'
    decimals = duckdb.from_df(by_number).query("t", as_decimals)
    decimals.write_parquet(str(tmp_path / "decimals.parquet"))
    for source in (
        decimals,
        tmp_path / "decimals.parquet",
        pd.read_parquet(tmp_path / "decimals.parquet"),
    ):
        assert by_period(source, numbered, start=START) == pytest.approx(DAILY)
    for source in (
        dd.from_pandas(PLAIN.set_index("at"), 3),
        PLAIN.assign(at=PLAIN["at"].dt.to_period("D")),
        PLAIN.assign(spend=pd.to_timedelta(PLAIN["spend"], "s")),
        PLAIN.assign(Spend=0.0)[["user", "at", "Spend", "spend"]],
    ):
        assert by_period(source) == pytest.approx(DAILY, abs=1e-5)
    with pytest.raises(ne.NetexpError, match="several columns"):
        by_period(pd.concat([PLAIN, PLAIN["spend"]], axis=1))
    with pytest.raises(ne.NetexpError, match="rounded the long"):
        by_period(by_number.assign(user=by_number["user"] + 2.0**60), numbered, start=START)


def test_blanks_codes_and_folders_in_parquet(tmp_path):
    lost = PLAIN.index % 97 == 0
    expected = np.where(lost, 0, PLAIN["spend"]).reshape(21, N)[7:]
    (tmp_path / "part=a").mkdir()
    for mark in (np.nan, -99.9):
        spend = np.where(lost, mark, PLAIN["spend"]).astype(np.float32)
        events = pl.from_pandas(PLAIN.assign(filename="x")).with_columns(spend=spend)
        events.write_parquet(tmp_path / "part=a" / "log.parquet")
        found = ne.read_log(tmp_path, Z, time="at", outcomes=["spend"], na=-99.9)
        assert found.by_period("spend") == pytest.approx(expected, rel=1e-6)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(ne.NetexpError, match="Delta Lake"):
        by_period(tmp_path)


def test_json_keeps_late_fractions_and_capital_uuids(tmp_path):
    ids = pd.Index([str(uuid.UUID(int=2**127 + 10**30 * k)).upper() for k in range(N)])
    plan = ne.Bernoulli().fit(ne.as_network(pd.DataFrame(index=ids), no_ties=True)).assign(0)
    small = ne.Bernoulli().fit(ne.as_network(pd.DataFrame(index=ids.str.lower()), no_ties=True))
    as_bytes = pl.from_pandas(PLAIN.assign(user=[uuid.UUID(x).bytes for x in ids] * 21))
    assert by_period(as_bytes.lazy(), small.assign(0), start=START).sum() == pytest.approx(
        DAILY.sum()
    )
    spend = [round(x) if k < 15 * N else x for k, x in enumerate(PLAIN["spend"])]
    rows = zip(ids[PLAIN.index % N], PLAIN["at"].astype(str), spend, strict=True)
    lines = (json.dumps(dict(zip(PLAIN, row, strict=True))) for row in rows)
    (tmp_path / "log.json").write_text("\n".join(lines))
    assert by_period(tmp_path / "log.json", plan, start=START).sum() == pytest.approx(
        sum(spend[7 * N :])
    )


def test_rows_that_begin_with_a_hash_and_text_that_is_counted(tmp_path):
    events = PLAIN.assign(shop="Café")
    events.insert(0, "order", [f"{'#T'[k % 2]}{k}" for k in PLAIN.index])
    events.to_csv(tmp_path / "log.csv", index=False, encoding="cp1252")
    assert by_period(tmp_path / "log.csv") == pytest.approx(DAILY)
    assert (by_period(tmp_path / "log.csv", outcomes=["order"], aggregate="count") == 1).all()


def test_statas_leap_seconds_and_value_labels(tmp_path):
    late = PLAIN.assign(at=PLAIN["at"] + pd.Timedelta("23:59:50"), spend=1 + PLAIN.index % 2)
    late.assign(at=late["at"] + pd.Timedelta(27, "s")).to_stata(
        path := tmp_path / "log.dta",
        write_index=False,
        convert_dates={"at": "tc"},
        value_labels={"spend": {1: "Yes", 2: "No"}},
    )
    path.write_bytes(path.read_bytes().replace(b"%tc", b"%tC"))
    assert np.array_equal(by_period(path), np.tile([1, 0], (14, N // 2)))


def test_workbooks(tmp_path):
    def saved(*sheets, merge=None):
        book = openpyxl.Workbook()
        for k, rows in enumerate(sheets):
            page = book.create_sheet(f"Week {k}", k)
            for row in ([*PLAIN], *rows):
                page.append(row)
        if merge:
            book.worksheets[0].merge_cells(merge)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    rows = [[name, START, 5] for name in IDS[:4]]
    with pytest.raises(ne.NetexpError, match="Week 1"):
        by_period(saved(rows, rows))
    with pytest.raises(ne.NetexpError, match="never calculated"):
        by_period(saved([*rows, [IDS[9], START, "=C2+C3"]]))
    with stops("merged_cells"):
        by_period(saved(rows, merge="C2:C3"))
