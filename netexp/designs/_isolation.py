"""Random isolation and weighted random isolation: the paper's Algorithms 1 to 3."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_choice, frozen, lasting_seed, new_seed
from netexp._support.messages import NetexpError, listing, warn
from netexp._support.types import Array, Seed
from netexp.assignment import Draw, Law, PerUnit, too_few_isolated
from netexp.designs._base import BaseDesign
from netexp.designs._observe import check_blocks, refusal, refuse_extras
from netexp.designs._surrogate import race
from netexp.kernels import Clocks, closed_sum, isolate, isolation_sums, owners, set_clocks
from netexp.network import WHOLE_NETWORK_ADVICE, Network, as_network
from netexp.weights import is_spectral, label, log_weights, spectral

FEW_ISOLATED = 30
CONTRASTS = ("total", "direct", "spillover")


def few_isolated_warning(size: str) -> str:
    return (
        f"Only {size} units are isolated on this network: too few to learn much. A cluster design "
        "such as RGCR (--design rgcr) uses more of it; `netexp compare` shows which does best."
    )


def first_chance(hazard: Array, frequency: Array) -> Array:
    """Blend two unbiased estimates of a chance, each weighted by where it is the more precise."""
    return frequency**2 + (1 - frequency) * np.minimum(hazard, 1)


def _sums(law: IsolationLaw, draws: range) -> Array:
    network, paired = law.network, law.randomization == "pairs"
    seed = lasting_seed(law.seed, 1)
    return isolation_sums(
        network.neighbourhoods, law.clocks, network.in_degree, paired, seed, draws.start, draws.stop
    )


@dataclass(frozen=True, eq=False, repr=False)
class IsolationLaw(Law):
    kind: ClassVar[str] = "isolation"
    arrays: ClassVar = {"log_weight": PerUnit(-1e9, 1e9, "f")}
    redraws_within_set: ClassVar[bool] = True

    log_weight: Array
    randomization: str
    contrast: str

    def __post_init__(self) -> None:
        check_choice("randomization", self.randomization, ("pairs", "complete"))
        check_choice("contrast", self.contrast, CONTRASTS)

    @cached_property
    def clocks(self) -> Clocks:
        return set_clocks(self.log_weight)

    def describe(self) -> dict[str, Any]:
        return {"contrast": self.contrast}

    def draw(self, rng: np.random.Generator) -> Draw:
        # Visit units in weighted random order; keep each that conflicts with none kept so far.
        kept, _ = isolate(self.network.neighbourhoods, self.clocks, new_seed(rng))
        if kept.size < 2:
            raise too_few_isolated(kept.size)
        if kept.size < FEW_ISOLATED:
            warn(few_isolated_warning(str(kept.size)))
        kept = rng.permutation(kept)
        pair = None
        if self.randomization == "pairs":
            # Sort by falling degree, ties at random, and pair off. An odd set ends in a triple.
            kept = kept[np.argsort(-self.network.in_degree[kept], kind="stable")]
            pair = np.full(self.network.n_units, -1)
            pair[kept] = np.minimum(np.arange(kept.size) // 2, kept.size // 2 - 1)
        return self._randomize(kept, pair, rng)

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        assert observed.isolated is not None and observed.pair is not None
        kept = np.flatnonzero(observed.isolated).astype(np.uint32)
        if self.randomization == "complete":
            return self._randomize(kept, None, rng)
        return self._randomize(kept[np.argsort(observed.pair[kept])], observed.pair, rng)

    def _randomize(self, kept: Array, pair: Array | None, rng: np.random.Generator) -> Draw:
        """Treat one of each block, with ``kept`` in block order; or half of the set."""
        if pair is None:
            chosen = rng.permutation(kept.size)[: kept.size // 2]
        else:
            sizes = np.bincount(pair[kept])
            chosen = np.cumsum(sizes) - sizes + rng.integers(sizes)
        arm = np.zeros(kept.size, bool)
        arm[chosen] = True
        return self._complete(kept, arm, pair)

    def _complete(self, kept: Array, arm: Array, pair: Array | None) -> Draw:
        """Treat the neighbourhoods of the treated arm, or the part that the contrast names."""
        n, centres = self.network.n_units, kept[arm]
        if self.contrast == "direct":
            treated = np.zeros(n, bool)
        else:
            treated = owners(*self.network.incoming, centres) < centres.size
        treated[centres] = self.contrast != "spillover"
        exposure = np.full(n, -1)
        exposure[kept] = arm
        return Draw(treated, exposure, exposure >= 0, pair)

    def observe(self, given: Draw) -> Draw:
        refuse_extras(given, "isolated", "exposure", "pair" * (self.randomization == "pairs"))
        if given.isolated is None:
            raise NetexpError("An isolation design needs the isolated set: pass isolated=.")
        network, kept = self.network, np.flatnonzero(given.isolated).astype(np.uint32)
        cover = closed_sum(*network.outgoing, given.isolated.astype(np.float32))
        if (cover > 1).any():
            shared = listing(network.units[cover > 1])
            raise refusal(f"neighbourhoods of isolated units overlap, at {shared}")
        free = closed_sum(*network.incoming, cover) == 0
        if free.any():
            raise refusal(f"the set is not maximal, as {listing(network.units[free])} could join")
        if kept.size < 2:
            raise too_few_isolated(kept.size)
        arm = self._observed_arms(given, kept)
        draw = self._complete(kept, arm, given.pair)
        wrong = draw.treated != given.treated
        if wrong.any():
            raise refusal(
                f"under contrast={self.contrast!r} the isolated units' arms give another treatment "
                f"to {listing(network.units[wrong])}"
            )
        if self.randomization == "complete":
            if arm.sum() != kept.size // 2:
                raise refusal(
                    f"it treats {kept.size // 2} of {kept.size} isolated units, not {arm.sum()}"
                )
        elif given.pair is None:
            raise NetexpError("Pass the pairs as pair=, or use randomization='complete'.")
        elif (given.pair[~given.isolated] >= 0).any():
            raise refusal("units outside the isolated set have pairs")
        else:
            degree = network.in_degree[kept]
            check_blocks(given.pair[kept], arm, degree, "isolated units", triple=True)
        return draw

    def _observed_arms(self, given: Draw, kept: Array) -> Array:
        if given.exposure is not None:
            if not np.array_equal(np.flatnonzero(given.exposure >= 0), kept):
                raise refusal("the units with an arm are not the isolated ones")
            return given.exposure[kept] == 1
        if self.contrast != "spillover":
            return given.treated[kept]
        alone = kept[self.network.in_degree[kept] == 0]
        if alone.size:
            raise NetexpError(
                f"The treatment does not show the arm of {listing(self.network.units[alone])}, "
                "which nobody affects. Pass the arms as exposure=."
            )
        return self.network.neighbour_mean(given.treated.astype(float))[kept] > 0

    def _probabilities(self, n_jobs: int | None) -> Array:
        """Chances given that the draw succeeds, which a set of one does not."""
        (hazard, kept, treated, alone), n_draws = self.sum_over_draws(_sums, 200, 20_000, n_jobs)
        successes = n_draws - alone.sum()
        if not successes:
            raise too_few_isolated(1)
        chance = first_chance(hazard / successes, kept / successes)
        chance[alone > 0] = 0  # it conflicts with everyone
        share = (treated + treated.sum() / kept.sum()) / (kept + 1)
        return np.column_stack([chance * (1 - share), chance * share])


class IsolationDesign(BaseDesign):
    """A design whose law isolates units, and which therefore has a surrogate."""

    def isolation_law(self) -> IsolationLaw:
        """The fitted law, also where a subclass draws in its own way."""
        law = self.fitted_law()
        law = getattr(getattr(law, "design", None), "_law", law)
        assert isinstance(law, IsolationLaw)
        return law

    def score(self, graph: Any = None, y: Any = None, sample_weight: None = None) -> float:
        """Minus the paper's surrogate for the MSE, on the fitted network. Higher is better."""
        if sample_weight is not None:  # scikit-learn's Pipeline passes None
            raise NetexpError("The surrogate weights all units alike. Leave out sample_weight.")
        return -self.surrogate(graph)[0]

    def surrogate(self, graph: Any = None, n_draws: int | None = None) -> tuple[float, float]:
        """The surrogate and its Monte Carlo error."""
        law = self.isolation_law()
        if graph is not None and not as_network(graph).same_ties(law.network):
            raise NetexpError(
                f"A design is scored on the network that it was fitted on. {WHOLE_NETWORK_ADVICE}"
            )
        n_draws = n_draws or int(np.clip(5e7 // law.network.pass_cost, 8, 4000))
        jobs = getattr(self, "n_jobs", None)
        row = race(law.network, [law.clocks], n_draws, law.seed, jobs).iloc[0]
        return float(row["surrogate"]), float(row["std_error"])


def weight_record(weight: Any, network: Network) -> dict[str, str]:
    method = {"spectral_method": spectral(network).method} if is_spectral(weight) else {}
    return {"weight": label(weight), **method}


class RandomIsolation(IsolationDesign):
    """Isolate units in uniformly random order, and treat half of their neighbourhoods.

    Two units conflict when their neighbourhoods (a unit with its in-neighbours) meet. The design
    keeps a maximal set of units without conflicts, so each can be fully treated or fully control.

    Parameters
    ----------
    randomization : {"pairs", "complete"}
        Treat one of each pair of isolated units with similar degree, or any half of the set.
    contrast : {"total", "direct", "spillover"}
        What the treated arm gets: the whole neighbourhood treated, the unit alone, or its
        in-neighbours alone. The control arm has nobody treated.
    random_state : int, Generator or None
        Seeds the simulations behind exposure probabilities and the score.

    Notes
    -----
    Algorithms 1 and 2 of Shi, Yang, Qin and Li, arXiv 2408.15670.
    """

    def __init__(
        self, *, randomization: str = "pairs", contrast: str = "total", random_state: Seed = None
    ) -> None:
        self.randomization = randomization
        self.contrast = contrast
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        log_weight = frozen(np.zeros(network.n_units))
        return IsolationLaw(network, seed, log_weight, self.randomization, self.contrast)


class WeightedRandomIsolation(IsolationDesign):
    """Random isolation in which each next unit is picked in proportion to its weight.

    Parameters
    ----------
    weight : str, array, mapping or function
        ``"uniform"``, ``"degree^l"`` or ``"spectral^l"`` for any real l; one number a unit, as an
        array or by id; or a function of the Network that gives those. Zero weights come last.
    randomization : {"pairs", "complete"}
        As in `RandomIsolation`.
    contrast : {"total", "direct", "spillover"}
        As in `RandomIsolation`.
    random_state : int, Generator or None
        Seeds the simulations behind exposure probabilities and the score.

    Notes
    -----
    Algorithm 3 of Shi, Yang, Qin and Li, arXiv 2408.15670. Units are visited in ascending E / w
    with E exponential, which is the law of the paper's Beta(w, 1) keys.
    """

    def __init__(
        self,
        weight: Any = "degree^1",
        *,
        randomization: str = "pairs",
        contrast: str = "total",
        random_state: Seed = None,
    ) -> None:
        self.weight = weight
        self.randomization = randomization
        self.contrast = contrast
        self.random_state = random_state

    def make_law(self, network: Network, seed: int) -> Law:
        log_weight = log_weights(self.weight, network)
        return IsolationLaw(network, seed, log_weight, self.randomization, self.contrast)

    def _learned(self) -> dict[str, Any]:
        return weight_record(self.weight, self.network_)
