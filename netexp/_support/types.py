"""Type aliases."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
PathLike: TypeAlias = str | os.PathLike[str]
Outcomes: TypeAlias = Callable[[Array], Any]
T = TypeVar("T")


class ByStratum(Protocol):
    """A mapping or a Series. pandas may have no types, and would then let anything pass."""

    def items(self) -> Any: ...


Chance = float | ByStratum | Literal["observed"]  # of treatment, perhaps by stratum
