"""Dotted keys, such as control.funnel.floor, on a scenario's plain data."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from os import PathLike, fspath
from typing import Any

import numpy as np

from ...base.errors import nearest
from .schema import AgentTable, Root, Table, inner_table, takes_names
from .values import ScenarioError, agent_name, folded, located, shown, unexpected

__all__ = ["ScenarioError", "parse_setting", "parse_value"]

_MAX_NESTING = 10
_OWN_NAMES = ("constants", "plants", "taps")
_PART = re.compile(r"""\.\s*(?:"([^"]+)"|([^.\[\]"]+))|\[(\d{1,9})\]""")

_GENERATOR = ("topology", "weight", "degree", "probability", "radius", "rows", "seed")
_FROM_FILE = ("file", "encoding", "decimal")
# Setting one of these keys says something in a new way, so the old way goes.
_REPLACES = {
    ("graph", "edges"): (*_GENERATOR, *_FROM_FILE, "nodes"),
    ("graph", "file"): (*_GENERATOR, "edges", "nodes"),
    ("graph", "topology"): (*_FROM_FILE, "edges"),
    ("agents", "count"): ("names",),
    ("agents", "names"): ("count",),
    ("attack", "file"): ("times", "values", "signal"),
}


def parse_value(text: str) -> Any:
    """A value from a command line: TOML where it is valid, None for `default`, and otherwise the text as typed."""
    text = text.strip()
    if text.lower() in ("true", "false", "default"):
        return {"true": True, "false": False, "default": None}[text.lower()]
    try:
        parsed = tomllib.loads(f"value = {text}")
        if list(parsed) == ["value"] and (text[0] in "[{\"'" or isinstance(parsed["value"], (int, float))):
            return parsed["value"]
    except (ValueError, RecursionError):
        pass
    # A shell takes the quotes off ["r", "v"].
    if text.startswith("[") and text.endswith("]") and not re.search(r"""[\[\](){}"']""", text[1:-1]):
        return [parse_value(entry) for entry in text[1:-1].split(",")]
    return text


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE as a key and a value."""
    key, _, value = setting.partition("=")
    if not key.strip() or not value.strip():
        raise ScenarioError(f"found the setting {shown(setting)}, expected KEY=VALUE, as in control.eta=3.")
    return key.strip(), parse_value(value)


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy made of dicts, lists and scalars, with the keys in their one spelling. `key` is the one that holds it."""
    if depth > _MAX_NESTING:
        raise ScenarioError(f"found lists or tables nested more than {_MAX_NESTING} deep, which no key takes.")
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (list, tuple, range)):
        return [plain(entry, "", depth + 1) for entry in value]
    if not isinstance(value, Mapping):
        return fspath(value) if isinstance(value, PathLike) else value
    table: dict[str, Any] = {}
    for written, entry in value.items():
        name = str(written) if key in _OWN_NAMES else folded(str(written))
        if name in table:
            raise ScenarioError(f"found the key '{name}' twice in one table, the second time as '{written}'.")
        if entry is not None:
            table[name] = plain(entry, "" if key in _OWN_NAMES else name, depth + 1)
    for name in ("agent", "attack") if depth == 0 else ():
        if isinstance(table.get(name), dict):
            table[name] = [table[name]]
    return table


def set_keys(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Change `data` in place. None removes a key."""
    if not isinstance(changes, Mapping):
        raise unexpected(changes, 'a dict of keys and values, as in {"control.eta": 3}')
    before = _constants(data)
    for key, value in changes.items():
        _set_key(data, str(key), value)
    # A misspelt constant would be a new one, and a whole sweep over it would change nothing.
    for name in _constants(data) - before:
        if name not in _words(data):
            advice = nearest(name, before) if before else "Use it in a formula at the same time."
            raise ScenarioError(
                f"constants.{name}: the scenario has no such constant, and no formula reads it. {advice}"
            )


def _constants(data: dict[str, Any]) -> set[str]:
    agents = data.get("agent")
    tables = [data, data.get("agents"), *(agents if isinstance(agents, list) else ())]
    return {n for t in tables if isinstance(t, dict) and isinstance(t.get("constants"), dict) for n in t["constants"]}


def _words(value: Any) -> set[str]:
    if isinstance(value, (dict, list)):
        return set().union(*map(_words, value.values() if isinstance(value, dict) else value))
    return set(re.findall(r"[^\W⁰¹²³⁴-⁹]+", value)) if isinstance(value, str) else set()


def _set_key(data: dict[str, Any], key: str, value: Any) -> None:
    with located(key):
        path = _path(key)
        holder = str(path[-1]) if len(path) == 1 or path[-2] not in _OWN_NAMES else ""
        for container, last in _places(data, path, create=value is not None):
            if value is None:
                container.pop(last) if isinstance(container, list) else container.pop(last, None)
                continue
            for old in _REPLACES.get((str(path[0]), str(last)), ()):
                container.pop(old, None)
            container[last] = plain(value, holder, 1)
            if isinstance(path[-1], _Named) and isinstance(container[last], dict):
                container[last].setdefault("name", str(path[-1]))
            if path in (["agent"], ["attack"]) and isinstance(container[last], dict):
                container[last] = [container[last]]


def get_key(data: dict[str, Any], key: str) -> Any:
    with located(key):
        for container, last in _places(data, _path(key), create=False):
            return plain(container[last] if isinstance(container, list) else container.get(last), str(last), 1)
    return None


def _path(key: str) -> list[str | int]:
    """The parts of a key, checked against the schema. A number is an index from 0."""
    matches = list(_PART.finditer("." + key))
    if not matches or "".join(match[0] for match in matches) != "." + key or len(matches) > _MAX_NESTING:
        raise ScenarioError("this is not a key. Write one as control.eta, agent.4.start[2] or attack.1.size.")
    path: list[str | int] = [int(m[3]) if m[3] else m[1] or m[2].strip() for m in matches]
    table: type[Table] | None = Root
    own_name = False
    for k, part in enumerate(path):
        if isinstance(part, int) or own_name:
            own_name = False
        elif k == 1 and path[0] == "attack" and part.isdecimal() and len(part) < 10:
            path[k] = int(part) - 1
        elif k == 1 and path[0] == "agent" and (matches[k][1] or folded(part) not in AgentTable.model_fields):
            path[k] = _Named(part)
        elif table is None or part.isdecimal():
            advice = "An entry of a list is written in brackets, from [0]." if part.isdecimal() else ""
            raise ScenarioError(f"'{path[k - 1]}' has no key '{part}'. {advice}".strip())
        else:
            path[k] = name = folded(part)
            table.require(name)
            annotation = table.model_fields[name].annotation
            table, own_name = inner_table(annotation), takes_names(annotation)
    return path


class _Named(str):
    """A part of a key that is an agent's name."""


def _places(data: dict[str, Any], path: list[str | int], create: bool) -> Iterator[tuple[Any, Any]]:
    """Each container that the key reaches, and the last step into it. A key without a number reaches every table."""
    head = str(path[0])
    if head not in ("agent", "attack") or len(path) == 1:
        yield from _descend(data, path, create)
        return
    tables = data.setdefault(head, []) if create else data.get(head, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ScenarioError(f"found {shown(tables)} as {head}, expected [[{head}]] tables.")
    which = path[1]
    if isinstance(which, _Named):
        index = _agent_index(data, tables, which, create, whole=len(path) == 2)
        if index is not None:
            yield from _descend(tables, [index, *path[2:]], create)
    elif isinstance(which, int):
        if create and which == len(tables):
            tables.append({})
        if not 0 <= which < len(tables):
            raise ScenarioError(f"there is no such table. The scenario has {len(tables)}, and the first is {head}.1.")
        yield from _descend(tables, path[1:], create)
    else:
        if create and not tables:
            if head == "agent":
                raise ScenarioError(f"the scenario has no [[agent]] tables. For every agent, set agents.{which}.")
            tables.append({})
        for table in tables:
            yield from _descend(table, path[1:], create)


def _agent_index(data: dict[str, Any], tables: list[Any], name: str, create: bool, whole: bool) -> int | None:
    names = [agent_name(table.get("name", k + 1)) for k, table in enumerate(tables)]
    for spelling in (str, str.casefold):
        if spelling(name) in map(spelling, names):
            return list(map(spelling, names)).index(spelling(name))
    shared = data.get("agents")
    generated = isinstance(shared, dict) and ("count" in shared or "names" in shared)
    if tables and not generated and not (whole and create):
        raise ScenarioError(f"there is no agent '{name}'. {nearest(name, names)}")
    if not create:
        return None
    if not tables and not generated and isinstance(shared, dict):
        shared["names"] = "graph"  # as it was by default, until this first table
    tables.append({"name": str(name)})
    return len(tables) - 1


def _descend(container: Any, path: list[str | int], create: bool) -> Iterator[tuple[Any, Any]]:
    for k, part in enumerate(path):
        if isinstance(part, int) and not (isinstance(container, list) and part < len(container)):
            found = "nothing" if container == {} else shown(container)
            raise ScenarioError(f"found {found} there, expected a list with an entry [{part}]. Set the whole list.")
        if isinstance(part, str) and not isinstance(container, dict):
            raise ScenarioError(f"found {shown(container)} there, expected a table with '{part}'. Set the whole table.")
        if k == len(path) - 1:
            yield container, part
        elif isinstance(part, int) or part in container:
            container = container[part]
        elif create:
            container = container.setdefault(part, {})
        else:
            return
