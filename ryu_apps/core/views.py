"""Describes the controller's state in the shapes that REST answers with."""

from __future__ import annotations

from ryu_apps import shapes
from ryu_apps.core.controller import Controller
from ryu_apps.core.declarations import Proposal
from ryu_apps.core.flows import Flow
from ryu_apps.core.network import Network
from ryu_apps.core.problem import pose
from topology.model import Cable, Path
from topology.planning.stress import stress


def status(core: Controller) -> shapes.Status:
    net, modes = core.network, core.modes
    fabric, night = net.fabric, modes.night or modes.advice
    asleep = [
        cable
        for cable in fabric.substrate.cables
        if cable.id in fabric.by_id and fabric.by_id[cable.id].state == "asleep"
    ]
    return shapes.Status(
        mode=modes.mode,
        reason=modes.reason,
        since=modes.since,
        advisory=core.ctx.policy.advisory,
        planning=modes.planning,
        settled=not net.busy and not net.datapaths.in_flight and not net.datapaths.refused_pairs,
        switches_connected=len(net.datapaths.synced()),
        sleeping_switches=[name for name, dpid in fabric.dpids.items() if dpid in net.sleeping],
        powered_off_switches=[s for s, dpid in fabric.dpids.items() if net.chassis.is_off(dpid)],
        sleeping_links=[[cable.a, cable.b] for cable in asleep],
        ports_shut=len(net.cables.ours()),
        moved=modes.night.plan["moved"] if modes.night else [],
        power_w=core.energy.watts(),
        energy_saved_kwh=core.energy.saved_kwh.copy(),
        plan=night.plan if night else None,
        faults=_faults(core),
        last_transition_s=modes.last_transition_s,
        totals=core.ctx.totals.copy(),
    )


def _faults(core: Controller) -> list[str]:
    net = core.network
    faults = [fault for fault in (core.ctx.store.error, core.state_loss) if fault]
    lost = [name for name, dpid in net.fabric.dpids.items() if net.datapaths.is_lost(dpid)]
    faults += [f"{name} is not connected" for name in lost]
    faults += [
        f"cable {link.id} has failed: {link.reason}"
        for link in net.fabric.by_id.values()
        if link.state == "failed" and not any(net.datapaths.is_lost(e.dpid) for e in link.ends)
    ]
    if cut_off := [flow.id for flow in net.mapping.flows() if flow.path is None]:
        more = f" and {len(cut_off) - 5} more" if cut_off[5:] else ""
        faults.append(f"no path for {', '.join(cut_off[:5])}{more}")
    return faults + net.unconfirmed()


def topology(core: Controller) -> shapes.Topology:
    net, fabric = core.network, core.network.fabric
    night = core.modes.night or core.modes.advice
    if night:
        stresses, why_awake = night.plan["stress"], night.plan["why_awake"]
    else:
        problem = pose(net, Proposal(core.declarations.scenario), core.ctx.policy)
        stresses, why_awake = stress(problem.scenario), {}
    switches = []
    for switch in fabric.substrate.switches:
        dpid = fabric.dpids[switch.id]
        state = _switch_state(net, dpid)
        otherwise = "needed since the plan was made" if core.modes.mode == "offpeak" else None
        switches.append(
            shapes.SwitchBody(
                id=switch.id,
                dpid=dpid,
                state=state,
                connected=net.datapaths[dpid].synced,
                power_w=fabric.substrate.switch_power_w[switch.id],
                stress=stresses.get(switch.id),
                why_awake=why_awake.get(switch.id, otherwise) if state == "awake" else None,
                latitude=switch.latitude,
                longitude=switch.longitude,
            )
        )
    hosts = [
        shapes.HostBody(
            id=host.name,
            network=host.network,
            switch=net.hosts.switch_of(host),
            port=host.at.number if host.at else host.declared.port if host.declared else None,
            ip=host.likely_ip,
            mac=host.mac if host.at else None,
            declared=host.declared is not None,
        )
        for _, host in sorted(net.hosts.by_name.items())
    ]
    links = [_cable(net, cable) for cable in fabric.substrate.cables]
    return shapes.Topology(switches=switches, links=links, hosts=hosts)


def _switch_state(net: Network, dpid: int) -> shapes.SwitchState:
    dp = net.datapaths[dpid]
    if net.datapaths.is_lost(dpid):
        return "failed"
    if dpid in net.sleeping:
        return "off" if net.chassis.is_off(dpid) else "asleep"
    return "waking" if dp.away else "awake" if dp.synced else "unseen"


def _cable(net: Network, cable: Cable) -> shapes.CableBody:
    link = net.fabric.by_id.get(cable.id)
    ports, received = [cable.a_port, cable.b_port], [0.0, 0.0]
    if link:
        ends = [link.end_at(net.fabric.dpids[switch]) for switch in (cable.a, cable.b)]
        ports = [end.number for end in ends]
        if link.state == "awake":
            received = [round(net.monitor.received_mbps(end), 3) for end in ends]
    capacities = cable.capacity_from(cable.b), cable.capacity_from(cable.a)
    return shapes.CableBody(
        id=cable.id,
        a=cable.a,
        b=cable.b,
        a_port=ports[0],
        b_port=ports[1],
        state=link.state if link else "unseen",
        reason=link.reason if link else "declared, but no LLDP has crossed it",
        capacity_mbps=cable.capacity_mbps,
        power_w=cable.power_w,
        a_to_b_mbps=received[1],
        b_to_a_mbps=received[0],
        utilisation=max(r / c if c else 0.0 for r, c in zip(received, capacities, strict=True)),
    )


def mapping(core: Controller) -> shapes.MappingBody:
    links = [_virtual_link(core, flow) for flow in core.network.mapping.flows()]
    return shapes.MappingBody(mode=core.modes.mode, virtual_links=links)


def _virtual_link(core: Controller, flow: Flow) -> shapes.VirtualLinkBody:
    net, night = core.network, core.modes.night or core.modes.advice
    pairs = net.mapping.pairs_of.get(flow, [])
    return shapes.VirtualLinkBody(
        id=flow.id,
        network=flow.network,
        src=flow.src,
        dst=flow.dst,
        declared=flow.declared is not None,
        both_ways=flow.both_ways,
        path=_switches(flow.path),
        peak_path=_switches(flow.home),
        offpeak_path=_switches(night.paths.get(flow.id, flow.path) if night else None),
        installed=bool(pairs) and all(map(net.reconciler.is_installed, pairs)),
        peak_mbps=round(flow.peak_mbps, 6),
        offpeak_mbps=round(flow.offpeak_mbps, 6),
        measured_mbps=round(flow.measured_mbps, 3),
    )


def _switches(path: Path | None) -> list[str] | None:
    return list(path.switches) if path else None


def demands(core: Controller) -> shapes.Demands:
    flows = core.network.mapping.flows()
    return shapes.Demands(demands={flow.id: round(flow.offpeak_mbps, 9) for flow in flows})
