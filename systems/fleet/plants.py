"""Plants for a fleet: dynamics that the controller knows, with the true θ that it does not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import casadi as ca

from ...base.errors import ModelError
from ...blocks.coordination.dynamics import Dynamics, StateFormula
from ...blocks.coordination.values import Array, numbers, vector, whole
from ...blocks.language.symbols import Expression


@dataclass(frozen=True, eq=False)
class PlantModel:
    """A kind of plant, which any number of agents can have. `strict_feedback` and `vehicle` make one.

    `limits` bounds each entry of the input, and `current` is the velocity of the surrounding medium.
    `body_velocity` turns the histories of x_1 and x_2 into that of a vehicle's velocity in its own frame.
    """

    dynamics: Dynamics
    theta: Expression
    coordinates: Sequence[str] = ()
    limits: Expression = None
    current: Expression = None
    name: str = "strict-feedback"
    body_velocity: Callable[[Array, Array], Array] | None = None

    def __post_init__(self) -> None:
        theta, unknowns = numbers(self.theta, "theta").ravel(), self.dynamics.unknowns
        if theta.size != unknowns:
            raise ModelError(f"theta has {theta.size} entries, but phi has {unknowns} columns. Give one for each.")
        names = tuple(self.coordinates) or (("x",) if self.size == 1 else tuple(f"x_{k}" for k in range(self.size)))
        if len(names) != self.size or len(set(names)) != self.size or not all(isinstance(n, str) and n for n in names):
            raise ModelError(f"The plant needs {self.size} different names for its coordinates, not {list(names)}.")
        limits = None if self.limits is None else vector(self.limits, self.size, "limits")
        if limits is not None and (limits <= 0).any():
            raise ModelError(f"limits bounds the size of the input, so it must be greater than 0, not {self.limits}.")
        current = None if self.current is None else vector(self.current, self.size, "The current")
        for name, value in {"theta": theta, "coordinates": names, "limits": limits, "current": current}.items():
            object.__setattr__(self, name, value)

    @property
    def size(self) -> int:
        """m, the number of coordinates."""
        return self.dynamics.size

    @property
    def order(self) -> int:
        """n, the number of stages."""
        return self.dynamics.order


def strict_feedback(
    phi: Sequence[StateFormula],
    theta: Expression,
    *,
    size: int = 1,
    beta: StateFormula = None,
    drift: StateFormula = None,
    limits: Expression = None,
    coordinates: Sequence[str] | None = None,
) -> PlantModel:
    """The plant x_i' = x_{i+1} + φ_i θ, x_n' = β u + f + φ_n θ, with `size` entries in each x_i.

    `phi` has one matrix for each stage. These, `beta` (1 by default) and `drift` (f, 0 by default) are constants or
    functions of the list [x_1, .., x_n].
    """
    return PlantModel(Dynamics(phi, size=size, beta=beta, drift=drift), theta, coordinates or (), limits)


@cache
def benchmark_plant(order: int) -> PlantModel:
    """A scalar plant of any order: φ_i = [sin x_i, x_1 x_i/(1 + x_1²)], θ = (0.5, −0.3), β = 1."""

    def stage(i: int) -> StateFormula:
        return lambda x: [ca.sin(x[i]), x[0] * x[i] / (1 + x[0] ** 2)]

    return strict_feedback([stage(i) for i in range(whole(order, "The order", 1))], [0.5, -0.3])
