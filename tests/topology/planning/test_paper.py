import json
from itertools import islice
from statistics import mean

import networkx as nx
import pytest

import offpeak
from tests.topology.planning.networks import link, network, path
from topology.model import Switch
from topology.planning.yen import shortest_paths


def paper(scenario, **settings):
    return offpeak.plan(scenario, method="paper", **settings)


@pytest.mark.parametrize("seed", range(20))
def test_yen_gives_distinct_loopless_paths_as_long_as_those_of_networkx(seed):
    graph = nx.connected_watts_strogatz_graph(12, 2 + seed % 3, 0.4, seed=seed)
    ours = list(islice(shortest_paths([dict(graph[n]) for n in range(12)], 0, 7), 30))
    theirs = islice(nx.shortest_simple_paths(graph, 0, 7), 30)
    assert list(map(len, ours)) == list(map(len, theirs))
    assert len(set(ours)) == len(ours)
    assert all(nx.is_simple_path(graph, p) and (p[0], p[-1]) == (0, 7) for p in ours)


def test_the_least_stressed_switch_sleeps_first():
    plan = paper(network("a-x b-x a-y b-y", link("heavy", "a x b", 30), link("light", "a y b", 10)))
    assert (plan.sleeping_switches, plan.moved) == (("y",), ("light",))
    assert (plan.power_w.before, plan.power_w.idle_only, plan.power_w.after) == (408, 408, 304)


def test_a_switch_at_the_threshold_stays_awake():
    scenario = network("a-b a-x b-x", link("l", "a x b", 40))
    assert paper(scenario, threshold=0.2).sleeping_switches == ()
    assert paper(scenario, threshold=0.21).sleeping_switches == ("x",)


def test_a_full_path_is_passed_over_only_if_k_allows():
    links = link("l", "a x b", 30), link("full", "a b", 90), link("host", "a c", 1)
    scenario = network("a-b a-x b-x a-c b-c", *links)
    assert paper(scenario, k=1).moved == ()
    assert paper(scenario, k=2).paths["l"] == path("a c b")


def test_a_switch_that_cannot_be_emptied_keeps_all_its_links():
    plan = paper(network("a-b a-x b-x c-x", link("could", "a x b"), link("cannot", "a x c")))
    assert plan.moved == ()


def test_a_move_may_reuse_the_room_that_it_frees():
    scenario = network("a-b b-c b-x c-x", link("l", "a b x c", 100), link("host", "b"))
    assert paper(scenario).paths["l"] == path("a b c")


def test_a_switch_without_room_takes_no_moved_link():
    links = link("l", "a x b", 30), link("own", "a c", 50)
    assert (
        paper(network("a-x b-x a-c b-c", *links, switches=[Switch("c", capacity_mbps=109)])).moved
        == ()
    )
    assert paper(
        network("a-x b-x a-c b-c", *links, switches=[Switch("c", capacity_mbps=110)])
    ).moved == ("l",)


def test_a_link_with_no_demand_keeps_a_path():
    assert paper(network("a-x b-x", link("l", "a x b", 0))).sleeping_switches == ()


def test_idle_sleeps_only_what_carries_nothing():
    plan = offpeak.plan(network("a-b a-x b-x a-y", link("l", "a x b")), method="idle")
    assert (plan.moved, plan.sleeping_switches) == ((), ("y",))
    assert [cable.id for cable in plan.sleeping_cables] == ["a-b", "a-y"]


def test_remap_any_empties_cables_where_the_papers_rule_moves_nothing():
    ring = network(
        "a-b b-c a-c", link("ab", "a b", 20), link("bc", "b c", 20), link("ac", "a c", 5)
    )
    assert paper(ring).moved == ()
    assert "--remap any" in paper(ring).notes[0]
    plan = paper(ring, remap="any")
    assert (plan.paths["ac"], plan.notes) == (path("a b c"), ())


def test_the_reference_cases_draw_what_algorithm_1_is_known_to(reference):
    answers = json.loads((reference / "cases/answers.json").read_text())
    watts = [paper(offpeak.load(reference / "cases" / name)).power_w for name in answers]
    known = answers.values()
    assert [(w.before, w.idle_only) for w in watts] == [
        (a["all_on_w"], a["idle_only_w"]) for a in known
    ]
    assert mean(w.after for w in watts) == pytest.approx(
        mean(a["algorithm1_w"] for a in known), rel=0.01
    )
    assert all(w.lower_bound <= a["best_known_w"] for w, a in zip(watts, known, strict=True))
