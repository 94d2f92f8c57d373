"""Polls the switches' counters, and says when traffic has outgrown the night's plan."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapath, Datapaths
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.flows import Flow, Flows
from ryu_apps.core.hosts import Hosts
from ryu_apps.core.mapping import Mapping
from ryu_apps.core.messages import PortCount, PortId, ReadCounts, ReadRules, RuleCount
from ryu_apps.core.meter import PortMeter
from ryu_apps.core.night import Night
from ryu_apps.core.rules import INGRESS
from ryu_apps.decisions.spikes import SpikeDetector

_SLOW_POLL_S = 1.0
# Routine work pauses this long when a wake begins, to leave it the switches and the controller.
_WAKE_S = 1.0
# Acknowledgements and the like: what flows back for each bit that was planned.
_REPLY_SHARE = 0.1
_SUSPICIOUS = 1.1


class Monitor:
    """Port counters are fresh and give the quick signal; flow counters say which link it is."""

    def __init__(
        self,
        ctx: Context,
        datapaths: Datapaths,
        fabric: Fabric,
        hosts: Hosts,
        flows: Flows,
        mapping: Mapping,
    ) -> None:
        self._ctx, self._datapaths, self._fabric = ctx, datapaths, fabric
        self._hosts, self._flows, self._mapping = hosts, flows, mapping
        self._by_port, self._by_flow = SpikeDetector(), SpikeDetector()
        self._ports: dict[PortId, PortMeter] = {}
        self._ports_due: dict[int, float] = {}
        self._flows_due: dict[int, float] = {}
        self._watched: Night | None = None
        self._watched_since, self._waking = 0.0, False
        self.on_spike: Callable[[str], None] = lambda reason: None

    def watch(self, night: Night | None) -> None:
        """Judge traffic against `night` from now on."""
        if night is not self._watched:
            self._watched, self._watched_since = night, self._ctx.now
            self._waking = night is None
            self._by_port.reset()
            self._by_flow.reset()
            self._ports_due.clear()

    @property
    def hurried(self) -> bool:
        return self._waking and self._ctx.now < self._watched_since + _WAKE_S

    def forget(self, port: PortId) -> None:
        self._ports.pop(port, None)

    def received_mbps(self, port: PortId) -> float:
        return self._ports[port].mean_mbps if port in self._ports else 0.0

    def step(self, sleeping: Iterable[int]) -> None:
        now, timing = self._ctx.now, self._ctx.timing
        if self.hurried:
            return
        fast_s, slow_s = (max(s, self._ctx.paced(0.0) / 2) for s in (timing.poll_s, _SLOW_POLL_S))
        quiet, sending = set(sleeping), {port.dpid for port in self._hosts.at}
        for dp in self._datapaths.synced():
            if dp.batches:
                continue  # Changes go first: a wake should not queue behind counters.
            if now >= self._ports_due.get(dp.dpid, 0.0):
                fast = self._watched and dp.dpid not in quiet
                self._ports_due[dp.dpid] = _next_beat(now, fast_s if fast else slow_s)
                self._datapaths.send(dp.dpid, ReadCounts())
            self._ctx.look_again(self._ports_due[dp.dpid])
            # The dpid spreads the switches' turns out.
            if now >= dp.audited_at + timing.audit_s * (0.75 + dp.dpid % 16 / 64):
                self._datapaths.audit(dp)
            elif dp.dpid in sending and now >= self._flows_due.get(dp.dpid, 0.0):
                self._flows_due[dp.dpid] = now + slow_s
                self._datapaths.send(dp.dpid, ReadRules(everything=False))

    def on_port_counts(self, dp: Datapath, counts: Iterable[PortCount]) -> None:
        for count in counts:
            if count.number in dp.ports:
                port = PortId(dp.dpid, count.number)
                meter = self._ports.get(port) or self._ports.setdefault(port, PortMeter())
                fresh = meter.read(self._ctx.now, count.received_bytes, count.clock_s)
                if fresh and self._watched and meter.began_at >= self._watched_since:
                    self._judge_port(port, meter)

    def on_rule_counts(self, counts: Iterable[RuleCount]) -> None:
        ctx = self._ctx
        for rule, byte_count, age_s in counts:
            pair = rule.pair if rule.cookie == INGRESS else None
            if pair is None or pair not in self._mapping.flow_of:
                continue
            flow, side = self._mapping.flow_of[pair]
            meter = flow.meters[side]
            if meter.read(ctx.now, byte_count, age_s):
                flow.active_at = ctx.now
            if self._watched:
                ends = (flow.dst, flow.src) if side else (flow.src, flow.dst)
                name = f"{flow.id} (back)" if side else flow.id
                planned = self._allowance(*ends)
                rate = meter.at_least_mbps(self._watched_since)
                self._judge_demand(self._by_flow, name, rate, planned, _SLOW_POLL_S, [flow])

    def _judge_port(self, port: PortId, meter: PortMeter) -> None:
        ctx, fabric, span_s = self._ctx, self._fabric, meter.span_s
        if link := fabric.at.get(port):
            cable = fabric.substrate.cable_by_id.get(link.id)
            if cable and self._mapping.night:
                sender = fabric.name(link.other(port).dpid)
                name = f"cable {cable.id} from {sender}"
                planned = self._mapping.router.booked_mbps.get((cable.id, sender), 0.0)
                capacity, rate = cable.capacity_from(sender), meter.beyond(planned)
                self._report(
                    self._by_port.load(ctx.now, ctx.policy, name, rate, planned, capacity, span_s)
                )
            return
        sent = {
            (host.name, other): flow
            for host in self._hosts.at.get(port, ())
            for flow in (self._flows.of_host.get(host.name, ()) if meter.mbps else ())
            for other in (flow.src, flow.dst)
            if self._flows.between.get((host.name, other)) is flow
        }
        if not sent:
            return
        planned = sum(self._allowance(*ends) for ends in sent)
        rate = meter.beyond(planned)
        busy = sorted(flow.id for flow in sent.values() if flow.declared or flow.measured_mbps)
        names = busy if len(busy) == 1 else sorted({host for host, _ in sent})
        self._judge_demand(self._by_port, ", ".join(names), rate, planned, span_s, sent.values())
        if rate > planned * _SUSPICIOUS + ctx.policy.spike_floor_mbps:
            self._flows_due[port.dpid] = 0.0  # One link of several may be spiking: look closer.

    def _judge_demand(
        self,
        detector: SpikeDetector,
        name: str,
        rate: float,
        planned: float,
        span_s: float,
        flows: Iterable[Flow],
    ) -> None:
        narrowest = 0.0
        if self._watched and self._watched.measured:
            cables = self._fabric.substrate.cable_by_id
            used = (c for flow in flows if flow.path for c in flow.path.cables if c in cables)
            narrowest = min((cables[c].capacity_mbps for c in used), default=0.0)
        ctx = self._ctx
        self._report(
            detector.demand(
                ctx.now, ctx.policy, name, rate, planned, span_s, narrowest_mbps=narrowest
            )
        )

    def _allowance(self, src: str, dst: str) -> float:
        """Return what was planned from one host to another, or else a share for replies."""
        return max(self._planned(src, dst), _REPLY_SHARE * self._planned(dst, src))

    def _planned(self, src: str, dst: str) -> float:
        night = self._watched
        flows = self._flows.all_between.get((src, dst), ())
        return sum(night.rate_of(flow) for flow in flows) if night else 0.0

    def _report(self, reason: str | None) -> None:
        if reason:
            self.on_spike(reason)


def _next_beat(now: float, period_s: float) -> float:
    """Switches are polled together, so that one pass serves them all."""
    return (round(now / period_s) + 1) * period_s
