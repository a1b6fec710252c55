"""What this machine's vector unit can do, and what its caches hold."""

from __future__ import annotations

import ctypes
import platform
from functools import cache
from typing import NamedTuple

from ...toolchain.compilers import processor


class VectorUnit(NamedTuple):
    lanes: int
    """How many doubles one instruction works on."""
    flags: str
    """For the compiler."""
    letter: str | None = None
    """Of this unit in the names of glibc's vector functions."""


# The widest first, each under the feature that Linux lists for it.
_X86 = {
    "avx512dq": VectorUnit(8, "-march=native -mprefer-vector-width=512", "e"),
    "avx2": VectorUnit(4, "-march=native", "d"),
}
_ANY = VectorUnit(2, "")
"""Every 64-bit processor has this much."""
MOST_CACHED_UNKNOWNS = 100_000
"""A stepper goes over a dozen vectors or more, and a core can count on about 10 MB of cache."""


def outgrows_cache(unknowns: int) -> bool:
    """Whether the kernels of such a model wait for the memory, and not for their arithmetic."""
    return unknowns > MOST_CACHED_UNKNOWNS


@cache
def vector_unit() -> VectorUnit:
    features = processor().split()
    return next((unit for feature, unit in _X86.items() if feature in features), _ANY)


@cache
def vector_library() -> ctypes.CDLL | None:
    """Loaded for all to see, so that no compiler needs to know where it is."""
    if platform.system() != "Linux":
        return None
    try:
        return ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL)
    except OSError:
        return None


def vector_function(name: str, arguments: int, unit: VectorUnit) -> str | None:
    """The symbol of glibc's function for all lanes at once, if it has one."""
    library = vector_library() if unit.letter else None
    symbol = f"_ZGV{unit.letter}N{unit.lanes}{'v' * arguments}_{name}"
    return symbol if library and hasattr(library, symbol) else None
