"""Saying which cable or switch is short of capacity, and by how much."""

from __future__ import annotations

from topology.planning.graph import SLACK_MBPS, Room

_SHOWN = 3


def mbps(rate: float) -> str:
    return f"{rate:.6f}".rstrip("0").rstrip(".") + " Mb/s" if rate < 1 else f"{rate:.8g} Mb/s"


def lacks(what: str, need: float, capacity: float) -> str:
    return (
        f"{what} is short by {mbps(need - capacity)} "
        f"(it needs {mbps(need)} and has {mbps(capacity)})"
    )


def shortfalls(room: Room) -> list[str]:
    """Describe whatever is overbooked in a room that began at full capacity, the worst first."""
    graph, names = room.graph, room.graph.switch_ids
    short = [
        (left, f"switch {names[switch]}", graph.switch_capacity[switch])
        for switch, left in enumerate(room.switches)
        if left < -SLACK_MBPS
    ]
    for arc, left in enumerate(room.arcs):
        if left < -SLACK_MBPS:
            way = f"from {names[graph.head[arc ^ 1]]} to {names[graph.head[arc]]}"
            short.append((left, f"cable {graph.cable_ids[arc >> 1]} {way}", graph.capacity[arc]))
    told = [lacks(what, has - left, has) for left, what, has in sorted(short)[:_SHOWN]]
    if len(short) > _SHOWN:
        told.append(f"and {len(short) - _SHOWN} more")
    return told
