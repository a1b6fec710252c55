"""The loaded C of one model: the engine, its kernels, and its tables in memory."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence
from contextlib import suppress
from ctypes import c_double, c_void_p
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ..ir.kernels import Batch
from ..runtime import sundials
from ..runtime.plans import Plans
from ..toolchain.cache import Source, load_libraries
from ..toolchain.compilers import CompilerError
from . import matrices, sources
from .kernel_code import library_source, work_for
from .lanes.kernels import lane_sources
from .lanes.library import Wide, wide_source
from .lanes.machine import vector_unit
from .layout import ctype, fields_of
from .tables import BDF_STAGES, DIRECTIONS, Struct, kernels_in, matrix_struct, model_tables, storage_for, values_of

_LARGEST_OPTIMISED = 60_000
"""gcc -O1 grows faster than its input; beyond this many instructions -O0 gives the better total."""
_LARGEST_OPTIMISED_ASIDE = 5_000
"""The same for the kernels that are not evaluated in every step."""
_FIRST_PIECES = 64
_ENGINE_FLAGS = "-O2 -ftree-vectorize"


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


def _source(functions: Sequence[ca.Function], largest_optimised: int) -> tuple[str, str]:
    instructions = sum(function.n_instructions() for function in functions)
    return library_source(functions), "-O1" if instructions <= largest_optimised else "-O0"


def _distinct(tables: Any) -> dict[int, ca.Function]:
    return {hash(function): function for function in kernels_in(tables)}


class Compiled:
    """Runs share it, and change nothing in it but what it makes on demand."""

    def __init__(self, plans: Plans) -> None:
        self._plans = plans
        self._alive: list[object] = []
        self._addresses: dict[int, int] = {}
        self._matrices: dict[str, Any] = {}
        self._routines: dict[tuple[int, ...], tuple[Any, int]] = {}
        tables = model_tables(plans, plans.template)
        # A library for each kernel of a step serves other models too, and they are compiled side by side.
        hot = {hash(batch.function): batch.function for group in hot_batches(plans) for batch in group}
        aside = [function for key, function in _distinct(tables).items() if key not in hot]
        self.wide: Wide | None = None
        self.engine = self._load(list(hot.values()), aside, lane_sources(plans, tables, hot))
        self.engine.shoal_open.argtypes, self.engine.shoal_open.restype = [c_void_p, c_void_p, c_void_p], c_void_p
        self.engine.shoal_go_on.argtypes = [c_void_p, c_double]
        self.engine.shoal_set_off.argtypes = self.engine.shoal_close.argtypes = [c_void_p]
        self.engine.shoal_close.restype = None
        self.work = work_for([*hot.values(), *aside])
        tables |= {
            "kernel_work": self.work,
            "stage_count": BDF_STAGES,
            "krylov": 0 if sundials.is_available() else DIRECTIONS,
            "pieces": _FIRST_PIECES if plans.system.delays else 0,
        }
        self.model, self.storage = self.struct("Model", tables), storage_for(tables)

    def _load(self, hot: list[ca.Function], aside: list[ca.Function], in_lanes: Mapping[int, Source]) -> ctypes.CDLL:
        """Returns the engine. `in_lanes` has, by their hashes, the sources of the hot kernels that run in lanes."""
        groups = [[function] for function in hot]
        texts = [in_lanes.get(hash(function)) or _source([function], _LARGEST_OPTIMISED) for function in hot]
        if aside:
            groups.append(aside)
            texts.append(_source(aside, _LARGEST_OPTIMISED_ASIDE))
        if in_lanes:
            texts.append(wide_source())
        engine, *libraries = load_libraries([_engine_source(), *texts])
        if in_lanes:
            self.wide = self.wide or Wide(libraries[-1], self._plans)
            libraries.pop()
            for function, library in zip(hot, libraries, strict=False):
                if hash(function) in in_lanes:
                    self.wide.lend_threads(library)
        for group, library in zip(groups, libraries, strict=True):
            for k, function in enumerate(group):
                self._addresses[hash(function)] = sundials.address(getattr(library, f"shoal_run{k}"))
        self._alive += groups
        return engine

    def struct(self, kind: str, values: Struct) -> Any:
        """Tables in memory, which last as long as this does."""
        made, fields = ctype(kind)(), fields_of(kind)
        for name, value in values.items():
            field = fields[name]
            if isinstance(value, dict):
                value = self.struct(field.kind, value)
            elif isinstance(value, ca.Function):
                value = self._addresses[hash(value)]
            elif isinstance(value, list):
                self._alive.append(
                    array := (ctype(field.kind) * len(value))(*(self.struct(field.kind, v) for v in value))
                )
                value = ctypes.addressof(array)
            elif field.is_pointer:
                self._alive.append(array := np.ascontiguousarray(value, float if field.kind == "double" else np.int32))
                value = array.ctypes.data
            setattr(made, name, int(value) if field.kind == "int" else value)
        return made

    def matrix(self, solver: str) -> Any:
        """The matrix of an implicit step. It is ordered only if a run needs it."""
        if solver not in self._matrices:
            matrix = matrices.stepping(self._plans, self._plans.equations, solver)
            self._matrices.setdefault(solver, self.struct("Matrix", matrix_struct(matrix)))
        return self._matrices[solver]

    def routine(self, slots: Sequence[int]) -> tuple[Any, int]:
        """A routine for any slots, and the working storage that it needs."""
        key = tuple(slots)
        if key not in self._routines:
            tables = values_of(self._plans.plan(slots))
            functions = _distinct(tables)
            if missing := [function for key, function in functions.items() if key not in self._addresses]:
                self._load(missing, [], lane_sources(self._plans, tables, {hash(f) for f in missing}))
            self._routines.setdefault(key, (self.struct("Routine", tables), work_for(list(functions.values()))))
        return self._routines[key]
