"""The test for spillover: its level by enumeration, and its power."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

import netexp as ne


def all_draws(name):
    """A design, and every assignment with its chance."""
    if name == "coins":
        draws = [
            (np.array(z), 0.4 ** sum(z) * 0.6 ** (9 - sum(z))) for z in product((0, 1), repeat=9)
        ]
        return ne.Bernoulli(0.4).fit(nx.cycle_graph(9)), draws
    if name == "complete":
        draws = [(np.isin(range(10), chosen), 1 / 252) for chosen in combinations(range(10), 5)]
        return ne.Bernoulli(randomization="complete").fit(nx.path_graph(10)), draws
    draws = [(np.repeat(z, 2), 2.0**-9) for z in product((0, 1), repeat=9)]
    return ne.GCR(clusters=np.arange(18) // 2).fit(nx.cycle_graph(18)), draws


@pytest.mark.parametrize("beyond", [0, 1])
@pytest.mark.parametrize("name", ["coins", "complete", "clusters"])
def test_the_level_holds_over_every_assignment(name, beyond):
    design, draws = all_draws(name)
    network = design.network_
    base, direct, near = np.random.default_rng(0).normal(size=(3, len(network)))
    p_values = []
    for z, _ in draws:
        y = base + 5 * direct * z + 5 * beyond * near * network.neighbour_mean(z * 1.0) ** 2
        p_values.append(
            ne.spillover_test(design.observe(z), y, beyond=beyond, n_draws=1999, rng=1).p_value
        )
    p_values = np.array(p_values)
    chances = np.array([chance for _, chance in draws])
    assert p_values.min() < 0.7
    for level in np.linspace(0.05, 0.95, 19):  # 0.035 is three errors of a p-value from 1,999 draws
        assert chances[p_values <= level - 0.035].sum() <= level


@pytest.mark.parametrize(
    "design", [ne.Bernoulli(), ne.RGCR(), ne.RandomIsolation(), ne.RGCR(budget=0.3)], ids=repr
)
def test_it_finds_spillover_and_only_that(design):
    network = ne.as_network(nx.watts_strogatz_graph(1500, 4, 0.3, seed=0))
    design = design.set_params(random_state=0).fit(network)
    rng = np.random.default_rng(0)
    noise = 0.3 * network.neighbour_mean(rng.standard_normal(1500))
    found = []
    for k in range(40):
        Z = design.assign(k)
        r = network.neighbour_mean(Z.astype(float))
        cases = (
            (noise + Z, 0),
            (noise + Z + r**2, 1),
            (noise + r, 0),
            (noise + 3 * network.neighbour_mean(r), 1),
        )
        found.append(
            [ne.spillover_test(Z, y, beyond=b, n_draws=99, rng=k).p_value <= 0.05 for y, b in cases]
        )
    rates = np.mean(found, axis=0)
    assert rates[:2].max() <= 0.15 and rates[2:].min() >= 0.8


def test_it_says_when_nothing_is_left_to_redraw():
    Z = ne.Communities().fit(nx.caveman_graph(20, 5)).assign(0)
    with pytest.raises(ne.DrawError, match="Nothing is left to redraw"):
        ne.spillover_test(Z, np.arange(100))
