"""Off-peak demands that overflow their peak paths: what is short, and whether moves could help."""

from __future__ import annotations

from collections.abc import Iterable
from random import Random

from topology.errors import InfeasibleError
from topology.model import Scenario
from topology.planning.budget import Budget
from topology.planning.embedding import embed
from topology.planning.graph import SLACK_MBPS, Demand, Room
from topology.planning.night import Night
from topology.planning.problem import Problem
from topology.planning.rerouting import Attempt
from topology.planning.shortfall import lacks, mbps, shortfalls
from topology.policy import Policy


def check_demands(scenario: Scenario, policy: Policy) -> None:
    """Raise `InfeasibleError` if a quick argument shows that no plan carries the off-peak demands.

    Demands that pass may still be refused by `make_plan`, which has to find the plan.
    """
    refuse_hopeless(Problem(embed(scenario), policy))


def refuse_hopeless(problem: Problem) -> None:
    """Raise `InfeasibleError` where the peak paths overflow and no moves could cure that."""
    links = range(len(problem.homes))
    if not shortfalls(_room_left(problem, links)):
        return
    if problem.policy.method == "idle" or problem.max_moves == 0:
        raise overflow(problem, "no virtual link may move")

    kept = problem.kept_switches
    fixed = {
        link
        for link in links
        if not problem.any_may_move and all(switch in kept for switch in problem.transits[link])
    }
    room = _room_left(problem, sorted(fixed))
    if shortfalls(room):
        raise overflow(
            problem,
            "those virtual links pass no switch that may sleep, so only remap any moves them",
        )

    graph = problem.graph
    for link in links:
        demand = _bare(problem, link)
        if link not in fixed and room.shortest(demand) is None:
            name = problem.link_ids[link]
            raise overflow(problem, f"no path has room for the {mbps(demand.mbps)} of {name}")
    for switch, traffic in enumerate(problem.own_traffic()):
        sent, received = (rate / (1 + problem.policy.margin) for rate in traffic)
        name, arcs = graph.switch_ids[switch], [arc for arc, _ in graph.out[switch]]
        for what, need, has in (
            ("the way out of", sent, sum(graph.capacity[arc] for arc in arcs)),
            ("the way into", received, sum(graph.capacity[arc ^ 1] for arc in arcs)),
            ("switch", sent + received, graph.switch_capacity[switch]),
        ):
            if need > has + SLACK_MBPS:
                raise overflow(problem, f"on any paths, {lacks(f'{what} {name}', need, has)}")


def relieve(night: Night, budget: Budget) -> None:
    """Move virtual links off whatever is overbooked, as far as the rules allow."""
    problem, room, rng = night.problem, night.room, Random(0)

    def move(link: int) -> bool:
        if night.may_move(link):
            return Attempt(night, budget, rng, pushes=20).run(lift=[link])
        switches = (s for s in problem.transits[link] if s not in problem.kept_switches)
        return any(
            Attempt(night, budget, rng, closed_switches=[s], pushes=20).run() for s in switches
        )

    for left, links_at in ((room.arcs, night.loading), (room.switches, night.relayed)):
        for place in range(len(left)):
            if left[place] < -SLACK_MBPS:
                for link in sorted(links_at(place), key=lambda n: -problem.demands[n].mbps):
                    if left[place] < -SLACK_MBPS:
                        move(link)


def overflow(problem: Problem, why: str) -> InfeasibleError:
    """Return the error for demands that overflow their peak paths, and `why` moves do not help."""
    short = "; ".join(shortfalls(_room_left(problem, range(len(problem.homes)))))
    return InfeasibleError(f"the off-peak demands do not fit: {short}; {why}")


def _bare(problem: Problem, link: int) -> Demand:
    """Return a demand without its margin, which never makes demands infeasible."""
    return problem.demands[link]._replace(mbps=problem.scenario.virtual_links[link].offpeak_mbps)


def _room_left(problem: Problem, links: Iterable[int]) -> Room:
    """Return what is left of the full capacities with these links on their peak paths."""
    graph = problem.graph
    room = Room(graph, graph.capacity, graph.switch_capacity)
    for link in links:
        room.take(_bare(problem, link), problem.homes[link])
    return room
