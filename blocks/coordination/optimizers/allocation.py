"""Sharing out a demand at the least total cost, as in economic dispatch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....base.settings import Number, setting
from ...language.symbols import Expression
from ..designs import Finding
from ..designs.scales import rounded
from ..team_cost import NoOptimum
from .algorithm import OPTIMIZERS, Algorithm, Task, required
from .stability import MOST_ROWS, growth_rate, spread
from .view import View

_GOOD_CURVATURE = 1.5
"""With the scaled costs curved about this much, shares and prices settle together, in a few seconds."""


@OPTIMIZERS.built_in
@dataclass(frozen=True)
class Allocation(Algorithm):
    """Minimises Σ g_j(p_j) with Σ p_j = Σ demand_j, within each agent's bounds. The agents agree on a price λ.

        p' = clip(p + S (λ − ∇g)) − p    λ' = (demand − y)/S − Lλ − Lζ    ζ' = Lλ

    It sends λ as "multiplier" and ζ as "imbalance". Each λ starts at its agent's own marginal cost.

    Args:
        scale: S. The flow is the one in which p and the costs are both divided by it. By default it suits the
            curvature of the costs, so that they can be in any units.
    """

    kind = "allocation"
    states = ("multiplier", "imbalance")
    sends = ("multiplier", "imbalance")
    agrees = False
    advice = "Run longer. If the costs' curvatures differ much, try another optimizer.scale."

    scale: float | None = setting(
        Number(above=0), None, unset="suits the costs", help="The shares and the costs are both divided by this."
    )

    def rates(self, agent: View) -> Mapping[str, Expression]:
        scale = required(self.scale, "scale")
        price_gap = agent.disagreement("multiplier")
        shortfall = (agent.demand - agent.position) / scale
        return {
            "reference": scale * (agent.multiplier - agent.gradient),
            "multiplier": shortfall - price_gap - agent.disagreement("imbalance"),
            "imbalance": price_gap,
        }

    def starts(self, agent: View) -> Mapping[str, Expression]:
        return {"multiplier": agent.gradient}

    def refusal(self, task: Task) -> str | None:
        if task.problem.cost.offsets.any():
            return "its agents do not meet, so an offset has no meaning. Leave the offsets out."
        return None

    def with_defaults(self, task: Task) -> Algorithm:
        if self.scale is not None:
            return self
        try:
            curvatures = np.einsum("jaa->ja", task.hessians)
        except NoOptimum:
            curvatures = np.zeros(1)
        curved = curvatures[curvatures > 0]
        if curved.size:
            return replace(self, scale=rounded(_GOOD_CURVATURE / np.exp(np.log(curved).mean())))
        # Linear costs have no curvature, but their slopes differ by so much over shares that differ by so much.
        slopes = np.ptp(np.nan_to_num(task.problem.cost.each("gradient", task.problem.starts)))
        shares = 0.0 if task.problem.demand is None else np.abs(task.problem.demand).mean()
        return replace(self, scale=rounded(shares / slopes) if slopes and shares else 1.0)

    def findings(self, task: Task, eta: float) -> Iterator[Finding]:
        free = ~task.problem.on_bounds(task.problem.optimum.positions)
        straight = free & (np.einsum("jaa->ja", task.hessians) <= 0)
        if straight.any():
            name = task.problem.names[int(straight.any(axis=1).argmax())]
            message = f"The cost of agent {name} has no curvature at its share, so the allocation may swing for ever."
            yield Finding("curvature", "warning", f"{message} Add a small quadratic term.")
        if task.graph.is_directed():
            yield self._stability(task, free.ravel())

    def _stability(self, task: Task, free: Any) -> Finding:
        if 3 * free.size > MOST_ROWS:
            return Finding("stability", "warning", "The allocation is not proved stable on a directed graph.")
        curvature, laplacian = spread(task)
        identity, zero = np.eye(free.size), np.zeros_like(laplacian)
        matrix = np.block(
            [
                [-(self.scale or 1.0) * curvature, identity, zero],
                [-identity, -laplacian, -laplacian],
                [zero, laplacian, zero],
            ]
        )
        moving = np.concatenate([free, np.ones(2 * free.size, dtype=bool)])
        if growth_rate(matrix[np.ix_(moving, moving)]) == 0:
            return Finding("stability", "ok", "The allocation is stable near its optimum on this directed graph.")
        message = "On this directed graph the allocation is unstable, and its swings will grow."
        return Finding("stability", "failed", f"{message} Add edges, or make some of them two-way.")

    def rest(self, task: Task) -> Mapping[str, Any] | None:
        problem = task.problem
        shares = problem.optimum.positions
        free = ~problem.on_bounds(shares)
        if problem.demand is None or not free.any(axis=0).all():
            return None
        price = (free * problem.cost.each("gradient", shares)).sum(axis=0) / free.sum(axis=0)
        imbalance = np.linalg.lstsq(
            task.laplacian, (problem.demand - shares) / required(self.scale, "scale"), rcond=None
        )[0]
        return {"multiplier": np.broadcast_to(price, shares.shape), "imbalance": imbalance}
