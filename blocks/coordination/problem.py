"""The problem that a fleet solves, and its central solution, which shares only the costs with any optimiser."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .team_cost import NoOptimum, TeamCost
from .values import Array

_IPOPT: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    # IPOPT would otherwise widen the bounds, and stop well inside those that it only just touches.
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-13, "bound_relax_factor": 0, "max_iter": 300},
}
_SAMPLES = 64
_MOST_RESTARTS = 12
_ON_A_BOUND = 1e-6
"""A position this close to a bound, relative to the problem's extent, is on it."""
_KINK_STEP = 1e-8
"""The gradient is compared this far to either side of a minimum, relative to the problem's extent."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the agents should be.

    Attributes:
        point: The common point. It is None where the agents share out a demand, and so do not meet.
        positions: A row for each agent, with its offset.
        value: The sum of the costs there.
        lower: If this minimum is only a local one, the lowest that was found.
        kinked: The agents whose costs are not smooth there.
        flat: Whether the sum has no curvature in some direction there, so that the minimum may not be unique.
    """

    point: Array | None
    positions: Array
    value: float
    lower: Optimum | None = None
    kinked: tuple[str, ...] = ()
    flat: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise Σ g_j(s_j) with low_j ≤ s_j ≤ high_j. Every array has a row an agent.

    Without a `demand` the agents agree on a point p, and s_j = p + offset_j. With one, Σ s_j = Σ demand_j.
    """

    names: Sequence[str]
    cost: TeamCost
    starts: Array
    low: Array
    high: Array
    demand: Array | None = None

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @property
    def common_bounds(self) -> tuple[Array, Array]:
        """The bounds on the common point."""
        return (self.low - self.cost.offsets).max(axis=0), (self.high - self.cost.offsets).min(axis=0)

    @property
    def is_separable(self) -> bool:
        """Whether every cost is a sum of terms in one coordinate each."""
        diagonal = ca.Sparsity.diag(self.cost.size)
        return all(form.hessian.sparsity_out(0).is_subset(diagonal) for form in set(self.cost.forms))

    def part(self, names: Sequence[str]) -> Problem:
        """The problem of some of the agents alone."""
        if tuple(names) == tuple(self.names):
            return self
        rows = [self._row_of[name] for name in names]
        return Problem(
            names=names,
            cost=TeamCost([self.cost.costs[row] for row in rows], self.cost.offsets[rows], self.cost.time),
            starts=self.starts[rows],
            low=self.low[rows],
            high=self.high[rows],
            demand=None if self.demand is None else self.demand[rows],
        )

    def infeasibility(self) -> str | None:
        """Why no position meets the constraints, or None."""
        for entry in range(self.cost.size):
            where = "" if self.cost.size == 1 else f" in coordinate {entry + 1}"
            low = self.low[:, entry] - self.cost.offsets[:, entry]
            high = self.high[:, entry] - self.cost.offsets[:, entry]
            if self.demand is not None:
                total = self.demand[:, entry].sum()
                rounding = 1e-12 * np.abs(self.demand[:, entry]).sum()
                if not low.sum() - rounding <= total <= high.sum() + rounding:
                    return (
                        f"The demand{where} adds up to {total:g}, which is beyond the bounds: they allow from "
                        f"{low.sum():g} to {high.sum():g} in all. Change the demand, or widen the bounds."
                    )
            elif low.max() > high.min():
                above, below = self.names[int(low.argmax())], self.names[int(high.argmin())]
                return (
                    f"The bounds have no point in common{where}: agent {above} needs at least "
                    f"{low.max():g}, and agent {below} at most {high.min():g}. Widen one of them."
                )
        return None

    @cached_property
    def optimum(self) -> Optimum:
        """The lowest minimum that can be found. Raises `NoOptimum`."""
        nearest = self.solve()
        return nearest.lower or nearest

    def solve(self, near: Array | None = None, *, search: bool = True) -> Optimum:
        """The minimum that a descent from the positions `near` leads to. `search` also looks for a lower one."""
        if reason := self.infeasibility():
            raise NoOptimum(reason)
        guesses = [self.starts, np.zeros_like(self.starts)]
        if near is not None:
            guesses.insert(0, np.nan_to_num(near))
        for guess in guesses:
            if (found := self._descend(guess)) is not None:
                return self._described(found, self._lower_than(found) if search else None)
        raise NoOptimum("The sum of the costs has no minimum that could be found. Is each cost smooth and convex?")

    def tethered(self, ties: Sequence[tuple[int, int, float]], forces: Sequence[Array]) -> list[Array] | None:
        """Where the agents rest if each tie holds two of them together only up to its strength, in each entry.

        There is one answer, without the offsets, for each of `forces`, which have a row an agent. It is None if the
        costs cannot balance one of them.
        """
        count, size = self.cost.count, self.cost.size
        points, force = ca.SX.sym("points", size, count), ca.SX.sym("force", size, count)
        # A tie costs its strength times |gap|. That is smooth in the gap's two parts, which are not negative.
        stretch, squeeze = ca.SX.sym("stretch", size, len(ties)), ca.SX.sym("squeeze", size, len(ties))
        value = self.cost.expression(points + self.cost.offsets.T) - ca.dot(force, points)
        gaps = [ca.SX(0, 1)]
        for k, (first, second, strength) in enumerate(ties):
            value += strength * ca.sum1(stretch[:, k] + squeeze[:, k])
            gaps.append(points[:, first] - points[:, second] - stretch[:, k] + squeeze[:, k])
        solver = self._ipopt({"x": ca.veccat(points, stretch, squeeze), "p": ca.vec(force), "g": ca.vcat(gaps)}, value)
        parts = np.zeros(2 * stretch.numel())
        guess = np.append(self.optimum.positions - self.cost.offsets, parts)
        low = np.append(self.low - self.cost.offsets, parts)
        high = np.append(self.high - self.cost.offsets, parts + np.inf)
        answers = []
        for pushing in forces:
            answer = _solution(solver, guess, low, high, p=pushing.ravel())
            if answer is None:
                return None
            answers.append(answer[: count * size].reshape(count, size))
        return answers

    def on_bounds(self, positions: Array) -> Any:
        """For each entry of each agent, whether a bound holds it."""
        room = np.minimum(positions - self.low, self.high - positions)
        return room <= _ON_A_BOUND * self._extent

    def pulls(self) -> Array:
        """What the network must give each agent to hold it at the common optimum. The rows add up to 0.

        It is ∇g, less a share of what the bounds carry.
        """
        positions = self.optimum.positions
        gradients = self.cost.each("gradient", positions)
        held = self.on_bounds(positions)
        return np.asarray(gradients - held * gradients.sum(axis=0) / np.maximum(held.sum(axis=0), 1))

    def samples(self, reach: float = 1.0) -> Array:
        """Seeded common points in and around the box that holds the starts."""
        starts = self.starts - self.cost.offsets
        low, high = starts.min(axis=0), starts.max(axis=0)
        radii = reach * np.linspace(0.1, 1, _SAMPLES)[:, None] * ((high - low).max() + 1)
        directions = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, self.cost.size))
        return np.asarray((low + high) / 2 + radii * directions)

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def _extent(self) -> float:
        limits = np.concatenate([self.low, self.high], axis=None)
        sizes = [np.abs(self.starts).max(), np.abs(limits[np.isfinite(limits)]).min(initial=np.inf)]
        return float(max(size for size in sizes if np.isfinite(size))) or 1.0

    def _descend(self, guess: Array) -> Optimum | None:
        if self.demand is not None:
            shares = self._programme(guess.ravel())
            return None if shares is None else self._at(None, shares.reshape(guess.shape))
        start = np.mean(guess - self.cost.offsets, axis=0)
        if self.bounded:
            point = self._programme(start)
            if point is None and self.cost.may_be_rough:
                point = self.cost.simplex(start, *self.common_bounds)
        else:
            try:
                point = self.cost.minimiser(start)
            except NoOptimum:
                point = None
        return None if point is None else self._at(point, point + self.cost.offsets)

    def _at(self, point: Array | None, positions: Array) -> Optimum:
        return Optimum(point, positions, float(self.cost.each("value", positions).sum()))

    @cached_property
    def _solver(self) -> ca.Function:
        count, size = self.cost.count, self.cost.size
        if self.demand is None:
            point = ca.SX.sym("point", size)
            return self._ipopt({"x": point}, self.cost.expression(ca.repmat(point, 1, count) + self.cost.offsets.T))
        shares = ca.SX.sym("shares", size, count)
        shortfall = ca.sum2(shares) - self.demand.sum(axis=0)
        return self._ipopt({"x": ca.vec(shares), "g": shortfall}, self.cost.expression(shares))

    def _ipopt(self, programme: dict[str, Any], value: ca.SX) -> ca.Function:
        # IPOPT's tolerance is absolute for small gradients, so costs in small units are scaled up.
        slopes = np.abs(self.cost.each("gradient", self.starts + self._extent))
        typical = np.max(slopes[np.isfinite(slopes)], initial=0.0) * self._extent
        return ca.nlpsol("optimum", "ipopt", {**programme, "f": value / min(typical or 1.0, 1.0)}, _IPOPT)

    def _programme(self, guess: Array) -> Array | None:
        low, high = self.common_bounds if self.demand is None else (self.low.ravel(), self.high.ravel())
        return _solution(self._solver, guess, low, high)

    def _lower_than(self, found: Optimum) -> Optimum | None:
        if self.cost.is_quadratic and self._is_convex_at(found.positions):
            return None
        points = np.concatenate([self.samples()[::2], self.samples(reach=4.0)[1::2]])
        if self.demand is None:
            guesses = [point + self.cost.offsets for point in np.clip(points, *self.common_bounds)]
        else:
            random = np.random.default_rng(0)
            guesses = [np.clip(random.choice(points, self.cost.count), self.low, self.high) for _ in points]
        with np.errstate(all="ignore"):
            values = np.array([self.cost.each("value", guess).sum() for guess in guesses])
        noticeable = found.value - 1e-9 * np.abs(self.cost.each("value", found.positions)).sum() - 1e-300
        undercut = self.demand is None and (values < noticeable).any()
        if not undercut and all(self._is_convex_at(guess) for guess in guesses):
            return None
        # The best samples may all lie in the valley that is known, so half the restarts are spread over the rest.
        order = np.argsort(values)
        half = _MOST_RESTARTS // 2
        others = [self._descend(guesses[k]) for k in [*order[:half], *order[half :: len(order) // half]]]
        lower = [other for other in others if other is not None and other.value < noticeable]
        lower = [other for other in lower if np.abs(other.positions - found.positions).max() > 1e-6 * self._extent]
        return self._described(min(lower, key=lambda other: other.value)) if lower else None

    def _is_convex_at(self, positions: Array) -> bool:
        hessians = np.nan_to_num(self.cost.each("hessian", positions), posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(hessians.sum(axis=0) if self.demand is None else hessians)
        return bool(values.min() >= -1e-9 * np.abs(values).max())

    def _described(self, found: Optimum, lower: Optimum | None = None) -> Optimum:
        kinked = self._kinked_at(found.positions)
        flat = False
        if not kinked and self.demand is None:
            free = ~self.on_bounds(found.positions).any(axis=0)
            hessian = np.nan_to_num(self.cost.each("hessian", found.positions).sum(axis=0))
            curvatures = np.linalg.eigvalsh(hessian[np.ix_(free, free)])
            flat = bool(free.any() and curvatures[0] <= 1e-9 * max(curvatures[-1], 1e-3))
        return replace(found, lower=lower, kinked=kinked, flat=flat)

    def _kinked_at(self, positions: Array) -> tuple[str, ...]:
        """Across a kink the gradient changes by as much over a short step as over a longer one."""
        if not self.cost.may_be_rough:
            return ()

        def change(step: Array) -> Array:
            across = self.cost.each("gradient", positions + step) - self.cost.each("gradient", positions - step)
            return np.asarray(np.abs(across).max(axis=1))

        noise = 1e-12 * np.abs(np.nan_to_num(self.cost.each("gradient", positions))).max(axis=1)
        kinked = np.zeros(self.cost.count, dtype=bool)
        for step in _KINK_STEP * self._extent * np.eye(self.cost.size):
            kinked |= change(step) > 0.5 * change(100 * step) + noise
        return tuple(name for name, has_kink in zip(self.names, kinked, strict=True) if has_kink)


def _solution(solver: ca.Function, guess: Array, low: Array, high: Array, **parameters: Array) -> Array | None:
    answer = solver(x0=np.clip(guess, low, high), lbx=low, ubx=high, lbg=0, ubg=0, **parameters)
    stats = solver.stats()
    # At this tolerance, rounding may end the search before IPOPT is content.
    if not (stats["success"] or stats["return_status"] == "Search_Direction_Becomes_Too_Small"):
        return None
    return np.asarray(np.clip(answer["x"].full().ravel(), low, high))
