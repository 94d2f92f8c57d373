"""What every part of the logic shares: the clock, the settings, the log and the way out."""

from __future__ import annotations

from collections import deque
from itertools import takewhile
from typing import Any

from ryu_apps import shapes
from ryu_apps.config import Config
from ryu_apps.core.messages import Action
from ryu_apps.core.store import Store
from topology.policy import CONTROLLER_DEFAULTS

KEPT_EVENTS = 5000
_WARN_EVERY_S = 30.0
_MOST_TOPICS = 200
_LAG_FACTOR = 3.0
_LAG_HALF_LIFE_S = 2.0


class Context:
    """`now` is a monotonic clock, for timers; `wall` is Unix time, for people and the schedule."""

    def __init__(self, config: Config, store: Store, now: float, wall: float) -> None:
        self.config, self.timing, self.limits = config, config.timing, config.limits
        self.store = store
        self.now, self.wall, self.started_at = now, wall, now
        self.policy = CONTROLLER_DEFAULTS
        self.actions: list[Action] = []
        self.due_at = now
        self._lag_s, self._lag_at = 0.0, now
        self.totals = shapes.Totals(
            sleeps=0,
            wakes=0,
            spike_wakes=0,
            rollbacks=0,
            transition_seconds=0.0,
            dropped_packet_ins=0,
        )
        self.totals.update(store.saved("totals").get("counts", {}))
        saved = sorted(store.saved("event").values(), key=lambda event: event["number"])
        for event in saved[:-KEPT_EVENTS]:
            store.put("event", event["number"], None)
        self._events: deque[shapes.Event] = deque(saved, maxlen=KEPT_EVENTS)
        self._warned_at: dict[str, float] = {}

    def look_again(self, at: float | None = None) -> None:
        """Ask for a full pass over wanted against actual: now, or no later than `at`."""
        self.due_at = min(self.due_at, self.now if at is None else at)

    def note_lag(self, seconds: float) -> None:
        """Take in how long a round trip through the switches and our own queues has taken."""
        self._lag_s, self._lag_at = max(seconds, self.paced(0.0) / _LAG_FACTOR), self.now

    def paced(self, seconds: float) -> float:
        """Stretch a period or a time-out while answers lag, or overload would feed itself."""
        lag_s = self._lag_s * 0.5 ** ((self.now - self._lag_at) / _LAG_HALF_LIFE_S)
        return max(seconds, _LAG_FACTOR * float(lag_s))

    @property
    def last_event(self) -> int:
        return self._events[-1]["number"] if self._events else 0

    def events_after(self, number: int) -> list[shapes.Event]:
        return list(takewhile(lambda e: e["number"] > number, reversed(self._events)))[::-1]

    def log(self, kind: Any, message: str, **fields: Any) -> None:
        number = self.last_event + 1
        event = shapes.Event(
            number=number,
            time=self.wall,
            kind=kind,
            # A name with a line break in it must not be able to forge a line.
            message="".join(c if c.isprintable() else repr(c)[1:-1] for c in message),
            switch=fields.get("switch"),
            port=fields.get("port"),
            neighbour=fields.get("neighbour"),
            state=fields.get("state"),
            reason=fields.get("reason"),
        )
        if len(self._events) == KEPT_EVENTS and not self.store.error:
            self.store.put("event", self._events[0]["number"], None)
        self._events.append(event)
        if not self.store.error:  # On a full disk, lines must not pile up in memory.
            self.store.put("event", number, event)

    def log_port(
        self, switch: str, port: int, neighbour: str | None, state: str, reason: str
    ) -> None:
        message = f"{switch} port {port} (to {neighbour or 'no known host'}) {state}: {reason}"
        self.log(
            "port",
            message,
            switch=switch,
            port=port,
            neighbour=neighbour,
            state=state,
            reason=reason,
        )

    def warn(self, message: str, topic: str | None = None) -> None:
        """Log a warning, but not the same topic over and over."""
        topic = topic or message
        self._warned_at = {
            t: at for t, at in self._warned_at.items() if at > self.now - _WARN_EVERY_S
        }
        if topic not in self._warned_at and len(self._warned_at) < _MOST_TOPICS:
            self._warned_at[topic] = self.now
            self.log("warning", message)
