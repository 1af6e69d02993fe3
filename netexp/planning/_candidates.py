"""The pairs of design and estimator that `compare` tries."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from netexp._support.methods import DESIGNS, ESTIMATORS
from netexp.designs import LIMITS, Arms, Balanced
from netexp.network import Network
from netexp.simulation import (
    Pipeline,
    as_method,
)

ACCEPTANCE = 0.02  # `Balanced`'s own; a stricter balance gains next to nothing more
_CLUSTER_SIZES = (100, 30, 10)  # units; on real outcomes, power levels off within this range
_FEWEST_CLUSTERS = 20  # under which the network's own communities serve as well
_MOST_CLUSTERS = 20_000  # past which more only cut ties
_MOST_BALANCED = 2_000  # clusters; more are alike by chance, and adjusting does the rest
_MOST_TIES_TO_LIST = 1_000_000  # of groups or places, for the methods that need each tie


class Candidate(NamedTuple):
    design: str
    settings: dict[str, Any]
    estimator: str
    acceptance: float = 1.0  # of its balance on the past

    def pipeline(self, given: dict[str, Any], past: Any = None) -> Pipeline:
        """The method's pipeline, with each of the user's settings on the steps that take it."""
        design = DESIGNS[self.design].load()()
        estimator = ESTIMATORS[self.estimator].load()()
        for step in (design, estimator):
            step.set_params(
                **{k: v for k, v in given.items() if k in step.get_params() and k != "clusters"}
            )
        own = {k: given["clusters"] if v == "own" else v for k, v in self.settings.items()}
        design.set_params(**own)
        if "arms" in given:
            design = Arms(design, given["arms"], given.get("shares"))
        if past is not None:
            design = Balanced(design, past, self.acceptance)
        return as_method((design, estimator))

    def for_part(self, share: float) -> Candidate:
        """With clusters of the same size, on a network that has this share of the units."""
        if "n_clusters" not in self.settings:
            return self
        return self._replace(settings={"n_clusters": round(self.settings["n_clusters"] * share)})


def candidates_for(network: Network, given: dict[str, Any]) -> Iterator[tuple[str, Candidate]]:
    rows: list[tuple[str, dict[str, str], tuple[str, ...]]]
    rows = [(name, {}, entry.compared) for name, entry in DESIGNS.items()]
    rows.append(("gcr", {"clusters": "louvain"}, ("adjusted",)))
    if network.measures_others:
        rows = [(name, {}, ("dose",)) for name in ("communities", "bernoulli")]
    elif (
        not network.suits_isolation
    ):  # isolating a unit from all its group or radius leaves too few
        rows = [("communities", {}, ("dose",)), ("bernoulli", {}, ("dose", "dim"))]
        if network.n_ties < _MOST_TIES_TO_LIST:
            rows += [("communities", {}, ("adjusted",)), ("awri", {}, ("adjusted",))]
    if "clusters" in given:
        rows.append(("gcr", {"clusters": "own"}, ("dose", "adjusted")))
    for design, settings, estimators in rows:
        takes = DESIGNS[design].load()().get_params()
        if any(limit in given and limit not in takes for limit in LIMITS):
            continue
        if "arms" in given and "strata" not in takes:  # the independent set has no items
            continue
        name = design + "".join(f"({value})" for value in settings.values())
        if takes.get("randomization") == "independent" and ("strata" in given or "own" in name):
            settings = {**settings, "randomization": "complete"}
        yield from ((f"{name}+{each}", Candidate(design, settings, each)) for each in estimators)


def candidates_from_past(network: Network, n_simulated: int) -> Iterator[tuple[str, Candidate]]:
    """Communities of several sizes, balanced on the past where that is of the treated side."""
    numbers = [0]  # for the network's own
    for size in _CLUSTER_SIZES if network.own_clusters() is None else ():
        if n_simulated >= _FEWEST_CLUSTERS * size and len(network) <= _MOST_CLUSTERS * size:
            numbers.append(int(float(f"{len(network) / size:.2g}")))
    for number in numbers:
        is_balanced = not network.measures_others and number <= _MOST_BALANCED
        settings = {"n_clusters": number} if number else {}
        name = f"{'balanced ' * is_balanced}communities{f'({number})' * bool(number)}+dose"
        yield name, Candidate("communities", settings, "dose", ACCEPTANCE if is_balanced else 1.0)
