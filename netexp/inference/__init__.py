"""Errors, intervals and checks. They know an experiment and its outcomes, and no estimator."""

from netexp.inference._balance import network_imbalance, unbalanced
from netexp.inference._cluster_robust import CR2, CR3, Hat, hat_basis
from netexp.inference._covariates import (
    NETWORK_COVARIATES,
    chance_classes,
    chance_covariates,
    column_names,
    independent_columns,
    measured_covariates,
    network_covariates,
    plan_covariates,
    stratum_covariates,
)
from netexp.inference._differences import (
    Arm,
    ArmFit,
    by_coins,
    with_size_warning,
    within_blocks,
    within_pairs,
)
from netexp.inference._estimate import RISK_RATIO, Estimate
from netexp.inference._functions import (
    Fit,
    difference,
    given_balance,
    per_take_up,
    ratio,
    take_up_array,
    weighted,
    with_weights,
)
from netexp.inference._influence import (
    Influence,
    Means,
    between,
    no_interval,
    opaque,
    satterthwaite,
    spread_over,
)
from netexp.inference._intervals import (
    Result,
    as_estimate,
    benjamini_hochberg,
    differ,
    holm,
    jointly,
    simulated_scores,
    spending,
    spent_by_look,
    step_down,
)
from netexp.inference._path import results
from netexp.inference._plain import held_means, least_squares, left_over, plain_means
from netexp.inference._safeguards import doubts_about, outcome_range
from netexp.inference._sample import (
    Sample,
    as_compared,
    by_period,
    check_assignment,
    column_means,
    joined,
    on_both_sides,
    outcome_array,
    periods_of,
    schedule_of,
)
