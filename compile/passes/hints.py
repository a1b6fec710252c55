"""Carry the user's hints to where a run needs them: nominal sizes to the leaves, and guesses to every search."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import casadi as ca
import numpy as np

from ..ir.algebra import affine, difference
from ..ir.arrays import Mask, components, ints, numbering
from ..ir.equations import Equation, Equations
from ..ir.expressions import DIV, Term
from ..ir.structure import Role, needed
from .loops import Singular
from .matching import Matching
from .sort import Solver, Sorted
from .workspace import Workspace, substituted

_HUGE = 1e300


def place_hints(source: Sorted) -> Sorted:
    model = source.reduced.model
    unknown = ~source.assignments.table.leaves(len(model.slots))
    unknown[source.algebraic] = True
    on_unknowns = _hints(source, unknown) if model.relations or source.algebraic else {}
    if not on_unknowns and not model.nominals:
        return source
    work = Workspace(source)
    nominals = _nominals(work)
    if not on_unknowns:
        return work.finished(nominals=nominals)
    opened = _opened_loops(work, on_unknowns)
    seeds = _seeds(work, opened, _hints(source)) if source.algebraic else []
    guards = _first_guards(work, opened, on_unknowns)
    return work.finished({"guesses": [*model.guesses, *seeds]}, nominals=nominals, first_guards=guards)


def _nominals(work: Workspace) -> dict[int, int]:
    """Of several for one variable the smallest counts. One on a multiple of a leaf, like v = q / C, sizes that leaf."""
    graph = work.graph
    sizes: dict[int, int] = {}
    for slot, term in work.model.nominals:
        size = graph.add(term)
        sizes[slot] = graph.op(ca.OP_FMIN, sizes[slot], size) if slot in sizes else size
    for slot in reversed(needed(work.assignments, list(sizes))):
        if slot in sizes and slot in work.assignments and (found := _multiple(work, work.assignments[slot])):
            of, factor = found
            sizes.setdefault(of, graph.op(DIV, sizes[slot], graph.op(ca.OP_FABS, graph.add(factor))))
    return {slot: work.put(f"the nominal of {work.names[slot]}", size) for slot, size in sizes.items()}


def _multiple(work: Workspace, term: Term) -> tuple[int, Term] | None:
    """The one variable in a term, and its factor, if all else in it is parameters."""
    holes = tuple(k for k, slot in enumerate(term.args) if work.slots.roles[slot] is not Role.PARAMETER)
    if len(holes) != 1 or work.slots.roles[term.args[holes[0]]] is not Role.UNKNOWN:
        return None
    split = affine(term.form, holes)
    if split is None or holes[0] not in split.coefficients:
        return None
    return term.args[holes[0]], split.coefficients[holes[0]].on(term.args)


def _hints(source: Sorted, wanted: Mask | None = None) -> dict[int, Term]:
    """The guesses, and the starts that are made of parameters: of all slots, or of those that are wanted."""
    model = source.reduced.model
    guesses = {slot: value for slot, value in model.guesses if wanted is None or wanted[slot]}
    return guesses | model.constant_starts(wanted)


def _from_hints(
    work: Workspace, opened: Mapping[int, Term], hints: Mapping[int, Term], wanted: list[int]
) -> dict[int, int]:
    """For what the wanted slots follow from: the slot of its value with the hinted variables at their hints."""
    formulas = work.assignments | opened | hints
    new: dict[int, int] = {}
    for slot in needed(formulas, wanted):
        term = formulas.get(slot)
        if term is not None and (slot in hints or slot in opened or not new.keys().isdisjoint(term.args)):
            new[slot] = work.define(f"the guess of {work.names[slot]}", substituted(term, new))
    return new


def _first_guards(work: Workspace, opened: Mapping[int, Term], hints: Mapping[int, Term]) -> dict[int, int]:
    """Each guard that a hint reaches."""
    relations = work.model.relations
    new = _from_hints(work, opened, hints, [slot for relation in relations for slot in relation.guard.args])
    reached = (relation for relation in relations if not new.keys().isdisjoint(relation.guard.args))
    return {r.side: work.define(r.name, substituted(r.guard, new)) for r in reached}


def _seeds(work: Workspace, opened: Mapping[int, Term], hints: Mapping[int, Term]) -> list[tuple[int, Term]]:
    """Newton's method starts on the hinted branch only if all that it iterates on do, and not just the hinted."""
    graph, seeds = work.graph, []
    unhinted = [slot for slot in work.source.algebraic if slot in opened and slot not in hints]
    new = _from_hints(work, opened, hints, unhinted)
    for slot in unhinted:
        value = graph.leaf(new[slot])
        finite = graph.op(ca.OP_LT, graph.op(ca.OP_FABS, value), graph.constant(_HUGE))
        seeds.append((slot, graph.term(graph.op(ca.OP_IF_ELSE_ZERO, finite, value))))
    return seeds


def _opened_loops(work: Workspace, hints: Mapping[int, Term]) -> dict[int, Term]:
    """Formulas for the unknowns of each loop that may have several solutions, from its hints and its linear equations.

    The loop's own formulas will not do: they read its sides or its torn unknowns, and no longer the hinted variable.
    """
    reduced, relations = work.source.reduced, work.model.relations
    args = reduced.equations.terms.args
    matching = reduced.matching or Matching(args, numbering(reduced.unknowns), len(reduced.unknowns))
    unknown_of = reduced.unknowns[matching.column_of]
    guarded = ints(slot for relation in relations for read in relation.guard.args for slot in (relation.side, read))
    reads = np.concatenate([np.column_stack([args.spread(unknown_of), args.entries]), guarded.reshape(-1, 2)])
    loop_of = components(len(work.slots), reads, strong=True)
    searched = [*(relation.side for relation in relations), *work.source.algebraic]
    is_opened = np.isin(loop_of, np.intersect1d(loop_of[list(hints)], loop_of[searched]))
    sides = {relation.side for relation in relations if is_opened[relation.side]}
    rows = np.flatnonzero(is_opened[unknown_of])
    equation_of = dict(zip(unknown_of[rows].tolist(), reduced.equations.take(rows), strict=True))
    unknowns = list(equation_of)

    def is_linear(unknown: int) -> bool:
        form, args = equation_of[unknown].term
        holes = tuple(k for k, slot in enumerate(args) if loop_of[slot] == loop_of[unknown])
        return sides.isdisjoint(args) and affine(form, holes) is not None

    linear = [slot for slot in unknowns if is_linear(slot)]
    # A loop that is linear throughout has one solution, whatever is guessed.
    branching = {loop_of[slot] for slot in set(unknowns).difference(linear)}
    unknowns = [slot for slot in unknowns if loop_of[slot] in branching]
    equations = [equation_of[slot] for slot in linear if loop_of[slot] in branching]
    equations += [Equation(difference(slot, hints[slot]), "a guess") for slot in unknowns if slot in hints]

    # Hints may be too few for the loop, or too many. What is determined once is kept.
    matching = Matching([e.term.args for e in equations], numbering(unknowns), len(unknowns))
    loose = set(matching.underdetermined()[1])
    kept = [
        (row, column) for row, column in enumerate(matching.column_of.tolist()) if column >= 0 and column not in loose
    ]
    if not kept:
        return {}
    solver = Solver(reduced.nominal, hints.keys(), work.names)
    with suppress(Singular):
        solver.solve(Equations.of(equations[row] for row, _ in kept), ints(unknowns[column] for _, column in kept))
        return solver.assignments.as_dict()
    return {}
