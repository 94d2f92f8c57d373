"""The two planners that look for the optimum: `best` by search first, `exact` by the solver."""

from __future__ import annotations

import math

from topology.planning import bilp
from topology.planning.bounds import Essentials, essentials, lower_bound_uw
from topology.planning.budget import Budget
from topology.planning.feasibility import overflow
from topology.planning.night import Night
from topology.planning.search import Search

# Sizes of the program, in variables.
_TINY = 1_200
"""Solved in a moment, so searching first is a waste."""
_SIZE_PER_SECOND = 1_500
"""What the solver can be expected to finish, for each second of budget."""
_LARGEST = 250_000
"""More would take gigabytes."""

# How much `Budget.work` may pass without a saving. A second holds about two million.
_BRIEF_PATIENCE = 40_000
_PATIENCE_PER_SECOND = 300_000
_FULL_PATIENCE_PER_SECOND = 1_500_000
_CLOSE_GAP = 0.005
"""This near the bound, too little is left to gain to spend the full patience on."""


def best(night: Night, budget: Budget, seconds: float) -> int:
    """Improve a plan until it is proven optimal or stops improving, and return a lower bound."""
    base = essentials(night)
    search = Search(night, base, lower_bound_uw(night.problem, base), budget)
    search.descend()
    search.walk(_BRIEF_PATIENCE)
    if bilp.size(night, base) > _TINY:
        search.walk(min(seconds, 4) * _PATIENCE_PER_SECOND)
    within_reach = bilp.size(night, base) <= min(_LARGEST, seconds * _SIZE_PER_SECOND)
    if not within_reach and night.power_uw > search.bound_uw * (1 + _CLOSE_GAP):
        search.walk(seconds * _FULL_PATIENCE_PER_SECOND)
    search.tidy()
    if within_reach and not search.done():
        _solve(night, search)
    _spare_moves(night, base, budget, _TINY)
    return search.bound_uw


def exact(night: Night, budget: Budget, seconds: float) -> int:
    """Solve the paper's program, starting from a good plan, and return a lower bound."""
    base = essentials(night)
    search = Search(night, base, lower_bound_uw(night.problem, base), budget)
    search.descend()
    if bilp.size(night, base) > _TINY:
        search.walk(min(seconds, 4) * _PATIENCE_PER_SECOND)
    if bilp.size(night, base) > _LARGEST:
        night.notes.append("The exact program is too large for the solver, so best planned this.")
        return max(search.bound_uw, best(night, budget, seconds))
    search.tidy()
    if base.free_links or night.problem.protected:
        _solve(night, search)
    _spare_moves(night, base, budget, 2 * _TINY)
    return search.bound_uw


def first_plan(night: Night, budget: Budget) -> None:
    """Ask the solver for a plan where the demands overflow and rerouting found no cure."""
    base = essentials(night)
    if bilp.size(night, base) > _LARGEST:
        return
    if bilp.Bilp(night, base, budget).least_power() == math.inf:
        raise overflow(night.problem, "no moves within the rules and safeguards cure this")


def _solve(night: Night, search: Search) -> None:
    before_uw = night.power_uw
    bound_uw = bilp.Bilp(night, search.base, search.budget).least_power()
    search.bound_uw = max(search.bound_uw, min(int(bound_uw), night.power_uw))
    if night.power_uw < before_uw:
        search.tidy()


def _spare_moves(night: Night, base: Essentials, budget: Budget, largest: int) -> None:
    """Have the solver move fewer links, unless each that moves would in any plan as good."""
    usable = set(bilp.usable_cables(night, base))
    exiled = sum(not usable.issuperset(arc >> 1 for arc in home) for home in night.problem.homes)
    if night.moves > exiled and bilp.size(night, base) <= largest and not budget.spent():
        bilp.Bilp(night, base, budget).fewest_moves(nodes=200)
