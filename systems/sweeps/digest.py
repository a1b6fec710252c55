"""A digest of what a sweep is made of, by which a folder knows whether a sweep is its own."""

import functools
import hashlib
import inspect
import os
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np

_SHOAL = __name__.partition(".")[0]
# What `dataclass` writes for a class follows from its fields, and holds objects that differ from process to process.
_GENERATED = ("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__")


def digest(value: object) -> str:
    """Equal in every process for equal values. A function counts by its code and by the data that it reads."""
    return hashlib.sha256("\0".join(_pieces(value, ())).encode(errors="backslashreplace")).hexdigest()


def texts_in(value: Any, within: tuple[int, ...] = ()) -> Iterator[str]:
    """Every text among what `digest` counts of a value."""
    if isinstance(value, str):
        yield value
    elif not isinstance(value, (bytes, int, float, np.ndarray)) and value is not None and id(value) not in within:
        # The names that code uses are no data.
        for part in value.co_consts if isinstance(value, types.CodeType) else _parts(value):
            yield from texts_in(part, (*within, id(value)))


def contents_of(kind: type) -> list[tuple[str, Any]]:
    """The methods and attributes that a user's class and its bases define. `digest` alone knows a class by its name."""
    found = []
    for base in kind.__mro__:
        package = base.__module__.partition(".")[0]
        if package == _SHOAL or package in sys.stdlib_module_names:
            continue
        generated = (*_GENERATED, "__init__") if "__dataclass_fields__" in vars(base) else _GENERATED
        for name, member in vars(base).items():
            # A property, a cached property, or a static or class method.
            for wrapped in ("fget", "func", "__func__"):
                member = getattr(member, wrapped, member)
            is_bookkeeping = name.startswith(("__", "_abc_")) and not inspect.isfunction(member)
            if name not in generated and not is_bookkeeping:
                found.append((name, member))
    return found


def helper_modules(functions: Iterable[Any]) -> dict[str, str]:
    """A hash of each of the user's other modules that these functions reach, which their digests know only by name."""
    waiting = [function.func if isinstance(function, functools.partial) else function for function in functions]
    homes = {getattr(function, "__module__", None) for function in waiting}
    seen: set[int] = set()
    found: dict[str, str] = {}
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        is_code = inspect.isfunction(value) or inspect.isclass(value) or inspect.ismodule(value)
        module = inspect.getmodule(value) if is_code else None
        if inspect.isfunction(value) and value.__module__ in homes:
            waiting += [value.__globals__.get(name) for name in _names(value.__code__)]
            waiting += [content for cell in value.__closure__ or () for content in _parts(cell)]
        elif module and module.__name__ not in (*homes, *found) and (source := _users_source(module)):
            found[module.__name__] = hashlib.sha256(source.read_bytes()).hexdigest()
            waiting += vars(module).values()
    return found


def _users_source(module: types.ModuleType) -> Path | None:
    """The file of a module that is not Shoal's, Python's or an installed package's."""
    source = Path(getattr(module, "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(source.parts) or source.is_relative_to(
        sysconfig.get_path("stdlib")
    )
    if installed or module.__name__.partition(".")[0] == _SHOAL or not source.is_file():
        return None
    return source


def _pieces(value: Any, within: tuple[int, ...]) -> Iterator[str]:
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if value is None or isinstance(value, (str, bytes, int, float, complex, range)):
        yield repr(value)
    elif isinstance(value, Set):
        yield from sorted("\0".join(_pieces(item, within)) for item in value)
    elif id(value) not in within:
        yield "("
        for part in _parts(value):
            yield from _pieces(part, (*within, id(value)))
        yield ")"


def _parts(value: Any) -> list[Any]:
    if isinstance(value, (list, tuple)):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType):
        read = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        # The user's helpers count in full; a library's functions count by name, or the walk would have no end.
        own = {
            name: item.__qualname__ if inspect.isfunction(item) and item.__module__ != value.__module__ else item
            for name, item in read.items()
        }
        return [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, own]
    if isinstance(value, types.CellType):
        try:
            return [value.cell_contents]
        except ValueError:
            return []
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if isinstance(value, (type, types.ModuleType)):
        return [value.__name__]
    # Any other object, such as a holder of settings, counts by its class and the plain data that it shows.
    call = inspect.getattr_static(type(value), "__call__", None)
    shown = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if isinstance(item, (str, int, float, tuple, np.ndarray, np.generic, list)) and not name.startswith("_")
    }
    return [
        type(value).__qualname__,
        getattr(value, "__name__", None) if callable(value) else None,
        getattr(call, "__code__", None),
        shown,
    ]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
