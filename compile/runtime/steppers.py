"""CVODES and IDAS, one step at a time, with their callbacks in Python. sundials.c is their twin, and explains them."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from ..engine import thresholds
from ..engine.faults import Code
from ..values import Vector
from .stepping import Equations, StepFailure, Stepper
from .sundials import D, N, P, address, library, view

_ADAMS, _BDF, _FUNCTIONAL, _NEWTON, _ONE_STEP, _LEFT, _RIGHT = 1, 2, 1, 2, 2, 1, 2
_TOO_MUCH_ACCURACY = -2
_DIRECTIONS = 10
_UNTESTED = 1e-30
"""The weight of an unknown that takes no part in the error test."""
_NO_LIMIT = 1e300


class _Views(dict[int, Vector]):
    def __missing__(self, vector: int) -> Vector:
        self[vector] = view(vector)
        return self[vector]


class _Sundials(Stepper):
    plugin: str
    prefix: str
    _memory: int

    def __init__(self, equations: Equations, solver: str) -> None:
        loaded = library(self.plugin)
        assert loaded is not None
        self._library, self._equations, self._instance = loaded, equations, equations.instance
        self._states, self._solver = self._instance.states, solver
        self._owned = [loaded.N_VNew_Serial(self._instance.system.size) for _ in range(2)]
        self._y, self._slope = self._owned
        self._views = _Views()
        self._views[self._y][:] = self._views[self._slope][:] = 0.0
        self._callbacks: list[Any] = []
        self._error: BaseException | None = None
        self._time = ctypes.c_double()
        self._reached = self._longest = self._towards = self._shift = 0.0
        self._nonzeros = np.zeros(0)
        self._divide: Callable[[Vector], Vector] | None = None

    def _callback(self, method: Callable[..., bool], *arguments: Any) -> int:
        """`arguments` are the types of its arguments, up to the last that it uses."""

        def guarded(*values: Any) -> int:
            try:
                return int(method(*values)) if self._error is None else -1
            except BaseException as error:  # It cannot pass through SUNDIALS, so the step raises it.
                self._error = error
                return -1

        self._callbacks.append(ctypes.CFUNCTYPE(N, *arguments)(guarded))
        return address(self._callbacks[-1])

    def _call(self, name: str, *arguments: Any) -> None:
        getattr(self._library, name)(self._memory, *arguments)

    def _configure(self) -> None:
        self._call(self.prefix + "WFtolerances", self._callback(self._weights, P, P))
        self._call(self.prefix + "SetErrFile", None)
        self._call(self.prefix + "SetMaxErrTestFails", thresholds.MOST_FAILURES)
        self._call(self.prefix + "SetMaxConvFails", thresholds.MOST_FAILURES)

    def _weights(self, y: int, out: int) -> bool:
        weights, tested = self._views[out], self._instance.tested
        weights[:tested] = 1 / self._equations.scales.weights(self._views[y])
        weights[self._states if self._equations.is_reduced else tested :] = _UNTESTED
        return False

    def _rates(self, local: float, y: int, out: int) -> bool:
        self._equations.load(local, self._views[y])
        rates = self._equations.rates()
        if rates is not None:
            self._views[out][:] = rates
        return rates is None

    def _differentiate(self, local: float, y: int) -> None:
        self._equations.load(local, self._views[y])
        self._nonzeros = self._equations.slopes()

    def _factorise(self, shift: float) -> bool:
        """shift E - J, where E picks the states. True if no step can be tried."""
        pattern, size = self._instance.plans.pattern(self._solver), self._instance.system.size
        entries = -np.append(self._nonzeros, 0.0)[pattern.taken]
        entries[pattern.diagonal[: self._states]] += shift
        self._shift = shift
        try:
            self._divide = splu(csc_array((entries, pattern.rows, pattern.starts), shape=(size, size))).solve
        except RuntimeError:
            self._divide = None
        return self._divide is None and not self._equations.is_reduced

    def _begin(self, stretch: float) -> None:
        self._views[self._y][:] = self._instance.unknowns
        self._reached, self._longest, self._towards = 0.0, 0.0, stretch

    def _advance(self, towards: float) -> int:
        raise NotImplementedError

    def step(self, until: float, longest: float) -> float:
        # SUNDIALS heeds a lower limit only once it changes its step, but always a time to stop.
        if longest < self._longest and self._reached + longest < until:
            until = min(self._reached + longest, (self._reached + until) / 2)
        self._longest = longest
        self._call(self.prefix + "SetStopTime", until)
        self._call(self.prefix + "SetMaxStep", min(longest, _NO_LIMIT))
        flag = self._advance(min(self._towards, until))
        if self._error is not None:
            raise self._error
        if flag < 0:
            raise StepFailure(Code.ACCURACY if flag == _TOO_MUCH_ACCURACY else Code.STEP_SIZE)
        self._reached = self._time.value
        self._equations.load(self._reached, self._views[self._y])
        return self._reached

    def interpolate(self, local: float) -> None:
        self._call(self.prefix + "GetDky", min(local, self._reached), 0, self._y)
        self._equations.load(local, self._views[self._y])

    def errors(self) -> Vector:
        self._call(self.prefix + "GetEstLocalErrors", self._slope)
        return self._views[self._slope].copy()

    def close(self) -> None:
        # What is freed is first forgotten, so that an exception in between cannot have it freed twice.
        owned, self._owned = self._owned, []
        self._views.clear()
        if owned:
            getattr(self._library, self.prefix + "Free")(ctypes.byref(ctypes.c_void_p(self._memory)))
        for vector in owned:
            self._library.N_VDestroy_Serial(vector)
        self._callbacks.clear()


class Cvodes(_Sundials):
    plugin, prefix = "integrator_cvodes", "CVode"

    def __init__(self, equations: Equations, stiff: bool, solver: str) -> None:
        super().__init__(equations, solver)
        self._memory = self._library.CVodeCreate(*((_BDF, _NEWTON) if stiff else (_ADAMS, _FUNCTIONAL)))
        self._approximate, self._in_round = stiff and solver == "blocks", False
        self._jacobian_gamma = 0.0
        self._call("CVodeInit", self._callback(self._rates, D, P, P), 0.0, self._y)
        self._configure()
        if stiff:
            set_up = self._callback(self._set_up, D, P, P, N, ctypes.POINTER(N), D)
            self._call("CVSpgmr", _RIGHT if self._approximate else _LEFT, _DIRECTIONS)
            self._call("CVSpilsSetPreconditioner", set_up, self._callback(self._solve, D, P, P, P, P, D))
            self._call("CVSpilsSetJacTimesVecFn", self._callback(self._multiply, P, P))

    def _set_up(self, local: float, y: int, _: int, reuse: int, fresh: Any, gamma: float) -> bool:
        reuse = reuse and gamma < thresholds.JACOBIAN_REACH * self._jacobian_gamma
        if not reuse:
            self._jacobian_gamma = gamma
            self._differentiate(local, y)
            layout = self._instance.plans.equations.jacobian
            shape = (self._states, self._states)
            if self._approximate:
                self._jacobian = csr_array((self._nonzeros, layout.columns - 1, layout.row_starts), shape=shape)
        fresh[0] = not reuse
        return self._factorise(1 / gamma)

    def _solve(self, _t: float, _y: int, _f: int, right: int, out: int, gamma: float) -> bool:
        if self._in_round:
            self._views[out][:], self._in_round = self._views[right], False
        elif self._divide:
            drift = 1.0 if self._approximate else gamma * self._shift
            self._views[out][:] = self._divide(self._views[right] * (self._shift * 2 / (1 + drift)))
        return self._divide is None

    def _multiply(self, x: int, out: int) -> bool:
        self._in_round = not self._approximate
        self._views[out][:] = np.asarray(self._jacobian @ self._views[x]) if self._approximate else 0.0
        return False

    def restart(self, rates: Vector, stretch: float) -> None:
        self._begin(stretch)
        self._call("CVodeReInit", 0.0, self._y)

    def _advance(self, towards: float) -> int:
        flag: int = self._library.CVode(self._memory, towards, self._y, ctypes.addressof(self._time), _ONE_STEP)
        # CVODES may accept a step in which GMRES only reduced the residual. Its error is then unknown.
        if flag >= 0 and self._approximate and self._count("CVSpilsGetNumConvFails"):
            raise StepFailure(Code.LINEAR_SOLVER)
        return flag

    def _count(self, name: str) -> int:
        count = ctypes.c_long()
        self._call(name, ctypes.byref(count))
        return count.value

    def linear_effort(self) -> tuple[int, int]:
        return self._count("CVodeGetNumNonlinSolvIters"), self._count("CVSpilsGetNumLinIters")


class Idas(_Sundials):
    plugin, prefix = "integrator_idas", "IDA"

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations, "direct")
        self._memory = self._library.IDACreate()
        self._call("IDAInit", self._callback(self._residuals, D, P, P, P), 0.0, self._y, self._slope)
        self._configure()
        self._call("IDASpgmr", 1)
        self._call("IDASpilsSetEpsLin", _NO_LIMIT)
        set_up, solve = self._callback(self._set_up, D, P, P, P, D), self._callback(self._solve, D, P, P, P, P, P, D)
        self._call("IDASpilsSetPreconditioner", set_up, solve)

    def _residuals(self, local: float, y: int, slope: int, out: int) -> bool:
        is_bad = self._rates(local, y, out)
        values = np.negative(self._views[out], out=self._views[out])
        values[: self._states] += self._views[slope][: self._states]
        return is_bad

    def _set_up(self, local: float, y: int, _slope: int, _f: int, shift: float) -> bool:
        self._differentiate(local, y)
        return self._factorise(shift)

    def _solve(self, _t: float, _y: int, _slope: int, _f: int, right: int, out: int, shift: float) -> bool:
        scaled, answer = self._views[right].copy(), self._views[out]
        scaled[: self._states] *= 2 / (1 + shift / self._shift)
        if self._divide:
            answer[:] = self._divide(scaled)
        else:
            answer[:] = 0.0
            answer[: self._states] = scaled[: self._states] / self._shift
        if self._equations.is_reduced:
            answer[self._states : self._instance.tested] = 0.0
        return False

    def restart(self, rates: Vector, stretch: float) -> None:
        self._begin(stretch)
        slope = self._views[self._slope]
        slope[:] = self._equations.consistency.slope(rates)
        if self._equations.is_reduced:
            slope[self._states :] = 0.0
        self._call("IDAReInit", 0.0, self._y, self._slope)

    def _advance(self, towards: float) -> int:
        time = ctypes.addressof(self._time)
        flag: int = self._library.IDASolve(self._memory, towards, time, self._y, self._slope, _ONE_STEP)
        return flag
