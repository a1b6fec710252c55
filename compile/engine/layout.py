"""The engine's structs as Python sees them. They are read from its headers, so that each is declared once."""

from __future__ import annotations

import ctypes
import math
import re
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

_FOLDER = files(__package__)
_HEADERS = ("model.h", "engine.h", "lanes/newton.h", "host.h")
_NUMBERS: dict[str, Any] = {
    "char": ctypes.c_char,
    "int": ctypes.c_int,
    "double": ctypes.c_double,
    "long": ctypes.c_long,
    "long long": ctypes.c_longlong,
    "unsigned long long": ctypes.c_ulonglong,
}
_DOUBLE = ctypes.sizeof(ctypes.c_double)
_STRUCT = re.compile(r"typedef struct (?:\w+ )?\{([^}]*)\} (\w+);")
_DECLARATION = re.compile(r"(?:const |struct )*((?:unsigned )?long long|\w+) (.+)", re.DOTALL)
_DECLARATOR = re.compile(r"(\*?)[* ]*(?:const \*)?(\w+)(?:\[(\d+)\])?")
_ARRAY = re.compile(r"ARRAY\(([\w ]+), (\w+), ([^)]+)\)")


class Field(NamedTuple):
    kind: str
    """The name of its type in C, or of the type that it points to."""
    is_pointer: bool
    length: int
    """Of an array within the struct, or 0."""


@cache
def text_of(name: str) -> str:
    """One of the engine's files."""
    return _FOLDER.joinpath(name).read_text(encoding="utf-8")


@cache
def _declarations() -> str:
    return re.sub(r"/\*.*?\*/", "", "".join(map(text_of, _HEADERS)), flags=re.DOTALL)


@cache
def _arrays() -> list[tuple[str, str, str]]:
    """The type, name and length of each of an engine's arrays."""
    return _ARRAY.findall(_declarations())


@cache
def _bodies() -> dict[str, str]:
    """Of the structs, by their names."""
    return {name: body for body, name in _STRUCT.findall(_declarations())}


@cache
def fields_of(struct: str) -> dict[str, Field]:
    *declarations, rest = _bodies()[struct].split(";")
    fields = {}
    for declaration in declarations:
        parts = _DECLARATION.fullmatch(declaration.strip())
        assert parts, declaration
        for declarator in parts[2].split(","):
            named = _DECLARATOR.fullmatch(declarator.strip())
            assert named, declarator
            fields[named[2]] = Field(parts[1], bool(named[1]), int(named[3] or 0))
    if "ENGINE_ARRAYS" in rest:
        fields |= {name: Field(kind, True, 0) for kind, name, _ in _arrays()}
    return fields


@cache
def ctype(kind: str) -> Any:
    """The ctypes type of a number or a struct. Any other name is that of a pointer to a function."""
    if kind not in _bodies():
        return _NUMBERS.get(kind, ctypes.c_void_p)
    members = []
    for name, field in fields_of(kind).items():
        member = ctypes.c_void_p if field.is_pointer else ctype(field.kind)
        members.append((name, member * field.length if field.length else member))
    return type(kind, (ctypes.Structure,), {"_fields_": members})


def storage_size(number: Callable[[list[str]], int]) -> int:
    """The doubles that an engine needs, as `lay_out` of vector.c places them. `number` reads a field of its Model."""

    def factor(text: str) -> int:
        return int(text) if text.isdigit() else number(text.removeprefix("m->").split("."))

    doubles = ctypes.sizeof(ctype("Engine")) // _DOUBLE + 1
    for kind, _, length in _arrays():
        count = sum(math.prod(map(factor, term.split(" * "))) for term in length.split(" + "))
        doubles += ctypes.sizeof(ctype(kind)) * count // _DOUBLE + 1
    return doubles
