import pytest

import offpeak
from tests.topology.planning.networks import link, network
from topology.errors import InfeasibleError
from topology.model import Switch
from topology.planning import check_demands
from topology.policy import Policy

CROWDED = network("a-b a-c b-c", link("one", "a b", 70), link("two", "a b", 55))


def test_an_overflow_names_the_cable_the_direction_the_amount_and_the_way_out():
    with pytest.raises(InfeasibleError, match=r"a-b from a to b is short by 25 Mb/s.*remap any"):
        check_demands(CROWDED, Policy())


def test_an_overflow_names_the_switch():
    scenario = network("a-x b-x", link("l", "a x b", 40), switches=[Switch("x", capacity_mbps=50)])
    with pytest.raises(InfeasibleError, match="switch x is short by 30 Mb/s"):
        offpeak.plan(scenario)


def test_more_than_a_switchs_cables_can_carry_is_refused_beforehand():
    scenario = network("a-b a-c b-c", *(link(name, "a b", 70) for name in "pqr"))
    with pytest.raises(InfeasibleError, match="the way out of a is short by 10 Mb/s"):
        check_demands(scenario, Policy(remap="any"))


@pytest.mark.parametrize("method", ["paper", "best", "exact"])
def test_a_move_cures_an_overflow_where_the_rules_allow_one(method):
    plan = offpeak.plan(CROWDED, method=method, remap="any", time_limit=600)
    assert len(plan.moved) == 1
    assert "overflow" in plan.notes[0]


@pytest.mark.parametrize("method", ["paper", "best", "exact"])
def test_under_the_papers_rule_the_cure_is_to_empty_a_switch(method):
    scenario = network("a-x b-x a-y b-y", link("l", "a x b", 60), capacity={"b-x": 50})
    assert offpeak.plan(scenario, method=method, time_limit=600).sleeping_switches == ("x",)


def test_idle_cures_nothing():
    with pytest.raises(InfeasibleError, match="short by 25 Mb/s"):
        offpeak.plan(CROWDED, method="idle", remap="any")


def test_demands_that_fit_exactly_fit():
    scenario = network("a-b", link("p", "a b", 0.1), link("q", "a b", 0.2), capacity={"a-b": 0.3})
    assert offpeak.plan(scenario).power_w.after == 202
