"""The usual communication graphs, by name."""

from __future__ import annotations

import inspect
import math
import random
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import networkx as nx

from ...base.errors import ModelError, listed, nearest
from ...base.values import flag, number, whole

Graph: TypeAlias = "nx.Graph[Any]"

MOST_AGENTS = 100_000
MOST_EDGES = 2_000_000
_DRAWS = 100


def topology(
    name: str,
    agents: int | Iterable[Hashable],
    *,
    weight: float = 1.0,
    seed: int = 0,
    degree: int | None = None,
    probability: float | None = None,
    radius: float | None = None,
    rows: int | None = None,
    directed: bool = False,
) -> nx.Graph[Any]:
    """A connected communication graph, by name. A random one is drawn until it is connected.

    Args:
        name: One of ring, line, star, wheel, complete, grid, torus, hypercube, tree, circulant, random-regular,
            erdos-renyi, small-world, scale-free and geometric.
        agents: The agents' names, or their number for the names 1 to N.
        weight: The weight of every edge.
        seed: The seed of a random topology, on which alone it depends.
        degree: The neighbours of each agent, where the topology takes it.
        probability: The chance of an edge in erdos-renyi, and of moving one in small-world.
        radius: How far an agent of a geometric graph reaches, in the unit square.
        rows: The rows of a grid or a torus.
        directed: Make the links one-way along closed tours. In a ring each agent then hears the one before it. A
            complete graph, and the links that an odd number of neighbours leaves over, carry both ways.

    Returns:
        A networkx `Graph`, or a `DiGraph` if it is directed.

    Raises:
        ModelError: There is no such topology, it does not take an option, or it cannot be made with these numbers.

    Example:
        >>> list(topology("ring", 3, directed=True).edges)
        [(1, 2), (2, 3), (3, 1)]
    """
    key = re.sub(r"[\s_–]+", "-", str(name).strip().casefold()).removesuffix("-graph")
    key = _ALIASES.get(key, key)
    if key not in _BUILDERS:
        raise ModelError(f"There is no topology '{name}'. {nearest(key, TOPOLOGIES)}")
    nodes = _nodes(agents)
    build = _BUILDERS[key]
    taken = list(inspect.signature(build).parameters)[1:]
    given = {"degree": degree, "probability": probability, "radius": radius, "rows": rows}
    options: dict[str, Any] = {option: value for option, value in given.items() if value is not None}
    if unknown := sorted(options.keys() - taken):
        own = listed(option for option in taken if option in given)
        advice = f"It takes {own}." if own else "Leave it out."
        raise ModelError(f"The topology '{key}' takes no {unknown[0]}. {advice}")
    weight = number(weight, "The topology's weight", above=0)
    seed = _whole("seed", seed, 0, None)
    directed = flag(directed, "The topology's directed")
    if "chance" in taken:
        options["chance"] = random.Random(seed)
    if "directed" in taken:
        options["directed"] = directed
    for _ in range(_DRAWS):
        shape = build(len(nodes), **options) if len(nodes) > 1 else nx.empty_graph(1)
        if _is_connected(shape):
            return _named(_one_way(shape) if directed and not shape.is_directed() else shape, nodes, weight)
    raise ModelError(
        f"None of {_DRAWS} draws of '{key}' with {len(nodes)} agents was connected. Raise its {taken[1]}, "
        "or leave that at its default."
    )


def _nodes(agents: int | Iterable[Hashable]) -> list[Hashable]:
    if isinstance(agents, str) or not isinstance(agents, Iterable):
        return list(range(1, _whole("number of agents", agents, 1, MOST_AGENTS) + 1))
    nodes = list(agents)
    _whole("number of agents", len(nodes), 1, MOST_AGENTS)
    if twice := [name for name, count in Counter(map(str, nodes)).items() if count > 1]:
        raise ModelError(f"Each agent needs a name of its own, but these stand twice: {listed(twice)}.")
    return nodes


def _whole(name: str, value: Any, least: int, most: int | None) -> int:
    return whole(value, f"The topology's {name}", least, most)


def _one_way(shape: Graph) -> Graph:
    """Links run one way along closed tours, and those that are left over carry both ways, so the graph is balanced.

    With all links one-way, the weights that balance a graph can fall exponentially with its size. Its agents would
    then never agree.
    """
    toured = shape.copy()
    # A tour needs even degrees. From the leaves of a tree inwards, an odd agent gives up the link to its parent.
    for parent, child in reversed(list(nx.bfs_edges(shape, min(shape)))):
        if toured.degree[child] % 2:
            toured.remove_edge(parent, child)
    oriented: Graph = nx.DiGraph(shape)
    toured.remove_nodes_from(list(nx.isolates(toured)))
    for part in nx.connected_components(toured):
        tour = nx.eulerian_circuit(nx.Graph(toured.edges(sorted(part))), min(part))
        oriented.remove_edges_from((head, tail) for tail, head in tour)
    return oriented


def _is_connected(shape: Graph) -> bool:
    return nx.is_strongly_connected(shape) if isinstance(shape, nx.DiGraph) else nx.is_connected(shape)


def _named(shape: Graph, nodes: list[Hashable], weight: float) -> Graph:
    index = {node: i for i, node in enumerate(sorted(shape))}
    pairs = [(index[a], index[b]) for a, b in shape.edges if a != b]
    if not shape.is_directed():
        pairs = [(min(pair), max(pair)) for pair in pairs]
    graph: Graph = nx.DiGraph() if shape.is_directed() else nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(((nodes[a], nodes[b]) for a, b in sorted(pairs)), weight=weight)
    return graph


def _afford(edges: float) -> None:
    if edges > MOST_EDGES:
        raise ModelError(
            f"This topology would have about {edges:,.0f} edges, and the limit is {MOST_EDGES:,}. Take a sparser one."
        )


def _degree(n: int, degree: int | None, even: bool) -> int:
    """The number of neighbours: 4 unless given, or as many as a small fleet allows."""
    degree = _whole("degree", min(4, n - 1) if degree is None else degree, min(2, n - 1), n - 1)
    if degree % 2 and degree < n - 1 and (even or n % 2):
        reason = "half on each side" if even else f"since an edge has two ends and {n} is odd"
        raise ModelError(f"The topology's degree must be even, {reason}. Take {degree - 1} or {degree + 1}.")
    _afford(n * degree / 2)
    return degree


def _complete(n: int, directed: bool = False) -> Any:
    _afford(n * (n - 1) / 2)
    return nx.complete_graph(n, nx.DiGraph if directed else nx.Graph)


def _sides(n: int, rows: int | None) -> tuple[int, int]:
    divisors = [d for d in range(1, n + 1) if n % d == 0]
    rows = max(d for d in divisors if d * d <= n) if rows is None else _whole("rows", rows, 1, n)
    if n % rows:
        raise ModelError(f"{n} agents do not fill {rows} equal rows. Take one of {listed(map(str, divisors), 12)}.")
    return rows, n // rows


def _hypercube(n: int) -> Any:
    if n & (n - 1):
        lower = 1 << (n.bit_length() - 1)
        raise ModelError(f"A hypercube has a power of two as its number of agents, such as {lower} or {2 * lower}.")
    return nx.hypercube_graph(n.bit_length() - 1)


def _circulant(n: int, degree: int | None = None, directed: bool = False) -> Any:
    degree = _degree(n, degree, even=False)
    steps = list(range(1, degree // 2 + 1))
    if degree % 2:
        steps.append(n // 2)
    kind = nx.DiGraph if directed else nx.Graph
    return kind([(node, (node + step) % n) for node in range(n) for step in steps])


def _ring(n: int, directed: bool = False) -> Any:
    return nx.cycle_graph(n, nx.DiGraph if directed else nx.Graph)


def _torus(n: int, rows: int | None = None, directed: bool = False) -> Any:
    down, across = _sides(n, rows)
    return nx.cartesian_product(_ring(down, directed), _ring(across, directed))


def _random_regular(n: int, chance: random.Random, degree: int | None = None) -> Any:
    degree = _degree(n, degree, even=False)
    if degree == 2:
        return nx.cycle_graph(chance.sample(range(n), n))
    # Pairing stubs at random stalls on a dense graph, whose complement is as random and sparse.
    if 2 * degree > n:
        return nx.complement(nx.random_regular_graph(n - 1 - degree, n, seed=chance))
    return nx.random_regular_graph(degree, n, seed=chance)


def _erdos_renyi(n: int, chance: random.Random, probability: float | None = None, directed: bool = False) -> Any:
    # Twice the threshold of connectedness.
    probability = min(1.0, 2 * math.log(n) / n) if probability is None else probability
    probability = number(probability, "The topology's probability", above=0, most=1)
    _afford(probability * n * (n - 1) / 2)
    return nx.fast_gnp_random_graph(n, probability, seed=chance, directed=directed)


def _small_world(n: int, chance: random.Random, degree: int | None = None, probability: float = 0.1) -> Any:
    degree = _degree(n, degree, even=True)
    probability = number(probability, "The topology's probability", least=0, most=1)
    return _complete(n) if degree == n - 1 else nx.watts_strogatz_graph(n, degree, probability, seed=chance)


def _scale_free(n: int, chance: random.Random, degree: int | None = None) -> Any:
    degree = _whole("degree", min(2, n - 1) if degree is None else degree, 1, n - 1)
    _afford(degree * (n - degree))
    return nx.barabasi_albert_graph(n, degree, seed=chance)


def _geometric(n: int, chance: random.Random, radius: float | None = None) -> Graph:
    radius = number(math.sqrt(math.log(n) / n) if radius is None else radius, "The topology's radius", above=0)
    _afford(min(1.0, math.pi * radius * radius) * n * (n - 1) / 2)
    return nx.random_geometric_graph(n, radius, seed=chance)


_BUILDERS: dict[str, Callable[..., Graph]] = {
    "ring": _ring,
    "line": lambda n: nx.path_graph(n),
    "star": lambda n: nx.star_graph(n - 1),
    "wheel": lambda n: nx.wheel_graph(n),
    "complete": _complete,
    "grid": lambda n, rows=None: nx.grid_2d_graph(*_sides(n, rows)),
    "torus": _torus,
    "hypercube": _hypercube,
    "tree": lambda n, degree=2: nx.full_rary_tree(_whole("degree", degree, 1, MOST_AGENTS), n),
    "circulant": _circulant,
    "random-regular": _random_regular,
    "erdos-renyi": _erdos_renyi,
    "small-world": _small_world,
    "scale-free": _scale_free,
    "geometric": _geometric,
}
_ALIASES = {
    "cycle": "ring",
    "path": "line",
    "chain": "line",
    "full": "complete",
    "harary": "circulant",
    "regular": "random-regular",
    "random": "erdos-renyi",
    "erdős-rényi": "erdos-renyi",
    "watts-strogatz": "small-world",
    "barabasi-albert": "scale-free",
    "barabási-albert": "scale-free",
    "random-geometric": "geometric",
}

TOPOLOGIES = tuple(_BUILDERS)
"""The names that `topology` takes."""
