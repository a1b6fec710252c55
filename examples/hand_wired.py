"""Three agents wired by hand from the eight coordination blocks. The third is attacked, caught and parked."""

import casadi as ca
import numpy as np

from shoal.blocks.coordination import (
    AttackChannel,
    Control,
    Cost,
    Dynamics,
    Injection,
    InnerLoop,
    Monitor,
    Optimizer,
    OuterLoop,
    Plant,
    SecureSwitch,
    Threshold,
)
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

# A pendulum whose gravity and friction the controller does not know: x1' = x2, x2' = u + θ1 sin x1 + θ2 x2.
pendulum = Dynamics([0, lambda x: [ca.sin(x[0]), x[1]]])
control = Control("filtered").resolved(pendulum)


class Agent(Diagram):
    def __init__(self, start, attacks=()):
        super().__init__()
        cost = Cost(lambda s, home: (s - home) ** 2, home=start)
        plant = self.add("plant", Plant(pendulum, theta=[-1.0, -0.2], start=start))
        channel = self.add("channel", AttackChannel(pendulum, attacks))
        optimizer = self.add("optimizer", Optimizer(cost, control, weights=[1.0, 1.0], start=start))
        monitor = self.add("monitor", Monitor(cost, control, start=start))
        threshold = self.add("threshold", Threshold(1, control))
        switch = self.add("switch", SecureSwitch(1, safe=0.0))
        outer = self.add("outer", OuterLoop(pendulum, control, start=start))
        inner = self.add("inner", InnerLoop(pendulum, control))

        for source, *readers in [
            (plant.x, channel.x, inner.x),
            (channel.y, optimizer.y),
            (optimizer.reference, monitor.reference, switch.reference),
            (optimizer.multiplier, monitor.multiplier),
            (optimizer.gradient, switch.gradient),
            (optimizer.coupling, monitor.coupling, switch.coupling),
            (optimizer.degree, monitor.degree, threshold.degree),
            (optimizer.neighbour_sum, monitor.neighbour_sum),
            (monitor.residual_r, threshold.residual_r),
            (monitor.residual_v, threshold.residual_v),
            (threshold.excess, switch.excess),
            (switch.isolated, optimizer.isolated, monitor.isolated),
            (switch.command, outer.command),
            (outer.r, optimizer.r),
            (outer.target, inner.target),
            (outer.feedforward, inner.feedforward),
            (inner.u, plant.u),
        ]:
            for reader in readers:
                self.connect(source, reader)


fleet = Diagram()
agents = [
    fleet.add("ann", Agent(0.2)),
    fleet.add("bob", Agent(0.6)),
    fleet.add("cat", Agent(1.3, [Injection(pendulum, lambda t, x: 0.1 * (t - 30), start=30.0)])),
]
for agent in agents:
    others = [other for other in agents if other is not agent]
    for other, port in zip(others, agent.optimizer.neighbours, strict=True):
        fleet.connect(other.optimizer.message, port)

names = ["ann", "bob", "cat"]
result = compile_diagram(fleet).simulate(stop=90.0, times=np.linspace(0, 90, 451))
result.plot([f"{name}.plant.x[0]" for name in names], file="hand_wired.png", width=6)
print(f"cat's alarm came at t = {result.final['cat.switch.alarm_time']:.2f} s.")
places = np.array([np.interp([30, 90], result.t, result[f"{name}.plant.x"][:, 0]) for name in names])
for name, (before, after) in zip(names, np.abs(places), strict=True):
    print(f"{name} is at {before:.2f} when the attack begins, and at {after:.2f} in the end.")

# All three meet at the mean of their homes. Then two meet at the mean of theirs, and cat goes to its safe point.
three, two = np.mean([0.2, 0.6, 1.3]), np.mean([0.2, 0.6])
np.testing.assert_allclose(places, [[three, two], [three, two], [three, 0]], rtol=0, atol=2e-3)
