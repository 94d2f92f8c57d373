"""Our packed messages are, byte for byte, what the framework's serialiser makes."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from ryu_apps.core import messages as m
from ryu_apps.core import rules
from ryu_apps.encoding import encode

DP = ProtocolDesc(ofp.OFP_VERSION)
HOPS = (rules.Hop(1, 10, 2), rules.Hop(2, 1, 3), rules.Hop(3, 4, 70_000))
ROUTE = rules.Route(("02:00:00:00:00:01", "02:00:00:00:ab:cd"), "10.0.0.1", HOPS, ())
RULES = [
    *rules.base_rules([7]).values(),
    *rules.throttle_rules(3, 1, lldp_too=True),
    *rules.path_rules(ROUTE, 4094).values(),
    *rules.ingress_rules(ROUTE, 1).values(),
]
PORT = m.Port(9, "06:00:00:00:01:ff", False, True, 0)
ACTIONS = {
    "output": lambda port: parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER),
    "push_vlan": parser.OFPActionPushVlan,
    "pop_vlan": lambda _: parser.OFPActionPopVlan(),
    "set_vlan": lambda tag: parser.OFPActionSetField(vlan_vid=tag),
}


def flow_mod(rule, command, actions=()):
    actions = [ACTIONS[name](value) for name, value in actions]
    return parser.OFPFlowMod(
        DP,
        cookie=rule.cookie,
        cookie_mask=rules.COOKIE_MASK,
        command=command,
        hard_timeout=rule.lifetime_s,
        priority=rule.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(**dict(rule.match)),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        * bool(actions),
    )


OUTPUTS = [ACTIONS["output"](port) for port in (1, 2)]
CASES = [
    *((m.AddRule(r), flow_mod(r, ofp.OFPFC_ADD, r.actions)) for r in RULES),
    *((m.DeleteRule(r), flow_mod(r, ofp.OFPFC_DELETE_STRICT)) for r in RULES),
    (m.SetPort(PORT, True), parser.OFPPortMod(DP, 9, PORT.hw_addr, 1, ofp.OFPPC_PORT_DOWN, 0)),
    (m.SetPort(PORT, False), parser.OFPPortMod(DP, 9, PORT.hw_addr, 0, ofp.OFPPC_PORT_DOWN, 0)),
    (m.Barrier(), parser.OFPBarrierRequest(DP)),
    (m.ReadPorts(), parser.OFPPortDescStatsRequest(DP, 0)),
    (m.ReadCounts(), parser.OFPPortStatsRequest(DP, 0, ofp.OFPP_ANY)),
    (m.ReadRules(True), parser.OFPFlowStatsRequest(DP)),
    (
        m.ReadRules(False),
        parser.OFPFlowStatsRequest(DP, cookie=rules.INGRESS, cookie_mask=2**64 - 1),
    ),
    (
        m.PacketOut((1, 2), b"frame"),
        parser.OFPPacketOut(DP, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, OUTPUTS, b"frame"),
    ),
]


@pytest.mark.parametrize(("ours", "theirs"), CASES, ids=lambda value: type(value).__name__)
def test_a_message_is_packed_as_the_framework_packs_it(ours, theirs):
    theirs.set_xid(0xFFFFFFFE)
    theirs.serialize()
    assert encode(0xFFFFFFFE, ours).hex() == bytes(theirs.buf).hex()
