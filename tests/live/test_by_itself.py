"""The schedule, load-driven and advisory mode, new plans at night, and real power hooks."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from mininet_scenarios.waiting import wait_for
from offpeak.client import ApiError
from tests.live.helpers import DAY, NIGHT, all_flow, assert_no_loss
from topology.model import VirtualNetwork, VirtualNode

pytestmark = pytest.mark.live


def window(zone, begins_in_h, ends_in_h):
    now = datetime.now(ZoneInfo(zone))
    sleep, wake = (f"{now + timedelta(hours=h):%H:%M}" for h in (begins_in_h, ends_in_h))
    return {"sleep": sleep, "wake": wake, "timezone": zone}


def test_it_follows_the_schedule_then_the_load_and_in_advisory_mode_only_talks(start_lab, campus):
    lab = start_lab(campus)
    streams = lab.stream_links(campus)
    peak_rules = lab.rules()

    tonight = window("Asia/Kathmandu", -2, 2)
    lab.api.put("/policy", {"advisory": True, "schedule": tonight, "min_dwell_s": 0})
    wait_for(lambda: "advisory: would go off-peak (schedule" in lab.controller.log, "the advice")
    assert (lab.shut_ports(), lab.rules()) == (set(), peak_rules)

    lab.api.put("/policy", {"advisory": False})
    assert lab.wait_mode("offpeak")["reason"].startswith("schedule")
    assert lab.shut_ports()
    lab.api.put("/policy", {"schedule": window("Asia/Kathmandu", 2, 4)})
    assert lab.wait_mode("peak")["reason"].startswith("schedule")

    lab.api.put("/policy", {"schedule": None, "auto": True, "auto_window_s": 2})
    assert lab.wait_mode("offpeak")["reason"].startswith("load at most")
    streams["red-1"].set_rate(12)
    lab.wait_mode("peak")
    streams["red-1"].set_rate(2)
    time.sleep(5)
    assert lab.api.get("/status")["mode"] == "peak", "it backs off after a spike"
    assert (lab.shut_ports(), lab.rules()) == (set(), peak_rules)
    assert_no_loss(lab, streams)


def test_new_demands_and_a_new_network_at_night_lead_to_new_plans(start_lab, campus):
    nodes = (VirtualNode("h7", "s2", "10.0.0.7"), VirtualNode("h8", "s4", "10.0.0.8"))
    cabled = replace(campus, networks=(*campus.networks, VirtualNetwork("green", nodes)))
    lab = start_lab(cabled, declare=campus)
    streams = lab.stream_links(campus)
    lab.api.put("/mode", NIGHT)
    first = lab.shut_ports()

    lab.api.put("/demands", {"demands": {"red-1": 16, "blue-3": 6}})
    assert set() < lab.shut_ports() < first
    lab.api.put("/demands", {"ratio": 0.25})
    assert lab.shut_ports() == first

    green = {
        "nodes": [{"id": node.id, "switch": node.switch, "ip": node.ip} for node in nodes],
        "links": [{"id": "green-1", "src": "h7", "dst": "h8", "peak_mbps": 2, "offpeak_mbps": 1}],
    }
    lab.api.put("/networks/green", green)
    assert "green-1" in lab.wait_mode("offpeak")["plan"]["paths"]
    streams["green-1"] = lab.stream("h7", "h8", 1)
    lab.api.put("/mode", DAY)
    assert_no_loss(lab, streams)


def serve_a_pdu(lab):
    class Pdu(BaseHTTPRequestHandler):
        def do_POST(self):
            _, switch, action = self.path.split("/")
            assert self.headers["Authorization"] == "Basic c2VjcmV0"
            (lab.power_on if action == "on" else lab.power_off)(switch)
            self.send_response(204)
            self.end_headers()

    server = HTTPServer(("127.0.0.1", 0), Pdu, bind_and_activate=False)
    server.socket.close()
    server.socket = lab.socket()
    server.socket.bind(("127.0.0.1", 0))
    server.server_activate()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def test_hooks_really_remove_switches_and_bring_them_back_empty(start_lab, campus):
    lab = start_lab(campus, controller=False)
    pdu = serve_a_pdu(lab)
    url = f"http://127.0.0.1:{pdu.socket.getsockname()[1]}/{{switch}}/"
    login = {"Authorization": "Basic c2VjcmV0"}
    hooks = {
        "s6": {
            f"power_{a}": {"command": [*lab.power_command(a), "{switch}"]} for a in ("on", "off")
        },
        "s7": {f"power_{a}": {"url": url + a, "headers": login} for a in ("on", "off")},
    }
    lab.controller.start(campus, config={"hooks": hooks})
    streams = lab.stream_links(campus)
    peak_rules = lab.rules()

    night = lab.api.put("/mode", NIGHT)
    assert peak_rules.keys() - lab.rules().keys() == {"s6", "s7"}
    assert night["powered_off_switches"] == ["s6", "s7"]
    assert night["power_w"]["saved"] == {
        "ports": 12,
        "chassis_off": 300,
        "chassis_could_be_off": 150,
    }
    assert night["faults"] == []
    wait_for(lambda: all(lab.api.get("/status")["energy_saved_kwh"].values()), "energy to add up")
    all_flow(streams)

    assert lab.api.put("/mode", DAY)["faults"] == []
    assert lab.rules() == peak_rules
    assert all(port.live for port in lab.ports().values())
    assert_no_loss(lab, streams)
    pdu.shutdown()
    pdu.server_close()


def test_while_it_plans_the_controller_answers_and_a_wake_cancels_the_planning(start_lab, campus):
    lab = start_lab(campus)
    pid = lab.controller.pid
    (planner,) = map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
    os.kill(planner, signal.SIGSTOP)  # A plan that would take for ever.
    with ThreadPoolExecutor() as pool:
        sleep = pool.submit(lab.api.put, "/mode", NIGHT)
        wait_for(lambda: lab.api.get("/status")["planning"], "the planning")
        lab.hosts["h1"].run("ip", "neighbour", "flush", "all")
        assert lab.hosts["h1"].ping(lab.hosts["h2"]), "ARP is answered"
        assert lab.api.put("/mode", DAY)["planning"] is False
        with pytest.raises(ApiError, match="cancelled by a wake"):
            sleep.result()
    wait_for(lambda: not Path(f"/proc/{planner}").exists(), "the planner to be ended")
    assert lab.api.put("/mode", NIGHT)["sleeping_switches"]
