"""Packs the logic's messages as OpenFlow 1.3.

The frameworks' serialisers took half of the controller's time in a large wake, so the few messages
that offpeak sends are packed here. A test holds the bytes to theirs.
"""

from __future__ import annotations

import socket
import struct
from collections.abc import Callable
from typing import Any

from ryu_apps.core import messages as m
from ryu_apps.core.frames import mac_bytes
from ryu_apps.core.rules import CONTROLLER, COOKIE_MASK, INGRESS, Match, Rule

_VERSION = 4
_PACKET_OUT, _FLOW_MOD, _PORT_MOD, _MULTIPART, _BARRIER = 13, 14, 16, 18, 20
_FLOW_STATS, _PORT_STATS, _PORT_DESC = 1, 4, 13
_ADD, _DELETE_STRICT = 0, 4
_OUTPUT, _PUSH_VLAN, _POP_VLAN, _SET_FIELD = 0, 17, 18, 25
_APPLY_ACTIONS = 4
_PORT_DOWN = 1
_ANY = _NO_BUFFER = 0xFFFFFFFF
_ALL_TABLES, _WHOLE_PACKET, _EVERY_BIT = 0xFF, 0xFFFF, 2**64 - 1

# Each field's number and packing. In this order, a field follows those that it depends on.
FIELDS: dict[str, tuple[int, Callable[[Any], bytes]]] = {
    "in_port": (0, struct.Struct("!I").pack),
    "eth_dst": (3, mac_bytes),
    "eth_src": (4, mac_bytes),
    "eth_type": (5, struct.Struct("!H").pack),
    "vlan_vid": (6, struct.Struct("!H").pack),
    "arp_spa": (22, socket.inet_aton),
}


def encode(xid: int, message: m.ToSwitch) -> bytes:
    kind, body = _body(message)
    return struct.pack("!BBHI", _VERSION, kind, 8 + len(body), xid) + body


def _body(message: m.ToSwitch) -> tuple[int, bytes]:
    match message:
        case m.PacketOut(ports, data):
            actions = b"".join(_action("output", port) for port in ports)
            header = struct.pack("!IIH6x", _NO_BUFFER, CONTROLLER, len(actions))
            return _PACKET_OUT, header + actions + data
        case m.AddRule(rule):
            actions = b"".join(_action(*action) for action in rule.actions)
            apply = struct.pack("!HH4x", _APPLY_ACTIONS, 8 + len(actions)) if actions else b""
            return _FLOW_MOD, _flow_mod(rule, _ADD) + apply + actions
        case m.DeleteRule(rule):
            return _FLOW_MOD, _flow_mod(rule, _DELETE_STRICT)
        case m.SetPort(port, shut):
            fields = port.number, mac_bytes(port.hw_addr), _PORT_DOWN * shut, _PORT_DOWN, 0
            return _PORT_MOD, struct.pack("!I4x6s2xIII4x", *fields)
        case m.Barrier():
            return _BARRIER, b""
        case m.ReadPorts():
            return _MULTIPART, struct.pack("!HH4x", _PORT_DESC, 0)
        case m.ReadCounts():
            return _MULTIPART, struct.pack("!HH4xI4x", _PORT_STATS, 0, _ANY)
        case m.ReadRules(everything):
            cookie = (0, 0) if everything else (INGRESS, _EVERY_BIT)
            query = struct.pack("!HH4xB3xII4xQQ", _FLOW_STATS, 0, _ALL_TABLES, _ANY, _ANY, *cookie)
            return _MULTIPART, query + _match(())


def _flow_mod(rule: Rule, command: int) -> bytes:
    """The cookie's mask keeps a deletion to rules of ours; an addition ignores it."""
    head = struct.pack("!QQBB", rule.cookie, COOKIE_MASK, 0, command)
    tail = struct.pack("!HHHIIIH2x", 0, rule.lifetime_s, rule.priority, _NO_BUFFER, _ANY, _ANY, 0)
    return head + tail + _match(rule.match)


def _match(match: Match) -> bytes:
    given = dict(match)
    fields = b"".join(_field(name, given[name]) for name in FIELDS if name in given)
    return _padded(struct.pack("!HH", 1, 4 + len(fields)) + fields)


def _field(name: str, value: object) -> bytes:
    number, pack = FIELDS[name]
    masked = isinstance(value, tuple)
    data = b"".join(map(pack, value)) if isinstance(value, tuple) else pack(value)
    return struct.pack("!HBB", 0x8000, number << 1 | masked, len(data)) + data


def _action(name: str, value: int) -> bytes:
    if name == "output":
        return struct.pack("!HHIH6x", _OUTPUT, 16, value, _WHOLE_PACKET)
    if name == "set_vlan":
        return _padded(struct.pack("!HH", _SET_FIELD, 16) + _field("vlan_vid", value))
    return struct.pack("!HHH2x", _PUSH_VLAN if name == "push_vlan" else _POP_VLAN, 8, value)


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)
