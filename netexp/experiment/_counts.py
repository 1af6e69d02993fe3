"""Tables of an assignment: its units by stratum and arm, and the balance of their traits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from netexp._support.types import Array
from netexp.experiment._law import Law

FEWEST_SHOWN = 5  # units in a cell of a table that is meant to be sent
_MOST_LEVELS = 12  # of a category that get a row each


def counts(law: Law, treated: Array, cluster: Array, variant: Array | None) -> pd.DataFrame:
    code = np.zeros(treated.size, np.int64) if law.strata is None else law.strata
    names = list(law.stratum_names) or ["all"]
    arms = {"treated": treated == 1, "untreated": (treated == 0) & law.may_treat}
    if variant is not None:
        named = enumerate(law.arm_names[1:], 1)
        arms |= {f"in {name}": treated * variant == place for place, name in named}
    masks = {
        "units": code >= 0,
        **({} if law.eligible is None else {"ineligible": ~law.eligible}),
        **arms,
    }
    table = {name: np.bincount(code[mask], minlength=len(names)) for name, mask in masks.items()}
    clustered = (
        {"all": masks["units"]} if law.levels else dict(list(arms.items())[:2])
    )  # a level's clusters hold both arms
    for name, mask in clustered.items() if cluster.max() >= 0 else ():
        cells = pd.unique(cluster[mask] * len(names) + code[mask])
        table[f"{name}_clusters"] = np.bincount(cells % len(names), minlength=len(names))
    return pd.DataFrame(table, pd.Index(names, name="stratum"))


def without_small_strata(counts: pd.DataFrame) -> pd.DataFrame:
    """The strata of a few units are pooled, as their names could tell who is in them."""
    small = counts["units"] < FEWEST_SHOWN
    pooled = counts[small].sum().to_frame("smaller strata").T.rename_axis("stratum")
    return pd.concat([counts[~small], pooled]) if small.any() else counts


def _is_rare(values: Array) -> bool:
    """Whether a mean would be about a few people: those with a value, or with another than most."""
    if values.size < FEWEST_SHOWN:
        return True
    unusual = np.count_nonzero(values != np.median(values))
    return bool(unusual < FEWEST_SHOWN and (unusual or not values[0]))


def balance(law: Law, treated: Array, traits: pd.DataFrame) -> pd.DataFrame:
    """``traits`` is in the order of the units. Each stratum weighs alike in both arms."""
    code = np.zeros(treated.size, np.int64) if law.strata is None else law.strata.astype(np.int64)
    cell = 2 * code + treated
    inside = law.may_treat
    sizes = np.bincount(cell[inside], minlength=2 * code.max() + 2).reshape(-1, 2)
    weight = (sizes.sum(axis=1, keepdims=True) / np.maximum(sizes, 1)).ravel()[cell] * inside
    rows = {}
    for name, column in traits.items():
        values = {str(name): column.astype(float)} if column.dtype.kind in "biuf" else {}
        levels = column.value_counts()
        if not values and len(levels) <= len(column) / 2:  # else it is a name or an id
            shown = sorted(levels.index[:_MOST_LEVELS], key=str)
            values = {f"{name}: {level}": 1.0 * (column == level) for level in shown}
        for label, series in values.items():
            x = series.to_numpy(np.float64)
            sides = [np.isfinite(x) & inside & (treated == side) for side in (1, 0)]
            if not any(_is_rare(x[side]) for side in sides):
                means = [np.average(x[side], weights=weight[side]) for side in sides]
                spread = x[sides[0] | sides[1]].std()
                rows[label] = *means, (means[0] - means[1]) / spread if spread else 0.0
    return pd.DataFrame(
        rows.values(), pd.Index(rows, name="trait"), ["treated", "untreated", "difference_in_sd"]
    )
