"""Which plans the evaluation needs, and what is kept of each."""

from __future__ import annotations

import importlib
import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from topology import generators
from topology.demands import with_ratio
from topology.model import Scenario
from topology.planning import make_plan
from topology.policy import Method, Policy

Setup = Literal["small", "large"]

SETUPS: tuple[Setup, ...] = ("small", "large")
KS = (1, 2, 3, 4, 5)
BASELINES: tuple[Method, ...] = ("allocated", "precomputed")
SWEEP_RATIO = 0.5


@dataclass(frozen=True)
class Run:
    """One plan. The defaults are the paper's."""

    setup: Setup
    seed: int
    ratio: float
    method: Method
    k: int = 5
    threshold: float = 0.6
    time_limit: float | None = None


@dataclass(frozen=True)
class Outcome:
    before_w: float
    after_w: float
    ports_saved_w: float
    lower_bound_w: float | None
    optimal: bool
    moved: int
    sleeping_switches: int
    sleeping_links: int
    links: int
    seconds: float

    @property
    def saved_percent(self) -> float:
        return 100 * (1 - self.after_w / self.before_w)


@dataclass(frozen=True)
class Design:
    """Every point is measured on the same instances, so that differences are paired."""

    seeds: tuple[int, ...] = tuple(range(10))
    ratios: tuple[float, ...] = tuple(n / 10 for n in range(1, 10))
    # Closer where most switches' stress lies.
    thresholds: tuple[float, ...] = (0.025, 0.05, 0.1, 0.15, *(n / 10 for n in range(2, 11)))
    best_time_limit: float | None = None

    def point(
        self, setup: Setup, ratio: float, method: Method, k: int = 5, threshold: float = 0.6
    ) -> list[Run]:
        limit = self.best_time_limit if method == "best" else None
        return [Run(setup, seed, ratio, method, k, threshold, limit) for seed in self.seeds]

    def runs(self) -> list[Run]:
        """Instance by instance, so that progress is even."""
        runs = []
        for setup, ratio in itertools.product(SETUPS, self.ratios):
            methods: tuple[Method, ...] = ("exact",) if setup == "small" else BASELINES
            for method in ("idle", "best", *methods):
                runs += self.point(setup, ratio, method)
            for k in KS:
                runs += self.point(setup, ratio, "paper", k)
        for threshold in self.thresholds:
            runs += self.point("large", SWEEP_RATIO, "paper", threshold=threshold)
        return sorted(dict.fromkeys(runs), key=lambda run: (run.seed, run.ratio))


QUICK = Design(seeds=(0, 1, 2), ratios=(0.1, 0.5, 0.9), best_time_limit=0.5)


@lru_cache(maxsize=4)
def _instance(setup: Setup, seed: int) -> Scenario:
    return generators.small(seed) if setup == "small" else generators.large(seed)


def measure(run: Run) -> Outcome:
    # Loading the solver is not part of any plan's time.
    importlib.import_module("ortools.linear_solver.pywraplp")
    scenario = with_ratio(_instance(run.setup, run.seed), run.ratio)
    policy = Policy(method=run.method, k=run.k, threshold=run.threshold, time_limit=run.time_limit)
    plan = make_plan(scenario, policy)
    return Outcome(
        before_w=plan.power_w.before,
        after_w=plan.power_w.after,
        ports_saved_w=sum((cable.power_w for cable in plan.sleeping_cables), 0.0),
        lower_bound_w=plan.power_w.lower_bound,
        optimal=plan.optimal,
        moved=len(plan.moved),
        sleeping_switches=len(plan.sleeping_switches),
        sleeping_links=len(plan.sleeping_cables),
        links=len(scenario.cables),
        seconds=plan.seconds,
    )
