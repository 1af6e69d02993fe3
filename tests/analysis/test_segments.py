"""Effects within segments."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from results import codes, noise, stops

import netexp as ne


def test_a_segment_that_splits_pairs_counts_every_unit():
    design = ne.Bernoulli(strata=np.arange(200) // 2, randomization="complete")
    Z = design.fit(nx.empty_graph(200)).assign(0)
    data = pd.DataFrame({"y": Z + noise(200), "third": np.arange(200) % 3})
    found = ne.analyze(Z, data, outcomes=["y"], by="third", estimator=ne.DifferenceInMeans())
    first = found.estimates["y", "0"]
    by_arm = data[data["third"] == 0].groupby(Z.treated[::3])["y"]
    assert first.n_treated + first.n_control == 67
    assert first.effect == pytest.approx(by_arm.mean().diff()[1])
    assert first.std_error == pytest.approx(np.hypot(*by_arm.sem()))


def test_a_segment_that_follows_the_arm_stops_the_analysis(er):
    Z = ne.Bernoulli().fit(er).assign(0)
    keen = noise(600, 1) > 0
    data = pd.DataFrame({"y": noise(600), "keen": keen, "took_up": keen & (Z == 1)})
    assert "segment_follows_arm" not in codes(ne.analyze(Z, data, outcomes=["y"], by="keen"))
    with stops("segment_follows_arm", "took_up"):
        ne.analyze(Z, data, outcomes=["y"], by="took_up")


def test_segments_when_the_lost_units_have_no_row(cli, er):
    Z = ne.Communities(random_state=0).fit(er).assign(0)
    Z.save("plan")
    rows = pd.DataFrame({"y": Z + noise(600), "district": np.arange(600) % 2 + 1})
    rows.rename_axis("unit")[30:].to_csv("y.csv")
    found = json.loads(
        cli("estimate plan y.csv --outcome y --missing drop --by district --json").stdout
    )
    effects = {row["segment"]: row["effect"] for row in found["results"]}
    assert effects["1"] == pytest.approx(1, abs=0.6) and effects["2"] == pytest.approx(1, abs=0.6)
    assert effects["no district"] is None


@pytest.mark.parametrize("estimator", [ne.HorvitzThompson(), ne.DoseResponse()], ids=repr)
def test_a_segment_that_no_treatment_reaches_gets_a_note(estimator):
    near = np.arange(400) < 300
    Z = ne.Bernoulli(eligible=near).fit(nx.caveman_graph(200, 2)).assign(0)
    data = pd.DataFrame({"y": noise(400), "near": near})
    table = ne.analyze(Z, data, outcomes=["y"], by="near", estimator=estimator).table
    row = table.set_index("segment").loc["False"]
    assert np.isnan(row["effect"]) and row["note"]
