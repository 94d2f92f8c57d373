"""Finds cables with signed LLDP, checks that they still carry frames, and tells the edge ports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ryu_apps.core import frames
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapath, Datapaths
from ryu_apps.core.fabric import Fabric, Link
from ryu_apps.core.messages import PacketOut, PortId

_FIRST_GAP_S = 0.1
_SETTLE_S = 0.3
_SPARE_S = 1.0
_PROBE_LIFETIME_S = 10.0
_PROBES_TO_FAIL = 4


@dataclass
class _Prober:
    """The probing of one live port."""

    live_since: float
    due_at: float
    unanswered: int = 0
    suspect_since: float = 0.0
    heard_from: PortId | None = None


class Discovery:
    def __init__(self, ctx: Context, datapaths: Datapaths, fabric: Fabric, secret: bytes) -> None:
        self._ctx, self._datapaths, self._fabric, self._secret = ctx, datapaths, fabric, secret
        self._live: dict[PortId, _Prober] = {}
        self.holds_declared_host: Callable[[PortId], bool] = lambda port: False
        self.on_new_link: Callable[[Link], None] = lambda link: None

    def on_port(self, port: PortId, live: bool) -> None:
        link = self._fabric.at.get(port)
        if live and port not in self._live:
            self._live[port] = _Prober(self._ctx.now, self._ctx.now)
            if link and (peer := self._live.get(link.other(port))):
                peer.due_at, peer.unanswered = self._ctx.now, 0
        elif not live and port in self._live:
            del self._live[port]
            if link:
                link.doubt(self._ctx.now)

    def on_synced(self, dp: Datapath) -> None:
        """Probe afresh: the switch may have been cabled anew while it was gone."""
        for port in [port for port in self._live if port.dpid == dp.dpid]:
            self.on_port(port, live=False)
        for number, state in dp.ports.items():
            self.on_port(PortId(dp.dpid, number), state.live)

    def forgive(self, dp: Datapath) -> None:
        """Probes towards this switch were lost in its table, and not on the cables."""
        for number in dp.ports:
            link = self._fabric.at.get(port := PortId(dp.dpid, number))
            if link and (peer := self._live.get(link.other(port))):
                peer.unanswered = 0

    def is_host_port(self, port: PortId) -> bool:
        """Whether a port is live and, as far as is known, leads to no switch."""
        fabric = self._fabric
        return port in self._live and port not in fabric.at and port not in fabric.cabled_ports

    def is_settled(self, port: PortId) -> bool:
        """Whether LLDP has had time to show that a port leads to a switch."""
        return port in self._live and self._ctx.now - self._live[port].live_since >= _SETTLE_S

    def host_ports(self) -> list[PortId]:
        return [p for p in self._live if self.is_host_port(p) and self._datapaths[p.dpid].synced]

    def on_lldp(self, port: PortId, data: bytes) -> None:
        probe = frames.read_probe(self._secret, data)
        if probe is None or not 0 <= self._ctx.now - probe[2] <= _PROBE_LIFETIME_S:
            return
        source, link = PortId(probe[0], probe[1]), self._fabric.at.get(port)
        if link and link.other(port) == source:
            if probe[2] >= link.doubted_at:
                self._on_crossing(link, source, probe[2])
            return
        sender, receiver = self._live.get(source), self._live.get(port)
        if not sender or not receiver or source.dpid == port.dpid or probe[2] < sender.live_since:
            return
        if self.holds_declared_host(port) or self.holds_declared_host(source):
            places = f"{self._fabric.place(source)} and {self._fabric.place(port)}"
            self._ctx.warn(f"LLDP passes between {places}, where a host is declared: not a cable")
        elif sender.heard_from == port:  # A cable counts only when both directions agree.
            sender.heard_from = None
            sender.unanswered = receiver.unanswered = 0
            link = self._fabric.add_link(source, port)
            link.crossed.update(link.ends)
            link.wake_reason = "cable found"
            self.on_new_link(link)
        elif receiver.heard_from != source:
            receiver.heard_from = source
            self._probe(port, receiver)

    def step(self, *, hurried: bool) -> None:
        """Send the probes that are due; when `hurried`, only those that something waits for."""
        now = self._ctx.now
        for port, prober in self._live.items():
            if prober.due_at > now or not self._datapaths[port.dpid].synced:
                continue
            link = self._fabric.at.get(port)
            spare = hurried or now < prober.live_since + _SPARE_S
            if link and len(link.crossed) == 2 and spare:
                continue
            if link and port in link.crossed and prober.unanswered >= _PROBES_TO_FAIL - 2:
                self._datapaths.suspect(link.other(port).dpid)
            if link and link.crossed and self._is_silent(link, prober):
                link.crossed.discard(port)
            if not link or link.other(port) in self._live or now > prober.live_since + _SPARE_S:
                self._probe(port, prober)

    def send_probe(self, port: PortId) -> None:
        data = frames.lldp_probe(self._secret, port.dpid, port.number, self._ctx.now)
        self._datapaths.send(port.dpid, PacketOut((port.number,), data))

    def _on_crossing(self, link: Link, source: PortId, sent_at: float) -> None:
        ctx = self._ctx
        ctx.note_lag(ctx.now - sent_at)
        if sender := self._live.get(source):
            sender.unanswered, sender.due_at = 0, sent_at + ctx.paced(ctx.timing.lldp_s)
        if source not in link.crossed:
            link.crossed.add(source)
            ctx.look_again()

    def _is_silent(self, link: Link, prober: _Prober) -> bool:
        """Blame the cable only if both switches have answered since several probes went missing."""
        switches = [self._datapaths[end.dpid] for end in link.ends]
        return prober.unanswered >= _PROBES_TO_FAIL and all(
            dp.synced and dp.heard_at > prober.suspect_since + self._ctx.timing.lldp_s / 2
            for dp in switches
        )

    def _probe(self, port: PortId, prober: _Prober) -> None:
        now = self._ctx.now
        self.send_probe(port)
        gap_s = _FIRST_GAP_S * 2 ** min(prober.unanswered + (port in self._fabric.at), 10)
        prober.due_at = now + self._ctx.paced(min(gap_s, self._ctx.timing.lldp_s))
        prober.unanswered += 1
        if prober.unanswered == _PROBES_TO_FAIL - 1:
            prober.suspect_since = now
