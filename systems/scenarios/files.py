"""The files that a scenario names are read into it, so that it runs anywhere."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os.path import expanduser, lexists
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from ...base.errors import ModelError, listed
from ...base.files.clocks import UNIX_TIMES
from ...base.files.tables import Table, read_table
from ...base.files.text import fault, warn_of_file
from ...base.settings import settings_of
from ...graphs import read_graph
from ...graphs.networks.checks import check_strongly_connected, describe
from ...graphs.networks.files import FORM, graph_of
from ...graphs.networks.formats.found import Agents, Request
from ...graphs.networks.formats.matrices import from_matrix, is_matrix
from .callables import Array
from .file_keys import GRAPH_SOURCES, MAX_TABLE, GraphTable, TableFileKeys, as_square
from .fleet import FleetBuilder
from .graph import check_edge_count, check_source, stated_names
from .schema import Root
from .values import ScenarioError, located, unexpected

# A run that uses less than this share of a table's span hints at a wrong unit.
_LEAST_SHARE_USED = 0.01
_HOW_TO_READ = {*GRAPH_SOURCES["file"], *settings_of(TableFileKeys)} - {"file"}


def anchor_files(data: dict[str, Any], folder: Path) -> None:
    """A path in a file is meant from that file's folder."""
    for table in _tables_that_take_files(data):
        if isinstance(table.get("file"), str):
            table["file"] = str(folder / expanduser(table["file"]))


def _tables_that_take_files(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The graph's, and then each attack's. What is no table is refused later."""
    attacks = data.get("attack")
    tables = [data.get("graph"), *attacks] if isinstance(attacks, list) else [data.get("graph")]
    return [table if isinstance(table, dict) else {} for table in tables]


@contextmanager
def keeping_file_keys(data: dict[str, Any], earlier: Sequence[Mapping[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Round a change of keys, so that another `file` is read as the first was, though `data` has only its contents.

    It gives a list that ends up with the keys that say how to read each table's file: `earlier` for the next change.
    """
    before = _tables_that_take_files(data)
    kept: list[dict[str, Any]] = []
    yield kept
    for table in _tables_that_take_files(data):
        # A table that has been replaced whole starts afresh.
        keys = next((dict(keys) for old, keys in zip(before, earlier, strict=False) if old is table), {})
        if "file" in table:
            table.update(keys | table)
            keys = {key: value for key, value in table.items() if key in _HOW_TO_READ}
        kept.append(keys)


def read_graph_in(data: dict[str, Any], root: Root) -> list[str]:
    """Replace a graph's file or matrix by its edges. Returns a line on what was read, if there was one."""
    table = root.graph
    if table is None or (table.file is None and table.matrix is None and table.edges is None):
        return []
    check_source(table, needed=True)
    names = stated_names(root)
    if table.file is not None:
        key = "graph.file"
        with located(key):
            path = path_of(table.file)
            graph = read_graph(path, agents=names, **table.given("file"))
        source = path.name
    else:
        key = source = "graph.edges" if table.matrix is None else "graph.matrix"
        with located(""):
            inline = _inline_matrix(key, data["graph"], table, names or table.nodes)
        if inline is None:
            return []
        graph = inline
    with located(key):
        check_edge_count(graph.number_of_edges())
        if table.directed is None:
            _check_found_direction(graph)
    data["graph"] = {} if names else {"nodes": [_short(node) for node in graph]}
    data["graph"]["edges"] = [_edge(a, b, edge["weight"]) for a, b, edge in graph.edges(data=True)]
    if graph.is_directed():
        data["graph"]["directed"] = True
    return [f"Read {source} as {graph.graph[FORM]}: {describe(graph)}."]


def _inline_matrix(
    key: str, written: dict[str, Any], table: GraphTable, names: list[str] | None
) -> nx.Graph[str] | None:
    """The graph of `graph.matrix`, or of a matrix that was typed as `graph.edges`."""
    agents = Agents(names) if names else None
    request = Request(path=key, agents=agents, directed=table.directed, reverse=table.reverse, layout=table.layout)
    if table.matrix is not None:
        return graph_of(request, from_matrix(request, np.array(table.matrix)))
    square = as_square(written["edges"])
    if square is None or (table.edges and not is_matrix(request, square, inline=True)):
        return None
    return graph_of(request, from_matrix(request, square))


def _check_found_direction(graph: nx.Graph[str]) -> None:
    """The user has not asked for a directed graph, so the message says where the direction comes from."""
    try:
        check_strongly_connected(graph)
    except ModelError as error:
        raise ScenarioError(
            f"the edges are given as one-way. {error} With graph.directed = false, each carries both ways."
        ) from None


def _edge(a: str, b: str, weight: float) -> list[str | float]:
    return [_short(a), _short(b)] if weight == 1 else [_short(a), _short(b), weight]


def read_tables_in(data: dict[str, Any], builder: FleetBuilder) -> list[str]:
    """Replace each attack's `file` by its times and values. Returns a line on each file that was read."""
    file_keys = settings_of(TableFileKeys)
    lines = []
    for k, table in enumerate(builder.root.attack):
        if table.file is None:
            continue
        key = f"attack.{k + 1}"
        coordinates = builder.first_plant.coordinates
        options = {name: getattr(table, name) for name in file_keys if name not in ("file", "columns")}
        with located(f"{key}.file"):
            path = path_of(table.file)
            signals = read_table(path, **options)
            times = signals.values[:, 0]
            _check_span(path, key, times, builder.root.duration, table)
            if (count := len(times) * len(coordinates)) > MAX_TABLE:
                raise ScenarioError(f"found {count:,} numbers, and the limit is {MAX_TABLE:,}. Take fewer rows.")
        with located(f"{key}.columns"):
            values = _columns(signals, table.columns, coordinates)
        kept = {name: value for name, value in data["attack"][k].items() if name not in file_keys}
        data["attack"][k] = {**kept, "kind": "table", "times": times.tolist(), "values": values.tolist()}
        lines.append(f"Read {path.name}: {signals.about}.")
    return lines


def _check_span(path: Path, key: str, times: Array, duration: float, table: TableFileKeys) -> None:
    """Say so if the run sees nothing of a table, or next to nothing."""
    first, last = float(times[0]), float(times[-1])
    from_first = f'Set {key}.time_origin = "first" to count from its first row.'
    other_unit = "" if table.time_unit else f' If its times are not in seconds, set {key}.time_unit, as in "ms".'
    if first > duration:
        problem = f"the table starts at {first:.10g} s, after the run ends at {duration:g} s"
        if UNIX_TIMES[0] <= first <= UNIX_TIMES[1]:
            raise fault(path, None, f"{problem}: these look like Unix times. {from_first}")
        warn_of_file(path, None, f"{problem}, so only its first row is applied. {from_first}{other_unit}")
    elif last < 0:
        problem = f"the table ends at {last:.10g} s, before the run starts"
        warn_of_file(path, None, f"{problem}, so only its last row is applied. {from_first}")
    elif duration - first < _LEAST_SHARE_USED * (last - first) and not table.time_unit:
        problem = f"the table goes on to {last:.10g} s, and nearly all of it lies after the run ends at {duration:g} s."
        warn_of_file(path, None, problem + other_unit)


def _columns(table: Table, chosen: Sequence[str] | None, coordinates: Sequence[str]) -> Array:
    """One column a coordinate: those chosen, else those named as coordinates, else all in their order."""
    size, names = len(coordinates), table.names[1:]
    if chosen is not None:
        if len(chosen) != size:
            raise unexpected(list(chosen), f'one name for each of {listed(coordinates)}, or "0" for none')
        zeros = np.zeros(len(table.values))
        return np.column_stack([zeros if name == "0" and name not in names else table.column(name) for name in chosen])
    named = {}
    for coordinate in coordinates:
        with suppress(ModelError):
            named[coordinate] = table.column(coordinate)
    if len(named) in (size, len(names)):
        return np.column_stack([named.get(coordinate, np.zeros(len(table.values))) for coordinate in coordinates])
    in_place = len(names) == size and all(
        np.array_equal(column, table.values[:, 1 + coordinates.index(name)]) for name, column in named.items()
    )
    if not in_place:
        raise ScenarioError(
            f"the table has the columns {listed(names)}, and it is not clear which belongs to each of "
            f'{listed(coordinates)}. List them in that order, with "0" for none.'
        )
    return table.values[:, 1:]


def path_of(text: str) -> Path:
    """A path as Windows writes it is found elsewhere too."""
    path = expanduser(text)
    if not path.isprintable():
        raise unexpected(text, "a path", "In double quotes \\t and \\n are escapes: write / between folders.")
    return Path(path if lexists(path) else path.replace("\\", "/"))


def _short(name: str) -> str | int:
    return int(name) if name.isdecimal() and len(name) < 10 and str(int(name)) == name else name
