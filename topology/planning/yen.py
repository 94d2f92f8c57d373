"""Loopless paths in order of hops, by Yen's algorithm, over sets of neighbours."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence

Switches = tuple[int, ...]


def shortest_paths(neighbours: Sequence[set[int]], src: int, dst: int) -> Iterator[Switches]:
    """Yield the loopless paths from `src` to `dst`, shortest first, each only when asked for."""
    first = _shortest(neighbours, (src,), neighbours[src], dst)
    candidates = [(len(first), first, 0)] if first else []
    known = {first}
    found: list[Switches] = []
    while candidates:
        _, path, branched_at = heapq.heappop(candidates)
        yield path
        found.append(path)
        # Branches before the point where this path left its parent were tried from the parent.
        for spur in range(branched_at, len(path) - 1):
            root = path[: spur + 1]
            tried = {other[spur + 1] for other in found if other[: spur + 1] == root}
            branch = _shortest(neighbours, root, neighbours[path[spur]] - tried, dst)
            if branch and branch not in known:
                known.add(branch)
                heapq.heappush(candidates, (len(branch), branch, spur))


def _shortest(
    neighbours: Sequence[set[int]], root: Switches, first_hops: set[int], dst: int
) -> Switches:
    """Return `root` continued to `dst` by one of `first_hops`, or () if it cannot be.

    The search runs from both ends, a whole level at a time, so that set operations do the work.
    """
    levels = ([first_hops.difference(root)], [{dst}])
    seen = (levels[0][0].union(root), {dst, *root})
    while not (met := levels[0][-1] & levels[1][-1]):
        side = int(len(levels[1][-1]) <= len(levels[0][-1]))
        level: set[int] = set().union(*map(neighbours.__getitem__, levels[side][-1]))
        level -= seen[side]
        if not level:
            return ()
        seen[side].update(level)
        levels[side].append(level)
    path = [min(met)]
    for level in levels[0][-2::-1]:
        path.append(min(level & neighbours[path[-1]]))
    path.reverse()
    for level in levels[1][-2::-1]:
        path.append(min(level & neighbours[path[-1]]))
    return (*root, *path)
