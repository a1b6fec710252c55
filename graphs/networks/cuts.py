"""Vertex connectivity in close to linear time, for graphs of small degree.

The idea is that of S. Even, "An algorithm for determining whether the connectivity of a graph is at least k" (SIAM J.
Comput. 4, 1975). Grow a core of vertices that no cut smaller than k can part from a root. A vertex joins if k paths
that share nothing else lead from it to the core; if only j < k do, Menger's theorem gives a cut of j vertices. Vertices
are taken in a shuffled order, so the core is soon near everywhere and each search stays local. The order changes
only the time, never the answer. A cut may hold the root, so the root is then removed and the search repeated.
"""

import random
from collections import deque

ALWAYS_EXACT = 8
"""A connectivity below this is always found exactly. Above it, the search stops when `EFFORT` is spent."""

EFFORT = 5_000_000
"""Edges looked at. A count, and not a time, so that the result is the same on every machine."""


def vertex_connectivity(neighbours: list[list[int]], incoming: list[list[int]] | None = None) -> tuple[int, bool]:
    """The connectivity of a connected simple graph and True, or a lower bound and False.

    For a strongly connected directed graph, `neighbours` has where each vertex's edges lead, and `incoming` where they
    come from. A cut may stop the paths to the root or those from it, so the search runs in both directions.
    """
    size = len(neighbours)
    degree = min(map(len, [*neighbours, *(incoming or ())]))
    # Both sides of a cut hold a vertex with all its neighbours, which bounds the cut from below.
    proven = max(1, min(degree, 2 * degree + 2 - size))
    searches = [_Search(neighbours, incoming), _Search(incoming, neighbours)] if incoming else [_Search(neighbours)]
    while proven < degree:
        goal = min(degree, max(ALWAYS_EXACT, 2 * proven))
        found = goal
        for search in searches:
            smaller = search.up_to(found, limited=goal > ALWAYS_EXACT)
            if smaller is None:
                return proven, False
            found = smaller
        if found < goal:
            return found, True
        proven = goal
    return degree, True


class _Search:
    def __init__(self, neighbours: list[list[int]], incoming: list[list[int]] | None = None) -> None:
        self.neighbours = neighbours
        self.incoming = incoming or neighbours
        self.order = random.Random(0).sample(range(len(neighbours)), len(neighbours))
        self.effort = 0

    def up_to(self, goal: int, limited: bool) -> int | None:
        """The smaller of the connectivity and `goal`, which is at most the least degree."""
        neighbours, best = list(self.neighbours), goal
        for removed, root in enumerate(self.order):
            # Any smaller cut would have to hold all the roots so far; and the graph is known to be connected.
            if best <= max(removed, 1):
                break
            core = {root, *self.incoming[root]}
            for vertex in self.order[removed:]:
                if vertex not in core and best > max(removed, 1):
                    best = removed + self._fan(neighbours, vertex, core, best - removed)
                    core.add(vertex)
                    if limited and self.effort > EFFORT:
                        return None
            for other in self.incoming[root]:
                neighbours[other] = [v for v in neighbours[other] if v != root]
        return best

    def _fan(self, neighbours: list[list[int]], source: int, core: set[int], wanted: int) -> int:
        """How many paths, up to `wanted`, lead from `source` to the core and share no other vertex."""
        before = {v: source for v in neighbours[source] if v in core}
        self.effort += len(neighbours[source])
        paths = len(before)
        while paths < wanted and self._augment(neighbours, source, core, before):
            paths += 1
        return min(paths, wanted)

    def _augment(self, neighbours: list[list[int]], source: int, core: set[int], before: dict[int, int]) -> bool:
        """Add one path to those in `before`, which maps each of their vertices to the one before it.

        The search may step from a vertex u onto a vertex v of an earlier path. That path's rest then belongs to u, and
        the search goes on from the vertex before v, which has lost its way forward.
        """
        reached = {source: (source, source)}
        queue = deque([source])
        while queue:
            u = queue.popleft()
            self.effort += len(neighbours[u])
            # The step from u to itself takes u off its path.
            for v in [*neighbours[u], u] if u in before else neighbours[u]:
                if v in core and v not in before:
                    before[v] = u
                    while u != source:
                        u, v = reached[u]
                        if u == v:
                            del before[v]
                        else:
                            before[v] = u
                    return True
                onward = before.get(v, v)
                if onward not in reached:
                    reached[onward] = (u, v)
                    queue.append(onward)
        return False
