"""A whole experiment as one pipeline, on a made-up network where the true effect is known."""

import netexp as ne
from netexp.simulation import UganderOutcomes, make_network

network = make_network("ER", 2000, rng=0)
world = UganderOutcomes(network, rng=0)

pipe = ne.make_pipeline(ne.Symmetrize(), ne.AdaptiveWRI(random_state=0), ne.RegressionAdjusted())
Z = pipe.fit(network).assign(rng=1)
Y = world(Z)  # in a real experiment, these arrive weeks later

print(Z)
print(pipe.estimate(Z, Y))
print(f"True effect: {world.true_effect:.3f}")
