"""One switch's control channel, as the runtime uses it."""

from __future__ import annotations

import contextlib
import os
import socket
from typing import Any

import eventlet

from ryu_apps import decoding
from ryu_apps.core import messages as m
from ryu_apps.encoding import encode


class Connection:
    """Sending never blocks: the framework's queue is short, and a stalled switch would fill it."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._out: list[bytes] = []
        self._sending = False
        self._ours: dict[int, int] = {}
        self._changes: list[int] = []
        self._before_barrier: dict[int, list[int]] = {}
        self._parts: dict[int, list[Any]] = {}

    def send(self, xid: int, message: m.ToSwitch) -> None:
        dp = self.datapath
        # Ids come from the framework's counter, which other apps on this connection share.
        dp.xid = (dp.xid + 1) & dp.ofproto.MAX_XID
        if not isinstance(message, m.PacketOut):
            self._ours[dp.xid] = xid
        if isinstance(message, m.Change):
            self._changes.append(dp.xid)
        elif isinstance(message, m.Barrier):
            self._before_barrier[dp.xid], self._changes = self._changes, []
        self._out.append(encode(dp.xid, message))
        if not self._sending:
            self._sending = True
            eventlet.spawn_n(self._drain)

    def translate(self, reply: Any) -> m.FromSwitch | None:
        """Return what a barrier reply, an error or a multipart reply says, if it is for us."""
        ofp, xid = self.datapath.ofproto, self._ours.get(reply.xid)
        if xid is None:
            return None
        if reply.msg_type == ofp.OFPT_ERROR:
            return m.Rejected(self._ours.pop(reply.xid), decoding.cause(reply))
        if reply.msg_type == ofp.OFPT_BARRIER_REPLY:
            for done in (*self._before_barrier.pop(reply.xid, ()), reply.xid):
                self._ours.pop(done, None)
            return m.Confirmed(xid)
        self._parts.setdefault(reply.xid, []).extend(reply.body)
        if reply.flags & ofp.OFPMPF_REPLY_MORE:
            return None
        del self._ours[reply.xid]
        return decoding.listing(reply, xid, self._parts.pop(reply.xid))

    def close(self) -> None:
        self._out.clear()
        # Below TLS, whose own farewell would wait for the silent peer.
        with (
            contextlib.suppress(OSError),
            socket.socket(fileno=os.dup(self.datapath.socket.fileno())) as raw,
        ):
            raw.shutdown(socket.SHUT_RDWR)

    def _drain(self) -> None:
        try:
            while self._out:
                data, self._out = b"".join(self._out), []
                self.datapath.send(data)
        finally:
            self._sending = False
