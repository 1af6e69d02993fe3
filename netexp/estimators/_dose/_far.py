"""How far spillover may travel: what the near spillover suggests, and what the residuals echo.

If outcomes follow the neighbours' outcomes, so does their noise. That shows even where the design
cannot tell near from far.
"""

from __future__ import annotations

import numpy as np

from netexp._support.derived import derived
from netexp._support.seeds import lasting_stream
from netexp._support.types import Array
from netexp.estimators._dose import _priors as priors
from netexp.estimators._dose._setting import Setting, Shares
from netexp.estimators._shrinkage import Near, Ways

# Residuals are split into bands, from rough to smooth, by their means 0, 1, 2 and 4 steps away.
_BANDS = np.array([[1, -1, 0, 0, 0], [0, 1, -1, 0, 0], [0, 0, 1, 0, -1], [0, 0, 0, 0, 1]], float)
_STEPS = 12  # after which the longest way has all but faded
_PASSED_ON = np.array([0.3, 0.6, 1.0, 1.0])  # shares of the noise; the rest is in measuring
_PROBE_EFFORT = 2e5  # units, over all probes
_MOST_PROBES = 16
_CLIP = 3  # standard deviations, so that no outlier rules a band


def _travels() -> tuple[Array, ...]:
    return tuple(np.array(part) for part in zip(*priors.TRAVELS, strict=True))


def far_ways(near: Near, spillover: Array, missed: Array) -> Ways:
    """Each way's prior. ``missed`` is how much of each far term the near fit lacks."""
    odds, share, onward, unrelated = _travels()
    shapes = np.column_stack([1 - onward, onward - onward**3, onward**3])  # 2, 3 to 4, and more
    per_near = share / (1 - share * np.clip(shapes @ missed, 0, priors.MOST_MISSED))
    mean = per_near * (spillover[: near.theta.size] @ near.theta)
    variance = per_near**2 * min(near.variance(spillover), near.size**2)
    variance += (unrelated * near.size) ** 2
    return Ways(shapes, np.log(odds), mean, variance)


def _walks(setting: Shares, values: Array, n_steps: int) -> Array:
    """The products of the means over 0 to ``n_steps`` steps, among the units that have ties."""
    steps = np.empty((n_steps + 1, values.size), np.float32)
    steps[0] = values
    steps[0, setting.mean.alone] = 0
    for step in range(n_steps):
        steps[step + 1] = setting.mean(steps[step])
    return np.asarray(steps @ steps.T, np.float64)


def probes(setting: Shares) -> Array:
    """`_walks` of some plain noise."""

    def work() -> Array:
        n, rng = setting.own.size, lasting_stream(0, 11)
        n_probes = int(np.clip(_PROBE_EFFORT // n, 1, _MOST_PROBES))
        signs = (np.where(rng.random(n) < 0.5, -1.0, 1.0) for _ in range(n_probes))
        return np.array([_walks(setting, each, _STEPS) for each in signs])

    return setting.known("walks", work)


@derived
def _expected_bands(setting: Setting) -> tuple[Array, Array]:
    """The bands' energies, for plain noise and then under each way; and their logs' variance."""
    onward = np.append(0, _travels()[2])
    fading = onward[:, None] ** np.arange(_STEPS - 3)
    filters = np.array([[np.convolve(band, way) for band in _BANDS] for way in fading])
    energies = []
    for products in probes(setting):
        whole = np.einsum("wi,ij,wj->w", fading, products[:-4, :-4], fading)
        energies.append(np.einsum("wbi,ij,wbj->wb", filters, products, filters) / whole[:, None])
    logs = np.log(np.maximum(energies, 1e-12))
    return np.mean(energies, axis=0) + 1e-12, logs.var(axis=0) + priors.ECHO_MISFIT**2


def echoes(setting: Setting, residuals: Array) -> Array:
    """The log Bayes factor of each way, from how the residuals of near units agree.

    Friends who are alike look the same, so this may move the interval, and never the estimate.
    """
    limit = _CLIP * residuals.std()
    clipped = np.clip(residuals, -limit, limit)
    if not limit > 0 or setting.mean.alone.size == residuals.size:
        return np.zeros(len(priors.TRAVELS))
    products = _walks(setting, (clipped - clipped.mean()) / limit, 4)
    seen = np.einsum("bi,ij,bj->b", _BANDS, products, _BANDS) / (products[0, 0] + 1e-12) + 1e-12
    energies, variance = _expected_bands(setting)
    mixed = energies[0] + _PASSED_ON[:, None, None] * (energies - energies[0])
    gaps = np.log(np.maximum(seen, 1e-12) / mixed) ** 2 / variance + np.log(variance)
    fits = np.logaddexp.reduce(-gaps.sum(axis=2) / 2)
    passes_noise = _travels()[2] > 0
    alike = np.logaddexp.reduce(fits[1:][passes_noise]) - np.log(passes_noise.sum())
    otherwise = np.logaddexp(fits[0] + np.log1p(-priors.LIKENESS), alike + np.log(priors.LIKENESS))
    return np.where(passes_noise, fits[1:] - otherwise, 0)
