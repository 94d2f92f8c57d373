"""Translates between the logic's messages and the framework's OpenFlow 1.3 objects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from ryu_apps.core import messages as m
from ryu_apps.core.rules import COOKIE_MASK, INGRESS, Rule

_EVERY_BIT = 2**64 - 1
_UNKNOWN_DURATION = 0xFFFFFFFF


def encode(datapath: Any, xid: int, message: m.ToSwitch) -> bytes:
    request = _request(datapath, message)
    request.set_xid(xid)
    request.serialize()
    return bytes(request.buf)


def _request(dp: Any, message: m.ToSwitch) -> Any:
    ofp, parser = dp.ofproto, dp.ofproto_parser
    match message:
        case m.PacketOut(ports, data):
            actions = [parser.OFPActionOutput(port) for port in ports]
            return parser.OFPPacketOut(dp, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, data)
        case m.AddRule(rule):
            actions = [_action(dp, name, value) for name, value in rule.actions]
            apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
            return parser.OFPFlowMod(
                dp,
                cookie=rule.cookie,
                priority=rule.priority,
                hard_timeout=rule.lifetime_s,
                match=parser.OFPMatch(**dict(rule.match)),
                instructions=apply if actions else [],
            )
        case m.DeleteRule(rule):
            return parser.OFPFlowMod(
                dp,
                command=ofp.OFPFC_DELETE_STRICT,
                cookie=rule.cookie,
                cookie_mask=COOKIE_MASK,
                priority=rule.priority,
                out_port=ofp.OFPP_ANY,
                out_group=ofp.OFPG_ANY,
                match=parser.OFPMatch(**dict(rule.match)),
            )
        case m.SetPort(port, shut):
            down = ofp.OFPPC_PORT_DOWN
            return parser.OFPPortMod(dp, port.number, port.hw_addr, down if shut else 0, down, 0)
        case m.Barrier():
            return parser.OFPBarrierRequest(dp)
        case m.ReadPorts():
            return parser.OFPPortDescStatsRequest(dp, 0)
        case m.ReadCounts():
            return parser.OFPPortStatsRequest(dp, 0, ofp.OFPP_ANY)
        case m.ReadRules(everything):
            if everything:
                return parser.OFPFlowStatsRequest(dp)
            return parser.OFPFlowStatsRequest(dp, cookie=INGRESS, cookie_mask=_EVERY_BIT)


def _action(dp: Any, name: str, value: int) -> Any:
    parser = dp.ofproto_parser
    if name == "output":
        return parser.OFPActionOutput(value, dp.ofproto.OFPCML_NO_BUFFER)
    if name == "set_vlan":
        return parser.OFPActionSetField(vlan_vid=value)
    return parser.OFPActionPushVlan(value) if name == "push_vlan" else parser.OFPActionPopVlan()


def port(ofp: Any, desc: Any) -> m.Port:
    shut, no_link = desc.config & ofp.OFPPC_PORT_DOWN, desc.state & ofp.OFPPS_LINK_DOWN
    return m.Port(desc.port_no, desc.hw_addr, bool(shut), not no_link, desc.curr_speed / 1000)


def cause(error: Any) -> str:
    ofp = error.datapath.ofproto
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "an error of the vendor's own"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


def listing(reply: Any, xid: int, entries: Iterable[Any]) -> m.FromSwitch:
    """Translate a multipart reply, given its last part and the entries of all its parts."""
    ofp = reply.datapath.ofproto
    if reply.type == ofp.OFPMP_PORT_DESC:
        return m.Ports(xid, tuple(port(ofp, desc) for desc in entries))
    if reply.type == ofp.OFPMP_PORT_STATS:
        counts = (m.PortCount(e.port_no, e.rx_bytes, _age_s(e) or None) for e in entries)
        return m.PortCounts(tuple(counts))
    rules = (m.RuleCount(_rule(ofp, e), e.byte_count, _age_s(e)) for e in entries)
    return m.Rules(xid, tuple(rules))


def _age_s(entry: Any) -> float:
    if entry.duration_sec == _UNKNOWN_DURATION:
        return 0.0
    return float(entry.duration_sec + entry.duration_nsec / 1e9)


def _rule(ofp: Any, entry: Any) -> Rule:
    match = tuple(sorted(entry.match.items(), key=lambda field: field[0]))
    actions = tuple(_actions(ofp, entry.instructions))
    return Rule(entry.cookie, entry.priority, match, actions, entry.hard_timeout)


def _actions(ofp: Any, instructions: Iterable[Any]) -> Iterator[tuple[str, int]]:
    for instruction in instructions:
        for action in getattr(instruction, "actions", ()):
            if action.type == ofp.OFPAT_OUTPUT:
                yield "output", action.port
            elif action.type == ofp.OFPAT_PUSH_VLAN:
                yield "push_vlan", action.ethertype
            elif action.type == ofp.OFPAT_POP_VLAN:
                yield "pop_vlan", 0
            elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
                yield "set_vlan", action.value
            elif action.type in (ofp.OFPAT_GROUP, ofp.OFPAT_EXPERIMENTER):
                yield "elsewhere", action.type
            else:
                yield "other", action.type
