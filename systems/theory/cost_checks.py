"""Whether a fleet's costs are smooth and convex, and their sum has one minimum."""

from __future__ import annotations

import numpy as np

from ...blocks.coordination.designs import Finding
from ...blocks.coordination.problem import Problem
from ...blocks.coordination.team_cost import NoOptimum
from ...blocks.coordination.values import Array

_MANY_AGENTS = 200
_SECTIONS = 16
_ZOOMS = 9
"""A line is cut in `_SECTIONS`, so many times over. Across the 1e-11 that is left, a smooth gradient is level."""
_MOST_SEARCHED = 8


def point_text(point: Array) -> str:
    return "(" + ", ".join(f"{entry:.4g}" for entry in point) + ")"


def cost_finding(problem: Problem) -> Finding:
    """The worst that is found of the costs, at samples in and around the starts."""
    sampled = _sampled(problem)
    if sampled is not None and sampled.status == "failed":
        return sampled
    try:
        optimum = problem.optimum
    except NoOptimum as error:
        return _kink(problem) or Finding("costs", "failed", str(error))
    if optimum.kinked:
        index = list(problem.names).index(optimum.kinked[0])
        return _not_smooth(optimum.kinked[0], optimum.positions[index])
    if kink := _kink(problem):
        return kink
    if optimum.flat:
        message = "The sum of the costs is flat at its minimum, which may not be unique and may be reached slowly."
        return Finding("costs", "warning", message)
    return sampled or Finding("costs", "ok", "Every cost is convex at all sampled points in and around the starts.")


def _sampled(problem: Problem) -> Finding | None:
    cost, undefined = problem.cost, None
    points = problem.samples()[:: 1 if cost.count < _MANY_AGENTS else 8]
    # The Hessian of a quadratic is the same everywhere.
    others = [] if cost.is_quadratic else [np.clip(point + cost.offsets, problem.low, problem.high) for point in points]
    for positions in (problem.starts, *others):
        hessians = cost.each("hessian", positions)
        defined = np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(cost.each("value", positions))
        if not defined.all():
            index = int(np.argmin(defined))
            place = (
                f"The cost of agent {problem.names[index]} is not smooth, or not defined, at "
                f"{point_text(positions[index])}"
            )
            if positions is problem.starts:
                return Finding("costs", "failed", f"{place}, its start.")
            undefined = undefined or Finding("costs", "warning", f"{place}. The run fails if it gets there.")
        values = np.linalg.eigvalsh(np.where(defined[:, None, None], hessians, 0))
        if (bent := values[:, 0] < -1e-9 * (1 + np.abs(values[:, -1]))).any():
            index = int(np.argmax(bent))
            message = (
                f"The cost of agent {problem.names[index]} is not convex: its Hessian has the eigenvalue "
                f"{values[index, 0]:.3g} at {point_text(positions[index])}. Healthy agents may raise alarms."
            )
            return Finding("costs", "failed", message)
    return undefined


def _not_smooth(name: str, position: Array) -> Finding:
    message = (
        f"The cost of agent {name} is not smooth: its gradient jumps at {point_text(position.round(9) + 0.0)}. The "
        "guarantees need smooth costs. Use a smooth stand-in, such as the huber cost for abs."
    )
    return Finding("costs", "warning", message)


def _kink(problem: Problem) -> Finding | None:
    """Look for a jump of each suspect's gradient, along a line through the starts."""
    suspects = [index for index, form in enumerate(problem.cost.forms) if form.may_be_rough]
    points = problem.samples()
    for index in suspects[:_MOST_SEARCHED]:
        ends = np.array([points.min(axis=0), points.max(axis=0)]) + problem.cost.offsets[index]
        position = _jump_between(problem, index, *np.clip(ends, problem.low[index], problem.high[index]))
        if position is not None:
            return _not_smooth(problem.names[index], position)
    return None


def _jump_between(problem: Problem, index: int, first: Array, last: Array) -> Array | None:
    """CasADi's Hessian knows nothing of a jump, so a jump is the change of the gradient that it does not explain."""
    form, values = problem.cost.forms[index], problem.cost.costs[index].values()
    gradient, hessian = form.gradient.map(_SECTIONS + 1), form.hessian.map(_SECTIONS)
    whole_change = None
    for _ in range(_ZOOMS):
        points = np.linspace(first, last, _SECTIONS + 1)
        changes = np.diff(gradient(points.T, values).full(), axis=1).T
        hessians = hessian((points[1:] + points[:-1]).T / 2, values).full().T.reshape(_SECTIONS, len(first), -1)
        unexplained = np.nan_to_num(np.abs(changes - hessians @ (points[1] - points[0])).max(axis=1), posinf=0.0)
        if whole_change is None:
            whole_change = np.nansum(np.abs(changes))
        worst = int(unexplained.argmax())
        if not unexplained[worst] > 1e-4 * whole_change:
            return None
        first, last = points[worst], points[worst + 1]
    return first
