"""Ask one block for its equations, and record them as a tape."""

from __future__ import annotations

import os
import re
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...base.values import brief
from ...blocks import language
from ...blocks.language.block import Block, Member
from ...blocks.language.equations import Eq, Set, Stop, When
from ...blocks.language.recording import USE_CASADI, recording
from ...blocks.language.symbols import as_expression
from ...blocks.language.wiring import port_of
from ..ir.expressions import Tape, record

_PYTHON_CHOICE = (
    "Python's if, and, or, not, min and max need a value, but a variable has none until the model runs. "
    "Use casadi.if_else, logic_and, logic_or, logic_not, fmin and fmax"
)
_NOT_NUMPY = (
    "This NumPy function cannot take a symbol. Use CasADi's: A @ x, casadi.dot, norm_2, sum1, solve, fmin, fmax, "
    "interpolant, ..."
)
_LEVELS = ("error", "warning")


class WhenLayout(NamedTuple):
    """A `When`. On the tape its condition is followed by the pairs of its `Set`s, and then by those of its `Eq`s."""

    name: str
    sets: int
    equations: int
    stop: str | None
    at_start: bool


class Layout(NamedTuple):
    """How a tape's outputs divide, in this order. Pairs stand as all their left sides, then all their right sides."""

    equations: int
    initial: int
    whens: tuple[WhenLayout, ...]
    assertions: tuple[tuple[str, bool], ...]
    """The message of each, and whether it is an error."""
    differentiated: int


class Captured(NamedTuple):
    tape: Tape
    layout: Layout
    read_numbers: bool
    """Whether the equations looked at a default value or a start."""


def _line(error: BaseException) -> str:
    """Where in the user's code an error arose."""
    ours = tuple(str(Path(file).parent) + os.sep for file in (__file__, language.__file__, ca.__file__, np.__file__))
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    return f"\n    {Path(frames[-1].filename).name}, line {frames[-1].lineno}: {frames[-1].line}" if frames else ""


def _advice(error: Exception) -> str:
    """What to write instead, for the ways in which Python and NumPy fail on symbols."""
    text = str(error)
    if "truth value" in text or re.search(r"operand type.* [&|~]: ", text):
        return f"{_PYTHON_CHOICE}."
    if isinstance(error, RecursionError) or "Implicit conversion of symbolic" in text:
        return _NOT_NUMPY
    if re.search(r"not iterable by design|'(SX|Variable|Input|Output|Discrete|Parameter)' has no len", text):
        return "A symbol is no sequence. Use casadi.vertsplit(x) for its elements, casadi.sum1(x) and x.numel()."
    if re.search(r"to_int not defined|'(SX|Parameter)' object cannot be interpreted as an integer", text):
        return "A count or an index must be a plain int: a Parameter has no value until the model runs."
    return (
        f"CasADi refused an operation: {text}" if isinstance(error, RuntimeError) else f"{type(error).__name__}: {text}"
    )


def _ask(block: Block, method: str, name: str) -> list[Any]:
    # A block may keep data of its own under the name of a method that it does not use.
    ask = getattr(block, method)
    try:
        answer: Iterable[Any] | None = ask() if callable(ask) else getattr(type(block), method)(block)
        if answer is not None:
            return [answer] if isinstance(answer, (Eq, When)) else list(answer)
    except ModelError as error:
        raise _fault(block, method, name, f"{error}{_line(error)}") from error
    except (RuntimeError, TypeError) as error:
        raise _fault(block, method, name, f"{_advice(error)}{_line(error)}") from error
    item = "Eq(...)" if method.endswith("equations") else "pair"
    raise _fault(block, method, name, f"it gave nothing. Put `yield` before each {item}.")


def _fault(block: Block, method: str, name: str, text: str) -> ModelError:
    return ModelError(f"In {method}() of '{name}' ({type(block).__name__}): {text}")


def _ask_equations(block: Block, method: str, name: str, allowed: tuple[type, ...]) -> list[Any]:
    items = _ask(block, method, name)
    for item in items:
        if not isinstance(item, allowed):
            remedy = "Write Eq(a, b) for a == b, and `yield from` for a list."
            if isinstance(item, (Set, Stop)):
                remedy = "Put it inside a When(condition, ...)."
            kinds = " or ".join(kind.__name__ for kind in allowed)
            raise _fault(block, method, name, f"it yielded a {type(item).__name__}, but must yield {kinds}. {remedy}")
    return items


def _ask_tuples(block: Block, method: str, name: str, lengths: tuple[int, ...] = (2,)) -> list[Any]:
    items = _ask(block, method, name)
    for item in items:
        if not isinstance(item, (tuple, list)) or len(item) not in lengths:
            raise _fault(block, method, name, f"it must yield pairs, as in `yield a, b`, but yielded {item!r}.")
    return items


def _ask_assertions(block: Block, name: str) -> list[tuple[ca.SX, str, bool]]:
    found = []
    for condition, message, *rest in _ask_tuples(block, "assertions", name, (2, 3)):
        level = rest[0] if rest else "error"
        if not isinstance(level, str) or level not in _LEVELS:
            raise _fault(block, "assertions", name, f'a third item is "warning" or "error", not {brief(level)}.')
        found.append((_column(as_expression(condition)), str(message), level == "error"))
    return found


def overrides(block: Block, method: str) -> bool:
    """Whether there is any point in calling one of a block's four methods."""
    return getattr(type(block), method) is not getattr(Block, method) or method in block.__dict__


def captured_connections(block: Block, name: str) -> list[tuple[Member, Member]]:
    return [(port_of(block, a), port_of(block, b)) for a, b in _ask_tuples(block, "connections", name)]


def checked_tape(columns: list[ca.SX], where: str) -> Tape:
    tape = record(ca.vcat(columns))
    if any(value != value for value in tape.constants):
        raise ModelError(f"There is a NaN in {where}. The likely cause: {USE_CASADI}")
    return tape


def _column(value: ca.SX) -> ca.SX:
    return value if value.is_column() else ca.vec(value)


def capture(block: Block, name: str) -> Captured | None:
    """The block's own equations and events, or None if it has none."""
    with recording() as notes:
        items = _ask_equations(block, "equations", name, (Eq, When))
        differentiated = [_column(expression) for expression in notes.differentiated]
        initial = _ask_equations(block, "initial_equations", name, (Eq,))
        assertions = _ask_assertions(block, name)
    if not items and not initial and not assertions:
        return None
    columns: list[ca.SX] = []

    def add_pairs(pairs: Sequence[tuple[ca.SX, ca.SX]]) -> int:
        columns.extend(_column(left) for left, _ in pairs)
        columns.extend(_column(right) for _, right in pairs)
        return sum(left.numel() for left, _ in pairs)

    def add_equations(candidates: Iterable[object]) -> int:
        return add_pairs([(item.left, item.right) for item in candidates if isinstance(item, Eq)])

    equations, initial_count = add_equations(items), add_equations(initial)
    whens: list[WhenLayout] = []
    for when in (item for item in items if isinstance(item, When)):
        columns.append(when.condition)
        sets = add_pairs([(action.variable, action.value) for action in when.actions if isinstance(action, Set)])
        stop = next((action.reason for action in when.actions if isinstance(action, Stop)), None)
        label = when.name or f"when{len(whens) + 1}"
        whens.append(WhenLayout(label, sets, add_equations(when.actions), stop, bool(when.at_start)))
    messages = []
    for condition, message, fatal in assertions:
        columns.append(condition)
        messages += [(message, fatal)] * condition.numel()
    columns += differentiated
    tape = checked_tape(columns, f"the equations of '{name}' ({type(block).__name__})")
    count = sum(expression.numel() for expression in differentiated)
    return Captured(tape, Layout(equations, initial_count, tuple(whens), tuple(messages), count), notes.read_numbers)
