"""Plants that the tests of the designs share."""

import casadi as ca
import networkx as nx

from shoal.systems import Agent, Control, Cost, Fleet, strict_feedback


def pendulum(**options):
    return strict_feedback([0, lambda x: [ca.sin(x[0]), x[1]]], [-1, -0.3], **options)


def unstable(theta, **options):
    """x⁽ⁿ⁾ = u + θ_1 x + θ_2 x' + ..."""
    return strict_feedback([*[0] * (len(theta) - 1), lambda x: list(x)], theta, **options)


def car():
    """1500 kg with a lag of 0.65 s. x_3 is the drive force over the mass."""
    phi = [0, lambda x: [x[1] ** 2, 1], 0]
    return strict_feedback(phi, [-1.08 / 1500, -0.098], beta=1 / 0.65, drift=lambda x: -x[2] / 0.65, limits=6)


def alone(plant, start, target, design="robust", higher_states=None, **gains):
    """One agent that must go to a target."""
    cost = Cost(lambda s, at: ca.sumsqr(s - at), at=target)
    return Fleet(
        nx.empty_graph([1]), [Agent(plant, start, cost, higher_states=higher_states)], Control(design, **gains)
    )
