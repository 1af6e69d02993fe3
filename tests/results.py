"""Short ways to make outcomes, and to ask about a result."""

import numpy as np


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def codes(result):
    return [message.code for message in result.warnings]


def covers(result, truth):
    low, high = result.confidence_interval()
    return low <= truth <= high
