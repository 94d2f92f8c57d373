import itertools
import json
import pickle
import random
from datetime import datetime, timezone

import pytest

from ryu_apps.decisions.autopilot import Autopilot
from topology.errors import InputError
from topology.policy import Policy

NOON = datetime(2026, 1, 10, 12, tzinfo=timezone.utc).timestamp()
NIGHTLY = {"sleep": "22:00", "wake": "06:00"}


class Network:
    """Does what the autopilot says, a minute at a time, restarting it from its dump if asked."""

    def __init__(self, *, peak=100, lead_s=0, restarts=False, **settings):
        self.policy = Policy().updated(settings)
        self.pilot = Autopilot()
        self.now, self.asleep, self.log, self.times = NOON, False, [], []
        self.peak, self.lead_s, self.restarts = peak, lead_s, restarts

    def clock(self):
        return f"{datetime.fromtimestamp(self.now, timezone.utc):%H:%M}"

    def enter(self, mode, cause):
        self.asleep = mode == "offpeak"
        self.pilot.entered(self.now, self.policy, mode, cause)
        if self.restarts:
            self.pilot = Autopilot.restore(json.loads(json.dumps(self.pilot.dump())))

    def step(self, load):
        self.now += 60
        self.pilot.observe(self.now, self.policy, {"a": load})
        facts = {"asleep": self.asleep, "declared_peak_mbps": self.peak, "lead_s": self.lead_s}
        if decision := self.pilot.decide(self.now, self.policy, **facts):
            self.decision = decision
            self.log.append(f"{self.clock()} {decision.mode}")
            self.times.append(self.now)
            self.enter(decision.mode, "auto")

    def until(self, clock, load=10):
        """Run to the next such time, and return the transitions on the way."""
        self.log = []
        self.step(load)
        while self.clock() != clock:
            self.step(load)
        return self.log


@pytest.fixture(params=[False, True], ids=["running", "restarting"])
def nightly(request):
    return Network(schedule=NIGHTLY, restarts=request.param)


def test_with_no_schedule_and_no_auto_nothing_happens():
    network = Network()
    assert network.until("12:00") == []
    network.enter("offpeak", "request")
    assert network.until("12:00", load=500) == []


def test_a_schedule_sleeps_and_wakes_every_night_on_declared_demands(nightly):
    assert nightly.until("23:00") == ["22:00 offpeak"]
    assert not nightly.decision.measured
    assert nightly.until("23:00") == ["06:00 peak", "22:00 offpeak"]


def test_a_slow_wake_starts_early_and_is_not_undone():
    network = Network(schedule=NIGHTLY, lead_s=1800, min_dwell_s=0)
    assert network.until("12:00") == ["22:00 offpeak", "05:30 peak"]


def test_a_window_shorter_than_the_dwell_is_kept_to_the_minute():
    network = Network(schedule={"sleep": "13:00", "wake": "13:02"})
    assert network.until("14:00") == ["13:00 offpeak", "13:02 peak"]


def test_a_wake_by_hand_holds_until_the_next_window(nightly):
    nightly.until("23:00")
    nightly.enter("peak", "request")
    assert nightly.until("22:30") == ["22:00 offpeak"]


def test_a_wake_by_hand_in_the_day_does_not_cost_the_night(nightly):
    nightly.enter("offpeak", "request")
    nightly.until("13:00")
    nightly.enter("peak", "request")
    assert nightly.until("23:00") == ["22:00 offpeak"]


def test_a_sleep_by_hand_holds_until_the_next_window_ends(nightly):
    nightly.lead_s = 600
    nightly.enter("offpeak", "request")
    assert nightly.until("12:00") == ["05:50 peak"]


def test_a_new_schedule_takes_effect_at_once(nightly):
    nightly.until("23:00")
    nightly.enter("peak", "request")
    nightly.policy = nightly.policy.updated({"schedule": {"sleep": "23:30", "wake": "05:00"}})
    assert nightly.until("12:00") == ["23:30 offpeak", "05:00 peak"]


def test_a_controller_that_was_down_at_dawn_wakes_when_it_is_back(nightly):
    nightly.until("23:00")
    nightly.now += 10 * 3600
    assert nightly.until("10:00") == ["09:01 peak"]


@pytest.mark.parametrize("cause", ["spike", "failure"])
def test_the_back_off_doubles_and_a_calm_morning_forgives(nightly, cause):
    nightly.until("22:05")
    nightly.enter("peak", cause)
    assert nightly.until("23:00") == ["22:35 offpeak"]
    nightly.enter("peak", cause)
    assert nightly.until("01:00") == ["00:00 offpeak"]
    nightly.enter("peak", cause)
    assert nightly.until("22:05") == ["03:00 offpeak", "06:00 peak", "22:00 offpeak"]
    nightly.enter("peak", cause)
    assert nightly.until("23:00") == ["22:35 offpeak"]


def test_no_second_sleep_just_before_dawn(nightly):
    nightly.until("05:25")
    nightly.enter("peak", "spike")
    assert nightly.until("12:00") == []


def test_a_failing_sleep_is_not_retried_in_a_tight_loop():
    network = Network(schedule=NIGHTLY, spike_backoff_s=0, min_dwell_s=0)
    night = NOON + 11 * 3600
    network.pilot.entered(night, network.policy, "peak", "failure")
    due = [
        network.pilot.decide(night + s, network.policy, asleep=False, declared_peak_mbps=0)
        for s in (1, 5)
    ]
    assert [bool(decision) for decision in due] == [False, True]


def test_a_clock_set_back_does_not_stretch_the_wait():
    network = Network(auto=True)
    network.until("13:00")
    network.enter("peak", "spike")
    network.now -= 30 * 86_400
    assert network.until("14:00") == ["13:31 offpeak"]


def test_load_must_stay_low_for_a_whole_window():
    network = Network(auto=True)
    assert network.until("12:10") == []
    assert network.until("12:11", load=70) == []
    assert network.until("13:00") == ["12:26 offpeak"]
    assert network.decision.measured
    assert network.decision.reason == "load at most 10% of the peak for 900 s"


def test_load_between_the_thresholds_changes_nothing():
    network = Network(auto=True)
    assert network.until("13:00", load=70) == []
    assert network.until("14:00", load=50) == ["13:15 offpeak"]
    assert network.until("15:00", load=70) == []
    assert network.until("16:00", load=80) == ["15:01 peak"]


def test_no_load_pattern_makes_transitions_closer_than_the_dwell():
    network, rng = Network(auto=True, auto_window_s=60), random.Random(1)
    for _ in range(2000):
        network.step(rng.choice([0, 100]))
    assert min(b - a for a, b in itertools.pairwise(network.times)) == 600


def test_with_a_schedule_load_decides_only_inside_the_window():
    network = Network(auto=True, schedule=NIGHTLY)
    assert network.until("21:00") == []
    assert network.until("23:00", load=90) == []
    assert network.until("01:00") == ["23:15 offpeak"]
    assert network.until("02:00", load=90) == ["01:01 peak"]
    assert network.until("12:00") == ["02:15 offpeak", "06:00 peak"]


def test_a_wake_by_hand_outranks_a_low_load_until_the_load_has_risen():
    network = Network(auto=True)
    network.until("13:00")
    network.enter("peak", "request")
    assert network.until("18:00") == []
    network.until("19:00", load=90)
    assert network.until("20:00") == ["19:15 offpeak"]


def test_a_sleep_by_hand_outranks_a_high_load_for_a_night_at_most():
    network = Network(auto=True)
    network.enter("offpeak", "request")
    assert network.until("06:00", load=90) == ["00:00 peak"]


def test_with_nothing_declared_the_peak_is_what_has_been_seen_to_last():
    network = Network(auto=True, peak=0)
    assert network.until("14:00", load=400) == []
    network.step(90_000)
    assert network.until("15:00", load=400) == []
    network.pilot = Autopilot.restore(json.loads(json.dumps(network.pilot.dump())))
    assert network.until("16:00", load=100) == ["15:16 offpeak"]


def test_an_idle_network_with_nothing_declared_sleeps():
    assert Network(auto=True, peak=0).until("13:00", load=0) == ["12:16 offpeak"]


def test_a_gap_in_measurement_is_not_taken_for_quiet():
    network = Network(auto=True)
    network.until("12:10")
    network.now += 3600
    assert network.until("14:00") == ["13:26 offpeak"]


def test_the_forecast_is_each_links_highest_rate_in_the_window():
    pilot, policy = Autopilot(), Policy()
    pilot.observe(0, policy, {"a": 99, "gone": 5})
    for now in range(1, 1000):
        pilot.observe(now, policy, {"a": 7 if now == 500 else 1, "b": 0, "bad": float("nan")})
    assert pilot.forecast() == {"a": 7, "b": 0}


def test_memory_and_the_journal_stay_still_under_a_steady_load():
    pilot, policy, sizes, dumps = Autopilot(), Policy(), [], set()
    for now in range(6000):
        pilot.observe(NOON + now, policy, {f"l{now // 10}": 10 + now % 3})
        dumps.add(json.dumps(pilot.dump()))
        if now % 1500 == 1499:
            sizes.append(len(pickle.dumps(pilot)))
    assert max(sizes) < 1.1 * sizes[0]
    assert len(dumps) == 2


@pytest.mark.parametrize("stored", [{"version": 2}, {"since": "soon"}, []])
def test_damaged_state_is_refused(stored):
    with pytest.raises(InputError, match="autopilot"):
        Autopilot.restore(stored)


def test_thresholds_that_would_flap_are_refused():
    with pytest.raises(InputError, match="must be less than auto_wake_above"):
        Policy().updated({"auto_sleep_below": 0.8})
