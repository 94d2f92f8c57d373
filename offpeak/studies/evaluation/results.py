"""Outcomes as arrays, and their confidence intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from offpeak.studies.evaluation.runs import SWEEP_RATIO, Design, Outcome, Run, Setup
from topology.policy import Method

CONFIDENCE = 0.9

Array = NDArray[np.floating]
Measure = Callable[[Outcome], float]


def saved(outcome: Outcome) -> float:
    return outcome.saved_percent


def saved_by_ports(outcome: Outcome) -> float:
    return 100 * outcome.ports_saved_w / outcome.before_w


def before(outcome: Outcome) -> float:
    return outcome.before_w


def after(outcome: Outcome) -> float:
    return outcome.after_w


def moved(outcome: Outcome) -> float:
    return outcome.moved


def seconds(outcome: Outcome) -> float:
    return outcome.seconds


@dataclass(frozen=True)
class Estimate:
    """A mean over instances, with Student's confidence interval."""

    mean: float
    margin: float

    @classmethod
    def of(cls, values: Array) -> Estimate:
        count = len(values)
        quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
        return cls(float(values.mean()), quantile * float(values.std(ddof=1)) / math.sqrt(count))

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin

    def __str__(self) -> str:
        return f"{self.mean:.1f} ± {self.margin:.1f}"


@dataclass(frozen=True)
class Results:
    design: Design
    outcomes: Mapping[Run, Outcome]

    def by_ratio(self, setup: Setup, method: Method, measure: Measure = saved, k: int = 5) -> Array:
        """Return a row for each ratio and a column for each instance."""
        points = [self.design.point(setup, ratio, method, k) for ratio in self.design.ratios]
        return self._table(points, measure)

    def by_threshold(self, measure: Measure = saved) -> Array:
        """Return a row for each threshold of the sweep and a column for each instance."""
        design = self.design
        points = [design.point("large", SWEEP_RATIO, "paper", 5, t) for t in design.thresholds]
        return self._table(points, measure)

    def _table(self, points: list[list[Run]], measure: Measure) -> Array:
        return np.array([[measure(self.outcomes[run]) for run in runs] for runs in points], float)
