"""A design of your own, with its property test. Run this file, or give it to pytest.

It needs the ``testing`` extra.
"""

import numpy as np

import netexp as ne
from netexp.simulation import OneHopOutcomes, make_network
from netexp.testing import check_design


class Waves(ne.BaseDesign):
    """Treat a random share of the units, and everyone who can affect them."""

    def __init__(self, share=0.1, *, random_state=None):
        self.share = share
        self.random_state = random_state

    def draw(self, rng):
        chosen = rng.random(self.network_.n_units) < self.share
        return chosen | (self.network_.adjacency @ chosen.astype(np.float64) > 0)


def test_waves():
    check_design(Waves(), max_examples=10)


if __name__ == "__main__":
    test_waves()
    network = make_network("RG", 600, rng=0)
    world = OneHopOutcomes(network, "additive", rng=0)
    Z = Waves(random_state=0).fit(network).assign(rng=1)
    print(ne.Hajek().estimate(Z, world(Z)))  # its exposure probabilities are simulated for it
    print(f"True effect: {world.true_effect:.3f}")
