"""The files that a scenario names are read into it, so that it runs anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from os.path import expanduser, lexists
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import ModelError, listed
from ...base.files.tables import Table, read_table
from ...graphs import read_graph
from .callables import Numbers
from .fleet import FleetBuilder, attack_kind
from .graph import check_edge_count, check_source, stated_names
from .schema import MAX_TABLE, Root
from .values import ScenarioError, located, unexpected

_FILE_KEYS = ("file", "encoding", "decimal", "columns")


def anchor_files(data: dict[str, Any], folder: Path) -> None:
    """A path in a file is meant from that file's folder."""
    attacks = data.get("attack")
    for table in (data.get("graph"), *(attacks if isinstance(attacks, list) else ())):
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table["file"] = str(folder / expanduser(table["file"]))


def read_graph_in(data: dict[str, Any], root: Root) -> bool:
    """Replace `graph.file` by its edges. Returns whether there was one."""
    table = root.graph
    if table is None or table.file is None:
        return False
    check_source(table, needed=True)
    names = stated_names(root)
    with located("graph.file"):
        graph = read_graph(_path(table.file), agents=names, encoding=table.encoding, decimal=table.decimal)
        check_edge_count(graph.number_of_edges())
    edges = [[_short(a), _short(b), *([] if e["weight"] == 1 else [e["weight"]])] for a, b, e in graph.edges(data=True)]
    data["graph"] = {"edges": edges} if names else {"nodes": list(map(_short, graph)), "edges": edges}
    return True


def read_tables_in(data: dict[str, Any], builder: FleetBuilder) -> bool:
    """Replace each attack's `file` by its times and values. Returns whether there was one."""
    found = [(k, table, table.file) for k, table in enumerate(builder.root.attack) if table.file is not None]
    for k, table, file in found:
        key = f"attack.{k + 1}"
        attack_kind(table, key)
        coordinates = builder.first_plant.coordinates
        with located(f"{key}.file"):
            signals = read_table(_path(file), encoding=table.encoding, decimal=table.decimal)
            if (count := len(signals.values) * len(coordinates)) > MAX_TABLE:
                raise ScenarioError(f"found {count:,} numbers, and the limit is {MAX_TABLE:,}. Take fewer rows.")
        with located(f"{key}.columns"):
            values = _columns(signals, table.columns, coordinates)
        kept = {name: value for name, value in data["attack"][k].items() if name not in _FILE_KEYS}
        data["attack"][k] = {**kept, "kind": "table", "times": signals.values[:, 0].tolist(), "values": values.tolist()}
    return bool(found)


def _columns(table: Table, chosen: Sequence[str] | None, coordinates: Sequence[str]) -> Numbers:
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


def _path(text: str) -> Path:
    """A path as Windows writes it is found elsewhere too."""
    path = expanduser(text)
    if not path.isprintable():
        raise unexpected(text, "a path", "In double quotes \\t and \\n are escapes: write / between folders.")
    return Path(path if lexists(path) else path.replace("\\", "/"))


def _short(name: str) -> str | int:
    return int(name) if name.isdecimal() and len(name) < 10 and str(int(name)) == name else name
