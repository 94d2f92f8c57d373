"""Loopless paths in order of hops, by Yen's algorithm, over each switch's neighbours."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

Switches = tuple[int, ...]
Level = Mapping[int, object]
"""Switches in order. Only the keys matter: whole dictionaries merge far faster than lists."""
Neighbours = Sequence[Level] | Mapping[int, Level]


def shortest_paths(neighbours: Neighbours, src: int, dst: int) -> Iterator[Switches]:
    """Yield the loopless paths from `src` to `dst`, shortest first, each only when asked for.

    Of equally long paths, the one that branches off an earlier path comes first, and then the
    one that branches off sooner.
    """
    # Each entry stands for the paths that begin with `root` and go on by a hop not in `tried`.
    # It waits under its parent's length, and is searched only if nothing comes before it.
    waiting: list[tuple[int, int, Switches, Switches, Switches]] = [(0, 0, (src,), (), ())]
    entries = 0
    while waiting:
        length, entry, root, tried, path = heapq.heappop(waiting)
        path = path or _shortest(neighbours, root, tried, dst)
        if waiting and len(path) > length:
            heapq.heappush(waiting, (len(path), entry, root, tried, path))
        elif path:
            yield path
            for spur in range(len(root), len(path)):
                entries += 1
                heapq.heappush(waiting, (len(path), entries, path[:spur], (*tried, path[spur]), ()))
                tried = ()


def _shortest(neighbours: Neighbours, root: Switches, tried: Switches, dst: int) -> Switches:
    """Return `root` continued to `dst`, by a next hop not in `tried`, or () if it cannot be.

    Past two hops, the search runs from both ends, always widening the narrower front.
    """
    spur, barred = root[-1], root + tried
    near = neighbours[spur]
    if dst in near and dst not in barred:
        return (*root, dst)
    for there in neighbours[dst]:
        if there in near and there not in barred:
            return (*root, there, dst)
    forward: list[Level] = [{switch: None for switch in near if switch not in barred}]
    backward: list[Level] = [{dst: None}]
    while forward[-1] and backward[-1]:
        back = len(backward[-1]) < len(forward[-1])
        mine, opposite = (backward, forward[-1].keys()) if back else (forward, backward[-1].keys())
        # The last level is the widest, so look for a meeting before building it.
        for here in mine[-1]:
            if not opposite.isdisjoint(neighbours[here]):
                there = next(filter(opposite.__contains__, neighbours[here]))
                last, first = (there, here) if back else (here, there)
                way_in = reversed(_trace(neighbours, forward, last))
                return (*root, *way_in, *_trace(neighbours, backward, first))
        front: dict[int, object] = {}
        for here in mine[-1]:
            front.update(neighbours[here])
        for seen in chain(root, *mine[-2:]):
            front.pop(seen, None)
        mine.append(front)
    return ()


def _trace(neighbours: Neighbours, levels: list[Level], switch: int) -> list[int]:
    """Return the way from a switch of the last level back to the first."""
    way = [switch]
    for level in reversed(levels[:-1]):
        way.append(next(filter(neighbours[way[-1]].__contains__, level)))
    return way
