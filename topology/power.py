"""The power model: a switch or cable draws its rated watts awake, at any load, and 0 asleep."""

from __future__ import annotations

import math
from collections.abc import Iterable

from topology.model import Scenario


def watts(
    scenario: Scenario, sleeping_switches: Iterable[str] = (), sleeping_cables: Iterable[str] = ()
) -> float:
    """Return the modelled power with these switches and cables, given by id, asleep."""
    switches, cables = set(sleeping_switches), set(sleeping_cables)
    draws = [power for switch, power in scenario.switch_power_w.items() if switch not in switches]
    draws += [cable.power_w for cable in scenario.cables if cable.id not in cables]
    return round(math.fsum(draws), 6)
