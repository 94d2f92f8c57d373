"""What the operator has declared: the scenario, its policy and the off-peak demands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ryu_apps.core.network import Network
from topology.demands import with_demand_file, with_demands, with_ratio
from topology.errors import InputError
from topology.formats.scenario import from_document, to_document
from topology.messages import unknown
from topology.model import Scenario, VirtualLink, VirtualNetwork
from topology.policy import CONTROLLER_DEFAULTS, Policy

_UNSTATED = -1.0


@dataclass(frozen=True)
class Proposal:
    """Declarations that are not in force yet. `learned_mbps` has demands of learned links."""

    scenario: Scenario
    learned_mbps: Mapping[str, float] = field(default_factory=dict)


class Declarations:
    def __init__(self, network: Network) -> None:
        self._net, self._ctx = network, network.ctx
        saved = self._ctx.store.saved("declared").get("scenario")
        self._apply(from_document(saved) if saved else Scenario())

    def policy_of(self, scenario: Scenario, settings: Mapping[str, Any]) -> Policy:
        """Layer the local configuration, the scenario and a request. `never_sleep` only grows."""
        policy = CONTROLLER_DEFAULTS
        kept: dict[str, None] = {}
        for layer in (self._ctx.config.policy, scenario.policy, settings):
            policy = policy.updated(layer)
            kept.update(dict.fromkeys(policy.never_sleep))
        return policy.updated({"never_sleep": list(kept)})

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        substrate = self._net.fabric.substrate
        known = {**substrate.switch_by_id, **substrate.cable_by_id}
        self.policy_of(self.scenario, settings)
        for name in Policy().updated({"never_sleep": settings.get("never_sleep", ())}).never_sleep:
            if name not in known:
                raise InputError(f"never_sleep: {unknown('switch or cable', name, known)}")

    def warn_of_unknown_names(self) -> None:
        """Settings may name what is yet to be discovered, so a slip shows only when it matters."""
        ctx, substrate = self._ctx, self._net.fabric.substrate
        known = {**substrate.switch_by_id, **substrate.cable_by_id, "*": None}
        for setting, names in (
            ("hooks", ctx.config.hooks),
            ("never_sleep", ctx.policy.never_sleep),
        ):
            for name in (name for name in names if name not in known):
                ctx.warn(f"{setting}: {unknown('switch or cable', name, known)}")

    def changes(self, proposal: Proposal) -> bool:
        flows = self._net.flows.by_id
        return proposal.scenario != self.scenario or any(
            flow_id in flows and flows[flow_id].stated_mbps != rate
            for flow_id, rate in proposal.learned_mbps.items()
        )

    def commit(self, proposal: Proposal) -> None:
        flows = self._net.flows
        if proposal.scenario != self.scenario:
            self._apply(proposal.scenario)
            self._ctx.store.put("declared", "scenario", to_document(self.scenario), durable=True)
        for flow_id, rate in proposal.learned_mbps.items():
            if flow := flows.by_id.get(flow_id):
                flow.stated_mbps = rate
                flows.save(flow)

    def with_discovered(self) -> Scenario:
        """Return the scenario with the switches and cables that were only discovered added."""
        substrate = self._net.fabric.substrate
        found = substrate.switches[len(self.scenario.switches) :]
        return replace(
            self.scenario, switches=self.scenario.switches + found, cables=substrate.cables
        )

    def propose(self, demands: Mapping[str, Any] | bytes) -> Proposal:
        """Apply demands to a copy. A ratio concerns declared links: learned ones are measured."""
        if not isinstance(demands, bytes):
            if "ratio" in demands:
                return Proposal(with_ratio(self.scenario, demands["ratio"]))
            if "demands" not in demands:
                return Proposal(self.scenario)
            return self._split(with_demands(self._with_learned(), demands["demands"]))
        scenario, errors = self.scenario, []
        # Rows become a network of their own only where that would capture no host.
        if scenario.networks or not self._net.hosts.by_name:
            try:
                base = scenario if scenario.networks else self.with_discovered()
                return Proposal(with_demand_file(base, demands, "the body"))
            except InputError as error:
                errors.append(error)
        try:
            return self._split(with_demand_file(self._with_learned(), demands, "the body"))
        except InputError as error:
            raise [*errors, error][0] from None

    def _with_learned(self) -> Scenario:
        mapping = self._net.mapping
        learned = tuple(
            VirtualLink(f.id, f.network, f.src, f.dst, *mapping.ends(f), offpeak_mbps=_UNSTATED)
            for f in mapping.flows()
            if not f.declared
        )
        networks = (*self.scenario.networks, VirtualNetwork("", links=learned))
        return replace(self.with_discovered(), networks=networks)

    def _split(self, scenario: Scenario) -> Proposal:
        *declared, learned = scenario.networks
        stated = {v.id: v.offpeak_mbps for v in learned.links if v.offpeak_mbps != _UNSTATED}
        return Proposal(replace(self.scenario, networks=tuple(declared)), stated)

    def _apply(self, scenario: Scenario) -> None:
        self._ctx.policy = self.policy_of(scenario, {})
        self.scenario = scenario
        self._net.declare(scenario)
