"""Tell whether two blocks are alike: equal in all that their equations can read, but for their symbols' numbers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from enum import Enum
from functools import lru_cache, partial
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ...blocks.language.block import PLACE, Block, Part, encloses
from ...blocks.language.symbols import SYMBOL_NAME, Symbol
from ..ir.expressions import record

Description: TypeAlias = object
"""Nested tuples of what can be hashed."""

_OWN_PACKAGE = __name__.partition(".")[0]
_STEADY_PACKAGES = frozenset(
    {_OWN_PACKAGE, "casadi", "numpy", "math", "cmath", "operator", "_operator", "functools", "_functools", "itertools"}
    | {"builtins", "collections", "contextlib", "dataclasses", "enum", "abc", "typing", "networkx", "copy", "copyreg"}
    | {"numbers", "types", "pathlib", "re"}
)
_UNSTEADY_MODULES = ("numpy.random", "networkx.generators", "networkx.utils")
_PLAIN = frozenset({type(None), bool, int, str, bytes, complex, range, type(Ellipsis)})
_BY_VALUE = (Enum, PurePath, np.generic, np.dtype, str, int, float)
_CACHED_FUNCTION = type(lru_cache(len))
_DEEPEST = 40
_IMMUTABLE_TYPE, _HEAP_TYPE = 1 << 8, 1 << 9


def is_steady(module: str | None) -> bool:
    """Whether the functions of a module give the same result for the same arguments, every time."""
    name = module or ""
    return name.partition(".")[0] in _STEADY_PACKAGES and not name.startswith(_UNSTEADY_MODULES)


class CannotTell(Exception):
    """Something is in reach whose state cannot be read, such as a generator of random numbers."""


class Likeness:
    """Describes what can be reached from an object, as a key that is equal for two that are alike.

    A symbol appears as its place among the symbols reached, so the two lists of them correspond. `numbering` gives long
    descriptions a number; those of two `Likeness`es can be compared if they share it.
    """

    def __init__(self, numbering: dict[Description, int]) -> None:
        self._numbering = numbering
        self._plain: dict[int, tuple[Description, object]] = {}
        """The descriptions of objects that hold no symbol, by `id`. The objects are kept, so that no `id` is reused."""
        self._block: Block | None = None
        self._places: dict[str, int] = {}
        self._parts: dict[int, int] = {}
        self._open: dict[int, int] = {}
        self._met = 0
        """Counts whatever makes a description depend on where it was reached from."""

    def of_block(self, block: Block | None, value: object) -> tuple[Description, dict[str, int]]:
        """The description, and the keys of the symbols with their places. Without a block, none may be in reach."""
        self._block, self._places, self._parts, self._open = block, {}, {}, {}
        return self._describe(value), self._places

    def _describe(self, value: Any) -> Description:
        kind = type(value)
        if kind is str or value is None:
            return value
        if isinstance(value, Symbol):
            return self._symbol(value)
        if kind is float:
            # Zero has a sign, which atan2 sees.
            return value or repr(value), kind
        if kind in _PLAIN:
            return value, kind
        if isinstance(value, Part):
            return self._part(value)
        known = self._plain.get(id(value))
        return self._other(value) if known is None else known[0]

    def _symbol(self, symbol: Symbol) -> Description:
        attributes = symbol.__dict__
        if self._block is None or (attributes and attributes.keys() != {"this"}):
            raise CannotTell
        self._met += 1
        places = self._places
        return places.setdefault(symbol.key, len(places)), type(symbol), symbol._shape, symbol.unit

    def _part(self, part: Part) -> Description:
        # Through a reference to its diagram each block would describe all the others.
        if self._block is None or not encloses(self._block, part):
            raise CannotTell
        self._met += 1
        if id(part) in self._parts:
            return Part, self._parts[id(part)]
        self._parts[id(part)] = len(self._parts)
        attributes, describe = part.__dict__, self._describe
        values = [
            self._symbol(value) if isinstance(value, Symbol) else describe(value)
            for name, value in attributes.items()
            if name not in PLACE
        ]
        if _slot_names(type(part).__mro__):
            values += self._slot_values(part)
        return type(part), tuple(attributes), tuple(values)

    def _other(self, value: object) -> Description:
        self._met += id(value) in self._open
        if id(value) in self._open:
            return object, self._open[id(value)]
        if len(self._open) > _DEEPEST:
            raise CannotTell
        met, self._open[id(value)] = self._met, len(self._open)
        description = (type(value), self._contents(value))
        del self._open[id(value)]
        if self._met != met:
            return description
        number = self._numbering.setdefault(description, len(self._numbering))
        self._plain[id(value)] = (number, value)
        return number

    def _all(self, values: Iterable[object]) -> Description:
        return tuple([self._describe(value) for value in values])

    def _contents(self, value: Any) -> Description:
        return _reader(value.__class__)(self, value)

    def _sequence(self, value: Any) -> Description:
        return self._all(value), self._describe(getattr(value, "__dict__", None) or None)

    def _mapping(self, value: Any) -> Description:
        return self._all(value), self._all(value.values()), self._describe(getattr(value, "__dict__", None) or None)

    def _array(self, value: Any) -> Description:
        return value.shape, value.dtype, self._all(value.flat) if value.dtype.hasobject else value.tobytes()

    def _expression(self, value: ca.SX) -> Description:
        if value.is_constant():
            return value.serialize()
        if not any(SYMBOL_NAME.fullmatch(symbol.name()) for symbol in ca.symvar(value)):
            return _Identity(value)
        if self._block is None:
            raise CannotTell
        self._met += 1
        tape, places = record(ca.vec(value)), self._places
        symbols: list[Description] = []
        for name in tape.symbols:
            found = SYMBOL_NAME.fullmatch(name)
            symbols.append(
                (found[1], found[2][1], places.setdefault(found[2], len(places)), found[3]) if found else name
            )
        return value.shape, tape.instructions, tape.constants, tuple(symbols)

    def _function(self, value: FunctionType) -> Description:
        try:
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
        except ValueError:
            raise CannotTell from None
        held = (*cells, value.__defaults__, value.__kwdefaults__, value.__dict__ or None)
        return _Identity(value.__code__), id(value.__globals__), self._all(held)

    def _built_in(self, value: BuiltinFunctionType) -> Description:
        owner = value.__self__
        if owner is None and is_steady(value.__module__):
            return _Identity(value)
        return value.__name__, self._describe(owner)

    def _module(self, value: ModuleType) -> Description:
        return _namespace(value, value.__name__)

    def _class(self, value: type) -> Description:
        return _namespace(value, value.__module__)

    def _slot_values(self, value: object) -> list[Description]:
        return [self._describe(getattr(value, name, None)) for name in _slot_names(type(value).__mro__)]

    def _instance(self, value: object) -> Description:
        attributes = getattr(value, "__dict__", {})
        return tuple(attributes), self._all(attributes.values()), tuple(self._slot_values(value))

    def _graph(self, value: Any) -> Description:
        return self._all([value.graph, list(value.nodes(data=True)), list(value.edges(data=True))])


class _Identity:
    """Equal only for the same object, which it keeps alive."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.held is other.held


def _namespace(value: object, module: str) -> Description:
    """The attributes of a user's module or class are read with the code that names them. Others may hide state in C."""
    if not is_steady(module) and module.partition(".")[0] in {*sys.stdlib_module_names, *_STEADY_PACKAGES}:
        raise CannotTell
    return _Identity(value)


@lru_cache(maxsize=1024)
def _slot_names(bases: tuple[type, ...]) -> list[str]:
    descriptor = type(vars(Symbol)["key"])
    return [name for base in bases for name, value in vars(base).items() if isinstance(value, descriptor)]


def _refuse(likeness: Likeness, value: object) -> Description:
    raise CannotTell


@lru_cache(maxsize=1024)
def _reader(kind: type) -> Callable[[Likeness, Any], Description]:
    """How to describe the contents of an object of this class."""
    networkx = sys.modules.get("networkx")
    readers: list[tuple[Any, Callable[[Likeness, Any], Description]]] = [
        ((list, tuple, set, frozenset), Likeness._sequence),
        ((dict, MappingProxyType), Likeness._mapping),
        (np.ndarray, Likeness._array),
        (_BY_VALUE, lambda _, value: repr(value)),
        (slice, lambda likeness, value: likeness._all([value.start, value.stop, value.step])),
        (ca.SX, Likeness._expression),
        ((ca.DM, ca.Sparsity), lambda _, value: value.serialize()),
        # The hash of a CasADi function is the address of what it wraps.
        (ca.Function, lambda _, value: hash(value)),
        (type, Likeness._class),
        ((np.ufunc, type(np.sum)), lambda _, value: _Identity(value)),
        (FunctionType, Likeness._function),
        (MethodType, lambda likeness, value: likeness._all([value.__func__, value.__self__])),
        (BuiltinFunctionType, Likeness._built_in),
        (partial, lambda likeness, value: likeness._all([value.func, value.args, value.keywords])),
        ((staticmethod, classmethod, _CACHED_FUNCTION), lambda likeness, value: likeness._describe(value.__wrapped__)),
        (property, lambda likeness, value: likeness._describe(value.fget)),
        (ModuleType, Likeness._module),
        (networkx.Graph if networkx else (), Likeness._graph),
        (SimpleNamespace, Likeness._instance),
    ]
    for classes, reader in readers:
        if issubclass(kind, classes):
            return reader
    return Likeness._instance if all(map(_is_plain_python, kind.__mro__[:-1])) else _refuse


def _is_plain_python(kind: type) -> bool:
    """A class that is written in C, or makes its instances itself, may keep their state where Python cannot see it."""
    if kind.__module__ == "typing":
        return True
    return bool(kind.__flags__ & _HEAP_TYPE) and not kind.__flags__ & _IMMUTABLE_TYPE and "__new__" not in vars(kind)
