"""The wanted state: a path for every flow, a route for every pair of hosts, and what may sleep."""

from __future__ import annotations

import math
from collections.abc import Mapping as ReadOnlyDict

from ryu_apps.core.context import Context
from ryu_apps.core.fabric import Fabric, Link
from ryu_apps.core.flows import Flow, Flows
from ryu_apps.core.hosts import Host, Hosts
from ryu_apps.core.messages import PortId
from ryu_apps.core.night import Night
from ryu_apps.core.routing import Router
from ryu_apps.core.rules import Hop, Pair, Route
from topology.model import Path

_LONGEST_HOLD_S = 3600.0
_PATIENCE_S = 0.4


class Mapping:
    """`routes` has `None` for a pair that should be connected but has no way at present."""

    def __init__(self, ctx: Context, fabric: Fabric, hosts: Hosts, flows: Flows) -> None:
        self._ctx, self._fabric, self._hosts, self._flows = ctx, fabric, hosts, flows
        self.router = Router(ctx, fabric)
        self.night: Night | None = None
        self.routes: dict[Pair, Route | None] = {}
        self.flow_of: dict[Pair, tuple[Flow, int]] = {}
        self.changed: set[Pair] = set()
        self.woken_for: dict[str, str] = {}
        self.pairs_of: dict[Flow, list[Pair]] = {}
        self._revision = self._layout_revision = -1
        self._recheck_at = math.inf
        self._afresh = False
        self._cut_at: dict[Flow, float] = {}
        self._stranded: str | None = None
        self._kept_until: dict[str, float] = {}
        self._times_woken: dict[str, int] = {}

    def set_night(self, night: Night | None) -> None:
        self.night, self._afresh = night, True
        self.woken_for, self._kept_until, self._times_woken = {}, {}, {}
        self._ctx.look_again()

    def flows(self) -> list[Flow]:
        """Return every flow, with the latest news of hosts and cables taken in."""
        self._fabric.refresh()
        self.step()
        return list(self._flows.by_id.values())

    def ends(self, flow: Flow) -> tuple[str, str]:
        hosts = self._hosts
        return hosts.switch_of(hosts.by_name[flow.src]), hosts.switch_of(hosts.by_name[flow.dst])

    def ports_of(self, pair: Pair) -> tuple[PortId | None, ...]:
        return tuple(self._hosts.by_mac[mac].at for mac in pair)

    def planned_mbps(self, flow: Flow) -> float:
        """Return the rate that room is kept for, in the present mode."""
        if self.night is None:
            return flow.declared.peak_mbps if flow.declared else flow.measured_mbps
        return self.night.rate_of(flow)

    def day_path(self, flow: Flow) -> Path | None:
        """Return the path that the flow takes, or would take, at the peak."""
        src, dst = self.ends(flow)
        if self._fabric.is_usable(flow.home, src, dst):
            return flow.home
        if self.night is None:
            return flow.path
        return self.router.find(src, dst, 0.0, flow.both_ways, frozenset())

    def step(self) -> None:
        fabric, flows = self._fabric, self._flows
        flows.follow_hosts()
        relaid = self._layout_revision != fabric.layout_revision
        if self._afresh or self._revision != fabric.revision or self._ctx.now >= self._recheck_at:
            flows.changed.update(flows.by_id.values())
            self._recheck_at = math.inf
        self._revision, self._layout_revision = fabric.revision, fabric.layout_revision
        stopgaps = self._find_stopgaps()
        flows.changed.update(stopgaps)
        changed = sorted(flows.changed, key=lambda flow: (not flow.declared, flow.id))
        flows.changed.clear()
        for flow in changed:
            if flow.path:
                self.router.book(flow.path, flow.booked_mbps, flow.both_ways, release=True)
                if any(not link.usable for link in self._links(flow.path)):
                    self._cut_at.setdefault(flow, self._ctx.now)
                flow.path = stopgaps.get(flow, flow.path)
        old = {pair: self._drop(pair) for f in changed for pair in self.pairs_of.pop(f, ())}
        present = [flow for flow in changed if flows.by_id.get(flow.id) is flow]
        # Flows that keep a known path are booked first, so that detours see the real load.
        for flow in [flow for flow in present if not self._take_known_path(flow, relaid)]:
            asleep = self.night.cables if self.night else frozenset()
            rate = self.planned_mbps(flow)
            self._take(flow, self.router.find(*self.ends(flow), rate, flow.both_ways, asleep))
        self._afresh = False
        fresh = (pair for flow in present for pair in self.pairs_of[flow])
        self.changed.update(pair for pair in fresh if pair not in old)
        self.changed.update(
            p for p, r in old.items() if p not in self.routes or self.routes[p] != r
        )

    def cables_to_sleep(self, pinned: ReadOnlyDict[Link, str]) -> set[Link]:
        """Return the plan's sleeping cables, less those that something needs after all."""
        if self.night is None:
            return set()
        now, asleep = self._ctx.now, set()
        for cable_id in self.night.cables:
            if self._stranded:
                self.woken_for.setdefault(cable_id, f"{self._stranded} is still cut off")
            if cable_id in self.router.users or self._stranded:
                # Each time that a cable is needed it stays up longer, so that it cannot flap.
                if self._kept_until.get(cable_id, 0.0) <= now:
                    self._times_woken[cable_id] = self._times_woken.get(cable_id, 0) + 1
                self._kept_until[cable_id] = math.inf
            elif self._kept_until.get(cable_id) == math.inf:
                hold_s = self._ctx.timing.repair_hold_s * 4 ** min(
                    self._times_woken[cable_id] - 1, 9
                )
                self._kept_until[cable_id] = now + min(hold_s, _LONGEST_HOLD_S)
            link = self._fabric.by_id.get(cable_id)
            if link and link not in pinned and self._kept_until.get(cable_id, 0.0) <= now:
                asleep.add(link)
        return asleep

    def _links(self, path: Path) -> list[Link]:
        return [self._fabric.by_id[cable] for cable in path.cables if cable in self._fabric.by_id]

    def _find_stopgaps(self) -> dict[Flow, Path]:
        """Help the flows that a failure has cut off and whose detour is slow to wake.

        That detour may have broken in its sleep, or wait for a switch to boot. Such a flow takes
        any path that is awake; while there is none, every cable is woken.
        """
        now, stopgaps, self._stranded = self._ctx.now, {}, None
        for flow, cut_at in list(self._cut_at.items()):
            present = self._flows.by_id.get(flow.id) is flow
            links = self._links(flow.path) if present and flow.path else []
            if not (slow := [link for link in links if link.state in ("waking", "asleep")]):
                del self._cut_at[flow]
            elif now >= cut_at + _PATIENCE_S:
                if path := self.router.find_awake(*self.ends(flow)):
                    stopgaps[flow] = path
                    for link in slow:
                        link.trusted_at = now + self._ctx.timing.repair_hold_s
                else:
                    self._stranded = flow.id
        return stopgaps

    def _drop(self, pair: Pair) -> Route | None:
        self.flow_of.pop(pair, None)
        return self.routes.pop(pair, None)

    def _take_known_path(self, flow: Flow, relaid: bool) -> bool:
        fabric, ends = self._fabric, self.ends(flow)
        if not (flow.declared and flow.declared.path):
            self._find_home(flow, ends, relaid)
        wanted = self.night.paths.get(flow.id) if self.night else flow.home
        detour = flow.path if not self._afresh and fabric.is_usable(flow.path, *ends) else None
        if wanted and fabric.is_usable(wanted, *ends):
            trusted_at = max((fabric.by_id[c].trusted_at for c in wanted.cables), default=0.0)
            if detour and detour != wanted and trusted_at > self._ctx.now:
                self._recheck_at = min(self._recheck_at, trusted_at)
            else:
                detour = wanted
        if detour:
            self._take(flow, detour)
        return detour is not None

    def _find_home(self, flow: Flow, ends: tuple[str, str], relaid: bool) -> None:
        """Give a peak path to a flow that has none declared. A failure does not change it."""
        fabric, home = self._fabric, flow.home
        if home and not relaid and (home.switches[0], home.switches[-1]) == ends:
            return
        rate = flow.declared.peak_mbps if flow.declared else 0.0
        best = self.router.find(*ends, rate, flow.both_ways, frozenset())
        if home and fabric.has_path(home, *ends) and _no_longer(home, best):
            best = home
        # Replies retrace their link's path, so that they keep no further switch awake.
        opposite = None if flow.declared else self._flows.between.get((flow.dst, flow.src))
        if (
            opposite
            and opposite.home
            and fabric.has_path(mirror := opposite.home.reversed(), *ends)
        ):
            is_declared = opposite.declared and opposite.declared.path
            if is_declared or (best != home and _no_longer(mirror, best)):
                best = mirror
        if best != home:
            flow.home = best
            self._flows.save(flow)

    def _take(self, flow: Flow, path: Path | None) -> None:
        flow.path, flow.booked_mbps = path, self.planned_mbps(flow)
        if path:
            self.router.book(path, flow.booked_mbps, flow.both_ways)
            for cable in self.night.cables.intersection(path.cables) if self.night else ():
                self.woken_for.setdefault(cable, f"{flow.id} needs it")
        src, dst = self._hosts.by_name[flow.src], self._hosts.by_name[flow.dst]
        self.pairs_of[flow] = []
        for side, (a, b) in enumerate([(src, dst), (dst, src)]):
            carries = self._flows.between.get((a.name, b.name)) is flow
            if carries and a is not b and a.mac and b.mac and a.at and b.at:
                pair = (a.mac, b.mac)
                self.pairs_of[flow].append(pair)
                self.flow_of[pair] = flow, side
                self.routes[pair] = self._route(
                    pair, a, b, path.reversed() if path and side else path
                )

    def _route(self, pair: Pair, src: Host, dst: Host, path: Path | None) -> Route | None:
        if not path or not src.at or not dst.at or src.at == dst.at:
            return None
        hops, entry = [], src.at
        for cable in path.cables:
            link = self._fabric.by_id[cable]
            leaving = link.end_at(entry.dpid)
            hops.append(Hop(entry.dpid, entry.number, leaving.number))
            entry = link.other(leaving)
        hops.append(Hop(entry.dpid, entry.number, dst.at.number))
        return Route(pair, src.ip, tuple(hops), path.cables)


def _no_longer(path: Path, other: Path | None) -> bool:
    return other is None or len(path.cables) <= len(other.cables)
