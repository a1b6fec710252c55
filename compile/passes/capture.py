"""Ask one block for its equations, and record them as a tape."""

from __future__ import annotations

import re
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...base.errors import ModelError
from ...blocks.language.block import Block, Member
from ...blocks.language.equations import Eq, Set, Stop, When
from ...blocks.language.symbols import as_expression
from ...blocks.language.wiring import port_of
from ..ir.expressions import Tape, record

_USE_CASADI = (
    "float() and the math module turn a symbol into NaN. Use CasADi's functions: casadi.sin(x), casadi.exp(x), ..."
)
_PYTHON_CHOICE = (
    "Python's if, and, or, not, min and max need a value, but a variable has none until the model runs. "
    "Use casadi.if_else, logic_and, logic_or, logic_not, fmin and fmax"
)
_NOT_NUMPY = (
    "This NumPy function cannot take a symbol. Use CasADi's: A @ x, casadi.dot, norm_2, sum1, solve, fmin, fmax, "
    "interpolant, ..."
)
_patching = threading.RLock()


class Layout(NamedTuple):
    """How a tape's outputs divide: two for each scalar equation and initial equation, then events and assertions."""

    equations: int
    initial: int
    sets: tuple[int, ...]
    """For each `When`, after its condition, this many pairs of target and value."""
    assertions: int


class Captured(NamedTuple):
    tape: Tape
    layout: Layout
    whens: list[When]
    messages: list[str]
    """One for each assertion."""


def _direct(name: str, reflected: bool) -> Any:
    op, general = getattr(ca, "OP_" + name.removeprefix("true").upper()), getattr(ca.SX, f"__{'r' * reflected}{name}__")

    def operator(self: ca.SX, other: Any) -> Any:
        if isinstance(other, (int, float)):
            other = ca.SX(float(other))
        elif not (isinstance(other, ca.SX) and other.shape == self.shape):
            return general(self, other)
        return ca.SX.binary(op, other, self) if reflected else ca.SX.binary(op, self, other)

    return operator


_DIRECT_OPERATORS = {
    f"__{'r' * reflected}{name}__": _direct(name, reflected)
    for name in ("add", "sub", "mul", "truediv")
    for reflected in (False, True)
}
"""SX's arithmetic without its search among overloads, which is most of the time that a block takes to yield."""


@contextmanager
def symbols_prepared() -> Iterator[None]:
    """Within this context arithmetic is quicker, and `float(symbol)`, which CasADi answers with NaN, is an error."""
    with _patching:
        to_float = ca.SX.__float__

        def checked(self: ca.SX) -> float:
            if not self.is_constant():
                raise ModelError(_USE_CASADI)
            return float(to_float(self))

        patches = {**_DIRECT_OPERATORS, "__float__": checked}
        own = {name: vars(ca.SX)[name] for name in patches if name in vars(ca.SX)}
        try:
            for name, method in patches.items():
                setattr(ca.SX, name, method)
            yield
        finally:
            for name in patches:
                if name in own:
                    setattr(ca.SX, name, own[name])
                else:
                    delattr(ca.SX, name)


def _line(error: BaseException) -> str:
    """Where in the user's code an error arose."""
    ours = tuple(str(Path(file).parent) for file in (__file__, ca.__file__, np.__file__))
    language = {Eq.__init__.__code__.co_filename, Path(Eq.__init__.__code__.co_filename).with_name("symbols.py")}
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(ours) and frame.filename not in map(str, language)
    ]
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


def _ask(block: Block, method: str, name: str, allowed: tuple[type, ...]) -> list[Any]:
    where = f"In {method}() of '{name}' ({type(block).__name__})"
    # A block may keep data of its own under the name of a method that it does not use.
    ask = getattr(block, method)
    try:
        answer: Iterable[Any] | None = ask() if callable(ask) else getattr(type(block), method)(block)
        items = [answer] if isinstance(answer, (Eq, When)) else None if answer is None else list(answer)
    except ModelError as error:
        raise ModelError(f"{where}: {error}{_line(error)}") from error
    except (RuntimeError, TypeError) as error:
        raise ModelError(f"{where}: {_advice(error)}{_line(error)}") from error
    if items is None:
        raise ModelError(
            f"{where}: it gave nothing. Put `yield` before each {'pair' if tuple in allowed else 'Eq(...)'}."
        )
    for item in items:
        if tuple in allowed:
            if not (isinstance(item, (tuple, list)) and len(item) == 2):
                raise ModelError(f"{where}: it must yield pairs, as in `yield a, b`, but yielded {item!r}.")
        elif not isinstance(item, allowed):
            remedy = (
                "Put it inside a When(condition, ...)."
                if isinstance(item, (Set, Stop))
                else "Write Eq(a, b) for a == b, and `yield from` for a list."
            )
            kinds = " or ".join(kind.__name__ for kind in allowed)
            raise ModelError(f"{where}: it yielded a {type(item).__name__}, but must yield {kinds}. {remedy}")
    return items


def captured_connections(block: Block, name: str) -> list[tuple[Member, Member]]:
    return [(port_of(block, a), port_of(block, b)) for a, b in _ask(block, "connections", name, (tuple,))]


def checked_tape(columns: list[ca.SX], where: str) -> Tape:
    tape = record(ca.vcat(columns))
    if any(value != value for value in tape.constants):
        raise ModelError(f"There is a NaN in {where}. The likely cause: {_USE_CASADI}")
    return tape


def _column(value: ca.SX) -> ca.SX:
    return value if value.is_column() else ca.vec(value)


def capture(block: Block, name: str) -> Captured | None:
    """The block's own equations and events, or None if it has none."""
    items = _ask(block, "equations", name, (Eq, When))
    initial = _ask(block, "initial_equations", name, (Eq,))
    assertions = _ask(block, "assertions", name, (tuple,))
    if not items and not initial and not assertions:
        return None
    whens = [item for item in items if isinstance(item, When)]
    columns: list[ca.SX] = []

    def pairs(sides: list[tuple[ca.SX, ca.SX]]) -> int:
        sizes = [left.numel() for left, _ in sides]
        for side in (0, 1):
            columns.extend(
                pair[side] if size == 1 else _column(pair[side]) for pair, size in zip(sides, sizes, strict=True)
            )
        return sum(sizes)

    equations = pairs([(item.left, item.right) for item in items if isinstance(item, Eq)])
    initial_count = pairs([(item.left, item.right) for item in initial])
    sets = []
    for when in whens:
        columns.append(when.condition)
        sets.append(pairs([(a.variable, a.value) for a in when.actions if isinstance(a, Set)]))
    messages = []
    for condition, message in assertions:
        columns.append(_column(as_expression(condition)))
        messages += [str(message)] * columns[-1].numel()
    tape = checked_tape(columns, f"the equations of '{name}' ({type(block).__name__})")
    return Captured(tape, Layout(equations, initial_count, tuple(sets), len(messages)), whens, messages)
