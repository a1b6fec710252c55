"""The field's baseline against liars: W-MSR (LeBlanc and others, 2013), with a fading gradient."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ....base.errors import listed
from ....base.settings import Number, Whole, setting
from ...language.symbols import Expression, no_event
from ..designs import Finding
from ..team_cost import NoOptimum
from ..values import Array
from .algorithm import OPTIMIZERS, Algorithm, Task
from .bounds import UNBOUNDED
from .view import Neighbour, View

_TIE = 1e-3
_HUGE = 1e100
"""A lie may overflow, and two gaps may both be 0. Neither must make their ratio NaN."""
_MOST_AGENTS_TRIED = 16
"""Robustness is decided by trying every subset of the agents."""


@OPTIMIZERS.built_in
@dataclass(frozen=True)
class Trimmed(Algorithm):
    """Entry by entry, drops up to `f` of the highest heard values above y and of the lowest below it.

        y_r' = Σ w_i (y_i − y) over the rest, − ∇g/(1 + t/tau)

    On a (2f+1)-robust graph the honest agents agree on a point between their own minimisers, whatever up to `f` of
    each one's neighbours send. It is not exact, even without a liar. Two values whose distances from y agree to a
    thousandth are a tie, in which the weights of their edges are blended.

    Args:
        f: The number of liars among an agent's neighbours to withstand.
        tau: Seconds after which the gradient counts half.
    """

    kind = "trimmed"
    exact = False
    advice = 'It is not exact, even without a liar. For an exact optimiser that bounds a lie, take "clipped".'

    f: int = setting(Whole(least=0), 1, help="So many of the highest and of the lowest heard values are dropped.")
    tau: float = setting(Number(above=0), 5.0, unit="s", help="After this time the gradient counts half.")

    def rates(self, agent: View) -> Mapping[str, Expression]:
        rate = -agent.gradient / (1 + agent.time / self.tau)
        for side in (1, -1):
            rate = rate + side * self._kept(agent.neighbours, agent.position, side)
        return {"reference": rate}

    def _kept(self, neighbours: Sequence[Neighbour], position: ca.SX, side: int) -> Expression:
        """Σ w |y_i − y| over the neighbours on one side, but for the f farthest."""
        gaps = [ca.if_else(other.present, ca.fmax(side * (other.position - position), 0), 0) for other in neighbours]
        weights = [ca.if_else(other.present, other.weight, UNBOUNDED) for other in neighbours]
        lightest = ca.mmin(ca.vcat([UNBOUNDED, *weights]))
        # Where two neighbours change places their gaps are equal, so the sum is continuous if their weights are too,
        # and needs no event. What one weighs more would make it jump, and the fleet chatter, so that part is blended.
        total: Expression = 0
        ranks = zip(_ranks(gaps, lambda a, b: no_event(a > b)), _ranks(gaps, _blended_order), strict=True)
        for other, gap, (rank, blended_rank) in zip(neighbours, gaps, ranks, strict=True):
            surplus = (other.weight - lightest) * self._share(blended_rank)
            weight = lightest * self._share(rank) + surplus
            total = total + ca.if_else(other.present * weight, weight * gap, 0)
        return total

    def _share(self, rank: Expression) -> Expression:
        """1 for a neighbour that at least f others are beyond, and 0 for one that is dropped."""
        return ca.fmin(ca.fmax(rank + 1 - self.f, 0), 1)

    def numbers(self) -> dict[str, Any]:
        return {**super().numbers(), "f": self.f}

    def findings(self, task: Task, eta: float) -> Iterator[Finding]:
        level = 2 * self.f + 1
        robust = is_robust(task, level)
        if robust:
            yield Finding("robustness", "ok", f"The graph is {level}-robust, as f = {self.f} needs.")
        else:
            state = "is not" if robust is False else "is too large to be shown"
            message = f"The graph {state} {level}-robust, as f = {self.f} needs, so the agents may not agree."
            yield Finding("robustness", "warning", f"{message} Add edges, or lower optimizer.f.")
        if exposed := self._exposed(task, task.problem.names, task.dishonest):
            message = f"More than f = {self.f} of the neighbours of agent {listed(exposed)} are not honest."
            yield Finding("liars", "warning", f"{message} Nothing bounds their harm. Raise optimizer.f.")

    def harm_bound(self, task: Task, honest: Sequence[str], others: Sequence[str]) -> Array | None:
        # The honest agents end between their own minimisers, where each cost treats the coordinates apart.
        problem = task.problem.part(honest)
        if not problem.is_separable or self._exposed(task, honest, others):
            return None
        try:
            own = np.array([problem.part([name]).optimum.point for name in honest])
        except NoOptimum:
            return None
        return np.asarray(np.abs(own - problem.optimum.point).max(axis=0))

    def _exposed(self, task: Task, agents: Sequence[str], liars: Sequence[str]) -> list[str]:
        lying = set(liars)
        return [name for name in agents if name not in lying and len(lying.intersection(task.heard_by(name))) > self.f]


def _ranks(gaps: Sequence[ca.SX], is_beyond: Callable[[ca.SX, ca.SX], Expression]) -> list[Expression]:
    """For each gap, how many of the others are larger."""
    ranks: list[Expression] = [0] * len(gaps)
    for i, gap in enumerate(gaps):
        for k in range(i):
            overtakes = is_beyond(gap, gaps[k])
            ranks[k] = ranks[k] + overtakes
            ranks[i] = ranks[i] + 1 - overtakes
    return ranks


def _blended_order(first: ca.SX, second: ca.SX) -> Expression:
    """Whether the first is larger, going from 0 to 1 while the two are within `_TIE` of each other."""
    first, second = ca.fmin(first, _HUGE), ca.fmin(second, _HUGE)
    lead = (first - second) / (_TIE * (first + second) + 1 / _HUGE)
    return ca.fmin(ca.fmax(0.5 + lead, 0), 1)


def is_robust(task: Task, level: int) -> bool | None:
    """Whether of any two disjoint sets of agents, one has a member that hears `level` agents outside its set.

    It is None where the graph is too large to tell.
    """
    heard = task.laplacian < 0
    count, least = len(heard), int(heard.sum(axis=1).min())
    if count == 1 or least >= count // 2 + level - 1:
        return True
    if level > math.ceil(count / 2) or (least < level and level > 1):
        return False
    if level == 1:
        return True
    if count > _MOST_AGENTS_TRIED:
        return None
    subsets = np.arange(2**count)
    inside = (subsets[:, None] >> np.arange(count)) & 1
    reached = ((1 - inside) @ heard.T >= level) & (inside == 1)
    closed = ~reached.any(axis=1) & (subsets > 0)
    holds_closed = closed.copy()
    for agent in range(count):
        holds_closed |= holds_closed[subsets & ~(1 << agent)]
    # Read backwards, the array is indexed by each set's complement.
    return not (closed & holds_closed[::-1]).any()
