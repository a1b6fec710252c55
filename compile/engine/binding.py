"""One run on the C engine. It comes back to Python for progress, signals, memory and the end, and not for events."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime import sundials
from ..runtime.choice import first_choice
from ..runtime.instance import Warned
from ..runtime.runner import Job, Runner
from ..values import Vector
from .compiled import Compiled
from .faults import UNMET, Code, Failure, Fault, with_places
from .lanes.library import MOST_DIRECTIONS
from .layout import ctype, fields_of

# These follow the enums of engine.h and host.h.
_FINE, _PAUSED = 0, 4
_METHODS = ("adams", "bdf", "explicit")
_SOLVERS = ("direct", "blocks")
_WIDE_BLOCKS, _LONGER_LOG = 2, 3
_PIECE_ENTRIES = 8
_LINE = 8
"""Doubles in a line of the cache."""
_STAGGER = 23 * _LINE
"""From one of a stepper's vectors to the next, beyond whole pages, so that they share the cache evenly."""
_PAGE = 512

_FIRST_BUDGET, _LARGEST_BUDGET = 8.0, 20_000.0
"""Rounds of work between two pauses. Where pauses fall changes no result."""
_GROWTH = 4.0
_FIRST_LOG = 1024


@cache
def _sundials_table(plugin: str) -> Any:
    library, table = sundials.library(plugin), ctype("Sundials")()
    prefixes = ("IDA", "") if plugin.endswith("idas") else ("CVode", "CV", "")
    for name in fields_of("Sundials"):
        spellings = ["CVode"] if (name, prefixes[0]) == ("Solve", "CVode") else [prefix + name for prefix in prefixes]
        for spelling in spellings:
            if hasattr(library, spelling):
                setattr(table, name, sundials.address(getattr(library, spelling)))
                break
    return table


def array_at(address: int, length: int, kind: Any = ctypes.c_double) -> NDArray[Any]:
    return np.frombuffer((kind * length).from_address(address), kind)


def _zeros(length: int, aligned: int = 0) -> Vector:
    """Whose entry `aligned` starts a line of the cache."""
    room = np.zeros(length + _LINE)
    first = -(room.ctypes.data // room.itemsize + aligned) % _LINE
    return room[first : first + length]


def fault_of(engine: Any, fault: Any = None) -> Fault:
    """An engine's fault, or one of its warnings."""
    fault = engine.fault if fault is None else fault
    code, subjects = Code(fault.code), tuple(subject for subject in fault.subjects if subject >= 0)
    if code in UNMET:
        row, count, first = subjects
        subjects = tuple((first + np.flatnonzero(array_at(engine.unmet, count, ctypes.c_int))).tolist()) or (row,)
    return Fault(code, subjects, tuple(fault.values))


class CRunner(Runner):
    def __init__(self, job: Job, compiled: Compiled) -> None:
        super().__init__(job)
        self._compiled, self._system = compiled, job.plans.system
        self._alive: dict[str, Any] = {}
        self._error: BaseException | None = None
        self._budget = _FIRST_BUDGET
        self._is_sown: bool = False
        self._host = ctype("Host")()
        peak_work = self._prepare_host()
        # The vector is the first array, and the unknowns follow time in it.
        self._storage = _zeros(compiled.storage, aligned=ctypes.sizeof(ctype("Engine")) // 8 + 2)
        self._address = compiled.engine.shoal_open(
            self._storage.ctypes.data, ctypes.addressof(compiled.model), ctypes.addressof(self._host)
        )
        engine = self._engine = ctype("Engine").from_address(self._address)
        if peak_work > compiled.work:
            engine.work = self._keep("work", np.zeros(peak_work))
        self._values = array_at(engine.v, len(job.vector))
        self._values[:] = job.vector.take(compiled.arrangement.old) if compiled.arrangement else job.vector
        for name in fields_of("Settings"):
            given = getattr(job.settings, name)
            setattr(engine.settings, name, (inf if name == "max_steps" else 0) if given is None else given)
        engine.hooks.on_warning = self._callback(self._note_warning, ctypes.c_void_p, ctypes.c_void_p)
        engine.hooks.make_room = self._callback(self._make_room)

    def _prepare_host(self) -> int:
        """Returns the working storage that the peaks need."""
        host, job, system = self._host, self.job, self._system
        method, solver, host.method_is_free, host.solver_is_free = first_choice(job.plans, job.settings)
        host.method, host.solver = _METHODS.index(method), _SOLVERS.index(solver)
        host.provide = self._callback(self._provide, ctypes.c_int)
        if sundials.is_available():
            plugin = "integrator_cvodes" if system.size == len(system.states) else "integrator_idas"
            host.sundials = ctypes.addressof(_sundials_table(plugin))
        if wide := self._compiled.wide:
            wide.serve(host)
        if arrangement := self._compiled.arrangement:
            host.glimpses, self.places = self._compiled.glimpses, arrangement.new
        vectors, apart = self._vectors("rk", len(host.rk) + 1)
        *host.rk[:], host.atols = (vectors + 8 * apart * k for k in range(len(host.rk) + 1))
        arrays = {
            "direction": np.zeros(system.size),
            "grid": np.ascontiguousarray(job.grid),
            "peak_work": np.zeros(len(self.peaks)),
            "log_times": np.zeros(_FIRST_LOG),
            "log_events": np.zeros(_FIRST_LOG, dtype=np.int32),
            **{name: getattr(self, name) for name in ("rows", "epochs", "epoch_of", "peaks", "peak_times")},
        }
        for name, array in arrays.items():
            setattr(host, name, self._keep(name, array))
        host.grid_size, host.log_room = len(job.grid), _FIRST_LOG
        host.peak_values, work = self._compiled.routine(job.watched_slots)
        return work

    def _vectors(self, name: str, count: int) -> tuple[int, int]:
        """The address of room for so many vectors of the unknowns, and how many doubles they lie apart."""
        apart = -(-self._system.size // _PAGE) * _PAGE + _STAGGER
        return self._keep(name, _zeros(apart * count)), apart

    def _keep(self, name: str, array: NDArray[Any]) -> int:
        self._alive[name] = array
        return int(array.ctypes.data)

    def _callback(self, method: Callable[..., None], *arguments: Any) -> int:
        """A function for C, which returns whether `method` has succeeded."""

        def guarded(*values: Any) -> bool:
            try:
                method(*values)
            except BaseException as error:  # It cannot pass through C, which is made to pause.
                self._error, self._engine.budget = error, 0
            return self._error is None

        self._alive[method.__name__] = ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(guarded)
        return sundials.address(self._alive[method.__name__])

    def _provide(self, what: int) -> None:
        host, engine = self._host, self._engine
        if what == _LONGER_LOG:
            for name in ("log_times", "log_events"):
                setattr(host, name, self._keep(name, np.pad(self._alive[name], (0, host.log_room))))
            host.log_room *= 2
            return
        if what == _WIDE_BLOCKS:
            if self._compiled.wide and not host.wide.blocks:
                self._alive["blocks"] = blocks = self._compiled.wide.new_blocks()
                host.wide.blocks = ctypes.addressof(blocks) if blocks else None
                host.wide.newton.room, host.wide.newton.apart = self._vectors("directions", 2 * MOST_DIRECTIONS)
            return
        matrix = self._compiled.matrix(_SOLVERS[what])
        if engine.stepping != ctypes.addressof(matrix):
            reals, integers = matrix.capacity + 2 * matrix.size, matrix.capacity + 8 * matrix.size + 1
            engine.step_factors.reusable = False
            engine.step_factors.reals = self._keep("reals", np.zeros(reals))
            engine.step_factors.integers = self._keep("integers", np.zeros(integers, dtype=np.int32))
            engine.stepping = ctypes.addressof(matrix)

    def _make_room(self) -> None:
        """Piece k lies at k % room, which two copies in a row keep true for twice the room."""
        engine = self._engine
        pieces = array_at(engine.past, engine.room * (2 + _PIECE_ENTRIES * len(self._system.delays)))
        engine.past = self._keep("past", np.tile(pieces, 2))
        engine.room *= 2

    def _note_warning(self, _: int, fault: int) -> None:
        self.warnings.append(Warned(float(self._values[0]), self._fault(ctype("Fault").from_address(fault))))

    def _fault(self, fault: Any = None) -> Fault:
        found, arrangement = fault_of(self._engine, fault), self._compiled.arrangement
        return with_places(found, arrangement.old.item) if arrangement else found

    def _in_order(self, values: Vector, count: int) -> Vector:
        """A copy of the first places of the engine's vector, in the system's own order."""
        arrangement = self._compiled.arrangement
        return values.take(arrangement.new[:count]) if arrangement else values[:count].copy()

    def _returned(self, status: int) -> bool:
        # A pause needs only the time. The rest follows when the run is closed.
        self.vector[0] = self._compiled.engine.shoal_time(self._address)
        if self._error is not None:
            raise self._error
        if self._host.is_out_of_memory:
            raise MemoryError("There is no memory for the integrator.")
        if status not in (_FINE, _PAUSED):
            raise Failure(self._fault())
        return status == _PAUSED

    def sow(self) -> bool:
        """Give the unknowns their seeds. False if the parameters or the seeds are at fault."""
        self._is_sown = bool(self._compiled.engine.shoal_sow(self._address) == _FINE)
        return self._is_sown

    def meets_starts(self) -> bool:
        """Whether initial values can be found."""
        return self.sow() and self._compiled.engine.shoal_meet_starts(self._address) == _FINE

    def set_off(self) -> None:
        if not self._is_sown and not self.sow():
            raise Failure(self._fault())
        self._returned(self._compiled.engine.shoal_set_off(self._address))

    def go_on(self, seconds: float) -> bool:
        began = perf_counter()
        while (status := self._timed_round(seconds)) == _PAUSED and not self._has_trouble():
            if perf_counter() > began + seconds:
                break
        return self._returned(status)

    def _has_trouble(self) -> bool:
        return self._error is not None or bool(self._host.is_out_of_memory)

    def _timed_round(self, seconds: float) -> int:
        began = perf_counter()
        status: int = self._compiled.engine.shoal_go_on(self._address, self._budget)
        is_quick = perf_counter() - began < seconds / _GROWTH
        self._budget = min(_GROWTH * self._budget, _LARGEST_BUDGET) if is_quick else max(self._budget / 2, 1.0)
        return status

    def close(self) -> None:
        self._compiled.engine.shoal_close(ctypes.addressof(self._host))
        self.vector[: self._system.changing] = self._in_order(self._values, self._system.changing)
        # The callbacks refer to this runner, and the circle would keep its storage until the collector comes.
        self._alive = {name: part for name, part in self._alive.items() if isinstance(part, np.ndarray)}

    @property
    def taken(self) -> int:
        return int(self._host.taken)

    @property
    def undefined(self) -> Vector:
        return self._in_order(array_at(self._engine.undefined, self._system.moving), self._system.moving)

    def log(self) -> tuple[Vector, NDArray[np.int32]]:
        size = self._host.log_size
        return self._alive["log_times"][:size].copy(), self._alive["log_events"][:size].copy()

    def stats(self) -> dict[str, float | str]:
        stats: dict[str, float | str] = {"steps": self._engine.steps, "evaluations": self._engine.evaluations}
        if self._engine.stepper:
            stats["method"] = _METHODS[self._host.method]
            stats["linear_solver"] = _SOLVERS[self._host.solver] if stats["method"] == "bdf" else "none"
        return stats
