"""A schedule's local times as spans of Unix time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from topology.policy import Schedule, Weekday

_WEEKDAYS = get_args(Weekday)


@dataclass(frozen=True)
class Window:
    start: float
    end: float


def next_window(schedule: Schedule, now: float) -> Window | None:
    """Return the window that holds `now`, or else the next one.

    A window whose `wake` is not after its `sleep` ends on the next day. Windows that touch are one,
    so that 00:00 to 00:00 on Saturday and Sunday is a weekend with no wake in the middle.
    """
    zone = ZoneInfo(schedule.timezone)
    sleep, wake = _clock(schedule.sleep), _clock(schedule.wake)
    today = datetime.fromtimestamp(now, zone).date()
    found: Window | None = None
    # Two weeks, since a change of the clocks can swallow a weekly window whole.
    for day in (today + timedelta(days=offset) for offset in range(-1, 15)):
        if _WEEKDAYS[day.weekday()] not in schedule.days:
            continue
        start = _reached(day, sleep, zone)
        end = _reached(day if wake > sleep else day + timedelta(days=1), wake, zone)
        if found is not None and start > found.end:
            break
        if end > max(start, now):
            found = Window(start if found is None else found.start, end)
    return found


def _clock(text: str) -> time:
    hour, minute = text.split(":")
    return time(int(hour), int(minute))


def _reached(day: date, clock: time, zone: ZoneInfo) -> float:
    """Return when local clocks first show this time or later.

    That is the first of a time that comes twice, and the jump itself for a time that is skipped.
    """
    wanted = datetime.combine(day, clock)
    late = wanted.replace(tzinfo=zone).timestamp()
    moment = min(late, wanted.replace(tzinfo=zone, fold=1).timestamp())
    while moment < late and datetime.fromtimestamp(moment, zone).replace(tzinfo=None) < wanted:
        moment += 60
    return moment
