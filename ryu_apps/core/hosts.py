"""Who is where: declared hosts, learned hosts, and the claims that are refused."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ryu_apps.core import frames
from ryu_apps.core.context import Context
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.messages import PortId
from topology.addressing import DeclaredHost, declared_hosts
from topology.model import Scenario

DEFAULT_NETWORK = "default"


@dataclass(eq=False)
class Host:
    """A learned host's name is its MAC. `ip_heard_at` is when its own ARP last vouched for `ip`.

    `ip` was given or heard. The address that a declared host has by default is only a guess.
    """

    name: str
    network: str
    declared: DeclaredHost | None = None
    mac: str | None = None
    ip: str | None = None
    at: PortId | None = None
    seen_at: float = float("-inf")
    ip_heard_at: float | None = None

    @property
    def likely_ip(self) -> str | None:
        return self.ip or (self.declared.ip if self.declared else None)

    @property
    def in_doubt(self) -> bool:
        return self.seen_at == float("-inf")

    def reset(self) -> None:
        """Go back to what is declared of it."""
        if declared := self.declared:
            self.mac, self.at = declared.mac and declared.mac.lower(), None
            self.ip = declared.ip if declared.ip_is_given else None

    def doubt(self) -> None:
        """Its link has changed, so another machine may have its place."""
        self.ip_heard_at = None
        if self.declared:
            self.seen_at = float("-inf")


class Hosts:
    def __init__(self, ctx: Context, fabric: Fabric, is_live: Callable[[PortId], bool]) -> None:
        self._ctx, self._fabric, self._is_live = ctx, fabric, is_live
        self.by_name: dict[str, Host] = {}
        self.by_mac: dict[str, Host] = {}
        self.by_ip: dict[tuple[str, str], Host] = {}
        self.at: dict[PortId, list[Host]] = {}
        self.by_end: dict[tuple[str, str], Host] = {}
        self._on_switch: dict[int, list[Host]] = {}
        self._declared_ports: dict[PortId, str] = {}
        self.changed: set[str] = set()
        for name, saved in ctx.store.saved("host").items():
            host = Host(name, saved["network"], None, saved["mac"], saved["ip"], seen_at=ctx.now)
            host.at = PortId(*saved["at"])
            self._index(host)

    def declare(self, scenario: Scenario) -> None:
        """Take a new set of declared hosts, and match what is already known to it."""
        known = [host for host in self.by_name.values() if host.at and host.mac]
        self.changed.update(self.by_name)
        for host in known:
            self._ctx.store.put("host", host.name, None)
        self.by_name, self.by_mac, self.by_ip, self.at = {}, {}, {}, {}
        self.by_end, self._on_switch, self._declared_ports = {}, {}, {}
        for end, declared in declared_hosts(scenario).items():
            dpid = self._fabric.dpids[declared.switch]
            host = Host(declared.name, declared.network, declared)
            host.reset()
            if declared.port is not None:
                self._declared_ports[PortId(dpid, declared.port)] = declared.network
                host.at = PortId(dpid, declared.port) if host.mac else None
            self.by_end[end] = host
            self._on_switch.setdefault(dpid, []).append(host)
            self._index(host)
        for old in sorted(known, key=lambda host: host.name == host.mac):
            if old.at and old.mac:
                was_declared = old.name != old.mac
                new = self._settle(old.at, old.mac, old.ip, learn=not was_declared, quietly=True)
                if new:
                    free = old.ip and not self._owner(new.network, old.ip)
                    self._update(
                        new, old.mac, new.ip or (old.ip if free else None), old.at, quietly=True
                    )
                    if old.declared or not was_declared:
                        new.seen_at, new.ip_heard_at = old.seen_at, old.ip_heard_at

    def switch_of(self, host: Host) -> str:
        if host.declared:
            return host.declared.switch
        return self._fabric.name(host.at.dpid) if host.at else ""

    def network_at(self, port: PortId) -> str:
        """A port is in the network of the host declared there, or else in the default network."""
        declared = (host.network for host in self.at.get(port, ()) if host.declared)
        return self._declared_ports.get(port) or next(declared, DEFAULT_NETWORK)

    def is_declared_port(self, port: PortId) -> bool:
        return port in self._declared_ports or any(h.declared for h in self.at.get(port, ()))

    def admit(self, port: PortId, frame: frames.Frame) -> Host | None:
        """Return the host that sent `frame`, unless it claims an address that is another's."""
        by_arp = frame.ethertype == frames.ARP
        host = self._settle(port, frame.src, frame.src_ip, learn=not frame.housekeeping)
        if host is None:
            return None
        host.seen_at = self._ctx.now
        if frame.src_ip is None:
            return host
        if (by_arp or host.ip is None) and frame.src_ip != host.ip:
            if owner := self._owner(host.network, frame.src_ip):
                self._refuse(port, frame.src_ip, owner)
                return None
            if not (host.declared and host.declared.ip_is_given):
                self._update(host, host.mac, frame.src_ip, port)
        if by_arp and frame.src_ip == host.ip:
            host.ip_heard_at = self._ctx.now
            self.by_ip[host.network, frame.src_ip] = host
        return host

    def forget(self, host: Host) -> None:
        """Drop a learned host; a declared one is looked for again."""
        self._unindex(host)
        self._ctx.store.put("host", host.name, None)
        if host.declared:
            host.reset()
            self._index(host)

    def forget_port(self, port: PortId) -> None:
        for host in list(self.at.get(port, ())):
            self.forget(host)

    def _settle(
        self, port: PortId, mac: str, ip: str | None, *, learn: bool, quietly: bool = False
    ) -> Host | None:
        known = self.by_mac.get(mac)
        if known and known.declared and known.at == port:
            return known
        owner = next(
            (h for h in self._on_switch.get(port.dpid, ()) if self._is(h, port, mac, ip)), None
        )
        if known and known.declared and known is not owner:
            if not owner or known.declared.mac or not known.in_doubt:
                self._refuse(port, mac, known)
                return None
            self.forget(known)  # The machine has been moved to another declared port.
        if owner:
            # What else was learned on this port was learned under another network.
            for other in [known, *self.at.get(port, ())]:
                learned = other and not other.declared and other.name in self.by_name
                if other and learned and (other is known or other.network != owner.network):
                    self.forget(other)
            if owner.mac not in (None, mac):
                self.forget(owner)
            if not owner.ip and ip and not self._owner(owner.network, ip):
                owner.ip = ip
            self._update(owner, mac, owner.ip, port, quietly=quietly)
            return owner
        if known and known.at == port:
            return known
        return self._learn(port, mac, ip, known, quietly) if learn else None

    def _is(self, host: Host, port: PortId, mac: str, ip: str | None) -> bool:
        """Whether the sender is this declared host, which is declared on the sender's switch."""
        declared = host.declared
        if declared is None or declared.port not in (None, port.number):
            return False
        if declared.port is None:
            if self.is_declared_port(port) and self.network_at(port) != host.network:
                return False
            if host.at not in (None, port) and host.at and self._is_live(host.at):
                return False
        if declared.mac:
            return mac == declared.mac.lower()
        by_port_alone = declared.port is not None and not declared.ip_is_given
        vacant = host.at is None or host.in_doubt
        return ip == host.likely_ip or (by_port_alone and vacant and ip is not None)

    def _learn(
        self, port: PortId, mac: str, ip: str | None, known: Host | None, quietly: bool
    ) -> Host | None:
        network, limits = self.network_at(port), self._ctx.limits
        if ip and (owner := self._owner(network, ip)):
            self._refuse(port, ip, owner)
            return None
        if known and known.network != network:
            if known.at and self._is_live(known.at):
                self._refuse(port, mac, known)
                return None
            self.forget(known)
            known = None
        if len(self.at.get(port, ())) >= limits.hosts_per_port:
            self._ctx.warn(
                f"{self._fabric.place(port)} is at its limit of {limits.hosts_per_port} hosts"
            )
            return None
        if not known and len(self.by_name) - len(self.by_end) >= limits.learned_hosts:
            self._ctx.warn(f"the limit of {limits.learned_hosts} learned hosts is reached")
            return None
        host = known or Host(mac, network, seen_at=self._ctx.now)
        self._update(host, mac, host.ip or ip, port, quietly=quietly)
        return host

    def _owner(self, network: str, ip: str) -> Host | None:
        """Return the declared host whose address nobody in `network` may take."""
        if network == DEFAULT_NETWORK:
            suspects = [host for host in self.by_end.values() if host.ip == ip]
        else:
            suspects = [self.by_ip[network, ip]] if (network, ip) in self.by_ip else []
        return next((h for h in suspects if h.declared), None)

    def _refuse(self, port: PortId, address: str, owner: Host) -> None:
        place = self._fabric.place(port)
        self._ctx.warn(
            f"{place} claims {address}, which is {owner.name}'s: ignored", f"claim {place}"
        )

    def _update(
        self, host: Host, mac: str | None, ip: str | None, at: PortId, *, quietly: bool = False
    ) -> None:
        if not quietly and (mac, at) != (host.mac, host.at):
            where = f"{self._fabric.place(at)} in network {host.network}"
            self._ctx.log("host", f"host {host.name} ({ip or 'no address yet'}) is at {where}")
        if host.name in self.by_name:
            self._unindex(host)
        host.ip_heard_at = host.ip_heard_at if ip == host.ip else None
        host.mac, host.ip, host.at = mac, ip, at
        self._index(host)
        self._ctx.store.put(
            "host", host.name, {"network": host.network, "mac": mac, "ip": ip, "at": at}
        )

    def _index(self, host: Host) -> None:
        self.by_name[host.name] = host
        if host.mac:
            self.by_mac[host.mac] = host
        if host.ip and (host.declared or (host.network, host.ip) not in self.by_ip):
            self.by_ip[host.network, host.ip] = host
        if host.at:
            self.at.setdefault(host.at, []).append(host)
        self.changed.add(host.name)
        self._ctx.look_again()

    def _unindex(self, host: Host) -> None:
        del self.by_name[host.name]
        if host.mac and self.by_mac.get(host.mac) is host:
            del self.by_mac[host.mac]
        if host.ip and self.by_ip.get((host.network, host.ip)) is host:
            del self.by_ip[host.network, host.ip]
        if host.at:
            self.at[host.at].remove(host)
            if not self.at[host.at]:
                del self.at[host.at]
        self.changed.add(host.name)
        self._ctx.look_again()
