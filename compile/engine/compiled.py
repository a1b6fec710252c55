"""The loaded C of one model: the engine, its kernels, and its tables in memory."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from contextlib import suppress
from ctypes import c_double, c_void_p
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from ..ir.derived import Derived
from ..ir.kernels import Batch
from ..runtime import sundials
from ..runtime.plans import Plans
from ..toolchain.cache import Source, load_libraries
from ..toolchain.compilers import CompilerError
from . import matrices, sources
from .arrangement import Arrangement
from .kernel_code import library_source, recipe_for, work_for
from .lanes.kernels import FEWEST_INSTANCES, lanes_source, suits_lanes
from .lanes.library import Wide, wide_source
from .lanes.machine import outgrows_cache, vector_unit
from .layout import ctype, fields_of
from .tables import BDF_STAGES, DIRECTIONS, Struct, batches_in, matrix_struct, model_tables, storage_for, values_of

_LARGEST_OPTIMISED = 60_000
"""gcc -O1 grows faster than its input; beyond this many instructions -O0 gives the better total."""
_LARGEST_OPTIMISED_ASIDE = 5_000
"""The same for the kernels that are not evaluated in every step."""
_FIRST_PIECES = 64
_ENGINE_FLAGS = "-O2 -ftree-vectorize"
_STEPPED = ("equations", "jacobian", "watch")
"""The routines of every step. A library for each of their kernels serves other models too."""
_ROUNDED_FREELY = ("equations", "jacobian", "sharp", "peaks")
"""Not so the others: a guard is evaluated by several kernels, which must agree on its side to the last digit."""


def hot_batches(plans: Plans) -> list[list[Batch]]:
    """What is evaluated at every step: the equations, their Jacobian and the guards."""
    return [plans.equations.batches, plans.equations.jacobian.batches, plans.watch.batches]


@cache
def _engine_source() -> tuple[str, str]:
    return sources.hosted(), f"{_ENGINE_FLAGS} {vector_unit().flags}"


def prepare_engine() -> None:
    """Compile the engine ahead of need. A failure is reported when it is needed."""
    with suppress(CompilerError):
        load_libraries([_engine_source()])


def _source(functions: Sequence[Derived], largest_optimised: int) -> Source:
    instructions = sum(function.n_instructions() for function in functions)
    recipe = recipe_for(functions, "plain", partial(library_source, functions))
    return recipe, "-O1" if instructions <= largest_optimised else "-O0"


@dataclass
class _Use:
    """What the tables do with a kernel."""

    function: Derived
    routines: set[str] = field(default_factory=set)
    most_instances: int = 0


def _uses(tables: Struct) -> dict[int, _Use]:
    """By the hashes of the kernels."""
    uses: dict[int, _Use] = {}
    for name, part in tables.items():
        for batch in batches_in(part):
            use = uses.setdefault(hash(batch["run"]), _Use(batch["run"]))
            use.routines.add(name)
            use.most_instances = max(use.most_instances, batch["count"])
    return uses


def _glimpse(routine: Struct, states: int, lanes: int) -> Struct:
    """That of host.h, with whole lanes of the states that a routine reads."""
    is_read = np.zeros(states // lanes + 3, dtype=bool)
    for batch in routine["batches"]:
        places = batch["gather"]
        is_read[1 + (places[(places > 0) & (places <= states)] - 1) // lanes] = True
    edges = np.flatnonzero(np.diff(is_read)) * lanes
    return {"count": len(edges) // 2, "stretches": np.minimum(edges, states)}


class Compiled:
    """Runs share it, and change nothing in it but what it makes on demand."""

    def __init__(self, plans: Plans) -> None:
        self._plans, system = plans, plans.system
        self._alive: list[object] = []
        self._addresses: dict[int, int] = {}
        self._in_lanes: set[int] = set()
        self._packet_work = 0
        self._matrices: dict[str, Any] = {}
        self._routines: dict[tuple[int, ...], tuple[Any, int]] = {}
        self.wide: Wide | None = None
        self.arrangement: Arrangement | None = None
        self.glimpses: int | None = None
        """The address of those of host.h."""
        is_ode, lanes = system.size == len(system.states), vector_unit().lanes
        rates = _uses({"equations": values_of(plans.equations)})
        if is_ode and any(map(self._wants_lanes, rates.values())):
            self.arrangement = Arrangement(plans, lanes)
        tables = self.arrangement.tables() if self.arrangement else model_tables(plans, plans.template)
        uses = _uses(tables)
        self.engine = self._load(uses, _STEPPED)
        self.engine.shoal_open.argtypes, self.engine.shoal_open.restype = [c_void_p, c_void_p, c_void_p], c_void_p
        self.engine.shoal_go_on.argtypes = [c_void_p, c_double]
        for name in ("sow", "meet_starts", "set_off", "time", "close"):
            getattr(self.engine, f"shoal_{name}").argtypes = [c_void_p]
        self.engine.shoal_close.restype, self.engine.shoal_time.restype = None, c_double
        tables |= {
            "stage_count": BDF_STAGES,
            "krylov": 0 if sundials.is_available() else DIRECTIONS,
            "pieces": _FIRST_PIECES if system.delays else 0,
        }
        self.model = self.struct("Model", tables)
        self.work = self.model.kernel_work = tables["kernel_work"] = self._work_for(uses)
        self.storage = storage_for(tables)
        # What a delay puts out may follow from any state.
        if self.arrangement and not system.delays:
            glimpses = [_glimpse(tables[name], system.size, lanes) for name in ("watch", "sharp")]
            self.glimpses = self._structs("Glimpse", glimpses)

    def _work_for(self, uses: dict[int, _Use]) -> int:
        """The working storage of some kernels, once their tables are in memory."""
        return max(work_for(use.function.sizes for use in uses.values()), self._packet_work)

    def _wants_lanes(self, use: _Use) -> bool:
        is_frequent = not use.routines.isdisjoint((*_STEPPED, *_ROUNDED_FREELY))
        is_many = use.most_instances >= FEWEST_INSTANCES
        return self._plans.tuned and is_frequent and is_many and suits_lanes(use.function)

    def _lanes_source(self, use: _Use) -> Source:
        is_exact = not use.routines.issubset(_ROUNDED_FREELY)
        return lanes_source(use.function, is_exact, outgrows_cache(self._plans.system.size))

    def _load(self, uses: dict[int, _Use], apart: Sequence[str]) -> ctypes.CDLL:
        """Returns the engine. The kernels of the routines `apart` get a library each, as those in lanes do."""
        in_lanes, alone, aside = [], [], []
        for use in uses.values():
            if self._wants_lanes(use):
                in_lanes.append(use)
            elif use.routines.isdisjoint(apart):
                aside.append(use.function)
            else:
                alone.append(use.function)
        groups = [[use.function] for use in in_lanes] + [[function] for function in alone]
        texts = [self._lanes_source(use) for use in in_lanes]
        texts += [_source([function], _LARGEST_OPTIMISED) for function in alone]
        if aside:
            groups.append(aside)
            texts.append(_source(aside, _LARGEST_OPTIMISED_ASIDE))
        if in_lanes:
            texts.append(wide_source())
        engine, *libraries = load_libraries([_engine_source(), *texts])
        if in_lanes:
            self.wide = self.wide or Wide(libraries[-1], self._plans, self.arrangement)
            libraries.pop()
            for use, library in zip(in_lanes, libraries, strict=False):
                if hasattr(library, "shoal_share"):
                    self.wide.lend_threads(library)
                    self._in_lanes.add(hash(use.function))
        for group, library in zip(groups, libraries, strict=True):
            for k, function in enumerate(group):
                function.keep()
                self._addresses[hash(function)] = sundials.address(getattr(library, f"shoal_run{k}"))
        self._alive += groups
        return engine

    def struct(self, kind: str, values: Struct) -> Any:
        """Tables in memory, which last as long as this does."""
        made, fields = ctype(kind)(), fields_of(kind)
        if kind == "Batch" and self.wide and hash(values["run"]) in self._in_lanes:
            self._alive.append(rounds := self.wide.rounds(values))
            self._packet_work = max(self._packet_work, rounds.work)
            return ctype(kind)(self._addresses[hash(values["run"])], values["count"], ctypes.addressof(rounds))
        for name, value in values.items():
            member = fields[name]
            if isinstance(value, dict):
                value = self.struct(member.kind, value)
            elif isinstance(value, Derived):
                value = self._addresses[hash(value)]
            elif isinstance(value, list):
                value = self._structs(member.kind, value)
            elif member.is_pointer:
                self._alive.append(array := np.ascontiguousarray(value, float if member.kind == "double" else np.int32))
                value = array.ctypes.data
            setattr(made, name, int(value) if member.kind == "int" else value)
        return made

    def _structs(self, kind: str, values: Sequence[Struct]) -> int:
        """The address of an array of them."""
        self._alive.append(array := (ctype(kind) * len(values))(*(self.struct(kind, each) for each in values)))
        return ctypes.addressof(array)

    def matrix(self, solver: str) -> Any:
        """The matrix of an implicit step. It is ordered only if a run needs it."""
        if solver not in self._matrices:
            matrix = matrices.stepping(self._plans, self._plans.equations, solver)
            if self.arrangement:
                matrix = matrices.renumbered(matrix, self.arrangement.new_state, self.arrangement.new_nonzero)
            self._matrices.setdefault(solver, self.struct("Matrix", matrix_struct(matrix)))
        return self._matrices[solver]

    def routine(self, slots: Sequence[int]) -> tuple[Any, int]:
        """A routine for the peaks of any slots, and the working storage that it needs."""
        key = tuple(slots)
        if key not in self._routines:
            tables = values_of(self._plans.plan(slots))
            uses = _uses({"peaks": tables})
            if missing := {kernel: use for kernel, use in uses.items() if kernel not in self._addresses}:
                self._load(missing, ["peaks"])
            made = self.struct("Routine", self.arrangement.routine(tables) if self.arrangement else tables)
            self._routines.setdefault(key, (made, self._work_for(uses)))
        return self._routines[key]
