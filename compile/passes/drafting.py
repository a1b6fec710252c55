"""Turn the tape of a block's equations into a template, which serves every block of that shape."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import casadi as ca

from ...base.errors import ModelError
from ..ir.expressions import CONSTANT, LEAF, SUB, Tape, Term
from ..ir.structure import Handler, Phase
from .capture import Layout, WhenLayout
from .clocks import Clocks
from .operators import Operators
from .template import Changes, Draft, Template

_MOST_ROWS_TOGETHER = 32


def make_template(
    tape: Tape, layout: Layout, loads: Sequence[int], arguments: Sequence[Changes], lifted: Sequence[int]
) -> Template:
    """`loads` has the argument for each symbol of the tape. The constants at `lifted` become further arguments."""
    draft = Draft([*arguments, *(Changes.NEVER for _ in lifted)])
    graph = draft.graph
    constants = [graph.constant(value) for value in tape.constants]
    for place, node in zip(lifted, draft.arguments[len(arguments) :], strict=True):
        constants[place] = node
    outputs = graph.replay(tape, [draft.arguments[number] for number in loads], constants)
    return _Builder(draft, iter(outputs)).build(layout)


class _Builder:
    def __init__(self, draft: Draft, outputs: Iterator[int]) -> None:
        self.draft, self.graph, self.template = draft, draft.graph, draft.template
        self.outputs = outputs
        self.operators = Operators(draft)
        self.clocks = Clocks(self.operators)
        self.branches: dict[int, list[tuple[int, int]]] = {}
        """For each variable that `When`s give by an equation: when each fires, and the value then."""

    def build(self, layout: Layout) -> Template:
        graph, template, operators = self.graph, self.template, self.operators
        rows = operators.freezer.freeze([graph.raw(SUB, *pair) for pair in self._pairs(layout.equations)])
        template.equations.extend(graph.term(row) for row in rows)
        for pair in self._pairs(layout.initial):
            template.initial.append(graph.term(operators.literal(graph.raw(SUB, *pair), initial=True)))
        for when in layout.whens:
            self._when(when)
        for target, branches in self.branches.items():
            self._discrete_equation(target, branches)
        for message, fatal in layout.assertions:
            self.draft.require(operators.freeze(next(self.outputs)), message, fatal)
        # What is left stands under a der. A plain variable there is a state, or is checked as a dependent one.
        for node in dict.fromkeys(self.outputs):
            if graph.nodes[node][0] != LEAF and self._reads_a_variable(node):
                template.differentiated.append(graph.term(operators.freeze(node)))
        return replace(template, together=self._together(rows))

    def _pairs(self, size: int) -> list[tuple[int, int]]:
        lefts = [next(self.outputs) for _ in range(size)]
        return [(left, next(self.outputs)) for left in lefts]

    def _reads_a_variable(self, node: int) -> bool:
        slots = self.graph.slots_below(node) - {self.draft.slot(self.draft.time)}
        return any(self.draft.changes[slot] is Changes.ALWAYS for slot in slots)

    def _together(self, rows: list[int]) -> bool:
        if len(rows) <= _MOST_ROWS_TOGETHER:
            return True
        apart = sum(node[0] not in (LEAF, CONSTANT) for term in self.template.equations for node in term.form.nodes)
        shared = sum(self.graph.nodes[node][0] not in (LEAF, CONSTANT) for node in self.graph.below(rows))
        return apart > 2 * shared

    def _when(self, when: WhenLayout) -> None:
        draft, graph = self.draft, self.graph
        condition = self.operators.freeze(next(self.outputs))
        # A clock that is due at the start and did not fire then would stay due, and so never fire at all.
        at_start = when.at_start
        written_sets, written_equations = self._literal_pairs(when.sets), self._literal_pairs(when.equations)
        sets = []
        for target, value in written_sets:
            tick = self.clocks.tick(condition, target, value)
            at_start = at_start or tick is not None
            sets.append((target, value if tick is None else tick.value))
            if tick is not None and tick.carry is not None:
                sets.append((tick.carry, tick.new_carry))
        equations, ticks = [], []
        for target, value in written_equations:
            tick = self.clocks.tick(condition, self.operators.memory(target), value)
            equations.append((target, value if tick is None else tick.value))
            if tick is not None:
                ticks.append(tick)
        at_start = at_start or bool(ticks)
        if equations:
            fires = self._edge(condition, at_start)
            for target, value in equations:
                self._add_branch(when, target, fires, value)
            for _, carry, new_carry in ticks:
                if carry is not None:
                    draft.update(Phase.ROUND, carry, graph.choose(fires, new_carry, carry))
        self.template.handlers.append(
            Handler(
                name=when.name,
                condition=graph.term(condition),
                sets=self._terms(sets),
                stop=when.stop,
                at_start=at_start,
                written_sets=self._terms(written_sets),
                written_equations=self._terms(written_equations),
            )
        )

    def _terms(self, pairs: list[tuple[int, int]]) -> tuple[tuple[int, Term], ...]:
        return tuple((self.draft.slot(target), self.graph.term(value)) for target, value in pairs)

    def _literal_pairs(self, size: int) -> list[tuple[int, int]]:
        return [(target, self.operators.literal(value)) for target, value in self._pairs(size)]

    def _edge(self, condition: int, at_start: bool) -> int:
        """True in the very round in which a `When` on this condition fires."""
        draft, graph = self.draft, self.graph
        held = draft.hidden(f"pre({draft.text(condition)})")
        truth = graph.op(ca.OP_NE, condition, graph.zero)
        if not at_start:
            draft.set_at_start(held, truth)
        draft.update(Phase.ROUND, held, truth)
        return graph.all_of(draft.running, truth, graph.op(ca.OP_NOT, held))

    def _add_branch(self, when: WhenLayout, target: int, fires: int, value: int) -> None:
        branches = self.branches.setdefault(target, [])
        if any(earlier == fires for earlier, _ in branches):
            raise ModelError(f"the event '{when.name}' has two equations for one variable. Remove one.")
        if self.draft.slot(target) in self.graph.slots_below(value):
            raise ModelError(
                f"the event '{when.name}' gives a variable in terms of itself. For its old value write pre(...), as in "
                "Eq(self.n, pre(self.n) + 1)."
            )
        branches.append((fires, value))

    def _discrete_equation(self, target: int, branches: list[tuple[int, int]]) -> None:
        """The value of the first `When` that fires, or else the old one. The initial value is left as it is found."""
        graph = self.graph
        value = graph.choose(self.draft.running, self.operators.memory(target), target)
        for fires, new in reversed(branches):
            value = graph.choose(fires, new, value)
        self.draft.update(Phase.EQUATION, target, value)
