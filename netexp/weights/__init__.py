"""Weights: how likely each unit is to be visited early."""

from netexp.weights._weights import degree_weights, spectral_weights

# isort: split
# For the neighbouring packages, and not public:
from netexp.weights._weights import (
    DEFAULT_CANDIDATES as DEFAULT_CANDIDATES,
    is_spectral as is_spectral,
    label as label,
    log_weights as log_weights,
    spectral as spectral,
)

__all__ = ["degree_weights", "spectral_weights"]
