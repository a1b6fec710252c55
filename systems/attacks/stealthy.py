"""An attacker who knows the tests, and does the most harm that they let through."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from ...base.errors import ModelError
from ...base.settings import Number, setting
from ...base.values import vector
from ...blocks.coordination import Diagnosis, Dynamics, Injection
from ...blocks.coordination.kinds import holding
from ...blocks.coordination.values import safe_norm
from ...blocks.language.symbols import Expression
from .attack import ATTACKS, PER_COORDINATE, Attack

_EASING = 1.0
"""Seconds over which an attack on another target than the measurement comes on, so that the controller can follow."""
_FUNNEL = {"radius": "threshold.radius"}
_DIRECT_TEST = {**_FUNNEL, "tracking_error": "inner.tracking_error"}
_MONITOR = {
    **_DIRECT_TEST,
    "gradient": "optimizer.gradient",
    "degree": "optimizer.degree",
    "monitor_gradient": "monitor.gradient",
    "residual_r": "monitor.residual_r",
    "bound_r": "threshold.bound_r",
    "eta": "eta",
}


@ATTACKS.built_in
@dataclass(frozen=True, eq=False, kw_only=True)
class Stealthy(Attack):
    """Pushes in a direction, and keeps every test at `fraction` of its threshold or below.

    On another target than the measurement no test reads it, and it eases in to `fraction` of the funnel.

    It also takes `Attack`'s `agent`, `start`, `end`, `target`, `field` and `to`.

    Args:
        fraction: The share of the threshold.
        direction: An entry for each coordinate. By default all are 1.
    """

    kind = "stealthy"
    fraction: float = setting(Number(least=0), 0.95, help="The share of the threshold that it keeps to.")
    direction: Expression = setting(PER_COORDINATE, None, unset="1 in every entry", help="Where it pushes.")
    _faces_direct_test: ClassVar[bool] = False

    def against(self, diagnosis: Diagnosis) -> Attack:
        return holding(self, {"_faces_direct_test": "direct" in diagnosis.tests})

    def block(self, dynamics: Dynamics, taps: Mapping[str, int]) -> Injection:
        direction = vector(1.0 if self.direction is None else self.direction, dynamics.size, "direction")
        if not direction.any():
            raise ModelError("direction must not be 0.")

        def eased(t: ca.SX, x: list[ca.SX], **seen: ca.SX) -> ca.SX:
            return ca.SX(_in_funnel(**seen) * ca.tanh((t - block.start) / _EASING))

        signal = eased
        if self.target == "measurement":
            signal = _under_direct_test if self._faces_direct_test else stealthy_signal
        parameters = {"fraction": self.fraction, "direction": direction}
        block: Injection = Injection(dynamics, signal, parameters=parameters, taps=taps, **self.window)
        return block

    def sources(self, own: str) -> Mapping[str, str]:
        inside = _FUNNEL
        if self.target == "measurement":
            inside = _DIRECT_TEST if self._faces_direct_test else _MONITOR
        return {name: f"{own}.{path}" for name, path in inside.items()}


def _in_funnel(fraction: ca.SX, direction: ca.SX, radius: ca.SX) -> ca.SX:
    """A push whose largest entry is `fraction` of δ. Its norm is then within the same share of √m δ."""
    return ca.SX(fraction * radius / ca.sqrt(direction.numel()) * direction / ca.norm_inf(direction))


def _under_direct_test(t: ca.SX, x: list[ca.SX], **seen: ca.SX) -> ca.SX:
    return ca.SX(_in_funnel(seen["fraction"], seen["direction"], seen["radius"]) - seen["tracking_error"])


def stealthy_signal(t: ca.SX, x: list[ca.SX], **seen: ca.SX) -> ca.SX:
    """The attack that takes ‖e_r‖ to `fraction` of its threshold, as far as the threshold of e_v allows.

    With p = z_1 + a, e_r' = −Δ∇g − (1+η) w (e_r + p) and e_v' = w (e_r + p − e_v). A push p of `fraction` √m δ is
    safe for both. Cancelling Δ∇g on top of it makes e_r obey its threshold's own equation, but feeds e_v.
    """
    fraction, direction = seen["fraction"], seen["direction"]
    push = fraction * seen["radius"] * direction / ca.norm_2(direction)
    cancel = (seen["monitor_gradient"] - seen["gradient"]) / ca.fmax((1 + seen["eta"]) * seen["degree"], 1e-12)
    room = fraction * (seen["bound_r"] + seen["radius"]) - safe_norm(seen["residual_r"] + push)
    share = ca.fmin(ca.fmax(room, 0) / safe_norm(cancel), 1)
    return ca.SX(push + share * cancel - seen["tracking_error"])
