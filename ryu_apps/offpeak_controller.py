"""The app that the manager loads: `ryu-manager ryu_apps.offpeak_controller`.

Events in, messages out. The logic is in `ryu_apps.core`.
"""

from __future__ import annotations

import gc
import logging
import os
import signal
from typing import Any, ClassVar

import eventlet

from ryu_apps import decoding, framework, startup
from ryu_apps.core import messages as m
from ryu_apps.framework import DEAD, MAIN, ofp_event, set_ev_cls
from ryu_apps.rest import make_app
from ryu_apps.rest.access import check_bind
from ryu_apps.runtime import LOG, Runtime
from ryu_apps.service import Service
from topology.errors import InputError, OffpeakError

_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPPortDescStatsReply,
    ofp_event.EventOFPPortStatsReply,
]


class Offpeak(framework.App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar[list[int]] = [framework.OFP_VERSION]
    _CONTEXTS = framework.CONTEXTS

    def __init__(self, *args: Any, **contexts: Any) -> None:
        super().__init__(*args, **contexts)
        self._signals = 0
        token = os.environ.get("OFFPEAK_TOKEN") or None
        try:
            address = framework.api_address()
            check_bind(address[0], token)
            startup.refuse_taken_ports([address, *framework.openflow_addresses()])
            core, logged = startup.build()
        except OffpeakError as error:
            LOG.error("offpeak: %s", error)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        json_log = os.environ.get("OFFPEAK_LOG_FORMAT") == "json"
        self._runtime = Runtime(core, json_log=json_log, logged_through=logged)
        framework.serve_api(contexts, make_app(Service(self._runtime), token=token), address)
        LOG.info("offpeak: the page is at http://%s:%d/offpeak/", *address)

    def start(self) -> None:
        super().start()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        gc.freeze()  # Collections skip all that was imported, and so stay short.
        gc.set_threshold(20_000)  # And few of them fall within a wake.
        eventlet.spawn_n(self._runtime.run)
        eventlet.spawn_n(self._stop_when_told)

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN, DEAD])
    def on_state_change(self, event: Any) -> None:
        if event.state == MAIN:
            self._runtime.connected(event.datapath)
        else:
            self._runtime.disconnected(event.datapath)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN)
    def on_packet_in(self, event: Any) -> None:
        packet = event.msg
        if len(packet.data) >= packet.total_len:
            message = m.PacketIn(packet.match["in_port"], bytes(packet.data))
            self._runtime.received(packet.datapath, message)

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN)
    def on_port_status(self, event: Any) -> None:
        status, ofp = event.msg, event.msg.datapath.ofproto
        message = m.PortChanged(decoding.port(ofp, status.desc), status.reason == ofp.OFPPR_DELETE)
        self._runtime.received(status.datapath, message)

    @set_ev_cls(_REPLIES, MAIN)
    def on_reply(self, event: Any) -> None:
        self._runtime.replied(event.msg)

    def _on_signal(self, number: int, frame: object) -> None:
        self._signals += 1  # A handler may interrupt the logic, so it does nothing else.

    def _stop_when_told(self) -> None:
        """Restore the peak and exit; a second signal exits at once."""
        while not self._signals:
            eventlet.sleep(0.05)
        runtime, ticket = self._runtime, self._runtime.core.close()
        runtime.wait(lambda: ticket.done or self._signals > 1, runtime.core.ctx.timing.exit_s)
        runtime.core.ctx.store.commit()
        if ticket.error or not ticket.done:
            cause = ticket.error or "the peak is not yet restored"
            LOG.error("offpeak: stopping, though %s; the next start finishes the wake", cause)
        logging.shutdown()
        os._exit(0 if ticket.done and not ticket.error else 1)  # The manager's own exit can hang.
