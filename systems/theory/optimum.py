"""The fleet's optimum from a central solve, which shares nothing with the distributed algorithm but the costs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy

from ...base.errors import ModelError
from ...blocks.coordination.cost import Cost, CostForm
from ...blocks.coordination.values import Array
from ..fleet.description import Fleet


class NoOptimum(ModelError):
    """The sum of the costs has no least value that could be found."""


class TeamCost:
    """Σ g_j(p + offset_j) as a function of the common point p. Costs of one form are evaluated in one call."""

    def __init__(self, costs: Sequence[Cost], offsets: Array) -> None:
        self.count, self.size = offsets.shape
        self.costs, self.offsets = costs, offsets
        members: dict[CostForm, list[int]] = {}
        for index, cost in enumerate(costs):
            members.setdefault(cost.form(self.size), []).append(index)
        self._groups = [(form, at, np.array([costs[i].values() for i in at]).T) for form, at in members.items()]

    def each(self, what: str, positions: Array) -> Array:
        """The "value", "gradient" or "hessian" of every cost at its own position, the agents along axis 0."""
        shape = {"value": (), "gradient": (self.size,), "hessian": (self.size, self.size)}[what]
        found = np.empty((self.count, *shape))
        for form, at, values in self._groups:
            found[at] = getattr(form, what).map(len(at))(positions[at].T, values).full().T.reshape(-1, *shape)
        return found

    def total(self, what: str, point: Array) -> Array:
        return np.asarray(self.each(what, point + self.offsets).sum(axis=0))

    def gradient_of(self, index: int) -> Callable[[Array], Array]:
        """One agent's ∇g, as a function of its own position."""
        gradient, values = self.costs[index].form(self.size).gradient, self.costs[index].values()
        return lambda position: gradient(position, values).full().ravel()

    def displaced(self, index: int, by: Array) -> TeamCost:
        """The same team with something added to one agent's offset."""
        other = copy.copy(self)
        other.offsets = self.offsets.copy()
        other.offsets[index] += by
        return other

    def minimiser(self, guess: Array) -> Array:
        with np.errstate(all="ignore"):
            # Newton's method is exact for a quadratic. Where it does not settle, a trust region brings it close.
            point = self._newton(guess, 8)
            if point is None and np.isfinite(self.total("hessian", guess)).all():
                settings: dict[str, Any] = {
                    "fun": lambda p: float(np.nan_to_num(self.total("value", p), nan=np.inf)),
                    "jac": lambda p: self.total("gradient", p),
                    "hess": lambda p: self.total("hessian", p),
                    "options": {"gtol": 1e-9, "max_trust_radius": 1e9},
                }
                try:
                    point = self._newton(scipy.optimize.minimize(x0=guess, method="trust-exact", **settings).x, 100)
                except (ValueError, np.linalg.LinAlgError):
                    point = None
        if point is None:
            raise NoOptimum("The sum of the costs has no minimum that could be found. Is each cost smooth and convex?")
        return point

    @property
    def _at_origin(self) -> Array:
        return self.each("gradient", self.offsets)

    def _newton(self, point: Array, steps: int) -> Array | None:
        for _ in range(steps):
            gradients, hessian = self.each("gradient", point + self.offsets), self.total("hessian", point)
            if not (np.isfinite(gradients).all() and np.isfinite(hessian).all()):
                return None
            gradient = gradients.sum(axis=0)
            step = np.linalg.lstsq(hessian, gradient)[0]
            if np.abs(step).max() <= 1e-11 * (1 + np.abs(point).max()):
                # Far down a slope without end, the single gradients are huge and their sum only looks small. So what
                # Newton's step cannot remove is held against the gradients at the origin as well.
                left = np.abs(gradient - hessian @ step).max()
                scale = min(np.abs(gradients).sum(), np.nan_to_num(np.abs(self._at_origin).sum(), nan=np.inf))
                level = left <= 1e-7 * (1 + scale)
                upward = np.linalg.eigvalsh(hessian)[0] >= -1e-9 * np.abs(hessian).max()
                return point - step if level and upward else None
            point = point - step
        return None


def team_cost(fleet: Fleet, names: Sequence[str]) -> tuple[TeamCost, Array]:
    """The cost of some agents, and the mean of their starts as a guess at its minimum."""
    agents = [fleet.agents[name] for name in names]
    offsets = np.array([0 * agent.start if agent.offset is None else agent.offset for agent in agents])
    guess = np.mean([agent.start for agent in agents] - offsets, axis=0)
    return TeamCost([agent.objective for agent in agents], offsets), guess


def central_optimum(fleet: Fleet, agents: Iterable[Hashable] | None = None) -> Array:
    """The point that minimises the sum of the costs of all agents, or of some. Each agent adds its offset to it."""
    names = fleet.names if agents is None else list(dict.fromkeys(fleet.name_of(agent) for agent in agents))
    if not names:
        raise ModelError("An optimum needs at least one agent.")
    cost, guess = team_cost(fleet, names)
    return cost.minimiser(guess)
