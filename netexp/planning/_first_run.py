"""Compiling the kernels on two cores, when a comparison is the first thing that is run."""

from __future__ import annotations

import numpy as np

from netexp._support.messages import silenced
from netexp.designs import (
    GCR,
    AdaptiveWRI,
    Bernoulli,
    Communities,
    IndependentSet,
    spectral_weights,
)
from netexp.estimators import DoseResponse, RegressionAdjusted
from netexp.kernels import compiling_ahead
from netexp.network import as_network


def compile_in_parallel() -> None:
    """While a second process compiles the isolation, this one compiles the rest."""
    with compiling_ahead() as helper, silenced():
        if helper is None:
            return
        ring = as_network(np.roll(np.eye(40), 1, axis=0), directed=False)
        spectral_weights(ring)
        for design in (Communities(n_clusterings=1), GCR(clusters="louvain"), IndependentSet()):
            design.fit(ring).assign(0)
        halves = Bernoulli(0.5).fit(ring).observe(np.arange(40) // 20)
        for estimator in (RegressionAdjusted(), DoseResponse()):
            estimator.estimate(halves, np.arange(40) % 3)
        # By now it has compiled the isolation, on which this builds.
        AdaptiveWRI(n_draws=2).fit(ring).exposure_probabilities()
        helper.wait()
