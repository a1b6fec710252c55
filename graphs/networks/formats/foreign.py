"""The formats that networkx, SciPy and NumPy parse: GML, Pajek, MAT-files, Matrix Market and .npy."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from ....base.errors import listed, nearest
from ....base.files.cells import Row, Sheet
from ....base.files.text import fault, shown
from ....base.values import is_number
from .edge_lists import read_edge_list
from .found import NO_ARROWS, Edge, Found, Request, weight_name
from .matrices import from_matrix, read_matrix

_GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_PAJEK = re.compile(r"^\*vertices\s", re.MULTILINE | re.IGNORECASE)
_NOT_READ = {
    "Graphviz's DOT": re.compile(r"^\s*(strict\s+)?(di)?graph\b[^\n{]*\s*\{", re.MULTILINE),
    "JSON": re.compile(r"\A\s*\{\s*\""),
}
_MOST_ROWS = 100_000


def read_foreign_text(request: Request, text: str) -> Found | None:
    """None for a text in none of these formats."""
    if _GML.search(text):
        with _parsing(request.path, "GML"):
            graph = nx.parse_gml(text, label="id")
        return _from_networkx(request, graph, _gml_names(request, graph), "GML")
    if _PAJEK.search(text):
        return _pajek(request, text)
    if text.lstrip().startswith("%%MatrixMarket"):
        from scipy.io import mmread

        with _parsing(request.path, "Matrix Market"):
            matrix = mmread(io.BytesIO(text.strip().encode() + b"\n"))
        return from_matrix(request, _checked(request, matrix))
    for name, start in _NOT_READ.items():
        if start.search(text):
            raise fault(request.path, None, f"this is {name}. Export the graph as GraphML, GML or a list of edges.")
    return None


def read_foreign_bytes(request: Request, data: bytes) -> Found | None:
    """None for anything but a MAT-file or a NumPy array."""
    if data.startswith(b"MATLAB 7.3 MAT"):
        raise fault(request.path, None, "this MAT-file is in version 7.3. In MATLAB, save it again with '-v7'.")
    if data.startswith(b"MATLAB 5.0 MAT"):
        return _from_array(request, _mat_variable(request, data))
    if data.startswith(b"\x93NUMPY"):
        with _parsing(request.path, "NumPy"):
            matrix = np.load(io.BytesIO(data), allow_pickle=False)
        return _from_array(request, matrix)
    return None


def _from_array(request: Request, array: Any) -> Found:
    """An array of two or three columns may be a list of edges, and is judged as that text would be."""
    if not _is_narrow(array):
        return from_matrix(request, _checked(request, array))
    rows = [Row(line, [f"{value:.17g}" for value in row]) for line, row in enumerate(array.tolist(), 1)]
    sheet = Sheet(rows, " ", [])
    request = replace(request, header=False)
    return read_matrix(request, sheet) or read_edge_list(request, sheet)


@contextmanager
def _parsing(path: object, name: str) -> Iterator[None]:
    """These parsers meet a damaged file with exceptions of every class."""
    try:
        yield
    except Exception as error:
        raise fault(
            path, None, f"this {name} file cannot be read ({shown(str(error), 150)}). Export it again."
        ) from None


def _gml_names(request: Request, graph: nx.Graph[Any]) -> dict[Any, str]:
    """The labels, or igraph's names, where each node has its own. The ids where only they are the agents."""
    ids = {node: str(node) for node in graph}
    for key in ("label", "name"):
        labels = {node: str(label).strip() for node, label in graph.nodes(data=key, default="")}
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            known = request.agents
            only_ids_fit = known and all(map(known.get, ids.values())) and not all(map(known.get, labels.values()))
            return ids if only_ids_fit else labels
    return ids


def _pajek(request: Request, text: str) -> Found:
    sections = set(re.findall(r"^\*(\w+)", text.casefold(), re.MULTILINE)) - {"network", "vertices"}
    if sections not in ({"edges"}, {"arcs"}):
        # networkx would read the first such section, and pass over the others.
        raise fault(request.path, None, "expected one section of *Edges or of *Arcs. Export the graph as GraphML.")
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("%")]
    with _parsing(request.path, "Pajek"):
        graph = nx.parse_pajek(lines)
    return _from_networkx(request, graph, {node: str(node) for node in graph}, "Pajek's format")


def _from_networkx(request: Request, graph: nx.Graph[Any], names: dict[Any, str], form: str) -> Found:
    links = list(graph.edges(data=True))
    # yEd marks every graph as directed, and says in each edge's graphics whether it has an arrow.
    styles = [data.get("graphics") for *_, data in links]
    drawn_plain = all(
        isinstance(style, dict) and not any("arrow" in key.casefold() for key in style) for style in styles
    )
    if links and drawn_plain and graph.is_directed() and request.directed is None:
        raise fault(request.path, None, NO_ARROWS)
    attributes = [str(name) for *_, data in links for name in data]
    numeric = [name for *_, data in links for name, value in data.items() if name != "id" and is_number(value)]
    chosen = weight_name(request, attributes, numeric)
    edges = []
    for a, b, data in links:
        given = data.get(chosen, 1.0) if chosen else 1.0
        try:
            weight = float(given)
        except (TypeError, ValueError, OverflowError):
            weight = math.nan
        if not is_number(weight):
            raise fault(
                request.path,
                None,
                f"the edge between '{names[a]}' and '{names[b]}' has the weight {shown(str(given))}, "
                "which is not a finite number. Correct it.",
            )
        edges.append(Edge(None, names[a], names[b], weight, graph.is_directed()))
    return Found(nodes=dict.fromkeys(names.values()), edges=edges, form=form)


def _mat_variable(request: Request, data: bytes) -> Any:
    from scipy.io import loadmat

    with _parsing(request.path, "MAT"):
        saved = loadmat(io.BytesIO(data))  # type: ignore[arg-type]  # it takes an open file too
    variables = {name: value for name, value in saved.items() if not name.startswith("__")}
    if request.variable is not None:
        if request.variable not in variables:
            advice = nearest(request.variable, variables)
            raise fault(request.path, None, f"there is no variable {shown(request.variable)}. {advice}")
        return variables[request.variable]
    matrices = [name for name, value in variables.items() if _is_square(value) and value.shape[0] > 1]
    if not matrices:
        matrices = [name for name, value in variables.items() if _is_narrow(value) and len(value) > 1]
    if len(matrices) > 1:
        raise fault(
            request.path,
            None,
            f'the file has the matrices {listed(matrices)}. Name one, as in graph.variable = "{matrices[0]}".',
        )
    if not matrices:
        raise fault(
            request.path,
            None,
            f"none of the file's variables ({listed(variables)}) is a square matrix, or a list of edges. "
            "For a graph object G of MATLAB's, save A = adjacency(G, 'weighted').",
        )
    return variables[matrices[0]]


def _is_square(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 and value.shape[0] == value.shape[1] and value.dtype.kind in "biuf"


def _is_narrow(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.shape[1:] in ((2,), (3,)) and value.dtype.kind in "biuf"


def _checked(request: Request, matrix: Any) -> Any:
    if not _is_square(matrix) or not 0 < matrix.shape[0] <= _MOST_ROWS:
        raise fault(
            request.path,
            None,
            f"expected a square matrix of real numbers, of at most {_MOST_ROWS:,} rows, but found an array of shape "
            f"{getattr(matrix, 'shape', ())}.",
        )
    return matrix
