"""The linear model at a point."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.errors import ModelError, listed
from ...base.values import whole
from ..ir.algebra import safe_tangent
from ..ir.kernels import Plan
from ..ir.system import System
from ..runtime.events import Events
from ..runtime.instance import Instance
from ..runtime.plans import Plans, bind_jacobian
from ..runtime.point import overridden, parameter_slots
from ..values import Vector
from .operating import leave_the_run, refuse_delays, refuse_pinned
from .pade import HIGHEST_ORDER, StateSpace, approximant, closed
from .sampling import Sampling


@dataclass(frozen=True, eq=False)
class Linearization:
    """x' = A x + B u and y = C x + D u, in deviations. It unpacks to the matrices: `control.ss(*linear)`.

    Attributes:
        A: States by states.
        B: States by inputs.
        C: Outputs by states.
        D: Outputs by inputs.
        states: The name of each scalar state, and then those of the Padé approximants of delays.
        inputs: The name of each scalar input.
        outputs: The name of each scalar output.
    """

    A: Vector
    B: Vector
    C: Vector
    D: Vector
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __iter__(self) -> Iterator[Vector]:
        return iter((self.A, self.B, self.C, self.D))


def linearize(
    plans: Plans,
    vector: Vector,
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    held: Collection[int] = (),
    pade: int | None = None,
) -> Linearization:
    """`held` has the sampled variables that are to keep their value."""
    order = None if pade is None else whole(pade, "pade", 1, HIGHEST_ORDER)
    system, names, instance = plans.system, plans.system.slots.names, Instance(plans, vector)
    leave_the_run(Events(instance))
    driving = [slot for name in inputs for slot in parameter_slots(system, name)]
    refuse_pinned(system, driving)
    system = system.following({*driving, *overridden(system, vector)})
    if differentiated := set(driving).intersection(system.needed([*system.invariants, *system.dependent_states])):
        raise ModelError(
            f"The model would depend on the rate of {listed(names[slot] for slot in differentiated)}, which is part of "
            "a constraint between states, so it has no form A, B, C, D. Drive it through a filter or an integrator."
        )
    states = [slot for slot in system.states if names[slot]]
    read = states if outputs is None else [slot for name in outputs for slot in system.quantity(name).slots]
    felt = [*system.residuals, *system.rates, *read]
    delays = _delays_behind(system, felt, {*states, *system.algebraic, *driving})
    sources = [system.delays[k].source for k in delays]
    delayed = [system.delays[k].output for k in delays]
    _refuse_sampling(system, [*felt, *sources], {*states, *system.algebraic, *driving, *delayed}, held)
    if order is None:
        refuse_delays(system, delayed, "which no finite A, B, C, D can hold. For a Padé form of order n, pass pade=n")
    matrices, kept = _state_space(system, vector, states, [*driving, *delayed], [*read, *sources])
    state_names = [names[slot] for slot in kept]
    if order is not None and delays:
        lags = instance.bind(plans.plan([system.delays[k].time for k in delays]))()
        parts = [approximant(lag, order) for lag in lags.tolist()]
        matrices = closed(matrices, parts)
        for slot, part in zip(delayed, parts, strict=True):
            state_names += [f"{names[slot]}.pade[{k}]" for k in range(len(part.A))]
    labels = tuple(names[slot] for slot in states) if outputs is None else _elements(system, outputs)
    return Linearization(*matrices, states=tuple(state_names), inputs=_elements(system, inputs), outputs=labels)


def _delays_behind(system: System, outputs: list[int], varied: set[int]) -> list[int]:
    """The numbers of the delays that lie on a way from what varies to the outputs."""
    reads = [set(system.needed([delay.source])) for delay in system.delays]
    upstream = set(system.needed(outputs)) if system.delays else set()
    downstream, size = set(varied), -1
    while size < len(upstream) + len(downstream):
        size = len(upstream) + len(downstream)
        for delay, read in zip(system.delays, reads, strict=True):
            if delay.output in upstream:
                upstream |= read
            # What a delay reads of a sampled variable is for the check on sampling to judge.
            if not downstream.isdisjoint(read) or not system.model.initializable.isdisjoint(read):
                downstream.add(delay.output)
    return [k for k, delay in enumerate(system.delays) if delay.output in upstream and delay.output in downstream]


def _refuse_sampling(system: System, outputs: list[int], varied: set[int], held: Collection[int]) -> None:
    sampling = Sampling(system)
    if opened := [each for each in sampling.behind(outputs, held) if sampling.follows(each, varied)]:
        raise sampling.refusal(opened, "and a continuous linear model would leave that path out", "at")


def _state_space(
    system: System, vector: Vector, states: list[int], inputs: list[int], outputs: list[int]
) -> tuple[StateSpace, list[int]]:
    """The matrices, and the states that are left when the constraints are taken out."""
    from scipy.linalg import qr

    rates = [system.slots.rate[slot] for slot in states]
    count, size = len(system.algebraic), len(states)
    rows = [*system.residuals, *system.invariants, *rates, *outputs]
    jacobian = _jacobian(system, vector, rows, [*system.algebraic, *states, *inputs])
    try:
        follows = np.linalg.solve(jacobian[:count, :count], jacobian[:count, count:])
    except np.linalg.LinAlgError:
        unknowns = listed(system.slots.names[slot] for slot in system.algebraic)
        raise ModelError(f"The equations for {unknowns} are singular at this point.") from None
    explicit = jacobian[count:, count:] - jacobian[count:, :count] @ follows
    constraints, rest = np.split(explicit, [len(system.invariants)])
    kept = np.arange(size)
    if len(constraints):
        # The invariants leave fewer states free; those on which they bear most follow from the others.
        bound = qr(constraints[:, :size], pivoting=True)[2][: len(constraints)]
        kept, others = np.setdiff1d(kept, bound), np.setdiff1d(np.arange(size + len(inputs)), bound)
        rest = rest[:, others] - rest[:, bound] @ np.linalg.solve(constraints[:, bound], constraints[:, others])
    (a, b), (c, d) = (np.hsplit(part, [len(kept)]) for part in (rest[kept], rest[size:]))
    return StateSpace(a, b, c, d), [states[k] for k in kept]


def _jacobian(system: System, vector: Vector, rows: list[int], columns: list[int]) -> Vector:
    places = np.array([system.position[slot] for slot in columns], dtype=np.int32)
    jacobian: Vector = bind_jacobian(Plan(system, rows, columns), vector)()[:, places].toarray()
    for k in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
        jacobian[:, k] = _careful_column(system, vector, rows, columns[k])
        if not np.isfinite(jacobian[:, k]).all():
            name = system.slots.names[columns[k]]
            raise ModelError(f"The model has no finite derivative in {name} at this point. Linearise beside it.")
    return jacobian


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


def _elements(system: System, names: Sequence[str]) -> tuple[str, ...]:
    shapes = ((name, system.quantity(name).shape) for name in names)
    return tuple(
        name + (f"[{','.join(map(str, index[::-1]))}]" if shape else "")
        for name, shape in shapes
        for index in np.ndindex(shape[::-1])
    )
