"""Which files a journal's table may replace."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne


@pytest.mark.parametrize("suffix", ["tex", "md", "csv"])
@pytest.mark.parametrize("paper", ["My introduction.\n{}", "{}My conclusion.\n"])
def test_it_replaces_itself_but_no_paper_that_it_was_pasted_into(tmp_path, suffix, paper):
    Z = ne.Bernoulli().fit(nx.cycle_graph(200)).assign(0)
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=200)}, Z.units)
    analysis, path = ne.analyze(Z, data, outcomes="y"), tmp_path / f"table.{suffix}"
    for _ in range(2):
        analysis.save(path, layout="journal")

    path.write_bytes(written := paper.encode().replace(b"{}", path.read_bytes()))
    with pytest.raises(ne.NetexpError, match="netexp did not write it"):
        analysis.save(path, layout="journal")
    assert path.read_bytes() == written
