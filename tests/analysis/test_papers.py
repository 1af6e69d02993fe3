"""What a paper prints, against peers' values and definitions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from results import noise
from scipy import stats

import netexp as ne

N = 600
NASTY = "=1+1 <b>&_% $x$ \\end"
pytestmark = pytest.mark.filterwarnings("ignore:Dropped:netexp.NetexpWarning")


@pytest.fixture(scope="module")
def Z(er):
    return ne.Bernoulli(randomization="complete").fit(er).assign(0)


@pytest.fixture
def data(Z):
    return pd.DataFrame({f"y{k}": (k + 1) * noise(N, k) + 0.1 * k * Z.treated for k in range(6)})


def test_an_index_is_the_mean_of_columns_standardised_by_the_controls(Z, data):
    controls = data[Z.treated == 0]
    scores = (data - controls.mean()) / controls.std()
    index = ne.Index(["y1", "y2", ne.Mean("y3", better="lower")])
    by_hand = pd.DataFrame({"i": (scores["y1"] + scores["y2"] - scores["y3"]) / 3})
    ours, theirs = (
        ne.analyze(Z, data, metrics=[index], test=True, n_draws=19),
        ne.analyze(Z, by_hand, outcomes="i"),
    )
    assert np.allclose(ours.table[["effect", "std_error"]], theirs.table[["effect", "std_error"]])
    flat = ne.analyze(Z, data.assign(y0=Z.treated), metrics=[ne.Index(["y0", "y1"])])
    assert "'y0' does not vary" in flat.table["note"][0]


def test_q_values_are_scipys(Z, data):
    table = ne.analyze(Z, data, outcomes=[*data], estimator="dim", correction="fdr").table
    assert table["adjusted_p"].tolist() == pytest.approx(
        stats.false_discovery_control(table["p_value"])
    )


def test_balance_is_welchs_test_and_the_joint_test_is_near_hotellings(Z, data):
    X = data[["y0", "y1", "y2"]].assign(y1=data["y1"].mask(data.index < 9))
    table = ne.balance_table(Z, X.assign(sex=np.where(noise(N, 9) > 0, "f", "m")))
    assert table["covariate"].tolist() == ["y0", "y1", "y2", "sex=f", "sex=m"]
    for row, (_, x) in zip(table.itertuples(), X.items(), strict=False):
        control, treated = (x[Z.treated == k].dropna() for k in (0, 1))
        assert (row.control_mean, row.difference) == pytest.approx(
            (control.mean(), treated.mean() - control.mean())
        )
        assert row.p_value == pytest.approx(
            stats.ttest_ind(control, treated, equal_var=False).pvalue, abs=0.002
        )
    whole = data[["y0", "y1", "y2"]]
    gap = whole.groupby(Z.treated).mean().diff().iloc[1]
    expected = stats.chi2.sf(gap @ np.linalg.solve(whole.cov(), gap) * N / 4, 3)
    assert ne.balance_table(Z, whole).attrs["joint_p_value"] == pytest.approx(expected, abs=0.04)


def test_lees_bounds_trim_the_arm_that_kept_more(Z):
    y = noise(N) + Z.treated
    y[np.flatnonzero(Z.treated == 0)[:60]] = np.nan
    treated, control = np.sort(y[Z.treated == 1]), np.nanmean(y[Z.treated == 0])
    with pytest.warns(ne.NetexpWarning):
        found = ne.DifferenceInMeans(missing="drop").estimate(Z, y)
    assert found.lee_bounds == pytest.approx(
        (treated[:240].mean() - control, treated[60:].mean() - control)
    )
    assert ne.DifferenceInMeans().estimate(Z, noise(N)).lee_bounds is None


def test_a_journals_table_keeps_labels_as_text(Z, data, tmp_path):
    metrics = [ne.Mean("y4", name=NASTY), "y5"]
    analysis = ne.analyze(Z, data, metrics=metrics, estimator="dim", exposed=0.5)
    for suffix in ("tex", "md", "csv", "tex", "md", "csv"):  # it may replace its own
        analysis.save(tmp_path / f"t.{suffix}", layout="journal")
    table = pd.read_csv(tmp_path / "t.csv", dtype=str).set_index("Outcome")
    row = analysis.table.iloc[1]
    assert (
        table["(2) y5"].tolist()[1] == f"({row['std_error']:.2f})"
        and table["(2) y5"]["Observations"] == "600"
    )
    assert float(table["(2) y5"]["Total effect"].lstrip("'")) == pytest.approx(
        row["effect"], abs=0.005
    )
    assert "Untreated, exposed" in table.index
    assert r"\&\_\% \$x\$ \textbackslash{}end" in (tmp_path / "t.tex").read_text()
    assert "<b>" not in (tmp_path / "t.md").read_text()


@pytest.mark.parametrize("estimator", ["dose", "adjusted", "dim"])
def test_a_bundle_redoes_the_estimates_and_names_nobody(cli, estimator):
    people = pd.DataFrame(
        {"id": [f"person{k}" for k in range(N)], "v": np.arange(N) // 3, "age": noise(N, 1)}
    )
    people.to_csv("people.csv", index=False)
    cli("assign people.csv --groups v --design bernoulli --seed 1 --out plan")
    people[NASTY] = people["age"] + noise(N) + ne.load_assignment("plan").treated
    people.to_csv("y.csv", index=False)
    words = "estimate plan y.csv --outcome 4 --covariate age --exposed any --bundle b --estimator"
    assert "untreated, exposed" in cli(words, estimator).stdout
    units, results = pd.read_csv("b/units.csv"), pd.read_csv("b/results.csv")
    y = units["x1_1_b_x_end"]
    assert (units["weight"] * y).sum() == pytest.approx(results["effect"][0], abs=1e-6)
    assert (
        sorted(units["age"]) == pytest.approx(sorted(people["age"]))
        and Path("b/balance.csv").exists()
    )
    assert not any("person" in path.read_text() for path in Path("b").iterdir())
    assert "not empty" in cli(words.replace("--bundle b", "--bundle plan"), "dim", status=2).stderr
