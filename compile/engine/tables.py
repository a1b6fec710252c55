"""A system as the tables of model.h: plain data, which binding.py puts in memory and an export writes as C.

A struct is a dict of its fields, and a field that is left out is zero. An array of structs is a list of dicts, or if
they hold only integers, a matrix with a row for each. A kernel is a `Derived`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..ir.arrays import stable_order
from ..ir.derived import Derived
from ..ir.kernels import Batch, Indices, Plan
from ..runtime import linear
from ..runtime.plans import Assignments, Plans
from ..values import Vector
from . import matrices
from .layout import fields_of, storage_size

Struct: TypeAlias = dict[str, Any]

BDF_STAGES = 13
"""The vectors of bdf.c. The other steppers need fewer."""
DIRECTIONS = 30
"""Of its GMRES."""
_NONE: Indices = np.zeros(0, dtype=np.int32)


def routine(batches: Sequence[Batch], size: int) -> Struct:
    each = [{"run": b.function, "count": len(b.gather), "gather": b.gather, "scatter": b.scatter} for b in batches]
    return {"size": size, "count": len(each), "batches": each}


def values_of(plan: Plan) -> Struct:
    return routine(plan.batches, plan.size)


def matrix_struct(matrix: matrices.Matrix) -> Struct:
    return {name: getattr(matrix, name) for name in fields_of("Matrix")}


def batches_in(tables: Any) -> Iterator[Struct]:
    if isinstance(tables, dict) and "batches" in tables:
        yield from tables["batches"]
    elif isinstance(tables, dict):
        for part in tables.values():
            yield from batches_in(part)


def kernels_in(tables: Any) -> Iterator[Derived]:
    return (batch["run"] for batch in batches_in(tables))


def _jacobian_lists(rows: Indices, columns: Indices, row_of: Indices, size: int) -> Struct:
    """`pattern` and `readers`, from the row and the unknown of each nonzero."""
    tested = np.searchsorted(rows, np.int32(len(row_of)))
    driven, drivers = np.argsort(row_of).astype(np.int32)[rows[:tested]], columns[:tested]
    order = stable_order(drivers.astype(np.intp) * size + driven)
    return {
        "pattern": {"starts": _starts(rows, size), "entries": columns},
        "readers": {"starts": _starts(drivers, size), "entries": driven[order]},
    }


def _starts(rows: Indices, size: int) -> Indices:
    return np.concatenate([[0], np.bincount(rows, minlength=size).cumsum()]).astype(np.int32)


def storage_for(model: Struct) -> int:
    """The doubles that an instance of this model needs."""

    def number(path: list[str]) -> int:
        found: Any = model
        for name in path:
            found = found.get(name, 0) if found else 0
        return int(found)

    return storage_size(number)


def _jacobian_of(plan: Plan) -> Struct:
    return routine(plan.jacobian.batches, len(plan.jacobian.columns))


def _assignments(assignments: Assignments) -> Struct:
    return {"values": values_of(assignments.values), "places": assignments.places}


def _lists(lists: Sequence[Sequence[int]]) -> Struct:
    starts = np.array([0, *accumulate(map(len, lists))])
    return {"starts": starts, "entries": np.fromiter(chain.from_iterable(lists), dtype=np.int32)}


def _records(struct: str, columns: Mapping[str, ArrayLike]) -> Indices:
    return np.column_stack([np.asarray(columns[name], dtype=np.int32) for name in fields_of(struct)])


def _residuals(plan: Plan, rows: Indices, places: Indices, movable: Indices) -> Struct:
    """`rows` and `places` are a square part."""
    if not plan.size:
        return {}
    return {
        "values": values_of(plan),
        "jacobian": _jacobian_of(plan),
        "pattern": {"starts": plan.jacobian.row_starts, "entries": plan.jacobian.columns},
        "chosen_rows": rows,
        "chosen_places": places,
        "square": matrix_struct(matrices.square(plan, rows, places)),
        "movable": movable,
        "augmented": matrix_struct(matrices.augmented(plan, movable)),
    }


def _equations(plans: Plans, equations: Plan, entries: tuple[Indices, Indices] | None) -> Struct:
    system = plans.system
    rows, columns = entries or linear.entries(equations.jacobian)
    return {
        "equations": values_of(equations),
        "jacobian": _jacobian_of(equations),
        **_jacobian_lists(rows, columns, plans.row_of, system.size),
        "row_of": plans.row_of,
        "proportional": plans.proportional,
        "felt": plans.felt[: system.changing],
        "driven": plans.driven,
        "kinked": plans.kinked,
        "waves": values_of(plans.waves),
        "sharp": values_of(plans.sharp),
    }


def _consistency(plans: Plans) -> Struct:
    system, initial = plans.system, plans.initial
    unknowns, states = plans.positions(system.algebraic), plans.positions(system.states)
    starts = _residuals(initial.residuals, initial.chosen_rows, initial.chosen_places, initial.movable)
    constraints = _residuals(plans.constraints, _NONE, _NONE, states)
    return {
        "seeds": _assignments(plans.seeds),
        "nominals": _assignments(plans.nominals),
        "assertions": values_of(plans.assertions),
        "initial": starts | {"sizes": values_of(initial.sizes)},
        "implicit": _residuals(plans.implicit, np.arange(len(unknowns), dtype=np.int32), unknowns, unknowns),
        "constraints": constraints | {"first": len(system.residuals) + len(system.initial)},
        "constraint_reads": _lists(plans.constraint_reads),
        "is_position": plans.is_position if system.invariants else _NONE,
    }


def _relations(plans: Plans, watched: Sequence[int]) -> Struct:
    system, relations = plans.system, plans.system.relations
    timing, numbers = np.full(len(relations), -1), np.arange(len(relations))
    timing[plans.timed] = np.arange(len(plans.timed))
    columns: dict[str, ArrayLike] = {
        "side": plans.positions([relation.side for relation in relations]),
        "timing": timing,
        "loop": plans.loops,
        "strict": [relation.strict for relation in relations],
        "acts": [relation.acts for relation in relations],
        "visible": [relation.logged for relation in relations],
        "reported": [relation.is_reported for relation in relations],
        "unlimited": [loop >= 0 and plans.has_literal_infinity(k) for k, loop in enumerate(plans.loops.tolist())],
        "open": np.isin(numbers, plans.open_relations),
    }
    return {
        "relation_count": len(relations),
        "timed_count": len(plans.timed),
        "watched_count": len(watched),
        "relations": _records("Relation", columns),
        "limits": _lists(plans.limits),
        "guards": values_of(plans.guards),
        "first_guards": values_of(plans.first_guards),
        "watch": values_of(plans.plan([*(relations[k].guard for k in watched), *system.angles])),
        "watched": np.array(watched),
    }


def _instants(plans: Plans) -> Struct:
    system, actions, states = plans.system, plans.system.actions, set(plans.system.states)
    firsts = [0, *accumulate(len(action.sets) for action in actions)]
    columns: dict[str, ArrayLike] = {
        "first_set": firsts[:-1],
        "end_set": firsts[1:],
        "at_start": [action.at_start for action in actions],
        "stops": [action.stop is not None for action in actions],
        "jumps": [any(slot in states for slot, _ in action.sets) for action in actions],
    }
    return {
        "action_count": len(actions),
        "counter_count": len(system.counters),
        "event_count": len(plans.events),
        "actions": _records("Action", columns),
        "conditions": values_of(plans.conditions),
        "checks": values_of(plans.checks),
        "continuous": values_of(plans.continuous),
        "fatal": np.array([check.fatal for check in system.checks]),
        "logged": np.array([bool(event.name) for event in plans.events]),
        "sets": _assignments(plans.sets),
        "settled": _assignments(plans.settled),
        "on_entry": _assignments(plans.on_entry),
        "after_round": _assignments(plans.after_round),
    }


def _delays(plans: Plans) -> Struct:
    delays = plans.system.delays
    columns: dict[str, ArrayLike] = {
        "behind": plans.positions([delay.behind for delay in delays]),
        "ahead": plans.positions([delay.ahead for delay in delays]),
        "arrives": [delay.arrives for delay in delays],
        "returns": [delay.returns for delay in delays],
    }
    return {
        "delay_count": len(delays),
        "lags_vary": plans.lags_vary,
        "delays": _records("Delay", columns),
        "sources": values_of(plans.sources),
        "lags": values_of(plans.lags),
    }


def _room(model: Struct) -> Struct:
    """What the largest of several uses needs."""
    systems = [model[name] for name in ("initial", "implicit", "constraints") if "values" in model[name]]
    factorised = [system[name] for system in systems for name in ("square", "augmented")]
    assigned = (model[name]["values"] for name in ("seeds", "nominals", "sets", "settled", "on_entry"))
    read = (model[name] for name in ("assertions", "checks", "continuous", "watch", "waves"))
    return {
        "most_values": max(part["size"] for part in (*assigned, *read)),
        "most_rows": max((system["values"]["size"] for system in systems), default=0),
        "most_nonzeros": max((system["jacobian"]["size"] for system in systems), default=0),
        "most_movable": max((len(system["movable"]) for system in systems), default=0),
        "most_capacity": max((matrix["capacity"] for matrix in factorised), default=0),
        "most_pivots": max((matrix["size"] for matrix in factorised), default=0),
    }


def model_tables(
    plans: Plans,
    vector: Vector,
    equations: Plan | None = None,
    watched: Sequence[int] | None = None,
    entries: tuple[Indices, Indices] | None = None,
) -> Struct:
    """All but what depends on the kind of stepper. The constants have the defaults that they have in `vector`.

    `entries` has the row and the unknown of each of the Jacobian's nonzeros, if these are not as `equations` has them.
    """
    system = plans.system
    model = {
        "states": len(system.states),
        "algebraic": len(system.algebraic),
        "invariants": len(system.invariants),
        "size": system.size,
        "moving": system.moving,
        "changing": system.changing,
        "leaves": len(system.leaves),
        "constants": vector[system.changing :],
        **_equations(plans, equations or plans.equations, entries),
        **_consistency(plans),
        **_relations(plans, plans.watched if watched is None else watched),
        **_instants(plans),
        **_delays(plans),
    }
    return model | _room(model)
