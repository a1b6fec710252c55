"""Choose the method and the linear solver while a run goes on."""

from __future__ import annotations

import numpy as np

from .consistency import Consistency
from .problem import Problem
from .settings import Settings
from .steppers import Cvodes, Idas, Stepper, sundials_available

_FEW_STEPS = 500
"""A run whose remaining length is fewer of its fastest time constants than this is not worth a Jacobian."""
_HELD_BACK = 0.02
"""Step size times spectral radius from which stiffness may be what limits Adams's method, at its highest order."""
_STABLE = 0.3
"""The same product, below which Adams's method could take the steps that BDF is taking."""
_MANY_STEPS = 3000
_TRIAL_STEPS = 120
_RIVAL = {"adams": "bdf", "bdf": "adams"}
_WORTH = {"adams": 1.5, "bdf": 1.0}
"""A step of Adams's method costs less, and damps an oscillation less."""
_LOOSENINGS = 2
_MOST_ITERATIONS = 4.0
"""Of GMRES for each of Newton's method. Beyond this the blocks are too strongly coupled to stand for the whole."""


class Tuner:
    """Owns the stepper. An ODE starts with Adams's method, which needs no Jacobian, unless its run is long.

    Now and then the other method gets a trial, and stays if its steps are longer. Every choice rests on counts of
    steps and never on the clock, so a run repeats exactly.
    """

    def __init__(self, problem: Problem, consistency: Consistency, settings: Settings) -> None:
        self.problem, self.consistency, self.settings = problem, consistency, settings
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
        self._free = self.method == "adams" and settings.method == "auto"
        self._retaken = 0
        self.loosened = 0
        """How often the tolerance on algebraic unknowns has been widened. They must then be solved for at outputs."""
        self._mark, self._next_trial = (0, 0.0), {"adams": 1000, "bdf": 0}
        self._trial: tuple[int, float] | None = None
        """The step count at which a method's trial ends, and the step size that it has to beat."""
        if self._free and self._spectral_radius() * settings.stop > _FEW_STEPS:
            self.method = "bdf"
        self.stepper = self._build()

    def _build(self) -> Stepper:
        problem, tolerances = self.problem, (self.settings.rtol, self.atol)
        if self.method == "radau":
            from .portable import Portable

            return Portable(problem, self.consistency, *tolerances)
        if self.method == "bdf":
            problem.use_linear_solver(self.linear_solver)
        if problem.size > problem.states:
            return Idas(problem, *tolerances)
        return Cvodes(problem, self.method == "bdf", self.linear_solver == "direct", *tolerances)

    def _replace(self, method: str, linear_solver: str) -> bool:
        self.method, self.linear_solver = method, linear_solver
        self.stepper.close()
        self.stepper = self._build()
        return True

    def fall_back(self) -> bool:
        """Move to the next more robust choice that the user has left open. The stepper then needs a restart."""
        self._trial = None
        if self.method == "adams" and self._free:
            self._free = False
            return self._replace("bdf", self.linear_solver)
        if self.method == "bdf" and self.linear_solver == "blocks" and self.settings.linear_solver == "auto":
            return self._replace("bdf", "direct")
        algebraic = slice(self.problem.states, self.problem.states + len(self.problem.routines.system.algebraic))
        if self.method == "bdf" and self.atol[algebraic].size and self.loosened < _LOOSENINGS:
            # In an ill-conditioned loop, such as a bridge of diodes, rounding alone can exceed the tolerance.
            self.atol[algebraic] *= 1000
            self.loosened += 1
            return self._replace("bdf", self.linear_solver)
        return False

    def forgives(self, test: str) -> bool:
        """A rare step that the blocks could not solve is taken again, shorter: the whole factorisation may be dear."""
        self._retaken += test == "linear solver"
        return test == "linear solver" and self._retaken <= 3 + self._mark[0] // 100

    def pace(self, steps: int) -> float:
        """The mean size of the steps since the last review, after this many in all."""
        return (float(self.problem.vector[0]) - self._mark[1]) / (steps - self._mark[0])

    def review(self, steps: int) -> bool:
        """Reconsider the choice, after this many steps in all. True if the stepper has been replaced."""
        t = float(self.problem.vector[0])
        step, remaining = self.pace(steps), self.settings.stop - t
        self._mark = (steps, t)
        if self._trial:
            due, rival_step = self._trial
            if steps >= due:
                self._trial = None
                if step * _WORTH[self.method] < rival_step:
                    self._next_trial[self.method] = 3 * steps
                    return self._replace(_RIVAL[self.method], self.linear_solver)
        elif self._free and steps >= self._next_trial[_RIVAL[self.method]]:
            radius = self._spectral_radius()
            stiff = radius * remaining > _FEW_STEPS and radius * step > _HELD_BACK
            smooth = radius * step < _STABLE and remaining > _MANY_STEPS * step
            if stiff if self.method == "adams" else smooth:
                self._trial = (steps + _TRIAL_STEPS, step * _WORTH[self.method])
                return self._replace(_RIVAL[self.method], self.linear_solver)
            if self.method == "bdf":
                self._next_trial["adams"] = 2 * steps
        if self.method == "bdf" and self.linear_solver == "blocks":
            newton, gmres = self.stepper.linear_effort()
            return gmres > _MOST_ITERATIONS * newton + 50 and self.fall_back()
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
