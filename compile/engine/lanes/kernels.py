"""The library that runs one kernel over many instances, in lanes and on threads."""

from __future__ import annotations

from functools import partial

from ...ir.derived import Derived
from ...toolchain.cache import Source
from ..kernel_code import batch_declaration, library_source, recipe_for
from ..layout import text_of
from .machine import vector_library, vector_unit
from .printing import in_lanes, prelude

FEWEST_INSTANCES = 16
"""A kernel with fewer shares the plain library with small models."""
_MOST_INSTRUCTIONS = 30_000
_MOST_ON_STACK = 3_000
"""Inputs, outputs and intermediate values, each of up to 64 bytes."""
_MOST_IN_REGISTERS = 8
"""Inputs and outputs, whose pointers the processor's registers can hold."""


def suits_lanes(function: Derived) -> bool:
    on_stack = function.sizes.inputs + function.sizes.outputs + function.sizes.reals
    return function.n_instructions() <= _MOST_INSTRUCTIONS and on_stack <= _MOST_ON_STACK


def lanes_source(function: Derived, exact: bool, fetches_ahead: bool = False) -> Source:
    """With `exact`, sines and the like round as they do for one instance at a time.

    A kernel with an operation that has no form in lanes gets the plain library, which lacks the symbol `shoal_share`.
    """
    unit = vector_unit()
    # A library from the cache needs glibc's vector functions to be loaded, as much as one that is written here.
    purpose = (unit, exact, fetches_ahead, vector_library() is not None)
    return recipe_for([function], purpose, partial(_text, function, exact, fetches_ahead)), f"-O1 {unit.flags}"


def _text(function: Derived, exact: bool, fetches_ahead: bool) -> str:
    unit = vector_unit()
    code = in_lanes(function.made, unit, exact)
    if code is None:
        return library_source([function])
    declarations, statements = code
    sizes = {
        "INPUTS": function.sizes.inputs,
        "OUTPUTS": function.sizes.outputs,
        "MOST_IN_REGISTERS": _MOST_IN_REGISTERS,
        "FETCHES_AHEAD": int(fetches_ahead),
    }
    macros = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    loop = text_of("lanes/kernel.c").replace("STATEMENTS", statements)
    return "\n".join([prelude(unit), declarations, macros, batch_declaration(), loop])
