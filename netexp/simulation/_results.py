"""The draws of a simulation, and their summary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

MOST_FAILED = 0.05  # a method that fails in a larger share of the draws is not recommended
RECORDED = (
    "effect",
    "std_error",
    "df",
    "ci_low",
    "ci_high",
    "true_effect",
    "isolated_effect",
    "treated_share",
)


def _summarise(draws: pd.DataFrame) -> dict[str, float]:
    """Each figure is a mean over draws of a term, so its error is that term's standard error."""
    done = draws[draws["failure"] == ""]
    error = done["effect"] - done["true_effect"]
    bias = error.groupby(done["outcomes"]).transform("mean")
    slack = 1e-9 * done["true_effect"].abs()  # an exact estimate may still differ by rounding
    truth = done["true_effect"]
    terms = pd.DataFrame(
        {
            "mse": error**2,
            "bias": error,
            "bias2": bias**2 + 2 * bias * (error - bias),
            "variance": (error - bias) ** 2,
            "coverage": ((done["ci_low"] - slack <= truth) & (truth <= done["ci_high"] + slack)),
            "width": done["ci_high"] - done["ci_low"],
            "no_interval": done["std_error"].isna(),
        }
    ).astype(np.float64)
    terms = terms.reindex(draws.index).assign(failed=draws["failure"] != "")
    by_draw = terms.groupby(draws["draw"]).mean()  # outcome models share their assignments
    means, errors = by_draw.mean(), by_draw.sem()
    row = {}
    for name in ("mse", "bias", "bias2", "variance", "coverage", "width", "failed"):
        row[name], row[f"{name}_se"] = means[name], errors[name]
    return {
        **row,
        "no_interval": means["no_interval"],
        "true_effect": truth.mean(),
        "treated_share": done["treated_share"].mean(),
        "n_draws": len(by_draw),
    }


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """The result of `simulate`.

    Attributes
    ----------
    draws : DataFrame
        One row for each ``method``, ``outcomes`` model and ``draw``: ``effect``, ``std_error``,
        ``df``, ``ci_low``, ``ci_high``, the population's ``true_effect``, the isolated units'
        ``isolated_effect`` (NaN where there are none) and ``treated_share``. ``failure`` is
        empty, or says why the row has no numbers.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> model = ne.simulation.OneHopOutcomes(network, "additive", rng=0)
    >>> method = ne.make_pipeline(ne.Bernoulli(), ne.DifferenceInMeans())
    >>> study = ne.simulate({"A/B test": method}, network, model, n_draws=20, rng=0)
    >>> study.summary().index.tolist()
    ['A/B test']
    """

    draws: pd.DataFrame

    def summary(self, *, by_outcomes: bool = False) -> pd.DataFrame:
        """One row a method, averaged over the outcome models unless ``by_outcomes``.

        ``mse``, ``bias``, ``bias2``, ``variance``, ``coverage`` and ``width`` are measured against
        the population's effect, over the draws that gave an estimate. ``failed`` is the share that
        did not. Each has its Monte Carlo error in a column ending ``_se``. ``no_interval`` is the
        share of estimates without an interval, which count as not covering.
        """
        groups = self.draws.groupby(["method", "outcomes"] if by_outcomes else "method", sort=False)
        return pd.DataFrame([_summarise(rows) for _, rows in groups], index=groups.size().index)

    def _brief(self) -> pd.DataFrame:
        return self.summary()[["mse", "bias2", "variance", "coverage", "width", "failed"]]

    def __repr__(self) -> str:
        return f"Simulation\n{self._brief().to_string(float_format='{:.3g}'.format)}"

    def _repr_html_(self) -> str:
        return str(self._brief().to_html(float_format="{:.3g}".format))
