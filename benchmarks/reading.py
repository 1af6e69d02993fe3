"""Reading each format: against networkx on the same ties, and as the input grows tenfold."""

import tempfile
from pathlib import Path

import networkx as nx
import pandas as pd
import scipy.io
from common import heavy_tailed_ties, peak_bytes, seconds, show
from scipy import sparse

import netexp as ne


def graph(ties):
    return nx.from_pandas_edgelist(ties)


def nominations(ties, path):
    table = ties.assign(k="friend" + ties.groupby("source").cumcount().astype(str))
    table.pivot(index="source", columns="k", values="target").rename_axis("id").to_csv(path)


WRITERS = {
    "integers.csv": lambda ties, path: ties.to_csv(path, index=False),
    "text ids.csv": lambda ties, path: ("u" + ties.astype(str)).to_csv(path, index=False),
    "weights.csv.gz": lambda ties, path: ties.assign(weight=0.5).to_csv(path, index=False),
    "nominations.csv": nominations,
    "ties.parquet": lambda ties, path: ties.to_parquet(path),
    "ties.dta": lambda ties, path: ties.to_stata(path, write_index=False),
    "ties.xlsx": lambda ties, path: ties.to_excel(path, index=False),
    "matrix.npz": lambda ties, path: sparse.save_npz(path, ne.as_network(ties).adjacency),
    "matrix.mtx": lambda ties, path: scipy.io.mmwrite(path, ne.as_network(ties).adjacency),
    "pajek.net": lambda ties, path: nx.write_pajek(graph(ties), path),
    "network.gml": lambda ties, path: nx.write_gml(graph(ties), path),
    "network.graphml": lambda ties, path: nx.write_graphml(graph(ties), path),
}


def cost(path):
    def read():
        return ne.read_network(path)

    return min(seconds(read) for _ in range(3)), peak_bytes(read)


if __name__ == "__main__":
    small = heavy_tailed_ties(10_000)
    large = heavy_tailed_ties(100_000)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        large.to_csv(plain := Path(folder, "plain"), sep=" ", header=False, index=False)
        baseline = min(seconds(lambda: nx.read_edgelist(plain, nodetype=int)) for _ in range(3))
        for name, write in WRITERS.items():
            costs = []
            for ties in (small, large):
                write(ties, Path(folder, name))
                costs.append(cost(Path(folder, name)))
            (time, memory), (more_time, more_memory) = costs
            rows.append(
                {
                    "file": name,
                    "time over networkx": more_time / baseline,
                    "bytes a tie": more_memory / len(large),
                    "time, 10x": more_time / time,
                    "memory, 10x": more_memory / memory,
                }
            )
    show(f"Reading 300,000 ties; networkx takes {baseline:.2f} s", pd.DataFrame(rows))
