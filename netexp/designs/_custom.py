"""The laws behind a user's own design."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from netexp._support.checks import check_binary, frozen
from netexp._support.findings import silenced, warn
from netexp._support.ids import per_unit
from netexp._support.messages import DrawError, IncompatibleError, Stop, count, note
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.designs._cluster_law import CoinLaw, same_groups
from netexp.designs._observe import as_arms, as_labels
from netexp.experiment import INELIGIBLE, Draw, Law, PerUnit
from netexp.network import Network

_KEPT_DRAWS = 999  # in a saved plan, which cannot hold the design's code
_WATCHED, _MOST_WATCHED = 64, 2048  # draws, from which a design's clusters are found
_WRAPPED = ("strata", "stratum_names", "budget", "covariates", "covariate_names", "acceptance")
_OFTEN = 24  # times in each arm
_NO_CODE = (
    "A saved plan does not hold the code of your own design, so it cannot be redrawn. Fit the "
    "design again and pass design.observe(Z) in place of the loaded assignment."
)
_NO_REFIT = (
    "missing_ties needs to know how the design would treat ties that it cannot see, which netexp "
    "cannot tell for a design of your own. Leave it at 0, or use a built-in design."
)


class _Habits(NamedTuple):
    """What a design's draws show of it."""

    cluster: Array | None  # of the units that always move together; None if none do
    chances: Array
    fixed_count: bool  # whether as many clusters are treated in every draw
    first: Draw
    second: Any


def _has_varied(rows: list[Array]) -> bool:
    """Whether most units have been in each arm so often that none agree throughout by chance."""
    n_treated = np.sum(rows, axis=0)
    rarer = np.minimum(n_treated, len(rows) - n_treated)
    return bool(len(rows) and (not rarer.any() or np.median(rarer[rarer > 0]) >= _OFTEN))


def _habits_of(rows: Array, first: Draw, second: Draw) -> _Habits:
    chances, n_units = rows.mean(axis=0), rows.shape[1]
    courses = np.ascontiguousarray(np.packbits(rows, axis=0).T)
    _, heads, cluster = np.unique(courses.view(f"V{courses.shape[1]}").ravel(), True, True)
    fixed_count = not np.ptp(rows[:, heads].sum(axis=1)) > 1
    is_constant = chances % 1 == 0  # such units do not move at all
    cluster = pd.factorize(np.where(is_constant, n_units + np.arange(n_units), cluster))[0]
    return _Habits(
        cluster if cluster.max() + 1 < n_units else None, chances, fixed_count, first, second
    )


@dataclass(frozen=True, eq=False, repr=False)
class CustomLaw(Law):
    """A user's design: a private copy of it, as it was when fitted."""

    design: Any
    states_probabilities: bool

    def draw(self, rng: np.random.Generator) -> Draw:
        drawn = self._as_drawn(rng)
        is_unsaid = drawn.cluster is None and drawn.isolated is None
        return drawn._replace(cluster=self._habits.cluster) if is_unsaid else drawn

    @cached_property
    def _habits(self) -> _Habits:
        rows: list[Array] = []
        draws: list[Draw] = []
        for number in range(_MOST_WATCHED):
            with suppress(DrawError), silenced():
                draw = self._as_drawn(self.portable_stream(6, number))
                rows.append(draw.treated.astype(bool))
                draws += [draw] * (len(draws) < 2)
            if number % _WATCHED == _WATCHED - 1 and _has_varied(rows):
                break
        if len(draws) < 2:
            raise DrawError("Every draw of this design fails on this network. Use another design.")
        return _habits_of(np.array(rows), *draws)

    def for_wrapping(self) -> Law:
        """A lottery among its clusters, with the strata that it shows and its mean chance."""
        name, (cluster, chances, fixed_count, first, second) = (
            type(self.design).__name__,
            self._habits,
        )
        if first.isolated is not None and first.isolated.any():
            raise IncompatibleError(
                f"{name} isolates units, so it has no units or clusters that can be given an arm "
                "or be switched one by one. Wrap a design of clusters."
            )
        if first.cluster is not None and not same_groups(first.cluster, second.cluster):
            raise IncompatibleError(
                f"{name} makes other clusters in each draw. Make them once, in prepare, so that "
                "they can be given an arm or be switched one by one."
            )
        if first.cluster is not None:
            cluster = np.where(
                first.cluster < 0, first.cluster.max() + np.cumsum(first.cluster < 0), first.cluster
            )
        limits = {key: getattr(self, key) for key in _WRAPPED}
        if self.strata is None and first.pair is not None and same_groups(first.pair, second.pair):
            names, strata = np.unique(first.pair, return_inverse=True)
            limits |= {
                "strata": frozen(strata, np.int32),
                "stratum_names": [f"pair {k}" for k in names],
            }
        eligible = None if (chances > 0).all() else frozen(chances > 0)
        p = float(np.clip(chances[chances > 0].mean().round(2), 0.01, 0.99))
        style = "complete" if fixed_count else "independent"
        note(f"Took the clusters of {name}, and their chance, but no other rule of its draws.")
        cluster = None if cluster is None else frozen(cluster, np.int64)
        return CoinLaw(
            self.network, self.seed, p, cluster, style, eligible=eligible, **limits
        ).vetted()

    def _as_drawn(self, rng: np.random.Generator) -> Draw:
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
            text = (
                f"The assignment is implausible under this design: {count(n_treated, 'unit')} are "
                f"treated, where about {totals.mean():,.0f} are expected. Check the design."
            )
            warn(Stop("other_design", text))
        is_unsaid = given.cluster is None and given.isolated is None
        return given._replace(cluster=self._habits.cluster) if is_unsaid else given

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
    draws_in_balance: ClassVar[bool] = True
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

    def redraw(self, observed: Draw, rng: np.random.Generator) -> Draw:
        """One of the kept draws, or the real one, which an exact test must count among them."""
        if self.draws is None or np.any(observed.isolated):
            raise IncompatibleError(_NO_CODE)
        if (k := int(rng.integers(self.n_draws + 1))) == self.n_draws:
            return observed
        treated = self.draws[:, k // 8] >> (7 - k % 8) & 1
        return Draw(treated, pair=observed.pair, cluster=observed.cluster)

    def describe(self) -> dict[str, Any]:
        return self.facts

    def _probabilities(self, n_jobs: int | None) -> Array:
        return self.chances
