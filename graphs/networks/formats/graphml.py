"""GraphML, also as yEd and igraph write it.

networkx's reader is not used: it drops default weights, invents misspelt nodes and keeps "Weight" apart.
"""

from __future__ import annotations

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ....base.errors import nearest
from ....base.files.cells import Cell, is_number, numbers
from ....base.files.text import fault, shown
from .found import NO_ARROWS, Edge, Found, Request, weight_name, word

# What yEd shows on an edge, offered as one more attribute.
_LABEL = "label"


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!|(\w+:)?graphml)", text))


def read_graphml(request: Request, text: str) -> Found:
    root = _xml(request.path, text)
    graph = _the_graph(request.path, root)
    names = _node_names(request, root, graph)
    elements = graph.findall(".//{*}edge")
    weights = _weight_texts(request, root, elements)
    arrows = [_arrows(edge) for edge in elements]
    if request.directed is None and arrows and set(arrows) == {(False, False)} and _is_directed(elements[0], graph):
        raise fault(request.path, None, NO_ARROWS)
    drawn = any(arrow and any(arrow) for arrow in arrows)
    edges, cells = [], []
    for element, arrow, weight in zip(elements, arrows, weights, strict=True):
        a, b = (_end(request.path, element.get(side, ""), names) for side in ("source", "target"))
        one_way = _is_directed(element, graph)
        if arrow and drawn:
            at_source, at_target = arrow
            one_way = at_source != at_target
            if at_source and not at_target:
                a, b = b, a
        edges.append(Edge(None, a, b, 1.0, one_way))
        cells.append(Cell(None, f"the weight of the edge between '{a}' and '{b}'", weight))
    values = numbers(request.path, cells, " ", request.decimal)
    edges = [edge._replace(weight=value) for edge, value in zip(edges, values, strict=True)]
    return Found(nodes=dict.fromkeys(names.values()), edges=edges, form="GraphML")


def _xml(path: object, text: str) -> Element:
    if "<!ENTITY" in text:
        raise fault(path, None, "the file defines XML entities, which GraphML does not need. Remove its DOCTYPE.")
    try:
        # The text is decoded already, so its declaration has done its work, wherever it stands.
        return ElementTree.fromstring(re.sub(r"<\?xml\s[^>]*\?>", "", text, count=1))
    except ElementTree.ParseError as error:
        reason = str(error).partition(":")[0]
        raise fault(path, error.position[0], f"this is not valid XML ({reason}). Export the graph again.") from None


def _the_graph(path: object, root: Element) -> Element:
    graphs = root.findall("{*}graph")
    nested = any(node.find("{*}graph") is not None and not _is_frame(node) for node in root.findall(".//{*}node"))
    if root.tag.rpartition("}")[2] != "graphml" or len(graphs) != 1 or nested:
        raise fault(path, None, "expected GraphML with one graph, and no groups. Export the graph alone as GraphML.")
    if graphs[0].find(".//{*}hyperedge") is not None:
        raise fault(path, None, "the graph has hyperedges. Replace each with edges between two agents.")
    return graphs[0]


def _is_frame(node: Element) -> bool:
    """A group of yEd's, which is drawn round some nodes and is no agent itself."""
    return "yfiles.foldertype" in node.attrib


def _node_names(request: Request, root: Element, graph: Element) -> dict[str, str]:
    """The name for each node's id."""
    nodes = [node for node in graph.findall(".//{*}node") if not _is_frame(node)]
    ids = [node.get("id", "") for node in nodes]
    if not ids or "" in ids or len(set(ids)) < len(ids):
        raise fault(request.path, None, "the graph needs at least one node, and each node an id of its own.")
    # igraph and yEd number their nodes n0, n1, ... and keep the user's names as data.
    if request.agents:
        serial = not all(map(request.agents.get, ids))
    else:
        serial = all(re.fullmatch(r"n\d+(::n\d+)*", name) for name in ids)
    if serial:
        keys = [key for key in _keys(root, "node") if word(_name(key)) in ("name", "label")]
        labels = [_data(node, keys) or node.findtext(".//{*}NodeLabel", "").strip() for node in nodes]
        if all(labels) and len(set(labels)) == len(labels):
            return dict(zip(ids, labels, strict=True))
    return dict(zip(ids, ids, strict=True))


def _end(path: object, node: str, names: dict[str, str]) -> str:
    if node not in names:
        raise fault(path, None, f"an edge ends at {shown(node)}, which is not a node. {nearest(node, names)}")
    return names[node]


def _weight_texts(request: Request, root: Element, edges: list[Element]) -> list[str]:
    keys = _keys(root, "edge")
    names = [_name(key) for key in keys]
    numeric = [_name(key) for key in keys if key.get("attr.type") in ("double", "float", "int", "long")]
    labels = [edge.findtext(".//{*}EdgeLabel", "").strip() for edge in edges]
    labelled = any(map(is_number, labels))
    if labelled:
        names.append(_LABEL)
        numeric.append(_LABEL)
    chosen = weight_name(request, names, [name for name in numeric if word(name) != "id"])
    if labelled and chosen == _LABEL:
        return [label or "1" for label in labels]
    # networkx declares an attribute once for each type that its values have.
    given = [_data(edge, [key for key in keys if _name(key) == chosen]) for edge in edges]
    return ["1" if text is None else text for text in given]


def _is_directed(edge: Element, graph: Element) -> bool:
    return edge.get("directed", graph.get("edgedefault", "")).casefold() in ("true", "1", "directed")


def _arrows(edge: Element) -> tuple[bool, bool] | None:
    """Whether yEd draws an arrow at the source, and at the target."""
    arrows = edge.find(".//{*}Arrows")
    if arrows is None:
        return None
    return arrows.get("source", "none") != "none", arrows.get("target", "none") != "none"


def _keys(root: Element, owner: str) -> list[Element]:
    return [key for key in root.findall("{*}key") if key.get("for", "all") in (owner, "all")]


def _name(key: Element) -> str:
    return key.get("attr.name", key.get("id", ""))


def _data(element: Element, keys: list[Element]) -> str | None:
    ids = {key.get("id") for key in keys}
    found = [data for data in element.findall("{*}data") if data.get("key") in ids]
    found += [default for key in keys for default in key.findall("{*}default")]
    return (found[0].text or "").strip() if found else None
