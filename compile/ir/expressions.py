"""Scalar expressions as plain data, so that equal ones are recognised and worked on once.

A `Form` is the shape of an expression, with numbered holes; a `Term` fills the holes with a model's slots. A thousand
resistors share one form for Ohm's law. The operations are CasADi's own, and CasADi takes every derivative.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial, reduce
from hashlib import sha256
from typing import Any, ClassVar, NamedTuple, TypeAlias
from weakref import WeakValueDictionary

import casadi as ca

from .calls import Callee, callee

Node: TypeAlias = tuple[int, Any, int]
"""(operation, first operand, second operand or -1). A leaf holds its slot, and a constant its value."""

LEAF, CONSTANT = ca.OP_INPUT, ca.OP_CONST
ADD, SUB, MUL, DIV, NEG = ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG
CALL, PAIR = ca.OP_CALL, ca.OP_VERTCAT
"""A call's operands are a constant that holds its `Callee`, and its arguments, chained in pairs."""
ROOTS = (ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)
"""Their first operand may have to be positive, and at zero their slope may be infinite."""

_WITHOUT_OPERANDS = frozenset({LEAF, CONSTANT})
_ARITHMETIC: dict[int, Callable[[float, float], float]] = {ADD: operator.add, SUB: operator.sub, MUL: operator.mul}


def _listed(arguments: Any) -> tuple[Any, ...]:
    return arguments if isinstance(arguments, tuple) else (arguments,)


def apply(op: int, a: Any, b: Any = None) -> Any:
    """One operation on numbers, with IEEE results in place of Python's exceptions."""
    if op == PAIR:
        return (*_listed(a), b)
    if op == CALL:
        return float(a.outputs(_listed(b))[a.output])
    if b is None:
        return -a if op == NEG else float(ca.DM.unary(op, a))
    if op in _ARITHMETIC:
        return _ARITHMETIC[op](a, b)
    return a / b if op == DIV and b else float(ca.DM.binary(op, a, b))


class Form:
    """An expression in holes 0 to `arity` - 1. Equal forms are one object, so they compare by identity."""

    __slots__ = ("__weakref__", "arity", "memo", "nodes", "operations")
    _known: ClassVar[WeakValueDictionary[tuple[Node, ...], Form]] = WeakValueDictionary()
    nodes: tuple[Node, ...]
    arity: int
    operations: frozenset[int]
    memo: dict[Any, Any]

    def __new__(cls, nodes: tuple[Node, ...]) -> Form:
        form = cls._known.get(nodes)
        if form is None:
            form = cls._known[nodes] = super().__new__(cls)
            operations = [node[0] for node in nodes]
            form.nodes, form.arity, form.operations = nodes, operations.count(LEAF), frozenset(operations)
            form.memo = {}
        return form

    def __repr__(self) -> str:
        if "digest" not in self.memo:
            self.memo["digest"] = sha256(repr(self.nodes).encode()).hexdigest()[:24]
        return f"Form({self.memo['digest']})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Form, (self.nodes,)

    def evaluate(self, arguments: Sequence[float]) -> float:
        values: list[float] = []
        for op, a, b in self.nodes:
            if op == LEAF:
                values.append(arguments[a])
            else:
                values.append(a if op == CONSTANT else apply(op, values[a], values[b] if b >= 0 else None))
        return values[-1]


class Term(NamedTuple):
    """A form applied to distinct slots."""

    form: Form
    args: tuple[int, ...]

    def on(self, slots: Sequence[int]) -> Term:
        """This term, whose arguments are positions in `slots`, on those slots."""
        return new_term((self.form, tuple([slots[k] for k in self.args])))


new_term: Callable[[tuple[Form, tuple[int, ...]]], Term] = partial(tuple.__new__, Term)
"""`Term` from a pair, without the Python frame of its constructor. A large model makes millions."""


class Graph:
    """A scratch pad on which expressions are built. Nodes are numbers, and equal subexpressions get the same one."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def raw(self, op: int, a: Any, b: int = -1) -> int:
        node = (op, a, b)
        number = self._numbers.get(node)
        if number is None:
            number = self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return number

    def leaf(self, slot: int) -> int:
        return self.raw(LEAF, slot)

    def constant(self, value: float) -> int:
        return self.raw(CONSTANT, float(value))

    def value(self, node: int) -> float | None:
        """The node's number, if it is a constant."""
        op, a, _ = self.nodes[node]
        return a if op == CONSTANT else None

    def op(self, op: int, a: int, b: int = -1) -> int:
        """An operation, with constants folded, zeros and ones dropped, and signs moved outwards."""
        x, y = self.value(a), self.value(b) if b >= 0 else None
        if x is not None and (b < 0 or y is not None):
            return self.constant(apply(op, x, y))
        if op == NEG and self.nodes[a][0] == NEG:
            return int(self.nodes[a][1])
        if op == NEG and self.nodes[a][0] == SUB:
            return self.raw(SUB, self.nodes[a][2], self.nodes[a][1])
        if op in (ADD, SUB):
            if y == 0 or x == 0:
                return a if y == 0 else b if op == ADD else self.op(NEG, b)
            if op == SUB and a == b:
                return self.zero
            if self.nodes[b][0] == NEG:
                return self.op(ADD + SUB - op, a, self.nodes[b][1])
            if self.nodes[a][0] == NEG:
                return self.op(NEG, self.op(ADD + SUB - op, self.nodes[a][1], b))
        elif op in (MUL, DIV):
            if x == 0 or (op == MUL and y == 0):
                return self.zero
            if y in (1, -1):
                return a if y == 1 else self.op(NEG, a)
            if op == MUL and x in (1, -1):
                return b if x == 1 else self.op(NEG, b)
            if self.nodes[b][0] == NEG:
                return self.op(NEG, self.op(op, a, self.nodes[b][1]))
            if self.nodes[a][0] == NEG:
                return self.op(NEG, self.op(op, self.nodes[a][1], b))
        elif op == ca.OP_IF_ELSE_ZERO and y == 0:
            return self.zero
        return self.raw(op, a, b)

    def choose(self, condition: int, then: int, otherwise: int) -> int:
        """`if_else`, as CasADi holds it. A NaN in the branch that is not taken does no harm."""
        taken = self.op(ca.OP_IF_ELSE_ZERO, condition, then)
        other = self.op(ca.OP_IF_ELSE_ZERO, self.op(ca.OP_NOT, condition), otherwise)
        return self.op(ADD, taken, other)

    def all_of(self, *conditions: int) -> int:
        return reduce(lambda a, b: self.op(ca.OP_AND, a, b), conditions) if conditions else self.one

    def any_of(self, *conditions: int) -> int:
        return reduce(lambda a, b: self.op(ca.OP_OR, a, b), conditions) if conditions else self.zero

    def slots_below(self, root: int) -> set[int]:
        """The slots that a node reads."""
        return {self.nodes[node][1] for node in self.below([root]) if self.nodes[node][0] == LEAF}

    def replaced(self, root: int, new: Mapping[int, int]) -> int:
        """The root with other nodes in the place of some."""
        made = dict(new)
        for node in self.below([root]):
            op, a, b = self.nodes[node]
            if node not in new and op not in (LEAF, CONSTANT) and (a in made or b in made):
                made[node] = self.raw(op, made.get(a, a), made.get(b, b))
        return made.get(root, root)

    def total(self, weighted: Iterable[tuple[float, int]]) -> int:
        """The sum of weight times node."""
        total = self.zero
        for weight, node in weighted:
            total = self.op(SUB if weight < 0 else ADD, total, self.op(MUL, self.constant(abs(weight)), node))
        return total

    def splice(self, form: Form, arguments: Sequence[int]) -> int:
        """Copy a form in, with the given nodes in its holes."""
        made: list[int] = []
        raw = self.raw
        for op, a, b in form.nodes:
            if op == LEAF:
                made.append(arguments[a])
            else:
                made.append(raw(op, a) if op == CONSTANT else raw(op, made[a], made[b] if b >= 0 else -1))
        return made[-1]

    def add(self, term: Term) -> int:
        return self.splice(term.form, [self.leaf(slot) for slot in term.args])

    def below(self, roots: Iterable[int]) -> list[int]:
        """The nodes that the roots need, operands first, in an order that depends on their shape alone."""
        order: list[int] = []
        seen: set[int] = set()
        nodes, stack = self.nodes, list(roots)[::-1]
        while stack:
            node = stack.pop()
            if node < 0:
                order.append(~node)
            elif node not in seen:
                seen.add(node)
                op, a, b = nodes[node]
                if op in _WITHOUT_OPERANDS:
                    order.append(node)
                else:
                    stack += (~node, b, a) if b >= 0 else (~node, a)
        return order

    def term(self, root: int) -> Term:
        place = {-1: -1}
        nodes: list[Node] = []
        args: list[int] = []
        for number, node in enumerate(self.below([root])):
            op, a, b = own = self.nodes[node]
            place[node] = number
            if op == LEAF:
                nodes.append((LEAF, len(args), -1))
                args.append(a)
            else:
                nodes.append(own if op == CONSTANT else (op, place[a], place[b]))
        return new_term((Form(tuple(nodes)), tuple(args)))

    def affine(self, root: int, unknowns: Collection[int]) -> tuple[dict[int, int], int] | None:
        """Write a node as the sum of coefficient times unknown, plus a rest. None if it is not of that kind."""
        parts: dict[int, tuple[dict[int, int], int]] = {}
        order = self.below([root])
        uses = Counter(k for node in order if self.nodes[node][0] not in (LEAF, CONSTANT) for k in self.nodes[node][1:])
        for node in order:
            op, a, b = self.nodes[node]
            if op == LEAF and a in unknowns:
                parts[node] = ({a: self.one}, self.zero)
            if op in (LEAF, CONSTANT) or (a not in parts and b not in parts):
                continue
            (left, left_rest), (right, right_rest) = parts.get(a, ({}, a)), parts.get(b, ({}, b))
            if op in (ADD, SUB):
                # Copying at every term would make a long sum quadratic.
                both = left if uses[a] == 1 else dict(left)
                both.update({k: self.op(op, left.get(k, self.zero), c) for k, c in right.items()})
                parts[node] = (both, self.op(op, left_rest, right_rest))
            elif op in (NEG, ca.OP_TWICE) or (op in (MUL, DIV) and b not in parts):
                parts[node] = ({k: self.op(op, c, b) for k, c in left.items()}, self.op(op, left_rest, b))
            elif op in (MUL, ca.OP_IF_ELSE_ZERO) and a not in parts:
                parts[node] = ({k: self.op(op, a, c) for k, c in right.items()}, self.op(op, a, right_rest))
            else:
                return None
        coefficients, rest = parts.get(root, ({}, root))
        return {k: c for k, c in coefficients.items() if c != self.zero}, rest

    def to_casadi(self, roots: Sequence[int], symbol: Callable[[int], ca.SX]) -> ca.SX:
        """The roots as a column of SX, with `symbol(slot)` for each leaf."""
        made: dict[int, Any] = {}
        calls: dict[tuple[bytes, int], ca.SX] = {}
        binary, unary = ca.SX.binary, ca.SX.unary
        for node in self.below(roots):
            op, a, b = self.nodes[node]
            if op in (LEAF, CONSTANT):
                made[node] = symbol(a) if op == LEAF else a if isinstance(a, Callee) else ca.SX(a)
            elif op == PAIR:
                made[node] = apply(op, made[a], made[b])
            elif op == CALL:
                if (made[a].digest, b) not in calls:
                    calls[made[a].digest, b] = made[a].outputs(_listed(made[b]))
                made[node] = calls[made[a].digest, b][made[a].output]
            else:
                made[node] = binary(op, made[a], made[b]) if b >= 0 else unary(op, made[a])
        return ca.SX(ca.vcat([made[root] for root in roots])) if roots else ca.SX(0, 1)

    def replay(self, tape: Tape, leaves: Sequence[int], constants: Sequence[int]) -> list[int]:
        """Copy a tape in, with the given nodes for its symbols and its constants. Returns its outputs."""
        values: list[int] = []
        outputs: list[int] = []
        next_leaf, next_constant, raw = iter(leaves), iter(constants), self.raw
        for op, operands, called in tape.instructions:
            if op == ca.OP_OUTPUT:
                outputs.append(values[operands[0]])
            elif not operands and not called:
                values.append(next(next_constant if op == CONSTANT else next_leaf))
            elif op == CALL:
                arguments = reduce(lambda a, b: raw(PAIR, a, b), [values[k] for k in operands])
                values += [raw(CALL, raw(CONSTANT, each), arguments) for each in called]
            else:
                values.append(raw(op, values[operands[0]], values[operands[1]] if len(operands) > 1 else -1))
        return outputs


class Tape(NamedTuple):
    """CasADi's instructions for a column of expressions, apart from the symbols and constants that they load."""

    instructions: tuple[tuple[int, tuple[int, ...], tuple[Callee, ...]], ...]
    """An operation, the numbers of the values that it reads, and for a call the outputs that are used."""
    symbols: list[str]
    constants: tuple[float, ...]


def record(column: ca.SX) -> Tape:
    # Without live variables the values are numbered as they come, which spares a question for each instruction.
    options = {"allow_free": True, "live_variables": False}
    function = ca.Function("tape", [], [column if column.is_dense() else ca.densify(column)], options)
    instructions: list[tuple[int, tuple[int, ...], tuple[Callee, ...]]] = []
    nodes, reads = None, function.instruction_input
    constants = []
    for k, op in enumerate(map(function.instruction_id, range(function.n_instructions()))):
        if op == CONSTANT:
            constants.append(function.instruction_constant(k))
        if op in (CONSTANT, ca.OP_PARAMETER):
            instructions.append((op, (), ()))
        elif op == CALL:
            nodes = function.instructions_sx() if nodes is None else nodes
            called = nodes[k].which_function()
            used = [n for n, place in enumerate(function.instruction_output(k)) if place >= 0]
            instructions.append((op, tuple(reads(k)), tuple(callee(called, n) for n in used)))
        else:
            instructions.append((op, tuple(reads(k)), ()))
    return Tape(tuple(instructions), list(function.get_free()), tuple(constants))
