"""Say why the equations cannot determine the unknowns, in the user's terms and with the likely remedy first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ...base.errors import counted, listed
from ..ir.algebra import affine
from ..ir.equations import Equation
from ..ir.expressions import Term
from ..ir.printing import equation_lines, written
from ..ir.structure import FlatModel
from .matching import Matching


def _part(variable: str) -> str:
    """The block that has the connector that has this potential."""
    return variable.rpartition(".")[0].rpartition(".")[0]


def _shift_invariant(term: Term, holes: tuple[int, ...]) -> bool:
    split = affine(term.form, holes)
    if split is None:
        return False
    # Any values will do to see whether the coefficients cancel.
    weights = [c.form.evaluate([1.0 + 0.37 * k for k in c.args]) for c in split.coefficients.values()]
    return abs(sum(weights)) <= 1e-12 * sum(map(abs, weights))


def floating(model: FlatModel) -> str | None:
    """The message for potentials that can all be raised together without any equation noticing."""
    from networkx.utils import UnionFind

    pins: dict[int, list[str]] = {}
    for name in model.references:
        for slot in model.quantities[name].slots:
            pins.setdefault(slot, []).append(name)
    islands = UnionFind(pins)
    anchored = [slot for slot in pins if slot in model.slots.rate]
    for term in model.equations.terms:
        if holes := tuple(k for k, slot in enumerate(term.args) if slot in pins):
            islands.union(*(term.args[k] for k in holes))
            if not _shift_invariant(term, holes):
                anchored.append(term.args[holes[0]])
    fixed = {islands[slot] for slot in anchored}
    for island in islands.to_sets():
        if len(island) > 1 and islands[next(iter(island))] not in fixed:
            names = [name for slot in sorted(island) for name in pins[slot]]
            ports = listed(name.rpartition(".")[0] for name in names)
            if len(names) == len(island) and len({_part(name) for name in names}) == 1 and _part(names[0]):
                return f"'{_part(names[0])}' is not connected to anything: connect {ports}, or remove the block."
            return (
                f"Nothing fixes the potential of {ports}: these ports float, as the equations give only differences "
                f"between them. Add {model.references[names[0]]} and connect it to one of them."
            )
    return None


def imbalance(model: FlatModel, equations: Sequence[Equation], variables: list[int], matching: Matching) -> str:
    names = model.slots.names
    (extra_rows, tight), (few_rows, loose) = matching.overdetermined(), matching.underdetermined()
    extra = [equations[row] for row in extra_rows]
    tight, loose = [variables[k] for k in tight], [variables[k] for k in loose]
    lines = ["The model has as many equations as unknowns, but too many in one part and too few in another."]
    if len(equations) != len(variables):
        many = "many" if len(equations) > len(variables) else "few"
        lines = [f"The model has too {many} equations: {len(equations)} for {counted(len(variables), 'unknown')}."]
    loose_slots = set(loose)
    loose_names = [name for name, quantity in model.quantities.items() if not loose_slots.isdisjoint(quantity.slots)]
    lines += _miscounts(model, extra, loose_names) or [_clash(model, extra, loose_names)]
    if extra:
        which = f"over-determine {listed(names[s] for s in tight)}" if tight else "have no unknown left to determine"
        lines += [f"These equations {which}:", equation_lines(extra, names)]
    if few_rows:
        lines += [
            f"{listed(names[s] for s in loose)} are {len(loose)} unknowns "
            f"with only {counted(len(few_rows), 'equation')}:",
            equation_lines((equations[row] for row in few_rows), names),
        ]
    elif loose:
        lines.append(f"No equation determines {listed(names[s] for s in loose)}.")
    return "\n".join(lines)


def _miscounts(model: FlatModel, extra: list[Equation], loose: list[str]) -> list[str]:
    """The blocks that do not yield as many equations as they have unknowns."""
    involved = {e.origin for e in written(extra)} | {
        n[:k] for n in loose for k, letter in enumerate(n) if letter == "."
    }
    remedies = []
    for name in ([name for name in model.unbalanced if name in involved] or list(model.unbalanced))[:4]:
        count, unknowns, inherits = model.unbalanced[name]
        remedy = (
            f"The block '{name}' yields {counted(count, 'equation')} for its {counted(unknowns, 'unknown')}: "
            f"{'remove' if count > unknowns else 'add'} {abs(count - unknowns)}."
        )
        if inherits and count < unknowns:
            remedy += " Is `yield from super().equations()` missing?"
        remedies.append(remedy)
    discretes = {
        slot for quantity in model.quantities.values() if quantity.kind == "Discrete" for slot in quantity.slots
    }
    if any(discretes.intersection(equation.term.args) for equation in extra):
        remedies.append(
            "An Eq gives a Discrete its value only if that stands alone on its left, and no Set or other Eq gives it."
        )
    return remedies


def _clash(model: FlatModel, extra: list[Equation], loose: list[str]) -> str:
    """The parts that prescribe one thing twice. A ground lies in many such loops, and is blamed last."""
    ports = Counter(_part(name) for name in model.references)
    parts = []
    for origin in (equation.origin for equation in written(extra)):
        while origin and origin not in ports:
            origin = origin.rpartition(".")[0]
        if origin:
            parts.append(origin)
    parts = list(dict.fromkeys(parts))
    through = [part for part in parts if ports[part] > 1]
    kinds = {model.quantities[name].kind for name in loose}
    if parts and "Flow" in kinds:
        if len(parts) == 1:
            return (
                f"It looks as if the ends of {parts[0]} are joined, like a shorted source. Put a resistance in between."
            )
        return (
            f"It looks as if {listed(through if len(through) > 1 else parts)} fix the same potential, like voltage "
            "sources in parallel or two grounds on one node. Remove one, or put a resistance or a spring between them."
        )
    if parts and "Potential" in kinds:
        return (
            f"It looks as if the flow through {listed(parts)} is fixed twice, as with current sources in series or one "
            "with an open end. Remove one, or give the flow another path."
        )
    return "Remove an equation where there are too many, and add an equation or a connection where there are too few."
