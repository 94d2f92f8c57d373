"""What a mapping puts on cables and switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from topology.model import Path, Scenario


def cable_loads(
    scenario: Scenario, paths: Mapping[str, Path], rates: Mapping[str, float]
) -> dict[tuple[str, str], float]:
    """Return Mb/s by (cable id, the switch it leaves), for the directions that some path takes.

    `paths` and `rates` go by virtual link id; a link without a rate counts as 0.
    """
    both_ways = {link.id for link in scenario.virtual_links if link.both_ways}
    loads: dict[tuple[str, str], float] = defaultdict(float)
    for link, path in paths.items():
        rate = rates.get(link, 0.0)
        for here, cable, there in path.hops():
            loads[cable, here] += rate
            if link in both_ways:
                loads[cable, there] += rate
    return dict(loads)
