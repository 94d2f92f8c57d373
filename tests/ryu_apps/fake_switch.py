"""An OpenFlow switch in memory: a table that matches frames, and ports with counters."""

from collections import Counter, deque

from ryu_apps.core import frames
from ryu_apps.core import messages as m
from ryu_apps.core.rules import INGRESS, VLAN_PRESENT


class FakeSwitch:
    def __init__(self, dpid):
        self.dpid, self.build = dpid, 0
        self.peers = {}  # port -> (switch, port), or a host
        self.shut, self.broken = set(), set()
        self.table, self.born, self.rule_bytes = {}, {}, Counter()
        self.received = Counter()
        self.inbox, self.outbox = deque(), deque()
        self.powered, self.connected = True, False
        self.mute = False
        self.rejects = lambda message: False
        self.ignores = lambda message: False
        self.history = []
        self._reported = {}

    def port(self, number):
        peer = self.peers[number]
        far_end_up = not isinstance(peer, tuple) or (
            peer[0].powered and peer[1] not in peer[0].shut
        )
        link_up = far_end_up and number not in self.shut and number not in self.broken
        hw_addr = f"06:00:{self.build:02x}:{self.dpid >> 8:02x}:{self.dpid & 255:02x}:{number:02x}"
        return m.Port(number, hw_addr, number in self.shut, link_up, 10_000.0)

    def tell(self, message):
        if self.connected:
            self.outbox.append(message)

    def report_ports(self):
        for number in self.peers:
            if self._reported.get(number) != (port := self.port(number)):
                self._reported[number] = port
                self.tell(m.PortChanged(port))

    def add(self, rule, now=0.0):
        self.table[rule.key] = rule
        self.born[rule.key] = now

    def apply(self, xid, message, now):
        self.history.append(message)
        if self.rejects(message):
            self.tell(m.Rejected(xid, "OFPFMFC_TABLE_FULL(1)"))
            return
        if self.ignores(message):
            return
        match message:
            case m.AddRule(rule):
                self.add(rule, now)
            case m.DeleteRule(rule):
                self.table.pop(rule.key, None)
                self.rule_bytes.pop(rule.key, None)
            case m.SetPort(port, shut):
                (self.shut.add if shut else self.shut.discard)(port.number)
            case m.Barrier():
                self.tell(m.Confirmed(xid))
            case m.ReadPorts():
                self.tell(m.Ports(xid, tuple(map(self.port, self.peers))))
            case m.ReadCounts():
                counts = (m.PortCount(p, int(self.received[p]), now) for p in self.peers)
                self.tell(m.PortCounts(tuple(counts)))
            case m.ReadRules(everything):
                counts = (
                    m.RuleCount(rule, int(self.rule_bytes[key]), now - self.born[key])
                    for key, rule in self.table.items()
                    if everything or rule.cookie == INGRESS
                )
                self.tell(m.Rules(xid, tuple(counts)))

    def lookup(self, in_port, data, tag, now):
        frame = frames.parse(data)
        fields = {"in_port": in_port, "vlan_vid": tag | VLAN_PRESENT if tag else 0}
        if frame:
            fields |= {"eth_src": frame.src, "eth_dst": frame.dst, "eth_type": frame.ethertype}
            fields["arp_spa"] = frame.src_ip
        matching = (
            rule
            for key, rule in self.table.items()
            if all(fields.get(name) == value for name, value in rule.match)
            and not 0 < rule.lifetime_s <= now - self.born[key]
        )
        return max(matching, key=lambda rule: rule.priority, default=None)
