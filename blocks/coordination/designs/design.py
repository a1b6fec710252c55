"""What every control design provides, and the registry of their names."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import casadi as ca
import numpy as np

from ....base.errors import ModelError
from ....base.registry import Registry
from ....base.settings import Settings, numbers_of
from ...language.equations import Eq, When
from ...language.symbols import Expression
from ..cost import Cost
from ..dynamics import Dynamics, RigidBody
from ..gains import Gains
from ..law import Law
from .records import Finding, Member, NetworkBalance, NetworkState, Remedy, Symptoms, Task

HIGHEST_ORDER = 7
"""A law of backstepping grows several times over with each stage, and one of order 8 takes gigabytes."""
Loop: TypeAlias = Any
"""An `InnerLoop` or `OuterLoop`, to which a design adds variables by name."""


@dataclass(frozen=True)
class Design(Settings, ABC):
    """A control design: how an agent's inner and outer loop turn the command into the plant's input.

    Most designs derive from `FilteredDesign` or `RobustDesign` and override a method or two. The fields of the
    dataclass are the design's own keys under `[control]`. While the law is derived each numeric one is a symbol, so
    `self.key` can stand in any formula, and a new value needs no new compilation.

    Attributes:
        name: The value of `control.design` in scenario files.
        gains: The numeric fields of `Control` that the design reads.
        filters_command: Whether the plant follows a filtered command r, which the decision layer is told.
        local_guarantee: Whether each agent has an identity of its own, which no attack on a signal breaks.
        any_network: Whether the proof allows any optimiser, bounds and directed graphs.
        reads_cost: Whether the law differentiates the agent's cost.
        wall: The share of the funnel beyond which the barrier is too steep for a solver.
        default_on_wall: The default of `control.on_wall`.
        legend: What the symbols of the printed derivation mean.
        highest_order: The highest order of a plant for which the law is derived.

    Example:
        >>> from dataclasses import dataclass
        >>> from shoal.blocks.coordination import Control
        >>> from shoal.blocks.coordination.designs import FilteredDesign
        >>> @dataclass(frozen=True)
        ... class Cubic(FilteredDesign):
        ...     name = "cubic"
        ...     stiffness: float = 5.0
        ...     def barrier(self, share):
        ...         return self.stiffness * share**3 / (1 - share**2)
        >>> Control(Cubic(), stiffness=2.0).stiffness
        2.0
    """

    name: ClassVar[str] = "custom"
    gains: ClassVar[tuple[str, ...]] = ("c", "eta", "gamma_theta", "gamma_pi")
    filters_command: ClassVar[bool] = False
    local_guarantee: ClassVar[bool] = False
    any_network: ClassVar[bool] = False
    reads_cost: ClassVar[bool] = False
    wall: ClassVar[float] = 1 - 1e-6
    default_on_wall: ClassVar[str] = "stop"
    legend: ClassVar[str] = "delta is the funnel."
    highest_order: ClassVar[int] = HIGHEST_ORDER

    def __init_subclass__(cls) -> None:
        # A run must not be reported under the name of the design that this one was derived from.
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def with_keys(self, symbols: Mapping[str, Expression]) -> Design:
        """A copy that holds, for each numeric key, the symbol of that name."""
        other = copy.copy(self)
        vars(other).update({name: symbols[name] for name in numbers_of(self)})
        return other

    # The law

    def estimates(self, dynamics: Dynamics) -> dict[str, int]:
        """The inner loop's states with their sizes. Each starts at 0, and the law gives its rate as "NAME_rate"."""
        return {"theta_hat": dynamics.unknowns, "pi_hat": dynamics.size}

    @abstractmethod
    def command_symbols(self, dynamics: Dynamics, cost_size: int) -> dict[str, int]:
        """The sizes of the symbols that stand for the command. `cost_size` counts the cost's parameters."""

    @abstractmethod
    def derive(self, law: Law) -> None:
        """Define the terms of the law: at least "z_1", "u" and the rate of each estimate."""

    def gain_names(self, dynamics: Dynamics) -> tuple[str, ...]:
        """The numeric fields of `Control` that the design reads for this plant."""
        return (*self.gains, "inertia_gain") if isinstance(dynamics, RigidBody) else self.gains

    def knows_limits(self, dynamics: Dynamics) -> bool:
        """Whether the controller is told its plant's input limits."""
        return False

    def covers_limits(self, dynamics: Dynamics) -> bool:
        """Whether the identity, and so each guarantee, holds while an input is at its limit."""
        return False

    # The two blocks

    @abstractmethod
    def declare_outer(
        self, loop: Loop, gains: Gains, *, start: Expression, higher_states: Expression, cost: Cost | None
    ) -> None:
        """Give the outer loop its `target` and whatever else it needs beside `command` and `feedforward`."""

    def first_target(self, dynamics: Dynamics, start: Expression, higher_states: Expression) -> Expression:
        """r and its derivatives at t = 0, stacked, for a design that `filters_command`. This is a start at rest."""
        return [start, *np.zeros((dynamics.order - 1) * dynamics.size)]

    @abstractmethod
    def outer_equations(self, loop: Loop) -> Iterable[Eq | When]:
        """The equations of the outer loop."""

    def outer_assertions(self, loop: Loop) -> Iterable[tuple[Expression, str]]:
        """Conditions on the outer loop's parameters."""
        return ()

    @abstractmethod
    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        """Give the inner loop its `target` and whatever else this design needs."""

    @abstractmethod
    def command_arguments(self, loop: Loop) -> dict[str, ca.SX]:
        """What the inner loop puts in for each of the `command_symbols`."""

    def extra_room(self, loop: Loop, largest_error: ca.SX) -> tuple[Expression, Sequence[When]]:
        """What is added to the funnel δ, and the events that this needs."""
        return 0, ()

    def inner_equations(self, loop: Loop) -> Iterable[Eq | When]:
        """The equations of what `declare_inner` added."""
        return ()

    # Defaults

    @abstractmethod
    def defaults(self, dynamics: Dynamics) -> dict[str, Any]:
        """A value for every gain, by the fields of `Control` and of this design, for a plant of the order of 1."""

    def fitted(self, given: Gains, defaults: Gains, dynamics: Dynamics, task: Task) -> dict[str, Any]:
        """Changes to the `defaults` that suit them to a fleet's task. They must leave alone what was `given`."""
        return {}

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        """The keys under `[control]` that `shoal tune` varies."""
        return ("c", "gamma_theta", "gamma_pi", "funnel.floor", "funnel.excess")

    def trials(self, dynamics: Dynamics) -> Iterable[Mapping[str, float]]:
        """Settings of the `searched` keys that often serve where the defaults do not. They are tried first."""
        return ()

    # Checks and advice

    def refusal(self, gains: Gains, tests: Sequence[str]) -> str | None:
        """Why this design cannot run with these settings and tests of the diagnosis, if it cannot."""
        return None

    def findings(self, members: Sequence[Member]) -> Iterator[Finding]:
        """Whether a fleet meets the design's own assumptions."""
        return iter(())

    def remedies(self, symptoms: Symptoms) -> Iterator[Remedy]:
        """What may mend a run that ended early, the likeliest first."""
        return iter(())

    # The identity

    def check_identity(self, law: Law) -> None:
        """Raise a `ModelError` if the methods below do not describe this law."""
        return

    def identity_constants(self, dynamics: Dynamics) -> dict[str, int]:
        """The sizes of what V and its rate hold beside the law's symbols: the truth that the controller lacks."""
        return {"theta": dynamics.unknowns, "disturbance": dynamics.size}

    def storage(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        """The terms of one agent's 2 V. `true` holds the `identity_constants`."""
        raise self._no_identity()

    def promised_rate(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        """The terms that one agent's V' is designed to add up to."""
        raise self._no_identity()

    def largest_storage(self, law: Law, theta_bound: ca.SX) -> ca.SX:
        """A bound on one agent's 2 V while nothing has been learnt, for the energy test."""
        raise self._no_identity()

    def network_balance(self, network: NetworkState) -> NetworkBalance:
        """The decision layers' share of the identity, for a design without a `local_guarantee`."""
        raise self._no_identity()

    def network_storage(self, member: Member, pi: Expression, *, order: int, norm: float, theta_bound: float) -> float:
        """An agent's share of 2 V(0) beyond `largest_storage`, for a design without a `local_guarantee`.

        `pi` is its π, `order` the fleet's highest, and `norm` a bound on ‖L‖.
        """
        raise self._no_identity()

    def _no_identity(self) -> ModelError:
        return ModelError(f"The {self.name} design states no Lyapunov function.")


DESIGNS: Registry[Design] = Registry("design", "shoal.designs", Design, attribute="name")  # type: ignore[type-abstract]
