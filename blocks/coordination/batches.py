"""A CasADi function at many points at once."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .values import Array


def at_each_row(function: ca.Function, *arguments: Array) -> Array:
    """The one output, flattened by columns, for each row of the arguments, which are dense vectors."""
    count = len(arguments[0])
    # CasADi works in NumPy's own memory. Converting to its matrices and back takes far longer than evaluating.
    held = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    nonzeros = np.zeros((count, function.nnz_out(0)))
    if nonzeros.size:
        buffer: Any
        buffer, evaluate = function.map(count).buffer()
        for place, argument in enumerate(held):
            if argument.size:
                buffer.set_arg(place, argument.data)
        buffer.set_res(0, nonzeros.ravel().data)
        evaluate()
    found = np.zeros((count, function.numel_out(0)))
    found[:, function.sparsity_out(0).find()] = nonzeros
    return found
