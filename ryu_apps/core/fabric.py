"""The substrate as it is: discovered switches and cables, under the scenario's names."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace

from ryu_apps import shapes
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapaths
from ryu_apps.core.messages import PortId
from topology.addressing import datapath_ids
from topology.model import (
    DEFAULT_CABLE_CAPACITY_MBPS,
    Cable,
    Path,
    Scenario,
    Switch,
    default_cable_id,
)


@dataclass(eq=False)
class Link:
    """A cable that LLDP has crossed. It is remembered while it sleeps, and while it is broken."""

    ends: tuple[PortId, PortId]
    speed_mbps: float
    id: str = ""
    state: shapes.CableState = "unseen"
    reason: str = "not seen since the controller started"
    since: float = 0.0
    shut_seen_at: float = 0.0
    logged: shapes.CableState | None = None
    usable: bool = True
    """Traffic may be routed over it, if need be after waking it."""
    trusted_at: float = 0.0
    """Traffic that has another way returns only from this time, in case it fails again."""
    crossed: set[PortId] = field(default_factory=set)
    """The ends whose probes have arrived since it last came up."""
    doubted_at: float = 0.0
    wake_by: float | None = None
    wake_reason: str = "back in service"

    def doubt(self, now: float) -> None:
        """From `now`, only fresh probes show that it works."""
        self.crossed.clear()
        self.doubted_at = now

    def other(self, end: PortId) -> PortId:
        return self.ends[1] if end == self.ends[0] else self.ends[0]

    def end_at(self, dpid: int) -> PortId:
        return self.ends[0] if self.ends[0].dpid == dpid else self.ends[1]


class Fabric:
    """`revision` grows with every change that may call for other routes."""

    def __init__(self, ctx: Context, datapaths: Datapaths) -> None:
        self._ctx, self._datapaths = ctx, datapaths
        self._declared = Scenario()
        self._seen = {
            int(dpid): dict(saved.get("hw_addrs", {}))
            for dpid, saved in ctx.store.saved("switch").items()
        }
        self.links: dict[tuple[PortId, PortId], Link] = {}
        self.at: dict[PortId, Link] = {}
        self.revision = 0
        self.layout_revision = 0
        for saved in ctx.store.saved("link").values():
            a, b = (PortId(*end) for end in saved["ends"])
            self._insert(Link((a, b), saved["speed_mbps"], logged="awake"))
        self.declare(self._declared)
        datapaths.name = self.name

    def declare(self, scenario: Scenario) -> None:
        self._declared = scenario
        self._name_switches()
        self._name_cables()

    def name(self, dpid: int) -> str:
        return self._names.get(dpid, f"s{dpid}")

    def place(self, port: PortId) -> str:
        return f"{self.name(port.dpid)} port {port.number}"

    def add_switch(self, dpid: int) -> None:
        if dpid not in self._seen:
            self._seen[dpid] = {}
            self._ctx.store.put("switch", dpid, {})
            self.declare(self._declared)

    def is_other_hardware(self, port: PortId, hw_addr: str) -> bool:
        """Note a port's own address, and return whether it had another before."""
        known = self._seen[port.dpid]
        before, known[str(port.number)] = known.get(str(port.number)), hw_addr
        if before != hw_addr:
            self._ctx.store.put("switch", port.dpid, {"hw_addrs": known})
        return before not in (None, hw_addr)

    def forget_switch(self, dpid: int) -> None:
        if dpid in self._seen:
            del self._seen[dpid]
            self._ctx.store.put("switch", dpid, None)
            self.declare(self._declared)

    def add_link(self, a: PortId, b: PortId) -> Link:
        """Note a cable, in place of any that had one of its ports. `refresh` gives it its id."""
        for end in (a, b):
            if end in self.at:
                self.forget_link(self.at[end])
        speeds = [port.speed_mbps for end in (a, b) if (port := self._datapaths.port(end))]
        link = Link((min(a, b), max(a, b)), min(speeds, default=0) or DEFAULT_CABLE_CAPACITY_MBPS)
        self._insert(link)
        saved = {"ends": link.ends, "speed_mbps": link.speed_mbps}
        self._ctx.store.put("link", _key(link), saved)
        return link

    def forget_link(self, link: Link) -> None:
        del self.links[link.ends], self.at[link.ends[0]], self.at[link.ends[1]]
        self._ctx.store.put("link", _key(link), None)
        self._renaming_due = True
        self._ctx.look_again()

    def refresh(self) -> None:
        if self._renaming_due:
            self._name_cables()

    def has_path(self, path: Path, src: str, dst: str) -> bool:
        """Whether `path` joins the two switches over cables that have been discovered."""
        cables = self.substrate.cable_by_id
        return (path.switches[0], path.switches[-1]) == (src, dst) and all(
            cable in self.by_id and {cables[cable].a, cables[cable].b} == {a, b}
            for a, cable, b in path.hops()
        )

    def is_usable(self, path: Path | None, src: str, dst: str) -> bool:
        """Whether `path` is there, and all its cables work or sleep."""
        if path is None or not self.has_path(path, src, dst):
            return False
        return all(self.by_id[cable].usable for cable in path.cables)

    def _insert(self, link: Link) -> None:
        self.links[link.ends] = self.at[link.ends[0]] = self.at[link.ends[1]] = link
        self._renaming_due = True
        self._ctx.look_again()

    def _name_switches(self) -> None:
        self.dpids = datapath_ids(self._declared)
        self._switches = [replace(s, dpid=self.dpids[s.id]) for s in self._declared.switches]
        for dpid in sorted(self._seen.keys() - set(self.dpids.values())):
            name = f"s{dpid}"
            while name in self.dpids or name in self._declared.cable_by_id:
                name += "'"
            self.dpids[name] = dpid
            self._switches.append(Switch(name, dpid))
        self._names = {dpid: name for name, dpid in self.dpids.items()}

    def _name_cables(self) -> None:
        """Match declared cables to discovered ones: by port if given, else in order of ports."""
        unnamed: dict[frozenset[int], list[Link]] = defaultdict(list)
        for ends in sorted(self.links):
            unnamed[frozenset(end.dpid for end in ends)].append(self.links[ends])
        self.by_id: dict[str, Link] = {}
        cables = list(self._declared.cables)
        for cable in sorted(cables, key=lambda c: c.a_port is None and c.b_port is None):
            wanted = {self.dpids[cable.a]: cable.a_port, self.dpids[cable.b]: cable.b_port}
            candidates = unnamed[frozenset(wanted)]
            for link in candidates:
                if all(wanted[end.dpid] in (None, end.number) for end in link.ends):
                    self.by_id[cable.id] = link
                    candidates.remove(link)
                    break
        taken = {*self._declared.cable_by_id, *self.dpids}
        for link in (link for links in unnamed.values() for link in links):
            a, b = (self.name(end.dpid) for end in link.ends)
            cables.append(Cable(default_cable_id(a, b, taken.__contains__), a, b, link.speed_mbps))
            taken.add(cables[-1].id)
            self.by_id[cables[-1].id] = link
        for cable_id, link in self.by_id.items():
            link.id = cable_id
        self.substrate = Scenario(tuple(self._switches), tuple(cables))
        self.cabled_ports = {
            PortId(self.dpids[switch], port)
            for cable in self._declared.cables
            for switch, port in ((cable.a, cable.a_port), (cable.b, cable.b_port))
            if port is not None
        }
        self._datapaths.set_cable_ports(self.at)
        self._renaming_due = False
        self.revision += 1
        self.layout_revision += 1
        self._ctx.look_again()


def _key(link: Link) -> str:
    return " ".join(f"{end.dpid}:{end.number}" for end in link.ends)
