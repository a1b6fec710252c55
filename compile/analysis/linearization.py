"""The linear model at a point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ...base.errors import ModelError, listed
from ..ir.algebra import safe_tangent
from ..ir.kernels import Plan
from ..ir.system import System
from ..runtime.point import overridden, parameter_slots
from ..runtime.routines import Routines, bind_jacobian
from ..values import Vector


@dataclass(frozen=True, eq=False)
class Linearization:
    """x' = A x + B u and y = C x + D u, in deviations. It unpacks to the matrices: `control.ss(*linear)`."""

    A: Vector
    B: Vector
    C: Vector
    D: Vector
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __iter__(self) -> Iterator[Vector]:
        return iter((self.A, self.B, self.C, self.D))


def _elements(system: System, names: Sequence[str]) -> tuple[str, ...]:
    shapes = ((name, system.quantity(name).shape) for name in names)
    return tuple(
        name + (f"[{','.join(map(str, index[::-1]))}]" if shape else "")
        for name, shape in shapes
        for index in np.ndindex(shape[::-1])
    )


def _careful_column(system: System, vector: Vector, rows: list[int], column: int) -> list[float]:
    """The derivatives of some slots in one leaf, where CasADi's are 0/0."""
    offset = len(system.slots.names)
    rates, values = {column: offset + column}, {offset + column: 1.0}
    for slot in system.needed(rows):
        if (term := system.assignments.get(slot)) is None:
            values[slot] = float(vector[system.position[slot]])
            continue
        values[slot] = term.form.evaluate([values[arg] for arg in term.args])
        if not rates.keys().isdisjoint(term.args):
            form, args = safe_tangent(term, rates)
            rates[slot], values[offset + slot] = offset + slot, form.evaluate([values[arg] for arg in args])
    return [values.get(offset + row, 0.0) for row in rows]


def linearize(
    routines: Routines, vector: Vector, inputs: Sequence[str], outputs: Sequence[str] | None
) -> Linearization:
    system, names = routines.system, routines.system.slots.names
    driving = [slot for name in inputs for slot in parameter_slots(system, name)]
    system = system.following({*driving, *overridden(system, vector)})
    if differentiated := set(driving).intersection(system.needed([*system.invariants, *system.dependent_states])):
        raise ModelError(
            f"The model would depend on the rate of {listed(names[slot] for slot in differentiated)}, which is part of "
            "a constraint between states, so it has no form A, B, C, D. Drive it through a filter or an integrator."
        )
    states = [slot for slot in system.states if names[slot]]
    rates = [system.slots.rate[slot] for slot in states]
    read = states if outputs is None else [slot for name in outputs for slot in system.quantity(name).slots]
    free, count, size = [*states, *driving], len(system.algebraic), len(states)
    rows, columns = [*system.residuals, *system.invariants, *rates, *read], [*system.algebraic, *free]
    jacobian = bind_jacobian(Plan(system, rows, columns), vector)()[:, routines.positions(columns)].toarray()
    for k in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
        jacobian[:, k] = _careful_column(system, vector, rows, columns[k])
        if not np.isfinite(jacobian[:, k]).all():
            raise ModelError(
                f"The model has no finite derivative in {names[columns[k]]} at this point. Linearise beside it."
            )
    try:
        follows = np.linalg.solve(jacobian[:count, :count], jacobian[:count, count:])
    except np.linalg.LinAlgError:
        raise ModelError(
            f"The equations for {listed(names[s] for s in system.algebraic)} are singular at this point."
        ) from None
    constraints, rest = np.split(
        jacobian[count:, count:] - jacobian[count:, :count] @ follows, [len(system.invariants)]
    )
    kept = np.arange(size)
    if len(constraints):
        # The invariants leave fewer states free; those on which they bear most follow from the others.
        bound = qr(constraints[:, :size], pivoting=True)[2][: len(constraints)]
        kept, others = np.setdiff1d(kept, bound), np.setdiff1d(np.arange(len(free)), bound)
        rest = rest[:, others] - rest[:, bound] @ np.linalg.solve(constraints[:, bound], constraints[:, others])
    (a, b), (c, d) = (np.hsplit(part, [len(kept)]) for part in (rest[kept], rest[size:]))
    labels = tuple(names[slot] for slot in states) if outputs is None else _elements(system, outputs)
    return Linearization(a, b, c, d, tuple(names[states[k]] for k in kept), _elements(system, inputs), labels)
