"""Weights: how likely each unit is to be visited early."""

from netexp.weights._spectral import spectral_weights
from netexp.weights._weights import degree_weights

__all__ = ["degree_weights", "spectral_weights"]
