"""Notices traffic that is not ours on cables, which must then stay awake."""

from __future__ import annotations

from collections.abc import Iterable

from ryu_apps.core.context import Context
from ryu_apps.core.fabric import Fabric, Link
from ryu_apps.core.messages import PortId, RuleCount
from ryu_apps.core.rules import CONTROLLER, LAST_PHYSICAL_PORT, Rule

MEMORY_S = 300.0
_LOCAL = 0xFFFFFFFE


class Foreign:
    """Such traffic either matches another app's rule, or reaches the controller from a cable."""

    def __init__(self, ctx: Context, fabric: Fabric) -> None:
        self._ctx, self._fabric = ctx, fabric
        self._bytes: dict[int, dict[Rule, int]] = {}
        self._seen: dict[PortId, float] = {}

    def on_frame(self, port: PortId) -> None:
        if port not in self._seen:
            self._ctx.look_again()
        self._seen[port] = self._ctx.now

    def on_rules(self, dpid: int, ports: Iterable[int], counts: Iterable[RuleCount]) -> None:
        before = self._bytes.get(dpid, {})
        after = self._bytes[dpid] = {c.rule: c.bytes for c in counts if not c.rule.ours}
        for rule, byte_count in after.items():
            if byte_count in (0, before.get(rule)):
                continue
            outputs = [port for port in rule.outputs if port != CONTROLLER]
            unknown = any(name == "elsewhere" for name, _ in rule.actions)
            if unknown or any(LAST_PHYSICAL_PORT < port != _LOCAL for port in outputs):
                outputs = list(ports)  # Flooding, a group or a further table: any port may be used.
            in_port = dict(rule.match).get("in_port")
            for port in [*outputs, in_port] if outputs else ():
                if isinstance(port, int):
                    self.on_frame(PortId(dpid, port))

    def cables(self) -> dict[Link, str]:
        self._seen = {p: at for p, at in self._seen.items() if at > self._ctx.now - MEMORY_S}
        return {
            self._fabric.at[port]: f"{self._fabric.place(port)} carries traffic that is not ours"
            for port in sorted(self._seen, reverse=True)
            if port in self._fabric.at
        }
