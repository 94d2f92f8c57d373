"""Spikes, the schedule, load-driven and advisory mode, and power hooks."""

import pytest

from ryu_apps.backend import SwitchError
from tests.ryu_apps.core.test_transitions import DARK, ask, changes_made, never_lose_a_packet, paths
from tests.ryu_apps.sim import NOON, Sim

HOOKS = {"power_off": {"command": ["off"]}, "power_on": {"command": ["on"]}, "wake_s": 5}


def mode(sim):
    return sim.api.status()["mode"]


def test_a_steady_night_wakes_nothing_and_a_spike_does_within_a_second(night):
    night.rates = {("h2", "h3"): 2.1, ("h1", "h2"): 2.1, ("h3", "h2"): 0.1}
    night.run(20)
    assert mode(night) == "offpeak"
    night.rates["h2", "h3"] = 10
    night.run(0.7)
    assert mode(night) == "peak"
    assert "s2 port 2 (to s6) awake: red-1 at 10 Mb/s, planned 2" in night.log()


def test_traffic_from_before_the_night_is_no_spike(sim):
    sim.rates = {("h2", "h3"): 10}
    sim.run(5.5)
    sim.rates = {("h2", "h3"): 2}
    sim.api.sleep({}, {})
    sim.run(5)
    assert mode(sim) == "offpeak"


def test_a_burst_that_makes_up_for_a_stall_is_no_spike(sim):
    sim.api.sleep({"demands": {"red-1": 14}}, {})
    for mbps, seconds in [(14, 3), (0, 0.7), (28, 0.7), (14, 3)]:
        sim.rates = {("h2", "h3"): mbps}
        sim.run(seconds)
    assert mode(sim) == "offpeak"


def test_one_link_that_spikes_beside_a_larger_one_of_the_same_host_is_noticed(sim):
    sim.api.sleep({"demands": {"red-1": 10}}, {})
    sim.rates = {("h2", "h3"): 10, ("h2", "h1"): 4}
    sim.run(2.5)
    assert mode(sim) == "peak"
    assert sim.api.status()["reason"].startswith("h2>h1 at")


def test_a_cable_that_nears_its_capacity_wakes_the_network(sim):
    sim.api.put_policy({"spike_factor": 100})
    sim.api.sleep({}, {})
    sim.rates = {("h2", "h3"): 10}
    sim.run(3)
    assert mode(sim) == "offpeak"
    sim.rates["h5", "h6"] = 9
    sim.run(1)
    assert sim.api.status()["reason"].startswith("cable s3-s5 from s5 at 19 of 20 Mb/s")


@pytest.mark.parametrize("running_s", [0.8, 5])
def test_a_learned_link_is_planned_at_its_measured_rate(sim, running_s):
    sim.rates = {("h3", "h2"): 6}
    sim.run(running_s)
    sim.api.sleep({"ratio": 0.1}, {})
    sim.run(10)
    assert mode(sim) == "offpeak"
    assert sim.api.demands()["demands"]["h3>h2"] == pytest.approx(6, rel=0.05)


def test_counters_that_start_again_are_no_spike(night):
    night.rates = {("h2", "h3"): 2}
    night.run(3)
    for switch in night.switches.values():
        switch.received.clear()
        switch.rule_bytes.clear()
    night.run(3)
    assert mode(night) == "offpeak"


def test_the_schedule_sleeps_and_starts_the_wake_early_by_the_hooks_wake_time(campus):
    policy = {"schedule": {"sleep": "13:01", "wake": "13:02", "timezone": "Europe/Berlin"}}
    sim = Sim(campus, config={"policy": policy, "hooks": {"*": HOOKS}}, wall=NOON + 50)
    sim.run(8)
    assert mode(sim) == "peak"
    sim.run(55)
    assert sim.api.status()["powered_off_switches"] == ["s6", "s7", "s8"]
    sim.run(4)
    assert sim.core.ctx.wall < NOON + 120
    assert mode(sim) == "peak"
    assert sim.dark_cables() == set()


def test_load_driven_mode_plans_from_measurement_and_backs_off_after_a_spike(sim):
    sim.rates = {("h2", "h3"): 4}
    sim.api.put_policy({"auto": True, "auto_window_s": 5, "min_dwell_s": 2, "spike_backoff_s": 30})
    sim.run(15)
    assert mode(sim) == "offpeak", "4 Mb/s is twice what red-1 declares for the night"
    sim.rates["h2", "h3"] = 12
    sim.run(1)
    sim.rates["h2", "h3"] = 4
    sim.run(25)
    assert mode(sim) == "peak"
    sim.run(10)
    assert mode(sim) == "offpeak"
    assert sim.api.status()["totals"]["sleeps"] == 2


def test_advisory_mode_says_what_it_would_do_and_touches_nothing(sim):
    sim.api.put_policy({"advisory": True})
    before = changes_made(sim)
    sim.api.sleep({}, {})
    assert sim.api.status()["plan"]["sleeping_switches"] == ["s6", "s7", "s8"]
    assert mode(sim) == "peak"
    sim.run(1)
    sim.rates = {("h2", "h3"): 10}
    sim.run(2)
    assert "would go off-peak" in sim.log()
    assert sim.log().count("would restore the peak mapping: red-1 at") == 1
    assert changes_made(sim) == before


def test_turning_advisory_mode_on_at_night_wakes(night):
    night.api.put_policy({"advisory": True})
    assert night.dark_cables() == set()


def test_never_sleep_set_at_night_leads_to_a_new_plan(night):
    never_lose_a_packet(night)
    night.api.put_policy({"never_sleep": ["s2-s6"]})
    assert mode(night) == "offpeak"
    assert "s2-s6" not in night.dark_cables()


@pytest.fixture
def hooked(campus):
    return Sim(campus, config={"hooks": {"s6": HOOKS, "s7": HOOKS}})


def test_hooks_power_switches_off_and_on_and_the_figures_keep_the_savings_apart(hooked):
    peak_rules = hooked.rules()
    never_lose_a_packet(hooked)
    hooked.api.sleep({}, {})
    hooked.run(36)
    status = hooked.api.status()
    assert status["faults"] == []
    assert status["powered_off_switches"] == ["s6", "s7"]
    assert status["power_w"]["saved"] == {
        "ports": 12,
        "chassis_off": 300,
        "chassis_could_be_off": 150,
    }
    assert (status["power_w"]["now"], status["power_w"]["after"]) == (548, 398)
    assert status["energy_saved_kwh"]["chassis_off"] == pytest.approx(0.003, rel=0.05)
    hooked.start()
    hooked.run(12)
    assert hooked.api.status()["powered_off_switches"] == ["s6", "s7"]
    hooked.api.wake()
    assert hooked.rules() == peak_rules
    assert sorted(hooked.hooks_run) == [("off", "s6"), ("off", "s7"), ("on", "s6"), ("on", "s7")]


def test_a_wake_while_the_power_off_hook_runs_brings_the_switch_back(hooked):
    peak_rules = hooked.rules()
    never_lose_a_packet(hooked)
    ask(hooked, "offpeak")
    hooked.wait(lambda: hooked.core.network.chassis.owes_power)
    hooked.api.wake()
    assert hooked.rules() == peak_rules
    assert hooked.dark_cables() == set()


def test_a_failure_at_night_powers_on_the_switch_that_is_needed(hooked):
    hooked.api.sleep({}, {})
    hooked.cut("s2-s5")
    hooked.run(1)
    assert all(paths(hooked).values())
    assert hooked.api.status()["powered_off_switches"] == ["s7"]


def test_a_switch_whose_hook_failed_or_did_nothing_is_not_counted_as_off(campus):
    idle = {**HOOKS, "power_off": {"command": ["true"]}}
    sim = Sim(campus, config={"hooks": {"s6": HOOKS, "s7": idle}})
    sim.hook_errors["off"] = "exit code 3"
    sim.api.sleep({}, {})
    sim.run(2)
    status = sim.api.status()
    assert status["powered_off_switches"] == []
    assert status["faults"] == ["the power-off hook of s6 failed: exit code 3"]
    assert sim.dark_cables() == DARK
    sim.api.wake()
    assert sim.dark_cables() == set()


def test_a_power_on_hook_that_fails_is_reported_avoided_and_retried(hooked):
    hooked.api.sleep({}, {})
    hooked.hook_errors["on"] = "the PDU is away"
    never_lose_a_packet(hooked)
    with pytest.raises(SwitchError, match="power-on hook of s6 failed: the PDU is away"):
        hooked.api.wake()
    assert hooked.walk("h4", "h5") == ["s4", "s8", "s1"]
    hooked.hook_errors.clear()
    hooked.run(10)
    assert hooked.walk("h2", "h3") == ["s2", "s6", "s3"]
    assert hooked.api.status()["faults"] == []


def test_a_request_cannot_lift_never_sleep_and_a_later_policy_outranks_the_request(sim):
    sim.api.put_policy({"never_sleep": ["s6"]})
    sim.api.sleep({}, {"never_sleep": ["s7"], "max_moves": 100})
    assert set() < set(sim.api.status()["sleeping_switches"]) <= {"s5", "s8"}
    sim.api.put_policy({"max_moves": 0})
    assert sim.api.status()["moved"] == []


def test_a_switch_keeps_its_power_if_it_would_forget_a_port_that_the_operator_shut(hooked):
    hooked.switches["s6"].shut.add(1)
    hooked.report_ports()
    hooked.run(1)
    hooked.api.sleep({}, {})
    assert hooked.api.status()["powered_off_switches"] == ["s7"]
    hooked.api.wake()
    assert hooked.dark_cables() == {"s2-s6"}


def test_a_switch_that_still_forwards_for_unreachable_ones_keeps_its_power(hooked):
    for name in ("s2", "s3"):
        hooked.disconnect(hooked.switches[name])
    hooked.run(1)
    hooked.api.sleep({}, {})
    assert hooked.walk("h2", "h3") == ["s2", "s6", "s3"]


def test_a_misspelt_switch_in_the_configuration_is_pointed_out_at_the_first_sleep(campus):
    sim = Sim(campus, config={"hooks": {"S6": HOOKS}, "policy": {"never_sleep": ["s77"]}})
    sim.api.sleep({}, {})
    warnings = [event["message"] for event in sim.api.events(0) if event["kind"] == "warning"]
    assert [line.split(":")[0] for line in warnings] == ["hooks", "never_sleep"]
    assert "'S6'" in warnings[0]
