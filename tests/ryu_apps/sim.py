"""The real logic on a simulated network, with a clock that the test moves.

Control messages are delivered one at a time in a seeded order, so a test can look at, or break,
the network between any two of them.
"""

import contextlib
import json
import random
import socket
from dataclasses import dataclass, field

from ryu_apps import jobs
from ryu_apps.config import Config
from ryu_apps.core import frames
from ryu_apps.core import messages as m
from ryu_apps.core.controller import Controller
from ryu_apps.core.rules import CONTROLLER
from ryu_apps.service import Service
from tests.ryu_apps.fake_switch import FakeSwitch
from topology.addressing import datapath_ids, declared_hosts
from topology.errors import OffpeakError

NOON = 1_797_854_400.0  # Monday 2026-12-21 12:00 UTC
_MESSAGE_S = 0.0002


class MemoryDisk:
    def __init__(self):
        self.saved, self.damage, self.full = {}, None, False
        self._rows = {}

    def write(self, changes, *, durable):
        if self.full:
            raise OSError("database or disk is full")
        self._rows.update({place: json.dumps(value) for place, value in changes.items()})

    def reopened(self):
        self.saved = {}
        for (kind, key), value in self._rows.items():
            if value != "null":
                self.saved.setdefault(kind, {})[key] = json.loads(value)
        return self


@dataclass(eq=False)
class FakeHost:
    name: str
    mac: str
    ip: str
    switch: FakeSwitch
    port: int
    heard: list = field(default_factory=list)

    def packet(self, dst_mac, src_ip=None):
        header = bytes.fromhex((dst_mac + self.mac).replace(":", "")) + b"\x08\x00"
        return header + b"\x45".ljust(12, b"\0") + socket.inet_aton(src_ip or self.ip) + bytes(30)


class Sim:
    """`scenario` is what is cabled; the controller is told of it unless `declare` is false."""

    lock = contextlib.nullcontext()

    def __init__(self, scenario, *, declare=True, config=None, seed=0, disk=None, wall=NOON):
        self.now, self._wall_offset = 1000.0, wall - 1000.0
        self.random = random.Random(seed)
        self.config = Config.model_validate(config or {})
        self.disk = disk or MemoryDisk()
        self.switches = {name: FakeSwitch(dpid) for name, dpid in datapath_ids(scenario).items()}
        self._by_dpid = {switch.dpid: switch for switch in self.switches.values()}
        self.hosts, self.cables, self.silent, self.rates = {}, {}, set(), {}
        self.after_message = lambda: None
        self.hook_errors, self.hooks_run, self.planning = {}, [], {}
        self.hold_plans = False
        self._later = []
        for host in declared_hosts(scenario).values():
            self.add_host(host.name, host.switch, host.ip, host.port)
        for cable in scenario.cables:
            a, b = self.switches[cable.a], self.switches[cable.b]
            ends = self.cables[cable.id] = (a, _free_port(a)), (b, _free_port(b))
            a.peers[ends[0][1]], b.peers[ends[1][1]] = ends[1], ends[0]
        self.api = Service(self)
        self.start(scenario if declare else None)
        self.run(1)

    def add_host(self, name, switch, ip, port=None):
        switch = self.switches[switch]
        mac = f"02:00:00:00:{len(self.hosts) >> 8:02x}:{len(self.hosts) & 255:02x}"
        host = self.hosts[name] = FakeHost(name, mac, ip, switch, port or _free_port(switch))
        switch.peers[host.port] = host
        switch.report_ports()
        return host

    # The controller's life.

    def start(self, scenario=None, disk=None):
        """Start a controller on what the last one stored. Without warning, that one is gone."""
        disk = disk or self.disk.reopened()
        self.core = Controller(self.config, disk, b"secret", self.now, self.now + self._wall_offset)
        self.planning, self._later = {}, []
        if scenario:
            self.core.start_with(jobs.prepare(scenario, self.core.ctx.policy), "a file")
        for switch in self.switches.values():
            if switch.powered:
                self.connect(switch)

    def connect(self, switch):
        switch.inbox.clear()
        switch.outbox.clear()
        switch.connected = True
        switch.tell(m.Connected())

    def disconnect(self, switch):
        switch.inbox.clear()
        switch.outbox.clear()
        switch.tell(m.Disconnected())
        switch.connected = False

    # What `Service` needs.

    def wait(self, until, timeout_s=None):
        deadline = self.now + (timeout_s or 400)
        while not until() and self.now < deadline:
            self._advance(deadline)
        assert timeout_s or until(), "it never happened"

    def offload(self, function, *args):
        return function(*args)

    def trouble(self):
        return []

    def run(self, seconds):
        self.wait(lambda: False, seconds)

    # Faults.

    def cut(self, cable, broken=True):
        for switch, port in self.cables[cable]:
            (switch.broken.add if broken else switch.broken.discard)(port)
        self.report_ports()

    def set_port(self, cable, *, up):
        switch, port = self.cables[cable][0]
        (switch.shut.discard if up else switch.shut.add)(port)
        self.report_ports()

    def power(self, name, *, on):
        switch = self.switches[name]
        if on == switch.powered:
            return
        switch.powered, switch.table, switch.shut = on, {}, set()
        (self.connect if on else self.disconnect)(switch)
        self.report_ports()

    def report_ports(self):
        for switch in self.switches.values():
            switch.report_ports()

    # Looking.

    def rules(self):
        return {name: dict(switch.table) for name, switch in self.switches.items()}

    def dark_cables(self):
        return {cable for cable, ends in self.cables.items() if any(p in s.shut for s, p in ends)}

    def log(self):
        return "\n".join(event["message"] for event in self.api.events(0))

    def cable_state(self, cable):
        return next(c["state"] for c in self.api.topology()["links"] if c["id"] == cable)

    def walk(self, src, dst, byte_count=0):
        """Return the switches that carry a packet by their rules alone, or None if it is lost."""
        src, dst = self.hosts[src], self.hosts[dst]
        trail = []
        end = self._carry(src.switch, src.port, src.packet(dst.mac), trail, byte_count)
        names = {switch: name for name, switch in self.switches.items()}
        return [names[switch] for switch in trail] if end is dst else None

    def send(self, src, data):
        host = self.hosts[src]
        self._arrive(host.switch, host.port, data)

    def ping(self, src, dst):
        """Whether `src` finds `dst` by ARP, and a packet each way arrives exactly once."""
        a, b = self.hosts[src], self.hosts[dst]
        a.heard.clear()
        self.send(src, frames.arp_request(b.ip, a.mac, a.ip))
        self.run(0.1)
        if not any(frames.parse(data)[:2] == (b.mac, a.mac) for data in a.heard):
            return False
        return all(self.delivers(x.name, y.name) for x, y in ((a, b), (b, a)))

    def delivers(self, src, dst):
        self.hosts[dst].heard.clear()
        self.send(src, packet := self.hosts[src].packet(self.hosts[dst].mac))
        self.run(0.05)
        return self.hosts[dst].heard.count(packet) == 1

    # The machinery.

    def _advance(self, deadline):
        self.core.set_time(self.now, self.now + self._wall_offset)
        for action in self.core.step():
            self._do(action)
        ready = [
            (s, q) for s in self.switches.values() for q in (s.inbox, s.outbox) if q and not s.mute
        ]
        if ready:
            switch, queue = self.random.choice(ready)
            self._deliver(switch, queue)
            self._pass(_MESSAGE_S)
            self.after_message()
        elif self._later and self._later[0][0] <= self.now:
            self._later.pop(0)[1]()
        elif self.planning and not self.hold_plans:
            job, problem = self.planning.popitem()
            try:
                self.core.on_result(m.Planned(job, jobs.plan(problem)))
            except OffpeakError as error:
                self.core.on_result(m.Planned(job, error))
        else:
            next_at = min(deadline, self.core.ctx.due_at, *(at for at, _ in self._later))
            self._pass(max(_MESSAGE_S, next_at - self.now))

    def _pass(self, seconds):
        self.now += seconds
        for (src, dst), mbps in self.rates.items():
            self.walk(src, dst, mbps * 125_000 * seconds)

    def _deliver(self, switch, queue):
        if queue is switch.outbox:
            self.core.on_switch(switch.dpid, queue.popleft())
            return
        xid, message = queue.popleft()
        switch.apply(xid, message, self.now)
        if isinstance(message, m.SetPort):
            self.report_ports()
        for port in message.ports if isinstance(message, m.PacketOut) else ():
            if isinstance(peer := self._across(switch, port), tuple):
                self._arrive(*peer, message.data)
            elif peer:
                self._hear(peer, message.data)

    def _do(self, action):
        match action:
            case m.Send(dpid, xid, message) if self._by_dpid[dpid].connected:
                self._by_dpid[dpid].inbox.append((xid, message))
            case m.HangUp(dpid):
                switch = self._by_dpid[dpid]
                self.disconnect(switch)
                self._after(
                    1, lambda: switch.powered and not switch.connected and self.connect(switch)
                )
            case m.StartPlanning(job, problem):
                self.planning[job] = problem
            case m.CancelPlanning(job):
                self.planning.pop(job, None)
            case m.RunHook():
                self._after(0.2, lambda: self._finish_hook(action))

    def _after(self, seconds, function):
        self._later = sorted([*self._later, (self.now + seconds, function)], key=lambda x: x[0])

    def _finish_hook(self, action):
        """Hooks in tests are the commands `on` and `off`; any other succeeds and does nothing."""
        (kind,) = action.hook.command
        self.hooks_run.append((kind, action.switch))
        error = self.hook_errors.get(kind)
        if not error and kind in ("on", "off"):
            self.power(action.switch, on=kind == "on")
        self.core.on_result(m.HookDone(action.dpid, error))

    def _across(self, switch, port):
        silent = any((switch, port) in self.cables[cable] for cable in self.silent)
        works = switch.powered and port in switch.peers and switch.port(port).live and not silent
        return switch.peers[port] if works else None

    def _carry(self, switch, port, data, trail, byte_count=0):
        """Follow a frame to a host, or return the (switch, packet-in) that it ends in, or None."""
        tag = 0
        while len(trail) < 64 and switch.powered and switch.port(port).live:
            trail.append(switch)
            switch.received[port] += byte_count
            if not (rule := switch.lookup(port, data, tag, self.now)) or not rule.outputs:
                return None
            switch.rule_bytes[rule.key] += byte_count
            actions = dict(rule.actions)
            tag = 0 if "pop_vlan" in actions else actions.get("set_vlan", tag) & 0xFFF
            if rule.outputs == [CONTROLLER]:
                header = b"\x81\x00" + tag.to_bytes(2, "big") if tag else b""
                return switch, m.PacketIn(port, data[:12] + header + data[12:])
            peer = self._across(switch, rule.outputs[0])
            if not isinstance(peer, tuple):
                return None if tag else peer
            switch, port = peer
        return None

    def _arrive(self, switch, port, data):
        end = self._carry(switch, port, data, [])
        if isinstance(end, tuple):
            end[0].tell(end[1])
        elif end:
            self._hear(end, data)

    def _hear(self, host, data):
        frame = frames.parse(data)
        if frame and frame.ethertype != frames.LLDP:
            host.heard.append(data)
            if frame.asks_for == host.ip:
                self.send(host.name, frames.arp_reply(frame, host.mac, host.ip))
        else:
            host.probe = data


def _free_port(switch):
    return next(port for port in range(1, 255) if port not in switch.peers)
