"""Ryu 4.34's own `ryu-manager`, with the two mends that it needs today.

`offpeak install-ryu` points the `ryu-manager` program at `main` here. The mends are made in
memory, in that process alone: Ryu's modules and eventlet's stay as they were released.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

# Importing eventlet makes these warn of deprecations that no operator can act on.
NOISY_MODULES = ("ryu.lib.hub", "os_ken.lib.hub", "dns.dnssecalgs.dsa")


def main() -> None:
    for name in NOISY_MODULES:
        warnings.filterwarnings("ignore", module=name)
    warnings.filterwarnings("ignore", category=SyntaxWarning, module=".*ryu.lib.packet")
    from ryu.lib import hub

    # Ryu imports this name, which eventlet has dropped, to use as a finished WebSocket's body.
    vars(hub.eventlet.wsgi).setdefault("ALREADY_HANDLED", ())
    from ryu.cmd import manager

    manager.controller.StreamServer = _switch_server
    manager.main()


def _switch_server(address: tuple[str, int], handle: Callable[..., None], **tls: Any) -> Any:
    """Ryu's server uses up its TLS settings on the first switch, and turns away every other."""
    from ryu.lib import hub

    if not tls:
        return hub.StreamServer(address, handle)
    context = tls["ssl_ctx"]
    context.load_cert_chain(tls["certfile"], tls["keyfile"])
    if "ca_certs" in tls:
        context.verify_mode = tls["cert_reqs"]
        context.load_verify_locations(tls["ca_certs"])
    return hub.StreamServer(
        address, lambda sock, peer: handle(context.wrap_socket(sock, server_side=True), peer)
    )
