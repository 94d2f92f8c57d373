"""Turns readings of byte counters into rates."""

from __future__ import annotations

from collections import deque

# Open vSwitch brings its flow counters up to date about this often.
_STALENESS_S = 0.5
_WINDOW_S = 3.0
_RECENT_S = 10.0
_SHORTEST_SAMPLE_S = 0.05
_PORT_WINDOW_S = 2.0
_BURST_BYTES = 16_000


def mbps(byte_count: float, seconds: float) -> float:
    return byte_count * 8e-6 / seconds


class Meter:
    """`mbps` is the best estimate of the rate; `recent_mbps`, the highest of the last seconds."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int]] = deque()
        self._recent: deque[tuple[float, float]] = deque()
        self.mbps = self.highest_mbps = self.recent_mbps = 0.0

    def read(self, now: float, byte_count: int, age_s: float) -> bool:
        """Take a reading from a rule that is `age_s` old, and return whether the count grew."""
        readings = self._readings
        if readings and byte_count < readings[-1][1]:
            readings.clear()  # The counter was reset, or has wrapped.
        if not readings and 0 < age_s <= _WINDOW_S:
            readings.append((now - age_s, 0))
        grew = bool(readings) and byte_count > readings[-1][1]
        while len(readings) > 1 and readings[1][0] <= now - _WINDOW_S:
            readings.popleft()
        spans = [(now - at, byte_count - count) for at, count in readings if at < now]
        readings.append((now, byte_count))
        if not spans:
            return grew
        span, grown = spans[0]
        self.mbps = max(mbps(grown, max(span, _STALENESS_S)), self.at_least_mbps())
        self.highest_mbps = max(self.highest_mbps, self.mbps)
        # Traffic that has only just begun shows in the last reading alone.
        latest = mbps(spans[-1][1], max(spans[-1][0], _STALENESS_S))
        began = len(spans) == 1 or spans[0][1] - spans[-1][1] < spans[-1][1]
        self._recent.append((now, max(self.mbps, latest if began else 0.0)))
        while self._recent[0][0] < now - _RECENT_S:
            self._recent.popleft()
        self.recent_mbps = max(rate for _, rate in self._recent)
        return grew

    def at_least_mbps(self, since: float = float("-inf")) -> float:
        """Return a rate that was reached after `since`, however stale the readings were."""
        now, latest = self._readings[-1] if self._readings else (0.0, 0)
        rates = (
            mbps(latest - count, now - at + _STALENESS_S)
            for at, count in self._readings
            if since + _STALENESS_S <= at <= now - _STALENESS_S
        )
        return max(rates, default=0.0)


class PortMeter:
    """A port's counter, which is always fresh. `mbps` is over the last `span_s` from `began_at`."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int]] = deque()
        self.mbps = self.mean_mbps = self.span_s = self.began_at = self._read_at = 0.0

    def read(self, now: float, byte_count: int, clock_s: float | None) -> bool:
        """Take a reading, timed by the switch if it can, and return whether it gave a new rate."""
        readings, at = self._readings, now if clock_s is None else clock_s
        if readings and (at < readings[-1][0] or byte_count < readings[-1][1]):
            readings.clear()  # The counter was reset, or has wrapped.
        if readings and at - readings[-1][0] < _SHORTEST_SAMPLE_S:
            return False
        readings.append((at, byte_count))
        self.began_at, self._read_at = self._read_at, now
        while len(readings) > 2 and readings[1][0] <= at - _PORT_WINDOW_S:
            readings.popleft()
        if len(readings) < 2:
            return False
        self.span_s = at - readings[-2][0]
        self.mbps = mbps(byte_count - readings[-2][1], self.span_s)
        self.mean_mbps = mbps(byte_count - readings[0][1], at - readings[0][0])
        return True

    def beyond(self, planned_mbps: float) -> float:
        """Return the rate, but only the planned one if it is a burst or makes up for a stall."""
        window_s = self._readings[-1][0] - self._readings[0][0]
        ahead = self.mean_mbps > planned_mbps + mbps(_BURST_BYTES, window_s)
        return self.mbps if ahead else min(self.mbps, planned_mbps)
