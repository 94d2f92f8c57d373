"""Loopless paths in order of hops, by Yen's algorithm, over plain lists of neighbours."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence

Switches = tuple[int, ...]
Neighbours = Sequence[Iterable[int]] | Mapping[int, Iterable[int]]


def shortest_paths(neighbours: Neighbours, src: int, dst: int) -> Iterator[Switches]:
    """Yield the loopless paths from `src` to `dst`, shortest first, each only when asked for.

    Of equally long paths, the one that was found first comes first.
    """
    first = _shortest(neighbours, (src,), set(), dst)
    candidates = [(len(first), 0, first, 0)] if first else []
    known = {first}
    found: list[Switches] = []
    while candidates:
        _, _, path, branched_at = heapq.heappop(candidates)
        yield path
        found.append(path)
        # Branches before the point where this path left its parent were tried from the parent.
        for spur in range(branched_at, len(path) - 1):
            root = path[: spur + 1]
            tried = {other[spur + 1] for other in found if other[: spur + 1] == root}
            branch = _shortest(neighbours, root, tried, dst)
            if branch and branch not in known:
                known.add(branch)
                heapq.heappush(candidates, (len(branch), len(known), branch, spur))


def _shortest(neighbours: Neighbours, root: Switches, tried: set[int], dst: int) -> Switches:
    """Return `root` continued to `dst`, by a next hop not in `tried`, or () if it cannot be.

    The search runs from both ends, always widening the narrower front.
    """
    spur = root[-1]
    first = [switch for switch in neighbours[spur] if switch not in tried and switch not in root]
    if dst in first:
        return (*root, dst)
    forward = dict.fromkeys((*root, *first), spur)
    backward = dict.fromkeys((*root, dst), dst)
    fronts = [first, [dst]]
    while fronts[0] and fronts[1]:
        back = len(fronts[1]) < len(fronts[0])
        mine, opposite = (backward if back else forward), set(fronts[not back])
        # The last level is the widest, so look for a meeting before building it.
        for here in fronts[back]:
            if not opposite.isdisjoint(neighbours[here]):
                path = [next(there for there in neighbours[here] if there in opposite)]
                mine[path[0]] = here
                while forward[path[0]] != spur:
                    path.insert(0, forward[path[0]])
                while path[-1] != dst:
                    path.append(backward[path[-1]])
                return (*root, *path)
        front = []
        for here in fronts[back]:
            for there in neighbours[here]:
                if there not in mine:
                    mine[there] = here
                    front.append(there)
        fronts[back] = front
    return ()
