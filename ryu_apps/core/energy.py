"""Modelled watts now, over the last day, and as energy saved."""

from __future__ import annotations

from collections import deque

from ryu_apps import shapes
from ryu_apps.core.network import Network
from topology.power import watts

_SAMPLE_S = 60.0
_KEPT_SAMPLES = 2000
_JOULES_PER_KWH = 3.6e6


class Energy:
    """Time in which the controller was not running counts as nothing saved."""

    def __init__(self, network: Network) -> None:
        self._net, self._ctx = network, network.ctx
        self.saved_kwh = shapes.Savings(ports=0.0, chassis_off=0.0, chassis_could_be_off=0.0)
        self.saved_kwh.update(self._ctx.store.saved("totals").get("kwh", {}))
        self.history: deque[shapes.PowerSample] = deque(maxlen=_KEPT_SAMPLES)
        self._counted_at = self._ctx.now
        self._last = self.watts()

    def watts(self) -> shapes.StatusWatts:
        net, substrate = self._net, self._net.fabric.substrate
        cables = [link.id for link in net.fabric.by_id.values() if link.state == "asleep"]
        sleeping = [net.fabric.name(dpid) for dpid in net.sleeping]
        off = [net.fabric.name(dpid) for dpid in net.sleeping if net.chassis.is_off(dpid)]
        before, ports_shut = watts(substrate), watts(substrate, (), cables)
        now, after = watts(substrate, off, cables), watts(substrate, sleeping, cables)
        saved = shapes.Savings(
            ports=round(before - ports_shut, 6),
            chassis_off=round(ports_shut - now, 6),
            chassis_could_be_off=round(now - after, 6),
        )
        return shapes.StatusWatts(before=before, now=now, after=after, saved=saved)

    def count(self) -> None:
        ctx, last, current = self._ctx, self._last, self.watts()
        kwh_per_w = (ctx.now - self._counted_at) / _JOULES_PER_KWH
        for part in ("ports", "chassis_off", "chassis_could_be_off"):
            self.saved_kwh[part] += last["saved"][part] * kwh_per_w
        self._counted_at, self._last = ctx.now, current
        if current != last or not self.history or ctx.wall - self.history[-1]["time"] >= _SAMPLE_S:
            self.history.append(
                shapes.PowerSample(
                    time=ctx.wall,
                    before_w=current["before"],
                    now_w=current["now"],
                    after_w=current["after"],
                )
            )
            ctx.store.put("totals", "kwh", dict(self.saved_kwh))
            ctx.store.put("totals", "counts", dict(ctx.totals))
