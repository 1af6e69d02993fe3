"""Ways in which a response can bend. Each is zero when nobody and when everybody is treated."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors

# The first two may differ by own treatment, the first four by traits, and the fifth is z by r.
BY_TREATMENT = 2
BY_TRAITS = 4
CROSSED = 4
FIRST_BENDS = 5
_ROUNDING = 1e-6


def bends(z: Array, r: Array, degree: Array, n_sines: int) -> Iterator[Array]:
    sine = np.sin(np.pi * r)
    twice_cosine = 2 * np.cos(np.pi * r)
    before = sine
    now = sine * twice_cosine
    yield sine
    yield now / 2
    yield (np.greater(r, _ROUNDING) - r) / 2  # one treated neighbour is enough
    yield (np.greater(r, 1 - _ROUNDING) - r) / 2  # it takes all of them
    yield np.abs(z - r)
    yield (r > 0.5 + _ROUNDING) - r + now / np.pi  # a majority, less what the sines hold of it
    for k in range(3, n_sines + 1):
        before, now = now, now * twice_cosine - before  # sin(k pi r), by Chebyshev's rule
        yield now / k
    for rate in priors.SATURATIONS:
        yield 2 * (r * np.expm1(-rate * degree) - np.expm1(-rate * degree * r))
