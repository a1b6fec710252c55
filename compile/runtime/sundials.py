"""The C interfaces of CVODES and IDAS, as CasADi's plugins carry them.

CasADi's own integrators go from one output time to the next and never show a step. Locating events needs every step
and its interpolant, so Shoal calls the same SUNDIALS (2.6) directly. Only public functions are used, but that they are
exported is CasADi's choice: tests/compile/test_casadi.py fails if it changes. The Windows wheel does not export them.
"""

from __future__ import annotations

import ctypes
from ctypes import c_double, c_int, c_long, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ..values import Vector

P, D, N = c_void_p, c_double, c_int

_SIGNATURES: dict[str, dict[str, list[Any]]] = {
    "integrator_cvodes": {
        "CVodeCreate": [N, N],
        "CVodeInit": [P, P, D, P],
        "CVodeReInit": [P, D, P],
        "CVodeWFtolerances": [P, P],
        "CVodeSetUserData": [P, P],
        "CVodeSetErrFile": [P, P],
        "CVodeSetMaxStep": [P, D],
        "CVodeSetMaxErrTestFails": [P, N],
        "CVodeSetMaxConvFails": [P, N],
        "CVodeSetStopTime": [P, D],
        "CVSpgmr": [P, N, N],
        "CVSpilsSetPreconditioner": [P, P, P],
        "CVSpilsSetJacTimesVecFn": [P, P],
        "CVSpilsGetNumLinIters": [P, P],
        "CVSpilsGetNumConvFails": [P, P],
        "CVode": [P, D, P, P, N],
        "CVodeGetDky": [P, D, N, P],
        "CVodeGetNumNonlinSolvIters": [P, P],
        "CVodeGetEstLocalErrors": [P, P],
        "CVodeFree": [P],
    },
    "integrator_idas": {
        "IDACreate": [],
        "IDAInit": [P, P, D, P, P],
        "IDAReInit": [P, D, P, P],
        "IDAWFtolerances": [P, P],
        "IDASetUserData": [P, P],
        "IDASetErrFile": [P, P],
        "IDASetMaxStep": [P, D],
        "IDASetMaxErrTestFails": [P, N],
        "IDASetMaxConvFails": [P, N],
        "IDASetStopTime": [P, D],
        "IDASpgmr": [P, N],
        "IDASpilsSetPreconditioner": [P, P, P],
        "IDASpilsSetEpsLin": [P, D],
        "IDASolve": [P, D, P, P, P, N],
        "IDAGetDky": [P, D, N, P],
        "IDAGetEstLocalErrors": [P, P],
        "IDAFree": [P],
    },
}
_RETURN_POINTERS = {"CVodeCreate", "IDACreate", "N_VNew_Serial"}
_VECTORS = {"N_VNew_Serial": [c_long], "N_VDestroy_Serial": [P]}


@cache
def library(plugin: str) -> ctypes.CDLL | None:
    """A plugin with its functions declared, or None where it does not export them."""
    # Asking for a plugin loads it, and unlike load_integrator does not warn if it is loaded already.
    ca.has_integrator(plugin.removeprefix("integrator_"))
    for suffix in (".so", ".dylib", ".dll"):
        path = Path(ca.__file__).with_name(f"libcasadi_{plugin}{suffix}")
        if path.exists():
            try:
                loaded = ctypes.CDLL(str(path))
                for function, arguments in (_SIGNATURES[plugin] | _VECTORS).items():
                    getattr(loaded, function).argtypes = arguments
                    getattr(loaded, function).restype = P if function in _RETURN_POINTERS else N
            except (OSError, AttributeError):
                return None
            return loaded
    return None


class _Content(ctypes.Structure):
    _fields_ = (("length", c_long), ("own_data", c_int), ("data", ctypes.POINTER(c_double)))


def view(vector: int) -> Vector:
    """The numbers of a serial N_Vector, without a copy."""
    content = _Content.from_address(c_void_p.from_address(vector).value or 0)
    address = ctypes.cast(content.data, c_void_p).value or 0
    return np.frombuffer((c_double * content.length).from_address(address))


def is_available() -> bool:
    """Whether SUNDIALS can be stepped on this platform."""
    return library("integrator_cvodes") is not None


def address(function: Any) -> int:
    """Of a C function. `ctypes.cast` would tie a callback to itself, and keep all that it refers to alive."""
    return c_void_p.from_address(ctypes.addressof(function)).value or 0
