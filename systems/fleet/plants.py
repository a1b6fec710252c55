"""Plants for a fleet: dynamics that the controller knows, with the true θ that it does not."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca

from ...base.errors import ModelError
from ...base.settings import Formula, Several, Text, check_settings, setting
from ...base.values import instance, numbers, vector, whole
from ...blocks.coordination.dynamics import Dynamics, StateFormula
from ...blocks.coordination.plant import Plant, disturbance_formula
from ...blocks.coordination.values import Array
from ...blocks.language.symbols import Expression


@dataclass(frozen=True, eq=False)
class PlantModel:
    """A kind of plant, which any number of agents can have. `strict_feedback` and `vehicle` make one.

    Args:
        dynamics: What a controller knows of it.
        theta: The true values of the unknowns.
        coordinates: A name for each entry of x_1.
        limits: A bound on the size of each entry of the input.
        current: The velocity of the surrounding medium.
        name: What reports call it.
        body_velocity: Turns the histories of x_1 and x_2 into that of a vehicle's velocity in its own frame.
        disturbance: What is added to x_n': numbers, or a function of (t), (t, x) or (t, i, x). There x is the list of
            the states, and i counts the agents from 1.
        units: The unit of each coordinate, or one for all, for the axes of figures.
        input_units: The unit of each entry of the input, or one for all.

    Raises:
        ModelError: An argument has the wrong type or size, or a limit is not positive.
    """

    dynamics: Dynamics
    theta: Expression
    coordinates: Sequence[str] = ()
    limits: Expression = None
    current: Expression = None
    name: Any = "strict-feedback"
    body_velocity: Callable[[Array, Array], Array] | None = None
    disturbance: Callable[..., Expression] | Expression = setting(
        Formula("t", "i", "x", per_coordinate=True),
        None,
        unset="none",
        label="The disturbance",
        help="It is added to the rate of the last state, and no controller knows of it. It is not an attack.",
    )
    units: Sequence[str] = setting(Several(Text()), (), help="The unit of each coordinate, for the axes of figures.")
    input_units: Sequence[str] = setting(Several(Text()), (), help="The unit of each entry of the input.")

    def __post_init__(self) -> None:
        instance(self.dynamics, Dynamics, "dynamics", "strict_feedback(phi, theta) makes a whole PlantModel.")
        check_settings(self)
        vars(self).update(
            theta=self._checked_theta(),
            coordinates=self._checked_coordinates(),
            limits=self._checked_limits(),
            current=None if self.current is None else vector(self.current, self.size, "The current"),
            units=self._one_a_coordinate(self.units, "units"),
            input_units=self._one_a_coordinate(self.input_units, "input_units"),
        )
        if self.disturbance is not None and self._formula is None:
            vars(self)["disturbance"] = vector(self.disturbance, self.size, "The disturbance")

    @property
    def size(self) -> int:
        """m, the number of coordinates."""
        return self.dynamics.size

    @property
    def order(self) -> int:
        """n, the number of stages."""
        return self.dynamics.order

    def block(self, *, limits: Expression = None, **options: Any) -> Plant:
        """Make a block of this kind.

        Args:
            limits: What stands in for this model's own limits.
            **options: The other keywords of `Plant`.

        Returns:
            The `Plant`.
        """
        return Plant(
            self.dynamics,
            self.theta,
            limits=self.limits if limits is None else limits,
            current=self.current,
            disturbance=self.disturbance,
            **options,
        )

    def numbers(self, number: int = 1) -> dict[str, Any]:
        """List the parameters that `block` takes from this model.

        Args:
            number: The i of the disturbance.

        Returns:
            Their values by name.
        """
        values = {"theta": self.theta, "limits": self.limits, "current": self.current}
        values |= {"disturbance": self.disturbance} if self._formula is None else {"number": number}
        return {name: value for name, value in values.items() if value is not None}

    def structure(self) -> Hashable:
        """A key that is equal for two models that differ in nothing but their `numbers`."""
        return self.dynamics, tuple(self.numbers()), self._formula

    @cached_property
    def _formula(self) -> str | None:
        if not callable(self.disturbance):
            return None
        return str(disturbance_formula(self.disturbance, self.order, self.size).serialize())

    def _checked_theta(self) -> Array:
        theta, unknowns = numbers(self.theta, "theta").ravel(), self.dynamics.unknowns
        if theta.size != unknowns:
            raise ModelError(f"theta has {theta.size} entries, but phi has {unknowns} columns. Give one for each.")
        return theta

    def _checked_coordinates(self) -> tuple[str, ...]:
        names = tuple(self.coordinates)
        if not names:
            return ("x",) if self.size == 1 else tuple(f"x_{k}" for k in range(self.size))
        are_words = all(isinstance(name, str) and name for name in names)
        if not are_words or len(names) != self.size or len(set(names)) != self.size:
            raise ModelError(f"The plant needs {self.size} different names for its coordinates, not {list(names)}.")
        return names

    def _checked_limits(self) -> Array | None:
        if self.limits is None:
            return None
        limits = vector(self.limits, self.size, "limits")
        if (limits <= 0).any():
            raise ModelError(f"limits bounds the size of the input, so it must be greater than 0, not {self.limits}.")
        return limits

    def _one_a_coordinate(self, units: Sequence[str], what: str) -> tuple[str, ...]:
        if len(units) not in (0, 1, self.size):
            raise ModelError(f"{what} has {len(units)} entries, but needs {self.size} (or one for all).")
        return (units[0],) * self.size if len(units) == 1 else tuple(units)


def strict_feedback(
    phi: Sequence[StateFormula],
    theta: Expression,
    *,
    size: int = 1,
    beta: StateFormula = None,
    drift: StateFormula = None,
    limits: Expression = None,
    coordinates: Sequence[str] | None = None,
    disturbance: Callable[..., Expression] | Expression = None,
    units: Sequence[str] = (),
    input_units: Sequence[str] = (),
) -> PlantModel:
    """The plant x_i' = x_{i+1} + φ_i θ, x_n' = β u + f + φ_n θ + d.

    Args:
        phi: One matrix φ_i for each stage: a constant, or a function of the list [x_1, .., x_n].
        theta: The true values of the unknowns, one for each column of φ.
        size: The number of entries of each x_i.
        beta: β, a constant or such a function. It is 1 by default.
        drift: f, a constant or such a function. It is 0 by default.
        limits: A bound on the size of each entry of u.
        coordinates: A name for each entry of x_1.
        disturbance: d: numbers, or a function of (t), (t, x) or (t, i, x), where i counts the agents from 1.
        units: The unit of each coordinate, or one for all.
        input_units: The unit of each entry of u, or one for all.

    Returns:
        The plant, for any number of agents.

    Raises:
        ModelError: The sizes do not fit, φ_i reads a later state, or β is singular everywhere.

    Example:
        >>> import casadi as ca
        >>> pendulum = strict_feedback([0, lambda x: [ca.sin(x[0]), x[1]]], [-9.8, -0.3], limits=20, units="rad")
        >>> pendulum.order, pendulum.size
        (2, 1)
    """
    return PlantModel(
        Dynamics(phi, size=size, beta=beta, drift=drift),
        theta,
        coordinates=coordinates or (),
        limits=limits,
        disturbance=disturbance,
        units=units,
        input_units=input_units,
    )


@cache
def benchmark_plant(order: int) -> PlantModel:
    """A scalar plant for tests: φ_i = [sin x_i, x_1 x_i/(1 + x_1²)], θ = (0.5, −0.3) and β = 1.

    Args:
        order: The number of stages.

    Returns:
        The plant.

    Raises:
        ModelError: `order` is not a whole number of at least 1.
    """

    def stage(i: int) -> StateFormula:
        return lambda x: [ca.sin(x[i]), x[0] * x[i] / (1 + x[0] ** 2)]

    return strict_feedback([stage(i) for i in range(whole(order, "The order", 1))], [0.5, -0.3])
