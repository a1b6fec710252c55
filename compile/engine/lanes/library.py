"""The library that large models share: the team of threads, vector operations and block factorisations."""

from __future__ import annotations

import ctypes
import os
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np

from ....base.errors import ModelError
from ...runtime import linear
from ...runtime.plans import Plans
from ...runtime.sundials import address
from ...toolchain.cache import Source
from .blocks import LARGEST_BLOCK, BlockTables, block_tables
from .machine import vector_unit
from .printing import prelude

_CACHE_LINE = 64
_MOST_THREADS = 64
_DECLARATIONS = f"""#include <stdlib.h>
#define CACHE_LINE {_CACHE_LINE}
#define MOST_THREADS {_MOST_THREADS}
#define LARGEST_BLOCK {LARGEST_BLOCK}
typedef Lanes LooseLanes __attribute__((aligned(8), may_alias));
"""


@cache
def wide_source() -> Source:
    unit = vector_unit()
    parts = (files(__package__).joinpath(name).read_text("utf-8") for name in ("threads.c", "vectors.c", "blocks.c"))
    return "\n".join([prelude(unit), _DECLARATIONS, *parts]), f"-O2 -pthread {unit.flags}"


class Blocks(ctypes.Structure):
    """That of blocks.c, with the factors that belong to one run."""

    _fields_ = (("count", ctypes.c_int), *((name, ctypes.c_void_p) for name in (*BlockTables._fields, "factors")))

    def __init__(self, tables: BlockTables) -> None:
        self._factors = np.zeros(len(tables.taken) + _CACHE_LINE)
        aligned = self._factors.ctypes.data + -self._factors.ctypes.data % _CACHE_LINE
        super().__init__(len(tables.bundles), *(table.ctypes.data for table in tables), aligned)


class Wide:
    """The loaded library, as one model uses it."""

    def __init__(self, library: ctypes.CDLL, plans: Plans) -> None:
        self._library, self._plans = library, plans

    def lend_threads(self, kernel: ctypes.CDLL) -> None:
        ctypes.c_void_p.in_dll(kernel, "shoal_share").value = address(self._library.shoal_share)

    def serve(self, functions: Any) -> None:
        """Get ready for a run, and fill in its `Wide` of host.h."""
        self._library.shoal_set_threads(min(thread_count(), _MOST_THREADS))
        for name in ("adopt_vector", "flush", "factorise_blocks", "divide_blocks"):
            setattr(functions, name, address(getattr(self._library, f"shoal_{name}")))

    def new_blocks(self) -> Blocks | None:
        """None if the subsystems do not suit lanes."""
        return Blocks(self._tables) if self._tables else None

    @cached_property
    def _tables(self) -> BlockTables | None:
        plans = self._plans
        return block_tables(plans.subsystems, *linear.entries(plans.equations.jacobian), vector_unit().lanes)


def thread_count() -> int:
    """$SHOAL_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("SHOAL_THREADS", "").strip()
    if not asked:
        from ....base.pools import cores

        return cores()
    if not (asked.isascii() and asked.isdigit() and int(asked) > 0):
        raise ModelError(f"SHOAL_THREADS is '{asked}', but must be a whole number from 1. Correct it, or unset it.")
    return int(asked)
