"""Communication graphs from edge lists and GraphML."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import NamedTuple
from xml.etree import ElementTree

import networkx as nx

from ...base.errors import listed, nearest
from ...base.files.cells import MISSING, Cell, Row, is_number, name_and_unit, numbers, readings, split
from ...base.files.text import MIB, fault, read_text, shown, warn_of_file
from .checks import WHY_POSITIVE, check_graph

WHY_UNDIRECTED = "Laplacian symmetric"

LIMIT = 32 * MIB

_SOURCE = re.compile(r"(source|src|from|start|tail|von)( ?(node|agent|id))?|(node|agent|vertex) ?[1a]")
_TARGET = re.compile(r"(target|dst|dest|destination|to|end|head|nach)( ?(node|agent|id))?|(node|agent|vertex) ?[2b]")
_WEIGHT = re.compile(r"(edge ?)?weights?|w|gewicht|poids|peso")
# What networkx.write_edgelist puts after the two names.
_ATTRIBUTES = re.compile(r"""\{( *["'].{0,1000})?\}[ \t]*$""", re.MULTILINE)
_ATTRIBUTE = re.compile(r"""["']weight["']\s*:\s*(?:np\.\w+\()?([^,})]*)""", re.IGNORECASE)


class _Edge(NamedTuple):
    line: int | None
    a: str
    b: str
    weight: float


class _Agents:
    """Finds the agent that a name in a file stands for."""

    def __init__(self, agents: Iterable[Hashable]) -> None:
        self.names = dict.fromkeys(map(str, agents))
        counts = Counter(map(_loosely, self.names))
        self._loose = {_loosely(name): name for name in self.names if counts[_loosely(name)] == 1}

    def get(self, name: str) -> str | None:
        return name if name in self.names else self._loose.get(_loosely(name))


def read_graph(
    path: str | os.PathLike[str],
    *,
    agents: Iterable[Hashable] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> nx.Graph[str]:
    """Read a GraphML file, or an edge list with two names and perhaps a weight in each row. Nodes are named by text.

    With `agents`, the graph has exactly these nodes, and a name in the file that is none of them is refused.
    `encoding` and `decimal` ('.' or ',') are needed only where an error asks for them.
    """
    text = read_text(path, limit=LIMIT, encoding=encoding)
    known = None if agents is None else _Agents(agents)
    listing = not re.match(r"\s*<(\?xml|!|(\w+:)?graphml)", text)
    nodes, edges = _edge_list(path, text, known, decimal) if listing else _graphml(path, text, known, decimal)
    names = _names(path, nodes, known, listing)
    graph: nx.MultiGraph[str] = nx.MultiGraph()
    graph.add_nodes_from(known.names if known else _in_order(list(names.values())))
    edges = [edge._replace(a=names[edge.a], b=names[edge.b]) for edge in edges]
    for line, a, b, weight in edges:
        if weight < 0:
            raise fault(
                path,
                line,
                f"the edge between '{a}' and '{b}' has the weight {weight:g}. {WHY_POSITIVE} "
                "Give it a positive weight, or remove it.",
            )
    graph.add_weighted_edges_from(edge[1:] for edge in (_once_each(path, edges) if listing else edges))
    return check_graph(graph)


def _loosely(name: str) -> str:
    """A name without what spreadsheets and typists change: 1.0 for 1, and the case of letters."""
    value = readings(name)
    whole = value.get(".", value.get(",", 0.5))
    if whole.is_integer() and abs(whole) < 1e15:
        return str(int(whole))
    return unicodedata.normalize("NFC", name).casefold()


def _in_order(names: list[str]) -> list[str]:
    return sorted(names, key=int) if all(re.fullmatch(r"\d{1,18}", name) for name in names) else names


def _names(path: object, nodes: dict[str, int | None], known: _Agents | None, listing: bool) -> dict[str, str]:
    """The node for each name in the file."""
    if known:
        for name, line in nodes.items():
            if known.get(name) is None:
                hint = nearest(name, known.names)
                if name == "0" and "1" in known.names:
                    hint = "The file counts from 0 and the agents from 1: add 1 in the file, or name the agents."
                raise fault(path, line, f"there is no agent {shown(name)}. {hint}")
        names = {name: known.get(name) or name for name in nodes}
        if not listing and len(set(names.values())) < len(names):
            raise fault(path, None, "two nodes stand for one agent. Give each the exact name of its agent.")
        return names
    if not listing:
        return {name: name for name in nodes}
    words = [name for name in nodes if not is_number(name)]
    if len(words) == 1 < len(nodes) and MISSING.fullmatch(words[0]):
        raise fault(path, nodes[words[0]], f"expected the number of an agent, but found {shown(words[0])}. Correct it.")
    # numpy.savetxt writes the agent 1 as 1.000000e+00.
    if all(is_number(name) and re.fullmatch(r"\d+", _loosely(name)) for name in nodes):
        return {name: name if name.isascii() and name.isdigit() else _loosely(name) for name in nodes}
    first: dict[str, str] = {}
    for name, line in nodes.items():
        if (other := first.setdefault(_loosely(name), name)) != name:
            warn_of_file(
                path, line, f"{shown(name)} and {shown(other)} are read as two agents. Spell them alike if not."
            )
    return {name: name for name in nodes}


def _once_each(path: object, edges: list[_Edge]) -> list[_Edge]:
    """An edge may be listed from both of its ends. Any other repeat could mean one edge or the sum of two."""
    seen: dict[tuple[str, str], _Edge] = {}
    kept = []
    for edge in edges:
        a, b = edge.a, edge.b
        if same := seen.get((a, b)):
            raise fault(
                path, edge.line, f"the edge from '{a}' to '{b}' is also on line {same.line}. Keep one of the two rows."
            )
        back = seen.get((b, a))
        if back and back.weight != edge.weight:
            raise fault(
                path,
                edge.line,
                f"the edge between '{a}' and '{b}' has the weight {edge.weight:g} here and {back.weight:g} on line "
                f"{back.line}, so the graph is directed. {WHY_UNDIRECTED} Keep one of the two rows.",
            )
        seen[a, b] = edge
        if not back:
            kept.append(edge)
    return kept


def _edge_list(
    path: object, text: str, known: _Agents | None, decimal: str | None
) -> tuple[dict[str, int | None], list[_Edge]]:
    sheet = split(path, _ATTRIBUTES.sub(lambda d: found[1] if (found := _ATTRIBUTE.search(d[0])) else "1", text))
    header, (source, target, weight), body = _layout(path, sheet.rows, known)
    if not body:
        raise fault(path, None, "the file has no edges. Write two agents in each row, and a weight if it is not 1.")
    nodes: dict[str, int | None] = {}
    cells = []
    kinds = [c for c, heading in enumerate(header.cells if header else ()) if _word(heading) == "type"]
    for row in body:
        if not (row.at(source) and row.at(target)) or len(row.cells) > (len(header.cells) if header else 3):
            raise fault(
                path,
                row.line,
                f"expected two agents and perhaps a weight, but found {shown(sheet.separator.join(row.cells))}. "
                "Put quotes around a name that holds the separator, use semicolons with decimal commas, and start a "
                "remark with #. A header (source, target, weight) allows further columns.",
            )
        if any(_word(row.at(c)) == "directed" for c in kinds):
            raise fault(path, row.line, f"the edge is directed. {WHY_UNDIRECTED} Make its type Undirected.")
        nodes.setdefault(row.at(source), row.line)
        nodes.setdefault(row.at(target), row.line)
        # Under a header an empty cell is a value that went missing; without one, it is the short way to write 1.
        given = "1" if weight is None else row.at(weight) or ("" if header else "1")
        cells.append(Cell(row.line, "the weight", given))
    weights = numbers(path, cells, sheet.separator, decimal)
    return nodes, [_Edge(row.line, row.at(source), row.at(target), w) for row, w in zip(body, weights, strict=True)]


def _word(heading: str) -> str:
    return name_and_unit(heading)[0].casefold().replace("_", " ")


def _layout(
    path: object, rows: list[Row], known: _Agents | None
) -> tuple[Row | None, tuple[int, int, int | None], list[Row]]:
    """The header if there is one, the columns of the two ends and of the weight, and the rows of edges."""
    counts = Counter(cell for row in rows for cell in set(row.cells[:2]))

    def is_agent(name: str) -> bool:
        return is_number(name) or (known.get(name) is not None if known else counts[name] > 1)

    for i, row in enumerate(rows[:50]):
        if (columns := _columns(row)) and not any(is_agent(row.cells[c]) for c in columns[:2]):
            body = rows[i + 1 :]
            if body and not any(name_and_unit(cell)[0].strip("-") for cell in body[0].cells):
                body = body[1:]
            # Edges above a header mean that two files were joined; they must not pass for titles.
            ends = {other.at(c) for other in body for c in columns[:2]} - {""}
            for above in rows[:i]:
                if all(above.at(c) in ends for c in columns[:2]):
                    raise fault(path, row.line, "the header stands below an edge. Move it to the top.")
            for c, heading in enumerate(row.cells):
                unread = columns[2] is None and c not in columns and _word(heading) not in ("", "id", "label")
                if unread and body and all(is_number(other.at(c)) for other in body):
                    warn_of_file(
                        path, row.line, f"column {shown(heading)} is not read. If it holds weights, name it weight."
                    )
            return row, columns, body

    for row in rows[:1]:
        if len(row.cells) == 2 and len(row.cells[1]) > 1 and _WEIGHT.fullmatch(_word(row.cells[1])):
            raise fault(
                path, row.line, "the header has only one column of agents. An edge list needs a source and a target."
            )
    numbered = all(is_number(cell) for row in rows[len(rows) // 2 :] for cell in row.cells[:2])
    start = 0
    for row in rows[:-1]:
        if any(map(is_agent, row.cells[:2])) or (len(row.cells) == 3 and is_number(row.cells[2]) and not numbered):
            break
        if len(row.cells) == 2 and not known and not numbered:
            warn_of_file(
                path,
                row.line,
                f"{shown(row.cells[0])} and {shown(row.cells[1])} are read as agents, linked only to each other. "
                "If this row is a title or a header, start it with #.",
            )
            break
        start += 1
    return None, (0, 1, 2), rows[start:]


def _columns(row: Row) -> tuple[int, int, int | None] | None:
    source, target, weight = (
        next((c for c, cell in enumerate(row.cells) if pattern.fullmatch(_word(cell))), None)
        for pattern in (_SOURCE, _TARGET, _WEIGHT)
    )
    if source is not None and target is not None:
        # "agent1 agent2 0.5" is an edge, and so may "agent1 agent2" be: the caller asks whether they are agents.
        return None if any(map(is_number, row.cells)) else (source, target, weight)
    if weight is not None and len(row.cells) == 3 and not any(map(is_number, row.cells)):
        source, target = (c for c in range(3) if c != weight)
        return source, target, weight
    return None


def _graphml(
    path: object, text: str, known: _Agents | None, decimal: str | None
) -> tuple[dict[str, int | None], list[_Edge]]:
    # networkx's reader is not used: it drops default weights, invents misspelt nodes and keeps "Weight" apart.
    root = _xml(path, text)
    graphs = root.findall(".//{*}graph")
    if root.tag.rpartition("}")[2] != "graphml" or len(graphs) != 1:
        raise fault(path, None, "expected GraphML with one graph, and no groups. Export the graph alone as GraphML.")
    graph = graphs[0]
    if graph.find("{*}hyperedge") is not None:
        raise fault(path, None, "the graph has hyperedges. Replace each with edges between two agents.")
    elements = graph.findall("{*}node")
    ids = [node.get("id", "") for node in elements]
    if not ids or "" in ids or len(set(ids)) < len(ids):
        raise fault(path, None, "the graph needs at least one node, and each node an id of its own.")
    names = dict(zip(ids, ids, strict=True))
    # igraph and yEd number their nodes n0, n1, ... and keep the user's names as data.
    serial = not all(map(known.get, ids)) if known else all(re.fullmatch(r"n\d+", name) for name in ids)
    if serial:
        key = _key(root, "node", "name|label")
        labels = [_data(node, key) or node.findtext(".//{*}NodeLabel", "").strip() for node in elements]
        if all(labels) and len(set(labels)) == len(labels):
            names = dict(zip(ids, labels, strict=True))
    key = _key(root, "edge", _WEIGHT.pattern)
    pairs, cells = [], []
    for edge in graph.findall("{*}edge"):
        a, b = edge.get("source", ""), edge.get("target", "")
        for end in {a, b} - names.keys():
            raise fault(path, None, f"an edge ends at {shown(end)}, which is not a node. {nearest(end, names)}")
        between = f"the edge between '{names[a]}' and '{names[b]}'"
        if edge.get("directed", graph.get("edgedefault", "")).casefold() in ("true", "1", "directed"):
            raise fault(
                path,
                None,
                f'{between} is directed. {WHY_UNDIRECTED} Write edgedefault="undirected", and no directed="true".',
            )
        pairs.append((names[a], names[b]))
        given = _data(edge, key)
        cells.append(Cell(None, f"the weight of {between}", "1" if given is None else given))
    others = [
        k.get("attr.name", "") for k in root.findall("{*}key[@for='edge']") if k.get("attr.type") in ("double", "float")
    ]
    if key is None and others:
        warn_of_file(path, None, f"the edges' {listed(others)} is not read. If it holds weights, name it weight.")
    weights = numbers(path, cells, " ", decimal)
    return dict.fromkeys(names.values()), [_Edge(None, a, b, w) for (a, b), w in zip(pairs, weights, strict=True)]


def _xml(path: object, text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise fault(path, None, "the file defines XML entities, which GraphML does not need. Remove its DOCTYPE.")
    try:
        # The text is decoded already, so its declaration has done its work, wherever it stands.
        return ElementTree.fromstring(re.sub(r"<\?xml\s[^>]*\?>", "", text, count=1))
    except ElementTree.ParseError as error:
        reason = str(error).partition(":")[0]
        raise fault(path, error.position[0], f"this is not valid XML ({reason}). Export the graph again.") from None


def _key(root: ElementTree.Element, owner: str, name: str) -> list[ElementTree.Element] | None:
    """The declarations of an attribute. networkx writes one for each type that its values have."""
    keys = [key for key in root.findall("{*}key") if key.get("for", "all") in (owner, "all")]
    return [key for key in keys if re.fullmatch(name, _word(key.get("attr.name", key.get("id", ""))))] or None


def _data(element: ElementTree.Element, keys: list[ElementTree.Element] | None) -> str | None:
    ids = {key.get("id") for key in keys or ()}
    found = [data for data in element.findall("{*}data") if data.get("key") in ids]
    found += [default for key in keys or () for default in key.findall("{*}default")]
    return (found[0].text or "").strip() if found else None
