"""The paper's Lemma 5 along a run: a condition on an attack that is sufficient for an alarm."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import casadi as ca

from ...blocks.coordination import Injection
from ...blocks.coordination.values import safe_norm
from ...blocks.language.block import Block
from ...blocks.language.equations import Eq, Set, When
from ...blocks.language.symbols import Discrete, Input, Output, Parameter, Variable, der, time
from ...graphs.diagram import Diagram
from ..fleet.agent import AgentSetup


class Detectability(Block):
    """An analyst's view of one agent: it reads the attack and the tracking error, and acts on nothing.

    Each residual is the attack through a first-order filter, plus a rest. `margin` is the filtered attack less the
    threshold and less a bound on that rest, so an alarm has been raised by the time that it exceeds the tolerance.
    """

    def __init__(self, setup: AgentSetup, onset: ca.SX) -> None:
        size = setup.size
        self.tests = [test for test in setup.diagnosis.tests if test in ("r", "v")] or ["r", "v"]
        self.onset = Parameter(onset)
        self.tolerance = Parameter(setup.diagnosis.tolerance)
        self.eta = setup.control.eta
        self.a, self.y, self.position, self.tracking_error = Input(size), Input(size), Input(size), Input(size)
        self.gradient, self.monitor_gradient = Input(size), Input(size)
        self.residual_r, self.residual_v = Input(size), Input(size)
        self.degree, self.bound_r, self.bound_v, self.isolated = Input(), Input(), Input(), Input()
        self.attack_r, self.attack_v = Variable(size, start=0.0), Variable(size, start=0.0)
        self.rest_r, self.rest_v = Variable(start=0.0), Variable(start=0.0)
        self.margin = Output()
        self.first_time = Discrete(start=-1.0)

    def equations(self) -> Iterator[Eq | When]:
        rate, w = (1 + self.eta) * self.degree, self.degree
        # Sensor noise enters where the tracking error does.
        error = self.tracking_error + self.y - self.position - self.a
        gap = (1 - self.isolated) * (self.gradient - self.monitor_gradient)
        yield Eq(der(self.attack_r), rate * (self.a - self.attack_r))
        yield Eq(der(self.attack_v), w * (self.a - self.attack_v))
        yield Eq(der(self.rest_r), safe_norm(gap + rate * error) - rate * self.rest_r)
        yield Eq(der(self.rest_v), w * (safe_norm(self.residual_r + error) - self.rest_v))
        exact = Set(self.rest_r, ca.norm_2(self.residual_r)), Set(self.rest_v, ca.norm_2(self.residual_v))
        yield When(time >= self.onset, *exact, name="onset")
        margins = {
            "r": ca.norm_2(self.attack_r) - self.rest_r - self.bound_r,
            "v": ca.norm_2(self.attack_v) - self.rest_v - self.bound_v,
        }
        yield Eq(self.margin, ca.mmax(ca.vcat([margins[test] for test in self.tests])))
        waiting = ca.eq(self.first_time, -1)
        yield When(ca.if_else(waiting, self.margin, -1) > self.tolerance, Set(self.first_time, time), name="met")


def add_detectability(diagram: Diagram, setup: AgentSetup, attacks: Sequence[Injection]) -> None:
    """Attach the probe to an agent's diagram."""
    onset = ca.SX(ca.mmin(ca.vcat([attack.start for attack in attacks])))
    probe = diagram.add("detectability", Detectability(setup, onset))
    for source in (
        *("channel.a", "channel.y", "channel.position", "inner.tracking_error", "switch.isolated"),
        *("optimizer.gradient", "optimizer.degree", "monitor.residual_r", "monitor.residual_v"),
        *("threshold.bound_r", "threshold.bound_v"),
    ):
        diagram.connect(source, probe[source.partition(".")[2]])
    diagram.connect("monitor.gradient", probe.monitor_gradient)
