import itertools
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

from topology import generators
from topology.formats.scenario import from_document
from topology.planning import make_plan
from topology.planning.loads import cable_loads
from topology.policy import Policy

BASELINES = ["allocated", "precomputed"]


def triangle(offpeak, detour_network="red"):
    """`direct` could go round by b, where 10 Mb/s are allocated and `offpeak` of them in use."""
    links = {
        "direct": ("red", ["a", "c"]),
        "first": (detour_network, ["a", "b"]),
        "second": (detour_network, ["b", "c"]),
    }
    networks = {}
    for name, (network, path) in links.items():
        ends = {"src": path[0], "dst": path[-1], "path": path}
        link = {"id": name, "peak_mbps": 10, "offpeak_mbps": offpeak, **ends}
        networks.setdefault(network, []).append(link)
    return from_document(
        {
            "switches": [{"id": name} for name in "abc"],
            "links": [{"a": a, "b": b, "capacity_mbps": 100} for a, b in ("ab", "bc", "ac")],
            "virtual_networks": [{"id": name, "links": v} for name, v in networks.items()],
        }
    )


def crowded(seed, ratio=0.3):
    return generators.waxman(seed, switches=16, networks=2, nodes=9, ratio=ratio)


def sleeping(scenario, method):
    return [cable.id for cable in make_plan(scenario, Policy(method=method)).sleeping_cables]


def test_allocated_reroutes_onto_spare_allocation_and_no_further():
    assert sleeping(triangle(5), "allocated") == ["a-c"]
    assert sleeping(triangle(5.1), "allocated") == []


def test_precomputed_may_use_a_cables_whole_capacity():
    assert len(sleeping(triangle(10), "precomputed")) == 1


@pytest.mark.parametrize("method", BASELINES)
def test_no_baseline_borrows_another_networks_cables(method):
    assert sleeping(triangle(1, detour_network="blue"), method) == []


@pytest.mark.parametrize("seed", range(5))
def test_allocated_keeps_every_network_within_its_peak_allocation(seed):
    scenario = crowded(seed, 0.4)
    plan = make_plan(scenario, Policy(method="allocated"))
    assert plan.moved
    for links in (network.links for network in scenario.networks):
        day = cable_loads(
            scenario, {v.id: v.path for v in links}, {v.id: v.peak_mbps for v in links}
        )
        paths = {v.id: plan.paths[v.id] for v in links}
        night = cable_loads(scenario, paths, {v.id: v.offpeak_mbps for v in links})
        assert all(load <= day[way] + 1e-6 for way, load in night.items())


def least_watts_by_brute_force(scenario):
    options = []
    for network in scenario.networks:
        own = nx.Graph(hop for v in network.links for hop in itertools.pairwise(v.path.switches))
        options += [list(nx.all_simple_paths(own, v.src, v.dst)) for v in network.links]
    capacity = {frozenset((c.a, c.b)): c.capacity_mbps for c in scenario.cables}
    for paths in itertools.product(*options):
        loads = Counter()
        for link, path in zip(scenario.virtual_links, paths, strict=True):
            loads.update(dict.fromkeys(itertools.pairwise(path), link.offpeak_mbps))
        if all(load <= capacity[frozenset(hop)] for hop, load in loads.items()):
            yield 100 * len(set().union(*paths)) + 2 * len(set(map(frozenset, loads)))


@pytest.mark.parametrize("seed", range(8))
def test_precomputed_finds_the_best_choice_of_paths(seed):
    scenario = generators.waxman(seed, switches=9, networks=1, nodes=5, ratio=0.7)
    plan = make_plan(scenario, Policy(method="precomputed", k=50, time_limit=600))
    assert plan.power_w.after == min(least_watts_by_brute_force(scenario))


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    "safeguard",
    [
        {"max_utilisation": 0.3},
        {"margin": 2},
        {"max_added_hops": 0},
        {"max_moves": 1},
        {"redundancy": True},
        {"never_sleep": [f"s{n}" for n in range(1, 17)]},
    ],
    ids=lambda safeguard: next(iter(safeguard)),
)
def test_a_safeguard_binds_a_baseline_and_passes_the_audit(method, safeguard):
    free = Policy(method=method, k=3)
    scenarios = [crowded(seed) for seed in range(2)]
    bound, unbound = (
        sum(make_plan(scenario, policy).power_w.after for scenario in scenarios)
        for policy in (free.updated(safeguard), free)
    )
    assert bound > unbound


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize("seed", range(10))
def test_parallel_cables_two_way_links_and_mixed_safeguards_pass_the_audit(method, seed):
    rng = random.Random(seed)
    scenario = generators.waxman(seed, switches=10, nodes=6, ratio=0.3)
    twins = {cable.id: replace(cable, id=f"{cable.id}#2") for cable in scenario.cables[::2]}

    def varied(link):
        cables = tuple(
            f"{c}#2" if c in twins and rng.random() < 0.5 else c for c in link.path.cables
        )
        return replace(link, both_ways=rng.random() < 0.3, path=replace(link.path, cables=cables))

    scenario = replace(scenario.map_links(varied), cables=(*scenario.cables, *twins.values()))
    policy = Policy(
        method=method,
        max_utilisation=rng.choice([0.5, 1]),
        max_moves=rng.choice([None, 2]),
        redundancy=rng.random() < 0.5,
    )
    kept = rng.choice(scenario.cables)
    plan = make_plan(scenario, policy, keep_awake={kept.id: "other traffic"})
    assert kept not in plan.sleeping_cables
    assert plan.power_w.after <= plan.power_w.idle_only
