"""Spell out `pre`, `sample` and `delay` in discrete slots, relations and updates, which the engines know."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from sys import float_info

import casadi as ca

from ...base.errors import ModelError
from ...blocks.language.operators import Marker, marker_of
from ..ir.expressions import ADD, CALL, CONSTANT, DIV, LEAF, MUL, PAIR, SUB
from ..ir.structure import Memory, Phase, Role, Transport
from .discontinuities import Freezer
from .template import Changes, Draft

ROUNDING = 16 * float_info.epsilon
"""A tick that lies this little, relatively, before the present time is the present one."""
NOT_YET = 1e300
"""The start of a run that has not begun. It is finite, so that guards which read it are too."""
_DELAY_SLACK = 1e-9
"""A varying delay may touch its bounds, as 1 + sin(t) does. It may pass them by this part of its maximum."""


class Operators:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.graph = draft, draft.graph
        self.freezer = Freezer(draft, self._replace)
        self._memories: dict[int, int] = {}
        self._replaced: dict[tuple[Marker, int], int] = {}

    def freeze(self, node: int) -> int:
        return self.freezer.freeze([node])[0]

    def literal(self, root: int, initial: bool = False) -> int:
        """An expression that is read at one instant only, so its own comparisons need no events."""
        graph = self.graph
        made: dict[int, int] = {}
        for node in graph.below([root]):
            op, a, b = graph.nodes[node]
            found = marker_of(graph.nodes[a][1].function) if op == CALL else None
            if op in (LEAF, CONSTANT):
                made[node] = node
            elif found is None:
                made[node] = graph.raw(op, made[a], made.get(b, -1))
            elif initial and found == (Marker.PRE, False):
                made[node] = made[b]
            else:
                made[node] = self.freeze(node)
        return made[root]

    def _replace(self, function: int, arguments: int) -> int | None:
        found = marker_of(self.graph.nodes[function][1].function)
        if found is None:
            return None
        marker, is_derivative = found
        if is_derivative and marker in (Marker.PRE, Marker.SAMPLE):
            return self.graph.zero
        if is_derivative:
            raise ModelError("it differentiates a delay. Write delay(der(x), ...), or put a filter behind the delay.")
        if (marker, arguments) not in self._replaced:
            builders: dict[Marker, Callable[..., int]] = {Marker.PRE: self.memory, Marker.SAMPLE: self._sample}
            build = builders.get(marker, self._delay)
            self._replaced[marker, arguments] = build(*self._unpacked(arguments))
        return self._replaced[marker, arguments]

    def _unpacked(self, chain: int) -> list[int]:
        arguments = []
        while self.graph.nodes[chain][0] == PAIR:
            _, chain, last = self.graph.nodes[chain]
            arguments.append(last)
        return [chain, *reversed(arguments)]

    def memory(self, node: int) -> int:
        """pre(node). Which updates keep it depends on how the node turns out to vary, so a later pass makes those."""
        draft = self.draft
        if draft.changes_of(node) is Changes.NEVER:
            return node
        if node not in self._memories:
            held = self._memories[node] = draft.hidden(f"pre({draft.text(node)})")
            draft.template.memories.append(Memory(draft.slot(held), self.graph.term(node), draft.slot(draft.running)))
        return self._memories[node]

    def _sample(self, period: int, start: int) -> int:
        """The tick k is due from start + k period on, and counting it ends it. No error can build up in that sum."""
        draft, graph, op = self.draft, self.graph, self.graph.op
        if draft.changes_of(op(ADD, period, start)) is not Changes.NEVER:
            raise ModelError("the period and the start of sample() must be made of numbers and parameters.")
        if graph.value(period) is None:
            draft.require(op(ca.OP_LT, graph.zero, period), "the period of sample() must be greater than 0")
        name = f"sample({draft.text(period)}, {draft.text(start)})"
        count = draft.hidden(f"(the ticks of {name})")
        due = self.freezer.relation(ca.OP_LE, op(ADD, start, op(MUL, count, period)), draft.time, logged=False)
        draft.rename(due, name)
        tick = graph.all_of(due, draft.running)
        slack = op(MUL, graph.constant(ROUNDING), op(ADD, op(ca.OP_FABS, draft.time), op(ca.OP_FABS, start)))
        elapsed = op(SUB, op(SUB, draft.time, start), slack)
        draft.set_at_start(count, op(ca.OP_FMAX, op(ca.OP_CEIL, op(DIV, elapsed, period)), graph.zero))
        draft.update(Phase.ROUND, count, op(ADD, count, tick))
        return tick

    @cached_property
    def _start_time(self) -> int:
        draft, graph = self.draft, self.graph
        node = draft.hidden("(the start of the run)")
        draft.template.seeds.append((draft.slot(node), graph.term(graph.constant(NOT_YET))))
        draft.update(Phase.ENTRY, node, graph.op(ca.OP_FMIN, node, draft.time))
        return node

    def _delay(self, source: int, lag: int, maximum: int, history: int | None = None) -> int:
        """The history until the delay reaches back no further than the start, and the engine's record from then on."""
        draft, graph, make = self.draft, self.graph, self.freezer.op
        if draft.changes_of(maximum) is not Changes.NEVER:
            raise ModelError("the time of a delay() varies, so say how long it can get: delay(x, time, maximum=...).")
        self._bound(lag, maximum)
        name = f"delay({draft.text(source)}, {draft.text(lag)})"
        output = draft.hidden(name, Role.DELAYED)
        begun = draft.slot(self._start_time)
        transport = Transport(draft.slot(output), graph.term(source), graph.term(lag), graph.term(maximum), begun)
        draft.template.transports.append(transport)
        if history is None:
            history = draft.hidden(f"(the first value of {draft.text(source)})")
            draft.template.initializable.append(draft.slot(history))
            draft.template.initial.append(graph.term(graph.raw(SUB, history, source)))
        recorded = self.freezer.relation(ca.OP_LE, make(ADD, self._start_time, lag), draft.time, logged=False)
        early = make(ca.OP_IF_ELSE_ZERO, graph.raw(ca.OP_NOT, recorded), history)
        return make(ADD, make(ca.OP_IF_ELSE_ZERO, recorded, output), early)

    def _bound(self, lag: int, maximum: int) -> None:
        graph, make = self.graph, self.freezer.op
        slack = graph.op(MUL, graph.constant(_DELAY_SLACK), maximum)
        if graph.value(lag) is None:
            positive = make(ca.OP_LE, graph.op(ca.OP_NEG, graph.op(ca.OP_FABS, slack)), lag)
            self.draft.require(positive, "the time of a delay() must be at least 0")
        if lag != maximum:
            within = make(ca.OP_LE, lag, graph.op(ADD, maximum, slack))
            self.draft.require(within, "the time of a delay() must not pass its maximum. Raise maximum=")
