"""The two planners that look for the optimum: `best` by search first, `exact` by the solver."""

from __future__ import annotations

import math

from topology.planning import bilp
from topology.planning.bounds import essentials, lower_bound_uw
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
_PATIENCE_PER_SECOND = 300_000
_SHEDDING_PER_SECOND = 200_000
_FULL_PATIENCE_PER_SECOND = 1_500_000
_CLOSE_GAP = 0.005
"""This near the bound, too little is left to gain to spend the full patience on unasked."""
_START_SECONDS = 2.0
"""However long the solver may take, it starts from a search that is sized for this long."""


def best(night: Night, budget: Budget, seconds: float) -> int:
    """Improve a plan until it is proven optimal or stops improving, and return a lower bound."""
    search = _searched(night, budget, seconds)
    if _within_reach(search, seconds) and not search.done():
        _solve(search)
    _spare_moves(search, _TINY)
    return search.bound_uw


def exact(night: Night, budget: Budget, seconds: float) -> int:
    """Solve the paper's program, starting from a good plan, and return a lower bound."""
    search = _searched(night, budget, min(seconds, _START_SECONDS))
    if bilp.size(night, search.base) > _LARGEST:
        night.notes.append("The exact program is too large for the solver, so best planned this.")
        return max(search.bound_uw, best(night, budget, seconds))
    if search.base.free_links or night.problem.protected:
        _solve(search)
    _spare_moves(search, 2 * _TINY)
    return search.bound_uw


def first_plan(night: Night, budget: Budget) -> None:
    """Ask the solver for a plan where the demands overflow and rerouting found no cure."""
    base = essentials(night)
    if bilp.size(night, base) > _LARGEST:
        return
    if bilp.Bilp(night, base, budget).least_power() == math.inf:
        raise overflow(night.problem, "no moves within the rules and safeguards cure this")


def _searched(night: Night, budget: Budget, seconds: float) -> Search:
    """Search for as long as is worth it, given what the solver could do in the time."""
    base = essentials(night)
    search = Search(night, base, lower_bound_uw(night.problem, base), budget)
    search.descend()
    if bilp.size(night, base) > _TINY:
        search.shed(min(seconds, _START_SECONDS) * _SHEDDING_PER_SECOND)
        search.walk(min(seconds, _START_SECONDS) * _PATIENCE_PER_SECOND)
    far = night.power_uw > search.bound_uw * (1 + _CLOSE_GAP)
    if not _within_reach(search, seconds) and (far or seconds > _START_SECONDS):
        search.walk(seconds * _FULL_PATIENCE_PER_SECOND)
    search.tidy()
    return search


def _within_reach(search: Search, seconds: float) -> bool:
    return bilp.size(search.night, search.base) <= min(_LARGEST, seconds * _SIZE_PER_SECOND)


def _solve(search: Search) -> None:
    night, before_uw = search.night, search.night.power_uw
    bound_uw = bilp.Bilp(night, search.base, search.budget).least_power()
    search.bound_uw = max(search.bound_uw, min(int(bound_uw), night.power_uw))
    if night.power_uw < before_uw:
        search.tidy()


def _spare_moves(search: Search, largest: int) -> None:
    """Have the solver move fewer links, unless each that moves would in any plan as good."""
    night, base, budget = search.night, search.base, search.budget
    if bilp.size(night, base) > largest or budget.spent():
        return
    usable = set(bilp.usable_cables(night, base))
    exiled = sum(not usable.issuperset(arc >> 1 for arc in home) for home in night.problem.homes)
    if night.moves > exiled:
        bilp.Bilp(night, base, budget).fewest_moves(nodes=200)
