"""Small inputs skip the compiler, and must give the very same arrays."""

import numpy as np
from hypothesis import given, strategies as st

import netexp as ne
from netexp import kernels
from netexp.kernels._jit import interpreted


def same_both_ways(kernel, *args):
    both = [run(*args) for run in (kernel.compiled, interpreted(kernel.__wrapped__))]
    fast, slow = (found if isinstance(found, tuple) else [found] for found in both)
    for a, b in zip(fast, slow, strict=True):
        np.testing.assert_array_equal(a, b, strict=True)


@given(st.integers(2, 60), st.integers(1, 300), st.booleans(), st.integers(0, 99))
def test_python_and_the_compiler_agree(n, n_ties, mirror, seed):
    sources, targets = np.random.default_rng(seed).integers(n, size=(2, n_ties), dtype=np.int32)
    same_both_ways(kernels.compress, n, sources, targets, mirror)
    matrix = np.eye(n, k=1)
    matrix[sources, targets] = 1
    network = ne.as_network(matrix, directed=not mirror)
    same_both_ways(kernels.components, *network.outgoing)
    same_both_ways(kernels.find_probes, *network.incoming, network.out_degree)
    same_both_ways(kernels.triangles, *ne.as_network(np.triu(matrix), directed=True).outgoing)
