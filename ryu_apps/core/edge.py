"""Handles the frames that hosts send to the controller. Nothing is flooded across the fabric."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable

from ryu_apps.core import frames
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapaths
from ryu_apps.core.discovery import Discovery
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.flows import Flows
from ryu_apps.core.hosts import Host, Hosts
from ryu_apps.core.messages import PacketOut, PortId

_WAIT_S = 2.0
_MOST_WAITING = 512
_ECHO_S = 2.0
_ARP_TRUST_S = 60.0
_FIRST_SEARCH_S = 0.25
_LONGEST_SEARCH_S = 5.0


class Edge:
    def __init__(
        self,
        ctx: Context,
        datapaths: Datapaths,
        fabric: Fabric,
        discovery: Discovery,
        hosts: Hosts,
        flows: Flows,
    ) -> None:
        self._ctx, self._datapaths, self._fabric = ctx, datapaths, fabric
        self._discovery, self._hosts, self._flows = discovery, hosts, flows
        self._waiting: deque[tuple[float, PortId, frames.Frame]] = deque(maxlen=_MOST_WAITING)
        self._spread: dict[int, tuple[float, PortId]] = {}
        self._search_at, self._search_gap_s = 0.0, _FIRST_SEARCH_S
        self.switch_macs: set[str] = set()

    def search_soon(self) -> None:
        self._search_at, self._search_gap_s = 0.0, _FIRST_SEARCH_S

    def is_own(self, port: PortId, frame: frames.Frame) -> bool:
        """Whether a switch or the controller sent this frame, over a cable that is not known."""
        at, origin = self._spread.get(hash(frame.data), (0.0, port))
        echo = origin != port and self._ctx.now < at + _ECHO_S
        return echo or frame.src in self.switch_macs or frame.src == frames.CONTROLLER_MAC

    def on_frame(self, port: PortId, frame: frames.Frame) -> None:
        if not self._handle(port, frame):
            self._waiting.append((self._ctx.now + _WAIT_S, port, frame))

    def rescue(self, frame: frames.Frame) -> bool:
        """Deliver the frame if it is one of ours that found no rule on its way."""
        src, dst = self._hosts.by_mac.get(frame.src), self._hosts.by_mac.get(frame.dst)
        if not (frame.tagged and src and dst and dst.at):
            return False
        if (src.name, dst.name) not in self._flows.between:
            return False
        self._send([dst.at], frame.data)
        return True

    def step(self) -> None:
        now = self._ctx.now
        for _ in range(len(self._waiting)):
            until, port, frame = waiting = self._waiting.popleft()
            if now < until and not self._handle(port, frame):
                self._waiting.append(waiting)
        while self._spread and self._spread[oldest := next(iter(self._spread))][0] < now - _ECHO_S:
            del self._spread[oldest]
        if now >= self._search_at:
            self._search_at = now + self._search_gap_s
            self._search_gap_s = min(self._search_gap_s * 1.5, _LONGEST_SEARCH_S)
            self._search()

    def _handle(self, port: PortId, frame: frames.Frame) -> bool:
        """Return false if the frame should wait for something that is not known yet."""
        if port in self._fabric.at or frame.tagged or self.is_own(port, frame):
            return True
        if not self._discovery.is_host_port(port) or not self._discovery.is_settled(port):
            return False
        src = self._hosts.admit(port, frame)
        if src is None or frame.dst == frames.CONTROLLER_MAC or frame.link_local:
            return True
        if frame.asks_for and frame.asks_for != frame.src_ip and frame.src_ip:
            target = self._hosts.by_ip.get((src.network, frame.asks_for))
            if target and not target.at:
                self.search_soon()
                return False
            if target is None:
                # It may be a declared host that has not been found, or not under this address.
                unfound = (h for h in self._hosts.by_end.values() if not h.at)
                self._ask([h for h in unfound if h.network == src.network], frame.asks_for)
            elif target.mac and target.at != port and self._can_answer_for(target):
                self._send([port], frames.arp_reply(frame, target.mac, frame.asks_for))
                return True
        dst = self._hosts.by_mac.get(frame.dst)
        if dst is None:
            return self._spread_in(src.network, port, frame)
        if dst.network != src.network or dst.at == port:
            return True
        if dst.at is None:
            return False
        flow = self._flows.connect(src, dst)
        if flow and flow.path:
            self._send([dst.at], frame.data)  # Rules are on their way; the packet need not wait.
        return flow is None or flow.path is not None

    def _can_answer_for(self, host: Host) -> bool:
        """A learned host may have handed its address on, so after a while it must answer itself."""
        heard_at = host.ip_heard_at
        return bool(host.declared or (heard_at and self._ctx.now < heard_at + _ARP_TRUST_S))

    def _spread_in(self, network: str, origin: PortId, frame: frames.Frame) -> bool:
        ports = [p for p in self._discovery.host_ports() if p != origin]
        key = hash(frame.data)
        self._spread.pop(key, None)
        self._spread[key] = self._ctx.now, origin
        self._send((p for p in ports if self._hosts.network_at(p) == network), frame.data)
        return True

    def _search(self) -> None:
        """Ask declared hosts for their MAC, so that their rules stand before their first packet."""
        long_ago = self._ctx.now - _ARP_TRUST_S
        self._ask([h for h in self._hosts.by_end.values() if not h.at or h.seen_at < long_ago])

    def _ask(self, hosts: list[Host], ip: str | None = None) -> None:
        ports = self._discovery.host_ports() if hosts else []
        for host in hosts:
            if (declared := host.declared) and (wanted := ip or host.likely_ip):
                dpid = self._fabric.dpids[declared.switch]
                here = [p for p in ports if p.dpid == dpid and declared.port in (None, p.number)]
                if declared.port is None:
                    here = [p for p in here if p == host.at or not self._hosts.is_declared_port(p)]
                self._send(here, frames.arp_request(wanted))

    def _send(self, ports: Iterable[PortId], data: bytes) -> None:
        numbers: defaultdict[int, list[int]] = defaultdict(list)
        for port in ports:
            numbers[port.dpid].append(port.number)
        for dpid, on_switch in numbers.items():
            if self._datapaths[dpid].connected:
                self._datapaths.send(dpid, PacketOut(tuple(on_switch), data))
