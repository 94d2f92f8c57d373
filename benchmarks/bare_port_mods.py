"""The least that can shut or raise ports: raw OpenFlow on open sockets, with no controller."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator, Set

from mininet_scenarios.lab import Lab
from mininet_scenarios.namespaces import OVS_DIR

_HELLO, _ECHO, _ECHO_REPLY, _PORT_MOD, _MULTIPART, _MULTIPART_REPLY, _BARRIER = (
    0,
    2,
    3,
    16,
    18,
    19,
    20,
)
_PORT_DESC = struct.pack("!HH4x", 13, 0)
_PORT = struct.Struct("!I4x6s2x16xII24x")
_DOWN = 1


def _message(kind: int, body: bytes = b"") -> bytes:
    return struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body


class BarePortMods:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._sockets: dict[str, socket.socket] = {}
        self._addresses: dict[tuple[str, int], bytes] = {}

    def set(self, ports: Set[tuple[str, int]], *, shut: bool) -> None:
        """Send every PortMod at once, and read the ports back until they are shut, or live."""
        waiting = {switch for switch, _ in ports}
        for switch in waiting - self._sockets.keys():
            self._connect(switch)
        for switch in waiting:
            mods = (
                _message(
                    _PORT_MOD,
                    struct.pack("!I4x6s2xIII4x", n, self._addresses[s, n], shut, _DOWN, 0),
                )
                for s, n in ports
                if s == switch
            )
            self._sockets[switch].sendall(b"".join(mods) + _message(_BARRIER))
        while waiting:
            for switch in waiting:
                self._sockets[switch].sendall(_message(_MULTIPART, _PORT_DESC))
            waiting = {
                switch
                for switch in waiting
                for number, _, config, state in self._read_ports(switch)
                if (switch, number) in ports and bool((config | state) & _DOWN) != shut
            }

    def _connect(self, switch: str) -> None:
        channel = self._sockets[switch] = socket.socket(socket.AF_UNIX)
        name = self._lab.switches[switch].name
        channel.connect(str(self._lab.inside.path(f"{OVS_DIR}/{name}.mgmt")))
        channel.sendall(_message(_HELLO) + _message(_MULTIPART, _PORT_DESC))
        for number, address, _, _ in self._read_ports(switch):
            self._addresses[switch, number] = address

    def _read_ports(self, switch: str) -> Iterator[tuple[int, bytes, int, int]]:
        channel = self._sockets[switch]
        while True:
            _, kind, length, _ = struct.unpack("!BBHI", channel.recv(8, socket.MSG_WAITALL))
            body = channel.recv(length - 8, socket.MSG_WAITALL) if length > 8 else b""
            if kind == _MULTIPART_REPLY:
                return _PORT.iter_unpack(body[8:])
            if kind == _ECHO:
                channel.sendall(_message(_ECHO_REPLY, body))
