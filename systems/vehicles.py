"""Underwater vehicles with four degrees of freedom: x_1 = (x, y, z, ψ) and x_2 = J(ψ) ν."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ..base.errors import ModelError
from ..base.values import choice, numbers
from ..blocks.coordination.dynamics import Dynamics, RigidBody
from ..blocks.coordination.funnel import Funnel
from ..blocks.coordination.values import Array
from ..blocks.language.symbols import Expression, as_expression
from .fleet.plants import PlantModel


@dataclass(frozen=True, kw_only=True)
class _Hull:
    """SI magnitudes in surge, sway, heave and yaw. `inertia` includes the added mass."""

    inertia: tuple[float, float, float, float]
    linear_drag: tuple[float, float, float, float]
    quadratic_drag: tuple[float, float, float, float]
    net_weight: float
    # The order of magnitude of the mass, and γ_θ in the paper and the filtered design: for the default gains.
    scale: float
    adaptation: tuple[float, float]


_HULLS = {
    # An and Yang, Table I.
    "rov": _Hull(
        inertia=(4640, 4136, 5500, 2774),
        linear_drag=(3610, 4660, 11772, 7848),
        quadratic_drag=(952, 1361, 3561, 773),
        net_weight=0,
        scale=5000,
        adaptation=(1e6, 1e7),
    ),
    # BlueROV2 Heavy after C.-J. Wu (Flinders University, 2018).
    "bluerov2-wu": _Hull(
        inertia=(17.0, 24.2, 26.07, 0.28),
        linear_drag=(4.03, 6.22, 5.18, 0.07),
        quadratic_drag=(18.18, 21.66, 36.99, 1.55),
        net_weight=-2.0,
        scale=20,
        adaptation=(20, 200),
    ),
    # BlueROV2 Heavy after von Benzon et al. (J. Mar. Sci. Eng. 2022, 10, 1898).
    "bluerov2-benzon": _Hull(
        inertia=(19.86, 20.62, 32.18, 0.592),
        linear_drag=(13.7, 0, 33.0, 0),
        quadratic_drag=(141, 217, 190, 1.5),
        net_weight=0.98,
        scale=20,
        adaptation=(20, 200),
    ),
}
VEHICLES = tuple(_HULLS)

# Where each entry of (inertia, linear drag, quadratic drag, net weight) stands among the paper's 13 parameters σ.
_INERTIA, _LINEAR, _QUADRATIC, _NET_WEIGHT = [0, 1, 6, 10], [2, 4, 7, 11], [3, 5, 8, 12], 9


def vehicle(
    name: str = "rov",
    *,
    unknown_inertia: bool = False,
    limits: Expression = None,
    current: Expression = None,
    disturbance: Callable[..., Expression] | Expression = None,
) -> PlantModel:
    """An underwater vehicle. Its controller learns the drag and the net weight.

    Args:
        name: One of `VEHICLES`: "rov" is the paper's, and the others are two published models of a BlueROV2 Heavy.
        unknown_inertia: Whether the controller must learn the inertia M too.
        limits: Bounds on the three forces, in N, and on the torque, in N m. One number stands for all four.
        current: The water's velocity (x, y, z) in the earth frame, in m/s. No guarantee covers it.
        disturbance: An acceleration in the earth frame, in m/s² and rad/s²: numbers, or a function of (t), (t, x)
            or (t, i, x).

    Returns:
        The plant, with the coordinates x, y, z and psi.

    Raises:
        ModelError: There is no such vehicle, or an argument has the wrong size.

    Example:
        >>> vehicle("rov", limits=500).coordinates
        ('x', 'y', 'z', 'psi')
    """
    choice(name, VEHICLES, "The vehicle")
    hull = _HULLS[name]
    linear, quadratic = -np.array(hull.linear_drag, dtype=float), -np.array(hull.quadratic_drag, dtype=float)
    if unknown_inertia:
        theta = np.zeros(13)
        theta[_INERTIA], theta[_LINEAR], theta[_QUADRATIC] = hull.inertia, linear, quadratic
        theta[_NET_WEIGHT] = hull.net_weight
    else:
        theta = np.array([*linear, *quadratic, hull.net_weight])
    if current is not None:
        flow = numbers(current, "The current")
        if flow.shape != (3,):
            raise ModelError(f"The current is the water's velocity along x, y and z: 3 numbers, not {current!r}.")
        current = np.append(flow, 0.0)
    dynamics = _dynamics(hull, bool(unknown_inertia))
    return PlantModel(
        dynamics,
        theta,
        coordinates=("x", "y", "z", "psi"),
        limits=limits,
        current=current,
        name=name,
        body_velocity=_body_velocity,
        disturbance=disturbance,
        units=("m", "m", "m", "rad"),
        input_units=("N", "N", "N", "N m"),
    )


@cache
def _dynamics(hull: _Hull, unknown_inertia: bool) -> Dynamics:
    dynamics = RigidBody(_rotation, _force, size=4, unknowns=13) if unknown_inertia else _known_inertia(hull)
    shared: dict[str, Any] = {"c": 2.0, "inertia_gain": hull.scale, "gamma_pi": 1.0}
    paper, filtered = (hull.scale / 5, hull.scale) if unknown_inertia else hull.adaptation
    dynamics.tuning = {
        "paper": {**shared, "gamma_theta": paper, "funnel": Funnel(2.0, 0.8, 0.5)},
        "filtered": {**shared, "gamma_theta": filtered, "funnel": Funnel(0.5, 0.02, 0.3), "bandwidth": 0.7},
    }
    return dynamics


def _known_inertia(hull: _Hull) -> Dynamics:
    inertia = ca.DM(hull.inertia)

    def beta(x: list[ca.SX]) -> ca.SX:
        return as_expression(_rotation(x[0]) @ ca.diag(1 / inertia))

    def drift(x: list[ca.SX]) -> ca.SX:
        velocity = _rotation(x[0]).T @ x[1]
        turning = x[1][3] * ca.vertcat(-x[1][1], x[1][0], 0, 0)
        return as_expression(turning - beta(x) @ _coriolis(inertia, velocity, velocity))

    def phi(x: list[ca.SX]) -> ca.SX:
        velocity = _rotation(x[0]).T @ x[1]
        return as_expression(
            beta(x) @ ca.horzcat(ca.diag(velocity), ca.diag(velocity * ca.fabs(velocity)), ca.DM([0, 0, 1, 0]))
        )

    return Dynamics([0, phi], size=4, beta=beta, drift=drift)


def _rotation(position: ca.SX) -> ca.SX:
    cos, sin = ca.cos(position[3]), ca.sin(position[3])
    return as_expression(ca.diagcat(ca.blockcat([[cos, -sin], [sin, cos]]), ca.SX.eye(2)))


def _coriolis(inertia: Expression, velocity: ca.SX, onto: ca.SX) -> ca.SX:
    """C(ν) times a vector. C is skew-symmetric, so it does no work."""
    surge, sway = inertia[0] * velocity[0], inertia[1] * velocity[1]
    return as_expression(ca.vertcat(-sway * onto[3], surge * onto[3], 0, sway * onto[0] - surge * onto[1]))


def _force(velocity: ca.SX, virtual: ca.SX, acceleration: ca.SX, sigma: ca.SX) -> ca.SX:
    inertia = sigma[_INERTIA]
    drag = -(sigma[_LINEAR] + sigma[_QUADRATIC] * ca.fabs(velocity)) * velocity
    restoring = ca.vertcat(0, 0, -sigma[_NET_WEIGHT], 0)
    return as_expression(inertia * acceleration + _coriolis(inertia, velocity, virtual) + drag + restoring)


def _body_velocity(position: Array, rate: Array) -> Array:
    cos, sin = np.cos(position[:, 3]), np.sin(position[:, 3])
    return np.column_stack([cos * rate[:, 0] + sin * rate[:, 1], cos * rate[:, 1] - sin * rate[:, 0], rate[:, 2:]])
