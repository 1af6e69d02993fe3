"""What a redraw holds fixed, and how redraws are kept."""

import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp._support.methods import DESIGNS


class Tens(ne.BaseDesign):
    def draw(self, rng):
        return rng.permutation(60)[np.arange(600) // 10] % 2


@pytest.mark.parametrize("kind", [entry.load() for entry in DESIGNS.values()])
def test_they_are_the_assignments_own_redraws(er, kind):
    Z = kind(random_state=0).fit(er).assign(0)
    for number in (0, 7):
        expected = Z.redraw(Z.law.portable_stream(4, number, seed=0))
        assert np.array_equal(Z.redraws.treated(number), expected.schedule)
        assert np.array_equal(expected.isolated, Z.isolated)


def test_units_that_always_move_together_are_one_item(er):
    redraws = Tens().fit(er).assign(0).redraws
    assert np.array_equal(redraws.item, np.arange(600) // 10)
    assert redraws.by_item(np.ones((2, 600))).tolist() == [[10] * 60] * 2
    assert redraws.chances(1) == pytest.approx(0.5, abs=0.15)


def test_a_schedule_has_a_row_for_each_step(er):
    Z = ne.Ramp(ne.Bernoulli(), (0.2, 0.7), [3, 5]).fit(er).assign(0)
    assert Z.redraws.chances(1).mean(axis=1) == pytest.approx([0.2, 0.7], abs=0.01)


@pytest.mark.parametrize("design", [ne.Communities(), ne.RandomIsolation()], ids=repr)
def test_all_comparisons_share_them(er, design):
    Z = ne.Arms(design, ["a", "b", "c"], random_state=0).fit(er).assign(0)
    b, c = (Z.versus(arm).redraws for arm in "bc")
    assert b.arms is c.arms and not (b.treated() & c.treated()).any()
    assert (b.other_arms, c.other_arms) == ((2,), (1,))


def test_a_measured_side_is_never_treated():
    orders = pd.DataFrame({"seller": np.arange(900) * 7 % 50, "buyer": np.arange(900) // 3})
    Z = ne.Bernoulli().fit(ne.as_network(orders, two_sided=("seller", "buyer"))).assign(0)
    buyers, sellers = np.split(Z.measured.redraws.treated(), [300], axis=2)
    assert not buyers.any() and np.array_equal(sellers, Z.redraws.treated())
