"""Hands each message from a switch to the parts that it concerns."""

from __future__ import annotations

from ryu_apps.core import frames
from ryu_apps.core import messages as m
from ryu_apps.core.datapaths import Datapath
from ryu_apps.core.network import Network
from ryu_apps.core.rules import LAST_PHYSICAL_PORT
from ryu_apps.core.throttle import Throttle


class Inbox:
    """`found_old_rules` says that a switch held rules of ours though the journal was empty."""

    def __init__(self, network: Network) -> None:
        self._net, self._ctx = network, network.ctx
        self._throttle = Throttle(network.ctx, network.datapaths, network.fabric)
        self._strangers = not network.ctx.store.saved("switch")
        self._met: set[int] = set()
        self.found_old_rules = False

    def handle(self, dpid: int, message: m.FromSwitch) -> None:
        net, dp = self._net, self._net.datapaths[dpid]
        if isinstance(message, m.Connected):
            net.fabric.add_switch(dpid)
            net.datapaths.on_connected(dp)
            net.cables.on_connected(dp)
        if not dp.connected:
            return
        dp.heard_at = self._ctx.now
        match message:
            case m.PacketIn(port, data) if port in dp.ports:
                self._on_packet(dp, m.PortId(dpid, port), data)
            case m.PortCounts(counts):
                net.monitor.on_port_counts(dp, counts)
            case m.Rules(xid, counts):
                net.monitor.on_rule_counts(counts)
                if xid == dp.auditing:
                    self._on_table(dp, counts)
            case m.Confirmed(xid):
                net.datapaths.on_confirmed(dp, xid)
            case m.Rejected(xid, cause):
                net.datapaths.on_rejected(dp, xid, cause)
            case m.Ports(xid, ports):
                for number in dp.ports.keys() - {port.number for port in ports}:
                    self._on_port(dp, dp.ports[number], removed=True)
                for state in ports:
                    self._on_port(dp, state, removed=False)
                net.datapaths.on_confirmed(dp, xid)
            case m.PortChanged(state, removed):
                self._on_port(dp, state, removed)
            case m.Disconnected():
                net.datapaths.on_disconnected(dp)

    def _on_table(self, dp: Datapath, counts: tuple[m.RuleCount, ...]) -> None:
        net, was_synced, base = self._net, dp.synced, dp.base.keys() & dp.rules.keys()
        net.datapaths.on_rules(dp, (count.rule for count in counts))
        net.foreign.on_rules(dp.dpid, dp.ports, counts)
        if base - dp.rules.keys():
            net.discovery.forgive(dp)
        if dp.synced and not was_synced:
            self.found_old_rules |= self._strangers and dp.dpid not in self._met and bool(dp.rules)
            self._met.add(dp.dpid)
            name = net.fabric.name(dp.dpid)
            self._ctx.log("switch", f"{name} connected (dpid {dp.dpid:#x})", switch=name)
            net.discovery.on_synced(dp)
            net.edge.search_soon()

    def _on_port(self, dp: Datapath, port: m.Port, removed: bool) -> None:
        net, before = self._net, dp.ports.get(port.number)
        if port.number > LAST_PHYSICAL_PORT:
            net.edge.switch_macs.add(port.hw_addr)
            return
        if before == (None if removed else port):
            if not removed:
                net.cables.on_port(m.PortId(dp.dpid, port.number), before, port)
            return
        port_id = m.PortId(dp.dpid, port.number)
        self._ctx.look_again()
        if before:
            net.edge.switch_macs.discard(before.hw_addr)
        if dp.synced and port_id not in net.fabric.at and port_id not in net.cables.held:
            self._log_host_port(port_id, before, None if removed else port)
        if removed:
            del dp.ports[port.number]
            net.hosts.forget_port(port_id)
            net.monitor.forget(port_id)
            self._throttle.forget(port_id)
        else:
            dp.ports[port.number] = port
            if net.fabric.is_other_hardware(port_id, port.hw_addr):
                net.forget_port(port_id)
            net.edge.switch_macs.add(port.hw_addr)
            if (ghost := net.hosts.by_mac.get(port.hw_addr)) and not ghost.declared:
                net.hosts.forget(ghost)
            net.cables.on_port(port_id, before, port)
        net.discovery.on_port(port_id, live=port.live and not removed)
        if port_id not in net.fabric.at:
            for host in net.hosts.at.get(port_id, ()):
                host.doubt()
            net.edge.search_soon()

    def _log_host_port(self, port: m.PortId, before: m.Port | None, after: m.Port | None) -> None:
        if before and _describe(before) != _describe(after):
            names = ", ".join(host.name for host in self._net.hosts.at.get(port, ()))
            switch = self._net.fabric.name(port.dpid)
            self._ctx.log_port(switch, port.number, names or None, *_describe(after))

    def _on_packet(self, dp: Datapath, port: m.PortId, data: bytes) -> None:
        net = self._net
        link, frame = net.fabric.at.get(port), frames.parse(data)
        # A flood elsewhere must not starve the probes, or it would pass for broken cables.
        is_probe = link and frame and frame.ethertype == frames.LLDP
        if not (is_probe or self._throttle.allows(port)) or frame is None:
            return
        if frame.ethertype == frames.LLDP:
            net.discovery.on_lldp(port, frame.data)
        elif link is None:
            net.edge.on_frame(port, frame)
        elif net.edge.rescue(frame):
            net.datapaths.suspect(dp.dpid)
        elif frame.housekeeping or net.edge.is_own(port, frame):
            return
        elif frame.tagged and frame.src in net.hosts.by_mac:
            return  # A straggler of a virtual link that is gone.
        elif link.state != "failed":
            net.foreign.on_frame(port)
        elif frame.ethertype == frames.ARP and all(net.datapaths[e.dpid].synced for e in link.ends):
            net.fabric.forget_link(link)  # The cable is gone, and a host has its port.
            net.edge.on_frame(port, frame)


def _describe(port: m.Port | None) -> tuple[str, str]:
    """Return a host port's state, and the reason."""
    if port is None:
        return "down", "the port is gone"
    if port.shut:
        return "shut by operator", "shut, and not by offpeak"
    return ("awake", "the link is up") if port.link_up else ("down", "the link is down")
