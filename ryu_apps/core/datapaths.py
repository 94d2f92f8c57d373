"""What each switch really holds, and the changes that it has yet to confirm."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ryu_apps.core import messages as m
from ryu_apps.core.context import Context
from ryu_apps.core.rules import BASE, THROTTLE, Pair, Placed, Rule, RuleKey, base_rules

_RETRY_S = 2.0
_REREAD_S = 0.5


@dataclass
class _Batch:
    """Changes sent together. The reply to a barrier, or to reading the ports back, ends it."""

    sent_at: float
    changes: dict[int, m.Change]


@dataclass
class Datapath:
    """`synced`: connected, with ports and rules read. `away`: we have cut or may cut its power."""

    dpid: int
    lost_at: float
    connected: bool = False
    synced: bool = False
    synced_at: float = 0.0
    away: bool = False
    heard_at: float = 0.0
    ports: dict[int, m.Port] = field(default_factory=dict)
    rules: dict[RuleKey, Rule] = field(default_factory=dict)
    queued: list[m.Change] = field(default_factory=list)
    batches: dict[int, _Batch] = field(default_factory=dict)
    auditing: int | None = None
    audit_is_stale: bool = False
    audited_at: float = 0.0
    base: dict[RuleKey, Rule] = field(default_factory=lambda: base_rules(()))
    base_due_at: float = 0.0

    def unconfirmed(self) -> list[m.Change]:
        return [*self.queued, *(c for b in self.batches.values() for c in b.changes.values())]

    def present_and_coming_rules(self) -> list[Rule]:
        coming = (change.rule for change in self.unconfirmed() if isinstance(change, m.AddRule))
        return [*self.rules.values(), *coming]


class Datapaths:
    def __init__(self, ctx: Context) -> None:
        self._ctx = ctx
        self._all: dict[int, Datapath] = {}
        self._xids = itertools.count(1)
        self._unsent: dict[int, Datapath] = {}
        self.name: Callable[[int], str] = str
        self.by_pair: dict[Pair, Placed] = {}
        self.touched_pairs: set[Pair] = set()
        self.refused_pairs: dict[Pair, str] = {}
        self.refused_ports: dict[m.PortId, str] = {}
        self.in_flight: Counter[Pair | m.PortId | None] = Counter()
        self.failures: list[str] = []

    def __getitem__(self, dpid: int) -> Datapath:
        if dpid not in self._all:
            ctx = self._ctx
            self._all[dpid] = Datapath(dpid, lost_at=ctx.started_at + ctx.timing.start_grace_s)
        return self._all[dpid]

    def __iter__(self) -> Iterator[Datapath]:
        return iter(list(self._all.values()))

    def synced(self) -> list[Datapath]:
        return [dp for dp in self._all.values() if dp.synced]

    def is_lost(self, dpid: int) -> bool:
        """Whether a switch has been missing for so long that traffic should avoid it."""
        dp = self[dpid]
        return not dp.synced and self._ctx.now >= dp.lost_at

    def port(self, port: m.PortId) -> m.Port | None:
        return self[port.dpid].ports.get(port.number)

    def send(self, dpid: int, message: m.ToSwitch) -> int:
        xid = next(self._xids)
        self._ctx.actions.append(m.Send(dpid, xid, message))
        return xid

    def change(self, dpid: int, change: m.Change) -> None:
        """Queue a change. It counts as made only once the switch has confirmed it."""
        dp = self._unsent[dpid] = self[dpid]
        dp.queued.append(change)
        self.in_flight[_subject(dpid, change)] += 1

    def flush(self) -> None:
        for dp in self._unsent.values():
            if not dp.queued:
                continue
            changes = {self.send(dp.dpid, change): change for change in dp.queued}
            last = self.send(dp.dpid, m.Barrier())
            if any(isinstance(change, m.SetPort) for change in dp.queued):
                last = self.send(dp.dpid, m.ReadPorts())
            dp.batches[last] = _Batch(self._ctx.now, changes)
            dp.queued, dp.audit_is_stale = [], True
        self._unsent.clear()

    def audit(self, dp: Datapath) -> None:
        """Read the ports and the whole table, so that what was changed behind our back is seen."""
        if dp.connected and dp.auditing is None:
            self.send(dp.dpid, m.ReadPorts())
            dp.auditing = self.send(dp.dpid, m.ReadRules(everything=True))
            dp.audit_is_stale, dp.audited_at = bool(dp.batches), self._ctx.now

    def suspect(self, dpid: int) -> None:
        """A rule may be missing: read the table, unless that was just done."""
        if self._ctx.now > self[dpid].audited_at + _RETRY_S / 2:
            self.audit(self[dpid])

    def on_connected(self, dp: Datapath) -> None:
        if dp.connected:
            self.on_disconnected(dp)
        dp.connected, dp.heard_at, dp.base_due_at = True, self._ctx.now, 0.0
        self.audit(dp)

    def on_disconnected(self, dp: Datapath) -> None:
        ctx = self._ctx
        unconfirmed = dp.unconfirmed()
        if unconfirmed and not dp.away:
            self.failures.append(f"{self.name(dp.dpid)} disconnected before it confirmed a change")
        for change in unconfirmed:
            self._done(dp, change)
        if dp.synced and not dp.away:
            dp.lost_at = ctx.now + ctx.timing.switch_grace_s
            ctx.look_again(dp.lost_at)
            ctx.log("switch", f"{self.name(dp.dpid)} disconnected", switch=self.name(dp.dpid))
        dp.connected = dp.synced = False
        dp.queued, dp.batches, dp.auditing = [], {}, None
        ctx.look_again()

    def hang_up(self, dp: Datapath) -> None:
        if dp.connected:
            self._ctx.actions.append(m.HangUp(dp.dpid))
            self.on_disconnected(dp)

    def on_confirmed(self, dp: Datapath, xid: int) -> None:
        batch = dp.batches.pop(xid, None)
        for change in batch.changes.values() if batch else ():
            if isinstance(change, m.AddRule):
                if change.rule.cookie != THROTTLE:  # Those expire by themselves.
                    self._record(dp, change.rule)
            elif isinstance(change, m.DeleteRule):
                self._erase(dp, change.rule)
            elif (port := dp.ports.get(change.port.number)) and port.shut != change.shut:
                self._refuse(dp, change, "reading the port back shows no change")
            self._done(dp, change)

    def on_rejected(self, dp: Datapath, xid: int, cause: str) -> None:
        for batch in dp.batches.values():
            if change := batch.changes.pop(xid, None):
                self._refuse(dp, change, cause)
                self._done(dp, change)
                return
        if xid == dp.auditing:
            dp.auditing = None
            self._ctx.warn(f"{self.name(dp.dpid)} refuses to list its rules: {cause}")

    def on_rules(self, dp: Datapath, rules: Iterable[Rule]) -> None:
        """Take the answer to `audit` as the truth, unless we changed the table meanwhile."""
        dp.auditing = None
        self._ctx.look_again()
        if dp.audit_is_stale:
            return
        actual = {rule.key: rule for rule in rules if rule.ours and rule.cookie != THROTTLE}
        if dp.synced and actual != dp.rules:
            dp.base_due_at = 0.0
            self._ctx.warn(f"rules of ours on {self.name(dp.dpid)} were changed; putting them back")
        for rule in [rule for key, rule in dp.rules.items() if actual.get(key) != rule]:
            self._erase(dp, rule)
        for rule in [rule for key, rule in actual.items() if key not in dp.rules]:
            self._record(dp, rule)
        if not dp.synced:
            dp.synced, dp.synced_at = True, self._ctx.now

    def step(self) -> None:
        """Hang up on switches that do not answer; reading them afresh settles what they hold."""
        now, patience = self._ctx.now, self._ctx.paced(self._ctx.timing.confirm_s)
        for dp in self:
            oldest = min((batch.sent_at for batch in dp.batches.values()), default=now)
            oldest = min(oldest, now if dp.auditing is None else dp.audited_at)
            if dp.connected and now - min(oldest, dp.heard_at) > patience:
                what = "confirm a barrier" if dp.batches else "answer"
                cause = f"{self.name(dp.dpid)} did not {what} within {patience:.3g} s"
                if not dp.away:
                    self._ctx.warn(cause)
                    self.failures.append(cause)
                self.hang_up(dp)
            elif dp.synced and now >= dp.base_due_at and not dp.batches:
                self._lay_base(dp)
            elif not dp.synced and not dp.batches and now > dp.audited_at + _REREAD_S:
                self.audit(dp)  # The first reading was refused, or overtaken by a change.

    def set_cable_ports(self, ports: Iterable[m.PortId]) -> None:
        numbers: dict[int, list[int]] = {}
        for port in ports:
            numbers.setdefault(port.dpid, []).append(port.number)
        for dpid in self._all.keys() | numbers.keys():
            if (base := base_rules(numbers.get(dpid, ()))) != self[dpid].base:
                self[dpid].base, self[dpid].base_due_at = base, 0.0

    def _lay_base(self, dp: Datapath) -> None:
        dp.base_due_at = self._ctx.now + _RETRY_S
        for key, rule in dp.base.items():
            if dp.rules.get(key) != rule:
                self.change(dp.dpid, m.AddRule(rule))
        for key, rule in dp.rules.items():
            if rule.cookie == BASE and key not in dp.base:
                self.change(dp.dpid, m.DeleteRule(rule))

    def excuse(self, stalled_s: float) -> None:
        """Do not blame the switches for time in which the controller itself stood still."""
        for dp in self:
            dp.heard_at += stalled_s
            dp.audited_at += stalled_s
            for batch in dp.batches.values():
                batch.sent_at += stalled_s

    def _refuse(self, dp: Datapath, change: m.Change, cause: str) -> None:
        subject = _subject(dp.dpid, change)
        if isinstance(subject, m.PortId):
            cause = f"{self.name(dp.dpid)} rejected the PortMod for port {subject.number}: {cause}"
            self.refused_ports[subject] = cause
        else:
            cause = f"{self.name(dp.dpid)} rejected a FlowMod: {cause}"
            if subject:
                self.refused_pairs[subject] = cause
        self.failures.append(cause)
        self._ctx.warn(cause)

    def _done(self, dp: Datapath, change: m.Change) -> None:
        subject = _subject(dp.dpid, change)
        self.in_flight[subject] -= 1
        if not self.in_flight[subject]:
            del self.in_flight[subject]
        self._ctx.look_again()

    def _record(self, dp: Datapath, rule: Rule) -> None:
        dp.rules[rule.key] = rule
        if pair := rule.pair:
            self.by_pair.setdefault(pair, {})[dp.dpid, rule.key] = rule
            self.touched_pairs.add(pair)

    def _erase(self, dp: Datapath, rule: Rule) -> None:
        if dp.rules.pop(rule.key, None) and (pair := rule.pair):
            del self.by_pair[pair][dp.dpid, rule.key]
            if not self.by_pair[pair]:
                del self.by_pair[pair]
            self.touched_pairs.add(pair)


def _subject(dpid: int, change: m.Change) -> Pair | m.PortId | None:
    if isinstance(change, m.SetPort):
        return m.PortId(dpid, change.port.number)
    return change.rule.pair
