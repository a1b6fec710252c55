"""CasADi functions as plain C functions, each in a file of its own."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import casadi as ca

from .errors import ExportError
from .folders import check_folder, write_folder
from .generated import check_function, generate
from .names import identifiers, stem
from .rendering import makefile, render


class _Argument(NamedTuple):
    label: str
    note: str
    given: bool
    size: int


def export_function(function: ca.Function, directory: str | PathLike[str], *, name: str | None = None) -> Path:
    """Write a function as `int NAME_eval(inputs..., outputs...)`, on dense arrays, with a header and a Makefile.

    Args:
        function: What to export.
        directory: A new or empty folder, or that of an earlier export.
        name: Of the files and the C function. By default the function's own.

    Returns:
        Where it was written.

    Raises:
        ExportError: If CasADi has no C for it, or the folder holds something else.
    """
    if not isinstance(function, ca.Function):
        raise ExportError(f"Expected a casadi.Function, not {function!r}.")
    return write_functions({function.name() if name is None else name: function}, directory)


def write_functions(functions: Mapping[str, ca.Function], directory: str | PathLike[str]) -> Path:
    check_folder(directory)
    files, names, instructions = {}, [stem(title) for title in functions], 0
    # Include guards are in capitals, and some file systems know no case.
    if len({name.upper() for name in names}) < len(names):
        raise ExportError(f"Some of {', '.join(functions)} would have the same files. Export them to separate folders.")
    for name, (title, function) in zip(names, functions.items(), strict=True):
        if function.has_free() or not function.n_out():
            raise ExportError(f"The function '{title}' needs an output, and an input for each symbol that it uses.")
        check_function(function, f"The function '{title}'")
        generated, arguments = generate([function]), _arguments(function)
        declared = (f"{'const double' if a.given else 'double'} {a.label}[{a.size or ''}]" for a in arguments)
        values = {"title": title, "arguments": arguments, "signature": ", ".join(declared), "n": generated.sizes}
        files[f"{name}.h"] = render("function.h", name, **values)
        files[f"{name}.c"] = render(
            "function.c", name, generated=generated.text, kernel=generated.functions[0].name(), **values
        )
        instructions = max(instructions, generated.instructions)
    return write_folder(directory, files | {"Makefile": makefile(names, instructions)})


def _arguments(function: ca.Function) -> list[_Argument]:
    arguments = []
    for given, names, shape in (
        (True, function.name_in(), function.size_in),
        (False, function.name_out(), function.size_out),
    ):
        for k, label in enumerate(identifiers(names)):
            rows, columns = shape(k)
            note = f"{names[k]}, {rows} by {columns}"
            arguments.append(_Argument(f"{'in' if given else 'out'}_{label}", note, given, rows * columns))
    return arguments
