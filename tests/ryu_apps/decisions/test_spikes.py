import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_apps.decisions.spikes import SpikeDetector
from topology.policy import Policy

POLICY = Policy()


def demand_samples(rates, step_s=0.1, **options):
    detector = SpikeDetector()
    return [
        detector.demand(1.7e9 + n * step_s, POLICY, "red-1", rate, 20, step_s, **options)
        for n, rate in enumerate(rates)
    ]


def test_a_spike_fires_once_it_has_lasted_and_says_why():
    assert demand_samples([20, 61, 61, 61]) == [None] * 3 + ["red-1 at 61 Mb/s, planned 20"]


def test_short_bursts_do_not_add_up():
    assert not any(demand_samples([61, 61, 20] * 10))


def test_one_long_sample_is_enough():
    assert demand_samples([61], step_s=300) == ["red-1 at 61 Mb/s, planned 20"]


def test_the_limit_is_the_factor_plus_the_floor():
    assert [bool(r) for r in demand_samples([31, 31.1], step_s=1)] == [False, True]


def test_growth_over_a_forecast_counts_only_when_the_path_would_feel_it():
    fired = demand_samples([500, 540], step_s=1, narrowest_mbps=10_000)
    assert [bool(reason) for reason in fired] == [False, True]


@pytest.mark.parametrize("later", [60, -60])
def test_samples_across_a_gap_or_a_clock_step_are_not_consecutive(later):
    detector = SpikeDetector()
    assert detector.demand(100, POLICY, "a", 61, 20, 0.2) is None
    assert detector.demand(100 + later, POLICY, "a", 61, 20, 0.2) is None


def test_names_kinds_and_nights_are_judged_apart():
    detector = SpikeDetector()
    assert detector.demand(0.2, POLICY, "a", 99, 20, 0.2) is None
    assert detector.demand(0.4, POLICY, "b", 99, 20, 0.2) is None
    assert detector.load(0.4, POLICY, "a", 99, 20, 100, 0.2) is None
    detector.reset()
    assert detector.demand(0.4, POLICY, "a", 99, 20, 0.2) is None


def test_a_link_fires_near_its_capacity():
    detector = SpikeDetector()
    assert detector.load(1, POLICY, "s1-s2", 89, 50, 100, 1) is None
    assert detector.load(2, POLICY, "s1-s2", 91, 50, 100, 1) == (
        "s1-s2 at 91 of 100 Mb/s, planned 50"
    )


@given(planned=st.floats(0, 150))
def test_a_steady_load_never_fires_however_full_it_was_planned(planned):
    assert SpikeDetector().load(1, POLICY, "c", planned * 1.015, planned, 100, 1) is None


def test_a_link_planned_nearly_full_still_fires_before_it_overflows():
    assert SpikeDetector().load(1, POLICY, "c", 99, 95, 100, 1)
