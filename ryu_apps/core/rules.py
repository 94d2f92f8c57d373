"""Compiles a route into flow rules. Installing them is the reconciler's job."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ryu_apps.core.frames import ARP, LLDP

# The top 16 bits of a cookie say that a rule is ours, and the lowest say what it is for.
COOKIE = 0x0FF9 << 48
COOKIE_MASK = 0xFFFF << 48
BASE, INGRESS, INGRESS_ARP, PATH, THROTTLE = (COOKIE | role for role in range(1, 6))

CONTROLLER = 0xFFFFFFFD
LAST_PHYSICAL_PORT = 0xFFFFFF00
VLAN_PRESENT = 0x1000
_TAGS = 4094

# Priorities. Ours start at 1, so that another app's table-miss rule is never replaced.
_MISS, _CHATTER, _FLOW, _ARP, _OWN_ARP, _PATH, _LLDP = 1, 3, 1000, 1010, 1020, 1030, 65000

Match = tuple[tuple[str, object], ...]
Pair = tuple[str, str]
RuleKey = tuple[int, Match]


class Rule(NamedTuple):
    """`match` is sorted by field name, so that equal rules compare equal."""

    cookie: int
    priority: int
    match: Match
    actions: tuple[tuple[str, int], ...]
    lifetime_s: int = 0

    @property
    def key(self) -> RuleKey:
        """What a switch tells rules apart by."""
        return self.priority, self.match

    @property
    def ours(self) -> bool:
        return self.cookie & COOKIE_MASK == COOKIE

    @property
    def pair(self) -> Pair | None:
        """The source and destination MAC that the rule forwards between."""
        fields = dict(self.match)
        if "eth_src" not in fields or "eth_dst" not in fields:
            return None
        return str(fields["eth_src"]), str(fields["eth_dst"])

    @property
    def delivers(self) -> bool:
        """Whether packets leave this rule of a route untagged, and so for the host."""
        names = dict(self.actions)
        return "pop_vlan" in names if self.cookie == PATH else "push_vlan" not in names

    @property
    def outputs(self) -> list[int]:
        return [value for name, value in self.actions if name == "output"]


class Hop(NamedTuple):
    dpid: int
    in_port: int
    out_port: int


class Route(NamedTuple):
    """A path as ports, from one host to another."""

    pair: Pair
    src_ip: str | None
    hops: tuple[Hop, ...]
    cables: tuple[str, ...]


Placed = dict[tuple[int, RuleKey], Rule]


def _match(**fields: object) -> Match:
    return tuple(sorted(fields.items()))


_TO_CONTROLLER = (("output", CONTROLLER),)
_ON_EVERY_SWITCH = (
    Rule(BASE, _MISS, (), _TO_CONTROLLER),
    Rule(BASE, _ARP, _match(eth_type=ARP), _TO_CONTROLLER),
    Rule(BASE, _LLDP, _match(eth_type=LLDP), _TO_CONTROLLER),
)


def base_rules(cable_ports: Iterable[int]) -> dict[RuleKey, Rule]:
    """Return the rules that belong to no route.

    A switch that is a Linux box sends IPv6 multicast from every port that comes up. It is dropped
    at the far end, or it would bury the controller just when a wake needs it.
    """
    multicast = ("33:33:00:00:00:00", "ff:ff:00:00:00:00")
    quiet = (Rule(BASE, _CHATTER, _match(in_port=p, eth_dst=multicast), ()) for p in cable_ports)
    return {rule.key: rule for rule in (*_ON_EVERY_SWITCH, *quiet)}


def throttle_rules(port: int, lifetime_s: int, *, lldp_too: bool) -> list[Rule]:
    """Drop what `port` would send to the controller; its installed flows are not touched."""
    drops = [(_MISS, {}), (_ARP, {"eth_type": ARP}), (_LLDP, {"eth_type": LLDP})]
    return [
        Rule(THROTTLE, priority + 1, _match(in_port=port, **fields), (), lifetime_s)
        for priority, fields in drops[: 2 + lldp_too]
    ]


def tags_for(route: Route) -> Iterator[int]:
    """Yield VLAN tags in the order to try them. One route always starts from the same tag."""
    first = zlib.crc32(repr([tuple(hop) for hop in route.hops]).encode())
    return ((first + step) % _TAGS + 1 for step in range(_TAGS))


def path_rules(route: Route, tag: int) -> Placed:
    """Return the rules after the first switch. They match only packets with `tag`."""
    src, dst = route.pair
    placed = {}
    for index, hop in enumerate(route.hops[1:], 2):
        pop = (("pop_vlan", 0),) if index == len(route.hops) else ()
        match = _match(in_port=hop.in_port, eth_src=src, eth_dst=dst, vlan_vid=VLAN_PRESENT | tag)
        rule = Rule(PATH, _PATH, match, (*pop, ("output", hop.out_port)))
        placed[hop.dpid, rule.key] = rule
    return placed


def ingress_rules(route: Route, tag: int) -> Placed:
    """Return the rules on the first switch. Replacing them flips the route in one step.

    ARP in the host's own name is forwarded too, so that caches stay fresh while the controller is
    away; any other ARP goes to the controller, which checks the claim.
    """
    first = route.hops[0]
    push = (("push_vlan", 0x8100), ("set_vlan", VLAN_PRESENT | tag)) if route.hops[1:] else ()
    actions = (*push, ("output", first.out_port))
    fields = {"in_port": first.in_port, "eth_src": route.pair[0], "eth_dst": route.pair[1]}
    rules = [Rule(INGRESS, _FLOW, _match(**fields, vlan_vid=0), actions)]
    if route.src_ip:
        match = _match(**fields, vlan_vid=0, eth_type=ARP, arp_spa=route.src_ip)
        rules.append(Rule(INGRESS_ARP, _OWN_ARP, match, actions))
    return {(first.dpid, rule.key): rule for rule in rules}
