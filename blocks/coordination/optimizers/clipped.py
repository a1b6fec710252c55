"""An exact optimiser on which a liar's pull is bounded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import networkx as nx
import numpy as np
import scipy

from ....base.settings import Number, setting
from ...language.symbols import Expression
from ..designs import Finding
from ..designs.scales import rounded
from ..team_cost import NoOptimum
from ..values import Array
from .algorithm import OPTIMIZERS, Algorithm, Task, once_a_task, required
from .congestion import least_congestion
from .view import View

_ROUNDING = 1e-12
_TOGETHER = 1e-6
_MOST_PROGRAMMED = 500
"""Edges. The time of the linear programme grows with their square."""
_NOT_CONNECTED = "The graph cannot carry the pulls of the optimum, as it is not connected."
_MARGIN = 2.0
"""Of the default cap over the largest pull. The loss of an agent leaves fewer edges to carry the pulls."""


@OPTIMIZERS.built_in
@dataclass(frozen=True)
class Clipped(Algorithm):
    """The proximal augmented Lagrangian flow for Σ g + cap Σ w |y_j − y_i|.

        F_i = clip((P_i − P_i')/2 + (1+η) (y − y_i), ±cap)    y_r' = −∇g − Σ w_i F_i    d/dt P_i = F_i − P_i

    P_i is this agent's "multiplier" for its edge to i, and P_i' is the one that i sends for the same edge. The flow is
    exact while `cap` exceeds the pull that an edge must carry. However large a lie is, it moves honest agents that stay
    together by at most cap times the weight of the liars' edges to them, over the sum of their curvatures. A run's
    bound is that figure, or a larger one if the lie can pull the honest agents apart.

    Args:
        cap: The largest pull of an edge of weight 1, in the units of the costs' gradients. By default it is twice what
            the optimum needs.
    """

    kind = "clipped"
    edge_states = ("multiplier",)
    sends = ("position", "multiplier")
    advice = "If the agents stay apart, raise optimizer.cap. To lessen the harm of a lie, lower it."

    cap: float | None = setting(
        Number(above=0), None, unset="twice what the optimum needs", help="The largest pull of an edge of weight 1."
    )

    def rates(self, agent: View) -> Mapping[str, Expression]:
        cap = required(self.cap, "cap")
        descent, multipliers = -agent.gradient, []
        for neighbour in agent.neighbours:
            own = neighbour.own["multiplier"]
            wanted = (own - neighbour.multiplier) / 2 + (1 + agent.eta) * (agent.position - neighbour.position)
            pull = ca.fmin(ca.fmax(wanted, -cap), cap)
            descent = descent - neighbour.weight * pull
            multipliers.append(pull - own)
        return {"reference": descent, "multiplier": multipliers}

    def with_defaults(self, task: Task) -> Algorithm:
        if self.cap is not None:
            return self
        try:
            needed = _needed_pull(task)
        except NoOptimum:
            needed = 0.0
        # Equal costs need no pull at the optimum, only one that brings the agents together.
        slopes = np.nan_to_num(task.problem.cost.each("gradient", task.problem.starts))
        return replace(self, cap=rounded(_MARGIN * needed) if needed > 1e-9 * _largest(slopes) + 1e-12 else 1.0)

    def findings(self, task: Task, eta: float) -> Iterator[Finding]:
        needed = _needed_pull(task)
        if needed < (self.cap or 0.0):
            yield Finding("cap", "ok", f"cap = {self.cap:g} is above the pull that an edge must carry, {needed:.3g}.")
        else:
            message = f"At the optimum an edge must carry a pull of {needed:.3g}, and cap is {self.cap:g}."
            yield Finding("cap", "warning", f"{message} The agents may stay apart. Raise optimizer.cap.")

    def rest(self, task: Task) -> Mapping[str, Any] | None:
        pulls = _least_pulls(task)
        if _largest(pulls) >= (self.cap or 0.0):
            return None
        multipliers = {}
        for (first, second), pull in zip(task.graph.edges, pulls, strict=True):
            multipliers[second, first], multipliers[first, second] = pull, -pull
        return {"multiplier": multipliers}

    def harm_bound(self, task: Task, honest: Sequence[str], others: Sequence[str]) -> Array | None:
        # The worst is that every edge from the others pulls with all of its cap, and all in one direction.
        problem, cap, outside = task.problem.part(honest), self.cap or 0.0, set(others)
        rows = {name: row for row, name in enumerate(honest)}
        edges = task.graph.subgraph(honest).edges(data=True)
        ties = [(rows[first], rows[second], cap * edge["weight"]) for first, second, edge in edges]
        reach = [sum(edge["weight"] for a, edge in task.heard_by(name).items() if a in outside) for name in honest]
        hessian = problem.cost.each("hessian", problem.optimum.positions).sum(axis=0)
        if not np.isfinite(hessian).all():
            return None
        # Where a cost couples the coordinates, the worst pull for one entry has signs of its own in the others.
        inverse = np.linalg.pinv(hessian)
        signs = np.where(inverse < -_ROUNDING * np.abs(inverse).max(), -1.0, 1.0)
        directions = np.unique(np.concatenate([signs, -signs]), axis=0)
        rests = problem.tethered(ties, [cap * np.outer(reach, direction) for direction in directions])
        if rests is None:
            return None
        optimum = problem.optimum.positions - problem.cost.offsets
        bound = np.abs(np.array(rests) - optimum).max(axis=(0, 1))
        # Agents that are pulled apart move with the pull only if their costs treat the coordinates apart.
        stay_together = np.ptp(rests, axis=1).max() <= _TOGETHER * bound.max()
        return bound if stay_together or problem.is_separable else None


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


@once_a_task
def _needed_pull(task: Task) -> float:
    """The largest of `_least_pulls`."""
    if task.graph.number_of_edges() <= _MOST_PROGRAMMED:
        return _largest(_least_pulls(task))
    weights = nx.to_scipy_sparse_array(task.graph, list(task.problem.names), dtype=np.dtype(float))
    gradients = np.nan_to_num(task.problem.pulls())
    needed = max(least_congestion(weights, column - column.mean()) for column in gradients.T)
    if needed == np.inf:
        raise NoOptimum(_NOT_CONNECTED)
    return needed


@once_a_task
def _least_pulls(task: Task) -> Array:
    """For each edge, the F of its second end at the optimum, such that the largest is least: a linear programme."""
    problem, count = task.problem, task.graph.number_of_edges()
    gradients = np.nan_to_num(problem.pulls())
    pulls = np.zeros((count, problem.cost.size))
    if not count:
        return pulls
    incidence = nx.incidence_matrix(task.graph, list(problem.names), oriented=True, weight="weight")
    columns: Any = [incidence, np.zeros((problem.cost.count, 1))]
    balance: Any = scipy.sparse.hstack(columns)
    identity, ones = scipy.sparse.identity(count), np.ones((count, 1))
    rows: Any = [[identity, -ones], [-identity, -ones]]
    within: Any = scipy.sparse.bmat(rows)
    for entry, column in enumerate(gradients.T):
        if unit := _largest(column):
            answer = scipy.optimize.linprog(
                c=np.append(np.zeros(count), 1.0),
                A_ub=within,
                b_ub=np.zeros(2 * count),
                A_eq=balance,
                b_eq=(column.mean() - column) / unit,
                bounds=(None, None),
                # The simplex method takes minutes for thousands of agents.
                method="highs-ipm",
            )
            if answer.x is None:
                raise NoOptimum(_NOT_CONNECTED)
            pulls[:, entry] = unit * answer.x[:count]
    return pulls
