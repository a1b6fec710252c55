"""Choose the method and the linear solver while a run goes on. choice.c is its twin."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from ..engine import thresholds
from ..engine.faults import Code
from . import sundials
from .explicit import Explicit
from .instance import irregular
from .plans import Plans
from .settings import Settings
from .stepping import Equations, Stepper

_POWER_ROUNDS = 6


class FirstChoice(NamedTuple):
    """What the settings ask for, and what they leave to the engine."""

    method: str
    solver: str
    method_is_free: bool
    solver_is_free: bool


def first_choice(plans: Plans, settings: Settings) -> FirstChoice:
    is_free = settings.method == "auto" and plans.tuned and plans.system.size == len(plans.system.states)
    method = settings.method
    if is_free or (method == "adams" and not sundials.is_available()):
        method = "explicit"
    solver = plans.linear_solver if settings.linear_solver == "auto" else settings.linear_solver
    return FirstChoice("bdf" if method == "auto" else method, solver, is_free, settings.linear_solver == "auto")


def _bridge_for(radius: float) -> float:
    return thresholds.BRIDGE / radius if radius else inf


class Choice:
    """Owns the stepper. An ODE starts with the explicit one, unless its run is long against its fastest motion.

    Now and then the other kind gets a trial, and stays if its steps are worth more. Every choice rests on counts of
    steps and never on the clock, so a run repeats exactly.

    BDF starts at order 1, and follows fast motions with short steps until they have died away. So in a large model the
    explicit stepper, which has no history to lose, bridges that time: at the start, and after each event.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._instance = equations, equations.instance
        first = first_choice(self._instance.plans, self._instance.settings)
        self.method, self.solver, self._method_is_free, self._solver_is_free = first
        self._direction = irregular(self._instance.system.size)
        self._retaken = 0
        self._next_trial = {"explicit": thresholds.FIRST_NONSTIFF_TRIAL, "bdf": 0}
        self._trial: tuple[int, float] | None = None
        """The step count at which a method's trial ends, and the worth that it has to beat."""
        self._bridge_length, self.bridge_end = 0.0, inf
        """The end, a time, is infinite unless the explicit stepper stands in for BDF."""
        radius = self._spectral_radius() if self._method_is_free else 0.0
        if radius * self._instance.settings.span > thresholds.FEW_STEPS:
            self.method = "explicit" if self._may_bridge() and self._begin_bridge(radius) else "bdf"
        self.stepper = self._build()

    def _build(self) -> Stepper:
        if self.method == "explicit":
            return Explicit(self._equations)
        # These import much of SciPy, which a run that is not stiff never needs.
        if not sundials.is_available():
            from .portable import Portable

            return Portable(self._equations)
        from .steppers import Cvodes, Idas

        if self._instance.system.size > self._instance.states:
            return Idas(self._equations)
        return Cvodes(self._equations, self.method == "bdf", self.solver)

    def _may_bridge(self) -> bool:
        return self._method_is_free and not self._trial and self._instance.system.size >= thresholds.FEWEST_BRIDGED

    def _begin_bridge(self, radius: float) -> bool:
        """From here, if that pays for a model with this spectral radius."""
        span = self._instance.settings.span
        if not radius * span * thresholds.SHORTEST_BRIDGE < thresholds.BRIDGE:
            return False
        self._bridge_length = min(_bridge_for(radius), span)
        self.bridge_end = self._instance.time + self._bridge_length
        return True

    def bridge_event(self) -> None:
        """Before the stepper starts afresh at an event."""
        if self.bridge_end < inf:
            self.bridge_end = self._instance.time + self._bridge_length
        elif self.method == "bdf" and self._may_bridge() and self._begin_bridge(self._spectral_radius()):
            self._replace("explicit", self.solver)

    def _end_bridge(self) -> bool:
        """The model may have become stiffer on the way. True if BDF has taken over."""
        t = self._instance.time
        if t <= self.bridge_end:
            length = min(self._bridge_length, _bridge_for(self._spectral_radius()))
            self.bridge_end -= self._bridge_length - length
            self._bridge_length = length
        origin, horizon = self._equations.origin, self._equations.horizon
        if self.bridge_end < t < horizon and horizon - origin < thresholds.BRIDGE_REACH * self._bridge_length:
            self.bridge_end = horizon
        return t > self.bridge_end and self._replace("bdf", self.solver)

    def _replace(self, method: str, solver: str) -> bool:
        self.method, self.solver = method, solver
        if method == "bdf":
            self.bridge_end = inf
        self.stepper.close()
        self.stepper = self._build()
        return True

    def fall_back(self, cause: Code, steps: int) -> bool:
        """Move to the next more robust choice that the user has left open. True if a step is worth another try."""
        if cause is Code.LINEAR_SOLVER:
            self._retaken += 1
            if self._retaken <= thresholds.MOST_RETAKEN + steps // 100:
                return True
        self._trial = None
        if self.method != "bdf" and self._method_is_free:
            self._method_is_free = False
            return self._replace("bdf", self.solver)
        uses_blocks = self.method == "bdf" and self.solver == "blocks"
        return uses_blocks and self._solver_is_free and self._replace("bdf", "direct")

    def reconsider(self, steps: int, pace: float) -> bool:
        """After this many steps, the last of them `pace` long. True if the stepper has been replaced."""
        if self.bridge_end < inf:
            return self._end_bridge()
        rival = "explicit" if self.method == "bdf" else "bdf"
        worth = pace * (1.0 if self.method == "bdf" else thresholds.EXPLICIT_WORTH)
        if self._trial:
            end, rival_worth = self._trial
            if steps >= end:
                self._trial = None
                if worth < rival_worth:
                    self._next_trial[self.method] = 3 * steps
                    return self._replace(rival, self.solver)
        elif self._method_is_free and steps >= self._next_trial[rival]:
            if self._rival_is_promising(pace):
                self._trial = (steps + thresholds.TRIAL_STEPS, worth)
                return self._replace(rival, self.solver)
            if self.method == "bdf":
                self._next_trial[rival] = 2 * steps
        if self.method != "bdf" or self.solver != "blocks":
            return False
        newton, krylov = self.stepper.linear_effort()
        return krylov > thresholds.MOST_KRYLOV * newton + thresholds.FREE_KRYLOV and self.fall_back(Code.NONE, steps)

    def _rival_is_promising(self, pace: float) -> bool:
        radius, remaining = self._spectral_radius(), self._instance.settings.stop - self._instance.time
        if self.method == "bdf":
            return radius * pace < thresholds.STABLE and remaining > thresholds.MANY_STEPS * pace
        return radius * remaining > thresholds.FEW_STEPS and radius * pace > thresholds.HELD_BACK

    def _spectral_radius(self) -> float:
        """By power iteration on differences of the rates. It steers a choice only, so a rough value will do."""
        unknowns = self._instance.unknowns
        point, rates = unknowns.copy(), self._equations.values().copy()
        size = 1e-8 * (1e-3 * self._instance.largest_scale + float(np.abs(point).max()))
        last = before_last = 0.0
        for _ in range(_POWER_ROUNDS):
            unknowns[:] = point + size * self._direction
            change = (self._equations.values() - rates) / size
            before_last, last = last, float(np.abs(change).max())
            if not 0 < last < np.inf:
                self._direction, last = irregular(len(point)), 0.0
                break
            self._direction = change / last
        unknowns[:] = point
        # Of two successive factors the geometric mean, as a complex pair makes them alternate.
        return float(np.sqrt(last * before_last))
