from dataclasses import replace

import pytest

from tests.topology.planning.networks import link, network, path
from topology.errors import InfeasibleError
from topology.model import Path, VirtualNetwork, VirtualNode
from topology.planning.embedding import embed
from topology.planning.loads import cable_loads
from topology.planning.stress import stress


def peak_paths(scenario):
    return {link.id: link.path for link in embed(scenario).virtual_links}


def test_a_link_takes_the_shortest_path_that_given_paths_leave_room_on():
    scenario = network(
        "a-b a-c b-c", link("new", "a>b", 60), link("given", "a b", 60), link("back", "b>a", 60)
    )
    assert peak_paths(scenario) == {"new": path("a c b"), "given": path("a b"), "back": path("b a")}


def test_a_parallel_cable_takes_what_the_first_cannot():
    paths = peak_paths(network("a-b a-b#2", link("one", "a>b", 60), link("two", "a>b", 60)))
    assert [route.cables for route in paths.values()] == [("a-b",), ("a-b#2",)]


def test_a_link_within_one_switch_needs_no_cable():
    assert peak_paths(network("a-b", link("local", "a>a", 1e6))) == {"local": Path(("a",))}


def test_a_small_link_written_first_does_not_shut_out_a_large_one():
    links = link("small", "a>b", 30), link("large", "a>b", 90)
    paths = peak_paths(network("a-b a-c b-c", *links, capacity={"a-c": 40}))
    assert paths == {"small": path("a c b"), "large": path("a b")}


def test_a_peak_demand_that_fits_nowhere_says_what_is_short():
    with pytest.raises(InfeasibleError, match=r"big.*cable b-c from b to c is short by 30 Mb/s"):
        embed(network("a-b b-c", link("big", "a>c", 80), capacity={"b-c": 50}))


def test_ends_that_no_cables_join_are_named():
    with pytest.raises(InfeasibleError, match="no cables join a to d"):
        embed(network("a-b c-d", link("far", "a>d")))


def test_a_link_that_runs_both_ways_loads_both_directions():
    scenario = network("a-b b-c", link("one", "a b c"), link("two", "a b", both_ways=True))
    loads = cable_loads(scenario, peak_paths(scenario), {"one": 5, "two": 7})
    assert loads == {("a-b", "a"): 12, ("a-b", "b"): 7, ("b-c", "b"): 5}


def test_stress_is_the_share_of_networks_times_the_share_of_capacity():
    red = network("a-b b-c c-d", link("red", "a b c", 40))
    blue = VirtualNetwork("blue", (VirtualNode("h", "c"),))
    scenario = replace(red, networks=(*red.networks, blue))
    assert stress(scenario) == {"a": 40 / 200 / 2, "b": 80 / 400 / 2, "c": 40 / 400, "d": 0}
