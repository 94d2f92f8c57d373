"""A switch's stress, which decides whether it may sleep (Equation 1 of the paper)."""

from __future__ import annotations

from itertools import pairwise

from topology.model import Scenario


def stress(scenario: Scenario) -> dict[str, float]:
    """Return each switch's share of the virtual networks times its off-peak utilisation.

    Both are taken on the peak paths, so the scenario must be embedded.
    """
    involved = dict.fromkeys(scenario.switch_by_id, 0)
    traffic = dict.fromkeys(scenario.switch_by_id, 0.0)
    for network in scenario.networks:
        touched = {node.switch for node in network.nodes}
        for link in network.links:
            if link.path is None:
                raise ValueError(f"virtual link {link.id} is not embedded")
            touched.update(link.path.switches)
            rate = link.offpeak_mbps * (2 if link.both_ways else 1)
            for here, there in pairwise(link.path.switches):
                traffic[here] += rate
                traffic[there] += rate
        for switch in touched:
            involved[switch] += 1

    # Rounded, so that the order of a sum cannot put a switch on the other side of the threshold.
    return {
        switch: round(involved[switch] / len(scenario.networks) * traffic[switch] / capacity, 12)
        if traffic[switch] and capacity
        else 0.0
        for switch, capacity in scenario.switch_capacity_mbps.items()
    }
