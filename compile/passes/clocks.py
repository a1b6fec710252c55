"""Keep hand-written clocks, such as `When(time >= next, Set(next, next + period))`, on their grid.

Each addition rounds, and after a thousand ticks two such clocks no longer agree on an instant. So what an addition
loses is kept, and added to the next one (Kahan, "Further remarks on reducing truncation errors", 1965).
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import casadi as ca

from ..ir.expressions import ADD, DIV, MUL, NEG, SUB
from ..ir.structure import Phase
from .operators import ROUNDING, Operators
from .template import Changes

_LARGEST = 1e308
_ONE_ROUNDING = 1e-15


class Tick(NamedTuple):
    """What a clock's event does. All are nodes."""

    value: int
    """The new value of the clock's variable."""
    carry: int | None = None
    """The slot that holds what rounding has lost so far."""
    new_carry: int = -1


class Clocks:
    def __init__(self, operators: Operators) -> None:
        self.operators, self.draft, self.graph = operators, operators.draft, operators.graph
        self._carries: dict[int, int] = {}

    def tick(self, condition: int, variable: int, value: int) -> Tick | None:
        """None unless the condition waits for a time that `variable` holds, and `value` moves that time on."""
        graph, time = self.graph, self.draft.time
        if self.draft.changes[self.draft.slot(variable)] is not Changes.AT_EVENTS:
            return None
        own, now = self.draft.slot(variable), self.draft.slot(time)
        found = self._due_time(condition, own)
        if found is None or graph.slots_below(value).isdisjoint((own, now)):
            return None
        side, due = found
        # Behind the time, a clock with no other condition would stay true, and so never turn true again.
        alone = side == condition
        line, step = graph.affine(due, [own]), graph.affine(value, [own, now])
        if line is not None and step is not None:
            (slopes, offset), (weights, increment) = line, step
            slope = slopes.get(own, graph.zero)
            if weights == {now: graph.one} and slope == graph.one:
                return self._from_time(variable, value, due, graph.op(ADD, offset, increment))
            if weights == {own: graph.one}:
                period = graph.op(MUL, slope, increment)
                if alone and self.draft.changes_of(period) is Changes.NEVER:
                    increment = graph.op(MUL, increment, self._ticks_due(due, period))
                elif alone:
                    self._warn_if_left_behind(side)
                return (
                    self._sum(variable, increment) if slope == graph.one else Tick(graph.op(ADD, variable, increment))
                )
        if alone:
            self._warn_if_left_behind(side)
        return Tick(value)

    def _due_time(self, condition: int, own: int) -> tuple[int, int] | None:
        """The side of a comparison of time with the variable, and the time at which it turns true."""
        graph, draft, now = self.graph, self.draft, self.draft.slot(self.draft.time)
        for side in graph.below([condition]):
            if side not in self.operators.freezer.compared:
                continue
            low, high = self.operators.freezer.compared[side]
            split = graph.affine(graph.raw(SUB, high, low), [now])
            if split is None or split[0] != {now: graph.one}:
                continue
            if own in graph.slots_below(split[1]) and draft.changes_of(split[1]) is not Changes.ALWAYS:
                return side, graph.op(NEG, split[1])
        return None

    def _ticks_due(self, due: int, period: int) -> int:
        """1, unless the run has begun after further ticks."""
        graph, op, time = self.graph, self.graph.op, self.draft.time
        late = op(ADD, op(SUB, time, due), op(MUL, graph.constant(ROUNDING), op(ca.OP_FABS, time)))
        behind = graph.all_of(op(ca.OP_LT, graph.zero, period), op(ca.OP_LE, period, late))
        return op(ADD, graph.one, op(ca.OP_IF_ELSE_ZERO, behind, op(ca.OP_FLOOR, op(DIV, late, period))))

    def _sum(self, variable: int, increment: int) -> Tick:
        graph, op = self.graph, self.graph.op
        if variable not in self._carries:
            self._carries[variable] = self.draft.hidden(f"(the rounding of {self.draft.text(variable)})")
        carry = self._carries[variable]
        step = op(ADD, increment, carry)
        total = op(ADD, variable, step)
        # Without fmin, CasADi would simplify (a + b) - a to b.
        lost = op(SUB, step, op(SUB, op(ca.OP_FMIN, total, graph.constant(_LARGEST)), variable))
        # A clock may be set to infinity, for never.
        sound = op(ca.OP_LT, op(ca.OP_FABS, lost), op(MUL, graph.constant(_ONE_ROUNDING), op(ca.OP_FABS, total)))
        return Tick(total, carry, op(ca.OP_IF_ELSE_ZERO, sound, lost))

    def _from_time(self, variable: int, value: int, due: int, increment: int) -> Tick:
        """`time + period`, which is the same sum as long as the event comes when it is due."""
        graph, op, time = self.graph, self.graph.op, self.draft.time
        tick = self._sum(variable, increment)
        slack = op(MUL, graph.constant(ROUNDING), op(ca.OP_FABS, time))
        on_time = op(ca.OP_LE, op(ca.OP_FABS, op(SUB, time, due)), slack)
        carried = op(ca.OP_IF_ELSE_ZERO, on_time, tick.new_carry)
        return Tick(graph.choose(on_time, tick.value, value), tick.carry, carried)

    @cached_property
    def _late_start(self) -> int:
        """True in the first instant of a run that does not begin at 0."""
        graph, draft = self.graph, self.draft
        node = draft.hidden("(a late start)")
        late = graph.all_of(graph.op(ca.OP_NOT, draft.running), graph.op(ca.OP_LT, graph.zero, draft.time))
        draft.update(Phase.ENTRY, node, late)
        return node

    def _warn_if_left_behind(self, side: int) -> None:
        self.draft.require(
            self.graph.op(ca.OP_NOT, self.graph.all_of(side, self._late_start)),
            "a clock is still behind the time after its first tick, so it will not tick again. "
            "Start it at or after the start of the run, or use sample(period)",
            fatal=False,
        )
