"""The result of comparing methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from netexp.network import Network
from netexp.pipeline import Pipeline
from netexp.planning._schedules import Schedules
from netexp.simulation import MOST_FAILED, Simulation

LEGEND = (
    "Error is the mean squared error, relative to the recommended method's. Coverage is how often "
    "the 95% interval held the true effect, under the worst outcome model in which spillover stops "
    "at the neighbours; 'If far' is the same where it travels on. That and the width decide "
    "between near equals. Losers get fewer draws."
)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    methods : DataFrame
        One row a method, best first. ``relative_mse`` is the geometric mean over the outcome
        models of its MSE, over that of the recommended method; ``coverage`` is its lowest; each
        has its Monte Carlo error in a column ending ``_se``. ``bias_share`` is the mean part of
        the MSE that is squared bias, ``covers`` says whether its intervals can be trusted, and
        ``n_draws`` is small for a method that was dropped early. The built-in models with far
        spillover count in the error, but their lowest coverage stands apart, in ``far_coverage``.
    design, estimator : str
        The short names of the recommended method.
    settings : dict
        The design's arguments, where they are not its defaults.
    assumptions, warnings : tuple of str
        What was simulated, and any reason for caution.
    simulation : Simulation
        Every draw.
    network : Network
        What they were drawn on.
    seed : int or None
        The seed, unless it was a Generator.
    best : Pipeline
        The recommended method as it was fitted and judged.
    schedules : Schedules or None
        With a log as the baseline: how long to run, and whether to hold, ramp or switch.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import netexp as ne
    >>> people = pd.DataFrame({"village": np.arange(600) % 30})
    >>> network = ne.as_network(people, groups="village")
    >>> found = ne.compare(network, n_draws=10, rng=0)
    >>> found.methods["rank"].tolist()
    [1, 2, 3, 4, 5]
    """

    methods: pd.DataFrame
    design: str
    estimator: str
    settings: dict[str, str]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    simulation: Simulation
    network: Network
    seed: int | None
    best: Any = None
    schedules: Schedules | None = None

    def pipeline(self) -> Pipeline:
        """The recommended method, not yet fitted.

        It carries the limits and the seed, so fitting it gives the very clusters that were judged.
        """
        return clone(self.best)

    def ranking(self) -> pd.DataFrame:
        """The ranking in words."""
        rows = self.methods
        verdict = np.select(
            [rows["failed"] > MOST_FAILED, ~rows["covers"], rows["rank"] == 1],
            ["often fails", "misses", "recommended"],
            "",
        )

        def shown(column: str, form: str) -> list[str]:
            return ["n/a" if np.isnan(value) else format(value, form) for value in rows[column]]

        errors = [
            "n/a" if np.isnan(value) else f"{value:,.0f}" if value >= 100 else f"{value:.2f}"
            for value in rows["relative_mse"]
        ]
        return pd.DataFrame(
            {
                "Method": rows.index,
                "Error": errors,
                "Coverage": shown("coverage", ".0%"),
                **(
                    {"If far": shown("far_coverage", ".0%")}
                    if rows["far_coverage"].notna().any()
                    else {}
                ),
                "Treated": shown("treated_share", ".0%"),
                "Draws": shown("n_draws", ",.0f"),
                "Verdict": verdict,
            }
        )

    def __repr__(self) -> str:
        return f"Comparison\n{self.ranking().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return str(self.ranking().to_html(index=False))
