"""The whole loop: a real controller, real switches and counted packets."""

import json
import socket
import time
import urllib.request
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest

from mininet_scenarios.waiting import wait_for
from tests.live.helpers import DAY, NIGHT
from topology.model import VirtualNetwork, VirtualNode

pytestmark = pytest.mark.live

BESIDE_RYUS_APPS = ["--observe-links", "ryu.app.ofctl_rest", "ryu.app.rest_topology"]


def planned_ports(lab, status):
    cables = status["plan"]["sleeping_link_ids"]
    return {(end.switch, end.port) for cable in cables for end in lab.cables[cable]}


def keep_flowing(streams):
    for _ in range(5):
        for stream in streams:
            stream.wait_flowing()


def fetch(lab, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(lab.controller.url + path, timeout=20) as answer:
        return json.load(answer)


@pytest.mark.parametrize(
    ("manager", "args"),
    [("ryu", []), ("os-ken", []), ("ryu", BESIDE_RYUS_APPS)],
    ids=["ryu-manager", "osken-manager", "beside ofctl_rest and --observe-links"],
)
def test_the_network_sleeps_and_wakes_without_losing_a_packet(start_lab, campus, manager, args):
    lab = start_lab(campus, manager=manager, args=args)
    if args:
        assert sorted(fetch(lab, "/stats/switches")) == list(range(1, 9))
        wait_for(lambda: len(fetch(lab, "/v1.0/topology/links")) == 20, "Ryu's own discovery")
    streams = lab.stream_links(campus)
    tcp = lab.tcp_stream("h2", "h3", 0.5)
    keep_flowing(streams.values())
    lab.wait_mode("peak")
    peak_rules = lab.rules()

    lab.api.put("/mode", NIGHT)
    night = lab.api.get("/status")
    assert streams.keys() & night["moved"] == {"blue-1", "blue-2", "red-1"}
    assert sorted(night["sleeping_switches"]) == ["s6", "s7", "s8"]
    dark = planned_ports(lab, night)
    assert len(dark) == 12
    assert lab.shut_ports() == dark
    keep_flowing(streams.values())
    assert lab.rules() != peak_rules

    lab.api.put("/mode", DAY)
    assert all(port.live for port in lab.ports().values())
    assert lab.rules() == peak_rules
    keep_flowing(streams.values())

    assert tcp.stop().intact
    lab.stop_streams()
    for link, stream in streams.items():
        counts = stream.counts()
        assert counts.sent > 10, link
        assert (counts.lost, counts.duplicates) == (0, 0), link
    changes = [e for e in lab.api.get("/events")["events"] if e["kind"] == "port"]
    for switch, port in dark:
        mine = [e for e in changes if (e["switch"], e["port"]) == (switch, port)]
        assert [event["state"] for event in mine[-2:]] == ["asleep", "awake"]
        assert all(event["message"] in lab.controller.log for event in mine[-2:])
    assert lab.api.get("/status")["faults"] == []
    assert "Traceback" not in lab.controller.log


def test_a_spike_brings_the_peak_mapping_back_and_a_steady_night_does_not(start_lab, campus):
    lab = start_lab(campus)
    streams = lab.stream_links(campus)
    peak_rules = lab.rules()
    lab.api.put("/mode", NIGHT)
    time.sleep(3)
    assert lab.api.get("/status")["mode"] == "offpeak"

    streams["red-1"].set_rate(10)
    morning = lab.wait_mode("peak")
    assert "red-1" in morning["reason"]
    assert morning["totals"]["spike_wakes"] == 1
    assert all(port.live for port in lab.ports().values())
    assert lab.rules() == peak_rules
    counts = lab.stop_streams()
    assert (counts.lost, counts.duplicates) == (0, 0)


def frames_heard(lab, sender, destinations):
    """Send a marked frame to each MAC address, and count the marked frames at every host."""
    source = bytes.fromhex(lab.hosts[sender].mac.replace(":", ""))
    mark = b"\x88\xb5" + b"who hears this?".ljust(46)
    heard = {name: 0 for name in lab.hosts if name != sender}
    with ExitStack() as stack:
        wires = {name: stack.enter_context(lab.hosts[name].capture()) for name in heard}
        macs = [bytes.fromhex(mac.replace(":", "")) for mac in destinations]
        lab.hosts[sender].send_frames(mac + source + mark for mac in macs)
        time.sleep(0.7)
        for name, wire in wires.items():
            with suppress(BlockingIOError):
                while heard[name] < 1000:
                    heard[name] += wire.recv(2000, socket.MSG_DONTWAIT).endswith(mark)
    return heard


def assert_a_broadcast_reaches_each_host_once_and_dies(lab):
    def frames_on_cables():
        ports = lab.ports()
        return sum(ports[e.switch, e.port].tx_packets for c in lab.cables.values() for e in c)

    before, began = frames_on_cables(), time.monotonic()
    heard = frames_heard(lab, next(iter(lab.hosts)), ["ff:ff:ff:ff:ff:ff"])
    assert set(heard.values()) == {1}
    each_port_each_second = (
        (frames_on_cables() - before) / (2 * len(lab.cables)) / (time.monotonic() - began)
    )
    assert each_port_each_second < 25, "a frame in a loop goes round thousands of times a second"


@pytest.mark.parametrize("topo", ["torus,3,3", "fattree,4"])
def test_plain_mininet_with_loops_sleeps_and_pingall_loses_nothing(start_lab, topo):
    lab = start_lab(topo)
    all_pairs = len(lab.hosts) * (len(lab.hosts) - 1)
    assert lab.ping_all() == (all_pairs, 0)
    assert len(lab.api.get("/topology")["hosts"]) == len(lab.hosts)
    assert_a_broadcast_reaches_each_host_once_and_dies(lab)
    names = list(lab.hosts)
    pairs = list(zip(names[:3], names[::-1], strict=False))
    keep_flowing([lab.stream(src, dst, 0.3) for src, dst in pairs])

    lab.api.put("/mode", NIGHT)
    night = lab.api.get("/status")
    assert night["sleeping_links"]
    assert len(lab.shut_ports()) == 2 * len(night["sleeping_links"])
    counts = lab.stop_streams()
    assert (counts.lost, counts.duplicates) == (0, 0)
    for host in lab.hosts.values():
        host.run("ip", "neighbour", "flush", "all")
    assert lab.ping_all() == (all_pairs, 0)
    assert_a_broadcast_reaches_each_host_once_and_dies(lab)
    assert lab.api.get("/status")["mode"] == "offpeak"
    assert len(lab.shut_ports()) == 2 * len(night["sleeping_links"])

    keep_flowing([lab.stream(src, dst, 0.3) for src, dst in pairs])
    lab.api.put("/mode", DAY)
    assert all(port.live for port in lab.ports().values())
    counts = lab.stop_streams()
    assert (counts.lost, counts.duplicates) == (0, 0)
    assert lab.ping_all() == (all_pairs, 0)


def test_no_host_reaches_another_virtual_network_by_day_or_by_night(start_lab, campus):
    lab = start_lab(campus)
    red, blue = ["h1", "h2", "h3"], ["h4", "h5", "h6"]
    for mode in (DAY, NIGHT):
        lab.api.put("/mode", mode)
        for ours, theirs in ((red, blue), (blue, red)):
            # Knowing the MAC address must not help, on the same switch or across the fabric.
            macs = [lab.hosts[name].mac for name in theirs]
            heard = frames_heard(lab, ours[0], [*macs, "ff:ff:ff:ff:ff:ff"])
            assert heard == {**dict.fromkeys(ours[1:], 1), **dict.fromkeys(theirs, 0)}
        pings = {
            (a, b): lab.hosts[a].spawn("ping", "-qc1", "-W", 10 if kin else 1, lab.hosts[b].ip)
            for a in red + blue
            for b in red + blue
            for kin in [(a in red) == (b in red)]
            if a != b
        }
        answered = {pair for pair, ping in pings.items() if ping.wait() == 0}
        assert answered == {(a, b) for a, b in pings if (a in red) == (b in red)}
        assert lab.api.get("/status")["mode"] == mode["mode"]


def test_two_hosts_that_first_talk_at_night_get_through(start_lab, campus):
    green = VirtualNetwork("green", (VirtualNode("h7", "s2"), VirtualNode("h8", "s4")))
    lab = start_lab(replace(campus, networks=(*campus.networks, green)))
    lab.api.put("/mode", NIGHT)
    dark = lab.shut_ports()
    assert dark
    assert not [k for k in lab.api.get("/mapping")["virtual_links"] if k["network"] == "green"]

    assert lab.hosts["h7"].ping(lab.hosts["h8"], timeout_s=10)
    stream = lab.stream("h8", "h7", 0.3)
    assert lab.shut_ports() == dark, "what is awake was enough"
    lab.api.put("/mode", DAY)
    keep_flowing([stream])
    assert stream.stop().lost == 0
