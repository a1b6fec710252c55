"""The keys of a scenario that give its graph, and that say how to read a file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...base.settings import Choice, Number, Several, Text, Whole, setting
from .reading import NAME, Form, Reading, read_list, read_number
from .tables import Record
from .values import agent_name, unexpected

MAX_FILE = 128 << 20
MAX_EDGES = 200_000
MAX_TABLE = 4_000_000

_COUNT = Whole(least=1, most=10**9)
_GENERATOR = ("topology", "weight", "degree", "probability", "radius", "rows", "seed")
_FROM_FILE = ("file", "encoding", "decimal")

REPLACED = {
    ("graph", "edges"): (*_GENERATOR, *_FROM_FILE, "nodes"),
    ("graph", "file"): (*_GENERATOR, "edges", "nodes"),
    ("graph", "topology"): (*_FROM_FILE, "edges"),
    ("attack", "file"): ("times", "values", "signal"),
}
"""An override of one of these keys says something in another way, so the keys of the earlier way go."""


def edge(value: Any, reading: Reading) -> tuple[str, str, float]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        advice = "Decimals are written with a point." if isinstance(value, list) and len(value) == 4 else ""
        raise unexpected(value, "two agents and perhaps a weight, as in [1, 2] or [1, 2, 0.5]", advice)
    weight = read_number(Number(), value[2], reading) if len(value) == 3 else 1.0
    return agent_name(value[0]), agent_name(value[1]), weight


_EDGES = Form(lambda value, reading: read_list(value, lambda entry: edge(entry, reading)), "a list of edges")


@dataclass(frozen=True, kw_only=True)
class FileKeys(Record):
    file: str | None = setting(Text(), None, help="The file to read. A relative path starts at the scenario's folder.")
    encoding: str | None = setting(Text(), None, help='The encoding of a file that does not make it clear: "cp1251".')
    decimal: str | None = setting(
        Choice(".", ","), None, help="The decimal mark of a file that does not make it clear."
    )


@dataclass(frozen=True, kw_only=True)
class GraphTable(FileKeys):
    edges: list[tuple[str, str, float]] | None = setting(
        _EDGES, None, help='Two agents each, and a weight if it is not 1: [[1, 2], [2, "buoy", 0.5]].'
    )
    nodes: list[str] | None = setting(
        Several(NAME), None, help="The agents, for an order of your own or an agent without edges."
    )
    topology: str | None = setting(Text(), None, help="A generator, such as ring, complete, grid or random-regular.")
    weight: float | None = setting(Number(above=0), None, unset="1", help="The weight of every edge.")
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
