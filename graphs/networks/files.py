"""A communication graph from a file."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Hashable, Iterable, Sequence

import networkx as nx

from ...base.errors import ModelError, nearest
from ...base.files.cells import MISSING, is_number, split
from ...base.files.text import MIB, as_text, fault, read_bytes, shown, warn_of_file
from ...base.values import choice, flag, instance, number
from .checks import WHY_POSITIVE, check_graph
from .formats.edge_lists import read_edge_list, without_attributes
from .formats.foreign import read_foreign_bytes, read_foreign_text
from .formats.found import LAYOUTS, Agents, Edge, Found, Request, loosely
from .formats.graphml import is_xml, read_graphml
from .formats.matrices import read_matrix, without_brackets

LIMIT = 32 * MIB

FORM = "read_as"
"""The attribute of a graph from a file that says what kind of file it was."""


def read_graph(
    path: str | os.PathLike[str],
    *,
    agents: Iterable[Hashable] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    directed: bool | None = None,
    reverse: bool | None = None,
    layout: str | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    weight: str | float | None = None,
    variable: str | None = None,
) -> nx.Graph[str]:
    """Read a list of edges, an adjacency or Laplacian matrix, GraphML, GML, Pajek, a MAT-file, .npy or Matrix Market.

    The format is found from the contents. The options after `agents` are needed only where an error or a warning asks
    for one, which it does by the scenario's key: `graph.directed` is `directed`.

    Args:
        path: The file.
        agents: The graph then has exactly these nodes, and a name in the file that is none of them is refused.
        encoding: The text's encoding, such as "cp1251".
        decimal: The decimal mark, "." or ",".
        directed: Whether an edge from a to b means only that b hears a. By default, the file says.
        reverse: Turn every one-way edge round.
        layout: What the numbers are: "edges", "adjacency" or "laplacian".
        header: Whether the first row is a header, or a line of counts.
        columns: The columns of a list that hold the source, the target and perhaps the weight, by name or from 1.
        weight: The column or attribute that holds the weights, or one number for every edge.
        variable: The matrix in a MAT-file that has several.

    Returns:
        A networkx `Graph`, or a `DiGraph` if it is directed. Its nodes are text, and each edge has a `weight`.

    Raises:
        FileError: The file cannot be read, or can mean two things. The message names the line and the remedy.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("links.txt").write_text("a b 1.5\\nb c\\n")
        >>> list(read_graph("links.txt").edges(data="weight"))
        [('a', 'b', 1.5), ('b', 'c', 1.0)]
    """
    if agents is not None and (isinstance(agents, str) or not isinstance(agents, Iterable)):
        raise ModelError(f"agents must be a list of names, such as range(1, 5), not {agents!r}.")
    request = Request(
        path=path,
        agents=None if agents is None else Agents(agents),
        decimal=decimal,
        directed=directed,
        reverse=reverse,
        layout=layout,
        header=header,
        columns=columns,
        weight=weight,
        variable=variable,
    )
    _check(request)
    data = read_bytes(path, LIMIT)
    found = read_foreign_bytes(request, data) or _read_text(request, as_text(path, data, encoding=encoding))
    return graph_of(request, found)


def graph_of(request: Request, found: Found) -> nx.Graph[str]:
    """The graph that a reader has found, on the user's agents."""
    names = _names(request, found)
    edges = [_as_asked(request, edge._replace(a=names[edge.a], b=names[edge.b])) for edge in found.edges]
    if found.typed and len(edges) > 1 and all(edge.a == edge.b for edge in edges):
        raise fault(
            request.path, None, "every edge joins an agent to itself. Set graph.columns to those of the two ends."
        )
    one_way = _one_way_weights(request, found, edges)
    lopsided = any(one_way.get((b, a)) != weight for (a, b), weight in one_way.items())
    # A file that is directed in name only, with every edge both ways, serves the designs that need an undirected one.
    directed = request.directed
    if directed is None:
        directed = lopsided and any(edge.one_way for edge in edges)
    graph: nx.MultiGraph[str] = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(request.agents.names if request.agents else _in_order(list(dict.fromkeys(names.values()))))
    graph.add_weighted_edges_from(_directed_edges(edges) if directed else _undirected_edges(request, edges, one_way))
    if request.directed is None and not directed:
        warn_of_mixed_directions(request.path, one_way)
    clean = check_graph(graph)
    clean.graph[FORM] = found.form
    return clean


def warn_of_mixed_directions(source: object, pairs: Collection[tuple[str, str]]) -> None:
    """Whoever lists some links from both ends, and others from one, probably means the others to be one-way."""
    both = next(((a, b) for a, b in pairs if a != b and (b, a) in pairs), None)
    single = next(((a, b) for a, b in pairs if (b, a) not in pairs), None)
    if both and single:
        warn_of_file(
            source,
            None,
            f"the edge between '{both[0]}' and '{both[1]}' is listed both ways, but that from '{single[0]}' to "
            f"'{single[1]}' one way only. The graph is taken as undirected. Set graph.directed = true if such an edge "
            "carries one way, or false to end this warning.",
        )


def _check(request: Request) -> None:
    for name in ("directed", "reverse", "header"):
        if getattr(request, name) is not None:
            flag(getattr(request, name), name)
    if request.layout is not None:
        choice(request.layout, LAYOUTS, "layout")
    if request.weight is not None and not isinstance(request.weight, str):
        number(request.weight, "weight, unless it is a column's name,", above=0)
    if request.variable is not None:
        instance(request.variable, str, "variable")
    columns = request.columns
    if columns is not None and not (isinstance(columns, (list, tuple)) and len(set(columns)) == len(columns) in (2, 3)):
        raise ModelError(f"columns must list a source, a target and perhaps a weight, as in [2, 3], not {columns!r}.")


def _read_text(request: Request, text: str) -> Found:
    if is_xml(text):
        return read_graphml(request, text)
    if found := read_foreign_text(request, text):
        return found
    request, text = without_attributes(request, without_brackets(text))
    sheet = split(request.path, text)
    return read_matrix(request, sheet) or read_edge_list(request, sheet)


def _as_asked(request: Request, edge: Edge) -> Edge:
    if request.weight is not None and not isinstance(request.weight, str):
        edge = edge._replace(weight=float(request.weight))
    if edge.weight < 0:
        raise fault(
            request.path,
            edge.line,
            f"the edge between '{edge.a}' and '{edge.b}' has the weight {edge.weight:g}. {WHY_POSITIVE} "
            "Give it a positive weight, or remove it. graph.weight = 1 passes over the file's weights.",
        )
    return edge._replace(a=edge.b, b=edge.a) if request.reverse else edge


def _one_way_weights(request: Request, found: Found, edges: list[Edge]) -> dict[tuple[str, str], float]:
    """The weight from each agent to another, of all edges but those that the file says carry both ways."""
    lines: dict[tuple[str, str], int | None] = {}
    weights: dict[tuple[str, str], float] = {}
    for edge in edges:
        pair = edge.a, edge.b
        # A repeat could mean one edge, or the sum of two.
        if found.typed and pair in lines:
            raise fault(
                request.path,
                edge.line,
                f"the edge from '{edge.a}' to '{edge.b}' is also on line {lines[pair]}. Keep one of the two rows.",
            )
        lines[pair] = edge.line
        if edge.one_way is not False:
            weights[pair] = weights.get(pair, 0.0) + edge.weight
    return weights


def _directed_edges(edges: list[Edge]) -> list[tuple[str, str, float]]:
    back = [(edge.b, edge.a, edge.weight) for edge in edges if edge.one_way is False]
    return [(edge.a, edge.b, edge.weight) for edge in edges] + back


def _undirected_edges(
    request: Request, edges: list[Edge], one_way: dict[tuple[str, str], float]
) -> list[tuple[str, str, float]]:
    """A link that is listed from both of its ends counts once."""
    first: dict[tuple[str, str], Edge] = {}
    kept = []
    for edge in edges:
        a, b = edge.a, edge.b
        if edge.one_way is not False and a != b:
            if back := first.get((b, a)):
                if one_way[a, b] != one_way[b, a]:
                    there = "the other way" if back.line is None else f"on line {back.line}"
                    raise fault(
                        request.path,
                        edge.line,
                        f"the edge between '{a}' and '{b}' has the weight {one_way[a, b]:g} here and "
                        f"{one_way[b, a]:g} {there}, so the graph is directed. Set graph.directed = true, or give "
                        "the edge one weight.",
                    )
                continue
            first.setdefault((a, b), edge)
        kept.append((a, b, edge.weight))
    return kept


def _in_order(names: list[str]) -> list[str]:
    return sorted(names, key=int) if all(re.fullmatch(r"\d{1,18}", name) for name in names) else names


def _names(request: Request, found: Found) -> dict[str, str]:
    """The node for each name in the file."""
    path, nodes = request.path, found.nodes
    if not nodes:
        raise fault(path, None, "the graph has no nodes. Add one for each agent.")
    if request.agents:
        return _known_names(path, found, request.agents)
    if not found.typed:
        return {name: name for name in nodes}
    words = [name for name in nodes if not is_number(name)]
    if len(words) == 1 < len(nodes) and MISSING.fullmatch(words[0]):
        raise fault(path, nodes[words[0]], f"expected the number of an agent, but found {shown(words[0])}. Correct it.")
    # numpy.savetxt writes the agent 1 as 1.000000e+00.
    if all(is_number(name) and re.fullmatch(r"\d+", loosely(name)) for name in nodes):
        return {name: name if name.isascii() and name.isdigit() else loosely(name) for name in nodes}
    first: dict[str, str] = {}
    for name, line in nodes.items():
        if not any(letter.isalnum() for letter in name) and name.isascii():
            raise fault(path, line, f"expected the name of an agent, but found {shown(name)}. Write two names a row.")
        if (other := first.setdefault(loosely(name), name)) != name:
            warn_of_file(
                path, line, f"{shown(name)} and {shown(other)} are read as two agents. Spell them alike if not."
            )
    return {name: name for name in nodes}


def _known_names(path: object, found: Found, agents: Agents) -> dict[str, str]:
    for name, line in found.nodes.items():
        if agents.get(name) is None:
            hint = nearest(name, agents.names)
            if loosely(name) == "0" and "1" in agents.names:
                hint = "The file counts from 0 and the agents from 1: add 1 in the file."
            raise fault(
                path,
                line,
                f'there is no agent {shown(name)}. {hint} With agents.names = "graph", in place of a count or a list, '
                "the file names the agents.",
            )
    names = {name: agents.get(name) or name for name in found.nodes}
    if not found.typed and len(set(names.values())) < len(names):
        raise fault(path, None, "two nodes stand for one agent. Give each the exact name of its agent.")
    return names
