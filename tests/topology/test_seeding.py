from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from topology.errors import InputError
from topology.formats import load
from topology.formats.scenario import from_document, to_document
from topology.generators import small
from topology.planning import make_plan
from topology.planning.loads import cable_loads
from topology.policy import CONTROLLER_DEFAULTS
from topology.seeding import seed_networks

PAPER = CONTROLLER_DEFAULTS.updated({"method": "paper"})
CABLES = st.tuples(st.integers(0, 9), st.integers(1, 9), st.sampled_from([0.064, 45, 10_000]))


@given(st.lists(CABLES, min_size=1, max_size=20), st.integers(), st.integers(1, 12))
def test_seeded_networks_fit_any_graph_connected_or_not(cables, seed, networks):
    bare = from_document(
        {
            "switches": [{"id": f"h{n}"} for n in range(10)],
            "links": [
                {"a": f"h{a}", "b": f"h{(a + step) % 10}", "capacity_mbps": mbps}
                for a, step, mbps in cables
            ],
        }
    )
    scenario = seed_networks(bare, seed, networks=networks)
    assert len(scenario.networks) == networks
    assert from_document(to_document(scenario)) == scenario
    links = scenario.virtual_links
    assert all(0 < link.offpeak_mbps < link.peak_mbps for link in links)
    loads = cable_loads(scenario, {v.id: v.path for v in links}, {v.id: v.peak_mbps for v in links})
    for (cable, start), mbps in loads.items():
        assert mbps <= 0.71 * scenario.cable_by_id[cable].capacity_from(start)


def test_one_seed_gives_one_result_and_another_seed_another():
    bare = replace(small(0, 0.3), networks=())
    assert seed_networks(bare, 1) == seed_networks(bare, 1) != seed_networks(bare, 2)
    assert [link.id for link in seed_networks(bare).networks[1].links][:2] == ["vn2-1", "vn2-2"]


def test_a_topology_without_cables_cannot_be_seeded():
    with pytest.raises(InputError, match="no cables"):
        seed_networks(from_document({"switches": [{"id": "s1"}]}))


@pytest.mark.parametrize("seed", range(5))
def test_on_geant_virtual_links_move_and_that_saves_power(reference, seed):
    scenario = seed_networks(load(reference / "data/zoo/Geant2009.graphml").scenario, seed)
    plan = make_plan(scenario, PAPER)
    assert plan.moved
    assert plan.power_w.after < plan.power_w.idle_only
