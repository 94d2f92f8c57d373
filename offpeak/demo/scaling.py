"""A scenario's rates, brought down to what one machine's software switches carry."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mininet_scenarios.lab import LEAST_MBPS
from mininet_scenarios.streams import PACKET_MBIT
from topology.model import Scenario, VirtualLink
from topology.policy import Policy

# The sum, over virtual links, of rate times switches passed: about 4,000 frames a second.
BUDGET_MBPS = 48.0
MAX_STREAMS = 400
_MOST_MBPS = 5.0
_SPIKE_MBPS = 10.0
_TRICKLE_MBPS = 2 * PACKET_MBIT
# What is sent beyond the demands takes no more than this share of any cable or switch.
_PADDING_SHARE = 0.05


def _switches_passed(link: VirtualLink) -> int:
    return len(link.path.switches) if link.path else 1


def divisor(scenario: Scenario) -> int:
    """What to divide rates by. A power of two rounds nothing, and so changes no plan."""
    links = scenario.virtual_links
    total = sum(link.offpeak_mbps * _switches_passed(link) for link in links)
    most = max((link.offpeak_mbps for link in links), default=0.0)
    by = 1
    while total / by > BUDGET_MBPS or most / by > _MOST_MBPS:
        by *= 2
    return by


def scaled(scenario: Scenario, by: int) -> Scenario:
    """Divide every demand and capacity, and keep the watts."""

    def less(mbps: float | None) -> float | None:
        return None if mbps is None else mbps / by

    switches = tuple(
        replace(s, capacity_mbps=less(s.capacity_mbps), power_w=scenario.switch_power_w[s.id])
        for s in scenario.switches
    )
    cables = tuple(
        replace(
            c,
            capacity_mbps=c.capacity_mbps / by,
            reverse_capacity_mbps=less(c.reverse_capacity_mbps),
        )
        for c in scenario.cables
    )
    policy = dict(scenario.policy)
    if floor := policy.get("spike_floor_mbps"):
        policy["spike_floor_mbps"] = max(floor / by, min(floor, Policy().spike_floor_mbps))
    return replace(scenario, switches=switches, cables=cables, policy=policy).map_links(
        lambda k: replace(k, peak_mbps=k.peak_mbps / by, offpeak_mbps=k.offpeak_mbps / by)
    )


def stream_rates(
    scenario: Scenario, night_cables: Mapping[str, Sequence[str]], moved: Sequence[str]
) -> dict[str, float]:
    """What to send on each virtual link; past `MAX_STREAMS`, those that move come first.

    That is its off-peak demand, raised where there is room so that a gap would not go unseen.
    """
    links = sorted(scenario.virtual_links, key=lambda link: link.id not in moved)[:MAX_STREAMS]
    uses = Counter(cable for link in links for cable in night_cables[link.id])
    ends = Counter(end for c in uses.elements() for end in _ends(scenario, c))
    share = {}
    for cable, count in uses.items():
        both = _ends(scenario, cable)
        rooms = [scenario.cable_by_id[cable].capacity_from(end) / count for end in both]
        rooms += [scenario.switch_capacity_mbps[end] / ends[end] for end in both]
        share[cable] = _PADDING_SHARE * min(rooms)
    wanted = min(LEAST_MBPS, BUDGET_MBPS / sum(map(_switches_passed, links)))
    return {
        link.id: max(
            link.offpeak_mbps,
            min([wanted, *(share[cable] for cable in night_cables[link.id])]),
            _TRICKLE_MBPS,
        )
        for link in links
    }


def _ends(scenario: Scenario, cable: str) -> tuple[str, str]:
    return scenario.cable_by_id[cable].a, scenario.cable_by_id[cable].b


def spike_rate(link: VirtualLink, policy: Policy) -> float:
    """The link's peak demand if the lab carries that; in any case clearly a spike."""
    limit = policy.spike_factor * link.offpeak_mbps * (1 + policy.margin) + policy.spike_floor_mbps
    return max(2 * limit, min(link.peak_mbps, _SPIKE_MBPS))
