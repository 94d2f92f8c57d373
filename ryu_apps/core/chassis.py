"""Cuts the power of sleeping switches through their hooks, and gives it back."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass
from typing import Literal

from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapath, Datapaths
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.messages import RunHook

_RETRY_S = 2.0
_LONGEST_RETRY_S = 60.0


@dataclass
class _Supply:
    """A switch whose power-off hook has been started, and which has not come back since."""

    switch: str
    running: Literal["off", "on"] | None = None
    cut: bool = False
    restored: bool = False
    fault: str | None = None
    tries: int = 0
    retry_at: float = 0.0


class Chassis:
    def __init__(self, ctx: Context, datapaths: Datapaths, fabric: Fabric) -> None:
        self._ctx, self._datapaths, self._fabric = ctx, datapaths, fabric
        self._supplies: dict[int, _Supply] = {}
        self.busy = False
        for dpid, saved in ctx.store.saved("power").items():
            self._supplies[int(dpid)] = _Supply(saved["switch"], cut=saved["cut"])
            self._send_away(datapaths[int(dpid)])

    @property
    def lead_s(self) -> float:
        return max((hooks.wake_s for hooks in self._ctx.config.hooks.values()), default=0.0)

    @property
    def longest_s(self) -> float:
        """The most that one round of hooks may add to a transition."""
        hooks = self._ctx.config.hooks.values()
        return max(
            (h.power_off.timeout_s + h.power_on.timeout_s + h.wake_s for h in hooks), default=0.0
        )

    @property
    def owes_power(self) -> bool:
        return bool(self._supplies)

    def is_off(self, dpid: int) -> bool:
        """Whether the hook reported success, and the switch has indeed gone."""
        supply = self._supplies.get(dpid)
        return bool(supply and supply.cut and not self._datapaths[dpid].connected)

    def faults(self) -> list[str]:
        return [supply.fault for supply in self._supplies.values() if supply.fault]

    def adopt_missing_switches(self) -> None:
        """Treat every switch that is not connected as powered off by us."""
        for switch, dpid in self._fabric.dpids.items():
            missing = not self._datapaths[dpid].connected and dpid not in self._supplies
            if missing and self._ctx.config.hooks_for(switch):
                self._record(dpid, _Supply(switch))
                self._send_away(self._datapaths[dpid])

    def step(self, may_be_off: Set[int], ports_are_shut: Set[int]) -> None:
        for dpid in sorted(ports_are_shut - self._supplies.keys()):
            switch = self._fabric.name(dpid)
            if (hooks := self._ctx.config.hooks_for(switch)) and self._datapaths[dpid].synced:
                self._record(dpid, _Supply(switch))
                if self._ctx.store.commit():
                    self._supplies[dpid].running = "off"
                    self._send_away(self._datapaths[dpid])
                    self._ctx.actions.append(RunHook(dpid, switch, hooks.power_off))
        self.busy = False
        for dpid, supply in list(self._supplies.items()):
            if supply.running is None and (dpid not in may_be_off or supply.tries):
                self._bring_back(self._datapaths[dpid], supply)
            coming = dpid in self._supplies and supply.tries > 0
            self.busy |= (supply.running is not None or coming) and not supply.fault

    def on_done(self, dpid: int, error: str | None) -> None:
        ctx, supply, dp = self._ctx, self._supplies[dpid], self._datapaths[dpid]
        kind, supply.running = supply.running, None
        ctx.look_again()
        if error:
            supply.fault = f"the power-{kind} hook of {supply.switch} failed: {error}"
            ctx.log("warning", supply.fault, switch=supply.switch)
            if kind == "on":
                dp.lost_at = ctx.now
                supply.retry_at = ctx.now + min(
                    _RETRY_S * 2 ** min(supply.tries, 9), _LONGEST_RETRY_S
                )
            return
        ctx.log("power", f"{supply.switch} powered {kind}", switch=supply.switch, state=kind)
        supply.cut, supply.restored = kind == "off", kind == "on"
        self._record(dpid, supply)
        if kind == "off":
            self._datapaths.hang_up(dp)  # A switch without power does not close its connection.
        elif hooks := ctx.config.hooks_for(supply.switch):
            supply.retry_at = ctx.now + hooks.wake_s + ctx.timing.start_grace_s

    def _bring_back(self, dp: Datapath, supply: _Supply) -> None:
        ctx, hooks = self._ctx, self._ctx.config.hooks_for(supply.switch)
        if dp.synced and (supply.tries or not hooks):
            dp.away = False
            del self._supplies[dp.dpid]
            ctx.store.put("power", dp.dpid, None)
            ctx.look_again()
        elif hooks is None:
            supply.fault = f"{supply.switch} was powered off, and has no hook to power it on"
            dp.lost_at = ctx.now
        elif ctx.now >= supply.retry_at:
            if supply.restored:
                supply.fault = f"{supply.switch} has not connected since it was powered on"
                ctx.warn(supply.fault)
                dp.lost_at = ctx.now
            elif not supply.tries:
                supply.fault = None
            supply.running, supply.restored = "on", False
            supply.tries += 1
            ctx.actions.append(RunHook(dp.dpid, supply.switch, hooks.power_on))

    def _record(self, dpid: int, supply: _Supply) -> None:
        self._supplies[dpid] = supply
        self._ctx.store.put(
            "power", dpid, {"switch": supply.switch, "cut": supply.cut}, durable=True
        )

    @staticmethod
    def _send_away(dp: Datapath) -> None:
        dp.away, dp.lost_at = True, float("inf")
