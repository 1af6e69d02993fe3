"""What is written: it replaces nothing unasked, and tells of no single person."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results import noise
from trials import DESIGN, IDS, PEOPLE, N, Z, table

import netexp as ne


@pytest.fixture
def trial(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    PEOPLE.to_csv("people.csv")
    table().to_csv("y.csv")
    cli("assign people.csv --groups village --out=~/plan")
    return cli


def test_no_file_of_anothers_is_replaced_however_it_is_spelt(trial):
    Path("link.csv").symlink_to("people.csv")
    Path("notes.md").write_text("| Metric | mine |\n")
    before = {file: file.read_bytes() for file in Path().glob("*.*")}
    for name in ("~/y.csv", "people.csv", "link.csv", "plan/../people.csv", "notes.md"):
        trial("estimate plan y.csv", f"--table={name}", status=2)
    trial("estimate plan y.csv --force --table=~/y.csv", status=2)
    found = ne.analyze("~/plan", "y.csv")
    for write in (found.save, Z.save, lambda path: ne.write_assignment(Z, path)):
        with pytest.raises(ne.NetexpError, match="did not write"):
            write("~/people.csv")
    assert before == {file: file.read_bytes() for file in Path().glob("*.*")}
    assert not Path("~").exists()
    for name in ("t.csv", "t.md", "t.tex") * 2:
        trial("estimate plan y.csv --table", name)
    trial("estimate plan y.csv --table notes.md --force")


def test_saving_over_a_plan_keeps_it(tmp_path):
    for each in (Z, Z, DESIGN.assign(1)):
        each.save(tmp_path / "plan.netexp")
    (kept,) = tmp_path.glob("replaced-*")
    assert np.array_equal(ne.load_assignment(kept), Z)


def test_outputs_are_no_more_readable_than_their_sources(trial):
    trial("estimate plan y.csv --table t.csv")
    for name in ("t.csv", "people.csv"):
        os.chmod(name, 0o600)
    trial("estimate plan y.csv --table t.csv")
    trial("assign people.csv --groups village --out private")
    ne.Communities().fit(ne.read_network("people.csv", groups="village")).assign(0).save("p.netexp")
    for file in (Path("t.csv"), Path("p.netexp"), *Path("private").iterdir()):
        assert file.stat().st_mode & 0o077 == 0


def test_what_is_sent_names_nobody(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(ne.plots, "plot_map", None)
    diagnosis = np.where(np.arange(N) == 5, "leprosy", "none")
    homes = {"lat": 48 + noise(N) / 50, "lon": 11 + noise(N, 1) / 50, "diagnosis": diagnosis}
    pd.DataFrame(homes, IDS).to_csv("homes.csv")
    y = table().assign(diagnosis=diagnosis)
    y.loc[IDS[3], "y"] = 1e6
    pd.concat([y, y[:1].set_axis(pd.Index(["stranger@example.org"], name="unit"))]).to_csv("y.csv")
    reading = tmp_path / "homes.csv", "--coordinates lat,lon --within 200"
    sent = [cli("inspect", *reading, "--json").stdout]
    sent += [cli("assign", *reading, "--out plan --report plan.html --json").stdout]
    done = cli(
        "estimate plan", tmp_path / "y.csv", "--by diagnosis --report r.html --table t.csv --json"
    )
    assert IDS[3] in done.stderr and "stranger@" in done.stderr
    assert {"outsized_unit", "unknown_ids"} <= set(json.loads(done.stdout)["warning_codes"])
    for text in (
        *sent,
        done.stdout,
        *(Path(x).read_text() for x in ("plan.html", "r.html", "t.csv")),
    ):
        assert not any(word in text for word in ("example.org", "leprosy", str(tmp_path)))
    assert "Longitude" not in Path("plan.html").read_text()
    assert [*Z.balance(y).index] == ["y"]


def test_arms_with_signs_keep_their_names(cli):
    PEOPLE.to_csv("people.csv")
    cli("assign people.csv --groups village --arms=same,+10%,-10% --out plan")
    assert set(pd.read_csv("plan/assignment.csv")["arm"]) == {"same", "+10%", "-10%"}


def test_too_many_metrics_are_refused_before_any_is_read():
    with pytest.raises(ne.NetexpError, match="the limit is 500"):
        ne.analyze(Z, "no such file.csv", outcomes=[f"y{k}" for k in range(5000)])
