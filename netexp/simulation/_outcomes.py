"""The base of outcome models, and the paper's three."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from netexp._support.checks import check_between, check_count
from netexp._support.derived import derived
from netexp._support.messages import NetexpError, count
from netexp._support.seeds import as_generator
from netexp._support.types import Array, Seed
from netexp.network import Network, as_network


class OutcomeModel:
    """Fixed potential outcomes on one network: call it with a treatment to get the outcomes.

    All noise is drawn once, when the model is made. Wherever netexp takes an outcome model, a
    plain function from a treatment array to an outcome array does as well.

    Examples
    --------
    >>> import netexp as ne
    >>> class Shared(ne.simulation.OutcomeModel):
    ...     def outcomes(self, z):
    ...         return z + self.treated_share(z)
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> round(Shared(network).true_effect, 1)
    2.0
    """

    by_strength = False  # whether `treated_share` weights ties by their strengths

    def __init__(self, graph: Any) -> None:
        self.network = as_network(graph)

    def outcomes(self, z: Array) -> Array:
        """The outcomes under a treatment given as floats. Subclasses write this."""
        raise NotImplementedError

    def treated_share(self, z: Array) -> Array:
        """The treated share of each unit's in-neighbours; 0 for a unit that has none."""
        return self.network.neighbour_mean(z, self.by_strength)

    def __call__(self, z: Any) -> Array:
        z = np.asarray(z, dtype=np.float64)
        if z.shape != (self.network.n_units,):
            raise NetexpError(
                f"This outcome model was made for {count(self.network.n_units, 'unit')}; got a "
                f"treatment of shape {z.shape}. Make the model on the network that you assign on."
            )
        return self.outcomes(z)

    @cached_property
    def true_effect(self) -> float:
        """The mean outcome with everyone treated, minus that with nobody treated."""
        n = self.network.n_units
        return float(np.mean(self(np.ones(n)) - self(np.zeros(n))))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"


@derived
def homophily(network: Network) -> Array:
    """The second eigenvector of the random-walk Laplacian, ignoring direction, at unit length."""
    from scipy.sparse.linalg import lobpcg

    n = network.n_units
    degree = network.undirected.in_degree.astype(np.float64)
    if not degree.any():
        return np.zeros(n)
    scale = sparse.diags_array(np.maximum(degree, 1) ** -0.5)
    walk = scale @ network.undirected.outgoing.matrix().astype(np.float64) @ scale
    first = np.sqrt(degree / degree.sum())
    if n <= 2000:
        vector = np.linalg.eigh(walk.toarray() - 3 * np.outer(first, first))[1][:, -1]
    else:
        start = np.random.default_rng(0).standard_normal((n, 1))
        steps = int(np.clip(1e8 // network.pass_cost, 20, 400))
        with warnings.catch_warnings():  # with next to no gap, any smooth vector serves
            warnings.simplefilter("ignore", UserWarning)
            vector = lobpcg(walk, start, Y=first[:, None], tol=1e-7, maxiter=steps)[1][:, 0]
    vector = scale @ vector
    return np.asarray(vector / np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()]))


class UganderOutcomes(OutcomeModel):
    """The paper's main model: outcomes and effects in proportion to degree.

    ``Y = (1 + 0.5 h + 0.1 e) (d / mean d) (1 + delta z + gamma r)``, where h is the homophily
    vector, e is standard normal and r is the treated share of in-neighbours.

    Parameters
    ----------
    graph : network
        Anything that `as_network` takes.
    direct, spillover : float
        The means of delta and gamma, which vary between units with variance 0.01.
    rng : int, Generator or None
        Seeds the noise.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.UganderOutcomes(network, rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(
        self, graph: Any, *, direct: float = 0.5, spillover: float = 1.0, rng: Seed = None
    ) -> None:
        super().__init__(graph)
        degree = self.network.in_degree
        noise = 0.1 * as_generator(rng).standard_normal((3, degree.size))
        scale = degree / degree.mean() if degree.any() else 1.0
        self._baseline = (1 + 0.5 * homophily(self.network) + noise[0]) * scale
        self._direct = check_between("direct", direct) + noise[1]
        self._spillover = check_between("spillover", spillover) + noise[2]

    def outcomes(self, z: Array) -> Array:
        return self._baseline * (1 + self._direct * z + self._spillover * self.treated_share(z))


class LinearOutcomes(OutcomeModel):
    """The paper's linear-in-means model, in which spillover travels ten hops.

    ``Y = alpha / (1 - beta) + sum over j = 0..hops of (beta M)^j (gamma z + e)``, where M takes
    the mean over in-neighbours and e is standard normal.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.LinearOutcomes(network, rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(
        self,
        graph: Any,
        *,
        alpha: float = -1.0,
        beta: float = 0.8,
        gamma: float = 1.0,
        hops: int = 10,
        rng: Seed = None,
    ) -> None:
        super().__init__(graph)
        self._beta = check_between("beta", beta, -1, 1)
        self._gamma = check_between("gamma", gamma)
        self._level = check_between("alpha", alpha) / (1 - beta)
        self._hops = check_count("hops", hops, 0)
        self._noise = as_generator(rng).standard_normal(self.network.n_units)

    def outcomes(self, z: Array) -> Array:
        total = own = self._gamma * z + self._noise
        for _ in range(self._hops):
            total = own + self._beta * self.treated_share(total)
        return self._level + total


class ContagionOutcomes(OutcomeModel):
    """The paper's threshold contagion, with 0/1 outcomes and spillover without a limit.

    From a random start, ``Y = 1 if alpha + beta M Y + delta M z + gamma z + e > 0`` is applied
    until nothing changes. A process that cycles stops when it repeats, or after 200 periods.

    Examples
    --------
    >>> import numpy as np
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.ContagionOutcomes(network, rng=0)
    >>> Y = model(np.ones(network.n_units))
    >>> bool(np.isclose((Y - model(np.zeros(network.n_units))).mean(), model.true_effect))
    True
    """

    def __init__(
        self,
        graph: Any,
        *,
        alpha: float = -1.0,
        beta: float = 1.5,
        delta: float = 1.0,
        gamma: float = 1.0,
        rng: Seed = None,
    ) -> None:
        super().__init__(graph)
        generator = as_generator(rng)
        n = self.network.n_units
        self._beta = check_between("beta", beta)
        self._delta = check_between("delta", delta)
        self._gamma = check_between("gamma", gamma)
        self._start = (generator.random(n) < 0.5).astype(np.float64)
        self._leaning = check_between("alpha", alpha) + generator.standard_normal(n)

    def outcomes(self, z: Array) -> Array:
        leaning = self._leaning + self._delta * self.treated_share(z) + self._gamma * z
        before = now = self._start
        for _ in range(200):
            after = (leaning + self._beta * self.treated_share(now) > 0).astype(np.float64)
            if np.array_equal(after, now) or np.array_equal(after, before):
                break
            before = now
            now = after
        return after
