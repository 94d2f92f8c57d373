from datetime import datetime, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_apps.decisions.windows import next_window
from topology.errors import InputError
from topology.policy import Policy, Schedule


def window(now, sleep, wake, zone="UTC", **more):
    """Times are UTC, as `MM-DD HH:MM` of 2026."""
    moment = datetime.fromisoformat(f"2026-{now}+00:00").timestamp()
    found = next_window(Schedule(sleep=sleep, wake=wake, timezone=zone, **more), moment)
    ends = (datetime.fromtimestamp(end, timezone.utc) for end in (found.start, found.end))
    return " to ".join(f"{end:%m-%d %H:%M}" for end in ends)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("01-10 21:59", "01-10 22:00 to 01-11 06:00"),
        ("01-11 00:00", "01-10 22:00 to 01-11 06:00"),
        ("01-11 05:59", "01-10 22:00 to 01-11 06:00"),
        ("01-11 06:00", "01-11 22:00 to 01-12 06:00"),
        ("01-01 01:00", "12-31 22:00 to 01-01 06:00"),
    ],
)
def test_a_window_runs_across_midnight(now, expected):
    assert window(now, "22:00", "6:00") == expected


@pytest.mark.parametrize(
    ("now", "sleep", "wake", "expected"),
    [
        ("03-28 12:00", "22:00", "06:00", "03-28 21:00 to 03-29 04:00"),  # a short night
        ("10-24 12:00", "22:00", "06:00", "10-24 20:00 to 10-25 05:00"),  # a long night
        ("03-28 12:00", "22:00", "02:30", "03-28 21:00 to 03-29 01:00"),  # a skipped wake
        ("03-28 12:00", "02:30", "06:00", "03-29 01:00 to 03-29 04:00"),  # a skipped sleep
        ("03-28 12:00", "02:10", "02:40", "03-30 00:10 to 03-30 00:40"),  # a skipped window
        ("10-24 12:00", "22:00", "02:30", "10-24 20:00 to 10-25 00:30"),  # a wake that comes twice
        ("10-25 01:10", "22:00", "02:30", "10-25 21:00 to 10-26 01:30"),  # and no second sleep
    ],
)
def test_a_window_follows_daylight_saving(now, sleep, wake, expected):
    assert window(now, sleep, wake, "Europe/Berlin") == expected


def test_clocks_that_change_at_midnight_are_followed():
    found = window("03-07 20:00", "00:00", "05:00", "America/Havana")
    assert found == "03-08 05:00 to 03-08 09:00"


def test_days_are_the_local_days_on_which_a_window_begins():
    friday = {"zone": "Pacific/Auckland", "days": ["fri"]}
    assert window("01-09 12:00", "22:00", "06:00", **friday) == "01-09 09:00 to 01-09 17:00"
    assert window("01-09 17:00", "22:00", "06:00", **friday) == "01-16 09:00 to 01-16 17:00"


def test_whole_days_that_touch_are_one_window():
    found = window("01-10 23:59", "00:00", "00:00", days=["sat", "sun"])
    assert found == "01-10 00:00 to 01-12 00:00"


def test_no_days_is_no_window():
    assert next_window(Schedule(sleep="22:00", wake="06:00", days=()), 1.7e9) is None


@given(
    now=st.integers(1_700_000_000, 1_800_000_000),
    zone=st.sampled_from(["Europe/Berlin", "Asia/Kathmandu", "Australia/Lord_Howe", "US/Pacific"]),
    sleep=st.integers(4, 23),
    wake=st.integers(4, 23),
)
def test_inside_a_window_is_what_a_wall_clock_says(now, zone, sleep, wake):
    hour = datetime.fromtimestamp(now, ZoneInfo(zone)).hour
    found = next_window(Schedule(sleep=f"{sleep}:00", wake=f"{wake}:00", timezone=zone), now)
    assert (found.start <= now) == ((hour - sleep) % 24 < ((wake - sleep) % 24 or 24))


@pytest.mark.parametrize("zone", ["Mars/Olympus", "", "Europe", "../x"])
def test_an_unknown_time_zone_is_refused_when_it_is_set(zone):
    with pytest.raises(InputError, match=r"policy\.schedule\.timezone: .* not an IANA time zone"):
        Policy().updated({"schedule": {"sleep": "22:00", "wake": "06:00", "timezone": zone}})
