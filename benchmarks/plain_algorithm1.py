"""Algorithm 1 as one would first write it on NetworkX: the yardstick for `--method paper`.

It knows the paper's set-ups only: no parallel cables, no `both_ways` and no safeguards.
"""

from itertools import islice, pairwise

import networkx as nx

from topology.planning.stress import stress
from topology.power import watts


def plain_algorithm_1(scenario, threshold=0.6, k=5):
    """Return the watts that the plan draws."""
    graph = nx.Graph((cable.a, cable.b) for cable in scenario.cables)
    free = dict(scenario.switch_capacity_mbps)
    for cable in scenario.cables:
        free[cable.a, cable.b] = free[cable.b, cable.a] = cable.capacity_mbps

    def take(path, mbps):
        places = [place for hop in pairwise(path) for place in (hop, *hop)]
        for place in places:
            free[place] -= mbps
        return all(free[place] > -1e-9 for place in places)

    def move(link):
        take(paths[link.id], -link.offpeak_mbps)
        candidates = nx.shortest_simple_paths(graph, link.src_switch, link.dst_switch)
        try:
            for path in islice(candidates, k):
                if take(path, link.offpeak_mbps):
                    paths[link.id] = path
                    return True
                take(path, -link.offpeak_mbps)
        except nx.NetworkXNoPath:
            pass
        return False

    paths = {link.id: link.path.switches for link in scenario.virtual_links}
    for link in scenario.virtual_links:
        take(paths[link.id], link.offpeak_mbps)
    stresses = stress(scenario)
    for switch in sorted(stresses, key=stresses.get):
        if switch in scenario.hosting_switches or stresses[switch] >= threshold:
            continue
        cables, before = list(graph.edges(switch)), (dict(free), dict(paths))
        graph.remove_node(switch)
        if not all(move(link) for link in scenario.virtual_links if switch in paths[link.id]):
            graph.add_edges_from(cables)
            free, paths = before

    hops = {frozenset(hop) for path in paths.values() for hop in pairwise(path)}
    awake = scenario.hosting_switches.union(*hops)
    dark = [cable.id for cable in scenario.cables if {cable.a, cable.b} not in hops]
    return watts(scenario, stresses.keys() - awake, dark)
