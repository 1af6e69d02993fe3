"""Five published trials without a list of ties, beside their authors' figures.

python examples/field_trials.py FOLDER

FOLDER holds india.csv (Imai, Jiang and Malani 2021, from the R package RCT2), worms.csv (Miguel and
Kremer 2004), ghana-areas.csv and ghana-distances.csv (Ichino and Schündeln 2012), wash.csv (Luby et
al. 2018, from the R package washb) and testing-wedge.csv (Tang et al. 2018). All but the first are
columns of the authors' replication files. Standard errors are in brackets.
"""

import json
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pandas as pd

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1]).resolve()


def analysed(title, observe, estimate):
    print(f"\n{title}")
    with tempfile.TemporaryDirectory() as scratch:
        for command in (f"observe {observe} --out trial", f"estimate trial {estimate}"):
            print(f"  netexp {command}")
            words = [folder / w if w.endswith(".csv") else w for w in command.split()]
            program = [sys.executable, "-m", "netexp", *words, "--json"]
            printed = subprocess.check_output(program, cwd=scratch, stderr=subprocess.DEVNULL)
    return json.loads(printed)


def by_level(result, metric, contrast):
    rows = result["saturation"]
    return [row for row in rows if (row["metric"], row["contrast"]) == (metric, contrast)]


def figure(value):
    return f"{value:.0f}" if abs(value) > 10 else f"{value:.3f}"


def show(rows, why, beside="published"):
    table = pd.DataFrame(rows, columns=["", "netexp", beside])
    table["netexp"] = [f"{figure(x['effect'])} ({figure(x['std_error'])})" for x in table["netexp"]]
    print(table.to_string(index=False), textwrap.fill(why, 100), sep="\n")


india = analysed(
    "Health insurance in India, offered to 40% or 80% of each village",
    "india.csv --id X --groups id --saturation A --treated Z",
    "india.csv --id X --outcome Y --take-up D",
)
spending, enrolment, per_take_up = (
    by_level(india, m, "direct") for m in ("Y", "D", "Y per take-up")
)
show(
    [
        ("spending, low", spending[0], "875 (530)"),
        ("spending, high", spending[1], "-795 (514)"),
        ("enrolment, low", enrolment[0], "0.441 (0.021)"),
        ("enrolment, high", enrolment[1], "0.482 (0.023)"),
        ("per take-up, low", per_take_up[0], "1984 (1214)"),
        ("per take-up, high", per_take_up[1], "-1649 (1062)"),
        ("spillover, no offer", *by_level(india, "Y", "spillover"), "297 (858)"),
        ("spillover, offered", *by_level(india, "Y", "spillover_treated"), "-1374 (823)"),
    ],
    "RCT2 weights a village by its size over the mean size of all villages, and netexp over that "
    "of its own level. Villages at the high level happen to be about 7% larger, so the published "
    "means are scaled up there and down at the low level. That cancels in the figures per take-up, "
    "and adds about 350 to each spillover.",
)

worms = analysed(
    "Deworming in Kenya, by school",
    "worms.csv --groups school --treated treated",
    "worms.csv --outcome infected99",
)
show(
    [("infected", worms, "-0.25 (0.06)")],
    "Treated schools were surveyed less fully, so they look smaller. netexp warns of that, and "
    "does not adjust for a school's size.",
)

observers = (
    "ghana-distances.csv ghana-areas.csv --distance distance --within 5 --cluster constituency "
    "--strata block --saturation Tcon --treated Tela"
)
ghana = analysed(
    "Election observers in Ghana: constituencies were drawn, and then areas within them",
    observers,
    "ghana-areas.csv --outcome growth --take-up Vela",
)
nearby = analysed(
    "And by distance", observers, "ghana-areas.csv --outcome growth --contrast spillover"
)
(direct,) = by_level(ghana, "growth", "direct")
(spillover,) = by_level(ghana, "growth", "spillover")
(per_visit,) = by_level(ghana, "growth per take-up", "direct")
less = -(direct["effect"] + spillover["effect"]) / spillover["control_mean"]
show(
    [
        ("against areas of the same constituency", direct, ""),
        ("the same, for each visit", per_visit, ""),
        ("those areas, against other constituencies", spillover, ""),
        ("observers in all areas within 5 km", nearby, "positive"),
    ],
    f"Together, the register grew {less:.0%} less where an observer was sent than in "
    "constituencies without any. The authors find about a sixth less, and that part of it moved "
    "to areas nearby. Their regression holds the number of observed areas nearby fixed. The "
    "contrasts by level average over it, so what is deterred and what is displaced partly cancel. "
    "The last row has the sign of displacement. With 13 treated constituencies, none of them can "
    "be told from zero.",
)

wash = analysed(
    "WASH Benefits, Bangladesh: six arms and a double control, in 90 blocks of eight clusters",
    "wash.csv --id id --groups clusterid --strata block --treated tr --control Control",
    "wash.csv --id id --outcome laz",
)
children = pd.read_csv(folder / "wash.csv")
by_block = children.groupby(["block", "tr"])["laz"].mean().unstack()
gaps = by_block.sub(by_block["Control"], axis=0)
show(
    [
        (row["arm"], row, f"{gaps[row['arm']].mean():.3f} ({gaps[row['arm']].sem():.3f})")
        for row in wash["results"]
    ],
    "The authors give 0.25 (0.15 to 0.36) for nutrition, on length for age. The differences within "
    f"blocks count each block alike, and netexp each child. {wash['decision'][0]}",
    "within blocks",
)

wedge = analysed(
    "HIV testing in China: a stepped wedge in eight cities, with missed surveys",
    "testing-wedge.csv --id id --groups city --treated treated --time wave",
    "testing-wedge.csv --id id --outcome tested --time wave --carry-over none --missing drop",
)
show(
    [("tested", wedge, "0.149 (0.043)")],
    "Both compare each city with itself, and take the effect to be whole at once. netexp's error "
    "is corrected for there being only eight cities.",
    "city and period effects",
)
