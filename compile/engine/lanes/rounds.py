"""The tables of a batch as kernel.c reads them. rounds.c explains them, and writes the most."""

from __future__ import annotations

import ctypes

import numpy as np

from ...ir.kernels import Indices
from .machine import vector_unit
from .packets import Packets

_CYCLES_A_PART = 20_000
"""About what it costs to hand work to another thread, thirty times over."""
_CYCLES_AN_INSTRUCTION = 2
_CYCLES_A_MISS = 20
"""For each load from beyond the caches. Many of them overlap."""
_NONE: Indices = np.zeros((0, 0), dtype=np.int32)


class _Table(ctypes.Structure):
    """That of rounds.c."""

    _fields_ = (
        ("places", ctypes.c_void_p),
        ("rows", ctypes.c_int),
        ("columns", ctypes.c_int),
        ("spare_of", ctypes.c_void_p),
    )

    def __init__(self, places: Indices, spare_of: Indices | None = None) -> None:
        self._places = np.ascontiguousarray(places, dtype=np.int32)
        super().__init__(self._places.ctypes.data, *places.shape, None if spare_of is None else spare_of.ctypes.data)


def cycles_a_round(instructions: int, gather: Indices, packets: Packets | None, outgrows_cache: bool) -> int:
    """A rough figure, by which the rounds are cut into parts for threads."""
    cycles, lanes = _CYCLES_AN_INSTRUCTION * instructions, vector_unit().lanes
    if not outgrows_cache:
        return cycles
    is_gathered = (np.diff(gather[:lanes], axis=0) > 1).any(axis=0)
    if packets:
        is_gathered &= packets.spare_of < 0
    return cycles + _CYCLES_A_MISS * int(np.where(is_gathered, lanes, 1).sum())


class Rounds(ctypes.Structure):
    """That of kernel.c. `library` is that of `wide_source`, and `cycles` what a round takes."""

    _fields_ = (
        *((name, ctypes.c_int) for name in ("parts", "sets", "packings")),
        *((name, ctypes.c_void_p) for name in ("rounds", "starts", "packed", "is_plain")),
    )

    def __init__(
        self, library: ctypes.CDLL, gather: Indices, scatter: Indices, cycles: int, packets: Packets | None
    ) -> None:
        lanes = vector_unit().lanes
        spare_of, read, packed = packets or (None, _NONE, np.zeros((0, lanes), dtype=np.int32))
        count, a_part = -(-len(gather) // lanes), max(_CYCLES_A_PART // cycles, 1)
        rounds = np.empty(count * (4 + (lanes + 3) * (gather.shape[1] + scatter.shape[1])), dtype=np.int32)
        starts = np.empty(-(-count // a_part) + 1, dtype=np.int32)
        tables = (_Table(gather, spare_of), _Table(read), _Table(scatter))
        library.shoal_write_rounds(*map(ctypes.byref, tables), a_part, rounds.ctypes, starts.ctypes)
        packings = np.ascontiguousarray(packed, dtype=np.int32).reshape(-1, lanes, lanes)
        is_plain = (packings[:, 1:] == packings[:, :-1] + 1).all(axis=(1, 2)).astype(np.int32)
        self._arrays = (rounds[: starts[-1]].copy(), starts, packings, is_plain)
        self.work = packings.size + lanes
        """The doubles of working storage that the packets need, with some to align them."""
        super().__init__(len(starts) - 1, read.shape[1], len(packings), *(array.ctypes.data for array in self._arrays))
