"""After Ghazisaeedi, Wang and Tafazolli, "Link Sleeping Optimization for Green Virtual Network
Infrastructures": empty cables by rerouting onto capacity that a virtual network already has."""

from __future__ import annotations

from collections.abc import Collection

from topology.planning.baselines.footprint import Footprint, footprints, loaded_arcs
from topology.planning.budget import Budget
from topology.planning.graph import SLACK_MBPS, Route, trace
from topology.planning.night import Night
from topology.planning.redundancy import protect


def allocated(night: Night, budget: Budget) -> None:
    """Try the cables one by one, the least loaded first. One that cannot be emptied stays as is."""
    problem = night.problem
    owners = footprints(problem)
    cables = range(len(night.users))
    dark = {cable for cable in cables if not night.cable_awake(cable)}

    def load(cable: int) -> float:
        links = sorted(slot for slot in night.users[cable] if slot < night.links)
        return round(sum(problem.demands[link].port_mbps for link in links), 6)

    for cable in sorted(cables, key=load):
        if budget.spent():
            break
        if cable in dark or cable in problem.kept_cables:
            continue
        mark, before_uw = night.mark(), night.power_uw
        dark.add(cable)
        if night.users[cable] and not (
            _empty(night, owners, cable, dark) and night.power_uw < before_uw
        ):
            dark.remove(cable)
            night.undo(mark)


def _empty(night: Night, owners: list[Footprint], cable: int, dark: Collection[int]) -> bool:
    for slot in sorted(night.users[cable]):
        night.put(slot, ())
        if slot < night.links:
            route = _detour(night, owners, slot, dark)
            if route is None:
                return False
            night.put(slot, route)
    return night.moves <= night.problem.max_moves and protect(night, cables=dark)


def _detour(
    night: Night, owners: list[Footprint], link: int, dark: Collection[int]
) -> Route | None:
    """Return a route of fewest hops within what the link's network has left of its allocation."""
    demands, room, footprint = night.problem.demands, night.room, owners[link]
    demand = demands[link]

    def has_room(arc: int) -> bool:
        used = sum(
            demands[other].mbps
            for other in night.users[arc >> 1]
            if other < night.links
            and owners[other] is footprint
            and (demands[other].both_ways or arc in night.routes[other])
        )
        allocation = footprint.allocated_mbps.get(arc)
        return allocation is not None and used + demand.mbps <= allocation + SLACK_MBPS

    came_by, queue = {demand.src: -1}, [demand.src]
    for here in queue:
        for there, arcs in footprint.neighbours[here].items():
            usable = (
                arc
                for arc in arcs
                if arc >> 1 not in dark
                and room.arc_fits(demand, arc)
                and all(map(has_room, loaded_arcs(demand, (arc,))))
            )
            if there in came_by or (arc := next(usable, None)) is None:
                continue
            came_by[there] = arc
            if there == demand.dst:
                route = trace(night.graph.head, came_by, there)
                return route if room.fits(demand, route) else None
            if room.switches[there] >= 2 * demand.port_mbps - SLACK_MBPS:
                queue.append(there)
    return None
