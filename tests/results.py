"""Short ways to make outcomes, and to ask about a result."""

import numpy as np
import pytest

import netexp as ne


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def codes(result):
    return [message.code for message in result.warnings]


def covers(result, truth):
    low, high = result.confidence_interval()
    return low <= truth <= high


def stops(code, match=None):
    """Expect a stop, whose message also says how to go on."""
    return pytest.raises(ne.DataError, match=f"(?s){match or ''}.*--accept {code} ")
