import json
import os
import pickle
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import release

import netexp as ne
from netexp._support.methods import DESIGNS
from netexp.experiment import _plan

PLANS = Path(__file__).parents[1] / "plans"


class Half(ne.BaseDesign):
    def draw(self, rng):
        return rng.permutation(self.network_.n_units) % 2


@pytest.mark.parametrize("kind", [*(entry.load() for entry in DESIGNS.values()), Half])
def test_a_plan_restores_everything(tmp_path, kind):
    graph = nx.relabel_nodes(
        nx.cycle_graph(60, nx.DiGraph), {0: "007", 1: (1, "a"), 2: 2.5, 3: 10**30}
    )
    nx.set_edge_attributes(graph, 2.5, "weight")
    Z = kind().fit(graph).assign(0)
    y = np.arange(60.0) % 7
    Z.save(tmp_path / "plan", info={"study": "x"})
    loaded = ne.load_assignment(tmp_path / "plan")
    assert list(loaded.units) == list(graph) and loaded.to_frame().equals(Z.to_frame())
    assert (loaded.network.tie_weights != Z.network.tie_weights).nnz == 0
    assert (
        loaded.info["seed"] == 0
        and loaded.info["study"] == "x"
        and "numpy" in loaded.info["versions"]
    )
    estimator = ne.ExposureRegression() if kind is ne.IndependentSet else ne.HorvitzThompson()
    assert estimator.estimate(loaded, y).effect == estimator.estimate(Z, y).effect
    if kind is not Half:
        assert ne.randomization_test(loaded, y, n_draws=19, rng=0) == ne.randomization_test(
            Z, y, n_draws=19, rng=0
        )


@pytest.mark.parametrize(
    "path", sorted(PLANS.glob("v*/*.netexp")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_plans_of_every_format_still_open(path):
    """The saved examples are never rewritten; a new format adds a folder."""
    Z = ne.load_assignment(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert Z.units.tolist() == expected["units"] and Z.network.n_ties == expected["ties"]
    assert Z.to_frame().to_dict("list") == expected["table"]
    assert Z.info == expected["info"] and Z.contrast == expected["contrast"]
    if "outcomes" in expected:  # from format 3 on
        assert Z.schedule.tolist() == expected["schedule"] and Z.about.sum() == expected["about"]
        assert list(Z.law.cluster_names) == expected["cluster_names"]
        assert [list(fact) for fact in Z.network.facts()] == expected["network"]
    y = expected.get("outcomes") or np.arange(len(Z)) % 7 + np.asarray(Z)
    compared = Z.versus(expected["arm"]) if "arm" in expected else Z
    result = getattr(ne, expected["estimator"])().estimate(compared, y)
    if release.may_improve(expected["estimator"], compared):
        low, high = result.confidence_interval()
        assert low < expected["effect"] < high
    else:
        assert result.effect == pytest.approx(expected["effect"], rel=1e-9)


def test_the_current_format_has_saved_examples():
    assert list(PLANS.glob(f"v{_plan.VERSION}/*.netexp"))


def test_a_plan_keeps_999_draws_of_a_users_design(tmp_path, er):
    Z = Half().fit(er).assign(0)
    Z.save(tmp_path / "plan")
    loaded = ne.load_assignment(tmp_path / "plan")
    assert loaded.law.n_draws == 999
    y = Z.treated + np.arange(600) % 7
    assert ne.DoseResponse().estimate(loaded, y) == ne.DoseResponse().estimate(Z, y)


def test_an_assignment_acts_as_an_array_and_cannot_change(er):
    design = ne.RandomIsolation().fit(er)
    Z = design.assign()
    z = np.array(Z)
    assert not isinstance(Z, np.ndarray) and len(Z) == 600 and Z[5] == z[5]
    assert np.array_equal(1 - Z * 300, 1 - z * 300) and np.array_equal(
        er.adjacency @ Z, er.adjacency @ z
    )
    assert np.array_equal(design.assign(Z.info["seed"]), z)
    design.fit(nx.cycle_graph(9))
    for copy in (Z, pickle.loads(pickle.dumps(Z))):
        assert np.array_equal(copy, z) and copy.exposure_probabilities().shape == (600, 2)
        for array in (np.asarray(copy), copy.exposure, copy.isolated, copy.pair):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
    with pytest.raises(AttributeError):
        Z.exposure = z
    with pytest.raises(TypeError):
        Z += 1


@pytest.fixture
def plan(tmp_path):
    ne.RGCR(random_state=0).fit(nx.cycle_graph(30)).assign(0).save(tmp_path / "plan")
    return tmp_path / "plan"


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_a_newer_plan_asks_for_an_upgrade(plan):
    rewrite(
        plan,
        lambda m: m.update(
            {
                "plan.json": m["plan.json"].replace(
                    b'"version": %d' % _plan.VERSION, b'"version": 99'
                )
            }
        ),
    )
    with pytest.raises(ne.NetexpError, match="newer.*Upgrade"):
        ne.load_assignment(plan)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.pop("treated"),
        lambda m: m.update({"ties.idx": b"\xff" * len(m["ties.idx"])}),
        lambda m: m.update({"ties.idx": m["ties.idx"][4:] + m["ties.idx"][:4]}),
        lambda m: m.update({"ties.idx": b"\x02" + m["ties.idx"][1:]}),  # 0 affects 2, one way
        lambda m: m.update({"treated": bytes(50_000_000)}),
        lambda m: m.update({"plan.json": m["plan.json"].replace(b"|i1", b"|O")}),
        lambda m: m.update({"plan.json": b"[" * 100_000}),
        lambda m: m.update({"units": pickle.dumps(pd.Index(range(30)))}),
    ],
)
def test_a_damaged_plan_is_refused(plan, change):
    rewrite(plan, change, zipfile.ZIP_DEFLATED)
    with pytest.raises(ne.NetexpError, match="damaged.*Restore"):
        ne.load_assignment(plan)


def test_fuzzed_plans_load_unchanged_or_are_refused(plan):
    rng = np.random.default_rng(0)
    whole = plan.read_bytes()
    frame = ne.load_assignment(plan).to_frame()
    refused = 0
    for _ in range(400):
        content = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.2 else whole)
        at = rng.integers(len(content) + 1)
        content[at : at + 1] = rng.bytes(1)
        plan.write_bytes(content)
        try:
            assert ne.load_assignment(plan).to_frame().equals(frame)
        except ne.NetexpError:
            refused += 1
    assert refused > 200


def test_an_interrupted_save_keeps_the_old_plan(plan, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    before = plan.read_bytes()
    Z = ne.Bernoulli().fit(nx.path_graph(4)).assign(0)
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Z.save(plan)
    assert plan.read_bytes() == before and os.listdir(plan.parent) == ["plan"]


@pytest.mark.slow
def test_a_plan_with_very_many_strata_opens(tmp_path):
    names = np.array([f"{'a long name ' * 4}{k // 2}" for k in range(800_000)], object)
    ties = pd.DataFrame(np.arange(800_000).reshape(-1, 2))
    ne.Bernoulli(strata=names).fit(ties).assign(0).save(tmp_path / "plan")
    assert len(ne.load_assignment(tmp_path / "plan").law.stratum_names) == 400_000


def test_a_plan_keeps_whom_it_is_about(er, tmp_path):
    mask = np.arange(600) % 3 == 0
    ne.Bernoulli().fit(er).assign(0).within(mask).save(tmp_path / "plan")
    assert np.array_equal(ne.load_assignment(tmp_path / "plan").about, mask)
