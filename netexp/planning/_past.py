"""Past outcomes, as a replay takes them: one part stands for the experiment, one for its past."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from netexp._support.messages import Message, Stop, count
from netexp._support.seeds import stream
from netexp._support.types import Array
from netexp.experiment import Clock, Log, as_time, on_axis, standardised, user_covariates
from netexp.network import Network
from netexp.simulation import check_baseline

PAST_SHARE = 1 / 3  # of a log, which stands for the time before the experiment
RELIABILITY = 0.7  # the correlation that one period's outcomes are taken to have with the next's
_SAME = 0.99  # the correlation from which a covariate is the outcome itself


def noisy_copy(outcomes: Array, rng: np.random.Generator) -> Array:
    """What an earlier measurement of the same outcomes might have been."""
    noise = outcomes.std() * (RELIABILITY**-2 - 1) ** 0.5
    return np.asarray(outcomes + noise * rng.standard_normal(outcomes.size))


def repeats(covariates: Array, outcomes: Array) -> Array:
    """Which columns are these very outcomes, by which a replay would predict them perfectly."""
    scaled = standardised(np.column_stack([covariates, outcomes]))
    return np.asarray(np.abs(scaled[:, -1] @ scaled[:, :-1]) > _SAME * len(scaled))


def mean_by_unit(panel: Array) -> Array:
    means = pd.DataFrame(panel).mean()
    return np.asarray(means.fillna(means.mean()))


class Past(NamedTuple):
    """Arrays by unit. From a log, each is its first metric's mean in one period."""

    name: str
    whole: Array  # on which the real experiment is balanced
    outcomes: Array  # those of a replay, without treatment
    earlier: Array  # and the past that the replay has
    assumption: str

    @classmethod
    def of(cls, network: Network, baseline: Any, seed: int) -> Past:
        if isinstance(baseline, Past):
            return baseline
        name = str(getattr(baseline, "name", None) or "outcomes")
        if isinstance(baseline, Log):
            name = next(iter(baseline.totals))
            panel, unit = baseline.during(name), baseline.period
            baseline = mean_by_unit(panel)
            if (cut := round(len(panel) * PAST_SHARE)) and np.ptp(mean_by_unit(panel[:cut])):
                parts = (check_baseline(network, mean_by_unit(x)) for x in (panel, panel[cut:]))
                text = (
                    f"Your log's first {count(cut, unit)} stood for the past, and the other "
                    f"{len(panel) - cut} for the experiment; effects are for one {unit}."
                )
                return cls(name, next(parts), next(parts), mean_by_unit(panel[:cut]), text)
        whole = check_baseline(network, baseline)
        text = f"The past is taken to have a correlation of {RELIABILITY} with the outcomes."
        return cls(name, whole, whole, noisy_copy(whole, stream(seed, 98)), text)

    def among(self, units: Array) -> Past:
        arrays = (x[units] for x in (self.whole, self.outcomes, self.earlier))
        return Past(self.name, next(arrays), next(arrays), next(arrays), self.assumption)

    def as_covariate(self, network: Network) -> pd.DataFrame:
        return pd.DataFrame({f"past {self.name}": self.whole}, network.outcome_units)


def on_overlap(log: Log, start: Any) -> list[Message]:
    """Treated periods are no past."""
    clock = log.clock
    if start is None or clock is None or isinstance(as_time("start", start), int) != clock.in_waves:
        return []
    begins = Clock.of(start, clock.period).moved_to(clock.zone)
    if float(clock.edges(log.n_periods - 1)) < on_axis(begins.start):
        return []
    text = (
        f"The past overlaps the experiment: its log runs through "
        f"{clock.beginning(log.n_periods - 1)}, and the start is {begins.beginning(0)}. Cut the "
        "log before the start, or correct the start."
    )
    return [Stop("past_overlaps", text)]


def without_foresight(design: Any, network: Network, past: Past) -> Any:
    """A copy for a replay. If it is balanced on the very past, it gets the earlier one instead."""
    design = clone(design)
    for name, X in design.get_params().items():
        if name.rpartition("__")[2] == "X" and not network.measures_others:
            values = user_covariates(network.units, X).values.copy()
            values[:, repeats(values, past.whole)] = past.earlier[:, None]
            design.set_params(**{name: values})
    return design
