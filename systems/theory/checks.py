"""Whether a fleet meets the assumptions that its guarantees rest on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...base.errors import listed
from ...base.values import instance
from ...blocks.coordination import Dynamics
from ...blocks.coordination.designs import Finding
from ...graphs.networks.checks import connectivity
from ..fleet.description import Fleet
from .cost_checks import cost_finding, point_text
from .design_checks import design_findings, identity_finding
from .network_checks import network_findings, rest_finding, schedule_finding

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
    """Check a fleet's assumptions, and evaluate the identities of its design and its optimiser.

    Args:
        fleet: The fleet.

    Returns:
        A report. Each of its `checks` has a `name`, a `message`, and a `status` of "ok", "warning" or "failed". It is
        `ok` if none failed.

    Example:
        >>> from shoal.systems import Scenario
        >>> check_fleet(Scenario.load("rov-filtered").to_fleet())["identity"].status
        'ok'
    """
    instance(fleet, Fleet, "The fleet", "A Scenario gives a Fleet with to_fleet().")
    graph = _disconnection(fleet) or Finding("graph", "ok", str(connectivity(fleet.graph)))
    findings = [graph, *_assumptions(fleet), rest_finding(fleet), identity_finding(fleet)]
    return CheckReport(tuple(Check(*finding) for finding in findings if finding is not None))


def fleet_warnings(fleet: Fleet, duration: float | None = None) -> list[str]:
    """What a user should know before a run. These are the quick checks that did not pass."""
    findings = [_disconnection(fleet), *_assumptions(fleet)]
    if duration is not None:
        findings.append(schedule_finding(fleet, duration))
    return [finding.message for finding in findings if finding is not None and finding.status != "ok"]


def _assumptions(fleet: Fleet) -> Iterator[Finding]:
    yield from design_findings(fleet)
    yield cost_finding(fleet.task.problem)
    yield _input_gain(fleet)
    yield from _smoothness(fleet)
    yield from network_findings(fleet)
    yield from _diagnosis(fleet)
    yield from _unmodelled(fleet)


def _disconnection(fleet: Fleet) -> Finding | None:
    count = len(fleet.parts())
    message = f"The graph is not connected. Each of its {count} parts will meet at an optimum of its own."
    return Finding("graph", "failed", message) if count > 1 else None


def _kinds_of_plant(fleet: Fleet) -> dict[Dynamics, str]:
    """Each distinct plant, with the first agent that has it."""
    return {fleet.agents[name].plant.dynamics: name for name in reversed(fleet.names)}


def _input_gain(fleet: Fleet) -> Finding:
    """A determinant that changes its sign passes through 0."""
    points, random = fleet.task.problem.samples()[::2], np.random.default_rng(0)
    for dynamics, name in _kinds_of_plant(fleet).items():
        start = fleet.agents[name].state
        sign = np.sign(np.linalg.det(dynamics.input_gain(start)))
        for point in points:
            higher = start[dynamics.size :] + random.uniform(-1, 1, start.size - dynamics.size)
            state = np.concatenate([point, higher])
            gain = dynamics.input_gain(state)
            if np.isfinite(gain).all() and np.sign(np.linalg.det(gain)) != sign:
                message = f"beta of agent {name} is singular between its start and the state {point_text(state)}."
                return Finding("beta", "warning", f"{message} The run fails if it gets there.")
    return Finding("beta", "ok", "beta can be inverted at all sampled states.")


def _smoothness(fleet: Fleet) -> Iterator[Finding]:
    """The law holds n − i derivatives of φ_i. CasADi takes that of a jump for 0, so the identity cannot notice one."""
    for dynamics, name in _kinds_of_plant(fleet).items():
        state = ca.SX.sym("x", dynamics.order * dynamics.size)
        for stage, phi in enumerate(dynamics.terms.call([state])[: dynamics.order - 1], 1):
            formula, times = ca.Function("phi", [state], [phi]), dynamics.order - stage
            used = {formula.instruction_id(k) for k in range(formula.n_instructions())}
            if used & _JUMPS or (used & _KINKS and times > 1):
                what = "a comparison, sign or rounding" if used & _JUMPS else "abs, min or max"
                message = (
                    f"phi_{stage} of agent {name} holds {what}, and backstepping differentiates it "
                    f"{'once' if times == 1 else f'{times} times'}. No guarantee holds where it is not that smooth. "
                    "Use a smooth stand-in, such as tanh(x/0.01) for sign(x)."
                )
                yield Finding("phi", "warning", message)
                return


def _diagnosis(fleet: Fleet) -> Iterator[Finding]:
    if fleet.noise and fleet.noise.bound > fleet.noise_bound:
        message = (
            f"The sensor noise can reach {fleet.noise.bound:g}, but the thresholds allow for {fleet.noise_bound:g}."
        )
        yield Finding("noise", "warning", f"{message} Healthy agents may raise alarms.")
    if "energy" not in fleet.diagnosis.tests:
        return
    bound = fleet.diagnosis.theta_bound or 0.0
    largest = max(float(np.linalg.norm(agent.plant.theta)) for agent in fleet.agents.values())
    if largest > bound:
        message = f"theta_bound = {bound:g} is below the norm of theta, {largest:.6g}."
        yield Finding("energy", "failed", f"{message} The energy test may accuse healthy agents.")
    elif not fleet.design.local_guarantee:
        message = (
            f"In the {fleet.design.name} design the energy test isolates nobody: it shows that someone is attacked, "
            f"not who{', and sensor noise counts as an attack' if fleet.noise else ''}."
        )
        yield Finding("energy", "warning", message)
    else:
        yield Finding("energy", "ok", f"theta_bound = {bound:g} covers the norm of theta, {largest:.6g}.")


def _unmodelled(fleet: Fleet) -> Iterator[Finding]:
    plants = {name: agent.plant for name, agent in fleet.agents.items()}
    limited = [name for name, plant in plants.items() if plant.limits is not None]
    unaware = [name for name in limited if not fleet.design.knows_limits(plants[name].dynamics)]
    drifting = [name for name, plant in plants.items() if plant.current is not None]
    for label, what, names in (("limits", "input limits", unaware), ("current", "a current", drifting)):
        if names:
            agents = f"{'agents' if len(names) > 1 else 'agent'} {listed(names)}"
            yield Finding(label, "warning", f"The guarantees do not cover {what} ({agents}).")
