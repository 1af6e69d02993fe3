"""A folder from which a referee can redo the result in R or Stata."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netexp._support.files import atomic_write, check_replaceable, make_folder
from netexp._support.messages import DrawError, IncompatibleError, NetexpError
from netexp._support.types import Array
from netexp._support.version import __version__
from netexp.analysis._balance_table import balance_table
from netexp.analysis._data import Data
from netexp.analysis._export import as_csv
from netexp.analysis._metrics import Metric, PerTakeUp, Quantile
from netexp.analysis._result import Analysis
from netexp.estimators import cells_of
from netexp.experiment import Assignment, in_unit_order
from netexp.inference import Fit, Means, Sample, by_period

_README = """Made with netexp {version}.

results.csv and journal.tex hold the results{balance}. units.csv has a row for each unit{periods}.
Units and clusters are renumbered at random. Outcomes and covariates may still identify people, so
share it as you would the survey.

Columns of units.csv:
{columns}

Each estimate that has a weight is the sum of its outcome times that weight. The weights of dose and
time were learned from the outcomes, so errors come from results.csv. To redo the first, and the
plain regression that ignores spillover:

R
    d <- read.csv("units.csv", fileEncoding = "UTF-8-BOM")
    sum(d$weight * d${outcome}, na.rm = TRUE)
    estimatr::lm_robust({outcome} ~ treated{terms}, subset(d, eligible == 1), clusters = cluster)

Stata
    import delimited units.csv, asdouble
    generate double part = weight * {outcome}
    total part
    regress {outcome} treated{variables} if eligible, vce(cluster cluster)
"""
_LONGEST_NAME = 28  # Stata allows 32, and a repeat gets a number
_DESIGN = {
    "unit": "its number",
    "treated": "1 if it was treated",
    "eligible": "1 if it could be",
    "cluster": "units that were randomized together",
    "stratum": "within which that was done",
    "degree": "its neighbours",
    "treated_share": "the share of those that were treated",
    "exposure": "1 or 0 if it and all of them were in that arm",
    "chance_treated": "its chance of treatment, over redraws",
    "chance_exposure_0": "its chance of exposure 0",
    "chance_exposure_1": "and of exposure 1",
}


def check_bundle(folder: Path) -> None:
    """Only an earlier bundle is replaced."""
    if folder.is_file() or (any(folder.glob("*")) and not (folder / "README.txt").is_file()):
        raise NetexpError(f"{folder} is not empty. Give --bundle a new folder.")
    check_replaceable(folder / "README.txt", False)


def _of_design(Z: Assignment, n_rows: int) -> dict[str, Array]:
    law, schedule = Z.law, 1.0 * by_period(Z.schedule, n_rows)
    columns = {
        "treated": schedule,
        "eligible": 1 * law.may_treat,
        "cluster": Z.coins,
        "stratum": np.zeros(len(Z), int) if law.strata is None else law.strata,
        "degree": Z.network.in_degree,
        "treated_share": np.array([Z.network.neighbour_mean(z) for z in schedule]),
    }
    with suppress(IncompatibleError):
        chances = None if law.acceptance < 1 else law.treatment_chances()
        if chances is None:
            chances = by_period(Z.redraws.chances(Z.redraws.treated_arm)[law.step_of], n_rows)
        columns["chance_treated"] = chances
    with suppress(IncompatibleError, DrawError):
        chances = Z.exposure_probabilities()
        columns["exposure"] = np.where(Z.exposure >= 0, Z.exposure, np.nan)
        columns |= {"chance_exposure_0": chances[:, 0], "chance_exposure_1": chances[:, 1]}
    return columns


def _of_metrics(data: Data) -> Iterator[tuple[str, str, Array]]:
    """The name, the meaning and the values of each outcome as it was analysed, and its weights."""
    for metric in data.metrics.values():
        for arm in (
            data.arms if data.has_begun(metric) and not isinstance(metric, PerTakeUp) else ()
        ):
            fitted: list[tuple[Array, Means]] = []

            def measure(
                fit: Fit, *samples: Sample, metric: Metric = metric, seen: Any = fitted
            ) -> Means:
                def watched(sample: Sample) -> Means:
                    seen.append((sample.outcomes, fit(sample)))
                    return seen[-1][1]  # type: ignore[no-any-return]

                return metric.measure(watched, *samples)

            samples = data.samples(metric, arm)
            with suppress(DrawError):
                data.reader.results(samples, measure, numbers_only=True)
            if len(fitted) == 1 and arm == data.arms[0]:
                yield metric.title, f"the outcome {metric.title}", fitted[0][0]
            elif arm == data.arms[0] and not isinstance(metric, Quantile):
                pairs = zip(metric.parts, samples, strict=True)
                yield from ((x.title, f"the outcome {x.title}", y.outcomes) for x, y in pairs)
            if len(fitted) == 1 and (weights := fitted[0][1].effect.weights) is not None:
                whose = metric.title + ("" if arm is None else f" under {arm}")
                yield "weight", f"its weight in the effect on {whose}", weights


def _of_exposures(data: Data) -> Iterator[tuple[str, str, Array]]:
    if data.asked.exposed is None or data.Z.law.n_periods:
        return
    cells = cells_of(data.versus(data.arms[0]), data.asked.exposed)
    yield "exposed", f"the place of its exposure among {cells.labels}", cells.drawn // 2
    for cell, chances in enumerate(cells.chances):
        meaning = f"its chance of treated = {cell % 2} with exposed = {cell // 2}"
        yield f"chance_t{cell % 2}_e{cell // 2}", meaning, chances


def _of_covariates(data: Data, sample: Sample) -> Iterator[tuple[str, str, Array]]:
    """In their own units, where those are known."""
    own = (
        {}
        if data.covariate_table is None
        else in_unit_order(data.Z.outcome_units, data.covariate_table)
    )
    for place, name in enumerate(() if sample.X is None else sample.X.names):
        assert sample.X is not None
        values = sample.X.values[:, place]
        if name in own and own[name].dtype.kind in "biuf":
            raw = own[name].astype(float)
            yield (
                name,
                f"the covariate {name}, with its mean for any gap",
                raw.fillna(raw.mean()).to_numpy(),
            )
        elif np.unique(values).size == 2:
            yield name, f"the covariate {name}", 1 * (values > 0)
        else:
            yield name, f"the covariate {name}, standardised", values


def _units(data: Data) -> tuple[pd.DataFrame, dict[str, str]]:
    """Names are those that Stata takes."""
    Z, n_units = data.versus(data.arms[0]), len(data.Z.outcome_units)
    sample = data.samples(next(filter(data.has_begun, data.metrics.values())), data.arms[0])[0]
    n_rows = len(np.atleast_2d(sample.outcomes))
    named = [(name, _DESIGN[name], x) for name, x in _of_design(Z.measured, n_rows).items()]
    if data.Z.law.arm_names and Z.measured is Z:
        named.append(("arm", "its arm; treated is for the first variant", data.Z.arm))
    if n_rows > 1:
        named.append(("period", "from 1", np.arange(1, n_rows + 1)[:, None]))
    if data.triggers is not None:
        named.append(("triggered", "1 if it reached the feature", 1 * data.triggers.reached))
    if data.sampling is not None:
        named.append(("sampling_weight", "the survey's", data.sampling))
    named += [*_of_exposures(data), *_of_metrics(data), *_of_covariates(data, sample)]
    rng = np.random.default_rng()  # no seed, or the plan would give the ids back
    columns, meanings = (
        {"unit": np.tile(rng.permutation(n_units) + 1, n_rows)},
        {"unit": _DESIGN["unit"]},
    )
    for title, meaning, values in named:
        stem = re.sub(r"[^a-z0-9]+", "_", title.lower()).strip("_")[:_LONGEST_NAME]
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        name = next(
            x
            for x in (stem, *(f"{stem}_{k}" for k in range(2, len(named) + 2)))
            if x not in columns
        )
        if meaning not in meanings.values():
            whole = np.broadcast_to(np.atleast_2d(values)[:n_rows, :n_units], (n_rows, n_units))
            columns[name], meanings[name] = whole.ravel(), meaning
    columns["cluster"] = rng.permutation(columns["cluster"].max() + 1)[columns["cluster"]] + 1
    return pd.DataFrame(columns).sort_values("unit", kind="stable"), meanings


def write_bundle(folder: Path, data: Data, analysis: Analysis) -> None:
    units, meanings = _units(data)
    tables = {"units.csv": units}
    if data.covariate_table is not None and not (
        data.Z.network.measures_others or data.Z.law.together
    ):
        tables["balance.csv"] = balance_table(data.Z, data.covariate_table)
    of_kind = {
        kind: [k for k, x in meanings.items() if x.startswith(kind)]
        for kind in ("the outcome", "the covariate")
    }
    given, has_strata = of_kind["the covariate"], data.Z.law.strata is not None
    readme = _README.format(
        version=__version__,
        balance=", and balance.csv the arms' balance" * ("balance.csv" in tables),
        periods=" and period" * ("period" in units),
        columns="\n".join(
            f"    {name:32}{' '.join(text.split())}" for name, text in meanings.items()
        ),
        outcome=next(iter(of_kind["the outcome"]), "outcome"),
        terms="".join(f" + {x}" for x in given + ["factor(stratum)"] * has_strata),
        variables="".join(f" {x}" for x in given + ["i.stratum"] * has_strata),
    )
    make_folder(folder)
    (folder / "balance.csv").unlink(missing_ok=True)  # of an earlier bundle
    for name, text in {"README.txt": readme, **{k: as_csv(x) for k, x in tables.items()}}.items():
        with atomic_write(folder / name) as file:
            file.write(text.encode("utf-8", "backslashreplace"))
    analysis.save(folder / "results.csv", force=True)
    analysis.save(folder / "journal.tex", layout="journal", force=True)
