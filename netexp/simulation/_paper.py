"""The simulations of Shi, Yang, Qin and Li, arXiv 2408.15670.

The two CSV files beside this one hold the figures printed in that paper's tables.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import pandas as pd

from netexp import designs, estimators
from netexp._support.checks import check_count
from netexp._support.methods import DESIGNS, ESTIMATORS
from netexp._support.parallel import run_chunks
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Seed
from netexp.estimators import PaperHorvitzThompson
from netexp.simulation._loop import as_method
from netexp.simulation._networks import NETWORK_MODELS, describe_network, make_network
from netexp.simulation._outcomes import ContagionOutcomes, LinearOutcomes, UganderOutcomes
from netexp.simulation._pipeline import Pipeline
from netexp.simulation._study import simulate

_MODELS = {"ugander": UganderOutcomes, "linear": LinearOutcomes, "contagion": ContagionOutcomes}
_CONSISTENCY = (
    *("IS+ols", "BER+hajek", "GCR+hajek", "RGCR+hajek"),
    *("RI+rdim", "RI+rmat", "AWRI+rdim", "AWRI+rmat", "AWRI+adjusted"),
)


def paper_methods() -> dict[str, Pipeline]:
    """The paper's thirteen methods under its names, such as ``"AWRI+rmat"``.

    Examples
    --------
    >>> import netexp as ne
    >>> methods = ne.simulation.paper_methods()
    >>> len(methods), "AWRI+rmat" in methods
    (13, True)
    """
    rows = (
        *(
            f"{design}+{weighted}"
            for weighted in ("ht", "hajek")
            for design in ("BER", "GCR", "RGCR")
        ),
        *("BER+dim", "CC+dim", "IS+ols", "RI+rdim", "RI+rmat", "AWRI+rdim", "AWRI+rmat"),
    )
    return {name: _method(name) for name in rows}


def _method(name: str) -> Pipeline:
    design, estimator = name.lower().replace("ber", "bernoulli").split("+")
    settings = {"randomization": "complete"} if estimator == "rdim" else {}
    kind = PaperHorvitzThompson if estimator == "ht" else ESTIMATORS[estimator].load()
    return as_method((DESIGNS[design].load()(**settings), kind()))


def _strategies() -> dict[str, Pipeline]:
    """The weighting strategies that the paper compares, all with rdim."""
    fixed = {"uniform": "uniform", "degree": "degree^1", "spectral": "spectral^1"}
    chosen: dict[str, Any] = {
        name: designs.WeightedRandomIsolation(weight, randomization="complete")
        for name, weight in fixed.items()
    }
    for base in ("degree", "spectral"):
        powers = [f"{base}^{power}" for power in range(-1, 5)]
        chosen[f"{base}.ada"] = designs.AdaptiveWRI(candidates=powers, randomization="complete")
    chosen["adaptive"] = designs.AdaptiveWRI(randomization="complete")
    rdim = estimators.RestrictedDifferenceInMeans()
    return {name: as_method((design, rdim)) for name, design in chosen.items()}


def _run_cell(shared: tuple[int, int], cell: tuple[str, int, str]) -> pd.DataFrame:
    (seed, n_draws) = shared
    (model, n_units, study) = cell
    key = NETWORK_MODELS.index(model), n_units
    network = make_network(model, n_units, rng=stream(seed, *key))
    if study == "networks":
        return pd.DataFrame([{"network": model, **describe_network(network)}])
    methods = {**paper_methods(), "AWRI+adjusted": _method("AWRI+adjusted")}
    if study == "growth":
        methods = {**{name: methods[name] for name in _CONSISTENCY}, **_strategies()}
        outcomes: Any = {
            "ugander": UganderOutcomes(network, spillover=3, rng=stream(seed, *key, 0))
        }
    else:
        outcomes = {
            name: kind(network, rng=stream(seed, *key, k))
            for k, (name, kind) in enumerate(_MODELS.items())
            if study == "real" or name != "ugander"  # with one hop, the oracle changes nothing
        }
    oracle = study == "oracle"
    result = simulate(
        methods, network, outcomes, n_draws=n_draws, rng=stream(seed, *key, 9), oracle=oracle
    )
    table = result.summary(by_outcomes=True).reset_index()
    return table.assign(network=model, units=n_units, oracle=oracle)


@dataclass(frozen=True, repr=False, eq=False)
class Reproduction:
    """The result of `reproduce`. Columns that begin ``paper_`` hold the paper's figures.

    Attributes
    ----------
    networks : DataFrame
        The table of networks.
    mse : DataFrame
        One row for each outcome model, ``oracle`` setting, network and method.
    weighting, consistency : DataFrame
        One row for each size of BA network and each weighting strategy, or each method.

    Examples
    --------
    >>> import netexp as ne
    >>> found = ne.simulation.reproduce(n_draws=10, quick=True, rng=0)
    >>> found.mse.to_csv("beside_the_paper.csv")
    """

    networks: pd.DataFrame
    mse: pd.DataFrame
    weighting: pd.DataFrame
    consistency: pd.DataFrame


def _beside_paper(table: pd.DataFrame, name: str, keys: list[str]) -> pd.DataFrame:
    with files(__package__).joinpath(name).open() as file:
        paper = pd.read_csv(file).set_index(keys).add_prefix("paper_")
    return table.join(paper, on=keys)


def reproduce(
    *, n_draws: int = 1000, quick: bool = False, rng: Seed = None, n_jobs: int | None = None
) -> Reproduction:
    """Run the paper's simulations on fresh networks, with ``AWRI+adjusted`` added to its methods.

    Parameters
    ----------
    n_draws : int
        Replications in each cell.
    quick : bool
        At most 50 replications, and three sizes of network in place of ten.
    rng : int, Generator or None
        Seeds the networks, the outcomes and the draws.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.

    Examples
    --------
    >>> import netexp as ne
    >>> found = ne.simulation.reproduce(n_draws=10, quick=True, rng=0)
    >>> "paper_mse" in found.mse
    True
    """
    n_draws = min(check_count("n_draws", n_draws, 2), 50 if quick else n_draws)
    sizes = (200, 600, 2000) if quick else range(200, 2001, 200)
    cells = [(m, 1200, study) for study in ("real", "oracle", "networks") for m in NETWORK_MODELS]
    cells += [("BA", n_units, "growth") for n_units in sizes]
    shared = new_seed(as_generator(rng)), n_draws
    tables = list(run_chunks(_run_cell, shared, cells, n_jobs=n_jobs, label="Reproducing"))

    def gather(*studies: str, first: list[str]) -> pd.DataFrame:
        chosen = [table for cell, table in zip(cells, tables, strict=True) if cell[2] in studies]
        return pd.concat(chosen).set_index(first).reset_index()

    keys = ["outcomes", "network", "method"]
    growth = gather("growth", first=["units", "method"]).drop(columns=["outcomes", "oracle"])
    compared = growth["method"].isin(_CONSISTENCY)
    return Reproduction(
        networks=_beside_paper(
            gather("networks", first=["network"]), "paper_networks.csv", keys[1:2]
        ),
        mse=_beside_paper(gather("real", "oracle", first=[*keys, "oracle"]), "paper_mse.csv", keys),
        weighting=growth[~compared].reset_index(drop=True),
        consistency=growth[compared].reset_index(drop=True),
    )
