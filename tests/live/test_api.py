"""What only the real servers can show: Ryu's own, and eventlet's under os-ken."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest

from mininet_scenarios.waiting import wait_for
from ryu_apps.rest.http import MAX_BODY_BYTES
from tests.ryu_apps.rest.contract import API, Contract

pytestmark = pytest.mark.live


@pytest.mark.parametrize("manager", ["ryu", "os-ken"])
def test_the_live_controller_keeps_its_contract(start_lab, campus, manager):
    lab = start_lab(campus, manager=manager)
    contract = Contract(lab.api.get("/openapi.json"))

    def send(method, path, body):
        with closing(HTTPConnection(lab.controller.url.removeprefix("http://"))) as connection:
            connection.request(method, path, body)
            response = connection.getresponse()
            return response.status, response.headers.get_content_type(), response.read()

    contract.tour(send)

    # A body that is an iterator goes in chunks.
    assert send("PUT", f"{API}/demands", iter([b'{"ratio"', b": 0.1}"]))[0] == 200
    assert lab.api.get("/demands")["demands"]["red-1"] == 1
    for body in (b" " * (MAX_BODY_BYTES + 1), iter([b" " * MAX_BODY_BYTES, b" "])):
        assert send("PUT", f"{API}/scenario", body)[:2] == (413, "application/json")
    assert send("PATCH", f"{API}/mode", b"{}")[:2] == (405, "application/json")
    # Large enough to be parsed in the worker, from where the error must come back whole.
    status, _, answer = send("PUT", f"{API}/scenario", b"switchs: []" + b"\n" * 100_000)
    assert (status, b"switches" in answer) == (400, True)

    # One small event arrives by itself, though the server would rather fill its buffer.
    last = lab.api.get("/events")["events"][-1]["number"]
    with closing(lab.api.follow(last - 1)) as stream:
        assert next(stream)["number"] == last
    assert "Traceback" not in lab.controller.log


def test_following_events_outlasts_a_crash_without_gap_or_repeat(start_lab, campus, tmp_path):
    lab = start_lab(campus, env={"OFFPEAK_TOKEN": "sesame"})
    printed = tmp_path / "events"
    argv = [sys.executable, "-m", "offpeak", "events", "-f", "--json", "--url", lab.controller.url]
    env = {**os.environ, "OFFPEAK_TOKEN": "sesame"}
    with printed.open("w") as out:
        follower = subprocess.Popen(argv, env=env, stdout=out, stderr=subprocess.PIPE, text=True)

    def catch_up(mode):
        lab.api.put("/mode", {"mode": mode})
        last = lab.api.get("/events")["events"][-1]
        wait_for(lambda: json.dumps(last) in printed.read_text(), "the follower")

    try:
        catch_up("offpeak")
        lab.controller.restart()
        catch_up("peak")
        follower.send_signal(signal.SIGINT)
        assert "the controller is back" in follower.communicate(timeout=20)[1]
    finally:
        follower.kill()
    events = [json.loads(line) for line in printed.read_text().splitlines()]
    assert [event["number"] for event in events] == list(range(1, len(events) + 1))
    assert follower.returncode == 130
