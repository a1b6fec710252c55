"""Leave the steps in which nothing happens to C. For a small model, Python's part of a step is a third of the time."""

from __future__ import annotations

import ctypes

from ..values import Vector
from .crossings import FINEST, Scanner
from .native import NativeProblem
from .recorder import Recorder
from .steppers import check
from .sundials import D, N, P

_MOST_WORK = 500_000
"""Steps times unknowns between two returns to Python, which is how soon Ctrl-C is seen."""


class Cruise(ctypes.Structure):
    """`struct cruise` of callbacks.c, for the stretch between two restarts of an integrator."""

    _fields_ = (
        *((name, P) for name in ("advance", "memory", "y", "slope", "interpolate", "grid", "rows", "good")),
        *((name, D) for name in ("towards", "horizon", "resolution", "finest", "due", "start", "left", "end")),
        *((name, N) for name in ("flag", "steps", "taken")),
    )

    def __init__(
        self,
        problem: NativeProblem,
        scanner: Scanner,
        recorder: Recorder,
        good: Vector,
        horizon: float,
        handles: dict[str, float],
    ) -> None:
        arrays = {"grid": recorder.times, "rows": recorder.rows, "good": good}
        super().__init__(horizon=horizon, **handles, **{name: array.ctypes.data for name, array in arrays.items()})
        self._problem, self._scanner, self._recorder = problem, scanner, recorder

    def run(self, t: float, most: int) -> tuple[int, bool]:
        """Returns the count of steps dealt with, and whether one more, from `start` to `end`, is pending."""
        scanner = self._scanner
        self.steps = most = max(1, min(most, _MOST_WORK // self._problem.size))
        self.end, self.due, self.taken = t, scanner.due, self._recorder.count
        self.resolution, self.finest = scanner.resolution, FINEST * scanner.resolution
        pending = self._problem.cruise(ctypes.addressof(self))
        scanner.due = self.due
        self._recorder.skip_to(self.taken)
        check(self.flag)
        return most - self.steps, pending
