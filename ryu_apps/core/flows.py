"""The virtual links that the controller carries: the declared, and those learned from packets."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import asdict, dataclass, field

from ryu_apps.core.context import Context
from ryu_apps.core.hosts import Host, Hosts
from ryu_apps.core.meter import Meter
from topology.model import Path, Scenario, VirtualLink


@dataclass(eq=False)
class Flow:
    """`home` is the peak path; `path` is the one wanted now, which may be a detour."""

    id: str
    network: str
    src: str
    dst: str
    declared: VirtualLink | None = None
    home: Path | None = None
    path: Path | None = None
    booked_mbps: float = 0.0
    stated_mbps: float | None = None
    """A learned link's off-peak demand, if one was given."""
    active_at: float = 0.0
    inherited_mbps: float = 0.0
    """What tonight's plan allowed these hosts under the id that their flow had before."""
    meters: list[Meter] = field(default_factory=lambda: [Meter(), Meter()])
    """The bytes from `src`, and those from `dst` if the link runs both ways."""

    @property
    def both_ways(self) -> bool:
        return bool(self.declared and self.declared.both_ways)

    @property
    def measured_mbps(self) -> float:
        return max(meter.mbps for meter in self.meters)

    @property
    def peak_mbps(self) -> float:
        return self.declared.peak_mbps if self.declared else self.meters[0].highest_mbps

    @property
    def offpeak_mbps(self) -> float:
        if self.declared:
            return self.declared.offpeak_mbps
        return self.meters[0].recent_mbps if self.stated_mbps is None else self.stated_mbps


class Flows:
    """`between` gives the flow that carries one host's packets to another, by their names.

    Packets cannot say which of several declared links between two hosts they belong to, so the
    first carries them all; `all_between` has every one.
    """

    def __init__(self, ctx: Context, hosts: Hosts) -> None:
        self._ctx, self._hosts = ctx, hosts
        self.by_id: dict[str, Flow] = {}
        self.between: dict[tuple[str, str], Flow] = {}
        self.all_between: dict[tuple[str, str], list[Flow]] = {}
        self.of_host: defaultdict[str, set[Flow]] = defaultdict(set)
        self.changed: set[Flow] = set()
        self._learned = 0
        for flow_id, saved in ctx.store.saved("flow").items():
            home = saved["home"] and Path(*map(tuple, saved["home"].values()))
            flow = Flow(flow_id, saved["network"], saved["src"], saved["dst"], home=home)
            flow.stated_mbps = saved["stated_mbps"]
            self._add(flow)

    def declare(self, scenario: Scenario) -> None:
        old = list(self.by_id.values())
        for flow in old:
            self.remove(flow)
        for link in scenario.virtual_links:
            src, dst = (self._hosts.by_end[link.network, end].name for end in (link.src, link.dst))
            self._add(Flow(link.id, link.network, src, dst, link, home=link.path))
        for flow in old:
            free = flow.id not in self.by_id and (flow.src, flow.dst) not in self.between
            if not flow.declared and free and self._has_both_hosts(flow):
                self._add(flow)
                self.save(flow)

    def carry_over(self, old: Flow, side: int, src: Host, dst: Host, planned_mbps: float) -> None:
        """Keep two machines connected, and what was measured of them, under their new names."""
        flow = self.between.get((src.name, dst.name))
        if flow is None and not old.declared and src.network == dst.network:
            flow = self.connect(src, dst)
        if flow and flow is not old:
            flow.meters[flow.src != src.name] = old.meters[side]
            flow.inherited_mbps = planned_mbps
            if not flow.declared and not old.declared:
                flow.home, flow.stated_mbps = old.home, old.stated_mbps
                self.save(flow)

    def connect(self, src: Host, dst: Host) -> Flow | None:
        """Return the flow from `src` to `dst`. One is learned, and one for replies, if need be."""
        missing = [
            (a, b) for a, b in ((src, dst), (dst, src)) if (a.name, b.name) not in self.between
        ]
        limit = self._ctx.limits.learned_links
        if missing and self._learned + len(missing) > limit:
            self._ctx.warn(f"the limit of {limit} learned virtual links is reached")
            missing = []
        for a, b in missing:
            flow_id = f"{a.name}>{b.name}"
            while flow_id in self.by_id:
                flow_id += "'"
            self._add(Flow(flow_id, a.network, a.name, b.name))
            self.save(self.by_id[flow_id])
        return self.between.get((src.name, dst.name))

    def follow_hosts(self) -> None:
        """Act on hosts that came, moved or went."""
        for name in sorted(self._hosts.changed):
            for flow in sorted(self.of_host.get(name, ()), key=lambda flow: flow.id):
                self.changed.add(flow)
                if not self._has_both_hosts(flow):
                    self.remove(flow)
                    continue
                src, dst = self._hosts.by_name[flow.src], self._hosts.by_name[flow.dst]
                if flow.declared and src.at and dst.at and src is not dst:
                    self.connect(src, dst)
        self._hosts.changed.clear()

    def expire(self) -> None:
        """Forget learned links, and then learned hosts, that have long been silent."""
        oldest = self._ctx.now - self._ctx.timing.learned_idle_s
        for flow in [f for f in self.by_id.values() if not f.declared and f.active_at < oldest]:
            reply = self.between.get((flow.dst, flow.src))
            if not reply or (not reply.declared and reply.active_at < oldest):
                self.remove(flow)
        for host in list(self._hosts.by_name.values()):
            if not host.declared and host.seen_at < oldest and host.name not in self.of_host:
                self._hosts.forget(host)

    def save(self, flow: Flow) -> None:
        if not flow.declared:
            saved = {key: getattr(flow, key) for key in ("network", "src", "dst", "stated_mbps")}
            self._ctx.store.put("flow", flow.id, {**saved, "home": flow.home and asdict(flow.home)})

    def remove(self, flow: Flow) -> None:
        del self.by_id[flow.id]
        for ends in _directions(flow):
            self.all_between[ends].remove(flow)
            if self.all_between[ends]:
                self.between[ends] = self.all_between[ends][0]
            else:
                del self.between[ends], self.all_between[ends]
        for name in {flow.src, flow.dst}:
            self.of_host[name].remove(flow)
            if not self.of_host[name]:
                del self.of_host[name]
        if not flow.declared:
            self._learned -= 1
            self._ctx.store.put("flow", flow.id, None)
        self.changed.add(flow)
        self._ctx.look_again()

    def _add(self, flow: Flow) -> None:
        self.by_id[flow.id] = flow
        flow.active_at = max(flow.active_at, self._ctx.now)
        for ends in _directions(flow):
            self.between.setdefault(ends, flow)
            self.all_between.setdefault(ends, []).append(flow)
        self.of_host[flow.src].add(flow)
        self.of_host[flow.dst].add(flow)
        self._learned += not flow.declared
        self.changed.add(flow)
        self._ctx.look_again()

    def _has_both_hosts(self, flow: Flow) -> bool:
        hosts = [self._hosts.by_name.get(name) for name in (flow.src, flow.dst)]
        return all(host and host.network == flow.network for host in hosts)


def _directions(flow: Flow) -> list[tuple[str, str]]:
    return [(flow.src, flow.dst), (flow.dst, flow.src)][: 1 + flow.both_ways]
