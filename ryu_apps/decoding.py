"""Turns the framework's OpenFlow 1.3 objects into the logic's messages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from ryu_apps.core import messages as m
from ryu_apps.core.rules import Rule
from ryu_apps.encoding import FIELDS

_UNKNOWN_DURATION = 0xFFFFFFFF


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
    # A rule that we could not have written is not ours, whatever its cookie.
    familiar = entry.table_id == 0 and all(name in FIELDS for name, _ in match)
    return Rule(entry.cookie if familiar else 0, entry.priority, match, actions, entry.hard_timeout)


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
