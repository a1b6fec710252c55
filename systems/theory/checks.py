"""Whether a fleet meets the assumptions that its guarantees rest on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...base.errors import ModelError, listed
from ...blocks.coordination.values import Array
from ...graphs.networks.checks import connectivity, parts
from ..fleet.description import Control, Fleet, Funnel
from .identity import identity_error
from .optimum import team_cost

IDENTITY_TOLERANCE = 1e-9
_SAMPLES = 64
_JUMPS = {ca.OP_SIGN, ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD}
_KINKS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}


@dataclass(frozen=True)
class Check:
    """One assumption. `status` is "ok", "warning" or "failed"."""

    name: str
    status: str
    message: str


@dataclass(frozen=True)
class CheckReport:
    """All checks of a fleet. It is `ok` if none failed."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        return all(check.status != "failed" for check in self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def __str__(self) -> str:
        width = max(len(check.name) for check in self.checks)
        return "\n".join(f"{check.status:<8} {check.name:<{width}}  {check.message}" for check in self.checks)


def check_fleet(fleet: Fleet) -> CheckReport:
    """Check the assumptions, and evaluate the Lyapunov identity on the compiled diagram of this very fleet."""
    graph = _connected(fleet) or Check("graph", "ok", str(connectivity(fleet.graph)))
    return CheckReport((graph, *_assumptions(fleet), _identity(fleet)))


def fleet_warnings(fleet: Fleet) -> list[str]:
    """What a user should know before a run. These are the quick checks that did not pass."""
    return [check.message for check in (_connected(fleet), *_assumptions(fleet)) if check and check.status != "ok"]


def _assumptions(fleet: Fleet) -> Iterator[Check]:
    yield _eta(fleet)
    yield _convexity(fleet)
    yield _funnel(fleet)
    yield _input_gain(fleet)
    yield from _smoothness(fleet)
    yield from _design(fleet)
    yield from _diagnosis(fleet)
    for name, what in (("limits", "input limits"), ("current", "a current")):
        if agents := [n for n, agent in fleet.agents.items() if getattr(agent.plant, name) is not None]:
            yield Check(name, "warning", f"The guarantees do not cover {what} ({_agents(agents)}).")


def _agents(names: list[str]) -> str:
    return f"agent{'s' * (len(names) > 1)} {listed(names)}"


def _highest_order(fleet: Fleet) -> int:
    return max(agent.plant.order for agent in fleet.agents.values())


def _connected(fleet: Fleet) -> Check | None:
    count = len(parts(fleet.graph))
    message = f"The graph is not connected. Each of its {count} parts will meet at an optimum of its own."
    return Check("graph", "failed", message) if count > 1 else None


def _eta(fleet: Fleet) -> Check:
    eta, least = fleet.control_of(fleet.names[0]).eta, 2 * (_highest_order(fleet) - 1)
    if fleet.control.filtered:
        return Check("eta", "ok", f"eta = {eta:g}. The filtered design puts no bound on it.")
    if eta > least:
        return Check("eta", "ok", f"eta = {eta:g} is above 2(n - 1) = {least}.")
    return Check("eta", "failed", f"The paper design needs eta > 2(n - 1) = {least}, but eta = {eta:g}. Raise it.")


def _region(fleet: Fleet) -> Array:
    """Seeded common points in and around the box that holds the starts."""
    starts = np.array([agent.start for agent in fleet.agents.values()]) - team_cost(fleet, fleet.names)[0].offsets
    low, high = starts.min(axis=0), starts.max(axis=0)
    reach = np.linspace(0.1, 1, _SAMPLES)[:, None] * ((high - low).max() + 1)
    return np.asarray((low + high) / 2 + reach * np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, len(low))))


def _convexity(fleet: Fleet) -> Check:
    cost, guess = team_cost(fleet, fleet.names)
    starts = np.array([agent.start for agent in fleet.agents.values()])
    undefined = None
    for positions in (starts, *(point + cost.offsets for point in _region(fleet)[:: 1 if cost.count < 200 else 8])):
        hessians = cost.each("hessian", positions)
        defined = np.isfinite(hessians).all(axis=(1, 2)) & np.isfinite(cost.each("value", positions))
        if not defined.all():
            index = int(np.argmin(defined))
            place = (
                f"The cost of agent {fleet.names[index]} is not smooth, or not defined, at {_point(positions[index])}"
            )
            if positions is starts:
                return Check("costs", "failed", f"{place}, its start.")
            undefined = undefined or Check("costs", "warning", f"{place}. The run fails if it gets there.")
        values = np.linalg.eigvalsh(np.where(defined[:, None, None], hessians, 0))
        if (bent := values[:, 0] < -1e-9 * (1 + np.abs(values[:, -1]))).any():
            index = int(np.argmax(bent))
            return Check(
                "costs",
                "failed",
                f"The cost of agent {fleet.names[index]} is not convex: its Hessian has the eigenvalue "
                f"{values[index, 0]:.3g} at {_point(positions[index])}. Healthy agents may raise alarms.",
            )
    try:
        curvature = np.linalg.eigvalsh(cost.total("hessian", cost.minimiser(guess)))
    except ModelError as error:
        return Check("costs", "failed", str(error))
    if curvature[0] <= 1e-9 * max(curvature[-1], 1e-3):
        message = "The sum of the costs is flat at its minimum, which may not be unique and may be reached slowly."
        return Check("costs", "warning", message)
    return undefined or Check("costs", "ok", "Every cost is convex at all sampled points in and around the starts.")


def _point(point: Array) -> str:
    return "(" + ", ".join(f"{entry:.4g}" for entry in point) + ")"


def _funnel(fleet: Fleet) -> Check:
    for name, agent in fleet.agents.items():
        if not fleet.control.filtered and agent.reference is not None:
            funnel, error = fleet.control_of(name).funnel, np.abs(agent.start - agent.reference).max()
            width = (funnel.excess + funnel.floor) / math.sqrt(agent.plant.size)
            if error >= width:
                return Check(
                    "funnel",
                    "failed",
                    f"Agent {name} starts outside its funnel: it is {error:.4g} from its reference, and the funnel "
                    f"allows {width:.4g}. Raise the funnel's excess.",
                )
    return _widened(fleet) or Check("funnel", "ok", "Every agent starts inside its funnel.")


def _widened(fleet: Fleet) -> Check | None:
    """A default that has grown much to suit the starts blinds the monitors for longer, which nobody asked for."""
    name = max(fleet.names, key=lambda name: fleet.control_of(name).funnel.excess)
    agent, funnel = fleet.agents[name], fleet.control_of(name).funnel
    given = agent.gains.get("funnel", Funnel()).over(fleet.control.funnel)
    if funnel.excess <= 5 * Control(fleet.control.design, funnel=given).resolved(agent.plant.dynamics).funnel.excess:
        return None
    wait = math.log(funnel.excess / funnel.floor) / funnel.rate if funnel.rate else math.inf
    return Check(
        "funnel",
        "warning",
        f"The starts are so far out that the funnel's excess defaults to {funnel.excess:g}. "
        f"The thresholds follow the funnel, and stay above twice their floor until t = {max(wait, 0):.3g} s.",
    )


def _input_gain(fleet: Fleet) -> Check:
    """A determinant that changes its sign passes through 0."""
    points, random = _region(fleet)[::2], np.random.default_rng(0)
    for dynamics, name in {fleet.agents[name].plant.dynamics: name for name in reversed(fleet.names)}.items():
        start = fleet.agents[name].state
        sign = np.sign(np.linalg.det(dynamics.input_gain(start)))
        for point in points:
            state = np.concatenate([point, start[dynamics.size :] + random.uniform(-1, 1, start.size - dynamics.size)])
            gain = dynamics.input_gain(state)
            if np.isfinite(gain).all() and np.sign(np.linalg.det(gain)) != sign:
                return Check(
                    "beta",
                    "warning",
                    f"beta of agent {name} is singular between its start and the state {_point(state)}. "
                    "The run fails if it gets there.",
                )
    return Check("beta", "ok", "beta can be inverted at all sampled states.")


def _smoothness(fleet: Fleet) -> Iterator[Check]:
    """The law holds n − i derivatives of φ_i. CasADi takes that of a jump for 0, so the identity cannot notice one."""
    for dynamics, name in {fleet.agents[name].plant.dynamics: name for name in reversed(fleet.names)}.items():
        state = ca.SX.sym("x", dynamics.order * dynamics.size)
        for stage, phi in enumerate(dynamics.terms.call([state])[: dynamics.order - 1], 1):
            formula, times = ca.Function("phi", [state], [phi]), dynamics.order - stage
            used = {formula.instruction_id(k) for k in range(formula.n_instructions())}
            if used & _JUMPS or (used & _KINKS and times > 1):
                what = "a comparison, sign or rounding" if used & _JUMPS else "abs, min or max"
                yield Check(
                    "phi",
                    "warning",
                    f"phi_{stage} of agent {name} holds {what}, and backstepping differentiates it "
                    f"{'once' if times == 1 else f'{times} times'}. No guarantee holds where it is not that smooth. "
                    "Use a smooth stand-in, such as tanh(x/0.01) for sign(x).",
                )
                return


def _design(fleet: Fleet) -> Iterator[Check]:
    order, remedy = _highest_order(fleet), 'The filtered design (design = "filtered") does not have this weakness.'
    if fleet.control.filtered:
        if order > 5:
            yield Check("design", "warning", f"The default gains were tried up to order 5, and this is order {order}.")
    elif order >= 3:
        how = (
            "is sensitive to its gains at order 3" if order == 3 else f"is very stiff and often fails at order {order}"
        )
        yield Check("design", "warning", f"The paper design {how}. {remedy}")
    elif order == 2 and fleet.control.damping == "scalar":
        yield Check("design", "warning", f"The paper design with scalar damping works only in wide funnels. {remedy}")
    elif order == 2 and any(fleet.control_of(name).funnel.floor < 0.5 for name in fleet.names):
        message = "The paper design needs very large inputs, and may run into the wall, with a funnel floor below 0.5."
        yield Check("design", "warning", f"{message} {remedy}")


def _diagnosis(fleet: Fleet) -> Iterator[Check]:
    if fleet.noise and fleet.noise.bound > fleet.noise_bound:
        message = (
            f"The sensor noise can reach {fleet.noise.bound:g}, but the thresholds allow for {fleet.noise_bound:g}."
        )
        yield Check("noise", "warning", f"{message} Healthy agents may raise alarms.")
    if "energy" in fleet.diagnosis.tests:
        bound = fleet.diagnosis.theta_bound or 0.0
        largest = max(float(np.linalg.norm(agent.plant.theta)) for agent in fleet.agents.values())
        if largest > bound:
            message = f"theta_bound = {bound:g} is below the norm of theta, {largest:.6g}."
            yield Check("energy", "failed", f"{message} The energy test may accuse healthy agents.")
        elif not fleet.control.filtered:
            message = "In the paper design the energy test isolates nobody: it shows that someone is attacked, not who"
            yield Check(
                "energy", "warning", message + (", and sensor noise counts as an attack." if fleet.noise else ".")
            )
        else:
            yield Check("energy", "ok", f"theta_bound = {bound:g} covers the norm of theta, {largest:.6g}.")


def _identity(fleet: Fleet) -> Check:
    subject = "V_p' under an attack on every agent" if fleet.control.filtered else "V' of the whole fleet"
    try:
        error = identity_error(fleet)
    except ModelError as reason:
        return Check("identity", "warning", f"The Lyapunov identity could not be evaluated. {reason}")
    if error <= IDENTITY_TOLERANCE:
        return Check("identity", "ok", f"{subject} is as designed, to a relative {error:.1e} at random states.")
    return Check("identity", "failed", f"{subject} differs from its design by a relative {error:.1e} at random states.")
