"""The lines of `shoal check` that concern the control design."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ...base.errors import ModelError
from ...blocks.coordination.control import design_of, unread_keys
from ...blocks.coordination.designs import Finding
from ...blocks.coordination.funnel import Funnel
from ..fleet.description import Fleet
from .identity import evaluate_identity
from .lyapunov import member_of

IDENTITY_TOLERANCE = 1e-9
_MUCH_WIDER = 5


def design_findings(fleet: Fleet) -> Iterator[Finding]:
    """The design's own checks, and one of the funnel. They are quick enough to precede every run."""
    members = [member_of(fleet, name) for name in fleet.names]
    findings = list(design_of(fleet.control).findings(members))
    yield from findings
    if all(finding.name != "funnel" for finding in findings):
        yield _widened(fleet) or Finding("funnel", "ok", "Every agent starts inside its funnel.")
    yield from unread_keys(fleet.control)


def identity_finding(fleet: Fleet) -> Finding:
    """Whether the compiled equations give V the rate that the design promises."""
    try:
        identity = evaluate_identity(fleet)
    except ModelError as reason:
        return Finding("identity", "warning", f"The Lyapunov identity could not be evaluated. {reason}")
    subject, error = _subject(fleet), identity.error
    if identity.can_grow:
        message = (
            "A term of the design's V_p' is positive. Its barrier and its damping must have the sign of the error."
        )
        return Finding("identity", "failed", message)
    if error <= IDENTITY_TOLERANCE:
        return Finding("identity", "ok", f"{subject} is as designed, to a relative {error:.1e} at random states.")
    return Finding(
        "identity", "failed", f"{subject} differs from its design by a relative {error:.1e} at random states."
    )


def _subject(fleet: Fleet) -> str:
    design = design_of(fleet.control)
    if not design.local_guarantee:
        return "V' of the whole fleet"
    plants = [agent.plant for agent in fleet.agents.values()]
    conditions = ["under an attack on every agent"]
    if any(plant.limits is not None and design.covers_limits(plant.dynamics) for plant in plants):
        conditions.append("deep in saturation")
    if any(plant.disturbance is not None for plant in plants):
        conditions.append("with the disturbance")
    return f"V_p' {' and '.join(conditions)}"


def _widened(fleet: Fleet) -> Finding | None:
    """A default that has grown much to suit the starts blinds the monitors for longer, which nobody asked for."""
    name = max(fleet.names, key=lambda name: fleet.control_of(name).funnel.excess)
    agent, funnel = fleet.agents[name], fleet.control_of(name).funnel
    given = agent.gains.get("funnel", Funnel()).over(fleet.control.funnel)
    plain = replace(fleet.control, funnel=given).resolved(agent.plant.dynamics).funnel
    if funnel.excess <= _MUCH_WIDER * plain.excess:
        return None
    wait = math.log(funnel.excess / funnel.floor) / funnel.rate if funnel.rate else math.inf
    message = (
        f"The starts are so far out that the funnel's excess defaults to {funnel.excess:g}. "
        f"The thresholds follow the funnel, and stay above twice their floor until t = {max(wait, 0):.3g} s."
    )
    return Finding("funnel", "warning", message)
