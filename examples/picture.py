"""Draw the README's picture: the path from a plan to an estimate.

It needs the ``plot`` extra, and writes experiment.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import netexp as ne
from netexp.simulation import make_network

network = make_network("RG", 1500, rng=0)
noise = np.random.default_rng(0).normal(2, 0.5, 1500)


def world(z):
    return noise + 0.4 * z + 0.6 * np.sqrt(network.neighbour_mean(np.asarray(z, float)))


design = ne.Communities(random_state=0).fit(network)
dose = ne.DoseResponse()
Z = design.assign(rng=0)
coins = ne.Bernoulli().fit(network).assign(rng=0)
estimates = {
    "netexp": dose.estimate(Z, world(Z)),
    "A/B test": ne.DifferenceInMeans().estimate(coins, world(coins)),
}

figure, panels = plt.subplots(2, 2, figsize=(11, 6.6), layout="constrained")
plan, assign, estimate, report = panels.flat
planned = ne.power(network, (design, dose), sd=0.5, icc=0, n_draws=200, rng=0)
ne.plots.plot_power(planned, ax=plan).set_title("1. Inspect and plan")
ne.plots.plot_assignment(Z, max_units=150, ax=assign).set_title("2. Assign")
ne.plots.plot_dose(Z, world(Z), ax=estimate).set_title("3. Estimate")
ne.plots.plot_estimate(estimates, ax=report).set(title="4. Report", ylabel="")
report.axvline(1, color="#333333", linestyle=":", zorder=0)
report.text(1, 1.5, "true effect ", ha="right")
figure.savefig("experiment.png", dpi=100)
