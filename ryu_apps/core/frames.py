"""Reads the few headers that the controller needs, and builds ARP and LLDP frames.

The frameworks' own parser descends into payloads, and can hang on some.
"""

from __future__ import annotations

import hmac
import socket
import struct
from typing import NamedTuple

IPV4, ARP, VLAN, IPV6, LLDP = 0x0800, 0x0806, 0x8100, 0x86DD, 0x88CC
BROADCAST = "ff:ff:ff:ff:ff:ff"
CONTROLLER_MAC = "6e:66:70:65:61:6b"
_LLDP_MAC = "01:80:c2:00:00:0e"
_NO_ADDRESS = "0.0.0.0"
_ARP_HEADER = struct.pack("!HHBB", 1, IPV4, 6, 4)
_PROBE = struct.Struct("!QId")
_SIGNATURE_BYTES = 16


class Frame(NamedTuple):
    """`data` is the frame without its VLAN tag; `asks_for` is the target of an ARP request."""

    src: str
    dst: str
    ethertype: int
    tagged: bool
    src_ip: str | None
    asks_for: str | None
    data: bytes

    @property
    def link_local(self) -> bool:
        """Whether it is for the other end of the cable alone, as LLDP and spanning tree are."""
        return self.dst.startswith("01:80:c2:00:00:0")

    @property
    def housekeeping(self) -> bool:
        """Whether this is what any idle interface sends, a switch's own included.

        That is link-local protocols, and IPv6 multicast but for a search for a neighbour.
        """
        if self.link_local:
            return True
        if self.ethertype != IPV6 or not is_multicast(self.dst):
            return False
        solicits = self.data[20:21] == b"\x3a" and self.data[54:55] == b"\x87"
        return not (solicits and any(self.data[22:38]))


def is_multicast(mac: str) -> bool:
    return bool(int(mac[:2], 16) & 1)


def mac_bytes(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def parse(data: bytes) -> Frame | None:
    """Return the frame's headers, or `None` if they are cut short or make no sense."""
    tagged = data[12:14] == VLAN.to_bytes(2, "big")
    if tagged:
        data = data[:12] + data[16:]
    if len(data) < 14 or data[6] & 1 or not any(data[6:12]):
        return None
    ethertype = int.from_bytes(data[12:14], "big")
    src_ip = asks_for = None
    if ethertype == ARP:
        if len(data) < 42 or data[14:20] != _ARP_HEADER:
            return None
        src_ip = socket.inet_ntoa(data[28:32])
        if data[20:22] == b"\0\1":
            asks_for = socket.inet_ntoa(data[38:42])
    elif ethertype == IPV4:
        if len(data) < 34:
            return None
        src_ip = socket.inet_ntoa(data[26:30])
    src_ip = None if src_ip == _NO_ADDRESS else src_ip
    return Frame(data[6:12].hex(":"), data[:6].hex(":"), ethertype, tagged, src_ip, asks_for, data)


def _ethernet(dst: str, src: str, ethertype: int, payload: bytes) -> bytes:
    return (mac_bytes(dst) + mac_bytes(src) + ethertype.to_bytes(2, "big") + payload).ljust(
        60, b"\0"
    )


def _arp(operation: int, src: str, src_ip: str, dst: str, dst_ip: str) -> bytes:
    target = bytes(6) if dst == BROADCAST else mac_bytes(dst)
    body = mac_bytes(src) + socket.inet_aton(src_ip) + target + socket.inet_aton(dst_ip)
    return _ethernet(dst, src, ARP, _ARP_HEADER + operation.to_bytes(2, "big") + body)


def arp_request(ip: str, src: str = CONTROLLER_MAC, src_ip: str = _NO_ADDRESS) -> bytes:
    """Ask who has `ip`; by default from no address, which changes no host's cache."""
    return _arp(1, src, src_ip, BROADCAST, ip)


def arp_reply(request: Frame, mac: str, ip: str) -> bytes:
    return _arp(2, mac, ip, request.src, request.src_ip or _NO_ADDRESS)


def _tlv(kind: int, value: bytes) -> bytes:
    return (kind << 9 | len(value)).to_bytes(2, "big") + value


_CHASSIS = _tlv(1, b"\x07offpeak")
_PROBE_AT = 14 + len(_CHASSIS) + 3


def _sign(secret: bytes, claim: bytes) -> bytes:
    return hmac.digest(secret, claim, "sha256")[:_SIGNATURE_BYTES]


def lldp_probe(secret: bytes, dpid: int, port: int, sent_at: float) -> bytes:
    """Build an LLDP frame whose port id is the signed place and time of its sending."""
    claim = _PROBE.pack(dpid, port, sent_at)
    port_id = _tlv(2, b"\x07" + claim + _sign(secret, claim))
    payload = _CHASSIS + port_id + _tlv(3, b"\0\x78") + _tlv(0, b"")
    return _ethernet(_LLDP_MAC, CONTROLLER_MAC, LLDP, payload)


def read_probe(secret: bytes, data: bytes) -> tuple[int, int, float] | None:
    """Return (dpid, port, time) from a probe that `secret` signed."""
    claim = data[_PROBE_AT : _PROBE_AT + _PROBE.size]
    signature = data[_PROBE_AT + _PROBE.size :][:_SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _sign(secret, claim)):
        return None
    dpid, port, sent_at = _PROBE.unpack(claim)
    return dpid, port, sent_at
