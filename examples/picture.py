"""Draw the README's picture: an isolation design, and its estimate beside an A/B test's.

It needs the ``plot`` extra, and writes experiment.png.
"""

import matplotlib.pyplot as plt

import netexp as ne
from netexp.simulation import UganderOutcomes, make_network

network = make_network("ER", 2000, rng=0)
world = UganderOutcomes(network, rng=0)
Z = ne.AdaptiveWRI(random_state=0).fit(network).assign(rng=0)
coins = ne.Bernoulli().fit(network).assign(rng=0)
estimates = {
    "netexp": ne.RegressionAdjusted().estimate(Z, world(Z)),
    "A/B test": ne.DifferenceInMeans().estimate(coins, world(coins)),
}

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.4), width_ratios=(3, 2), layout="constrained"
)
ne.plots.plot_assignment(Z, max_units=110, ax=left)
ne.plots.plot_estimate(estimates, ax=right).set_ylabel("")
right.axvline(world.true_effect, color="#333333", linestyle=":", zorder=0)
right.text(world.true_effect, 1.5, "true effect ", ha="right")
figure.savefig("experiment.png", dpi=110)
