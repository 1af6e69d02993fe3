"""The dose-response estimator: the regression, for one period."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.messages import IncompatibleError
from netexp._support.types import Array
from netexp.estimators.regression import RegressionEstimator, by_distance, curve_of
from netexp.experiment import Assignment, Policy
from netexp.inference import Means, Sample
from netexp.network import PlaceNetwork


class DoseResponse(RegressionEstimator):
    """The effect from every unit, by how its outcome follows the treated share of its neighbours.

    It works under every design, and is the default for `Communities`.

    Parameters
    ----------
    contrast : {"total", "direct", "spillover"} or Policy, optional
        Against nobody treated: everyone, the unit alone, or its in-neighbours alone. By default
        the assignment's.
    reach : "auto" or 1
        1 assumes that spillover stops after one tie. ``"auto"`` allows for more, in the estimate
        and in its interval.
    missing_ties : float
        The share of the true ties that the network lacks, taken to be missing at random.
    weighted : bool
        Weight each neighbour by the strength of its tie.
    scale : {"auto", "add", "multiply"}
        Whether the effect adds the same to every unit, or multiplies the level that the covariates
        predict for it. Either is only where the fit starts from. ``"auto"`` multiplies amounts
        whose noise grows with that level, and ``Estimate.scale`` says which was used.
    missing : {"raise", "drop"}
        What to do when an outcome is missing.

    Notes
    -----
    Y is regressed on a dose, which mixes a unit's treatment with the treated share of its
    neighbours, and on ridge terms that vanish when all or none are treated: bends, variation with
    the degree, and shares further out. Each term is recentred by its mean over redraws of the
    design (Borusyak and Hull 2023), so no pattern in the untreated outcomes can pass for an effect.
    The same redraws give the noise. Priors are shares of the effect, and so is the interval's
    allowance for bias. The manual's page on methods has the equations.

    Examples
    --------
    >>> import netexp as ne
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> Z = ne.Communities(random_state=0).fit(network).assign(0)
    >>> Y = Z.treated + network.neighbour_mean(Z.treated)
    >>> round(ne.DoseResponse().estimate(Z, Y).effect, 1)
    2.0
    """

    def __init__(
        self,
        contrast: str | Policy | None = None,
        reach: int | str = "auto",
        missing_ties: float = 0.0,
        weighted: bool = False,
        *,
        scale: str = "auto",
        missing: str = "raise",
    ) -> None:
        self.contrast = contrast
        self.reach = reach
        self.missing_ties = missing_ties
        self.weighted = weighted
        self.scale = scale
        self.missing = missing

    def _arms(self, Z: Assignment) -> Array:
        if not Z.network.passes_on:  # no measured unit is treated itself
            return np.where(self.reads(Z), self.position(Z) > 0.5, -1)
        return np.where(self.reads(Z), Z.treated, -1)

    def _means(self, sample: Sample) -> Means:
        regression = self._regression(sample)
        means = replace(self._judged(regression), explained=regression.explained)
        return self._assuming(means, self._on_spillover(sample.Z))

    def by_distance(
        self, Z: Assignment, Y: Any, X: Any = None, *, missing: str | None = None
    ) -> pd.DataFrame:
        """On a map, the ``effect`` of treating all units ``from`` one distance ``to`` another.

        Nothing is shrunk, so it is noisy; it is for judging the radius by. Rings ``beyond`` it
        should show no effect. One that a few clusters decide has no ``std_error``.
        `plots.plot_distance` draws it.
        """
        sample = self._sample(Z, Y, X, missing=missing)
        Z = sample.Z
        if not isinstance(Z.network, PlaceNetwork):
            raise IncompatibleError("by_distance needs places. Use coordinates= or distance=.")
        given = np.empty((0, len(Z))) if sample.X is None else sample.X.values.T
        return by_distance(Z, Z.network, sample.y, given)

    def curve(
        self, Z: Assignment, Y: Any, X: Any = None, *, missing: str | None = None
    ) -> pd.DataFrame:
        """The fitted curve beside the data, to judge the fit by. `plots.plot_dose` draws it.

        There is a row for each own treatment (``treated``) and each tenth of the treated
        ``share``. ``fitted`` is the mean outcome were that everyone's exposure. ``observed`` is
        the mean of the ``units`` nearest to it, adjusted for how they differ from everyone, and
        ``std_error`` takes them as independent.
        """
        sample = self._sample(Z, Y, X, missing=missing)
        return curve_of(self._regression(sample), sample.apart)
