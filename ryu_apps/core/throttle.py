"""Limits how many frames reach the logic, for each port and in all."""

from __future__ import annotations

from dataclasses import dataclass

from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapaths
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.messages import AddRule, PortId
from ryu_apps.core.rules import throttle_rules

_BLOCK_S = 1


@dataclass
class _Bucket:
    """Holds one second's worth of frames."""

    tokens: float
    filled_at: float
    blocked_until: float = 0.0

    def take(self, now: float, rate: float) -> bool:
        self.tokens = min(rate, self.tokens + (now - self.filled_at) * rate)
        self.filled_at = now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True


class Throttle:
    def __init__(self, ctx: Context, datapaths: Datapaths, fabric: Fabric) -> None:
        self._ctx, self._datapaths, self._fabric = ctx, datapaths, fabric
        self._all = _Bucket(ctx.limits.packet_ins, ctx.now)
        self._ports: dict[PortId, _Bucket] = {}

    def forget(self, port: PortId) -> None:
        self._ports.pop(port, None)

    def allows(self, port: PortId) -> bool:
        """Count a frame. A port over its limit is silenced on the switch for a moment."""
        ctx, rate = self._ctx, self._ctx.limits.packet_ins_per_port
        bucket = self._ports.get(port) or self._ports.setdefault(port, _Bucket(rate, ctx.now))
        if not bucket.take(ctx.now, rate):
            if ctx.now >= bucket.blocked_until:
                bucket.blocked_until = ctx.now + _BLOCK_S
                place = self._fabric.place(port)
                ctx.warn(f"{place} sends over {rate:g} packet-ins a second: dropping the rest")
                for rule in throttle_rules(
                    port.number, _BLOCK_S, lldp_too=port not in self._fabric.at
                ):
                    self._datapaths.change(port.dpid, AddRule(rule))
        elif self._all.take(ctx.now, ctx.limits.packet_ins):
            return True
        else:
            ctx.warn(
                f"over {ctx.limits.packet_ins:g} packet-ins a second in all: dropping the rest"
            )
        ctx.totals["dropped_packet_ins"] += 1
        return False
