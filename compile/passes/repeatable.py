"""Watch a block yield its equations, to tell whether every block that is alike would yield the same.

They would, unless the code reads a block's identity, or something that changes from one call to the next: a counter, a
generator of random numbers, a list that it pops. So all that the user's code can reach is described before and after.
"""

from __future__ import annotations

import builtins
import dis
import sys
from collections.abc import Callable, Iterator
from functools import cached_property
from types import CodeType, FrameType, ModuleType
from typing import Any, TypeVar

from .likeness import CannotTell, Description, Likeness, is_steady

T = TypeVar("T")

_UNSTEADY_BUILTINS = frozenset({"id", "hash", "globals", "eval", "exec", "input", "open", "print", "__import__"})
_REVEALING_NAMES = frozenset(
    {"random", "owner", "label", "key", "_owner", "_label", "_value", "_start", "_guess", "_nominal", "__hash__"}
    | {"path", "lineage", "owner_of", "label_of", "element_hash"}
)
"""Attributes and functions through which blocks that are alike can be told apart."""


def watched(call: Callable[[], T], numbering: dict[Description, int]) -> tuple[T, bool]:
    """The result of a call, and whether it can be relied on to repeat itself."""
    # A debugger or a measure of coverage holds the first hook, and a profiler the second.
    hook = sys.settrace if sys.gettrace() is None else sys.setprofile if sys.getprofile() is None else None
    if hook is None:
        return call(), False
    watcher = _Watcher(numbering)
    hook(watcher.note)
    try:
        result = call()
    finally:
        hook(None)
    return result, watcher.repeatable()


class _Watcher:
    def __init__(self, numbering: dict[Description, int]) -> None:
        self._numbering = numbering
        self._reaches: dict[tuple[CodeType, type], _Reach] = {}
        self._before: list[Description] = []
        self._doubtful = False

    def note(self, frame: FrameType, event: str, argument: object) -> None:
        if event != "call" or self._doubtful or is_steady(frame.f_globals.get("__name__")):
            return
        code = frame.f_code
        first = frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None
        owner = first if isinstance(first, type) else type(first)
        if (code, owner) not in self._reaches:
            reach = self._reaches[code, owner] = _Reach(code, frame.f_globals, owner)
            try:
                self._before.append(self._describe(reach))
            except CannotTell:
                self._doubtful = True

    def repeatable(self) -> bool:
        try:
            return not self._doubtful and [self._describe(reach) for reach in self._reaches.values()] == self._before
        except CannotTell:
            return False

    def _describe(self, reach: _Reach) -> Description:
        return Likeness(self._numbering).of_block(None, list(reach.values()))[0]


class _Reach:
    """What one function of the user's can read, beside its arguments. `owner` is the class of the first of those."""

    def __init__(self, code: CodeType, globals_: dict[str, Any], owner: type) -> None:
        self._code, self._globals, self._owner = code, globals_, owner

    @cached_property
    def _instructions(self) -> list[dis.Instruction]:
        """Its own, and those of the functions and comprehensions within it."""
        codes = [self._code]
        for code in codes:
            codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        return [instruction for code in codes for instruction in dis.get_instructions(code)]

    def values(self) -> Iterator[object]:
        names = {each.argval for each in self._instructions if each.opcode in dis.hasname}
        if not _REVEALING_NAMES.isdisjoint(names):
            raise CannotTell
        # getattr can take any text for a name.
        names.update(each.argval for each in self._instructions if isinstance(each.argval, str))
        pending: list[object] = [self._owner, *self._named()]
        seen: set[int] = set()
        for value in pending:
            if id(value) not in seen:
                seen.add(id(value))
                yield value
                pending += _attributes(value, sorted(names), self._code.co_name)

    def _named(self) -> Iterator[object]:
        for each in self._instructions:
            name = each.argval
            if each.opname == "IMPORT_NAME":
                yield sys.modules.get(name)
            elif each.opname not in ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME"):
                continue
            elif name in self._globals:
                yield self._globals[name]
            elif name in _UNSTEADY_BUILTINS or not hasattr(builtins, name):
                raise CannotTell


def _attributes(value: object, names: list[str], running: str) -> list[object]:
    """Those that the code names, of a user's module or class; and the method that is running, for its closure."""
    if isinstance(value, ModuleType):
        spaces = [] if is_steady(value.__name__) else [vars(value)]
    else:
        kind = value if isinstance(value, type) else type(value)
        spaces = [dict(vars(base)) for base in kind.__mro__ if not is_steady(base.__module__)]
    return [space[name] for space in spaces for name in (*names, running) if name in space]
