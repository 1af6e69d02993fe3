"""Analyse an experiment that was randomized elsewhere: weather insurance in rural China.

python examples/insurance.py FOLDER

FOLDER holds 0422allinforawnet.dta and 0422survey.dta, from the replication files of Cai,
de Janvry and Sadoulet (2015). Households named their friends, and heard of the insurance in a first
or a second round of sessions, either simple or intensive. The outcome is whether they bought it.

Only a first-round session can reach a friend before that friend decides. So the treatment is an
intensive session in the first round, and second-round households are not eligible for it. We take
each administrative village's rate of treatment from the data.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import netexp as ne

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1])
survey = folder / "0422survey.dta"

# A household is affected by those whom it names, so the ties are turned round.
network = ne.read_network(
    folder / "0422allinforawnet.dta", source="id", target="network_id", reverse=True, units=survey
)
columns = ["takeup_survey", "intensive", "delay", "info_none", "village"]
traits = ["male", "age", "agpop", "ricearea_2010", "literacy", "risk_averse", "disaster_prob"]
data = ne.read_covariates(survey, network, columns=[*columns, *traits]).loc[network.units]
first = data["delay"] == 0
data["round"] = np.select([first, data["info_none"] == 1], ["first", "second"], "second, told")

design = ne.Bernoulli("observed", strata=data["village"], eligible=first).fit(network)
Z = design.observe(first & (data["intensive"] == 1))
X = data[traits].assign(own_session=data["intensive"] * ~first)


def effect(estimator, segment, X=None):
    found = ne.analyze(Z, data, outcomes=["takeup_survey"], by="round", estimator=estimator, X=X)
    return found.estimates["takeup_survey", segment]


plain = ne.DifferenceInMeans().estimate(Z.within(first), data["takeup_survey"])
direct = effect(ne.DoseResponse("direct", reach=1), "first", X)
spillover = effect(ne.DoseResponse("spillover", reach=1), "second", X)
# Treating every eligible friend raises the treated share of friends only by this much.
second = data["round"] == "second"
early = network.neighbour_mean(first.to_numpy(float))
share = early[second].mean()

# As a check, a straight line by least squares, with covariates and village effects.
terms = [network.neighbour_mean(1.0 * Z.treated), early, X.fillna(X.mean())]
terms = np.column_stack([*terms, pd.get_dummies(data["village"])]).astype(float)[second]
solver = np.linalg.pinv(terms, 1e-10)
bought = data["takeup_survey"][second].to_numpy(float)
line = solver[0] @ bought, np.linalg.norm(solver[0] * (bought - terms @ (solver @ bought)))

rows = {
    "First round: published": (0.141, 0.026),
    "  difference in means within villages": (plain.effect, plain.std_error),
    "  dose, direct effect": (direct.effect, direct.std_error),
    "Second round, per share of friends: published": (0.291, 0.082),
    "  dose, all first-round friends treated": (spillover.effect, spillover.std_error),
    f"  the same over their share, {share:.2f}": (
        spillover.effect / share,
        spillover.std_error / share,
    ),
    "  a straight line, on our sample": line,
}
print(network)
print(pd.DataFrame(rows, ["effect", "standard error"]).T.round(3))
print(
    """
Where ours differ from the published figures:
- The direct effect is that of a household's own session with no friend treated. The published one,
  like the difference in means, averages over what its friends got.
- The published spillover is the slope of a straight line. Ours compares all first-round friends
  treated with none, lets the response bend, and averages over households.
- Our shares are of the named friends who are in the survey, not of all who were named.
- We compare households with the same share of first-round friends, since only the kind of session
  was drawn within that round. The straight line does so too, and is also below the published one.
- We keep households with a missing covariate, and allow for shared friends in the standard error
  rather than clustering it by village."""
)
