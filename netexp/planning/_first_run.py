"""Compiling the kernels on two cores, when a comparison is the first thing that is run."""

from __future__ import annotations

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np

from netexp._support.messages import silenced
from netexp.designs import GCR, AdaptiveWRI, Bernoulli, Communities, IndependentSet
from netexp.estimators import RegressionAdjusted
from netexp.kernels import (
    ascending,
    awaits_compiling,
    by_falling_size,
    closed_min,
    clustering_sums,
    coins_needed,
    owners,
)
from netexp.network import as_network
from netexp.weights import spectral_weights

# It needs numba alone, so the second process starts quickly. Its arrays are typed as the real ones.
_ISOLATION = """
import sys
sys.path.insert(0, sys.argv[1])
import numpy as np
from netexp._support.checks import frozen
from netexp.kernels import Neighbourhoods, clustering_sums, set_clocks
rows = frozen([0, 0, 0], np.uint32), frozen([], np.uint32)
hoods = Neighbourhoods(*rows, np.array([[0] * 4, [1] * 4], np.uint32))
clocks = set_clocks(frozen([0.0, 0.0]))
clustering_sums(hoods, *rows, clocks, True, True, 0, 0, 1)
"""


def compile_in_parallel() -> None:
    """A second process fills the cache with the clusterings, while this one compiles the rest."""
    if not awaits_compiling(clustering_sums) or joblib.cpu_count() < 2 or getattr(sys, "frozen", 0):
        return
    words = [sys.executable, "-c", _ISOLATION, str(Path(__file__).parents[2])]
    quiet = subprocess.DEVNULL
    with (
        suppress(OSError),
        subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet),
        silenced(),
    ):
        ring = as_network(np.roll(np.eye(40), 1, axis=0), directed=False)
        # The other process needs these later, and will then find them in the cache.
        ascending(np.zeros(2))
        labels = np.zeros(len(ring), np.uint32)
        by_falling_size(closed_min(*ring.incoming, owners(*ring.incoming, labels[:1])), 0)
        coins_needed(*ring.incoming, labels, True)
        spectral_weights(ring)
        for design in (Communities(n_clusterings=1), GCR(clusters="louvain"), IndependentSet()):
            design.fit(ring).assign(0)
        RegressionAdjusted().estimate(
            Bernoulli(0.5).fit(ring).observe(np.arange(40) // 20), ring.closure
        )
        # By now it has compiled the isolation, on which these build.
        AdaptiveWRI(n_draws=2).fit(ring).exposure_probabilities()
