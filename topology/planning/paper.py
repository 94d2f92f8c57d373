"""Algorithm 1 of Ghazisaeedi and Huang, "Energy-Efficient Virtual Link Reconfiguration for
Off-Peak Time". Comments give the line numbers of its pseudo-code."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

from topology.planning.budget import Budget
from topology.planning.graph import Route
from topology.planning.night import Night
from topology.planning.redundancy import protect
from topology.planning.yen import shortest_paths


def algorithm_1(night: Night, budget: Budget) -> None:
    """Empty the least stressed switches one by one, moving their links to the K shortest paths."""
    problem, graph = night.problem, night.graph
    start_uw, start = night.power_uw, night.mark()
    topology = _Topology(night)

    # 1-8: list the switches that may sleep by stress, and remove those that carry nothing.
    candidates = [s for s in range(len(graph.out)) if s not in problem.kept_switches]
    candidates.sort(key=lambda switch: problem.stress[graph.switch_ids[switch]])
    idle = [switch for switch in candidates if not night.switch_awake(switch)]
    topology.remove([cable for switch in idle for cable in topology.cables_of(switch)])

    for switch in candidates:  # 9
        if budget.spent():
            break
        mark, cables = night.mark(), topology.cables_of(switch)
        topology.remove(cables)  # 10
        if cables and not _remap(night, topology, night.through(switch), budget, switch):  # 11-40
            topology.restore(cables)  # 43
            night.undo(mark)  # 44

    if problem.any_may_move:
        _empty_cables(night, topology, budget)
    # Where cables draw more than switches, the detours can cost more than they save.
    if night.power_uw > start_uw:
        night.undo(start)


def _remap(
    night: Night, topology: _Topology, slots: list[int], budget: Budget, switch: int | None = None
) -> bool:
    """Move these virtual links onto what is left of the topology, within the safeguards."""
    for slot in slots:  # 11
        night.put(slot, ())  # 40, done first: the new path may share cables with the old
        if slot < night.links:
            route = _capable_route(night, topology, slot)
            if route is None and switch is not None:
                night.blockers[switch] = slot
            if route is None or budget.spent():
                return False
            night.put(slot, route)  # 15, 21, 27
    return night.moves <= night.problem.max_moves and protect(night, cables=topology.removed)


def _capable_route(night: Night, topology: _Topology, link: int) -> Route | None:
    demand, room = night.problem.demands[link], night.room
    paths = shortest_paths(topology.neighbours, demand.src, demand.dst)  # 12
    for path in islice(paths, night.problem.policy.k):  # 13
        if len(path) - 1 > demand.max_hops:
            break
        # Of parallel cables, take one with room, and of those one that is awake anyway.
        route = tuple(
            min(arcs, key=lambda arc: (not room.arc_fits(demand, arc), night.cable_cost[arc >> 1]))
            if len(arcs := topology.neighbours[here][there]) > 1
            else arcs[0]
            for here, there in pairwise(path)
        )
        if room.fits(demand, route):  # 14-34
            return route  # 35-37
    return None


def _empty_cables(night: Night, topology: _Topology, budget: Budget) -> None:
    """Not in the paper: under `remap: any`, treat cables as it treats switches, emptiest first."""
    problem, cables = night.problem, range(len(night.users))
    topology.remove([cable for cable in cables if not night.cable_awake(cable)])

    def load(cable: int) -> tuple[float, int]:
        links = [slot for slot in sorted(night.users[cable]) if slot < night.links]
        return round(sum(problem.demands[link].port_mbps for link in links), 6), len(links)

    for cable in sorted(cables, key=load):
        if cable in topology.removed or cable in problem.kept_cables or budget.spent():
            continue
        mark, before_uw, slots = night.mark(), night.power_uw, sorted(night.users[cable])
        topology.remove([cable])
        if slots and not (_remap(night, topology, slots, budget) and night.power_uw < before_uw):
            topology.restore([cable])
            night.undo(mark)


class _Topology:
    """The paper's auxiliary off-peak topology: the substrate less what has been put to sleep."""

    def __init__(self, night: Night) -> None:
        self.graph = night.graph
        self.removed: set[int] = set()
        self.neighbours = [self._around(switch) for switch in range(len(self.graph.out))]
        """For each switch, the arcs to each of its neighbours."""

    def cables_of(self, switch: int) -> list[int]:
        return [arc >> 1 for arcs in self.neighbours[switch].values() for arc in arcs]

    def remove(self, cables: Iterable[int]) -> None:
        head, neighbours = self.graph.head, self.neighbours
        for cable in set(cables) - self.removed:
            self.removed.add(cable)
            a, b = head[2 * cable + 1], head[2 * cable]
            if len(neighbours[a].get(b, ())) == 1:
                del neighbours[a][b], neighbours[b][a]
            else:
                neighbours[a], neighbours[b] = self._around(a), self._around(b)

    def restore(self, cables: Sequence[int]) -> None:
        self.removed.difference_update(cables)
        for switch in {end for cable in cables for end in self.graph.ends(cable)}:
            self.neighbours[switch] = self._around(switch)

    def _around(self, switch: int) -> dict[int, tuple[int, ...]]:
        """Return a switch's neighbours in the scenario's order, which is what breaks ties."""
        arcs: dict[int, tuple[int, ...]] = {}
        removed = self.removed
        for arc, there in self.graph.out[switch]:
            if arc >> 1 not in removed:
                arcs[there] = (*arcs[there], arc) if there in arcs else (arc,)
        return arcs
