"""The largest lasting bias that the thresholds let through, and the harm that it does."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...base.errors import ModelError
from ...base.values import instance
from ...blocks.coordination.values import Array
from ..fleet.description import Fleet
from .optimum import Reader, TeamCost, problem_of, team_cost

_DECIDING = {"optimizer", "monitor", "threshold"}


@dataclass(frozen=True)
class HiddenBias:
    """A constant bias at which a residual settles exactly on its threshold.

    Attributes:
        agent: Whose measurement it is added to.
        bias: The bias.
        size: Its norm.
        shift: How it moves the others' meeting point.
        harm: The norm of `shift`.
        displacement: How far the attacked agent itself ends from where it should be.
    """

    agent: str
    bias: Array
    size: float
    shift: Array
    harm: float
    displacement: float


def hidden_bias(fleet: Fleet, agent: Hashable | None = None) -> HiddenBias:
    """The largest bias on an agent's measurement that passes the tests "r" and "v" in the steady state.

    The direction of the bias comes from the Hessian at the optimum, and is the worst there is for a quadratic cost.
    Size and harm are exact for any cost.

    Args:
        fleet: A fleet with the primal-dual flow, fixed costs and no bounds.
        agent: The attacked agent. By default it is the one where a hidden bias does the most harm.

    Returns:
        A record of `agent`, `bias` and its `size`, the `shift` of the meeting point and its norm `harm`, and the
        agent's own `displacement`.

    Raises:
        ModelError: The analysis does not cover this fleet, or the agent has no neighbours.
    """
    if reason := _not_covered(instance(fleet, Fleet, "The fleet")):
        raise ModelError(reason)
    name = None if agent is None else fleet.name_of(agent)
    found = []
    for part in fleet.parts():
        if len(part) > 1 and (name is None or name in part):
            cost, guess = team_cost(fleet, part)
            controls = [fleet.control_of(member) for member in part]
            rates = (1 + controls[0].eta) * _degrees(fleet, part)
            floors = np.array([control.funnel.floor for control in controls]) + fleet.noise_bound
            found.append(worst_bias(part, cost, cost.minimiser(guess), rates, floors, fleet.diagnosis.tests, name))
    if not found:
        raise ModelError("An agent without neighbours does not use its measurement: no bias is seen, or does harm.")
    return max(found, key=lambda bias: bias.harm)


def hidden_bias_of_run(fleet: Fleet, read: Reader) -> HiddenBias | None:
    """`hidden_bias` with the numbers of a run, or None where the analysis does not cover the fleet."""
    names = fleet.names
    swapped = set(fleet.blocks).union(*(agent.blocks for agent in fleet.agents.values()))
    if _not_covered(fleet) or swapped & _DECIDING or len(names) == 1 or len(fleet.parts()) > 1:
        return None

    def numbers(label: str) -> Array:
        return np.array([read(name, label) for name in names], dtype=float).ravel()

    rates = (1 + numbers("eta")) * _degrees(fleet, names)
    floors = numbers("funnel_floor") + numbers("noise_bound")
    problem = problem_of(fleet, names, read=read)
    try:
        optimum = problem.solve(search=False).point
        assert optimum is not None
        return worst_bias(names, problem.cost, optimum, rates, floors, fleet.diagnosis.tests)
    except (ModelError, np.linalg.LinAlgError):
        return None


def _not_covered(fleet: Fleet) -> str | None:
    if "direct" in fleet.diagnosis.tests:
        return (
            'hidden_bias analyses the tests "r" and "v" alone. The direct test lets through any bias whose entries '
            "are all below the funnel's floor over √m, plus the noise bound."
        )
    if not {"r", "v"} & set(fleet.diagnosis.tests):
        return "The diagnosis has no threshold test, so the thresholds let any bias through."
    if fleet.bounded or fleet.timed or not fleet.optimizer.is_the_papers:
        return "hidden_bias covers only the primal-dual flow, with fixed costs and no bounds."
    return None


def _degrees(fleet: Fleet, names: Sequence[str]) -> Array:
    return np.array([sum(edge["weight"] for edge in fleet.task.heard_by(name).values()) for name in names])


def worst_bias(
    names: Sequence[str],
    cost: TeamCost,
    optimum: Array,
    rates: Array,
    floors: Array,
    tests: Sequence[str],
    agent: str | None = None,
) -> HiddenBias:
    """`hidden_bias` for one connected part. `rates` holds each (1+η) w, and `floors` each k_b with its noise bound.

    At rest z_1 = 0, and with Δ = ∇g(y_r) − ∇g(y_r − e_r) the monitor gives e_v = −Δ/rate and a = e_v − e_r.
    """
    limits = floors[:, None] * [1 if "r" in tests else np.inf, 2 if "v" in tests else np.inf]
    hessians = cost.each("hessian", optimum + cost.offsets)
    residuals = _largest_residuals(hessians / rates[:, None, None], limits)
    pull = np.einsum("jab,jb->ja", hessians, residuals + np.einsum("jab,jb->ja", hessians, residuals) / rates[:, None])
    harms = np.linalg.norm(pull @ np.linalg.pinv(hessians.sum(axis=0)), axis=1)
    index = int(np.argmax(harms.round(12))) if agent is None else list(names).index(agent)
    own, gradient = cost.offsets[index], cost.gradient_of(index)

    def settled(scale: float) -> tuple[Array, Array, float]:
        """The bias, the meeting point and the residuals' share of their limits, for e_r = −scale · residual."""
        e_r, point, e_v = -scale * residuals[index], optimum, np.zeros(cost.size)
        for _ in range(200):
            reference = point + own - (e_v - e_r)
            before, e_v = e_v, (gradient(reference - e_r) - gradient(reference)) / rates[index]
            point = cost.displaced(index, e_r - e_v).minimiser(point)
            if np.abs(e_v - before).max() <= 1e-11 * (1 + np.abs(e_v).max()):
                return e_v - e_r, point, float(max(np.linalg.norm([e_r, e_v], axis=1) / limits[index]))
        raise ModelError(f"The steady state under a bias on agent '{names[index]}' could not be found.")

    bias, point, share = settled(1.0)
    if abs(share - 1) > 1e-9:
        upper = next((scale for scale in 2.0 ** np.arange(12) if settled(scale)[2] >= 1), None)
        if upper is None:
            raise ModelError(f"The chosen tests let a bias of any size on agent '{names[index]}' through.")
        bias, point, _ = settled(scipy.optimize.brentq(lambda scale: settled(scale)[2] - 1, 1e-9, upper, xtol=1e-10))
    size, harm, displacement = (float(np.linalg.norm(v)) for v in (bias, point - optimum, point - optimum - bias))
    return HiddenBias(names[index], bias, size, point - optimum, harm, displacement)


def _largest_residuals(slopes: Array, limits: Array) -> Array:
    """For each agent, the e that maximises ‖e + S e‖ with ‖e‖ and ‖S e‖ within their limits.

    In the eigenvectors of S this is a linear programme in the squares of the entries. With two constraints, one or two
    entries are not 0 at its optimum. All of those are tried.
    """
    values, vectors = np.linalg.eigh(slopes)
    values = np.maximum(values, 1e-12)
    squares, (on_r, on_v) = values**2, (limits**2).T
    size = values.shape[1]
    candidates = [np.eye(size)[i] * np.minimum(on_r, on_v / squares[:, i])[:, None] for i in range(size)]
    with np.errstate(all="ignore"):
        for i in range(size):
            for k in range(i + 1, size):
                high = (on_v - on_r * squares[:, i]) / (squares[:, k] - squares[:, i])
                mixed = np.outer(on_r - high, np.eye(size)[i]) + np.outer(high, np.eye(size)[k])
                candidates.append(np.where(((high > 0) & (high < on_r) & np.isfinite(on_r))[:, None], mixed, 0))
    options = np.array(candidates)
    best = options[np.argmax((options * (1 + values) ** 2).sum(axis=2), axis=0), np.arange(len(values))]
    return np.asarray(np.einsum("jab,jb->ja", vectors, np.sqrt(best)))
