"""Outcome models that come in kinds, and can be laid over real past outcomes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from netexp._support.ids import per_unit
from netexp._support.messages import NetexpError, listing
from netexp._support.seeds import as_generator
from netexp._support.types import Array, Seed
from netexp.network import Network
from netexp.simulation._outcomes import OutcomeModel


def standardised(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1.0)


class Story(OutcomeModel):
    def __init__(self, graph: Any, kind: str, baseline: Any, rng: Seed) -> None:
        super().__init__(graph)
        self.kind = kind
        generator = as_generator(rng)
        self._noise = generator.standard_normal(self.network.n_units)
        self._trait = self._draw_trait(generator)
        self._baseline = None if baseline is None else check_baseline(self.network, baseline)

    def _draw_trait(self, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _story(self, z: Array) -> Array:
        raise NotImplementedError

    @cached_property
    def _untreated(self) -> Array:
        return self._story(np.zeros(self.network.n_units))

    def outcomes(self, z: Array) -> Array:
        if self._baseline is None:
            return self._story(z)
        return self._baseline + self._baseline.std() / 4 * (self._story(z) - self._untreated)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r}, {self.kind!r})"


def check_baseline(network: Network, baseline: Any) -> Array:
    try:
        values = per_unit(network.outcome_units, baseline, "baseline").astype(np.float64)
    except NetexpError:
        raise
    except (TypeError, ValueError) as error:
        raise NetexpError(f"baseline must hold numbers ({error}).") from None
    if not np.isfinite(values).all():
        lost = listing(network.outcome_units[~np.isfinite(values)])
        raise NetexpError(f"baseline has no finite value for {lost}. Give every unit one.")
    if not values.std():
        raise NetexpError("baseline is the same for all units. Give past outcomes that vary.")
    return values
