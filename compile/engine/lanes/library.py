"""The library that large models share: the team of threads, vector operations and block factorisations."""

from __future__ import annotations

import ctypes
import os
from functools import cache, cached_property
from typing import Any

import numpy as np

from ....base.errors import ModelError
from ....base.processors import cores
from ...ir.kernels import Indices
from ...runtime import linear
from ...runtime.plans import Plans
from ...runtime.sundials import address
from ...toolchain.cache import Source
from ..arrangement import Arrangement
from ..layout import ctype, text_of
from ..tables import Struct
from .blocks import LARGEST_BLOCK, BlockTables, block_tables
from .machine import MOST_CACHED_UNKNOWNS, outgrows_cache, vector_unit
from .packets import packets_for
from .printing import prelude
from .rounds import Rounds, cycles_a_round

_CACHE_LINE = 64
_MOST_THREADS = 64
MOST_DIRECTIONS = 10
"""Of GMRES, as in sundials.c."""
_FUNCTIONS = (
    "share",
    "adopt_vector",
    "flush",
    "flush_lines",
    "weigh",
    "copy",
    "factorise_blocks",
    "divide_blocks",
    "solve_newton",
)
_DECLARATIONS = f"""#include <limits.h>
#include <stdlib.h>
#define CACHE_LINE {_CACHE_LINE}
#define MOST_CACHED_UNKNOWNS {MOST_CACHED_UNKNOWNS}
#define MOST_THREADS {_MOST_THREADS}
#define MOST_DIRECTIONS {MOST_DIRECTIONS}
#define LARGEST_BLOCK {LARGEST_BLOCK}
"""


@cache
def wide_source() -> Source:
    unit = vector_unit()
    parts = (
        text_of(f"lanes/{name}") for name in ("threads.c", "rounds.c", "vectors.c", "blocks.c", "newton.h", "krylov.c")
    )
    return "\n".join([prelude(unit), _DECLARATIONS, *parts]), f"-O2 -pthread {unit.flags}"


class Blocks(ctypes.Structure):
    """That of blocks.c, with the factors that belong to one run."""

    _fields_ = (("count", ctypes.c_int), *((name, ctypes.c_void_p) for name in (*BlockTables._fields, "factors")))

    def __init__(self, tables: BlockTables) -> None:
        self._factors = np.empty(len(tables.taken) + _CACHE_LINE, dtype=np.float32)
        aligned = self._factors.ctypes.data + -self._factors.ctypes.data % _CACHE_LINE
        super().__init__(len(tables.bundles), *(table.ctypes.data for table in tables), aligned)


class Wide:
    """The loaded library, as one model uses it."""

    def __init__(self, library: ctypes.CDLL, plans: Plans, arrangement: Arrangement | None) -> None:
        self.library, self._plans, self._arrangement = library, plans, arrangement
        self._functions = ctype("Wide")(**{name: address(getattr(library, f"shoal_{name}")) for name in _FUNCTIONS})

    def lend_threads(self, kernel: ctypes.CDLL) -> None:
        ctypes.c_void_p.in_dll(kernel, "shoal_share").value = address(self.library.shoal_share)

    def serve(self, host: Any) -> None:
        """Get ready for a run, and give its `Host` of host.h the library's functions."""
        self.library.shoal_set_threads(min(thread_count(), _MOST_THREADS))
        host.wide = self._functions

    def rounds(self, batch: Struct) -> Rounds:
        gather, lanes = batch["gather"], vector_unit().lanes
        packets = packets_for(gather, self._owners, lanes) if self._arrangement and gather.shape[1] >= lanes else None
        cycles = cycles_a_round(batch["run"].n_instructions(), gather, packets, outgrows_cache(self._plans.system.size))
        return Rounds(self.library, gather, batch["scatter"], cycles, packets)

    @cached_property
    def _owners(self) -> Indices:
        """The subsystem of each place of the run that is a state, and otherwise -1."""
        assert self._arrangement
        owners = np.full(len(self._arrangement.new), -1, dtype=np.int32)
        owners[1 + self._arrangement.new_state] = self._plans.subsystems
        return owners

    def new_blocks(self) -> Blocks | None:
        """None if the subsystems do not suit lanes."""
        return Blocks(self._tables) if self._tables else None

    @cached_property
    def _tables(self) -> BlockTables | None:
        plans, arrangement = self._plans, self._arrangement
        places = arrangement.new_state if arrangement else None
        tables = block_tables(plans.subsystems, *linear.entries(plans.equations.jacobian), vector_unit().lanes, places)
        if tables and arrangement:
            return tables._replace(taken=np.append(arrangement.new_nonzero, np.int32(-1))[tables.taken])
        return tables


def thread_count() -> int:
    """$SHOAL_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("SHOAL_THREADS", "").strip()
    if not asked:
        return cores()
    if not (asked.isascii() and asked.isdigit() and int(asked) > 0):
        raise ModelError(f"SHOAL_THREADS is '{asked}', but must be a whole number from 1. Correct it, or unset it.")
    return int(asked)
