"""The sum of several agents' costs, and its least value without constraints."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
import scipy

from ...base.errors import ModelError
from .batches import at_each_row
from .cost import Cost, CostForm
from .values import Array

_SETTLED_STEP = 1e-11
_LEVEL = 1e-7
"""A gradient this small, relative to those of the single costs, counts as 0."""
_RUNAWAY = 1e9
"""A search that has gone this many times the size of its guess has found a slope without end."""
_SIMPLEX_RESTARTS = 8


class NoOptimum(ModelError):
    """The sum of the costs has no least value that could be found."""


class TeamCost:
    """Σ g_j(p + offset_j) at one time, as a function of the common point p. Costs of one form are evaluated at once."""

    def __init__(self, costs: Sequence[Cost], offsets: Array, time: float = 0.0) -> None:
        self.count, self.size = offsets.shape
        self.costs, self.offsets, self.time = costs, offsets, time
        self.forms = [cost.form(self.size) for cost in costs]
        members: dict[CostForm, list[int]] = {}
        for index, form in enumerate(self.forms):
            members.setdefault(form, []).append(index)
        self._groups = [
            (form, np.array(at), np.array([costs[i].values(time) for i in at])) for form, at in members.items()
        ]

    @property
    def is_quadratic(self) -> bool:
        return all(form.is_quadratic for form, _, _ in self._groups)

    @property
    def may_be_rough(self) -> bool:
        return any(form.may_be_rough for form, _, _ in self._groups)

    def each(self, what: str, positions: Array) -> Array:
        """The "value", "gradient" or "hessian" of every cost at its own position, the agents along axis 0."""
        shape = {"value": (), "gradient": (self.size,), "hessian": (self.size, self.size)}[what]
        found = np.empty((self.count, *shape))
        for form, at, values in self._groups:
            found[at] = at_each_row(getattr(form, what), positions[at], values).reshape(-1, *shape)
        return found

    def total(self, what: str, point: Array) -> Array:
        return np.asarray(self.each(what, point + self.offsets).sum(axis=0))

    def expression(self, positions: ca.SX) -> ca.SX:
        """The sum, for symbolic positions with a column an agent."""
        sums = [
            ca.sum2(form.value.map(len(at))(positions[:, at.tolist()], values.T)) for form, at, values in self._groups
        ]
        return ca.SX(sum(sums))

    def gradient_of(self, index: int) -> Callable[[Array], Array]:
        """One agent's ∇g, as a function of its own position."""
        gradient, values = self.forms[index].gradient, self.costs[index].values(self.time)
        return lambda position: gradient(position, values).full().ravel()

    def displaced(self, index: int, by: Array) -> TeamCost:
        """The same team with something added to one agent's offset."""
        other = copy.copy(self)
        other.offsets = self.offsets.copy()
        other.offsets[index] += by
        return other

    def minimiser(self, guess: Array) -> Array:
        """The minimum that a descent from `guess` leads to. Raises `NoOptimum`."""
        with np.errstate(all="ignore"):
            # Newton's method is exact for a quadratic. Where it does not settle, a trust region brings it close.
            point = self._newton(guess, 8)
            if point is None:
                point = self._trust_region(guess)
            if point is None and self.may_be_rough:
                point = self.simplex(guess)
        if point is None:
            raise NoOptimum("The sum of the costs has no minimum that could be found. Is each cost smooth and convex?")
        return point

    def simplex(self, guess: Array, low: Any = -np.inf, high: Any = np.inf) -> Array | None:
        """A search without derivatives, for a minimum in a kink. A simplex can stall there, so it starts anew."""
        point, scale = np.clip(guess, low, high), 1 + np.abs(guess).max()
        bounds = scipy.optimize.Bounds(low, high)
        for _ in range(_SIMPLEX_RESTARTS):
            corners = point + 0.1 * scale * np.vstack([np.zeros(self.size), np.eye(self.size)])
            options: Any = {"xatol": 1e-12 * scale, "fatol": np.inf, "maxfev": 500 * self.size}
            options["initial_simplex"] = corners
            found = scipy.optimize.minimize(self._value, point, method="Nelder-Mead", bounds=bounds, options=options)
            if not np.isfinite(found.fun) or np.abs(found.x).max() > _RUNAWAY * scale:
                return None
            if found.fun >= self._value(point) - 1e-13 * abs(found.fun):
                return point
            point = found.x
        return None

    def _value(self, point: Array) -> float:
        return float(np.nan_to_num(self.total("value", point), nan=np.inf, posinf=np.inf, neginf=-np.inf))

    def _trust_region(self, guess: Array) -> Array | None:
        if not np.isfinite(self.total("hessian", guess)).all():
            return None
        settings: dict[str, Any] = {
            "fun": self._value,
            "jac": lambda point: self.total("gradient", point),
            "hess": lambda point: self.total("hessian", point),
            "options": {"gtol": 1e-9, "max_trust_radius": 1e9},
        }
        try:
            # In older SciPy, "trust-exact" can loop for ever on a cost with a kink.
            return self._newton(scipy.optimize.minimize(x0=guess, method="trust-ncg", **settings).x, 100)
        except (ValueError, np.linalg.LinAlgError):
            return None

    def _newton(self, point: Array, steps: int) -> Array | None:
        for _ in range(steps):
            gradients = self.each("gradient", point + self.offsets)
            hessian = self.total("hessian", point)
            if not (np.isfinite(gradients).all() and np.isfinite(hessian).all()):
                return None
            gradient = gradients.sum(axis=0)
            step = np.linalg.lstsq(hessian, gradient, rcond=None)[0]
            if np.abs(step).max() <= _SETTLED_STEP * (1 + np.abs(point).max()):
                # Far down a slope without end, the single gradients are huge and their sum only looks small. So what
                # Newton's step cannot remove is held against the gradients at the origin as well.
                left = np.abs(gradient - hessian @ step).max()
                at_origin = np.nan_to_num(np.abs(self.each("gradient", self.offsets)).sum(), nan=np.inf)
                level = left <= _LEVEL * (1 + min(np.abs(gradients).sum(), at_origin))
                upward = np.linalg.eigvalsh(hessian)[0] >= -1e-9 * np.abs(hessian).max()
                return point - step if level and upward else None
            point = point - step
        return None
