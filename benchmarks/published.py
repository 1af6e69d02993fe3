"""Outcome models from papers on interference, and some of our own in their spirit.

Those of `CHECKED` follow their authors' code, which each names. A trait that a paper takes from its
own data is drawn here. All others are our own.

z is the treatment, t the number of treated in-neighbours, d the in-degree and r = t / d.
"""

import numpy as np
from scipy import sparse
from scipy.special import comb


class Terms:
    """What the equations are written in."""

    def __init__(self, network, rng):
        self.n = network.n_units
        self.d = network.in_degree
        self.out_degree = network.out_degree
        self.ties = sparse.csr_array(network.adjacency.T)
        self.r = network.neighbour_mean
        self.rng = rng

    def t(self, z):
        return self.ties @ z

    def noise(self):
        return self.rng.standard_normal(self.n)


def per_neighbour(x, direct=1.0, each=0.2):
    """Each treated neighbour adds the same amount."""
    noise = x.noise()
    return lambda z: 2 + direct * z + each * x.t(z) + noise


def per_rival(x):
    """The same equation, in which the neighbours take away more than a unit gains."""
    return per_neighbour(x, direct=2.0, each=-3 / x.d.mean())


def cancelling(x):
    """The direct effect and the spillover cancel."""
    noise = x.noise()
    return lambda z: 1 + z - x.r(z) + noise / 2


def rollout(x, order):
    """Cortez-Rodriguez, Eichhorn and Yu (2025), as in mayscortez/two-stage-rollout-2025.

    A unit counts among its own neighbours.
    """
    d = x.d + 1
    level = (1 + x.noise() / 10) * d / d.mean()

    def outcomes(z):
        t = np.rint(x.t(z) + z)
        subsets = (
            2.0 ** (1 - k) * comb(t, k) / np.maximum(comb(d, k), 1) for k in range(1, order + 1)
        )
        return z / 2 + level * (1 + sum(subsets))

    outcomes.level = level
    return outcomes


def influencers(x):
    """Cortez, Eichhorn and Yu (2022), as their simpleWeights and ppom of degree 2 have it."""
    level, own, sway = x.rng.random((3, x.n))
    share = 2 * sway / np.maximum(x.ties.T @ (x.d + 1.0), 1)

    def linear(z):
        return own * z + (x.d + 1) * x.t(share * z)

    whole = linear(np.ones(x.n))
    return lambda z: level + linear(z) + (linear(z) / whole) ** 2


def dilated(x):
    """Aronow and Samii (2017), as in the R package interference: a level times 1.25, 1.5 or 2."""
    level = x.d * np.abs(x.noise()) + 1 + x.noise() / 4
    factors = np.array([[1, 1.25], [1.5, 2]])
    return lambda z: level * factors[z.astype(int), (x.t(z) > 0).astype(int)]


def growth_curve(x):
    """A few treated neighbours give an untreated unit the whole effect."""
    level = x.rng.uniform(30, 70, x.n)
    return lambda z: level * (2 - (1 - z) * np.exp(-0.25 * x.t(z)))


def herd_immunity(x):
    """Risk falls with the square of the untreated share."""
    noise = x.noise()
    return lambda z: 1 - (1 - x.r(z)) ** 2 * (1 - z / 2) + noise / 2


def multiplied(x):
    """A faint lift, on a log-normal level that grows with degree."""
    level = np.exp(1.5 * x.noise()) * (1 + x.d) / (1 + x.d.mean())
    return lambda z: level * (1 + 0.02 * z + 0.03 * x.r(z))


def rare_probit(x):
    """A faint effect on an event that 2% of units have."""
    noise = x.noise()
    return lambda z: 1.0 * (-2.05 + 0.05 * z + 0.1 * x.r(z) + noise > 0)


def degroot(x):
    """A neighbour counts in proportion to its own degree."""
    noise = x.noise()
    voice = x.out_degree.astype(float)
    heard = np.maximum(x.t(voice), 1)
    return lambda z: 0.5 * z + x.t(voice * z) / heard + noise / 2


def embedded(x):
    """A friend's sway grows with the friends that two have in common."""
    noise = x.noise()
    both = ((x.ties + x.ties.T) > 0).astype(float)
    sway = (x.ties * (both @ both)).power(2) + x.ties / 10
    whole = np.maximum(sway.sum(axis=1), 1e-9)
    return lambda z: 0.5 * z + sway @ z / whole + noise / 2


def best_response(x):
    """Three rounds of a probit in the neighbours' actions."""
    noise = [x.noise() for _ in range(3)]

    def outcomes(z):
        acted = np.zeros(x.n)
        for shock in noise:
            acted = 1.0 * (-1.5 + 0.75 * z + 0.75 * x.r(acted) + shock > 0)
        return acted

    return outcomes


def linear_in_means(x, peer, context):
    """Y = z + context r + peer (mean of Y) + noise."""
    noise = x.noise()

    def outcomes(z):
        own = z + context * x.r(z) + noise / 2
        total = own
        for _ in range(12):
            total = own + peer * x.r(total)
        return total

    return outcomes


def second_order(x):
    """Friends of friends work against the rest."""
    noise = x.noise()
    return lambda z: z + 0.3 * x.r(z) - 0.5 * x.r(x.r(z)) + noise / 2


def logistic_shares(x):
    """Chin (2019), the nonlinear response of ajchin/regression-adjustments."""
    own = 2 * x.noise()
    noise = x.noise()

    def outcomes(z):
        by_count = 0.03 * x.t(z) + 2 / (1 + 0.001 * np.exp(-0.03 * (x.t(z) - 300)))
        by_share = 25 / (3 + np.exp(-8 * (x.r(z) - 0.4)))
        return -5 + 2 * own * z + by_count + by_share + noise

    return outcomes


def graphon(x):
    """(1 + U)^2 (1 + z) exp(r) / 5 + noise, with U the rank in degree."""
    rank = np.argsort(np.argsort(x.d + x.rng.random(x.n))) / x.n
    noise = x.noise()
    return lambda z: (1 + rank) ** 2 * (1 + z) * np.exp(x.r(z)) / 5 + noise / 5


def random_slopes(x):
    """Leung (2020), as in his code: each unit has five coefficients of its own."""
    a, b, c, e, f = (mean + x.noise() for mean in (1, 1, 1, -1, -1))
    return lambda z: x.r(a) + b * z + x.t(z) * (c + e * x.t(z) + f * x.d)


CHECKED = {
    "rollout 1": lambda x: rollout(x, 1),
    "rollout 3": lambda x: rollout(x, 3),
    "influencers": influencers,
    "dilated": dilated,
    "logistic shares": logistic_shares,
    "random slopes": random_slopes,
}
KINDS = {
    "one hop, published": CHECKED,
    "one hop, further": {
        "per neighbour": per_neighbour,
        "per rival": per_rival,
        "cancelling": cancelling,
        "growth curve": growth_curve,
        "herd immunity": herd_immunity,
        "faint, heavy-tailed": multiplied,
        "faint, rare": rare_probit,
        "by speaker's degree": degroot,
        "embedded": embedded,
        "graphon": graphon,
    },
    "far, further": {
        "best response": best_response,
        "complements": lambda x: linear_in_means(x, 0.4, 0.3),
        "substitutes": lambda x: linear_in_means(x, -0.5, 0.0),
        "displacement": lambda x: linear_in_means(x, 0.5, -0.8),
        "second order": second_order,
    },
}


def published_models(network, rng):
    """By kind of spillover, and then by name."""
    terms = Terms(network, rng)

    def on_floats(model):
        return lambda z: model(np.asarray(z, float))

    return {
        kind: {name: on_floats(make(terms)) for name, make in models.items()}
        for kind, models in KINDS.items()
    }
