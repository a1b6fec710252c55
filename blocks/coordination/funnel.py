"""The funnel that holds an agent's tracking error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca

from ...base.settings import Number, Settings, setting
from ...base.values import instance
from ..language.symbols import Expression, as_expression, time

SUITS = "suits the plant"
"""What a gain that is left open stands for."""


@dataclass(frozen=True)
class Funnel(Settings):
    """The bound δ(t) = (floor + excess e^(−rate t))/√m on each entry of the tracking error.

    What is left at None takes a default that suits the plant and the design.

    Args:
        excess: k_0, by which the funnel starts wider than its floor, in the unit of the position.
        floor: k_b, the radius that it narrows to, in the unit of the position.
        rate: κ, the rate at which it narrows, in 1/s.

    Raises:
        ModelError: The floor is not positive, or another part is negative.

    Example:
        >>> Funnel(floor=0.1).over(Funnel(2.0, 0.05, 0.2))
        Funnel(excess=2.0, floor=0.1, rate=0.2)
    """

    excess: Expression = setting(
        Number(least=0, symbol=True),
        None,
        unset=SUITS,
        label="The funnel's excess",
        help="k_0: the funnel starts this much wider than its floor.",
    )
    floor: Expression = setting(
        Number(above=0, symbol=True),
        None,
        unset=SUITS,
        label="The funnel's floor",
        help="k_b: the radius that the funnel narrows to. A lasting attack below it may pass unseen.",
    )
    rate: Expression = setting(
        Number(least=0, symbol=True),
        None,
        unit="1/s",
        unset=SUITS,
        label="The funnel's rate",
        help="κ: how fast the funnel narrows.",
    )

    def over(self, other: Funnel) -> Funnel:
        """Fill the parts that this funnel leaves open.

        Args:
            other: The funnel that fills the gaps.

        Returns:
            The filled funnel.
        """
        instance(other, Funnel, "The other funnel")
        given = {part: value for part, value in vars(self).items() if value is not None}
        return replace(other, **given)


def funnel_radius(excess: ca.SX, floor: ca.SX, rate: ca.SX) -> ca.SX:
    """√m δ. The closed form spares a state."""
    return as_expression(floor + excess * ca.exp(-rate * time))
