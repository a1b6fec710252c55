"""The usual communication graphs, by name."""

from __future__ import annotations

import inspect
import math
import random
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from numbers import Integral, Real
from typing import Any, TypeAlias

import networkx as nx

from ...base.errors import ModelError, listed, nearest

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
) -> nx.Graph[Any]:
    """A connected graph of one of the `TOPOLOGIES`, on the agents 1 to N or on the given names.

    Every edge has the same `weight`. A random topology is drawn until it is connected, and depends only on `seed`.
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
    for option in options.keys() - taken:
        own = listed(other for other in taken if other != "chance")
        raise ModelError(f"The topology '{key}' takes no {option}. " + (f"It takes {own}." if own else "Leave it out."))
    _number("weight", weight, math.inf)
    seed = _whole("seed", seed, 0, math.inf)
    if "chance" in taken:
        options["chance"] = random.Random(seed)
    for _ in range(_DRAWS):
        shape = build(len(nodes), **options) if len(nodes) > 1 else nx.empty_graph(1)
        if nx.is_connected(shape):
            index = {node: i for i, node in enumerate(sorted(shape))}
            pairs = sorted(sorted((index[a], index[b])) for a, b in shape.edges if a != b)
            graph: Graph = nx.Graph()
            graph.add_nodes_from(nodes)
            graph.add_edges_from(((nodes[a], nodes[b]) for a, b in pairs), weight=float(weight))
            return graph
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


def _whole(name: str, value: Any, least: int, most: float) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:
        span = f"of at least {least}" if math.isinf(most) else f"from {least} to {most:,}"
        raise ModelError(f"The topology's {name} must be a whole number {span}, not {value!r}.")
    return int(value)


def _number(name: str, value: Any, most: float, zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and 0 <= number <= most and (zero or number > 0)):
        span = ("from 0" if zero else "above 0") + ("" if math.isinf(most) else f" up to {most:g}")
        raise ModelError(f"The topology's {name} must be a finite number {span}, not {value!r}.")
    return number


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


def _complete(n: int) -> Any:
    _afford(n * (n - 1) / 2)
    return nx.complete_graph(n)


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


def _circulant(n: int, degree: int | None = None) -> Any:
    degree = _degree(n, degree, even=False)
    return nx.circulant_graph(n, [*range(1, degree // 2 + 1), *([n // 2] if degree % 2 else [])])


def _random_regular(n: int, chance: random.Random, degree: int | None = None) -> Any:
    degree = _degree(n, degree, even=False)
    if degree == 2:
        return nx.cycle_graph(chance.sample(range(n), n))
    # Pairing stubs at random stalls on a dense graph, whose complement is as random and sparse.
    if 2 * degree > n:
        return nx.complement(nx.random_regular_graph(n - 1 - degree, n, seed=chance))
    return nx.random_regular_graph(degree, n, seed=chance)


def _erdos_renyi(n: int, chance: random.Random, probability: float | None = None) -> Any:
    # Twice the threshold of connectedness.
    probability = _number("probability", min(1.0, 2 * math.log(n) / n) if probability is None else probability, 1)
    _afford(probability * n * (n - 1) / 2)
    return nx.fast_gnp_random_graph(n, probability, seed=chance)


def _small_world(n: int, chance: random.Random, degree: int | None = None, probability: float = 0.1) -> Any:
    degree, probability = _degree(n, degree, even=True), _number("probability", probability, 1, zero=True)
    return _complete(n) if degree == n - 1 else nx.watts_strogatz_graph(n, degree, probability, seed=chance)


def _scale_free(n: int, chance: random.Random, degree: int | None = None) -> Any:
    degree = _whole("degree", min(2, n - 1) if degree is None else degree, 1, n - 1)
    _afford(degree * (n - degree))
    return nx.barabasi_albert_graph(n, degree, seed=chance)


def _geometric(n: int, chance: random.Random, radius: float | None = None) -> Graph:
    radius = _number("radius", math.sqrt(math.log(n) / n) if radius is None else radius, math.inf)
    _afford(min(1.0, math.pi * radius * radius) * n * (n - 1) / 2)
    return nx.random_geometric_graph(n, radius, seed=chance)


_BUILDERS: dict[str, Callable[..., Graph]] = {
    "ring": lambda n: nx.cycle_graph(n),
    "line": lambda n: nx.path_graph(n),
    "star": lambda n: nx.star_graph(n - 1),
    "wheel": lambda n: nx.wheel_graph(n),
    "complete": _complete,
    "grid": lambda n, rows=None: nx.grid_2d_graph(*_sides(n, rows)),
    "torus": lambda n, rows=None: nx.grid_2d_graph(*_sides(n, rows), periodic=True),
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
