"""The real `ryu-manager`, with no app of ours."""

import socket
import ssl
import subprocess

import pytest

from mininet_scenarios.waiting import wait_for
from ryu_apps import launch

HELLO = 0


def certificate(folder, name):
    key, cert = folder / f"{name}.key", folder / f"{name}.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj"
    argv = [*request.split(), f"/CN={name}", "-keyout", key, "-out", cert]
    subprocess.run(argv, check=True, capture_output=True)
    return cert, key


def first_message_type(port, identity):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.load_cert_chain(*identity)
    try:
        with (
            socket.create_connection(("127.0.0.1", port), timeout=30) as plain,
            context.wrap_socket(plain) as secure,
        ):
            return secure.recv(8)[1]
    except (OSError, IndexError):
        return None


@pytest.mark.skipif("ryu" not in launch.available_managers(), reason="run offpeak install-ryu")
def test_tls_admits_every_trusted_switch_and_no_other(tmp_path):
    (cert, key), trusted, other = (certificate(tmp_path, n) for n in ("ctl", "switch", "other"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    tls = ["--ctl-privkey", key, "--ctl-cert", cert, "--ca-certs", trusted[0]]
    argv, _ = launch.manager_command(manager="ryu", ofp_port=port, extra=tls)
    with subprocess.Popen(argv[:-1], cwd=tmp_path) as manager:
        try:
            wait_for(lambda: first_message_type(port, trusted) == HELLO, "ryu-manager", 120)
            answers = [first_message_type(port, who) for who in (trusted, other, trusted)]
        finally:
            manager.kill()
    assert answers == [HELLO, None, HELLO]
