"""The keys of a scenario that give its graph, and that say how to read a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.settings import Choice, Flag, Number, Several, Text, Whole, setting
from ...base.values import is_number, is_whole
from ...graphs.networks.formats.found import LAYOUTS
from ...graphs.networks.formats.matrices import looks_like_matrix
from .reading import NAME, Form, Reading, read_list, read_number
from .tables import Record
from .values import ScenarioError, agent_name, unexpected

MAX_FILE = 128 << 20
MAX_EDGES = 200_000
MAX_TABLE = 4_000_000

_COUNT = Whole(least=1, most=10**9)
_GENERATOR = ("topology", "weight", "degree", "probability", "radius", "rows", "seed")

GRAPH_SOURCES = {
    "edges": ("edges", "nodes", "directed", "reverse"),
    "matrix": ("matrix", "nodes", "directed", "reverse", "layout"),
    "topology": (*_GENERATOR, "nodes", "directed"),
    "file": ("file", "encoding", "decimal", "directed", "reverse", "layout", "header", "columns", "weight", "variable"),
}
"""The ways to give a graph, and the keys of each."""

_GRAPH_KEYS = {key for keys in GRAPH_SOURCES.values() for key in keys}

REPLACED = {
    ("graph", "edges"): (*_GRAPH_KEYS.difference(GRAPH_SOURCES["edges"]), "nodes"),
    ("graph", "matrix"): (*_GRAPH_KEYS.difference(GRAPH_SOURCES["matrix"]), "nodes"),
    ("graph", "file"): (*_GRAPH_KEYS.difference(GRAPH_SOURCES["file"]), "weight"),
    ("graph", "topology"): (*_GRAPH_KEYS.difference(GRAPH_SOURCES["topology"]),),
    ("attack", "file"): ("times", "values", "signal"),
}
"""An override of one of these keys says something in another way, so the keys of the earlier way go."""


def edge(value: Any, reading: Reading) -> tuple[str, str, float]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        advice = "Decimals are written with a point." if isinstance(value, list) and len(value) == 4 else ""
        raise unexpected(value, "two agents and perhaps a weight, as in [1, 2] or [1, 2, 0.5]", advice)
    weight = read_number(Number(), value[2], reading) if len(value) == 3 else 1.0
    return agent_name(value[0]), agent_name(value[1]), weight


def as_square(value: Any) -> NDArray[np.float64] | None:
    """The numbers, if a value is as many rows of them as each is long."""
    is_square = isinstance(value, list) and all(isinstance(row, list) and len(row) == len(value) for row in value)
    if is_square and len(value) > 1 and all(is_number(entry) for row in value for entry in row):
        return np.array(value, dtype=float)
    return None


def _edges(value: Any, reading: Reading) -> list[tuple[str, str, float]]:
    try:
        return read_list(value, lambda entry: edge(entry, reading))
    except ScenarioError:
        square = as_square(value)
        if square is None or not looks_like_matrix(square):
            raise
        # `read_graph_in` makes the edges, once it is known who the agents are.
        return []


def _matrix(value: Any, reading: Reading) -> list[list[float]]:
    def number(entry: Any) -> float:
        return float(entry) if is_number(entry) else read_number(Number(), entry, reading)

    rows = read_list(value, lambda row: read_list(row, number))
    if not rows or any(len(row) != len(rows) for row in rows):
        raise unexpected(value, "as many rows as each has numbers, as in [[0, 1], [1, 0]]")
    return rows


def _weight(value: Any, reading: Reading) -> float | str:
    """Text is a formula of the constants, or else the name of a file's column."""
    try:
        return read_number(Number(above=0), value, reading)
    except ScenarioError:
        if isinstance(value, str) and "file" in reading.scenario.get("graph", ()):
            return value
        raise


def _column(value: Any, reading: Reading) -> str | int:
    if isinstance(value, str):
        return value
    if not is_whole(value) or value < 1:
        raise unexpected(value, "a column's heading, or its number from 1")
    return int(value)


def _origin(value: Any, reading: Reading) -> str | float:
    if not (isinstance(value, str) or is_number(value)):
        raise unexpected(value, '"first", a number, or a date in quotes')
    origin: str | float = value
    return origin


_COLUMN = Form(_column, "a heading, or a number from 1")


@dataclass(frozen=True, kw_only=True)
class FileKeys(Record):
    file: str | None = setting(Text(), None, help="The file to read. A relative path starts at the scenario's folder.")
    encoding: str | None = setting(Text(), None, help='The encoding of a file that does not make it clear: "cp1251".')
    decimal: str | None = setting(
        Choice(".", ","), None, help="The decimal mark of a file that does not make it clear."
    )
    header: bool | None = setting(Flag(), None, help="Whether the file's first row is a header, where that is unclear.")


@dataclass(frozen=True, kw_only=True)
class GraphTable(FileKeys):
    edges: list[tuple[str, str, float]] | None = setting(
        Form(_edges, "a list of edges"),
        None,
        help='Two agents each, and a weight if it is not 1: [[1, 2], [2, "buoy", 0.5]].',
    )
    nodes: list[str] | None = setting(
        Several(NAME), None, help="The agents, for an order of your own or an agent without edges."
    )
    topology: str | None = setting(Text(), None, help="A generator, such as ring, complete, grid or random-regular.")
    matrix: list[list[float]] | None = setting(
        Form(_matrix, "a square of numbers"), None, help="An adjacency or Laplacian matrix, with a row for each agent."
    )
    directed: bool | None = setting(
        Flag(), None, unset="false, or what the file says", help="Whether [a, b] means only that b hears a."
    )
    reverse: bool | None = setting(Flag(), None, unset="false", help="Turn every one-way edge round.")
    layout: str | None = setting(Choice(*LAYOUTS), None, help="What a file or matrix holds, where that is unclear.")
    columns: list[str | int] | None = setting(
        Several(_COLUMN), None, help="The file's columns of the source, the target and perhaps the weight: [2, 3]."
    )
    variable: str | None = setting(Text(), None, help="The matrix in a MAT-file that has several.")
    weight: float | str | None = setting(
        Form(_weight, "a number above 0, or a name"),
        None,
        unset="1, or the file's",
        help="The weight of every edge, or the column or attribute of a file that holds the weights.",
    )
    degree: int | None = setting(_COUNT, None, help="The neighbours of each agent, where the generator takes it.")
    probability: float | None = setting(Number(least=0), None, help="The chance of an edge, or of a rewiring.")
    radius: float | None = setting(Number(above=0), None, help="How far an agent of a geometric graph reaches.")
    rows: int | None = setting(_COUNT, None, help="The rows of a grid.")
    seed: int | None = setting(Whole(least=0), None, unset="the scenario's", help="The seed of a random graph.")


@dataclass(frozen=True, kw_only=True)
class TableFileKeys(FileKeys):
    """The keys of an attack whose signal is in a file."""

    columns: list[str] | None = setting(
        Several(Text()), None, help='The file\'s column for each coordinate, with "0" for none.'
    )
    time_column: str | int | None = setting(_COLUMN, None, help="The file's column of time, where that is unclear.")
    time_unit: str | None = setting(
        Text(), None, unset="by the header, or s", help="The unit of the file's times: s, ms, us, ns, min, h or d."
    )
    time_origin: str | float | None = setting(
        Form(_origin, '"first", a number or a date'),
        None,
        help='The time in the file that is t = 0 of the run. "first" counts from its first row.',
    )
