import dataclasses

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import slow
from results import codes, noise

import netexp as ne
from netexp.inference._differences import Arm
from netexp.simulation import OneHopOutcomes, UganderOutcomes, make_network


def check_outputs(result, outputs):
    low, high = result.confidence_interval()
    ours = {"estimate": result.effect, "std.error": result.std_error, "df": result.df}
    ours |= {"conf.low": low, "conf.high": high, "p.value": result.p_value}
    assert ours == pytest.approx(outputs, abs=1e-8, rel=0)


@pytest.mark.parametrize(
    ("case", "randomization", "estimator"),
    [
        ("dim_complete", "complete", ne.RestrictedDifferenceInMeans()),
        ("dim_pairs", "pairs", ne.RestrictedMatched()),
    ],
)
def test_restricted_estimators_match_estimatr(reference, case, randomization, estimator):
    given = reference(case)["inputs"]
    n = len(reference(case)["inputs"]["y"])
    design = ne.RandomIsolation(randomization=randomization).fit(nx.empty_graph(n))
    result = estimator.estimate(
        design.observe(given["z"], isolated=[1] * n, pair=given.get("pair")), given["y"]
    )
    check_outputs(result, reference(case)["results"]["dim"]["outputs"])
    assert result.estimand == "isolated units"


def test_difference_in_means_matches_estimatr(reference):
    plain = reference("dim_complete")
    clustered = reference("dim_clusters")
    dim = ne.DifferenceInMeans()
    check_outputs(
        dim.estimate(plain["inputs"]["z"], plain["inputs"]["y"]), plain["results"]["dim"]["outputs"]
    )
    given = clustered["inputs"]
    Z = ne.GCR(clusters=given["cluster"]).fit(nx.empty_graph(60)).observe(given["z"])
    check_outputs(dim.estimate(Z, given["y"]), clustered["results"]["dim"]["outputs"])


@pytest.mark.parametrize("case", ["ht_hajek_bernoulli", "ht_hajek_bernoulli_p04"])
def test_weighted_estimators_match_peers(reference, case):
    given = reference(case)["inputs"]
    results = reference(case)["results"]
    Z = (
        ne.Bernoulli(given["p"])
        .fit(slow.graph(given["n"], given["edges"], False))
        .observe(given["z"])
    )
    for name, peer in results.items():
        estimator = ne.Hajek() if name.startswith("hajek") else ne.HorvitzThompson()
        assert estimator.estimate(Z, given["y"]).effect == pytest.approx(
            peer["outputs"]["estimate"], abs=1e-8
        )


def test_adjustment_matches_estimatr(reference):
    case = reference("lin_degree")
    given = case["inputs"]
    expected = case["results"]["popmean_hc3"]["outputs"]
    # Two more units, in no arm, bring the population's mean to the reference's c.
    rest = (42 * given["c"] - sum(given["degree"])) / 2
    Z = ne.Bernoulli().fit(slow.graph(42, [(40, 41)], False)).observe([*given["z"], 0, 1])
    result = ne.RegressionAdjusted(None, "none").estimate(
        Z, [*given["y"], None, None], [*given["degree"], rest, rest]
    )
    assert (result.effect, result.std_error) == pytest.approx(
        (expected["estimate"], expected["std.error"]), abs=1e-8
    )


def test_full_weighting_is_weighted_least_squares_with_a_cluster_jackknife():
    labels = np.arange(90) // 3
    network = slow.graph(
        90, [(i, i + 1) for i in range(0, 90, 3)] + [(i, i + 2) for i in range(0, 90, 9)]
    )
    Z = ne.GCR(0.4, labels).fit(network).assign(0)
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, 90))
    design = np.column_stack(
        [np.ones(90), network.in_degree - network.in_degree.mean(), x - x.mean()]
    )

    def intercept(mask):
        return np.linalg.lstsq(design[mask], y[mask])[0][0]

    arms = [Z.exposure == side for side in (0, 1)]
    variance = sum(
        (intercept(arm & (labels != c)) - intercept(arm)) ** 2
        for arm in arms
        for c in set(labels[arm])
    )
    result = ne.RegressionAdjusted("degree", "full").estimate(Z, y, x)
    assert (result.effect, result.std_error**2) == pytest.approx(
        (intercept(arms[1]) - intercept(arms[0]), variance)
    )


def test_full_weighting_uses_inverse_probabilities(er):
    Z = ne.RandomIsolation(random_state=0).fit(er).assign(0)
    y = UganderOutcomes(er, rng=0)(Z)
    x = er.in_degree - er.in_degree.mean()
    means = []
    for side in (0, 1):
        arm = Z.exposure == side
        means.append(
            np.polyfit(x[arm], y[arm], 1, w=Z.exposure_probabilities()[arm, side] ** -0.5)[1]
        )
    assert ne.RegressionAdjusted("degree", "full").estimate(Z, y).effect == pytest.approx(
        means[1] - means[0]
    )


@pytest.mark.parametrize(
    "network", [make_network("RG", 200, rng=0), ne.as_network(nx.star_graph(300))]
)
def test_the_variance_sums_over_units_that_share_a_neighbour(network):
    Z = ne.Bernoulli().fit(network).assign(0)
    units = np.arange(1, 200)
    hood = slow.hoods(network)
    x = np.random.default_rng(0).random(199)
    shared = np.array([[bool(hood[i] & hood[j]) for j in units] for i in units])
    by_coin = Arm(Z, units).by_coin(x)
    assert by_coin @ by_coin == pytest.approx(x @ shared @ x)


def test_exposure_regression_adds_the_two_slopes(er):
    Z = ne.IndependentSet().fit(er).assign(0)
    y = np.random.default_rng(0).normal(size=600)
    member = Z.exposure >= 0
    X = np.column_stack([np.ones(600), Z, np.asarray(Z) @ er.adjacency / er.in_degree])[member]
    slopes = np.linalg.lstsq(X, y[member])[0]
    y_in = y[member]
    left_out = [
        np.linalg.lstsq(np.delete(X, k, 0), np.delete(y_in, k))[0] - slopes for k in range(len(X))
    ]
    result = ne.ExposureRegression().estimate(Z, y)
    assert result.effect == pytest.approx(slopes[1:].sum())
    assert result.std_error**2 == pytest.approx(sum(change[1:].sum() ** 2 for change in left_out))


@pytest.mark.parametrize(
    ("design", "estimator", "model"),
    [
        (ne.AdaptiveWRI(), ne.RegressionAdjusted(), "SBM"),
        (ne.RGCR(), ne.RegressionAdjusted(), "RG"),
        (ne.RGCR(), ne.Hajek(), "ER"),
        (ne.RGCR(), ne.HorvitzThompson(), "RG"),
        (ne.GCR(), ne.Hajek(), "RG"),
        (ne.Bernoulli(), ne.Hajek(), None),
        (ne.Bernoulli(), ne.HorvitzThompson(), None),
    ],
)
@pytest.mark.slow
def test_intervals_cover_in_simulation(design, estimator, model):
    network = make_network(model, rng=0) if model else ne.as_network(nx.cycle_graph(1000))
    models = [UganderOutcomes(network, rng=0), OneHopOutcomes(network, "community", rng=0)]
    table = ne.simulate({"m": (design, estimator)}, network, models, n_draws=1000, rng=0).summary(
        by_outcomes=True
    )
    # GCR's weights are skewed enough that Hajek's interval really covers only about 0.92.
    assert (table["coverage"] >= (0.90 if isinstance(design, ne.GCR) else 0.92)).all()
    if not isinstance(estimator, ne.HorvitzThompson):  # whose variance is only a bound
        assert (table["width"] < 2 * 3.92 * table["mse"] ** 0.5).all()


@pytest.fixture(scope="module")
def trial(er):
    Z = ne.AdaptiveWRI(random_state=0).fit(er).assign(0)
    return Z, UganderOutcomes(er, rng=0)(Z)


def test_outcomes_join_by_id_and_only_read_ones_are_needed(trial):
    (Z, y) = trial
    estimator = ne.RestrictedMatched()
    by_id = pd.Series(y)[Z.isolated][::-1]
    forms = (
        by_id,
        by_id.to_dict(),
        by_id.rename(lambda i: f"{i}.0"),
        np.where(Z.isolated, y, np.nan),
    )
    assert {estimator.estimate(Z, form) for form in forms} == {estimator.estimate(Z, y)}


def test_bad_outcomes_are_named(trial):
    (Z, y) = trial
    estimator = ne.RestrictedMatched()
    unit = np.flatnonzero(Z.exposure == 1)[0]
    for bad, words in [
        (y[1:], "600 units"),
        (pd.Series(y).drop(unit), f"missing for 1 unit.*: {unit}"),
        (pd.Series(y).iloc[[*range(600), 7]], "more than once: 7"),
        ({**dict(enumerate(y)), unit: "much"}, "'much'"),
        ({**dict(enumerate(y)), unit: np.inf}, "finite"),
    ]:
        with pytest.raises(ne.NetexpError, match=words):
            estimator.estimate(Z, bad)
    with pytest.warns(ne.NetexpWarning, match=r"1 of \d+ treated and 0 of"):
        result = estimator.estimate(Z, pd.Series(y).drop(unit), missing="drop")
    assert result.n_treated == (Z.exposure == 1).sum() - 1


def test_an_estimator_that_does_not_fit_names_one_that_does(er):
    for design, estimator, other in [
        (ne.Bernoulli(), ne.RestrictedMatched(), "Hajek"),
        (ne.RandomIsolation(randomization="complete"), ne.RestrictedMatched(), "rdim"),
        (ne.IndependentSet(), ne.Hajek(), "ExposureRegression"),
        (ne.RandomIsolation(), ne.ExposureRegression(), "RestrictedMatched"),
    ]:
        with pytest.raises(ne.IncompatibleError, match=other):
            estimator.estimate(design.fit(er).assign(0), np.zeros(600))


def test_an_empty_arm():
    Z = ne.Bernoulli().fit(nx.path_graph(4)).observe([1, 1, 1, 0])
    with pytest.raises(ne.DrawError, match="control arm is empty.*Use"):
        ne.Hajek().estimate(Z, [1, 2, 3, 4])
    with pytest.warns(ne.NetexpWarning, match="arm is empty"):
        assert ne.HorvitzThompson().estimate(Z, [1, 2, 3, 4]).effect == (4 + 16) / 4


def test_the_estimate_is_a_frozen_record(trial):
    result = ne.RegressionAdjusted().estimate(*trial)
    assert float(result) == result.to_frame()["effect"][0] and result.estimand == "population"
    assert 0 < result.effective_sample_size <= result.n_treated + result.n_control
    assert result.confidence_interval(0.5)[0] > result.confidence_interval()[0]
    assert f"{result.effect:.4g}" in repr(result) and f"{result.effect:.4g}" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.effect = 0


def test_under_clusters_the_default_does_not_look_at_the_estimate(trial):
    Z, y = ne.GCR(random_state=0).fit(trial[0].network).assign(0), trial[1]
    estimate = ne.RegressionAdjusted().estimate
    other = np.random.default_rng(0).lognormal(size=600)
    assert estimate(Z, y + other).effect == pytest.approx(
        estimate(Z, y).effect + estimate(Z, other).effect
    )


def test_own_covariates_remove_what_they_explain(trial):
    (Z, y) = trial
    rng = np.random.default_rng(0)
    estimate = ne.RegressionAdjusted().estimate
    X = pd.DataFrame({"age": rng.normal(size=600), "region": rng.choice(["n", "s", "e"], 600)})
    noisy = y + 9 * X["age"] + 5 * (X["region"] == "s")
    linear = ne.RegressionAdjusted(weighting="full").estimate
    assert linear(Z, noisy, X[::-1]).effect == pytest.approx(linear(Z, y, X).effect)
    quiet = estimate(Z, y, X)  # its effect may vary with the level that X predicts
    assert estimate(Z, noisy, X[::-1]).effect == pytest.approx(quiet.effect, abs=quiet.noise / 2)
    assert estimate(Z, noisy, X).std_error < estimate(Z, noisy).std_error / 5
    padded = estimate(Z, noisy, X.assign(one=1, months=12 * X["age"]))
    assert padded.effect == pytest.approx(estimate(Z, noisy, X).effect)
    assert "'one', 'months'" in padded.notes[0]
    for bad, words in [
        (X.assign(age=X["age"].mask(X.index == 3, np.inf)), "'age' is infinite for 3"),
        (X[400:], "missing for 400 units: 0"),
        (rng.normal(size=(600, 40)), "more than an arm"),
        (X.index.astype(str).to_series(index=X.index), "600 categories"),
    ]:
        with pytest.raises(ne.NetexpError, match=words):
            estimate(Z, y, bad)


def test_a_leverage_of_one_is_handled_and_noted(trial):
    Z, y = trial
    rare = np.isin(np.arange(600), [np.flatnonzero(Z.exposure == side)[0] for side in (0, 1)])
    result = ne.RegressionAdjusted().estimate(Z, y, rare)
    assert 0 < result.std_error < np.inf and "leverage of one" in result.notes[0]


def test_extrapolation_is_flagged_where_it_happens(data, trial):
    assert not ne.RegressionAdjusted().estimate(*trial).warnings
    network = ne.read_network(data / "email-Eu-core.txt", directed=True)
    Z = ne.AdaptiveWRI(random_state=0).fit(network).assign(0)
    with pytest.warns(ne.NetexpWarning, match="extrapolation"):
        result = ne.RegressionAdjusted().estimate(Z, UganderOutcomes(network, rng=0)(Z))
    assert 0.3 < result.rarely_exposed_share < 0.5


@pytest.fixture(scope="module")
def tied_villages():
    sizes = np.random.default_rng(0).integers(15, 61, 60)
    graph = nx.random_partition_graph(sizes.tolist(), 0.15, 0.0003, seed=0)
    matrix = nx.to_scipy_sparse_array(graph, sorted(graph))
    return ne.as_network(matrix), np.repeat(np.arange(60), sizes)


def test_a_small_budget_gives_an_interval_or_a_warning_at_once(tied_villages, recwarn):
    design = ne.Communities(budget=0.1, random_state=0).fit(tied_villages[0])
    intervals = 0
    for k in range(20):
        recwarn.clear()
        Z = design.assign(k)
        warned = any(w.message.code == "few_clusters" for w in recwarn)
        result = ne.DoseResponse().estimate(Z, noise(len(Z)))
        assert warned == np.isnan(result.std_error)
        intervals += not warned
    assert intervals >= 15


@pytest.mark.slow
def test_rdim_under_a_budget_keeps_its_size():
    network = ne.as_network(nx.barabasi_albert_graph(3000, 3, seed=0))
    design = ne.WeightedRandomIsolation("degree^2", randomization="complete", budget=60)
    design.fit(network)
    y = network.in_degree + noise(3000)
    estimator = ne.RestrictedDifferenceInMeans()
    p_values = np.array([estimator.estimate(design.assign(k), y).p_value for k in range(400)])
    assert np.mean(p_values < 0.05) < 0.08


@pytest.mark.parametrize("estimator", [ne.DoseResponse(), ne.RegressionAdjusted()], ids=repr)
def test_the_deworming_trial_gives_the_published_effect(data, estimator):
    pupils = pd.read_csv(data / "worms.csv").dropna(subset="infected99").reset_index(drop=True)
    school = pupils["school"].to_numpy()
    design = ne.GCR("observed", school).fit(1 * (school[:, None] == school))
    result = estimator.estimate(design.observe(pupils["treated"]), pupils["infected99"])
    assert result.effect == pytest.approx(-0.26, abs=0.02)
    assert "network_imbalance" in codes(result)


@pytest.mark.parametrize(
    "kind", [ne.RestrictedDifferenceInMeans, ne.RestrictedMatched, ne.RegressionAdjusted, ne.Hajek]
)
def test_no_variance_to_estimate(kind):
    Z = ne.RandomIsolation().fit(nx.empty_graph(3)).assign(0)
    with pytest.warns(ne.NetexpWarning, match="no interval: .*only one"):
        result = kind().estimate(Z, 2 * Z)
    assert result.effect == 2 and np.isnan(result.confidence_interval()).all()


@pytest.mark.parametrize("cell", ["", "NA", "."])
def test_a_missing_outcome(write, cell):
    Z = ne.Bernoulli().fit(nx.empty_graph("abcd")).observe([1, 1, 0, 0])
    Y = ne.read_outcomes(write(f"id,y\na,5\nb,{cell}\nc,1\nd,1\n"), Z)
    with pytest.raises(ne.NetexpError, match="missing.*'b'"):
        ne.DifferenceInMeans().estimate(Z, Y)
    assert ne.DifferenceInMeans(missing="drop").estimate(Z, Y).effect == 4


def test_zero_probability():
    with pytest.warns(ne.NetexpWarning, match="never be exposed.*'b', 'c'"):
        design = ne.GCR(clusters=[0, 0, 1, 1], randomization="pairs").fit(nx.path_graph("abcd"))
    result = ne.HorvitzThompson().estimate(design.assign(0), [1, 2, 3, 4])
    assert abs(result.effect) == 1.5 and any("'b', 'c'" in text for text in result.warnings)
