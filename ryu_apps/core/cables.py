"""Shuts and raises ports, remembers which are ours, and says what state each cable is in."""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import dataclass

from ryu_apps import shapes
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapath, Datapaths
from ryu_apps.core.fabric import Fabric, Link
from ryu_apps.core.messages import Port, PortId, SetPort

_RETRY_S = 1.0
_LONGEST_RETRY_S = 30.0
_DOUBT_S = 0.25
_RAISING_S = 2.0
_Verdict = tuple[shapes.CableState, str]


@dataclass
class _Hold:
    """A port that we shut, or are about to. It is ours until it has been read back as up."""

    reason: str
    confirmed: bool = False
    asked_shut: bool = False
    tries: int = 0
    retry_at: float = 0.0


class Cables:
    def __init__(self, ctx: Context, datapaths: Datapaths, fabric: Fabric) -> None:
        self._ctx, self._datapaths, self._fabric = ctx, datapaths, fabric
        self.held = {
            PortId(*saved["port"]): _Hold(saved["reason"])
            for saved in ctx.store.saved("shut").values()
        }
        for port in self.held.keys() & fabric.at.keys():
            fabric.at[port].logged = "asleep"
        self.wanted_asleep: Set[Link] = set()
        self.in_use: Set[str] = set()
        self.send_probe: Callable[[PortId], None] = lambda port: None
        self._raised = {PortId(*port) for port in ctx.store.saved("raised").get("ports", ())}
        self._dark: dict[Link, _Hold] = {}
        self.busy = False

    def on_port(self, port_id: PortId, before: Port | None, port: Port) -> None:
        """Notice a port that we hold shut being raised by someone else."""
        hold, link = self.held.get(port_id), self._fabric.at.get(port_id)
        if not hold or not hold.confirmed or port.shut:
            return
        hold.confirmed = False
        if link and before and not self._datapaths[port_id.dpid].away:
            self._raised.add(port_id)
            self._ctx.store.put("raised", "ports", sorted(self._raised))

    def raised_by_operator(self) -> dict[Link, str]:
        """Return the cables that stay up for the rest of the night."""
        at, place = self._fabric.at, self._fabric.place
        return {at[p]: f"the operator raised {place(p)}" for p in self._raised if p in at}

    def end_night(self) -> None:
        self._raised.clear()
        self._ctx.store.put("raised", "ports", None)

    def on_connected(self, dp: Datapath) -> None:
        """A switch that restarts has its ports up, and that is no operator's doing."""
        for port, hold in self.held.items():
            if port.dpid == dp.dpid:
                hold.confirmed, hold.retry_at = False, 0.0

    def adopt_shut_ports(self, reason: str) -> None:
        """Treat every shut port as ours, so that the next wake raises it."""
        for dp in self._datapaths.synced():
            for port in dp.ports.values():
                if port.shut and (port_id := PortId(dp.dpid, port.number)) not in self.held:
                    self._hold(port_id, reason)
                    if port_id not in self._fabric.at:
                        self._ctx.log_port(
                            self._fabric.name(dp.dpid), port.number, None, "awake", reason
                        )

    def ours(self) -> list[PortId]:
        """Return the ports that we hold, but for those that their switch says are gone."""
        datapaths = self._datapaths
        return [p for p in self.held if not datapaths[p.dpid].synced or datapaths.port(p)]

    def forget_gone(self, before: float) -> None:
        for port in self.held.keys() - self.ours():
            if port not in self._fabric.at or self._fabric.at[port].since < before:
                self._release(port)

    def retry_now(self) -> None:
        for hold in (*self.held.values(), *self._dark.values()):
            hold.tries, hold.retry_at = 0, 0.0
        self._datapaths.refused_ports.clear()

    def shut(self, reason: str) -> None:
        """Take hold of the cables that should sleep and that no rule of ours sends into."""
        links = [link for link in self.wanted_asleep if link.state == "awake"]
        links = [link for link in links if not any(end in self.held for end in link.ends)]
        dpids = {end.dpid for link in links for end in link.ends}
        sending = {
            PortId(dpid, port)
            for dpid in dpids
            for rule in self._datapaths[dpid].present_and_coming_rules()
            for port in rule.outputs
        }
        for link in sorted(links, key=lambda link: link.ends):
            if all(self._datapaths[e.dpid].synced and e not in sending for e in link.ends):
                for end in link.ends:
                    self._hold(end, reason)
                self.busy = True
                self._ctx.look_again()

    def step(self, wake_reason: Callable[[Link], str]) -> None:
        """Bring every port that we hold to the state that is wanted of it."""
        self.busy = False
        journalled = self._ctx.store.commit()
        for port_id, hold in list(self.held.items()):
            dp, link = self._datapaths[port_id.dpid], self._fabric.at.get(port_id)
            shut = link in self.wanted_asleep
            if link and not shut and link.wake_by is None:
                link.wake_reason = wake_reason(link)
                link.wake_by = self._ctx.now + self._ctx.timing.port_wake_s
                link.doubt(self._ctx.now)
            elif link and shut:
                link.wake_by = None
            port = dp.ports.get(port_id.number)
            if not dp.synced or port is None or (dp.away and not shut):
                self.busy |= not dp.synced and not dp.away and not self._datapaths.is_lost(dp.dpid)
            elif port_id in self._datapaths.in_flight:
                self.busy = True
            elif port.shut == shut:
                self._reached(port_id, hold, link, shut)
            elif journalled or not shut:
                self.busy |= port_id not in self._datapaths.refused_ports
                if shut and link and link.logged == "asleep":
                    self._ctx.warn(f"{self._fabric.place(port_id)} was found up; shutting it again")
                self._try(hold, [(port_id, port)], shut)
        self._retry_dark()

    def assess(self) -> bool:
        """Work out and log every cable's state. Return whether routes may have to change."""
        revision = self._fabric.revision
        unsteady = {dp.dpid for dp in self._datapaths if dp.away or not dp.synced}
        for link in self._fabric.links.values():
            a, b = link.ends
            # Most cables are simply awake; a port that stops being live clears `crossed`.
            quiet = link.state == link.logged == "awake" and len(link.crossed) == 2
            held = a in self.held or b in self.held
            if quiet and not held and a.dpid not in unsteady and b.dpid not in unsteady:
                continue
            state, reason = self._judge(link)
            if state == "awake":
                link.wake_by = None
            usable = state not in ("failed", "shut by operator")
            if not usable:
                link.trusted_at = self._ctx.now + self._ctx.timing.repair_hold_s
            if usable != link.usable:
                self._fabric.revision += 1
            if state != link.state:
                link.since = self._ctx.now
            link.state, link.reason, link.usable = state, reason, usable
            # The far end of a port that an operator shuts may report first: that is no failure.
            unsure = state == "failed" and self._ctx.now < link.since + _DOUBT_S
            if state not in ("waking", "unseen", link.logged) and not unsure:
                link.logged = state
                for end in link.ends:
                    names = self._fabric.name(end.dpid), self._fabric.name(link.other(end).dpid)
                    self._ctx.log_port(names[0], end.number, names[1], state, reason)
                if not usable:
                    link.wake_reason = "back in service"
        return revision != self._fabric.revision

    def _judge(self, link: Link) -> _Verdict:
        now, place = self._ctx.now, self._fabric.place
        switches = [self._datapaths[end.dpid] for end in link.ends]
        holds = [self.held[end] for end in link.ends if end in self.held]
        sleeping = bool(holds) and link in self.wanted_asleep
        for dp in switches:
            if not dp.synced and self._datapaths.is_lost(dp.dpid):
                return "failed", f"{self._fabric.name(dp.dpid)} is not connected"
        if switches[0].away or switches[1].away:
            if not holds and not link.usable:
                return link.state, link.reason
            link.wake_by = None if sleeping else now + self._ctx.timing.port_wake_s
            return ("asleep", holds[0].reason) if sleeping else ("waking", link.wake_reason)
        if not (switches[0].synced and switches[1].synced):
            heard = [self._datapaths.port(e) for e in link.ends if self._datapaths[e.dpid].synced]
            if link.state == "awake" and not holds and not all(p and p.live for p in heard):
                return "failed", "the link is down"
            return ("asleep", holds[0].reason) if sleeping else (link.state, link.reason)

        ports = [dp.ports.get(end.number) for dp, end in zip(switches, link.ends, strict=True)]
        for end, port in zip(link.ends, ports, strict=True):
            if port is None:
                return "failed", f"{place(end)} is gone"
            if port.shut and end not in self.held:
                link.shut_seen_at = now
                return "shut by operator", f"{place(end)} was shut, and not by offpeak"
            if port.shut and not sleeping and end in self._datapaths.refused_ports:
                return "failed", self._datapaths.refused_ports[end]
        if sleeping:
            if all(hold.confirmed for hold in holds) or link.logged == "asleep":
                return "asleep", holds[0].reason
            return "waking", holds[0].reason  # Neither in use nor confirmed as shut.
        live = all(port and port.live for port in ports)
        if live and not holds and link.wake_by and link.usable and link.id not in self.in_use:
            link.crossed.update(link.ends)  # Nothing waits on it, so routine probing will do.
        if live and not holds and len(link.crossed) == 2:
            return "awake", link.wake_reason
        if link.state == "shut by operator" and now < link.shut_seen_at + _RAISING_S:
            return link.state, link.reason
        resynced_at = max(dp.synced_at for dp in switches)
        checking = live and now < resynced_at + 2 * self._ctx.paced(self._ctx.timing.lldp_s)
        if link.usable and (checking or (link.wake_by is not None and now < link.wake_by)):
            return "waking", link.wake_reason
        cause = "frames do not cross the cable" if live else "the link is down"
        return "failed", cause if link.wake_by is None else f"it did not come back: {cause}"

    def _hold(self, port: PortId, reason: str) -> None:
        self.held[port] = _Hold(reason)
        saved = {"port": port, "reason": reason}
        self._ctx.store.put("shut", f"{port.dpid}:{port.number}", saved, durable=True)

    def _release(self, port: PortId) -> None:
        del self.held[port]
        self._ctx.store.put("shut", f"{port.dpid}:{port.number}", None)

    def _reached(self, port: PortId, hold: _Hold, link: Link | None, shut: bool) -> None:
        self._datapaths.refused_ports.pop(port, None)
        if shut:
            hold.confirmed, hold.tries, hold.retry_at = True, 0, 0.0
            return
        self._release(port)
        if link:
            link.wake_by = self._ctx.now + self._ctx.timing.port_wake_s
            if link.id in self.in_use and link.other(port) not in self.held:
                for end in link.ends:  # Frames often cross before the switch reports the link.
                    self.send_probe(end)
            self._dark[link] = _Hold("", tries=1, retry_at=self._ctx.now + 2 * _RETRY_S)

    def _try(self, hold: _Hold, ports: list[tuple[PortId, Port]], shut: bool) -> None:
        if shut != hold.asked_shut:
            hold.asked_shut, hold.tries, hold.retry_at = shut, 0, 0.0
        if self._ctx.now < hold.retry_at:
            return
        hold.retry_at = self._ctx.now + min(_RETRY_S * 2 ** min(hold.tries, 10), _LONGEST_RETRY_S)
        hold.tries += 1
        hold.confirmed = False
        for port_id, port in ports:
            self._datapaths.change(port_id.dpid, SetPort(port, shut))

    def _retry_dark(self) -> None:
        """Keep asking the ports that were raised and show no link."""
        for link, hold in list(self._dark.items()):
            if (
                link.wake_by is None
                or link.state == "shut by operator"
                or link.ends not in self._fabric.links
            ):
                del self._dark[link]
            elif self._ctx.now >= hold.retry_at:
                ports = [
                    (end, port)
                    for end in link.ends
                    if self._datapaths[end.dpid].synced
                    and (port := self._datapaths.port(end))
                    and not port.shut
                ]
                if ports:
                    self._ctx.warn(f"cable {link.id} has not come back; trying its ports again")
                self._try(hold, ports, shut=False)
