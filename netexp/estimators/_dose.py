"""The dose-response estimator, which reads every unit."""

from __future__ import annotations

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.checks import check_binary, check_choice
from netexp._support.derived import derived
from netexp._support.messages import DrawError, NetexpError, count, quote
from netexp._support.types import Array
from netexp.assignment import Assignment
from netexp.estimators._base import AdjustingEstimator, satterthwaite
from netexp.estimators._covariates import Covariates
from netexp.estimators._dose_fit import DoseFit, Solution
from netexp.estimators._dose_terms import setting_of
from netexp.estimators._estimate import Estimate
from netexp.estimators._missing_ties import hidden_spillover

_TOO_FEW, _FEW = 4.5, 9  # clusters, by effective number: for an interval, and for no warning
_LEAST_SPREAD = 0.03  # the standard deviation of the treated share
_BLIND = 1 / 3  # the share of far spillover that may be missed without a warning
_DOUBT = 0.6  # the correction for missing ties is unsure by this share of itself
_UNSEEN = 0.1  # the share of the effect by which a curve carried far may err, with no misfit to see


class _Model:
    """One assignment's fit, and the means of its terms in the worlds that contrasts compare."""

    def __init__(
        self, Z: Assignment, used: Array, X: Covariates | None, weighted: bool, far: bool
    ) -> None:
        self.setting, self.about, self.far = setting_of(Z.law, weighted), Z.about, far
        self.X = np.empty((0, len(Z))) if X is None else X.values.T
        if used.sum() < 12 + 3 * len(self.X):
            raise DrawError(
                f"DoseResponse cannot fit its curve and {count(len(self.X), 'covariate')} to "
                f"{count(used.sum(), 'outcome')}. Use more units, or fewer covariates."
            )
        self.fit = DoseFit(self.setting, Z.treated, Z.coins, used, self.X, far)
        self.carried = float(self.setting.partial[Z.about].mean()) ** 3  # how far past the data
        z, r = self.fit.z[used], self.fit.r[used]
        tied = (self.setting.around[used] > 0) & (Z.network.in_degree[used] > 0)
        self.share_spread = float(r[tied].std()) if tied.any() else math.inf
        both = tied & (self.setting.own[used] > 0)  # only these have two kinds of effect
        self.gap_spread = float((z - r)[both].std()) if both.any() else math.inf
        self.fewest = min(np.count_nonzero(np.bincount(Z.coins[used], z == k)) for k in (0, 1))

    def mean_terms(self, z: Array, r: Array, far: Array | None = None) -> Array:
        far = np.zeros((3, z.size)) if far is None else far
        share, terms = (
            self.about / self.about.sum(),
            self.setting.terms(z, r, far[: 3 * self.far], self.X),
        )
        means = [np.einsum("i,i", term, share) for _, term in terms]
        return np.append(means, self.fit.cells.shares(z, r, share))

    @cached_property
    def nobody(self) -> Array:
        return self.mean_terms(*np.zeros((2, self.about.size)))

    @cached_property
    def total(self) -> Array:
        reach = self.setting.reach
        return self.mean_terms(reach, reach, self.setting.far_when_all_are_treated) - self.nobody

    @cached_property
    def _near_parts(self) -> dict[str, Array]:
        """The unit alone treated, and its in-neighbours alone, as `Setting.shares` has them."""
        own, others = self.setting.own, 1.0 * (self.setting.around > 0)
        others[self.setting.mean.alone] = 0
        return {
            "direct": self.mean_terms(own, own * (1 - others)) - self.nobody,
            "spillover": self.mean_terms(others * (1 - own), others) - self.nobody,
        }

    def contrast(self, name: str) -> Array:
        if name == "total":
            return self.total
        part = self._near_parts[name].copy()
        if self.far:
            echoes, k = self.setting.far_echoes[int(name == "spillover")], self.fit.n_near
            part[k : k + 3] = echoes[:, self.about].mean(axis=1)
        return part

    @cached_property
    def through_ties(self) -> Array:
        """The effect of the neighbours' treatment, averaged over a unit's own."""
        return (self.total - self._near_parts["direct"] + self._near_parts["spillover"]) / 2


_model = derived(_Model)


class DoseResponse(AdjustingEstimator):
    """The effect from every unit, by how its outcome follows the treated share of its neighbours.

    It works under every design, and is the default for `Communities`.

    Parameters
    ----------
    contrast : {"total", "direct", "spillover"}, optional
        Against nobody treated: everyone, the unit alone, or its in-neighbours alone. By default
        the assignment's.
    reach : "auto" or 1
        1 assumes that spillover stops after one tie. ``"auto"`` allows for more, in the estimate
        and in its interval.
    missing_ties : float
        The share of the true ties that the network lacks, taken to be missing at random.
    weighted : bool
        Weight each neighbour by the strength of its tie.
    missing : {"raise", "drop"}
        What to do when an outcome is missing.

    Notes
    -----
    With r the treated share, Y is regressed on the dose ``(z + r) / 2`` and on shrunk terms that
    vanish when all or none are treated: bends in r, variation with a unit's place in the network,
    and the treated shares further out. The variance is that between the design's coins, plus that
    of the bias which shrinking or a wrong shape leaves. The manual's page on methods has more.
    """

    def __init__(
        self,
        contrast: str | None = None,
        reach: int | str = "auto",
        missing_ties: float = 0.0,
        weighted: bool = False,
        *,
        missing: str = "raise",
    ) -> None:
        self.contrast = contrast
        self.reach = reach
        self.missing_ties = missing_ties
        self.weighted = weighted
        self.missing = missing

    def reads(self, Z: Assignment) -> Array:
        self.check()
        return np.ones(len(Z), bool)

    def check(self) -> None:
        """Raise an error if a setting is not allowed."""
        if isinstance(self.reach, bool) or self.reach not in ("auto", 1):
            raise NetexpError(
                f"reach must be 'auto' or 1; got {quote(self.reach)}. 'auto' allows for spillover "
                "at any distance."
            )
        share = self.missing_ties
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 0.9:
            raise NetexpError(
                f"missing_ties must be a share from 0 to 0.9, such as 0.3; got {quote(share)}."
            )
        check_binary("weighted", [self.weighted])

    def contrast_of(self, Z: Assignment) -> str:
        chosen = Z.contrast if self.contrast is None else self.contrast
        return check_choice("contrast", chosen, ("total", "direct", "spillover"))

    def position(self, Z: Assignment) -> Array:
        z, r = setting_of(Z.law, bool(self.weighted)).shares(Z.treated.astype(np.float64))
        return {"total": (z + r) / 2, "direct": z, "spillover": r}[self.contrast_of(Z)]

    def _arms(self, Z: Assignment) -> Array:
        return np.where(self.reads(Z), Z.treated, -1)

    def _affected(self, Z: Assignment) -> Array | None:
        return None

    _needs_both_arms = False

    def _solve(
        self, Z: Assignment, Y: Array, arm: Array, X: Covariates | None
    ) -> tuple[_Model, Solution, Array, float]:
        """The model, its solution, the correction for missing ties, and the outcomes' scale."""
        used, name = arm >= 0, self.contrast_of(Z)
        model = _model(Z, used, X, bool(self.weighted), self.reach == "auto")
        if (name != "direct" and model.share_spread < _LEAST_SPREAD) or model.fit.r[
            used
        ].std() + model.fit.z[used].std() == 0:
            raise DrawError(
                "The treated share of neighbours hardly differs between units, so the data say "
                "nothing of spillover. Use a cluster design such as Communities; for this "
                "experiment, contrast='direct' may still work."
            )
        if name == "direct" and not model.setting.own[Z.about].any():
            raise DrawError("None of these units may be treated, so there is no direct effect.")
        if name != "total" and model.gap_spread < _LEAST_SPREAD:
            raise DrawError(
                "Units and their neighbours nearly always share a treatment, so the direct effect "
                "cannot be told from spillover. Ask for the total effect, or use Bernoulli."
            )
        hidden = np.zeros(model.total.size)
        if self.missing_ties:
            hidden = model.through_ties * hidden_spillover(Z.law, self.missing_ties, name)
        contrasts = np.array([model.contrast(name) + hidden, model.nobody])
        centre, scale = Y[used].mean(), Y[used].std() * (np.ptp(Y[used]) > 0)
        if not scale:
            nothing, k = np.zeros((2, 2)), hidden.size
            return (
                model,
                Solution(
                    np.array([0, centre]), nothing, nothing, 0, np.eye(k)[0] * centre, 0 * arm
                ),
                hidden,
                1,
            )
        found = model.fit.solve(
            np.where(used, Y - centre, 0) / scale, contrasts, model.total, name != "total"
        )
        found.values[1] += centre / scale
        found.coefficients[0] += centre / scale
        return model, found, hidden, scale

    def compute(self, Z: Assignment, Y: Array, arm: Array, X: Any = None) -> Estimate:
        model, found, hidden, scale = self._solve(Z, Y, arm, X)
        (effect, control), coins = found.values * scale, model.fit.n_effective
        unsure = found.prior[0, 0] + (_DOUBT * hidden @ found.coefficients) ** 2
        if self.contrast_of(Z) != "direct":
            unsure += (_UNSEEN * model.carried * found.values[0]) ** 2
        covariance = (found.sampling + found.prior) * scale**2
        error, warnings = math.sqrt(found.sampling[0, 0] + unsure) * scale, []
        if coins < _TOO_FEW or (model.fewest < 2 and self.contrast_of(Z) != "spillover"):
            error = math.nan
            warnings.append(
                f"There is no interval: the result rests on too few clusters, about {coins:.1f} "
                "once their sizes count. Use more and smaller ones, as Communities does."
            )
        elif coins < _FEW:
            warnings.append(
                f"The result rests on a few clusters: about {coins:.0f}, once their sizes count. "
                "The interval may be too narrow."
            )
        if model.fit.extrapolates and self.contrast_of(Z) != "direct":
            warnings.append(
                "The result rests on extrapolation: hardly any unit had nearly all, or nearly "
                "none, of its neighbourhood treated. It holds only if the curve goes on as fitted."
            )
        if found.far_missed > _BLIND and self.contrast_of(Z) == "total":
            warnings.append(
                "These data can't tell how far spillover travels. The interval allows for some "
                "beyond the neighbours; if much of it travels further, the true effect is larger "
                "in size."
            )
        # The prior's share of the variance is known, but it does not make a few clusters many.
        df = min(
            satterthwaite((found.sampling[0, 0], unsure), (max(coins - 2, 1), math.inf)), 4 * coins
        )
        return Estimate(
            effect,
            error,
            math.nan if math.isnan(error) else df,
            effective_sample_size=coins,
            warnings=tuple(warnings),
            notes=(f"Assumed: {self._assumed()}.",),
            control_mean=control,
            control_std_error=math.sqrt(covariance[1, 1]),
            covariance=covariance[0, 1],
            assumed=self._assumed(),
        )

    def _assumed(self) -> str:
        reach = "stops after one tie" if self.reach == 1 else "may pass the neighbours, and fades"
        ties = (
            f"{self.missing_ties:.0%} of ties are missing at random"
            if self.missing_ties
            else "no tie is missing"
        )
        return (
            f"spillover {reach}; {ties}; ties count {'by strength' if self.weighted else 'alike'}"
        )

    def curve(
        self, Z: Assignment, Y: Any, X: Any = None, *, missing: str | None = None
    ) -> pd.DataFrame:
        """The fitted curve beside the data, to judge the fit by. `plots.plot_dose` draws it.

        There is a row for each own treatment (``treated``) and each tenth of the treated
        ``share``. ``fitted`` is the mean outcome were that everyone's exposure. ``observed`` is
        the mean of the ``units`` nearest to it, adjusted for how they differ from everyone, and
        ``std_error`` takes them as independent.
        """
        y, arm, _ = self._prepare(Z, Y, missing)
        model, found, _, scale = self._solve(Z, y, arm, self._covariates(Z, X).get("X"))
        fit, reach, counted = model.fit, model.setting.reach, (arm >= 0) & (model.setting.reach > 0)
        cells = pd.MultiIndex.from_product([(0, 1), np.arange(11) / 10], names=["treated", "share"])
        fitted = [model.mean_terms(z * reach, r * reach) @ found.coefficients for z, r in cells]
        cell = (11 * np.rint(fit.z) + np.rint(10 * fit.r))[counted].astype(int)
        left = (
            pd.Series(found.residuals[counted] * scale).groupby(cell).agg(["mean", "sem", "size"])
        )
        left = left.reindex(range(len(cells))).set_axis(cells)
        return (
            pd.DataFrame({"fitted": np.array(fitted) * scale}, cells)
            .assign(
                observed=lambda table: table["fitted"] + left["mean"],
                std_error=left["sem"],
                units=left["size"].fillna(0).astype(int),
            )
            .reset_index()
        )
