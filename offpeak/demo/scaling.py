"""A scenario's rates, brought down to what one machine's software switches carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

from mininet_scenarios.lab import LEAST_MBPS
from mininet_scenarios.streams import PACKET_MBIT
from topology.model import Path, Scenario, VirtualLink
from topology.planning.loads import cable_loads
from topology.policy import Policy

# The sum, over virtual links, of rate times switches passed: about 4,000 frames a second.
BUDGET_MBPS = 48.0
MAX_STREAMS = 400
_MOST_MBPS = 5.0
_SPIKE_MBPS = 10.0
_TRICKLE_MBPS = 2 * PACKET_MBIT
_FULLEST = 0.8
_JITTER_MBPS = 1.0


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
    scenario: Scenario, night_paths: Mapping[str, Path], moved: Collection[str]
) -> dict[str, float]:
    """What to send on each virtual link; past `MAX_STREAMS`, those that move come first.

    That is its off-peak demand: raised where there is room, so that a gap would not go unseen,
    and lowered on thin cables, where a frame more or less in a sample would read as a spike.
    """
    links = sorted(scenario.virtual_links, key=lambda link: link.id not in moved)[:MAX_STREAMS]
    least = min(LEAST_MBPS, BUDGET_MBPS / sum(map(_switches_passed, links)))
    wanted = {link.id: max(link.offpeak_mbps, least) for link in links}
    paths = {link.id: night_paths[link.id] for link in links}
    through: dict[str, float] = defaultdict(float)
    loads = cable_loads(scenario, paths, wanted)
    for (cable, here), mbps in loads.items():
        through[here] += mbps
        through[scenario.cable_by_id[cable].other(here)] += mbps

    def share(path: Path) -> float:
        shares = [1.0]
        for here, cable, there in path.hops():
            shares.append(
                _room(scenario.cable_by_id[cable].capacity_from(here)) / loads[cable, here]
            )
            shares += [_room(scenario.switch_capacity_mbps[s]) / through[s] for s in (here, there)]
        return min(shares)

    return {link: max(wanted[link] * share(path), _TRICKLE_MBPS) for link, path in paths.items()}


def _room(capacity_mbps: float) -> float:
    return max(capacity_mbps / 2, _FULLEST * capacity_mbps - _JITTER_MBPS)


def spike_rate(link: VirtualLink, policy: Policy) -> float:
    """The link's peak demand if the lab carries that; in any case clearly a spike."""
    limit = policy.spike_factor * link.offpeak_mbps * (1 + policy.margin) + policy.spike_floor_mbps
    return max(2 * limit, min(link.peak_mbps, _SPIKE_MBPS))
