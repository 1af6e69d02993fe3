"""How far lost outcomes could move an effect."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from netexp._support.display import number
from netexp._support.messages import DrawError, Message
from netexp._support.types import Array
from netexp.estimators._influence import Fit

_MOST_FILLS = 6  # an estimator that learns its penalties changes its weights with each fill


def with_bounds(
    fit: Fit, refit: Callable[[Array], Fit], y: Array, lost: Array, position: Array
) -> Fit:
    """Fill the lost outcomes with the lowest or highest seen, by the sign of each one's weight.

    ``position`` stands in for the weights at first, and throughout if the estimator gives none.
    """
    seen = np.nanmin(y), np.nanmax(y)
    ends: list[float] = []
    try:
        for low, high in (seen, seen[::-1]):
            raises = position[lost] > 0.5
            for _ in range(_MOST_FILLS):
                filled = y.copy()
                filled[lost] = np.where(raises, high, low)
                effect = refit(filled).effect
                ends.append(effect.value)
                if effect.weights is None or np.array_equal(raises, effect.weights[lost] > 0):
                    break
                raises = effect.weights[lost] > 0
    except DrawError:
        return fit
    least = fit.estimate.limited(min(ends))
    most = fit.estimate.limited(max(ends))
    note = Message(
        "missing_bounds",
        "Had the dropped outcomes been as low or as high as any that were seen, the effect could "
        f"be anywhere from {number(least)} to {number(most)}.",
    )
    return fit.amended(missing_bounds=(least, most)).saying(notes=[note])
