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
        """Put symbols in the place of the numeric keys.

        Args:
            symbols: The law's symbols by name.

        Returns:
            A copy of the design.
        """
        other = copy.copy(self)
        vars(other).update({name: symbols[name] for name in numbers_of(self)})
        return other

    # The law

    def estimates(self, dynamics: Dynamics) -> dict[str, int]:
        """Name the inner loop's states. Each starts at 0, and the law gives its rate as "NAME_rate".

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            Their sizes by name.
        """
        return {"theta_hat": dynamics.unknowns, "pi_hat": dynamics.size}

    @abstractmethod
    def command_symbols(self, dynamics: Dynamics, cost_size: int) -> dict[str, int]:
        """Name the symbols that stand for the command.

        Args:
            dynamics: The plant, as far as the controller knows it.
            cost_size: How many parameters the agent's cost has.

        Returns:
            Their sizes by name.
        """

    @abstractmethod
    def derive(self, law: Law) -> None:
        """Define the terms of the law: at least "u" and the rate of each estimate.

        Args:
            law: The terms so far, and the symbols.
        """

    def gain_names(self, dynamics: Dynamics) -> tuple[str, ...]:
        """Say which numeric fields of `Control` the design reads.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            Their names.
        """
        return (*self.gains, "inertia_gain") if isinstance(dynamics, RigidBody) else self.gains

    def knows_limits(self, dynamics: Dynamics) -> bool:
        """Say whether the controller is told its plant's input limits.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            True for a design that hedges.
        """
        return False

    def covers_limits(self, dynamics: Dynamics) -> bool:
        """Say whether the identity holds while an input is at its limit.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            True if the guarantees hold there.
        """
        return False

    # The two blocks

    @abstractmethod
    def declare_outer(
        self, loop: Loop, gains: Gains, *, start: Expression, higher_states: Expression, cost: Cost | None
    ) -> None:
        """Give the outer loop its `target` and whatever else it needs beside `command` and `feedforward`.

        Args:
            loop: The block.
            gains: The settings, with every default filled in.
            start: x_1 at t = 0.
            higher_states: x_2 .. x_n at t = 0, stacked.
            cost: The agent's cost, if one was given.
        """

    def first_target(self, dynamics: Dynamics, start: Expression, higher_states: Expression) -> Expression:
        """Start the filter of a design that `filters_command`. By default it starts at rest.

        Args:
            dynamics: The plant, as far as the controller knows it.
            start: x_1 at t = 0.
            higher_states: x_2 .. x_n at t = 0, stacked.

        Returns:
            r and its derivatives at t = 0, stacked.
        """
        return [start, *np.zeros((dynamics.order - 1) * dynamics.size)]

    @abstractmethod
    def outer_equations(self, loop: Loop) -> Iterable[Eq | When]:
        """Write the outer loop.

        Args:
            loop: The block.

        Returns:
            Its equations and events.
        """

    def outer_assertions(self, loop: Loop) -> Iterable[tuple[Expression, str]]:
        """State what the outer loop's parameters must meet.

        Args:
            loop: The block.

        Returns:
            Each condition, with what to say if it is false.
        """
        return ()

    @abstractmethod
    def declare_inner(self, loop: Loop, *, cost: Cost | None) -> None:
        """Give the inner loop its `target` and whatever else this design needs.

        Args:
            loop: The block.
            cost: The agent's cost, if one was given.
        """

    @abstractmethod
    def command_arguments(self, loop: Loop) -> dict[str, ca.SX]:
        """Read the command from the inner loop's inputs.

        Args:
            loop: The block.

        Returns:
            A value for each of the `command_symbols`.
        """

    def extra_room(self, loop: Loop, largest_error: ca.SX) -> tuple[Expression, Sequence[When]]:
        """Widen the funnel, as after a jump of the command.

        Args:
            loop: The block.
            largest_error: The largest entry of z_1, in size.

        Returns:
            What is added to δ, and the events that this needs.
        """
        return 0, ()

    def inner_equations(self, loop: Loop) -> Iterable[Eq | When]:
        """Write what `declare_inner` added.

        Args:
            loop: The block.

        Returns:
            Its equations and events.
        """
        return ()

    # Defaults

    @abstractmethod
    def defaults(self, dynamics: Dynamics) -> dict[str, Any]:
        """Choose gains for a plant whose states and unknowns are of the order of 1.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            A value for the funnel and for every gain that the design reads, by the fields of `Control` and its own.
        """

    def fitted(self, given: Gains, defaults: Gains, dynamics: Dynamics, task: Task) -> dict[str, Any]:
        """Suit the defaults to a fleet's task, leaving alone what the user gave.

        Args:
            given: The settings as the user gave them.
            defaults: The same with the plain defaults filled in.
            dynamics: The plant, as far as the controller knows it.
            task: The fleet's starts.

        Returns:
            The fields to change, with their values.
        """
        return {}

    def searched(self, dynamics: Dynamics) -> tuple[str, ...]:
        """Say what `shoal tune` varies.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            Keys under `[control]`.
        """
        return ("c", "gamma_theta", "gamma_pi", "funnel.floor", "funnel.excess")

    def trials(self, dynamics: Dynamics) -> Iterable[Mapping[str, float]]:
        """Offer gains that often serve where the defaults do not. `shoal tune` and the advice try them first.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            Settings of the `searched` keys.
        """
        return ()

    # Checks and advice

    def refusal(self, gains: Gains, tests: Sequence[str]) -> str | None:
        """Say whether the design can run with these settings.

        Args:
            gains: The settings, with every default filled in.
            tests: The tests of the diagnosis.

        Returns:
            Why it cannot, or None.
        """
        return None

    def findings(self, members: Sequence[Member]) -> Iterator[Finding]:
        """Check a fleet against the design's own assumptions.

        Args:
            members: The agents.

        Returns:
            Lines for `shoal check`. Those that are not ok are shown before every run.
        """
        return iter(())

    def remedies(self, symptoms: Symptoms) -> Iterator[Remedy]:
        """Propose changes after a run that went wrong.

        Args:
            symptoms: How the agent that went wrong stood.

        Returns:
            The remedies, the likeliest first.
        """
        return iter(())

    # The identity

    def check_identity(self, law: Law) -> None:
        """Raise a `ModelError` if `storage` and `promised_rate` do not describe a law.

        Args:
            law: The terms so far, and the symbols.
        """
        return

    def identity_constants(self, dynamics: Dynamics) -> dict[str, int]:
        """Name what V and its rate hold beside the law's symbols: the truth that the controller lacks.

        Args:
            dynamics: The plant, as far as the controller knows it.

        Returns:
            Their sizes by name.
        """
        return {"theta": dynamics.unknowns, "disturbance": dynamics.size}

    def storage(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        """Write one agent's Lyapunov function.

        Args:
            law: The terms so far, and the symbols.
            true: A symbol for each of the `identity_constants`.

        Returns:
            The terms of 2 V.
        """
        raise self._no_identity()

    def promised_rate(self, law: Law, true: Mapping[str, ca.SX]) -> list[ca.SX]:
        """Write what one agent's V' is designed to be.

        Args:
            law: The terms so far, and the symbols.
            true: A symbol for each of the `identity_constants`.

        Returns:
            Its terms. With a `local_guarantee` and no disturbance, none may be positive.
        """
        raise self._no_identity()

    def largest_storage(self, law: Law, theta_bound: ca.SX) -> ca.SX:
        """Bound one agent's Lyapunov function while nothing has been learnt, for the energy test.

        Args:
            law: The terms so far, and the symbols.
            theta_bound: A bound on ‖θ‖.

        Returns:
            A bound on 2 V.
        """
        raise self._no_identity()

    def network_balance(self, network: NetworkState) -> NetworkBalance:
        """Write the decision layers' share of the identity, for a design without a `local_guarantee`.

        Args:
            network: The decision layers at one instant.

        Returns:
            Their terms on both sides, and what each agent's terms read of the network.
        """
        raise self._no_identity()

    def network_storage(self, member: Member, pi: Expression, *, order: int, norm: float, theta_bound: float) -> float:
        """Bound what `largest_storage` leaves out, for a design without a `local_guarantee`.

        Args:
            member: The agent.
            pi: Its π.
            order: The highest order in the fleet.
            norm: A bound on ‖L‖.
            theta_bound: A bound on ‖θ‖.

        Returns:
            The rest of an agent's share of 2 V(0).
        """
        raise self._no_identity()

    def _no_identity(self) -> ModelError:
        return ModelError(f"The {self.name} design states no Lyapunov function.")


DESIGNS: Registry[Design] = Registry("design", "shoal.designs", Design, attribute="name")  # type: ignore[type-abstract]
