"""Choose the method and the linear solver while a run goes on."""

from __future__ import annotations

import numpy as np

from .consistency import Consistency
from .problem import Problem
from .settings import Settings
from .steppers import Cvodes, Idas, Stepper, sundials_available

_STABILITY_BOUND = 0.35
"""Adams's method is held back by stiffness, not by accuracy, once step size times spectral radius exceeds this."""
_MOST_ITERATIONS = 4.0
"""Of GMRES for each of Newton's method. Beyond this the blocks are too strongly coupled to stand for the whole."""


class Tuner:
    """Owns the stepper. An ODE starts with Adams's method, which needs no Jacobian, and moves to BDF if it is stiff."""

    def __init__(self, problem: Problem, consistency: Consistency, settings: Settings, max_step: float) -> None:
        self.problem, self.consistency, self.settings, self.max_step = problem, consistency, settings, max_step
        routines = problem.routines
        self.atol = np.full(problem.size, settings.atol)
        # The multipliers are of index two and zero in truth; they take no part in the error test.
        self.atol[problem.size - len(routines.system.multipliers) :] = 1e30
        explicit = (
            problem.size == problem.states
            and settings.method != "bdf"
            and (routines.tuned or settings.method == "adams")
        )
        self.method = "radau" if not sundials_available() else "adams" if explicit else "bdf"
        self.linear_solver = routines.linear_solver if settings.linear_solver == "auto" else settings.linear_solver
        self._direction = np.cos(2.4 * np.arange(problem.size))
        self._strikes = 0
        self.stepper = self._build()

    def _build(self) -> Stepper:
        problem, tolerances = self.problem, (self.settings.rtol, self.atol, self.max_step)
        if self.method == "radau":
            from .portable import Portable  # scipy.integrate is slow to import.

            return Portable(problem, self.consistency, *tolerances)
        if self.method == "bdf":
            problem.use_linear_solver(self.linear_solver)
        if problem.size > problem.states:
            return Idas(problem, *tolerances)
        return Cvodes(problem, self.method == "bdf", *tolerances)

    def fall_back(self) -> bool:
        """Move to the next more robust choice that the user has left open. The stepper then needs a restart."""
        if self.method == "adams" and self.settings.method == "auto":
            self.method = "bdf"
        elif self.method == "bdf" and self.linear_solver == "blocks" and self.settings.linear_solver == "auto":
            self.linear_solver = "direct"
        else:
            return False
        self.stepper.close()
        self.stepper = self._build()
        return True

    def struggling(self, step: float) -> bool:
        """Whether the present choice is a poor one at the point in the vector, which a step of this size reached."""
        if self.method == "adams" and self.settings.method == "auto":
            product = step * self._spectral_radius()
            self._strikes = self._strikes + 1 if product > _STABILITY_BOUND else 0
            return self._strikes >= 2
        if self.method == "bdf" and self.linear_solver == "blocks":
            newton, gmres, failures = self.stepper.linear_effort()
            return gmres > _MOST_ITERATIONS * newton + 50 or failures > 0.05 * newton + 5
        return False

    def _spectral_radius(self) -> float:
        """By power iteration on differences of the rates. It steers a choice only, so a rough value will do."""
        problem = self.problem
        point, rates = problem.unknowns.copy(), problem.equations().copy()
        size = 1e-8 * (1e-3 + float(np.abs(point).max()))
        growth = []
        for _ in range(6):
            problem.unknowns[:] = point + size * self._direction
            change = (problem.equations() - rates) / size
            growth.append(float(np.abs(change).max()))
            if not 0 < growth[-1] < np.inf:
                self._direction = np.cos(2.4 * np.arange(problem.size))
                break
            self._direction = change / growth[-1]
        problem.unknowns[:] = point
        # Of two successive factors the geometric mean, as a complex pair makes them alternate.
        return float(np.sqrt(growth[-1] * growth[-2])) if len(growth) == 6 else 0.0
