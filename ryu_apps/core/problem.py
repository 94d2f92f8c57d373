"""Describes the live network to the planner: what works, what runs where, and what must stay on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from ryu_apps.core.declarations import Proposal
from ryu_apps.core.messages import Problem
from ryu_apps.core.network import Network
from topology.model import Scenario, VirtualLink, VirtualNetwork, VirtualNode
from topology.policy import Policy


def pose(
    net: Network, proposal: Proposal, policy: Policy, forecast: Mapping[str, float] | None = None
) -> Problem:
    """Return the problem, with demands from `forecast` if there is one, else as proposed."""
    fabric, substrate = net.fabric, net.fabric.substrate
    present = {
        name
        for name, dpid in fabric.dpids.items()
        if net.datapaths[dpid].synced or net.datapaths[dpid].away
    }
    switches = tuple(
        replace(
            switch,
            capacity_mbps=substrate.switch_capacity_mbps[switch.id],
            power_w=substrate.switch_power_w[switch.id],
        )
        for switch in substrate.switches
        if switch.id in present
    )
    cables = tuple(
        cable
        for cable in substrate.cables
        if (link := fabric.by_id.get(cable.id)) and link.usable and {cable.a, cable.b} <= present
    )
    scenario = Scenario(switches, cables, _networks(net, proposal, forecast, present))

    keep_awake = {link.id: reason for link, reason in net.pinned_cables().items()}
    for port in sorted(net.discovery.host_ports(), reverse=True):
        keep_awake[fabric.name(port.dpid)] = f"port {port.number} is live and leads to no switch"
    # Where no switch can sleep, the paper's rule would move nothing, and so save next to nothing.
    if "remap" not in policy.model_fields_set and present <= {
        *keep_awake,
        *scenario.hosting_switches,
    }:
        policy = policy.updated({"remap": "any"})
    return Problem(scenario, narrowed_to(scenario, policy), keep_awake)


def narrowed_to(scenario: Scenario, policy: Policy) -> Policy:
    """Drop from `never_sleep` what `scenario` lacks: it may be undiscovered, or have failed."""
    known = {*scenario.switch_by_id, *scenario.cable_by_id}
    return policy.updated({"never_sleep": [name for name in policy.never_sleep if name in known]})


def _networks(
    net: Network, proposal: Proposal, forecast: Mapping[str, float] | None, present: set[str]
) -> tuple[VirtualNetwork, ...]:
    proposed = {link.id: link for link in proposal.scenario.virtual_links}
    links: defaultdict[str, list[VirtualLink]] = defaultdict(list)
    for flow in net.mapping.flows():
        path = net.mapping.day_path(flow)
        if path is None or not present.issuperset(path.switches):
            continue
        if flow.declared:
            link = proposed.get(flow.id, flow.declared)
        else:
            ends, rate = (
                net.mapping.ends(flow),
                proposal.learned_mbps.get(flow.id, flow.offpeak_mbps),
            )
            link = VirtualLink(flow.id, flow.network, *ends, *ends, rate, rate)
        rate = link.offpeak_mbps if forecast is None else forecast.get(flow.id, link.peak_mbps)
        links[flow.network].append(replace(link, path=path, offpeak_mbps=round(rate, 6)))
    nodes: dict[str, tuple[VirtualNode, ...]] = {
        network.id: tuple(node for node in network.nodes if node.switch in present)
        for network in proposal.scenario.networks
    }
    return tuple(
        VirtualNetwork(name, nodes.get(name, ()), tuple(links.get(name, ())))
        for name in {**nodes, **links}
    )
