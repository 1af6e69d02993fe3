"""Flags that several commands share. A command reads their values from `Typed`."""

from __future__ import annotations

from pathlib import Path

from netexp.cli import _flags as flags


def of_network(
    directed: bool | None = flags.DIRECTED,
    reverse: bool | None = flags.REVERSE,
    units: Path | None = flags.UNITS,
    units_column: str | None = flags.UNITS_COLUMN,
    source: str | None = flags.SOURCE,
    target: list[str] | None = flags.TARGET,
    header: bool | None = flags.HEADER,
    format: str | None = flags.FORMAT,
    tie_weight: str | None = flags.TIE_WEIGHT,
    no_tie_weights: bool | None = flags.NO_TIE_WEIGHTS,
    min_tie_weight: float | None = flags.MIN_TIE_WEIGHT,
    hops: int | None = flags.HOPS,
    id_attribute: str | None = flags.ID_ATTRIBUTE,
    id_within: str | None = flags.ID_WITHIN,
    groups: str | None = flags.GROUPS,
    coordinates: str | None = flags.COORDINATES,
    distance: str | None = flags.DISTANCE,
    within: float | None = flags.WITHIN,
    two_sided: str | None = flags.TWO_SIDED,
    no_ties: bool | None = flags.NO_TIES,
) -> None:
    """How to read the network."""


def of_files(
    id: str | None = flags.ID,
    sheet: str | None = flags.SHEET,
    encoding: str | None = flags.ENCODING,
    decimal: str | None = flags.DECIMAL,
    na: list[str] | None = flags.NA,
) -> None:
    """How to read any file."""


def of_method(
    design: str | None = flags.DESIGN,
    estimator: str | None = flags.ESTIMATOR,
    weight: str | None = flags.WEIGHT,
    randomization: str | None = flags.RANDOMIZATION,
    contrast: str | None = flags.CONTRAST,
    p: str | None = flags.P,
    n_clusters: int | None = flags.N_CLUSTERS,
    clusters: str | None = flags.CLUSTERS,
    cluster_column: str | None = flags.CLUSTER_COLUMN,
    clustering: str | None = flags.CLUSTERING,
    xi: float | None = flags.XI,
    levels: str | None = flags.LEVELS,
    arms: str | None = flags.ARMS,
    shares: str | None = flags.SHARES,
    strata: str | None = flags.STRATA,
    budget: str | None = flags.BUDGET,
    eligible: str | None = flags.ELIGIBLE,
    balance: list[str] | None = flags.BALANCE,
    acceptance: float | None = flags.ACCEPTANCE,
    missing_ties: float | None = flags.MISSING_TIES,
    weighted: bool | None = flags.WEIGHTED,
    ramp: str | None = flags.RAMP,
    switchback: int | None = flags.SWITCHBACK,
    length: str | None = flags.LENGTH,
    period: str | None = flags.PERIOD,
    time_zone: str | None = flags.TIME_ZONE,
    start: str | None = flags.START,
    planned: int | None = flags.PLANNED,
) -> None:
    """The design, its limits and its schedule."""


def of_past(
    baseline: Path | None = flags.BASELINE,
    outcome: str | None = flags.OUTCOME,
    time: str | None = flags.TIME,
    aggregate: str | None = flags.AGGREGATE,
    lift: float | None = flags.LIFT,
) -> None:
    """Past outcomes."""


def of_analysis(
    outcomes: list[str] | None = flags.OUTCOMES,
    ratio: list[str] | None = flags.RATIO,
    quantile: list[str] | None = flags.QUANTILE,
    metrics: Path | None = flags.METRICS,
    by: str | None = flags.BY,
    taken_up: str | None = flags.TAKEN_UP,
    triggered: Path | None = flags.TRIGGERED,
    policy: str | None = flags.POLICY,
    correction: str | None = flags.CORRECTION,
    against: str | None = flags.AGAINST,
    end: str | None = flags.END,
    absent: str | None = flags.ABSENT,
    missing: str | None = flags.MISSING,
    covariates: Path | None = flags.COVARIATES,
    covariate: list[str] | None = flags.COVARIATE,
    categorical: list[str] | None = flags.CATEGORICAL,
    cap: float | None = flags.CAP,
    learner: str | None = flags.LEARNER,
    sampling_weights: str | None = flags.SAMPLING_WEIGHTS,
    average: str | None = flags.AVERAGE,
    level: float | None = flags.LEVEL,
    weighting: str | None = flags.WEIGHTING,
    trend: str | None = flags.TREND,
    carry_over: str | None = flags.CARRY_OVER,
    reach: str | None = flags.REACH,
    scale: str | None = flags.SCALE,
    time: str | None = flags.TIME,
    start: str | None = flags.START,
    period: str | None = flags.PERIOD,
    time_zone: str | None = flags.TIME_ZONE,
    aggregate: str | None = flags.AGGREGATE,
    planned: int | None = flags.PLANNED,
    estimator: str | None = flags.ESTIMATOR,
    contrast: str | None = flags.CONTRAST,
    missing_ties: float | None = flags.MISSING_TIES,
    weighted: bool | None = flags.WEIGHTED,
) -> None:
    """What to analyse, and how."""


def of_running(
    accept: list[str] | None = flags.ACCEPT,
    seed: int | None = flags.SEED,
    jobs: int | None = flags.JOBS,
    scheduler: str | None = flags.SCHEDULER,
    json: bool | None = flags.JSON,
    help_all: bool | None = flags.HELP_ALL,
) -> None:
    """How to run."""
