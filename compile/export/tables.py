"""The constant tables through which the C runtime knows a model. Their shapes are in templates/types.c."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from itertools import accumulate

import casadi as ca
import numpy as np

from ...base.errors import listed
from ..ir.kernels import Batch, Indices, Plan
from ..ir.printing import equation_lines
from . import matrices
from .generated import Generated, check_calls, generate
from .interface import Interface
from .names import number, string

_NONE: Indices = np.zeros(0, dtype=np.int32)


class Tables:
    """Starts with what every export needs. Each kind of export adds its own tables, and then calls `finish`."""

    def __init__(self, interface: Interface) -> None:
        self.interface, self.routines, self.system = interface, interface.routines, interface.system
        check_calls(self.system)
        self.sizes: dict[str, int] = {}
        """Those in capitals become macros. All are known to the templates."""
        self._lines: list[str] = []
        self._arrays: dict[bytes, str] = {}
        self._kernels: dict[int, tuple[int, ca.Function]] = {}
        self._vector()
        self._events()
        self._residuals()

    def finish(self) -> tuple[Generated, str]:
        """CasADi's code, and the tables."""
        functions = [function for _, function in self._kernels.values()]
        generated = generate(functions)
        self.sizes |= generated.sizes
        self._at_least(kernel_in=0, kernel_out=0)
        for function in functions:
            self._at_least(kernel_in=function.nnz_in(0), kernel_out=function.nnz_out(0))
        macros = [f"#define {label} {size}" for label, size in self.sizes.items() if label.isupper()]
        return generated, "\n".join([*macros, "", *self._lines, ""])

    def array(self, kind: str, label: str, items: Iterable[str]) -> None:
        """C has no empty arrays, so each ends in a spare entry."""
        spare = "{0}" if kind[0].isupper() else "0"
        if kind in ("int", "double"):
            body = "\n    ".join(textwrap.wrap(", ".join([*items, spare]), 116, break_on_hyphens=False))
        else:
            body = ",\n    ".join([*items, spare])
        self._lines.append(f"static const {kind} {label}[] = {{\n    {body}\n}};")

    def integers(self, label: str, values: Iterable[int]) -> None:
        self.array("int", label, map(str, values))

    def strings(self, label: str, texts: Iterable[str]) -> None:
        self.array("char *const", label, map(string, texts))

    def routine(self, label: str, slots: Sequence[int]) -> None:
        self._declare("Routine", label, self._routine(self.routines.plan(slots).batches, len(slots)))

    def inputs(self) -> None:
        self.sizes["INPUTS"] = len(self.interface.inputs)
        self.integers("input_places", self.routines.positions([scalar.slot for scalar in self.interface.inputs]))
        self.strings("input_names", (scalar.name for scalar in self.interface.inputs))

    def dynamics(self, plan: Plan, approximate: bool) -> bool:
        """The equations, their Jacobian, and the matrix of an implicit step. Returns whether that is approximate."""
        self._declare("Routine", "equations", self._routine(plan.batches, plan.size))
        self._declare("Routine", "jacobian", self._routine(plan.jacobian.batches, len(plan.jacobian.columns)))
        matrix = matrices.stepping(self.routines, plan, approximate)
        self._declare("Matrix", "stepping", self._matrix(matrix))
        self.sizes |= {
            "DRIVEN": int(self.routines.driven),
            "KINKED": int(self.routines.kinked),
            "jacobian": len(plan.jacobian.columns),
            "stepping_reals": matrix.reals,
            "stepping_integers": matrix.integers,
        }
        return int((matrix.taken >= 0).sum()) < len(plan.jacobian.columns)

    def watch(self) -> list[str]:
        """The guards that can cross at a time that is not known ahead. Returns their names."""
        switches, moving = self.system.relations, set(self.routines.watched)
        watched = [k for k, switch in enumerate(switches) if k in moving or switch.guard in self.interface.flow.fed]
        self.sizes["WATCHED"] = len(watched)
        self.integers("watched", watched)
        self.routine("watched_values", [switches[k].guard for k in watched])
        return [self.system.slots.names[switches[k].side][1:-1] for k in watched]

    def _declare(self, kind: str, label: str, value: str) -> None:
        self._lines.append(f"static const {kind} {label} = {value};")

    def _at_least(self, **sizes: int) -> None:
        self.sizes |= {label: max(size, self.sizes.get(label, 0)) for label, size in sizes.items()}

    def _shared(self, values: matrices.Integers) -> str:
        """The name of an array of these numbers, which is written only once."""
        key = values.astype(np.int32).tobytes()
        if key not in self._arrays:
            self._arrays[key] = f"indices{len(self._arrays)}"
            self.integers(self._arrays[key], values.ravel().tolist())
        return self._arrays[key]

    def _routine(self, batches: Sequence[Batch], size: int) -> str:
        entries = []
        for function, gather, scatter in batches:
            kernel, _ = self._kernels.setdefault(hash(function), (len(self._kernels), function))
            shape = f"{len(gather)}, {gather.shape[1]}, {scatter.shape[1]}"
            entries.append(f"{{kernel{kernel}, {shape}, {self._shared(gather)}, {self._shared(scatter)}}}")
        label = f"batches{len(self._lines)}" if entries else "NULL"
        if entries:
            self.array("Batch", label, entries)
        return f"{{{size}, {len(entries)}, {label}}}"

    def _matrix(self, matrix: matrices.Matrix) -> str:
        arrays = (matrix.starts, matrix.rows, matrix.taken, matrix.order, matrix.pivots)
        return f"{{{matrix.size}, {matrix.capacity}, {', '.join(map(self._shared, arrays))}}}"

    def _vector(self) -> None:
        system, routines, parameters = self.system, self.routines, self.interface.parameters
        names, changing = system.slots.names, len(system.leaves) - len(system.defaults)
        self.sizes |= {
            "STATES": len(system.states),
            "ALGEBRAIC": len(system.algebraic),
            "INVARIANTS": len(system.invariants),
            "UNKNOWNS": system.size,
            "CHANGING": changing,
            "CONSTANTS": len(system.defaults),
            "PARAMETERS": len(parameters),
            "SEEDS": len(system.seeds),
            "ASSERTIONS": len(system.assertions),
        }
        self.strings("names", (names[slot] for slot in system.leaves[:changing]))
        self.array("double", "constants", map(number, self.interface.vector[changing:].tolist()))
        self.integers("parameter_places", routines.positions([scalar.slot for scalar in parameters]))
        self.strings("parameter_names", (scalar.name for scalar in parameters))
        self._declare("Routine", "seeds", self._routine(routines.seeds.batches, routines.seeds.size))
        self.integers("seed_places", routines.seeded)
        sources = ([s for s in system.needed([slot]) if s not in system.assignments] for slot, _ in system.assertions)
        texts = (text.rstrip(".") for _, text in system.assertions)
        involved = (listed(names[slot] for slot in slots) for slots in sources)
        self.strings("assertions", (f"{text} ({slots})." for text, slots in zip(texts, involved, strict=True)))

    def _events(self) -> None:
        system, routines = self.system, self.routines
        names, switches, actions = system.slots.names, system.relations, system.actions
        counters, targets = [slot for slot, _ in system.counters], [slot for a in actions for slot, _ in a.sets]
        self.sizes |= {
            "RELATIONS": len(switches),
            "TIMED": len(routines.timed),
            "ACTIONS": len(actions),
            "COUNTERS": len(counters),
            "EVENTS": len(actions) + len(switches) + len(counters),
            "TIED": len(system.impulse_checks),
            # Few relations have few combinations to try, and a unit should be small.
            "PASSES": min(1000, 4 * 2 ** min(len(switches), 10)) + 4 * len(switches),
            "sets": len(targets),
        }
        loops = self.interface.flow.loops()
        timing = {switch: k for k, switch in enumerate(routines.timed)}
        flags = (
            (system.position[s.side], timing.get(k, -1), loops[k], s.strict, s.acts, s.acts and s.moves)
            for k, s in enumerate(switches)
        )
        self.array("Relation", "relations", (f"{{{', '.join(str(int(flag)) for flag in row)}}}" for row in flags))
        firsts = [0, *accumulate(len(action.sets) for action in actions)]
        rows = [
            f"{{{first}, {int(a.at_start)}, {'NULL' if a.stop is None else string(a.stop)}}}"
            for first, a in zip(firsts, actions, strict=False)
        ]
        self.array("Action", "actions", [*rows, f"{{{firsts[-1]}, 0, NULL}}"])
        self.integers("set_places", routines.positions(targets))
        self.integers("counter_places", routines.positions(counters))
        self.strings(
            "event_names",
            [*(a.name for a in actions), *(names[s.side][1:-1] for s in switches), *(names[slot] for slot in counters)],
        )
        self.strings("tied_names", (names[slot] for slot in system.impulse_checks))
        self.routine("tied", system.impulse_checks)
        for label in ("guards", "conditions", "new_values"):
            plan: Plan = getattr(routines, label)
            self._declare("Routine", label, self._routine(plan.batches, plan.size))

    def _residuals(self) -> None:
        system, routines = self.system, self.routines
        unknowns, states = routines.positions(system.algebraic), routines.positions(system.states)
        every_row = np.arange(len(unknowns), dtype=np.int32)
        self.sizes["INITIAL"] = routines.initial.size
        positions = set(system.needed(slot for slot in system.invariants if not system.origins[slot].sources))
        self.integers("positions", (int(slot in positions) for slot in system.states))
        self._system("algebraic", routines.algebraic, system.residuals, (every_row, unknowns, unknowns))
        self._system("invariants", routines.constraints, system.invariants, (_NONE, _NONE, states))
        # A state that the initial equations are not solved for keeps its seed.
        rows, places, _ = routines.initial_choice or (_NONE,) * 3
        self._system("initial", routines.initial, routines.initial_rows, (rows, places, places))

    def _system(self, label: str, plan: Plan, slots: Sequence[int], choice: tuple[Indices, Indices, Indices]) -> None:
        """`choice` has the rows and the places of a square part, and all places that may move."""
        rows, places, movable = choice if plan.size else (_NONE,) * 3
        jacobian, names = plan.jacobian, self.system.slots.names
        square, augmented = matrices.square(plan, rows, places), matrices.augmented(plan, movable)
        texts = (equation_lines([self.system.origins[slot]], names, 1).splitlines()[0] for slot in slots)
        self.strings(f"{label}_origins", (textwrap.shorten(text, 200, placeholder=" ...") for text in texts))
        fields = (
            self._routine(plan.batches, plan.size),
            self._routine(jacobian.batches, len(jacobian.columns)),
            *map(self._shared, (jacobian.row_starts, jacobian.columns)),
            f"{label}_origins",
            *map(self._shared, (rows, places)),
            self._matrix(square),
            self._shared(movable),
            self._matrix(augmented),
        )
        self._declare("Residuals", label, "{\n    " + ",\n    ".join(fields) + "\n}")
        self._at_least(rows=plan.size, nonzeros=len(jacobian.columns), movable=len(movable))
        for matrix in (square, augmented):
            self._at_least(factor_reals=matrix.reals, factor_integers=matrix.integers)
