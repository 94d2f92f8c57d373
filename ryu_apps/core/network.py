"""Joins the parts that keep the network as it is wanted, and runs them in order."""

from __future__ import annotations

from ryu_apps.core.cables import Cables
from ryu_apps.core.chassis import Chassis
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapaths
from ryu_apps.core.discovery import Discovery
from ryu_apps.core.edge import Edge
from ryu_apps.core.fabric import Fabric, Link
from ryu_apps.core.flows import Flows
from ryu_apps.core.foreign import Foreign
from ryu_apps.core.hosts import Hosts
from ryu_apps.core.mapping import Mapping
from ryu_apps.core.messages import PortId
from ryu_apps.core.monitor import Monitor
from ryu_apps.core.reconciler import Reconciler
from topology.model import Scenario

_FORGET_AFTER_S = 86_400.0


class Network:
    def __init__(self, ctx: Context, secret: bytes) -> None:
        self.ctx = ctx
        self.datapaths = datapaths = Datapaths(ctx)
        self.fabric = fabric = Fabric(ctx, datapaths)
        self.discovery = Discovery(ctx, datapaths, fabric, secret)
        self.hosts = hosts = Hosts(ctx, fabric, self.discovery.is_host_port)
        self.flows = Flows(ctx, hosts)
        self.mapping = Mapping(ctx, fabric, hosts, self.flows)
        self.reconciler = Reconciler(ctx, datapaths, fabric, self.mapping)
        self.cables = Cables(ctx, datapaths, fabric)
        self.chassis = Chassis(ctx, datapaths, fabric)
        self.foreign = Foreign(ctx, fabric)
        self.edge = Edge(ctx, datapaths, fabric, self.discovery, hosts, self.flows)
        self.monitor = Monitor(ctx, datapaths, fabric, hosts, self.flows, self.mapping)
        self.discovery.holds_declared_host = hosts.is_declared_port
        self.discovery.on_new_link = self._forget_ghosts
        self.cables.send_probe = self.discovery.send_probe
        self.wake_reason = "peak mapping"
        self._rerouted = False
        self.sleeping: set[int] = set()

    def declare(self, scenario: Scenario) -> None:
        carried, night = dict(self.mapping.flow_of), self.mapping.night
        self.fabric.declare(scenario)
        self.hosts.declare(scenario)
        self.flows.declare(scenario)
        for pair, (flow, side) in carried.items():
            src, dst = map(self.hosts.by_mac.get, pair)
            if src and dst:
                self.flows.carry_over(flow, side, src, dst, night.rate_of(flow) if night else 0.0)
        self.edge.search_soon()

    def forget_port(self, port: PortId) -> None:
        """Forget what was plugged in, as when a lab is rebuilt under the same dpids."""
        self.hosts.forget_port(port)
        if link := self.fabric.at.get(port):
            self.fabric.forget_link(link)

    def pinned_cables(self) -> dict[Link, str]:
        """Return the cables that stay awake whatever the plan says, with the reason."""
        return {**self.foreign.cables(), **self.cables.raised_by_operator()}

    def converge(self) -> None:
        """Take every step from actual towards wanted that can be taken now."""
        mapping, cables = self.mapping, self.cables
        self.fabric.refresh()
        self.datapaths.step()
        mapping.step()
        pinned = self.pinned_cables()
        cables.wanted_asleep = mapping.cables_to_sleep(pinned)
        cables.in_use = mapping.router.users.keys()
        cables.step(
            lambda link: pinned.get(link) or mapping.woken_for.get(link.id, self.wake_reason)
        )
        self._rerouted = cables.assess()
        if self._rerouted:
            mapping.step()
            self.ctx.look_again()
        self.reconciler.step()
        if mapping.night and not self.reconciler.pending and not self._rerouted:
            cables.shut(mapping.night.reason)
        self._rest_switches()
        self.discovery.step(hurried=self.monitor.hurried)
        self.edge.step()
        self.monitor.step(self.sleeping)

    @property
    def busy(self) -> bool:
        """Whether anything is still on its way. What waits on a fault does not count."""
        return bool(
            self.reconciler.pending
            or self.mapping.changed
            or self.flows.changed
            or self._rerouted
            or self.cables.busy
            or self.chassis.busy
            or any(link.state in ("waking", "unseen") for link in self.fabric.links.values())
        )

    @property
    def has_taken_stock(self) -> bool:
        """Whether switches and cables have stopped turning up, so that a plan would cover them."""
        latest = max(dp.synced_at for dp in self.datapaths)
        awaited = any(
            not (dp.synced or dp.away or self.datapaths.is_lost(dp.dpid))
            for dp in map(self.datapaths.__getitem__, self.fabric.dpids.values())
        )
        return not self.busy and not awaited and self.ctx.now > latest + self.ctx.timing.lldp_s

    def unconfirmed(self, since: float = float("-inf")) -> list[str]:
        """Return what we asked for and were not given, but by switches lost before `since`."""
        datapaths, fabric = self.datapaths, self.fabric
        lines = [*datapaths.refused_pairs.values(), *datapaths.refused_ports.values()]
        lines += [
            f"{fabric.name(port.dpid)} is not connected, and may still have ports shut"
            for port in self.cables.held
            if datapaths.is_lost(port.dpid)
            and datapaths[port.dpid].lost_at >= since
            and fabric.at.get(port) not in self.cables.wanted_asleep
        ]
        return list(dict.fromkeys(lines + self.chassis.faults()))

    @property
    def owes_a_wake(self) -> bool:
        """Whether something that we turned off is still off, and within reach."""
        reachable = (not self.datapaths.is_lost(port.dpid) for port in self.cables.ours())
        return self.chassis.owes_power or any(reachable)

    def retry_now(self) -> None:
        self.reconciler.retry_now()
        self.cables.retry_now()

    def tidy(self) -> None:
        """Forget what has long been gone, so that neither memory nor the list of faults grows."""
        self.flows.expire()
        fabric, long_ago = self.fabric, self.ctx.now - _FORGET_AFTER_S
        self.cables.forget_gone(long_ago)
        for link in list(fabric.links.values()):
            ours = any(end in self.cables.held for end in link.ends)
            if link.state == "failed" and link.since < long_ago and not ours:
                fabric.forget_link(link)
        in_use = {port.dpid for port in (*fabric.at, *self.cables.held, *self.hosts.at)}
        for dp in self.datapaths:
            if not dp.connected and dp.lost_at < long_ago and dp.dpid not in in_use:
                fabric.forget_switch(dp.dpid)

    def _rest_switches(self) -> None:
        """Of the plan's sleeping switches, find those that nothing has needed since."""
        night, dpids = self.mapping.night, self.fabric.dpids
        resting = (
            {dpids[s] for s in night.plan["sleeping_switches"] if s in dpids} if night else set()
        )
        if resting:
            resting -= {port.dpid for port in self.discovery.host_ports()}
        self.sleeping = {dpid for dpid in resting if not self.datapaths.is_lost(dpid)}
        for link in self.fabric.links.values() if resting else ():
            if link.usable and link.state != "asleep":
                self.sleeping.difference_update(end.dpid for end in link.ends)
            if link.usable and link not in self.cables.wanted_asleep:
                resting.difference_update(end.dpid for end in link.ends)
        self.sleeping &= resting
        ready = set() if self.cables.busy or not self.ctx.config.hooks else self.sleeping
        self.chassis.step(resting, {dpid for dpid in ready if self._may_lose_power(dpid)})

    def _may_lose_power(self, dpid: int) -> bool:
        """Not while it may still forward, nor if it would forget that an operator shut a port."""
        dp = self.datapaths[dpid]
        shut = (PortId(dpid, port.number) for port in dp.ports.values() if port.shut)
        operators = any(port in self.fabric.at and port not in self.cables.held for port in shut)
        return not operators and not any(rule.pair for rule in dp.rules.values())

    def _forget_ghosts(self, link: Link) -> None:
        """What was learned on a port before it was known to lead to a switch is no host."""
        for end in link.ends:
            self.hosts.forget_port(end)
