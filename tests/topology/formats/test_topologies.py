import json
import re
from pathlib import Path

import networkx as nx
import pytest

from topology.demands import with_demand_file
from topology.errors import InputError
from topology.formats import Options, load, loads
from topology.formats.attributes import speed_in
from topology.planning import make_plan
from topology.policy import Policy

FILES = Path(__file__).with_name("files")
FORMATS = {
    "ring.graphml": "graphml",
    "ring.gml": "gml",
    "triangle.sndlib.txt": "sndlib",
    "triangle.sndlib.xml": "sndlib-xml",
    "line.graph": "repetita",
    "square.json": "node-link",
    "version-1.yaml": "scenario",
}


def text_of(name):
    return (FILES / name).read_text(encoding="utf-8")


def edited(name, old, new, **options):
    assert old in text_of(name)
    return loads(text_of(name).replace(old, new).encode(), name, Options(**options))


def capacities(scenario):
    return {cable.id: cable.capacity_mbps for cable in scenario.cables}


def rates(scenario):
    return {link.id: (link.peak_mbps, link.offpeak_mbps) for link in scenario.virtual_links}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_is_known_by_its_content_however_it_was_saved(name, encoding):
    loaded = loads(("\n" + text_of(name)).replace("\n", "\r\n").encode(encoding), "download.bin")
    assert (loaded.format, loaded.scenario) == (FORMATS[name], load(FILES / name).scenario)


def test_one_stray_byte_garbles_no_other_name_and_is_said():
    loaded = loads(text_of("ring.gml").encode().replace(b"Island", b"\xcele"), "f")
    assert {"Zürich", "Île"} <= set(loaded.scenario.switch_by_id)
    assert "line 12 is not UTF-8" in loaded.warnings[0]


@pytest.mark.parametrize("name", ["ring.graphml", "ring.gml"])
def test_a_zoo_file_keeps_every_node_and_parallel_cable(name):
    loaded = load(FILES / name)
    switches = loaded.scenario.switches
    assert [s.id for s in switches] == ["Zürich", "R&D Bern", "None_2", "None_3", "Island"]
    assert [(s.latitude, s.longitude) for s in switches[1:3]] == [(46.95, 7.45), (None, None)]
    assert list(capacities(loaded.scenario).items()) == [
        ("Zürich-R&D Bern", 10_000),
        ("Zürich-R&D Bern#2", 1000),
        ("Zürich-None_3", 5000),
        ("R&D Bern-None_2", 2488.32),
        ("None_2-None_3", 2488.32),
    ]
    labels, loops, speeds = loaded.warnings
    assert "2 nodes share a label" in labels
    assert "1 edge from a node to itself" in loops
    assert "1 of 5 cables; assumed 2,488.32 Mb/s" in speeds


def test_a_given_link_speed_replaces_the_assumption_and_its_warning():
    loaded = load(FILES / "ring.gml", Options(link_speed_mbps=40))
    assert list(capacities(loaded.scenario).values()) == [10_000, 1000, 5000, 2488.32, 40]
    assert not any("speed" in warning for warning in loaded.warnings)


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("OC-192c", 9953.28),
        ("OC12/STM4", 622.08),
        ("STM-4x2", 1244.16),
        ("34/45 Mbit/s", 45),
        ("4*10Gb/s", 40_000),
        ("10 GB/s", 10_000),
        ("8*GbE", 8000),
        ("ANS T1", 1.544),
        ("Completion 2007-2008", None),
        ("SeaMeWe-3", None),
        ("Managed Service", None),
    ],
)
def test_a_speed_is_found_in_a_label(label, mbps):
    assert speed_in(label) == mbps


def test_sndlib_links_get_the_modules_that_the_peak_needs():
    loaded = load(FILES / "triangle.sndlib.txt")
    assert capacities(loaded.scenario) == {"L1": 320, "L2": 500, "L3": 40, "L4": 100}
    assert rates(loaded.scenario) == {"D1": (200, 60), "D2": (10.5, 3.15), "D3": (20, 6)}
    assert ["--ratio" in loaded.warnings[0], "--link-speed" in loaded.warnings[1]] == [True, True]
    assert load(FILES / "triangle.sndlib.xml").scenario == loaded.scenario


@pytest.mark.parametrize("name", ["triangle.sndlib.txt", "triangle.sndlib.xml"])
def test_the_unit_that_an_sndlib_file_states_is_honoured(name):
    scenario = edited(name, "MBITPERSEC", "KBITPERSEC").scenario
    assert (rates(scenario)["D1"], capacities(scenario)["L2"]) == ((0.2, 0.06), 0.5)


def test_a_vanishing_module_counts_as_none():
    scenario = edited("triangle.sndlib.txt", "( 40.00 1.00 )", "( 1e-320 1.00 )").scenario
    assert capacities(scenario)["L3"] == 1000


def test_demands_that_do_not_fit_are_scaled_once_and_can_be_planned():
    loaded = load(FILES / "triangle.sndlib.txt", Options(link_speed_mbps=50, ratio=0.5))
    [warning] = loaded.warnings
    factor = float(re.search(r"scaled them by ([\d.]+) \(--demand-scale", warning)[1])
    assert 0.18 <= factor <= 0.2
    assert rates(loaded.scenario)["D1"] == pytest.approx((200 * factor, 100 * factor))
    assert set(make_plan(loaded.scenario, Policy(method="paper")).paths) == {"D1", "D2", "D3"}


def test_a_given_demand_scale_is_kept_even_if_nothing_fits():
    loaded = load(FILES / "triangle.sndlib.txt", Options(link_speed_mbps=50, demand_scale=2))
    assert rates(loaded.scenario)["D1"] == (400, 120)


def test_repetita_directions_become_one_cable_with_two_capacities():
    scenario = load(FILES / "line.graph").scenario
    both_ways = [(c.capacity_from(c.a), c.capacity_from(c.b)) for c in scenario.cables]
    assert both_ways == [(100, 40), (100, 100)]
    scenario = with_demand_file(scenario, text_of("line.demands").encode(), "f")
    assert rates(scenario) == {"demand_0": (30, 9), "demand_2": (12.5, 3.75)}
    assert [(v.src, v.dst) for v in scenario.virtual_links] == [("west", "east"), ("east", "west")]


@pytest.mark.parametrize("key", ["edges", "links"])
def test_node_link_cables_get_a_speed_that_carries_their_demands(key):
    scenario = edited("square.json", '"edges"', f'"{key}"').scenario
    assert list(capacities(scenario).values()) == [10_000] * 5
    assert rates(scenario) == {"Århus-Cork": (900, 270), "Bergen-Delft": (12.5, 3.75)}
    assert (scenario.switches[0].latitude, scenario.switches[0].longitude) == (56.15, 10.2)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_what_networkx_writes_opens(kind):
    graph = kind(nx.relabel_nodes(nx.petersen_graph(), str))
    nx.set_edge_attributes(graph, 250, "capacity")
    for text in (
        "\n".join(nx.generate_gml(graph)),
        "\n".join(nx.generate_graphml(graph)),
        json.dumps(nx.adjacency_data(graph) | {"links": _links(graph)}),
    ):
        loaded = loads(text.encode(), "f")
        assert list(capacities(loaded.scenario).values()) == [250] * 15
        assert loaded.warnings == ()


def _links(graph):
    return [{"source": a, "target": b, **data} for a, b, data in graph.edges(data=True)]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("ring.gml", "source 2 target 3", "source 2 target 9", "line 17: unknown node '9'"),
        ("ring.gml", "source 2 target 3", "source 2", "line 17: the edge has no target"),
        ("ring.gml", "id 4", "id 3", "2 nodes have the id '3'"),
        ("ring.gml", "3 ]\n]", "3 ]", "line 2: the file ends before this graph does"),
        ("ring.graphml", "</graph>", "", "line 21: not valid XML: mismatched tag"),
        ("ring.graphml", ">1000000000.0", ">-1", "edge 2: linkspeedraw: a rate cannot be negative"),
        ("triangle.sndlib.txt", "1 10.50", "1 nan", "line 24: expected a rate"),
        ("triangle.sndlib.txt", "L2 ( Köln", "L2 Köln", "line 17: expected 'id ( source target )"),
        ("triangle.sndlib.txt", "D3 ( Sued", "D3 ( Sud", "unknown node 'Sud'; did you mean 'Sued'"),
        ("line.graph", "edge_3 2 1 1 100000 5", "", "line 7: EDGES promises '4' rows, not 3"),
        ("line.demands", "label", "label", "give it as --demands"),
        ("square.json", '"source": 1, ', "", "edges[1]: an edge needs a source and a target"),
    ],
)
def test_a_damaged_file_is_refused_with_its_place(name, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        edited(name, old, new)


def test_the_zoo_samples_keep_all_their_nodes_and_edges_in_both_formats(reference):
    paths = list(reference.glob("data/zoo/*.graphml"))
    assert paths
    for path in paths:
        scenario, graph = load(path).scenario, nx.read_graphml(path, force_multigraph=True)
        assert len(scenario.switches) == graph.number_of_nodes()
        assert len(scenario.cables) == graph.number_of_edges()
        if path.with_suffix(".gml").exists():
            assert load(path.with_suffix(".gml")).scenario == scenario
