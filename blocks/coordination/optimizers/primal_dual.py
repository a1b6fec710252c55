"""The paper's optimiser, after An and Yang, and the η that keeps it stable on a directed graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import scipy

from ...language.symbols import Expression
from ..designs import Finding
from ..designs.scales import rounded
from ..team_cost import NoOptimum
from .algorithm import OPTIMIZERS, Algorithm, Task, once_a_task
from .modes import FAINT, least_gain
from .stability import MOST_ROWS, growth_rate, spread
from .view import View

_MARGIN = 1.5
"""On 1 + η. At the least stable η the slowest swing never dies, and a much larger one slows everything."""
_LARGEST_ETA = 1e9


@OPTIMIZERS.built_in
@dataclass(frozen=True)
class PrimalDual(Algorithm):
    """The paper's primal-dual flow. It is exact, and any liar can move it without bound.

        d = Σ w_i (y − y_i)    ṽ = Σ w_i (v − v_i)    y_r' = −∇g(y_r) − ṽ − (1+η) d    v' = d

    It has no settings of its own: η is in `Control`.
    """

    kind = "primal-dual"
    states = ("multiplier",)
    sends = ("position", "multiplier")
    monitored = True
    advice = "Agreement slows with the square of the graph's algebraic connectivity: run longer, or add edges."

    def rates(self, agent: View) -> Mapping[str, Expression]:
        disagreement = agent.disagreement("position")
        coupling = agent.disagreement("multiplier")
        return {"reference": -agent.gradient - coupling - (1 + agent.eta) * disagreement, "multiplier": disagreement}

    @property
    def is_the_papers(self) -> bool:
        return type(self).rates is PrimalDual.rates

    def default_eta(self, task: Task, usual: float) -> float:
        if not task.graph.is_directed():
            return usual
        try:
            covered = (1 + usual) / _MARGIN - 1
            least = least_eta(task, floor=max(covered, 0.0))
            eta = usual if least <= covered else max(usual, rounded(_MARGIN * (1 + least) - 1))
            while not _is_stable(task, eta) and eta < _LARGEST_ETA:
                eta = rounded(_MARGIN * (1 + eta))
        except NoOptimum:
            return usual
        return eta

    def findings(self, task: Task, eta: float) -> Iterator[Finding]:
        if not task.graph.is_directed():
            return
        degrees = _sparse_laplacian(task).diagonal()
        if degrees.min() < FAINT * degrees.max():
            yield Finding(
                "balance",
                "warning",
                f"Once this directed graph is balanced, agent {task.problem.names[degrees.argmin()]} hears the others "
                f"less than {FAINT:g} times as strongly as agent {task.problem.names[degrees.argmax()]} does, so the "
                "agents will not agree in any run. Add edges, or make some of them two-way.",
            )
        if _is_stable(task, eta):
            yield Finding("stability", "ok", f"eta = {eta:g} keeps the flow stable on this directed graph.")
        else:
            yield Finding(
                "stability",
                "failed",
                f"On this directed graph the flow is unstable with eta = {eta:g}, and its swings will grow. "
                f"Leave eta out, or raise it to {self.default_eta(task, eta):g}.",
            )

    def rest(self, task: Task) -> Mapping[str, Any]:
        return {"multiplier": np.linalg.lstsq(task.laplacian, -task.problem.pulls(), rcond=None)[0]}


def least_eta(task: Task, floor: float = 0.0) -> float:
    """The η above which all modes are stable for the steepest cost, or `floor` if that is more."""
    known = _least_etas(task)
    for lower, least in known.items():
        if lower <= floor or least > lower:
            return max(least, floor)
    curvature = max(float(np.linalg.eigvalsh(task.hessians).max()), 0.0)
    gain = least_gain(_sparse_laplacian(task), curvature, 1 + floor)
    known[floor] = gain - 1 if gain > 1 + floor else floor
    return known[floor]


@once_a_task
def _sparse_laplacian(task: Task) -> Any:
    heard = nx.to_scipy_sparse_array(task.graph, list(task.problem.names), dtype=np.dtype(float)).T
    return scipy.sparse.diags_array(heard.sum(axis=1)) - heard


@once_a_task
def _least_etas(task: Task) -> dict[float, float]:
    """The answers so far, by their floors."""
    return {}


def _is_stable(task: Task, eta: float) -> bool:
    """The polynomial is exact for equal costs. A fleet that is small enough is linearised as it is."""
    if 2 * task.problem.starts.size > MOST_ROWS:
        return eta >= least_eta(task, floor=eta)
    curvature, laplacian = spread(task)
    matrix = np.block([[-curvature - (1 + eta) * laplacian, -laplacian], [laplacian, np.zeros_like(laplacian)]])
    return growth_rate(matrix) == 0
