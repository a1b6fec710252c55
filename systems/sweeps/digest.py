"""A digest of what a sweep is made of, by which a folder knows whether a sweep is its own."""

import functools
import hashlib
import inspect
import os
import types
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np


def digest(value: object) -> str:
    """Equal in every process for equal values. A function counts by its code and by the data that it reads."""
    return hashlib.sha256("\0".join(_pieces(value, ())).encode(errors="backslashreplace")).hexdigest()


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
