"""The flags of all commands. A flag that is not typed leaves the library's default in place."""

from typing import Any

import typer

from netexp._support.methods import DESIGNS, ESTIMATORS


def _usual(flag: str, metavar: str | None, help: str, **rest: Any) -> Any:
    return typer.Option(None, flag, metavar=metavar, help=help, show_default=False, **rest)


def _rare(flag: str, metavar: str | None, help: str, **rest: Any) -> Any:
    """Only --help-all shows it."""
    return _usual(flag, metavar, help, hidden=True, **rest)


def _show_all(context: typer.Context, asked: bool) -> None:
    if asked:
        hidden = [option for option in context.command.params if getattr(option, "hidden", False)]
        for option in hidden:
            vars(option)["hidden"] = False
        print(context.get_help())
        for option in hidden:
            vars(option)["hidden"] = True
        raise typer.Exit


NETWORK = typer.Argument(metavar="NETWORK", help="The network file.")
PLAN = typer.Argument(metavar="PLAN", help="The folder that assign or observe wrote.")
OUT = typer.Option(..., "--out", metavar="DIR", help="The folder for assignment.csv and the plan.")
TREATMENTS = typer.Argument(None, metavar="[TABLE]", help="Who was treated, if NETWORK lacks it.")
TREATED = typer.Option(..., "--treated", metavar="COLUMN", help="0/1, yes/no, or the arms' names.")
DATA = typer.Argument(metavar="OUTCOMES", help="A table of ids and outcomes, or a log.")
PAST = typer.Argument(metavar="PAST", help="Outcomes from before the launch: a table or a log.")
KEPT = _usual("--out", "DIR", "Keep the demo's files in this folder.")
REPRODUCTION = typer.Option("reproduction", "--out", metavar="DIR", help="For tables and plots.")
QUICK = _usual("--quick", None, "50 replications and three sizes, for a first look.")
HELP_ALL = _usual("--help-all", None, "Show every flag.", callback=_show_all, is_eager=True)

# The network
DIRECTED = _usual(
    "--directed/--undirected", None, "The source affects the target; or ties run both ways."
)
REVERSE = _rare("--reverse", None, "The target affects the source, as in nominations.")
UNITS = _usual("--units", "FILE", "A roster: adds units without ties, drops others.")
UNITS_COLUMN = _rare("--units-column", "COLUMN", "The roster's column of ids.")
SOURCE = _rare("--source", "COLUMN", "The column where ties start.")
TARGET = _rare("--target", "COLUMN", "Where they end; repeat for several friends.")
HEADER = _rare("--header/--no-header", None, "Whether the first row names columns.")
FORMAT = _rare("--format", "KIND", "ties, pairs, nominations, lists or matrix.")
TIE_WEIGHT = _rare("--tie-weight", "COLUMN", "The column of strengths, or one relation.")
NO_TIE_WEIGHTS = _rare("--no-tie-weights", None, "Ignore any tie strengths.")
MIN_TIE_WEIGHT = _rare("--min-tie-weight", "X", "Drop weaker ties.")
HOPS = _rare("--hops", "K", "Assume that spillover travels this far.", min=1)
ID_ATTRIBUTE = _rare("--id-attribute", "NAME", "The nodes' attribute that holds the ids.")
ID_WITHIN = _rare("--id-within", "COLUMN", "Ids start again in each value of this column.")
GROUPS = _usual("--groups", "COLUMN", "Units that share a value affect each other.")
COORDINATES = _usual("--coordinates", "A,B", "Near units affect each other.")
DISTANCE = _rare("--distance", "COLUMN", "In a list of pairs, their distance.")
WITHIN = _rare("--within", "X", "The radius: metres for degrees, else the file's unit.")
TWO_SIDED = _usual("--two-sided", "A,B", "A is treated, and B measured.")
NO_TIES = _rare("--no-ties", None, "The file is a roster; ties are unknown.")

# Any file
ID = _usual("--id", "COLUMN", "The table's column of ids.")
SHEET = _rare("--sheet", "NAME", "The main file's sheet, or R or MATLAB object.")
ENCODING = _rare("--encoding", "NAME", "The code page, if not UTF-8 or marked.")
DECIMAL = _rare("--decimal", "MARK", "The decimal mark: . or ,")
NA = _rare("--na", "VALUE", "A code that means missing; may be repeated.")

# The method
DESIGN = _usual("--design", "NAME", f"auto, {', '.join(DESIGNS)}.")
ESTIMATOR = _usual("--estimator", "NAME", f"{', '.join(ESTIMATORS)}.")
WEIGHT = _rare("--weight", "NAME", "wri, rgcr: uniform, degree^l or spectral^l.")
RANDOMIZATION = _rare("--randomization", "NAME", "pairs, complete or independent.")
CONTRAST = _rare("--contrast", "NAME", "total, direct or spillover.")
P = _rare("--p", "P", "The chance of treatment; or north=0.3,south=0.5.")
N_CLUSTERS = _rare("--n-clusters", "N", "communities: about this many, of like size.")
CLUSTERS = _rare("--clusters", "NAME", "3-net, louvain, a file or a column of labels.")
CLUSTER_COLUMN = _rare("--cluster-column", "COLUMN", "That file's column of labels.")
CLUSTERING = _rare("--clustering", "NAME", "rgcr: 3-net or 1-hop-max.")
XI = _rare("--xi", "X", "cc: the weight of variance against bias.")
LEVELS = _usual("--levels", "A,B,C", "Two stages: the treated shares.")
ARMS = _usual("--arms", "A,B,C", "Several arms by name, with the control first.")
SHARES = _rare("--shares", "A,B,C", "Each arm's share; equal by default.")
STRATA = _usual("--strata", "COLUMN", "The roster's column of strata.")
BUDGET = _usual("--budget", "X", "Treat at most this share, or number, of units.")
ELIGIBLE = _usual("--eligible", "COLUMN", "The roster's column of who may be treated.")
MISSING_TIES = _rare("--missing-ties", "X", "The share of true ties that the network lacks.")
WEIGHTED = _rare("--weighted", None, "Spillover follows the ties' strengths.")
RAMP = _usual("--ramp", "A,B,C", "Launch in steps, to these treated shares.")
SWITCHBACK = _usual("--switchback", "N", "Change the arms between this many blocks.")
LENGTH = _usual("--length", "K", "The periods in a step or block; or 1,2,4.")
PERIOD = _rare("--period", "NAME", "hour, day (the default), week, month or quarter.")
START = _usual("--start", "WHEN", "When it begins: a date, a time or a wave.")
PLANNED = _usual("--planned", "N", "The periods that it is meant to last, for daily looks.", min=1)
BESIDE = _usual("--beside", "PLAN", "Balance against a running plan's arms.")

BALANCE = _usual("--balance", "COLUMN", "Redraw until it is in balance; may be repeated.")
ACCEPTANCE = _rare("--acceptance", "X", "The share of the draws that a balance keeps (0.02).")

# Past outcomes, and logs
BASELINE = _usual("--baseline", "FILE", "Past outcomes of every unit.")
OUTCOME = _usual("--outcome", "COLUMN", "The column of outcomes.")
TIME = _usual("--time", "COLUMN", "The column of times, where a unit has several rows.")
AGGREGATE = _rare("--aggregate", "NAME", "sum (the default), mean, count or any.")
LIFT = _rare("--lift", "X", "The lift that you hope for, such as 0.03.")
PLANTED = _usual("--lift", "X", "A lift to plant, such as 0.03; by default none.")

# Power
SD = _usual("--sd", "X", "The outcome's standard deviation (1).")
ICC = _usual("--icc", "X", "The share of its variance between clusters.")
TAKE_UP = _rare("--take-up", "X", "The share of the treated who take it up.")
ATTRITION = _rare("--attrition", "X", "The share of outcomes that are lost.")
CORRELATION = _rare("--correlation", "X", "Of a baseline survey with the outcome.")
EFFECT = _usual("--effect", "X", "Also give the power at this effect.")
POWER = _rare("--power", "P", "The power to aim at (0.8).")
ALPHA = _rare("--alpha", "P", "The level of the two-sided test (0.05).")

# An experiment that was randomized elsewhere
CONTROL = _usual("--control", "NAME", "Among named arms, the control.")
CLUSTER = _usual("--cluster", "COLUMN", "The column of clusters.")
PAIR = _usual("--pair", "COLUMN", "The column of pairs, of clusters or units.")
SATURATION = _usual("--saturation", "COLUMN", "Each cluster's level: shares or labels.")
ISOLATED = _rare("--isolated", "COLUMN", "The column that marks the isolated set.")
EXPOSURE = _rare("--exposure", "COLUMN", "The arms, for the spillover contrast.")

# The analysis
OUTCOMES = _usual("--outcome", "COLUMN", "A column of outcomes; may be repeated.")
RATIO = _usual("--ratio", "A/B", "A ratio of two columns' means; may be repeated.")
QUANTILE = _usual("--quantile", "COLUMN:Q", "Such as latency:0.95; may be repeated.")
METRICS = _usual("--metrics", "FILE.toml", "Metrics with their filters, margins and roles.")
BY = _usual("--by", "COLUMN", "A column of segments, here or among the covariates.")
TAKEN_UP = _usual("--take-up", "COLUMN", "The 0/1 column of who took it up.")
TRIGGERED = _usual("--triggered", "FILE", "Who reached the feature, in any arm; and when.")
POLICY = _usual("--policy", "SHARE", "Treat only this share; or a file of whom.")
EXPOSED = _usual("--exposed", "RULE", "Add contrasts by exposure: any, all, 0.5 or 200m,500m.")
CORRECTION = _rare("--correction", "NAME", "holm (the default) or fdr.")
LAYOUT = _rare("--layout", "NAME", "Of the table: rows (the default) or journal.")
BUNDLE = _usual("--bundle", "DIR", "Also write what a referee needs to redo it.")
AGAINST = _rare("--against", "NAME", "Among several arms, the one to compare with.")
END = _usual("--end", "WHEN", "The last date or wave that counts.")
ABSENT = _usual("--absent", "zero", "zero: a unit without a row has outcomes of 0.")
MISSING = _usual("--missing", "WHAT", "raise (the default), or drop units without an outcome.")
COVARIATES = _usual("--covariates", "FILE", "Pre-treatment covariates of every unit.")
COVARIATE = _usual("--covariate", "COLUMN", "Use only this column; may be repeated.")
CATEGORICAL = _rare("--categorical", "COLUMN", "A column whose numbers are categories.")
CAP = _usual("--cap", "P", "Cap each metric at this quantile, such as 0.999.")
LEARNER = _rare("--learner", "NAME", "boosting: predict each metric from the covariates.")
SAMPLING_WEIGHTS = _rare("--sampling-weights", "COLUMN", "A survey's column of weights.")
AVERAGE = _rare("--average", "NAME", "Two stages: weight clusters by units, or as groups.")
LEVEL = _usual("--level", "P", "The interval's confidence level (0.95).")
TEST = _usual("--test", None, "Add a randomization test of no effect.")
SPILLOVER_TEST = _rare(
    "--spillover-test", None, "Test for spillover, and for it passing the neighbours."
)
WEIGHTING = _rare("--weighting", "NAME", "adjusted: auto, full or none.")
TREND = _rare("--trend", "NAME", "time: free, or steady if periods are alike.")
CARRY_OVER = _rare("--carry-over", "NAME", "time: auto, or none if the effect is whole at once.")
REACH = _rare("--reach", "NAME", "auto, or 1 if spillover stops after one tie.")
SCALE = _rare("--scale", "NAME", "dose, time: auto, add or multiply.")

# Output and running
ACCEPT = _usual("--accept", "CODE", "Go on past that finding; may be repeated.")
FORCE = _usual("--force", None, "Replace a plan in that folder; the old one is kept.")
REPLACE = _rare("--force", None, "Replace a file that netexp did not write.")
TIME_ZONE = _rare("--time-zone", "ZONE", "Whose calendar the periods follow, as Europe/Paris.")
REPORT = _usual("--report", "FILE.html", "Also write a self-contained HTML page.")
TABLE = _usual("--table", "FILE", "Also write the table (.csv, .md or .tex).")
PLOT = _usual("--plot", "FILE", "Also draw it (.png, .svg or .pdf).")
DRAWS = _rare("--draws", "N", "The most simulated draws.", min=1)
SEED = _usual("--seed", "N", "The same seed gives the same result.", min=0)
JOBS = _rare("--jobs", "N", "Workers; by default all cores.")
SCHEDULER = _rare("--scheduler", "ADDRESS", "Run draws on a Dask cluster.")
JSON = _usual("--json", None, "Print one JSON object.")
