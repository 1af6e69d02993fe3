"""A field trial, from its survey to what a journal and its referees get.

    python examples/progresa.py FOLDER

FOLDER holds progresa.csv: children in 501 Mexican villages, from the evaluation of Progresa.
Villages were offered cash transfers at random, and only their poorer households got them.
"""

import sys
from pathlib import Path

import pandas as pd

import netexp as ne

children = pd.read_csv(Path(sys.argv[1]) / "progresa.csv", index_col="child")
villages = ne.as_network(children, groups="village")
design = ne.GCR("observed", strata=children["state"], eligible=children["eligible"])
Z = design.fit(villages).observe(children["offered"] * children["eligible"])

before = children[["enrolled97", "sex", "age", "head_schooling", "poverty_score"]]
print(ne.balance_table(Z, before).round(3).to_string(index=False), end="\n\n")

years = ["enrolled98", "enrolled99"]
analysis = ne.analyze(
    Z,
    children,
    metrics=[*years, ne.Index(years, name="both years")],
    by="eligible",
    X=before,
    estimator="dose",
    missing="drop",
    correction="fdr",
    exposed="any",
    bundle="appendix",
)
print(analysis, analysis.exposure_summary().to_string(index=False), sep="\n\n")
print("\nLee's bounds in 1998:", analysis.estimates["enrolled98", "all"].lee_bounds)
analysis.save("main.tex", layout="journal")
analysis.save("main.md", layout="journal")

fifth = ne.DoseResponse(ne.Policy(0.2), missing="drop").estimate(Z, children["enrolled98"], before)
print("Offering it to a random fifth of the eligible:", fifth.summary())
