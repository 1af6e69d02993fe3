"""Analyse an experiment that was randomized elsewhere: weather insurance in rural China.

python examples/insurance.py FOLDER

FOLDER holds 0422allinforawnet.dta and 0422survey.dta, from the replication files of Cai,
de Janvry and Sadoulet (2015). Households named their friends, some were assigned to an intensive
information session, and the outcome is whether they bought the insurance.

We treat the assignment as a fair coin for each household. That is an approximation: it ignores
any blocking in the study's own randomization, and its other treatments.
"""

import sys
from pathlib import Path

import netexp as ne

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1])
survey = folder / "0422survey.dta"

# A household is affected by those whom it names, so the ties are turned round.
network = ne.read_network(
    folder / "0422allinforawnet.dta", source="id", target="network_id", reverse=True, units=survey
)
print(*network.notes, network, sep="\n")

treated = ne.read_outcomes(survey, network, outcome="intensive")
bought = ne.read_outcomes(survey, network, outcome="takeup_survey")
Z = ne.Bernoulli(p=0.5).fit(network).observe(treated)

print("Everyone against nobody:", ne.RegressionAdjusted().estimate(Z, bought))
print("Ignoring spillover:     ", ne.DifferenceInMeans().estimate(Z, bought))
