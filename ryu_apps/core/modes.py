"""The modes: peak, entering, offpeak, restoring. One transition at a time; a wake pre-empts."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, cast

from ryu_apps import shapes
from ryu_apps.backend import ConflictError, SwitchError
from ryu_apps.core.declarations import Declarations, Proposal
from ryu_apps.core.messages import CancelPlanning, Planned, Problem, StartPlanning
from ryu_apps.core.network import Network
from ryu_apps.core.night import Night
from ryu_apps.core.problem import pose
from ryu_apps.decisions.autopilot import Autopilot, Cause, Mode
from topology.errors import OffpeakError
from topology.plan import Plan

_SLACK_S = 60.0


@dataclass
class Ticket:
    """Lets a caller wait for what it asked."""

    done: bool = False
    error: OffpeakError | None = None


@dataclass
class Sleep:
    """A wish to go off-peak. `required`: the plan in force no longer holds, so plan or wake."""

    proposal: Proposal
    reason: str
    cause: Cause = "request"
    settings: Mapping[str, Any] = field(default_factory=dict)
    forecast: Mapping[str, float] | None = None
    required: bool = False
    ticket: Ticket = field(default_factory=Ticket)


class Modes:
    """`night` is the plan in force; `advice` is the one that would be, in advisory mode."""

    def __init__(self, network: Network, declarations: Declarations) -> None:
        self._net, self._declarations, self._ctx = network, declarations, network.ctx
        saved = self._ctx.store.saved("mode")
        state = saved.get("state", {})
        self.mode: shapes.Mode = state.get("mode", "peak")
        self.reason: str = state.get("reason", "started")
        self.since: float = state.get("since", self._ctx.wall)
        self._plans: int = state.get("plans", 0)
        self.autopilot = Autopilot.restore(saved.get("autopilot", {}))
        self.advice: Night | None = None
        self.last_transition_s: float | None = None
        self.closing = False
        self._jobs = itertools.count(1)
        self._sleep: Sleep | None = None
        self._job: tuple[int, Problem] | None = None
        self._tickets: list[Ticket] = []
        self._undo = Proposal(declarations.scenario)
        self._began_at = self._slept_at = self._ctx.now
        if self.mode == "offpeak":
            network.mapping.set_night(Night(**saved["night"]))
        elif self.mode != "peak":
            self._restore(f"the controller restarted while {self.mode}", "auto")

    @property
    def night(self) -> Night | None:
        return self._net.mapping.night

    @property
    def planning(self) -> bool:
        return self._sleep is not None

    @property
    def idle(self) -> bool:
        return self.mode in ("peak", "offpeak") and not self.planning

    def sleep(self, sleep: Sleep) -> Ticket:
        """Plan, then enter off-peak mode. Nothing changes unless a plan is found."""
        declared, current = self._declarations, self.night or self.advice
        declared.check_settings(sleep.settings)
        if self.closing or not self.idle:
            doing = "shutting down" if self.closing else "planning" if self.planning else self.mode
            raise ConflictError(f"the controller is {doing}")
        if current:
            sleep.settings = {**current.settings, **sleep.settings}
            before, after = (
                declared.policy_of(declared.scenario, s).model_dump()
                for s in (current.settings, sleep.settings)
            )
            if before == after and not sleep.required and not declared.changes(sleep.proposal):
                self._note("offpeak", sleep.cause)
                return Ticket(done=True)
        if not self._net.datapaths.synced():
            raise ConflictError("no switch is connected")
        for dp in self._net.datapaths.synced():
            self._net.datapaths.audit(dp)  # Fresh rates, and a fresh look for others' traffic.
        self._sleep, self._job = sleep, None
        self._ctx.look_again()
        return sleep.ticket

    def wake(self, reason: str, cause: Cause) -> Ticket:
        """Restore the peak mapping, whatever is going on."""
        ticket, net = Ticket(), self._net
        cancelled = ConflictError(f"the sleep was cancelled by a wake: {reason}")
        if self._sleep:
            self._drop(self._sleep, cancelled)
        if self.mode == "entering":
            self._answer(cancelled)
        if self.advice:
            self.advice = None
            self._ctx.log("advice", f"advisory: would restore the peak mapping: {reason}")
        if self.night or (self.mode == "peak" and net.owes_a_wake):
            self._ctx.totals["wakes"] += 1
            self._ctx.totals["spike_wakes"] += cause == "spike"
            self._restore(reason, cause)
        else:
            self._note("peak", cause)
        if self.mode == "peak":
            return Ticket(done=True)
        self._tickets.append(ticket)
        return ticket

    def on_planned(self, planned: Planned) -> None:
        if not self._sleep or not self._job or planned.job != self._job[0]:
            return
        sleep, problem, outcome = self._sleep, self._job[1], planned.outcome
        self._job = None
        self._ctx.look_again()
        if not isinstance(outcome, Plan):
            self._fail(sleep, outcome)
        elif not self._ctx.store.commit():
            self._fail(sleep, OffpeakError(self._ctx.store.error))
        else:
            self._sleep = None
            self._enter(sleep, problem, outcome)

    def step(self) -> None:
        ctx, net, sleep = self._ctx, self._net, self._sleep
        failures, net.datapaths.failures = net.datapaths.failures, []
        if sleep and failures:
            self._fail(sleep, SwitchError(f"nothing was changed: {failures[0]}"))
        elif (
            sleep and not self._job and all(dp.auditing is None or dp.away for dp in net.datapaths)
        ):
            policy = self._declarations.policy_of(sleep.proposal.scenario, sleep.settings)
            self._job = next(self._jobs), pose(net, sleep.proposal, policy, sleep.forecast)
            ctx.actions.append(StartPlanning(*self._job))
        late = (
            ctx.now > self._began_at + _SLACK_S + 2 * ctx.timing.port_wake_s + net.chassis.longest_s
        )
        if self.mode == "entering":
            cause = next(iter(failures), ctx.store.error) or (late and "the switches took too long")
            if cause:
                ctx.totals["rollbacks"] += 1
                self._declarations.commit(self._undo)
                for ticket in self._tickets:
                    ticket.error = SwitchError(f"rolled back to the peak mapping: {cause}")
                self._restore(f"rolled back: {cause}", "failure")
            elif not net.busy:
                self._arrive("offpeak")
                self._answer(None)
        elif self.mode == "restoring" and (late or not net.busy):
            self._arrive("peak")
            owed = "; ".join(net.unconfirmed(self._slept_at)[:5])
            self._answer(SwitchError(f"back at the peak, but {owed}") if owed else None)
        net.monitor.watch(self.night or self.advice)

    def save_autopilot(self) -> None:
        self._ctx.store.put("mode", "autopilot", self.autopilot.dump())

    def _drop(self, sleep: Sleep, error: OffpeakError | None) -> None:
        if self._job:
            self._ctx.actions.append(CancelPlanning(self._job[0]))
        self._sleep = self._job = None
        sleep.ticket.done, sleep.ticket.error = True, error

    def _fail(self, sleep: Sleep, error: OffpeakError) -> None:
        self._drop(sleep, None if sleep.required else error)
        if sleep.required:
            self.wake(f"no new plan was found: {error}", "failure")
        elif sleep.cause != "request" and not self.night:
            self._ctx.log("warning", f"staying at the peak: {error}")
            self._note("peak", "failure")

    def _enter(self, sleep: Sleep, problem: Problem, plan: Plan) -> None:
        self._undo = Proposal(self._declarations.scenario)
        self._declarations.commit(sleep.proposal)
        self._declarations.warn_of_unknown_names()
        self._plans += 1
        scale = 1 + problem.policy.margin
        night = Night(
            number=self._plans,
            plan=cast(shapes.PlanBody, plan.to_dict()),
            rates_mbps={v.id: v.offpeak_mbps * scale for v in problem.scenario.virtual_links},
            settings=dict(sleep.settings),
            measured=sleep.forecast is not None,
        )
        summary = (
            f"plan {night.number} moves {len(plan.moved)} virtual links and puts "
            f"{len(plan.sleeping_switches)} switches and {len(plan.sleeping_cables)} cables to "
            f"sleep, for a modelled {plan.power_w.after:.0f} of {plan.power_w.before:.0f} W"
        )
        self._note("offpeak", sleep.cause)
        if self._ctx.policy.advisory:
            self.advice, sleep.ticket.done = night, True
            self._ctx.log("advice", f"advisory: would go off-peak ({sleep.reason}): {summary}")
            return
        self._ctx.totals["sleeps"] += 1
        self._slept_at = self._slept_at if self.night else self._ctx.now
        self._tickets.append(sleep.ticket)
        self._net.wake_reason = night.reason
        self._begin("entering", sleep.reason, night, f"; {summary}")

    def _restore(self, reason: str, cause: Cause) -> None:
        self._note("peak", cause)
        self._net.wake_reason = reason
        self._net.cables.end_night()
        self._begin("restoring", reason, None)

    def _begin(self, mode: shapes.Mode, reason: str, night: Night | None, more: str = "") -> None:
        self._began_at, self.reason = self._ctx.now, reason
        self._net.datapaths.failures.clear()
        self._net.retry_now()
        self._net.mapping.set_night(night)
        self._net.monitor.watch(night)
        self._ctx.store.put("mode", "night", night and asdict(night), durable=bool(night))
        self._set(mode, f"{mode}: {reason}{more}")

    def _arrive(self, mode: shapes.Mode) -> None:
        self.last_transition_s = seconds = self._ctx.now - self._began_at
        self._ctx.totals["transition_seconds"] += seconds
        self._set(mode, f"{mode} after {seconds:.2f} s, {len(self._net.cables.held)} ports shut")

    def _set(self, mode: shapes.Mode, message: str) -> None:
        ctx = self._ctx
        self.mode, self.since = mode, ctx.wall
        state = {"mode": mode, "reason": self.reason, "since": self.since, "plans": self._plans}
        ctx.store.put("mode", "state", state)
        ctx.store.put("totals", "counts", dict(ctx.totals))
        ctx.log("mode", message, state=mode, reason=self.reason)
        ctx.store.commit()  # No mode is shown that a restart would not know of.

    def _note(self, mode: Mode, cause: Cause) -> None:
        self.autopilot.entered(self._ctx.wall, self._ctx.policy, mode, cause)
        self.save_autopilot()

    def _answer(self, error: OffpeakError | None) -> None:
        for ticket in self._tickets:
            ticket.done, ticket.error = True, ticket.error or error
        self._tickets = []
