"""Calls to CasADi functions that SX does not look into, such as interpolants."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from itertools import accumulate
from typing import Any

import casadi as ca

from ...base.errors import ModelError


@dataclass(frozen=True)
class Callee:
    """One nonzero of a function's outputs. Two are equal if the functions have the same content."""

    digest: bytes
    output: int
    function: ca.Function = field(compare=False, repr=False)

    def outputs(self, arguments: tuple[Any, ...]) -> Any:
        """All output nonzeros as a column, from all input nonzeros: numbers or SX."""
        function = self.function
        sizes = [function.nnz_in(k) for k in range(function.n_in())]
        columns = ca.vertsplit(ca.vcat(list(arguments)), [0, *accumulate(sizes)])
        # Left to itself CasADi would inline a spline's derivative, which SX cannot hold.
        results = function.call([type(c)(function.sparsity_in(k), c) for k, c in enumerate(columns)], False, True)
        return ca.vcat([ca.vec(result.nz[:]) for result in results])


def callee(function: ca.Function, output: int) -> Callee:
    return Callee(_digest(_ByAddress(function)), output, function)


class _ByAddress:
    def __init__(self, function: ca.Function) -> None:
        self.function = function

    def __hash__(self) -> int:
        return hash(self.function)

    def __eq__(self, other: object) -> bool:
        return hash(self) == hash(other)


@lru_cache(maxsize=64)
def _digest(held: _ByAddress) -> bytes:
    try:
        return sha256(held.function.serialize().encode()).digest()
    except RuntimeError:
        raise ModelError(
            f"The function '{held.function.name()}' cannot be part of a model, because CasADi cannot store it. "
            "Write it in CasADi's operations instead of a Python callback."
        ) from None
