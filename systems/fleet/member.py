"""The description of one member of a fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...base.errors import ModelError
from ...base.settings import Numbers, Table, check_settings, setting, settings_of
from ...base.values import choice, instance, vector
from ...blocks.coordination import Control, Cost
from ...blocks.coordination.optimizers import Bounds
from ...blocks.language.block import Block
from ...blocks.language.symbols import Expression
from .costs import quadratic
from .plants import PlantModel

ROLES = ("plant", "channel", "optimizer", "monitor", "threshold", "switch", "outer", "inner")
_SHARED_GAINS = [name for name, declared in settings_of(Control).items() if declared.shared]


def check_makers(blocks: Mapping[str, Callable[[Any], Block]]) -> None:
    """Refuse a `blocks` that does not map roles to functions."""
    for role, maker in instance(blocks, Mapping, "blocks").items():
        choice(role, ROLES, "A key of blocks")
        if not callable(maker):
            raise ModelError(f"blocks['{role}'] must make a new block for each agent: lambda setup: MyBlock(...).")


def check_gains(gains: Iterable[str], control: Control) -> None:
    """Refuse a gain that the design does not have, or that belongs to the whole fleet."""
    for name in gains:
        choice(name, control.agent_keys(), "A gain of one agent (design, damping and eta belong to the fleet)")


@dataclass(frozen=True, eq=False)
class Agent:
    """One member of a fleet. Where a vector is wanted, one number stands for every coordinate.

    Args:
        plant: Its plant.
        start: x_1 at t = 0.
        cost: A function of its own position. By default it is ‖s − start‖².
        safe: Where it parks once it is isolated. By default that is 0.
        offset: What it keeps from the common point, in a formation.
        higher_states: x_2 .. x_n at t = 0. By default they are 0.
        reference: y_r at t = 0. By default it is `start`.
        gains: Values for fields of the fleet's `Control`, for this agent alone.
        blocks: Blocks to swap for this agent alone, as in `Fleet`.
        bounds: Limits on its position: a `Bounds`, or a dict of `low` and `high`.
        demand: Its part of the demand that the optimiser "allocation" shares out.

    Raises:
        ModelError: An argument has the wrong type or size.

    Example:
        >>> from shoal.systems import benchmark_plant
        >>> Agent(benchmark_plant(2), start=0.5, bounds={"low": 0.0}).state
        array([0.5, 0. ])
    """

    plant: PlantModel
    start: Expression
    cost: Cost | None = None
    safe: Expression = None
    offset: Expression = None
    higher_states: Expression = None
    reference: Expression = None
    gains: Mapping[str, Any] = field(default_factory=dict)
    blocks: Mapping[str, Callable[[Any], Block]] = field(default_factory=dict)
    bounds: Bounds | None = setting(Table(Bounds), None, unset="none", help="Limits on the agent's own position.")
    demand: Expression = setting(
        Numbers(per_coordinate=True),
        None,
        unset="0",
        help='Its part of the demand that the optimiser "allocation" shares out.',
    )

    def __post_init__(self) -> None:
        instance(self.plant, PlantModel, "The plant", "Make one with strict_feedback(...) or vehicle(...).")
        if isinstance(self.bounds, Mapping):
            sides = {choice(side, ("low", "high"), "A key of bounds"): value for side, value in self.bounds.items()}
            object.__setattr__(self, "bounds", Bounds(**sides))
        check_settings(self)
        order, size = self.plant.order, self.plant.size
        sizes = dict.fromkeys(["start", "safe", "offset", "reference", "demand"], size)
        sizes["higher_states"] = (order - 1) * size
        for name, entries in sizes.items():
            if getattr(self, name) is not None or name == "start":
                object.__setattr__(self, name, vector(getattr(self, name), entries, name))
        if self.bounds is not None:
            self.bounds.arrays(size)
        if self.cost is not None:
            instance(self.cost, Cost, "The cost", "Wrap a function as Cost(lambda s: ...).")
        # The other keys depend on the design, so the fleet checks them.
        if shared := [name for name in instance(self.gains, Mapping, "gains") if name in _SHARED_GAINS]:
            check_gains(shared, Control())
        check_makers(self.blocks)

    @cached_property
    def objective(self) -> Cost:
        """`cost`, or its default."""
        return self.cost or quadratic(self.start)

    @property
    def state(self) -> Expression:
        """x_1 .. x_n at t = 0, stacked."""
        rest = np.zeros((self.plant.order - 1) * self.plant.size) if self.higher_states is None else self.higher_states
        return np.concatenate([self.start, rest])
