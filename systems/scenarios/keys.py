"""Dotted keys, such as control.funnel.floor, on a scenario's plain data."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike, fspath
from typing import Any, TypeAlias

import numpy as np

from ...base.errors import ModelError, nearest, sentences
from ...base.settings import Named, ValueType
from .file_keys import REPLACED
from .reading import Draw, Reading
from .schema import AGENT, ROOT, homes_of
from .tables import KIND, Layout, OwnNames, Tables, as_written, takes_draws, unknown_key
from .values import ScenarioError, agent_name, are_plain_numbers, folded, located, shown, unexpected

__all__ = ["ScenarioError", "parse_setting", "parse_value"]

_MAX_NESTING = 10
_OWN_NAMES = ("constants", "plants", "taps")
_PART = re.compile(r"""\.\s*(?:"([^"]+)"|([^.\[\]"]+))|\[(\d{1,9})\]""")

_REPLACED = {**REPLACED, ("agents", "count"): ("names",), ("agents", "names"): ("count",)}


class _Agent(str):
    """A part of a key that is an agent's name."""


class _Table(int):
    """A part of a key that is the index of one of several [[tables]]."""


class _Every:
    """A part of a key that stands for all of several [[tables]]."""


Step: TypeAlias = str | int | _Every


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


def label_of(changes: Mapping[str, Any]) -> str:
    """Keys and values as one would type them."""
    return " ".join(f"{key}={_typed(value)}" for key, value in changes.items())


def _typed(value: Any) -> str:
    if value is None:
        return "default"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}={_typed(entry)}" for key, entry in value.items()) + "}"
    return value if isinstance(value, str) else shown(value)


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """A copy made of dicts, lists and scalars, with the keys in their one spelling. `key` is the one that holds it."""
    if depth > _MAX_NESTING:
        raise ScenarioError(f"found lists or tables nested more than {_MAX_NESTING} deep, which no key takes.")
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, (list, tuple, range)):
        if are_plain_numbers(value):
            return list(value)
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
    return table


def spell_out(data: dict[str, Any]) -> None:
    """Write the short forms at the top in full: one [attack] as a list of one, and `optimizer = "x"` as a table."""
    for key in data.keys() & ROOT.keys.keys():
        declared, value = ROOT.keys[key], data[key]
        if isinstance(declared.type, Tables) and isinstance(value, dict):
            data[key] = [value]
        elif isinstance(declared.type, Named) and isinstance(value, str):
            data[key] = {KIND: value}


def set_keys(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Change `data` in place. None removes a key."""
    if not isinstance(changes, Mapping):
        raise unexpected(changes, 'a dict of keys and values, as in {"control.eta": 3}')
    before = _constants(data)
    chosen: set[tuple[int, Any]] = set()
    for key, value in changes.items():
        with located(str(key)):
            _set_key(data, str(key), value, chosen)
        spell_out(data)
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
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return set() if are_plain_numbers(value) else set().union(*map(_words, value))
    return set(re.findall(r"[^\W⁰¹²³⁴-⁹]+", value)) if isinstance(value, str) else set()


def _set_key(data: dict[str, Any], key: str, value: Any, chosen: set[tuple[int, Any]]) -> None:
    """`chosen` gathers the tables and keys that this set of changes has set."""
    path, layout = _path(key)
    is_own_name = len(path) > 1 and path[-2] in _OWN_NAMES
    for container, last in _places(data, path, create=value is not None):
        if layout is not None and layout.kinds is not None and last == layout.kinds.key:
            for old in _keys_left_behind(layout, container, value, data):
                if (id(container), old) not in chosen:
                    del container[old]
        if value is None:
            if isinstance(container, list) or last in container:
                del container[last]
            continue
        if isinstance(container, dict):
            for old in _REPLACED.get((str(path[0]), str(last)), ()):
                container.pop(old, None)
        container[last] = plain(value, "" if is_own_name else str(path[-1]), 1)
        chosen.add((id(container), last))
        if isinstance(path[-1], _Agent) and isinstance(container[last], dict):
            container[last].setdefault("name", str(path[-1]))


def _keys_left_behind(layout: Layout, table: dict[str, Any], kind: Any, data: dict[str, Any]) -> set[str]:
    """The keys of a table that its kind takes and `kind` does not. They go, so that a sweep can vary the kind."""
    assert layout.kinds is not None
    changed = {key: value for key, value in {**table, layout.kinds.key: kind}.items() if value is not None}
    after = {key: changed if value is table else value for key, value in data.items()}
    # A kind that does not exist is refused when the scenario is read.
    with suppress(ModelError):
        old = layout.kinds.keys_for(str(layout.kind_in(table, Reading(scenario=data))))
        new = layout.kinds.keys_for(str(layout.kind_in(changed, Reading(scenario=after))))
        return (table.keys() & old.keys()) - new.keys() - layout.keys.keys()
    return set()


def get_key(data: dict[str, Any], key: str) -> Any:
    with located(key):
        for container, last in _places(data, _path(key)[0], create=False):
            return plain(container[last] if isinstance(container, list) else container.get(last), str(last), 1)
    return None


def unit_of(key: str) -> str:
    """The declared unit of a dotted key. It is empty if there is none, or no such key."""
    try:
        path, holder = _path(re.sub(r"(\[\d+\])+$", "", key))
    except ScenarioError:
        return ""
    declared = holder.find(str(path[-1])) if holder else None
    return declared.unit if declared else ""


def _path(key: str) -> tuple[list[Step], Layout | None]:
    """The steps of a key, checked against the schema, and the table that the last is a key of."""
    matches = list(_PART.finditer("." + key))
    if not matches or "".join(match[0] for match in matches) != "." + key or len(matches) > _MAX_NESTING:
        raise ScenarioError("this is not a key. Write one as control.eta, agent.4.start[2] or attack.1.size.")
    path: list[Step] = []
    inside: ValueType | None = ROOT
    holder = None
    for match in matches:
        quoted, word, index = match.groups()
        part = quoted or (word or "").strip()
        holder = None
        if isinstance(inside, Tables):
            inside = inside.each
            path.append(_which_table(inside, match))
            if not isinstance(path[-1], _Every):
                continue
        if index:
            path.append(int(index))
        elif isinstance(inside, OwnNames):
            path.append(part)
            inside = inside.each
        elif isinstance(inside, Layout) and not part.isdecimal():
            declared = inside.find(folded(part))
            if declared is None:
                raise unknown_key(folded(part), inside.every_key(), homes_of(folded(part)))
            path.append(folded(part))
            holder, inside = inside, as_written(declared)
        elif inside is not None and folded(part) in Draw.__dataclass_fields__ and takes_draws(inside):
            path.append(folded(part))
            inside = None
        else:
            advice = "An entry of a list is written in brackets, from [0]." if part.isdecimal() else ""
            raise ScenarioError(sentences(f"'{path[-1] if path else 'a scenario'}' has no key '{part}'.", advice))
    return path, holder


def _which_table(each: Layout, match: re.Match[str]) -> Step:
    """What the part after the name of several [[tables]] selects. A key of theirs selects them all."""
    quoted, word, index = match.groups()
    if index:
        return _Table(index)
    part = quoted or word.strip()
    if each is AGENT:
        return _Agent(part) if quoted or each.find(folded(part)) is None else _Every()
    return _Table(int(part) - 1) if part.isdecimal() and len(part) < 10 else _Every()


def _places(data: dict[str, Any], path: list[Step], create: bool) -> Iterator[tuple[Any, Any]]:
    """Each container that the key reaches, and the last step into it."""

    def descend(container: Any, at: int) -> Iterator[tuple[Any, Any]]:
        for step in _steps(data, container, path, at, create):
            if at == len(path) - 1:
                yield container, step
            elif isinstance(path[at + 1], _Agent | _Table | _Every):
                yield from descend(_tables_at(container, str(step), create), at + 1)
            elif isinstance(step, int) or step in container:
                yield from descend(container[step], at + 1)
            elif create:
                yield from descend(container.setdefault(step, {}), at + 1)

    return descend(data, 0)


def _tables_at(container: dict[str, Any], key: str, create: bool) -> list[Any]:
    tables = container.get(key, [])
    if isinstance(tables, dict):
        tables = [tables]
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ScenarioError(f"found {shown(tables)} as {key}, expected [[{key}]] tables.")
    if create or key in container:
        container[key] = tables
    return tables


def _steps(data: dict[str, Any], container: Any, path: list[Step], at: int, create: bool) -> list[Any]:
    """The keys or indices of `container` that one step of the path stands for."""
    step = path[at]
    if isinstance(step, _Agent):
        index = _agent_index(data, container, step, create, whole=at == len(path) - 1)
        return [] if index is None else [index]
    if isinstance(step, _Every):
        if create and not container:
            if path[0] == "agent":
                raise ScenarioError(
                    f"the scenario has no [[agent]] tables. For every agent, set agents.{path[at + 1]}."
                )
            container.append({})
        return list(range(len(container)))
    if isinstance(step, _Table):
        if create and step == len(container):
            container.append({})
        if not 0 <= step < len(container):
            name = ".".join(map(str, path[:at]))
            raise ScenarioError(
                f"there is no such table. The scenario has {len(container)}, and the first is {name}.1."
            )
    elif isinstance(step, int):
        if not (isinstance(container, list) and step < len(container)):
            found = "nothing" if container == {} else shown(container)
            raise ScenarioError(f"found {found} there, expected a list with an entry [{step}]. Set the whole list.")
    elif not isinstance(container, dict):
        raise ScenarioError(f"found {shown(container)} there, expected a table with '{step}'. Set the whole table.")
    return [step]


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
