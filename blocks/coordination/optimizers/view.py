"""What an optimiser's law can see: one agent, and what it hears."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from ....base.errors import ModelError, nearest


class _Quantities:
    def __init__(self, quantities: Mapping[str, Any]) -> None:
        self.__dict__.update(quantities)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = [known for known in self.__dict__ if not known.startswith("_")]
        raise ModelError(f"{type(self).__name__} has no '{name}'. {nearest(name, known)}")


class Neighbour(_Quantities):
    """One neighbour as it is heard, over the link and with any lie. All attributes are CasADi expressions.

    It also has an attribute for each name in the optimiser's `sends`, such as `position`.

    Args:
        quantities: The attributes, by name. A fleet makes these objects.

    Attributes:
        weight: The weight of its edge. It is 0 while the neighbour is isolated, unheard or dropped.
        present: 1 while the edge counts, and else 0.
        own: The agent's own `edge_states` for this edge, by name.
    """

    weight: ca.SX
    present: ca.SX
    own: Mapping[str, ca.SX]


class View(_Quantities):
    """One agent, as its optimiser's law sees it. All attributes are CasADi expressions.

    It also has an attribute for each name in the optimiser's `states`. Positions are without the agent's offset.

    Args:
        quantities: The attributes, by name. A fleet makes these objects.
        disagreements: The `disagreement` of each field, by name.

    Attributes:
        time: Seconds from the start.
        position: y, the position as the decision layer measures it.
        reference: y_r, the position that the agent is told to take.
        gradient: ∇g at the reference.
        eta: The fleet's consensus gain η.
        demand: The agent's demand, where the optimiser shares one out.
        neighbours: A `Neighbour` for each agent that this one hears.
    """

    time: ca.SX
    position: ca.SX
    reference: ca.SX
    gradient: ca.SX
    eta: ca.SX
    demand: ca.SX
    neighbours: Sequence[Neighbour]

    def __init__(self, quantities: Mapping[str, Any], disagreements: Mapping[str, ca.SX] | None = None) -> None:
        super().__init__(quantities)
        self._disagreements = disagreements or {}

    def disagreement(self, field: str = "position") -> ca.SX:
        """Σ w_i (own − theirs) over the neighbours: this agent's row of the Laplacian times a field of the messages.

        Args:
            field: One of the optimiser's `sends`, but no edge state.

        Returns:
            An entry for each coordinate.
        """
        known = self._disagreements
        if field not in known:
            raise ModelError(f"'{field}' is not sent to all neighbours alike. {nearest(field, known)}")
        return known[field]
