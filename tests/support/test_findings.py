"""Stops: the one mechanism, and each finding that would make a number wrong."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results import codes, noise, stops
from trials import DESIGN, IDS, PEOPLE, START, VILLAGES, N, Z, first, log, table

import netexp as ne
from netexp._support.findings import CODES

CODED = table().assign(y=lambda x: x["y"].mask(np.arange(N) % 33 == 0, -999))


def test_every_finding_can_be_accepted_and_is_in_the_manual():
    root = Path(ne.__file__).parent
    source = "".join(file.read_text() for file in root.rglob("*.py"))
    told = re.findall(r'(?:Stop|finding|warn\(Message)\(\s*"(\w+)"', source)
    manual = (Path(__file__).parents[2] / "docs" / "stops.md").read_text()
    assert len(told) > 30 and set(told) <= set(CODES)
    assert [code for code in CODES if f"`{code}`" not in manual] == []


def test_a_stop_prints_and_writes_nothing_and_an_acceptance_is_named_everywhere(cli):
    ne.save_plan(Z, "plan")
    CODED.to_csv("y.csv")
    command = "estimate plan y.csv --json --report r.html --table"
    stopped = cli(command, "t.csv", status=2)
    assert "--na -999" in stopped.stderr and "--accept missing_code" in stopped.stderr
    assert not stopped.stdout and not [*Path().glob("[rt].*")]
    for name in ("t.csv", "t.md", "t.tex"):
        printed = json.loads(cli(command, name, "--accept missing_code").stdout)
        assert "missing_code" in Path(name).read_text().replace("\\", "")
    assert printed["accepted"] == ["missing_code"] and not printed["warnings"]
    assert "Accepted (missing_code)" in Path("r.html").read_text()
    assert "'missing_code'?" in cli("estimate plan y.csv --accept missing_cod", status=2).stderr
    assert (
        "no finding log_gap"
        in cli("estimate plan y.csv --na -999 --missing drop --accept log_gap").stderr
    )


def test_accept_in_python_also_clears_a_warning_and_travels_with_what_was_read(tmp_path):
    with stops("missing_code") as caught:
        ne.DoseResponse().estimate(Z, CODED["y"])
    assert caught.value.code == "missing_code"
    CODED.to_csv(tmp_path / "y.csv")
    y = ne.read_outcomes(tmp_path / "y.csv", Z, accept=["missing_code"])
    assert [x.code for x in ne.DoseResponse().estimate(Z, y).accepted] == ["missing_code"]
    some = table()["y"][100:]
    assert "dropped" in codes(ne.DoseResponse(missing="drop").estimate(Z, some))
    assert "dropped" not in codes(
        ne.DoseResponse(missing="drop").estimate(Z, some, accept="dropped")
    )


def test_a_plan_keeps_its_warnings_and_what_was_accepted(cli):
    people = PEOPLE.assign(on=Z.treated ^ (np.arange(N) == 7))
    people.loc[IDS[:10], "village"] = "village 0"
    people.to_csv("people.csv")
    table().to_csv("y.csv")
    observe = "observe people.csv --groups village --treated on --out plan"
    assert "'Village 0', 'village 0'" in cli(observe, status=2).stderr
    cli(observe, "--accept similar_names")
    done = cli("estimate plan y.csv --json")
    printed = json.loads(done.stdout)
    assert (printed["warning_codes"], printed["accepted"]) == (["off_arm"], ["similar_names"])
    assert IDS[7] in done.stderr and IDS[7] not in done.stdout


@pytest.mark.parametrize(
    ("y", "named"),
    [
        (np.r_[np.arange(N - 40) % 5 + 1, [99, -99] * 20], "--na -99 --na 99"),
        (np.r_[400 * noise(N - 60), [-999] * 60], "--na -999"),
        (np.r_[np.arange(N - 9) % 2, [888] * 9], "--na 888"),
    ],
)
def test_every_code_for_no_answer_is_named_even_under_a_cap(y, named):
    with stops("missing_code", named):
        first(Z, pd.DataFrame({"y": y}, IDS), cap=0.9)


def test_prices_and_losses_are_no_codes():
    rng = np.random.default_rng(0)
    for y in (rng.choice([0, 19, 99], N), rng.integers(-120, 120, N), rng.poisson(70, N)):
        assert np.isfinite(first(Z, pd.DataFrame({"y": y}, IDS))["effect"])


@pytest.mark.parametrize("kept", [["treated", "measure"], ["treated"]])
def test_outcomes_in_another_plans_sheet(tmp_path, kept):
    other = DESIGN.assign(1).treated
    sheet = table(z=other).assign(treated=other, measure=1)[[*kept, "y"]]
    sheet.to_csv(tmp_path / "y.csv")
    for data in (sheet, tmp_path / "y.csv"):
        with stops("other_plan"):
            first(Z, data)
    took_up = table().assign(treated=Z.treated * (noise(N) > 1))
    assert first(Z, took_up)["effect"] == pytest.approx(5, abs=1)


def test_ids_in_another_spelling(tmp_path):
    events, y = log(), table()
    shouting = events["user"].where(events.index % 2 == 0, events["user"].str.upper())
    y.set_axis(IDS.where(np.arange(N) % 2 == 0, IDS.str.upper())).to_csv(tmp_path / "y.csv")
    for data, how in ((events.assign(user=shouting), {}), (tmp_path / "y.csv", {"absent": "zero"})):
        with stops("unknown_ids", "differ only in letter case"):
            first(Z, data, **how)


def test_what_one_arm_has_lost():
    events = log()
    place = IDS.get_indexer(events["user"])
    treated = (Z.treated[place] == 1) & (events["at"] >= START)
    blank = events["spend"].mask(treated & (noise(len(events)) > 1))
    for code, data in (
        ("missing_values", events.assign(spend=blank)),
        ("uneven_presence", events[~(treated & (place % 5 == 0))]),
        ("uneven_presence", events[~(treated & (events["at"] == "2026-03-05"))]),
    ):
        for planned in (None, 20):
            with stops(code):
                first(Z, data, planned=planned)


@pytest.mark.parametrize("rate", [0.3, 2, 8])
def test_a_true_rise_in_visits_is_no_finding(rate):
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(N), rng.poisson(rate * (1 + 0.6 * Z.treated)))
    at = pd.Timestamp(START) + pd.to_timedelta(rng.integers(0, 14 * 86_400, who.size), "s")
    assert not ne.analyze(Z, pd.DataFrame({"user": IDS[who], "at": at}), time="at").warnings


def test_rows_that_count_twice_or_not_at_all():
    events = log().assign(event_id=lambda x: x.index, loaded=1, currency="EUR")
    again = events[events["at"] >= "2026-03-08"].assign(loaded=2)
    lines = events.rename(columns={"event_id": "order_id"}).take(np.arange(len(events) * 3) // 3)
    lines = lines.assign(sku=np.arange(len(lines)))[noise(len(lines)) < 0.5]
    for code, data in (
        ("repeated_rows", pd.concat([events, again])),
        ("repeated_rows", lines),
        ("log_gap", events[~events["at"].between("2026-03-03", "2026-03-07")]),
        ("log_gap", events[(events["at"] != "2026-03-03") | (events.index % 50 == 0)]),
        ("currencies", events.assign(currency=np.where(events.index % 9, "EUR", "JPY"))),
    ):
        with stops(code):
            first(Z, data)
    assert first(Z, events)["effect"] == pytest.approx(14, abs=1)
    assert np.isfinite(first(Z, lines.assign(spend=noise(len(lines)) + 9))["effect"])
    with stops("currencies"):
        first(Z, table().assign(currency=["EUR", "JPY"] * 1000, spend=1.0), outcomes=["spend"])


def test_a_start_before_the_plans_and_a_margin_in_percent():
    with stops("early_start"):
        first(Z, log(), start="2026-02-22")
    with stops("large_margin", "write 0.05"):
        first(Z, table(), metrics=[ne.Mean("y", at_most=5)])


def test_observe_takes_the_datas_rate_and_sees_whole_villages(cli):
    few = 1 * (np.random.default_rng(0).permutation(N) < 185)
    PEOPLE.assign(few=few, on=Z.treated).to_csv("people.csv")
    observe = "observe people.csv --design bernoulli --out plan --treated"
    for reading in ("--no-ties", "--groups village"):
        assert "--cluster COLUMN" in cli(observe, "on", reading, status=2).stderr
    assert "implausible" in cli(observe, "few --no-ties --p 0.5", status=2).stderr
    cli(observe, "few --no-ties")
    assert ne.load_assignment("plan").law.treatment_chances() == pytest.approx(185 / N)
    with stops("other_design"):
        ne.Bernoulli().fit(VILLAGES).observe(Z.treated)


def test_first_exposures_are_no_schedule(cli):
    seen = pd.Timestamp(START) + pd.to_timedelta(np.arange(N) % 14, "D")
    pd.DataFrame({"on": 1 * (noise(N) > 0), "seen": seen}, IDS).to_csv("a.csv")
    observe = "observe a.csv --no-ties --design bernoulli --treated on --time seen --out plan"
    assert "first exposure" in cli(observe, status=2).stderr
