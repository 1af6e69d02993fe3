"""The laws behind a user's own design."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from netexp._support.checks import check_binary
from netexp._support.findings import warn
from netexp._support.ids import per_unit
from netexp._support.messages import DrawError, IncompatibleError, count
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.designs._observe import as_arms, as_labels
from netexp.experiment import INELIGIBLE, Draw, Law, PerUnit
from netexp.network import Network

_KEPT_DRAWS = 999  # in a saved plan, which cannot hold the design's code
_NO_CODE = (
    "A saved plan does not hold the code of your own design, so it cannot be redrawn. Fit the "
    "design again and pass design.observe(Z) in place of the loaded assignment."
)
_NO_REFIT = (
    "missing_ties needs to know how the design would treat ties that it cannot see, which netexp "
    "cannot tell for a design of your own. Leave it at 0, or use a built-in design."
)


@dataclass(frozen=True, eq=False, repr=False)
class CustomLaw(Law):
    """A user's design: a private copy of it, as it was when fitted."""

    design: Any
    states_probabilities: bool

    def draw(self, rng: np.random.Generator) -> Draw:
        drawn = self.design.draw(rng)
        drawn = drawn if isinstance(drawn, Draw) else Draw(drawn)
        units = self.network.units
        name = f"The result of {type(self.design).__name__}.draw"
        treated, exposure, isolated = (
            None if part is None else per_unit(units, part, name).copy() for part in drawn[:3]
        )
        return Draw(
            check_binary(name, treated),
            None if exposure is None else as_arms(exposure),
            None if isolated is None else check_binary("isolated", isolated),
            as_labels(units, drawn.pair, "pair"),
            as_labels(units, drawn.cluster, "cluster"),
        )

    def portable_stream(self, *keys: int, seed: int | None = None) -> np.random.Generator:
        return stream(self.seed if seed is None else seed, *keys)  # a plan keeps what these give

    def on_network(self, network: Network) -> Law:
        raise IncompatibleError(_NO_REFIT)

    def observe(self, given: Draw) -> Draw:
        totals = self.redraws().treated().sum(axis=(1, 2))
        n_treated = given.treated.sum()
        if totals.size > 1 and abs(n_treated - totals.mean()) > 5 * totals.std() + 1:
            warn(
                f"The assignment is implausible under this design: {count(n_treated, 'unit')} are "
                f"treated, where about {totals.mean():,.0f} are expected. Check the design."
            )
        return given

    def describe(self) -> dict[str, Any]:
        inherited = getattr(self.design, "_law", None)
        return {} if inherited is None else inherited.describe()

    def _probabilities(self, n_jobs: int | None) -> Array:
        if self.states_probabilities:
            return np.array(self.design.exposure_probabilities(), dtype=np.float64)
        counts, n_draws = self.exposure_counts(2000, 5000, n_jobs)
        if not n_draws:
            raise DrawError("Every draw of this design fails on this network. Use another design.")
        # A unit never seen exposed may still be, so it gets half a sighting.
        return np.maximum(counts, 0.5) / n_draws

    def state(self) -> tuple[str, dict[str, Any]]:
        rows = np.concatenate(self.redrawn_arms(n_draws=_KEPT_DRAWS)) == 1
        limits = {f.name: getattr(self, f.name) for f in fields(Law) if f.kw_only and f.init}
        kept = self.probabilities(), self.describe(), np.packbits(rows.T, axis=1), len(rows)
        return StoredLaw(self.network, self.seed, *kept, **limits).state()


@dataclass(frozen=True, eq=False, repr=False)
class StoredLaw(Law):
    """What a plan keeps of a user's design, whose code it cannot hold."""

    kind: ClassVar[str] = "stored"
    arrays: ClassVar = {"chances": PerUnit(0, 1, "f", (2,)), "draws": PerUnit(0, 255, "u", (-1,))}

    chances: Array
    facts: dict[str, Any]
    draws: Array | None = None  # a bit for each unit and draw; format 1 has none
    n_draws: int = 0

    def redrawn_arms(self, observed: Draw | None = None, n_draws: int = 0) -> list[Array]:
        if self.draws is None:
            raise IncompatibleError(_NO_CODE)
        n_used = min(self.n_draws, n_draws or self.n_redraws)
        treated = np.unpackbits(self.draws, axis=1, count=n_used).T
        return list(np.where(self.may_treat, treated, INELIGIBLE).astype(np.uint8)[:, None])

    def on_network(self, network: Network) -> Law:
        raise IncompatibleError(_NO_REFIT)

    def draw(self, rng: np.random.Generator) -> Draw:
        raise IncompatibleError(_NO_CODE)

    def describe(self) -> dict[str, Any]:
        return self.facts

    def _probabilities(self, n_jobs: int | None) -> Array:
        return self.chances
