"""The keys of a scenario in words, from their declarations: for `shoal list` and for the manual's tables."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ...base.errors import UnknownName, nearest
from ...base.settings import REQUIRED, Setting
from .schema import ROOT
from .tables import Keys, Layout, OwnNames, Tables, as_written
from .values import folded, shown

TOP = "top"
"""What the keys before the first table are listed as."""


@dataclass(frozen=True, kw_only=True)
class KeyEntry:
    key: str
    takes: str
    default: str
    meaning: str


@dataclass(frozen=True, kw_only=True)
class KindEntry:
    name: str
    meaning: str
    keys: tuple[KeyEntry, ...]


def table_names() -> list[str]:
    return [TOP, *(key for key, declared in ROOT.keys.items() if _layout_of(declared))]


def keys_in(table: str) -> list[KeyEntry]:
    """The keys that a table has whatever its kind. Those of a table inside it are given with a dot."""
    layout = _layout_at(table)
    if layout is ROOT:
        return list(_entries(_TOP_KEYS))
    return list(_entries({**layout.keys, **_shared_by_kinds(layout)}))


def kinds_in(table: str, *, built_in: bool = False) -> list[KindEntry]:
    """The kinds that a table can name, each with the keys of its own. One that cannot be imported says so."""
    layout = _layout_at(table)
    if layout.kinds is None:
        return []
    registry = layout.kinds.registry
    shared = _shared_by_kinds(layout)
    entries = []
    for name in registry.built_ins if built_in else registry:
        try:
            keys = layout.kinds.keys_for(name)
        except ValueError as error:
            entries.append(KindEntry(name=name, meaning=str(error), keys=()))
            continue
        own = {key: declared for key, declared in keys.items() if shared.get(key) is not declared}
        entries.append(KindEntry(name=name, meaning=_summary(registry[name]), keys=tuple(_entries(own))))
    return entries


def _summary(kind: type) -> str:
    text = inspect.getdoc(kind) or ""
    # A dataclass without a docstring gets its signature for one.
    if text.startswith(f"{kind.__name__}("):
        return ""
    return " ".join(text.partition("\n\n")[0].split())


def _layout_at(table: str) -> Layout:
    names = table_names()
    if folded(table) not in names:
        raise UnknownName(f"A scenario has no table '{table}'. {nearest(table, names)}")
    return ROOT if folded(table) == TOP else _layout_of(ROOT.keys[folded(table)]) or ROOT


def _layout_of(declared: Setting) -> Layout | None:
    written = as_written(declared)
    if isinstance(written, Tables):
        return written.each
    return written if isinstance(written, Layout) else None


_TOP_KEYS = {
    key: declared
    for key, declared in ROOT.keys.items()
    if not isinstance(as_written(declared), Layout | Tables | OwnNames)
}


def _shared_by_kinds(layout: Layout) -> Keys:
    return layout.kinds.keys(layout.kinds.registry.base) if layout.kinds else {}


def _entries(keys: Mapping[str, Setting], prefix: str = "") -> Iterator[KeyEntry]:
    for key, declared in keys.items():
        written = as_written(declared)
        takes = written.describe() + (f", in {declared.unit}" if declared.unit else "")
        follows_the_top = key == "seed" and keys is not _TOP_KEYS and declared.default is not None
        default = "the scenario's" if follows_the_top else _default(declared)
        yield KeyEntry(key=prefix + key, takes=takes, default=default, meaning=declared.help)
        inner = _layout_of(declared)
        # An agent's own plant and gains repeat the tables of those names.
        if inner is not None and key not in ROOT.keys:
            yield from _entries(inner.keys, f"{prefix}{key}.")


def _default(declared: Setting) -> str:
    if declared.unset:
        return declared.unset
    if declared.required:
        return "required"
    if declared.default is None or declared.default is REQUIRED or declared.default == ():
        return ""
    return f"{declared.default:g}" if isinstance(declared.default, float) else shown(declared.default)
