"""Carry the user's hints to where a run needs them: nominal sizes to the leaves, and guesses to the comparisons."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import casadi as ca

from ..ir.algebra import affine, difference
from ..ir.expressions import DIV, Term
from ..ir.structure import Equation, Role, needed
from .graphs import components
from .loops import Singular
from .matching import Matching, numbered
from .sort import Solver, Sorted
from .workspace import Workspace, substituted


def place_hints(source: Sorted) -> Sorted:
    model = source.reduced.model
    hints = _hints_on_computed(source) if model.relations else {}
    if not hints and not model.nominals:
        return source
    work = Workspace(source)
    return work.finished(nominals=_nominals(work), first_guards=_first_guards(work, hints) if hints else {})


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


def _hints_on_computed(source: Sorted) -> dict[int, Term]:
    """Guesses and starts of variables that formulas give, and that therefore seed no search."""
    model = source.reduced.model
    roles = model.slots.roles
    hints = {slot: value for slot, value in model.guesses if slot in source.assignments}
    for slot, value, _ in model.starts:
        if slot in source.assignments and all(roles[arg] is Role.PARAMETER for arg in value.args):
            hints[slot] = value
    return hints


def _first_guards(work: Workspace, hints: Mapping[int, Term]) -> dict[int, int]:
    """Each guard that a hint reaches, with the hinted variables at their hints."""
    known = {slot: work.define(f"the guess of {work.names[slot]}", value) for slot, value in hints.items()}
    formulas = {**work.assignments, **_opened_loops(work, hints)}
    new = dict(known)
    relations = work.model.relations
    for slot in needed(formulas, [slot for relation in relations for slot in relation.guard.args]):
        term = formulas.get(slot)
        if term is None or slot in known:
            continue
        if term is not work.assignments.get(slot) or not new.keys().isdisjoint(term.args):
            new[slot] = work.define(work.names[slot], substituted(term, new))
    reached = (relation for relation in relations if not new.keys().isdisjoint(relation.guard.args))
    return {r.side: work.define(r.name, substituted(r.guard, new)) for r in reached}


def _opened_loops(work: Workspace, hints: Mapping[int, Term]) -> dict[int, Term]:
    """Formulas for the unknowns of a loop through comparisons, with the hints in place of the equations that switch.

    The loop's own formulas will not do: after elimination they read the sides, and no longer the hinted variable.
    """
    reduced, relations = work.source.reduced, work.model.relations
    matching = Matching([e.term.args for e in reduced.equations], numbered(reduced.unknowns), len(reduced.unknowns))
    equation_of = dict(zip((reduced.unknowns[k] for k in matching.column_of.tolist()), reduced.equations, strict=True))
    reads = [(unknown, slot) for unknown, equation in equation_of.items() for slot in equation.term.args]
    reads += [(relation.side, slot) for relation in relations for slot in relation.guard.args]
    loop_of = components(len(work.names), reads, strong=True)
    opened = {loop_of[slot] for slot in hints} & {loop_of[relation.side] for relation in relations}
    sides = {relation.side for relation in relations if loop_of[relation.side] in opened}
    unknowns = [slot for slot in equation_of if loop_of[slot] in opened]
    equations = [equation_of[slot] for slot in unknowns if sides.isdisjoint(equation_of[slot].term.args)]
    equations += [Equation(difference(slot, hints[slot]), "a guess") for slot in unknowns if slot in hints]

    # Hints may be too few for the loop, or too many. What is determined once is kept.
    matching = Matching([e.term.args for e in equations], numbered(unknowns), len(unknowns))
    loose = set(matching.underdetermined()[1])
    kept = [
        (row, column) for row, column in enumerate(matching.column_of.tolist()) if column >= 0 and column not in loose
    ]
    solver = Solver(reduced.nominal, hints.keys(), work.names)
    with suppress(Singular):
        solver.solve([equations[row] for row, _ in kept], [unknowns[column] for _, column in kept])
        return solver.assignments
    return {}
