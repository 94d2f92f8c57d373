"""What the logic hears from the world, and what it asks of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ryu_apps.config import Hook
from ryu_apps.core.rules import Rule
from topology.errors import OffpeakError
from topology.model import Scenario
from topology.plan import Plan
from topology.policy import Policy


class PortId(NamedTuple):
    dpid: int
    number: int


class Port(NamedTuple):
    number: int
    hw_addr: str
    shut: bool
    link_up: bool
    speed_mbps: float

    @property
    def live(self) -> bool:
        return self.link_up and not self.shut


class RuleCount(NamedTuple):
    rule: Rule
    bytes: int
    age_s: float


class PortCount(NamedTuple):
    """`clock_s` is the switch's own time for the reading, where it gives one."""

    number: int
    received_bytes: int
    clock_s: float | None


# From a switch.


@dataclass(frozen=True)
class Connected:
    pass


@dataclass(frozen=True)
class Disconnected:
    pass


@dataclass(frozen=True)
class Ports:
    xid: int
    ports: tuple[Port, ...]


@dataclass(frozen=True)
class PortChanged:
    port: Port
    removed: bool = False


@dataclass(frozen=True)
class Rules:
    xid: int
    counts: tuple[RuleCount, ...]


@dataclass(frozen=True)
class PortCounts:
    counts: tuple[PortCount, ...]


@dataclass(frozen=True)
class Confirmed:
    xid: int


@dataclass(frozen=True)
class Rejected:
    xid: int
    cause: str


@dataclass(frozen=True)
class PacketIn:
    port: int
    data: bytes


FromSwitch = (
    Connected
    | Disconnected
    | Ports
    | PortChanged
    | Rules
    | PortCounts
    | Confirmed
    | Rejected
    | PacketIn
)

# To a switch.


@dataclass(frozen=True)
class AddRule:
    rule: Rule


@dataclass(frozen=True)
class DeleteRule:
    rule: Rule


@dataclass(frozen=True)
class SetPort:
    port: Port
    shut: bool


@dataclass(frozen=True)
class Barrier:
    pass


@dataclass(frozen=True)
class ReadPorts:
    pass


@dataclass(frozen=True)
class ReadRules:
    """Read every rule, of every app, or only those of ours that count a virtual link's bytes."""

    everything: bool


@dataclass(frozen=True)
class ReadCounts:
    pass


@dataclass(frozen=True)
class PacketOut:
    ports: tuple[int, ...]
    data: bytes


Change = AddRule | DeleteRule | SetPort
ToSwitch = Change | Barrier | ReadPorts | ReadRules | ReadCounts | PacketOut

# Actions.


@dataclass(frozen=True)
class Send:
    dpid: int
    xid: int
    message: ToSwitch


@dataclass(frozen=True)
class HangUp:
    dpid: int


@dataclass(frozen=True)
class Problem:
    """All that a planner needs, as it goes to the worker process."""

    scenario: Scenario
    policy: Policy
    keep_awake: Mapping[str, str]


@dataclass(frozen=True)
class StartPlanning:
    job: int
    problem: Problem


@dataclass(frozen=True)
class CancelPlanning:
    job: int


@dataclass(frozen=True)
class RunHook:
    dpid: int
    switch: str
    hook: Hook


Action = Send | HangUp | StartPlanning | CancelPlanning | RunHook

# Results of actions.


@dataclass(frozen=True)
class Planned:
    job: int
    outcome: Plan | OffpeakError


@dataclass(frozen=True)
class HookDone:
    dpid: int
    error: str | None
