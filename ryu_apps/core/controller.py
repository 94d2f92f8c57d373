"""The whole logic behind one door: tell it the time and what happened, and take its actions."""

from __future__ import annotations

import hashlib
import json

from ryu_apps.config import Config
from ryu_apps.core import messages as m
from ryu_apps.core.context import Context
from ryu_apps.core.declarations import Declarations, Proposal
from ryu_apps.core.energy import Energy
from ryu_apps.core.inbox import Inbox
from ryu_apps.core.modes import Modes, Sleep, Ticket
from ryu_apps.core.network import Network
from ryu_apps.core.store import Disk, Store
from topology.formats.scenario import to_document
from topology.model import Scenario

_TICK_S = 0.1
_STALL_S = 1.0
_CHORES_S = 1.0
_TIDY_S = 60.0
_REMEDY = "ports that were asleep look shut by the operator: `offpeak wake --all` raises them"


class Controller:
    def __init__(self, config: Config, disk: Disk, secret: bytes, now: float, wall: float) -> None:
        self.ctx = Context(config, Store(disk), now, wall)
        self.network = Network(self.ctx, secret)
        self.declarations = Declarations(self.network)
        self.modes = Modes(self.network, self.declarations)
        self.energy = Energy(self.network)
        self._inbox = Inbox(self.network)
        self._chores_at = self._tidy_at = now
        self.state_loss: str | None = self.ctx.store.saved("notice").get("state_loss")
        self.network.monitor.on_spike = self._on_spike
        if disk.damage:
            self._report_loss(disk.damage)
        if self.ctx.policy.advisory and self.modes.night:
            self.modes.wake("advisory mode", "auto")
        self.network.converge()

    def set_time(self, now: float, wall: float) -> None:
        if now - self.ctx.now > _STALL_S:
            self.network.datapaths.excuse(now - self.ctx.now)
        self.ctx.now, self.ctx.wall = now, wall

    def on_switch(self, dpid: int, message: m.FromSwitch) -> None:
        self._inbox.handle(dpid, message)

    def on_result(self, result: m.Planned | m.HookDone) -> None:
        if isinstance(result, m.Planned):
            self.modes.on_planned(result)
        else:
            self.network.chassis.on_done(result.dpid, result.error)

    def step(self) -> list[m.Action]:
        """Return what to do. The intent behind it is in the journal by then."""
        ctx = self.ctx
        if ctx.now >= ctx.due_at:
            ctx.due_at = ctx.now + _TICK_S
            self.network.converge()
            mode = self.modes.mode
            self.modes.step()
            if ctx.now >= self._chores_at or mode != self.modes.mode:
                self._chores_at = ctx.now + _CHORES_S
                self._do_chores()
        self.network.datapaths.flush()
        if not ctx.store.commit() and ctx.store.error:
            ctx.warn(ctx.store.error)
        actions, ctx.actions = ctx.actions, []
        return actions

    def declare(self, proposal: Proposal, what: str) -> Ticket:
        """Put declarations in force. At night that leads to a new plan, or else to a wake."""
        modes = self.modes
        if not self.declarations.changes(proposal):
            return Ticket(done=True)
        before = self.ctx.policy
        self.declarations.commit(proposal)
        self.ctx.log("config", what)
        current = modes.night or modes.advice
        if current is None:
            return Ticket(done=True)
        if self.ctx.policy.advisory and modes.night:
            return modes.wake("advisory mode", "auto")
        if not self.ctx.policy.advisory:
            modes.advice = None
            if not modes.night:
                return Ticket(done=True)
        if not self.network.datapaths.synced() or modes.closing:
            return modes.wake(what, "auto")
        forecast = modes.autopilot.forecast() if current.measured else None
        fresh = Proposal(self.declarations.scenario)
        # What the policy has just changed outranks the request that began this night.
        names = current.settings.keys() - {"never_sleep"}
        old, after = (p.model_dump(mode="json", include=names) for p in (before, self.ctx.policy))
        settings = {name: value for name, value in after.items() if value != old[name]}
        return modes.sleep(Sleep(fresh, what, "auto", settings, forecast, required=True))

    def start_with(self, scenario: Scenario, source: str) -> None:
        """Declare the scenario of a file, unless it did so last time: later changes then stand."""
        document = json.dumps(to_document(scenario), sort_keys=True)
        digest = hashlib.sha256(document.encode()).hexdigest()
        if self.ctx.store.saved("declared").get("file") != digest:
            self.ctx.store.put("declared", "file", digest)
            self.declare(Proposal(scenario), f"scenario read from {source}")

    def wake_all(self) -> Ticket:
        """Raise every shut port and power on every missing switch, whoever turned them off."""
        reason = "wake --all"
        self.network.cables.adopt_shut_ports(reason)
        self.network.chassis.adopt_missing_switches()
        self.state_loss, self._inbox.found_old_rules = None, False
        self.ctx.store.put("notice", "state_loss", None)
        return self.modes.wake(reason, "request")

    def close(self) -> Ticket:
        self.modes.closing = True
        if self.ctx.config.on_exit == "keep":
            return Ticket(done=True)
        return self.modes.wake("the controller is stopping", "auto")

    def _on_spike(self, reason: str) -> None:
        self.modes.wake(reason, "spike")
        self.network.monitor.watch(None)

    def _report_loss(self, cause: str) -> None:
        self.state_loss = f"{cause}; {_REMEDY}"
        self.ctx.store.put("notice", "state_loss", self.state_loss)
        self.ctx.log("warning", self.state_loss)

    def _do_chores(self) -> None:
        self.energy.count()
        if self._inbox.found_old_rules and not self.state_loss:
            self._report_loss(
                "the state is lost: switches hold rules of ours that it has no word of"
            )
        if self.ctx.now >= self._tidy_at:
            self._tidy_at = self.ctx.now + _TIDY_S
            self.network.tidy()
            self.modes.save_autopilot()
        self._fly()

    def _fly(self) -> None:
        """Follow the schedule and the load."""
        ctx, modes, net = self.ctx, self.modes, self.network
        if modes.closing or not (ctx.policy.schedule or ctx.policy.auto):
            return
        flows = net.mapping.flows()
        if net.datapaths.synced():
            modes.autopilot.observe(ctx.wall, ctx.policy, {f.id: f.measured_mbps for f in flows})
        decision = modes.autopilot.decide(
            ctx.wall,
            ctx.policy,
            asleep=bool(modes.night or modes.advice),
            declared_peak_mbps=sum(flow.declared.peak_mbps for flow in flows if flow.declared),
            lead_s=net.chassis.lead_s,
        )
        if decision and decision.mode == "peak":
            modes.wake(decision.reason, "auto")
        elif decision and modes.idle and net.datapaths.synced() and net.has_taken_stock:
            forecast = modes.autopilot.forecast() if decision.measured else None
            proposal = Proposal(self.declarations.scenario)
            modes.sleep(Sleep(proposal, decision.reason, "auto", forecast=forecast))
