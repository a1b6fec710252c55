"""The tables of a file. Their keys are the declared settings of the classes that they describe."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, TypeAlias

from ...base.errors import ModelError, did_you_mean, listed, sentences
from ...base.registry import Registry
from ...base.settings import REQUIRED, Named, Number, Setting, Several, Table, ValueType, settings_of
from .reading import FileValue, Reading, Varying, read_value
from .values import ScenarioError, chosen, folded, not_taken, unexpected

Keys: TypeAlias = Mapping[str, Setting]

KIND = "kind"
"""The key that chooses among registered kinds."""


@cache
def _declarations(owner: type) -> tuple[Keys, Mapping[str, str]]:
    keys: dict[str, Setting] = {}
    fields: dict[str, str] = {}
    for name, declared in settings_of(owner).items():
        key = folded(declared.key or name)
        if key in keys:
            raise ScenarioError(f"a file cannot tell {fields[key]} of {owner.__name__} from {name}. Rename one.")
        keys[key], fields[key] = declared, name
    return keys, fields


def keys_of(owner: type) -> Keys:
    """The settings of a class by their keys in a file, which have no letter case."""
    return _declarations(owner)[0]


def fields_by_key(owner: type) -> Mapping[str, str]:
    """The field of a class that each key stands for."""
    return _declarations(owner)[1]


def declared_keys(owner: type) -> Keys:
    """`keys_of`, without the plain fields of the class."""
    return {key: declared for key, declared in keys_of(owner).items() if declared.help}


@dataclass(frozen=True, kw_only=True)
class Record:
    """A table that has been read. Keys that only files have are its fields, and None where they are left out."""

    others: Mapping[str, Any] = field(default_factory=dict)
    """The values of the keys that a class of the fleet declares."""

    def given(self, *without: str) -> dict[str, Any]:
        """The keys of the record's own that the file sets."""
        values = {key: getattr(self, key) for key in keys_of(type(self))}
        return {key: value for key, value in values.items() if value is not None and key not in without}


@dataclass(frozen=True, kw_only=True)
class Kinds:
    """The part of a table's keys that depends on the kind that it names."""

    registry: Registry[Any]
    name_in: Callable[[Mapping[str, Any], Reading], Any]
    """The kind's name as it is written, from the table."""
    key: str = KIND
    keys: Callable[[type], Keys] = keys_of
    lenient: bool = False
    """Whether the keys of the other built-in kinds pass too."""

    def keys_for(self, name: str) -> Keys:
        return self.keys(self.registry[name])

    def accepted_for(self, name: str) -> Keys:
        accepted: dict[str, Setting] = {}
        if self.lenient:
            for kind in self.registry.built_ins.values():
                accepted.update(self.keys(kind))
        return {**accepted, **self.keys_for(name)}

    def all_keys(self) -> Iterator[Keys]:
        """The keys of each kind. Those of other packages come last, so that most searches never load them."""
        yield from map(self.keys, self.registry.built_ins.values())
        for name in self.registry:
            if name not in self.registry.built_ins:
                # A package that cannot be imported troubles only those who name its kind.
                with suppress(ModelError):
                    yield self.keys_for(name)


@dataclass(frozen=True)
class KindName(FileValue):
    registry: Registry[Any]

    def read(self, value: Any, reading: Reading) -> str:
        if isinstance(value, str) and value in self.registry.built_ins:
            return value
        return chosen(value, self.registry, "For one of your own, install its package or register it.")

    def describe(self) -> str:
        return f"one of {listed(self.registry.built_ins, 20)}, or your own"


@dataclass(frozen=True, eq=False)
class Layout(FileValue):
    """A table. It is read as its `record`, or else as a dict of the keys that are set."""

    keys: Keys
    record: type[Record] | None = None
    kinds: Kinds | None = None
    varying: bool | None = None
    """Whether its numbers are evaluated for each agent. By default they are if those of the table around it are."""
    otherwise: FileValue | None = None
    """What may stand in place of the table."""

    @classmethod
    def of(cls, record: type[Record], adopted: Keys | None = None, **options: Any) -> Layout:
        """The keys of a record, and beside them those that a class of the fleet declares."""
        keys = dict(keys_of(record))
        for key, declared in (adopted or {}).items():
            keys.setdefault(key, declared)
        return cls(keys, record, **options)

    def describe(self) -> str:
        return "a table" if self.otherwise is None else f"{self.otherwise.describe()}, or a table"

    def find(self, key: str) -> Setting | None:
        """The setting of a key that the table has for any kind."""
        if key in self.keys or self.kinds is None:
            return self.keys.get(key)
        return next((keys[key] for keys in self.kinds.all_keys() if key in keys), None)

    def every_key(self) -> Keys:
        keys = dict(self.keys)
        if self.kinds is not None:
            for own in self.kinds.all_keys():
                keys = {**keys, **{key: declared for key, declared in own.items() if key not in keys}}
        return keys

    def kind_in(self, data: Mapping[str, Any], reading: Reading) -> str | None:
        """The kind that a table names or implies."""
        if self.kinds is None:
            return None
        return KindName(self.kinds.registry).read(self.kinds.name_in(data, reading), reading)

    def read(self, value: Any, reading: Reading) -> Any:
        if not isinstance(value, Mapping):
            if self.otherwise is not None:
                return self.otherwise.read(value, reading)
            raise unexpected(value, f"a table with keys such as {listed(self.keys, 4)}")
        if self.varying is not None:
            reading = replace(reading, varying=self.varying)
        if self.kinds is not None and self.kinds.key not in value:
            # The kind may be unclear only because one of the keys is misspelt.
            self._refuse_unknown_keys(value, None, reading)
        keys, owner = self._keys_for(value, reading)
        if keys is None:
            return None
        self._refuse_unknown_keys(value, keys, reading)
        faults_before = len(reading.faults)
        values = _read_keys(keys, owner, value, reading)
        if len(reading.faults) > faults_before:
            return None
        if self.record is None:
            return values
        own = {key: values.pop(key) for key in list(values) if keys[key] is keys_of(self.record).get(key)}
        return self.record(**own, others=values)

    def _refuse_unknown_keys(self, data: Mapping[str, Any], offered: Keys | None, reading: Reading) -> None:
        for key in data:
            if self.find(key) is None:
                raise unknown_key(key, offered or self.every_key(), reading.homes(key))

    def _keys_for(self, data: Mapping[str, Any], reading: Reading) -> tuple[Keys | None, str]:
        """The keys of this very table, and what to call their owner. There are none if its kind is at fault."""
        if self.kinds is None:
            return self.keys, "this table"
        with (reading.at(self.kinds.key) if self.kinds.key in data else reading).collecting():
            name = str(self.kind_in(data, reading))
            return {**self.keys, **self.kinds.accepted_for(name)}, f"the {self.kinds.registry.noun} '{name}'"
        return None, ""


def _read_keys(keys: Keys, owner: str, data: Mapping[str, Any], reading: Reading) -> dict[str, Any]:
    values = {}
    for key, value in data.items():
        here = reading.at(key)
        with here.collecting():
            if key not in keys:
                raise not_taken(owner, keys)
            values[key] = as_written(keys[key]).read(value, here)
    # A key of another kind usually stands where the missing one was meant, so that fault says enough.
    if data.keys() <= keys.keys():
        for key, declared in keys.items():
            if declared.required and key not in data:
                reading.faults.append(f"{reading.at(key).place}: this key is missing, and has no default.")
    return values


def unknown_key(key: str, known: Keys, homes: list[str]) -> ScenarioError:
    if "" in homes:
        home = "It belongs at the top of the file, before the first [table]."
    else:
        home = f"It is a key of {listed(homes, 3)}." if homes else ""
    return ScenarioError(
        sentences(
            f"found the unknown key '{key[:80]}'.",
            did_you_mean(key, known),
            home,
            f"The keys here are {listed(known, 40)}.",
        )
    )


@dataclass(frozen=True)
class Tables(FileValue):
    """[[tables]], which messages and dotted keys count from 1."""

    each: Layout

    def read(self, value: Any, reading: Reading) -> list[Any]:
        tables = [value] if isinstance(value, Mapping) else value
        if not isinstance(tables, list):
            raise unexpected(value, f"[[{reading.place}]] tables")
        records = []
        for number, table in enumerate(tables, 1):
            here = reading.at(table.get("name", number) if isinstance(table, Mapping) else number)
            with here.collecting():
                records.append(self.each.read(table, here))
        return records

    def describe(self) -> str:
        return "tables"


@dataclass(frozen=True)
class OwnNames(FileValue):
    """A table whose keys are the user's own names."""

    each: ValueType

    def read(self, value: Any, reading: Reading) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise unexpected(value, "a table")
        values = {}
        for name, entry in value.items():
            here = reading.at(name)
            with here.collecting():
                values[name] = read_value(self.each, entry, here)
        return values

    def describe(self) -> str:
        return "a table of names"


@dataclass(frozen=True)
class _Plain(FileValue):
    kind: ValueType

    def read(self, value: Any, reading: Reading) -> Any:
        return read_value(self.kind, value, reading)

    def describe(self) -> str:
        return self.kind.describe()


def as_written(declared: Setting) -> FileValue:
    """How a file writes a setting."""
    match declared.type:
        case FileValue():
            return declared.type
        case Table(of=owner):
            return Layout(keys_of(owner))
        case Several(each=Table(of=owner)):
            return Tables(Layout(keys_of(owner)))
        case Named(registry=registry):
            return _named_layout(registry, declared)
    return _Plain(declared.type)


def takes_draws(kind: ValueType) -> bool:
    """Whether a value may be a draw, if it stands where numbers are evaluated for each agent."""
    return isinstance(kind, Varying) or (isinstance(kind, _Plain) and isinstance(kind.kind, Number))


def default_kind(declared: Setting) -> Any:
    """The name of the kind that a `Named` setting has by default, if it has one."""
    default = declared.factory() if declared.factory else declared.default
    if default is None and isinstance(declared.type, Named):
        return next(iter(declared.type.registry.built_ins))
    if default is REQUIRED:
        return None
    assert isinstance(declared.type, Named)
    return default if isinstance(default, str) else getattr(default, declared.type.registry.attribute)


def _named_layout(registry: Registry[Any], declared: Setting) -> Layout:
    """A table with a `kind`, and that kind's keys."""
    default = default_kind(declared)
    selector = Setting(type=KindName(registry), default=default, help=f"Which {registry.noun} it is.")
    kinds = Kinds(registry=registry, name_in=lambda data, _: data.get(KIND, default))
    return Layout({KIND: selector}, kinds=kinds)


def layouts_within(layout: Layout, place: str = "") -> Iterator[tuple[str, Layout]]:
    """A table and all the tables inside it, each with its dotted key."""
    yield place, layout
    for key, declared in layout.every_key().items():
        inner = as_written(declared)
        if isinstance(inner, Tables):
            inner = inner.each
        if isinstance(inner, Layout):
            yield from layouts_within(inner, f"{place}.{key}".lstrip("."))
