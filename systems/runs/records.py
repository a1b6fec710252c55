"""Typed records as plain data that JSON can hold, and back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...base.errors import ModelError
from ...base.values import brief

T = TypeVar("T")
Reader = Callable[[Any], Any]

_OPTIONAL = "optional"


def optional(default: Any = None) -> Any:
    """A field that is left out of the plain data while it has its default."""
    if isinstance(default, dict):
        return field(default_factory=dict, metadata={_OPTIONAL: default})
    return field(default=default, metadata={_OPTIONAL: default})


def as_plain(value: Any) -> Any:
    """Python's own dicts, lists and numbers throughout, with None for a number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, (str, int, NoneType)):
        return value
    if isinstance(value, (np.ndarray, np.generic)):
        return as_plain(value.tolist())
    if isinstance(value, (list, tuple)):
        return [as_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    plain = {}
    for member in fields(value):
        item = getattr(value, member.name)
        if _OPTIONAL not in member.metadata or item != member.metadata[_OPTIONAL]:
            plain[member.name] = as_plain(item)
    return plain


def from_plain(kind: type[T], data: Mapping[str, Any]) -> T:
    """A record from its plain data. Absent keys take their defaults, and keys of a later release are passed over."""
    values = {}
    record: type = kind
    for name, (read, required) in _readers(record).items():
        if name not in data and not required:
            continue
        try:
            values[name] = read(data[name])
        except ModelError:
            raise
        except (TypeError, ValueError, KeyError, AttributeError):
            found = brief(data[name]) if name in data else "missing"
            raise ModelError(f"The run's summary is damaged: its '{name}' is {found}.") from None
    return kind(**values)


@cache
def _readers(kind: Any) -> dict[str, tuple[Reader, bool]]:
    """For each field, what reads it and whether it must be there."""
    hints = get_type_hints(kind)
    return {
        member.name: (_reader(hints[member.name]), member.default is MISSING and member.default_factory is MISSING)
        for member in fields(kind)
    }


def _reader(hint: Any) -> Reader:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is float:
        return lambda value: math.nan if value is None else float(value)
    if hint is str:
        return str
    if isinstance(hint, type) and is_dataclass(hint):
        return lambda value: from_plain(hint, value)
    if origin in (UnionType, Union):
        present = _reader(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda values: tuple(map(item, values))
    if origin is dict:
        entry = _reader(arguments[1])
        return lambda values: {str(key): entry(value) for key, value in values.items()}
    return lambda value: value
