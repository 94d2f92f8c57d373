import ast
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mininet_scenarios.streamer import Tally
from mininet_scenarios.wiring import MAX_NODES, custom_file, safe_names, wire
from topology.errors import InputError
from topology.model import Cable, Scenario, Switch, VirtualNetwork, VirtualNode

IDS = st.text(max_size=20) | st.sampled_from(["s1", "s1_2", "lo", "exit", "h", "New York", "1"])


@given(st.lists(st.tuples(IDS, st.sampled_from("sh"), st.integers(0, 65279)), max_size=30))
def test_any_ids_get_distinct_names_that_fit_an_interface_and_a_shell(wanted):
    names = safe_names(wanted)
    assert len(set(names)) == len(wanted)
    for name, (_, _, port) in zip(names, wanted, strict=True):
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)
        assert len(f"{name}-eth{port}") <= 15
        assert name not in ("lo", "exit")


def test_an_id_that_mininet_allows_is_kept_even_when_another_is_cut_down_to_it():
    ids = ["s 1", "s_1", "Zürich", "7", "Frankfurt am Main", "Frankfurt an der Oder", "東京"]
    assert safe_names((text, "s", 9) for text in ids) == [
        *["s_1_2", "s_1", "Zurich", "s7", "Frankfurt_", "Frankfur_2", "s"]
    ]


def pair(cables, *nodes):
    return Scenario((Switch("a"), Switch("b")), tuple(cables), (VirtualNetwork("red", nodes),))


def test_declared_ports_are_kept_and_the_others_fill_the_gaps():
    cables = [Cable("x", "a", "b"), Cable("y", "a", "b", a_port=1)]
    wiring = wire(pair(cables, VirtualNode("h1", "a"), VirtualNode("h2", "b", port=1)))
    assert [link["port2"] for link in wiring["host_links"]] == [2, 1]
    assert [(c["port1"], c["port2"]) for c in wiring["cables"].values()] == [(3, 2), (1, 3)]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (pair([Cable("x", "a", "b", a_port=70000)]), "cable x: .* not 70000"),
        (pair([Cable("x", "a", "b", a_port=4)], VirtualNode("h", "a", port=4)), "port 4 of a"),
        (Scenario(tuple(Switch(f"s{n}") for n in range(MAX_NODES + 1))), "holds 2,000"),
        (Scenario(), "no switches"),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_cause(scenario, cause):
    with pytest.raises(InputError, match=cause):
        wire(scenario)


@given(st.text(min_size=1))
def test_an_id_stays_text_in_an_exported_file(name):
    wiring = wire(Scenario((Switch(name),)))
    source = custom_file(wiring)
    assert source.isascii()
    assert ast.literal_eval(ast.parse(source).body[-2].value) == wiring


def test_a_tally_tells_lost_repeated_and_late_packets_apart():
    tally = Tally(first=10, now=0.0)
    tally.seen.extend(bytes(5))
    for number, now in [(9, 0.1), (10, 0.2), (12, 0.3), (11, 1.3), (12, 1.4), (99, 1.5)]:
        tally.hear(number, now)
    assert tally.counts(now=1.5) == {
        **{"sent": 5, "received": 3, "duplicates": 1, "reordered": 1},
        "longest_gap_s": pytest.approx(1.0),
    }
    assert tally.counts(now=9.4)["longest_gap_s"] == pytest.approx(8.0)
