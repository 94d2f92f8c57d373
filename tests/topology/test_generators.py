import json
from collections import Counter
from statistics import mean

import networkx as nx
import pytest

from offpeak.cli import main
from topology import generators
from topology.demands import with_ratio
from topology.errors import InputError
from topology.formats import load
from topology.planning import make_plan
from topology.policy import Policy


def graph(scenario):
    return nx.Graph((cable.a, cable.b) for cable in scenario.cables)


def statistics(scenarios):
    return [
        mean(len(s.cables) for s in scenarios),
        mean(len(s.virtual_links) for s in scenarios),
        mean(len(s.hosting_switches) for s in scenarios),
        mean(len(link.path.cables) for s in scenarios for link in s.virtual_links),
    ]


def test_a_seed_gives_one_scenario_whatever_the_ratio():
    assert generators.small(3, 0.2) == with_ratio(generators.small(3, 0.9), 0.2)
    assert generators.small(3) != generators.small(4) != generators.small(-4)


@pytest.mark.parametrize(
    ("make", "switches", "nodes", "directed_links"),
    [(generators.small, 15, 5, 55), (generators.large, 50, 20, 570)],
)
def test_the_set_ups_are_the_papers(make, switches, nodes, directed_links):
    scenarios = [make(seed) for seed in range(20)]
    assert 2 * statistics(scenarios)[0] == pytest.approx(directed_links, rel=0.12)
    for scenario in scenarios:
        assert len(graph(scenario)) == switches
        assert nx.is_connected(graph(scenario))
        assert {(s.capacity_mbps, s.power_w) for s in scenario.switches} == {(1000, 100)}
        assert all(100 <= cable.capacity_mbps <= 200 for cable in scenario.cables)
        assert all(50 <= link.peak_mbps <= 100 for link in scenario.virtual_links)
        ends = [{end for v in n.links for end in (v.src, v.dst)} for n in scenario.networks]
        assert list(map(len, ends)) == [nodes, nodes]


@pytest.mark.parametrize("size", ["small", "large"])
def test_the_set_ups_resemble_the_reference_cases(reference, size):
    theirs = [load(path).scenario for path in reference.glob(f"cases/{size}-*-ratio50.json")]
    ours = [getattr(generators, size)(seed) for seed in range(20)]
    assert statistics(ours) == pytest.approx(statistics(theirs), rel=0.12)


@pytest.mark.parametrize(
    "make",
    [
        lambda: generators.large(0, 1),
        lambda: generators.waxman(0, switches=2, ratio=1, networks=1),
        lambda: generators.waxman(0, switches=20, networks=30, ratio=1),
        lambda: generators.fat_tree(6, networks=5, ratio=1),
    ],
)
def test_the_peak_paths_carry_the_peak_demands(make):
    assert make_plan(make(), Policy(method="idle")).moved == ()  # the audit would raise


def test_a_large_substrate_stays_sparse_and_has_the_links_asked_for():
    scenario = generators.waxman(0, switches=300, virtual_links=3000, hosting=0.5)
    assert len(scenario.virtual_links) == 3000
    assert len(scenario.hosting_switches) == 150
    assert 10 < 2 * len(scenario.cables) / 300 < 14


def test_a_fat_tree_has_its_shape_and_hosts_only_at_the_edge():
    scenario = generators.fat_tree(6)
    degrees = Counter((name.rstrip("0123456789"), d) for name, d in graph(scenario).degree)
    assert degrees == {("edge", 3): 18, ("agg", 6): 18, ("core", 6): 9}
    assert nx.diameter(graph(scenario)) == 4
    assert all(name.startswith("edge") for name in scenario.hosting_switches)


def test_demands_that_cannot_fit_are_refused():
    with pytest.raises(InputError, match="do not fit"):
        generators.fat_tree(4, capacity_mbps=10)


@pytest.mark.parametrize("name", ["out.json", "out.yaml"])
def test_a_generated_file_loads_as_it_was_made(tmp_path, name):
    path = tmp_path / name
    assert main(["generate", "small", "--seed", "3", "--ratio", "0.1", "-o", str(path)]) == 0
    assert load(path).scenario == generators.small(3, 0.1)


@pytest.mark.parametrize(("flags", "switches"), [("", 15), ("--switches 12", 12), ("-k 4", 20)])
def test_the_flags_tell_the_kind(capsys, flags, switches):
    assert main(["generate", "--json", *flags.split()]) == 0
    assert len(json.loads(capsys.readouterr().out)["switches"]) == switches


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fat-tree -k 3", "k: must be even"),
        ("waxman --switches 1000000", "switches: must be from 2 to 5000"),
        ("waxman --switches 5 --nodes 9", "nodes: must be from 2 to 5"),
        ("waxman --switches 5000 --nodes 5000 --networks 10", "nodes: must be from 2 to 200"),
        ("small --ratio nan", "ratio: must be from 0 to 1"),
        ("small --switches 9", "--switches is for waxman, not for small"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(capsys, flags, message):
    assert main(["generate", *flags.split()]) == 2
    assert message in capsys.readouterr().err
