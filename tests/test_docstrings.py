"""Each public class and function has an example, which runs by itself in an empty folder."""

import doctest
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest

import netexp as ne

PACKAGES = "simulation", "plots", "report", "testing"
PUBLIC = [
    *ne.__all__,
    *(f"{p}.{name}" for p in PACKAGES for name in getattr(ne, p).__all__ if name not in ne.__all__),
]
PUBLIC = [name for name in PUBLIC if callable(attrgetter(name)(ne))]  # no constants
SLOW = "simulation.reproduce", "simulation.Reproduction"


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in PUBLIC]
)
def test_the_example(name, tmp_path, monkeypatch, roughly):
    monkeypatch.chdir(tmp_path)
    text = attrgetter(name)(ne).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "example"}, name, None, None)
    found = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert found.attempted and not found.failed
