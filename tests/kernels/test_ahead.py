import subprocess
import sys

from netexp.kernels._ahead import _ISOLATION

REAL_USE = """
import netexp as ne
network = ne.simulation.make_network("RG", 60, rng=0)
ne.RGCR().fit(network).exposure_probabilities()
print(len(add_three_nets.signatures))
"""


def test_what_is_compiled_ahead_is_what_the_designs_use():
    printed = subprocess.check_output([sys.executable, "-c", _ISOLATION + REAL_USE, ""], text=True)
    assert printed.split() == ["1"]
