"""Check that the equations can determine the unknowns, and if not, say why in the user's terms."""

from __future__ import annotations

from collections.abc import Sequence

from networkx.utils import UnionFind

from ...blocks.errors import ModelError, listed
from ..algebra import affine
from ..printing import equation_lines, written
from ..structure import Equation, FlatModel, Role
from .matching import Matching, numbered


def variables_of(model: FlatModel) -> list[int]:
    """The unknowns, without their derivatives."""
    roles = model.slots.roles
    slots = (slot for quantity in model.quantities.values() for slot in quantity.slots)
    return sorted({slot for slot in slots if roles[slot] is Role.UNKNOWN})


def check_balance(model: FlatModel, equations: Sequence[Equation]) -> None:
    """Index reduction ends only if equations and variables match, counting a derivative as its variable."""
    variables = variables_of(model)
    column = numbered(variables)
    for slot, rate in sorted(model.slots.rate.items(), key=lambda item: item[1]):
        column[rate] = column[slot]
    matching = Matching([equation.term.args for equation in equations], column, len(variables))
    if not matching.perfect:
        raise ModelError(floating(model) or _explain(model, equations, variables, matching))


def floating(model: FlatModel) -> str | None:
    """The message for potentials that can all be raised together without any equation noticing."""
    pins: dict[int, list[str]] = {}
    for name in model.references:
        for slot in model.quantities[name].slots:
            pins.setdefault(slot, []).append(name)
    islands = UnionFind(pins)
    anchored = []
    for form, args in (equation.term for equation in model.equations):
        holes = tuple(k for k, slot in enumerate(args) if slot in pins)
        if holes:
            islands.union(*(args[k] for k in holes))
            split = affine(form, holes)
            # Any values will do to see whether the coefficients cancel.
            sample = [1.0 + 0.37 * k for k in range(form.arity)]
            weights = (
                [c.form.evaluate([sample[k] for k in c.args]) for c in split.coefficients.values()] if split else [1.0]
            )
            if not abs(sum(weights)) <= 1e-12 * sum(map(abs, weights)):
                anchored.append(args[holes[0]])
    fixed = {islands[slot] for slot in (*anchored, *(slot for slot in pins if slot in model.slots.rate))}
    for island in islands.to_sets():
        if len(island) > 1 and islands[next(iter(island))] not in fixed:
            names = [name for slot in sorted(island) for name in pins[slot]]
            return (
                f"Nothing fixes the potential of {listed(name.rpartition('.')[0] for name in names)}: these ports "
                f"float, as the equations give only differences between them. Add {model.references[names[0]]} "
                "and connect it to one of them."
            )
    return None


def _explain(model: FlatModel, equations: Sequence[Equation], variables: list[int], matching: Matching) -> str:
    names = model.slots.names
    (extra_rows, tight), (few_rows, loose) = matching.overdetermined(), matching.underdetermined()
    extra = [equations[row] for row in extra_rows]
    tight, loose = [variables[k] for k in tight], [variables[k] for k in loose]
    surplus = len(equations) - len(variables)
    lines = [
        f"The model has too {'many' if surplus > 0 else 'few'} equations: {len(equations)} for {len(variables)} unknowns."
        if surplus
        else "The model has as many equations as unknowns, but too many in one part and too few in another."
    ]
    if extra:
        which = f"over-determine {listed(names[s] for s in tight)}" if tight else "have no unknown left to determine"
        lines += [f"These equations {which}:", equation_lines(extra, names)]
    if loose and few_rows:
        lines += [
            f"{listed(names[s] for s in loose)} are {len(loose)} unknowns with only {len(few_rows)} "
            f"equation{'s' * (len(few_rows) > 1)}:",
            equation_lines((equations[row] for row in few_rows), names),
        ]
    elif loose:
        lines.append(f"No equation determines {listed(names[s] for s in loose)}.")
    return "\n".join(lines + _remedies(model, extra, set(loose)))


def _remedies(model: FlatModel, extra: list[Equation], loose: set[int]) -> list[str]:
    blocks = [e.origin for e in written(extra) if e.group >= 0 or e.origin in model.unbalanced]
    loose_names = [name for name, q in model.quantities.items() if not loose.isdisjoint(q.slots)]
    involved = {*blocks, *(name[:k] for name in loose_names for k, letter in enumerate(name) if letter == ".")}
    unbalanced = [name for name in model.unbalanced if name in involved] or list(model.unbalanced)
    remedies = []
    for name in unbalanced[:4]:
        count, unknowns = model.unbalanced[name]
        remedies.append(
            f"The block '{name}' yields {count} equation{'s' * (count != 1)} for its {unknowns} "
            f"unknown{'s' * (unknowns != 1)}: {'remove' if count > unknowns else 'add'} {abs(count - unknowns)}."
        )
    if any(model.slots.roles[s] is Role.DISCRETE and s in _declared(model) for e in extra for s in e.term.args):
        remedies.append("An Eq cannot give a Discrete its value: use When and Set, or make it a Variable.")
    if remedies:
        return remedies
    kinds = {model.quantities[name].kind for name in loose_names}
    if extra and "Flow" in kinds:
        return [
            f"It looks as if {listed(blocks)} fix the same potential, like voltage sources in parallel or two grounds "
            "on one node. Remove one, or put a resistance or a spring between them."
        ]
    if extra and "Potential" in kinds:
        return [
            f"It looks as if {listed(blocks)} fix the same flow, like current sources in series or one with an open "
            "end. Remove one, or give the flow another path."
        ]
    return ["Remove an equation where there are too many, and add an equation or a connection where there are too few."]


def _declared(model: FlatModel) -> set[int]:
    return {slot for quantity in model.quantities.values() if quantity.kind == "Discrete" for slot in quantity.slots}
