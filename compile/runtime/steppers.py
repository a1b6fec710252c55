"""CVODES and IDAS, one step at a time."""

from __future__ import annotations

import ctypes
from abc import ABC, abstractmethod
from typing import Any

from ..values import Vector
from .problem import Problem
from .sundials import address, library, replace_operation, view

_ADAMS, _BDF, _FUNCTIONAL, _NEWTON, _ONE_STEP, _LEFT, _RIGHT = 1, 2, 1, 2, 2, 1, 2
_KRYLOV = 10
_MOST_FAILURES = 30
"""In one step. SUNDIALS gives up after 7 to 10, which is too soon when a step must shrink by many orders."""


class StepFailure(Exception):
    """The integrator could not take a step. The argument says which of its tests failed."""


def check(flag: int) -> None:
    """CVODES and IDAS number these failures alike."""
    if flag < 0:
        raise StepFailure("accuracy" if flag == -2 else "error test" if flag == -3 else "iteration")


class Stepper(ABC):
    """An integrator with dense output. `step` and `seek` leave time and unknowns in the problem's vector."""

    @abstractmethod
    def restart(self, horizon: float, scale: float, max_step: float, slope: Vector | None) -> None:
        """Start from the vector, never to pass `horizon`. The first step is a small part of `scale`."""

    @abstractmethod
    def step(self) -> float: ...

    @abstractmethod
    def seek(self, t: float) -> None:
        """Interpolate within the last step."""

    @abstractmethod
    def local_errors(self) -> Vector: ...

    def handles(self) -> dict[str, float] | None:
        """What C needs to take steps by itself, if no step needs a check of ours."""
        return None

    def linear_effort(self) -> tuple[int, int]:
        """The iterations of Newton's method and of GMRES since the restart."""
        return 0, 0

    @abstractmethod
    def close(self) -> None: ...


class _Sundials(Stepper):
    plugin: str
    prefix: str
    _advance: Any
    _approximate = False
    _memory: int

    def __init__(self, problem: Problem) -> None:
        loaded = library(self.plugin)
        assert loaded is not None
        self._library, self._problem = loaded, problem
        self._vector, self._unknowns = problem.vector, problem.unknowns
        self._owned = [loaded.N_VNew_Serial(problem.size) for _ in range(3)]
        self._y, self._slope, self._scratch = self._owned
        for theirs, ours in problem.vector_operations.items():
            replace_operation(self._y, address(getattr(loaded, theirs)), problem.callback(ours))
        self._y_values = view(self._y)
        self._time = ctypes.c_double()
        self._time_address = ctypes.addressof(self._time)
        self._interpolate = getattr(loaded, self.prefix + "GetDky")

    def _call(self, name: str, *arguments: Any) -> None:
        flag = getattr(self._library, name)(self._memory, *arguments)
        if flag < 0:
            raise RuntimeError(f"{name} returned {flag}")

    def _configure(self, rtol: float, atol: Vector) -> None:
        view(self._scratch)[:] = atol
        self._call(self.prefix + "SVtolerances", rtol, self._scratch)
        self._call(self.prefix + "SetUserData", self._problem.user_data)
        self._call(self.prefix + "SetErrFile", None)
        self._call(self.prefix + "SetMaxErrTestFails", _MOST_FAILURES)
        self._call(self.prefix + "SetMaxConvFails", _MOST_FAILURES)

    def _aim(self, horizon: float, scale: float, max_step: float) -> None:
        self._call(self.prefix + "SetStopTime", horizon)
        # A limit of zero means none, but does not lift an earlier one.
        self._call(self.prefix + "SetMaxStep", min(max_step, 1e300))
        self._towards = min(horizon, float(self._vector[0]) + scale)

    def handles(self) -> dict[str, float] | None:
        pointers = {
            "advance": address(self._advance),
            "interpolate": address(self._interpolate),
            "memory": self._memory,
        }
        return None if self._approximate else {**pointers, "y": self._y, "slope": self._slope, "towards": self._towards}

    def _arrived(self, flag: int) -> float:
        check(flag)
        t = self._vector[0] = self._time.value
        self._unknowns[:] = self._y_values
        return t

    def seek(self, t: float) -> None:
        if self._interpolate(self._memory, t, 0, self._y) < 0:
            raise RuntimeError(f"t = {t!r} is outside the integrator's last step")
        self._vector[0] = t
        self._unknowns[:] = self._y_values

    def local_errors(self) -> Vector:
        self._call(self.prefix + "GetEstLocalErrors", self._scratch)
        return view(self._scratch).copy()

    def _count(self, name: str) -> int:
        count = ctypes.c_long()
        self._call(name, ctypes.byref(count))
        return count.value

    def close(self) -> None:
        if self._owned:
            getattr(self._library, self.prefix + "Free")(ctypes.byref(ctypes.c_void_p(self._memory)))
        while self._owned:
            self._library.N_VDestroy_Serial(self._owned.pop())


class Cvodes(_Sundials):
    plugin, prefix = "integrator_cvodes", "CVode"

    def __init__(self, problem: Problem, stiff: bool, whole: bool, rtol: float, atol: Vector) -> None:
        super().__init__(problem)
        self._memory = self._library.CVodeCreate(*((_BDF, _NEWTON) if stiff else (_ADAMS, _FUNCTIONAL)))
        self._advance, self._approximate = self._library.CVode, stiff and not whole
        self._y_values[:] = problem.unknowns
        self._call("CVodeInit", problem.callback("rates"), 0.0, self._y)
        self._configure(rtol, atol)
        if stiff:
            # From the left, a poor preconditioner makes a large residual look small, and the result silently wrong.
            self._call("CVSpgmr", _LEFT if whole else _RIGHT, _KRYLOV)
            self._call("CVSpilsSetPreconditioner", problem.callback("cvodes_setup"), problem.callback("cvodes_solve"))
            self._call("CVSpilsSetJacTimesVecFn", problem.callback("cvodes_multiply"))

    def restart(self, horizon: float, scale: float, max_step: float, slope: Vector | None) -> None:
        self._y_values[:] = self._unknowns
        self._call("CVodeReInit", self._vector[0], self._y)
        self._aim(horizon, scale, max_step)

    def step(self) -> float:
        t = self._arrived(self._advance(self._memory, self._towards, self._y, self._time_address, _ONE_STEP))
        # CVODES may accept a step in which GMRES only reduced the residual. Its error is then unknown.
        if self._approximate and self._count("CVSpilsGetNumConvFails"):
            raise StepFailure("linear solver")
        return t

    def linear_effort(self) -> tuple[int, int]:
        return self._count("CVodeGetNumNonlinSolvIters"), self._count("CVSpilsGetNumLinIters")


class Idas(_Sundials):
    plugin, prefix = "integrator_idas", "IDA"

    def __init__(self, problem: Problem, rtol: float, atol: Vector) -> None:
        super().__init__(problem)
        self._memory = self._library.IDACreate()
        self._advance = self._library.IDASolve
        self._y_values[:], view(self._slope)[:] = problem.unknowns, 0.0
        self._call("IDAInit", problem.callback("residuals"), 0.0, self._y, self._slope)
        self._configure(rtol, atol)
        # With no demand on GMRES, IDAS takes the preconditioner's answer as it is, which makes that a direct solver.
        self._call("IDASpgmr", 1)
        self._call("IDASpilsSetEpsLin", 1e300)
        self._call("IDASpilsSetPreconditioner", problem.callback("idas_setup"), problem.callback("idas_solve"))

    def restart(self, horizon: float, scale: float, max_step: float, slope: Vector | None) -> None:
        self._y_values[:], view(self._slope)[:] = self._unknowns, 0.0 if slope is None else slope
        self._call("IDAReInit", self._vector[0], self._y, self._slope)
        self._aim(horizon, scale, max_step)

    def step(self) -> float:
        return self._arrived(
            self._advance(self._memory, self._towards, self._time_address, self._y, self._slope, _ONE_STEP)
        )


def sundials_available() -> bool:
    return library(Cvodes.plugin) is not None
