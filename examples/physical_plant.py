"""Four carts, each drawn from a mass, a spring and a damper, meet under the coordination blocks in one diagram."""

import casadi as ca
import networkx as nx
import numpy as np

from shoal.blocks import Block, Eq, Input, Output, translational
from shoal.graphs import Diagram
from shoal.report import plot
from shoal.systems import Agent, Bias, Fleet, simulate_fleet, strict_feedback

MASS, STIFFNESS, DAMPING = 2.0, 3.0, 0.8


class State(Block):
    """Stacks position and speed, as the controller reads them."""

    def __init__(self):
        self.s, self.v, self.x = Input(), Input(), Output(2)

    def equations(self):
        yield Eq(self.x, ca.vertcat(self.s, self.v))


class Cart(Diagram):
    """Any block with an input `u` and an output `x` can stand for the plant."""

    def __init__(self, start):
        super().__init__()
        wall = self.add("wall", translational.Fixed())
        mount = self.add("mount", translational.SpringDamper(c=STIFFNESS, d=DAMPING))
        mass = self.add("mass", translational.Mass(m=MASS, s_start=start, v_start=0.0))
        motor = self.add("motor", translational.Force())
        position = self.add("position", translational.PositionSensor())
        speed = self.add("speed", translational.SpeedSensor())
        state = self.add("state", State())
        self.connect(wall.flange, mount.flange_a)
        self.connect(mount.flange_b, mass.flange_a)
        for flange in (motor.flange, position.flange, speed.flange):
            self.connect(mass.flange_b, flange)
        self.connect(position.s, state.s)
        self.connect(speed.v, state.v)
        self.expose("u", motor.f)
        self.expose("x", state.x)


# The controller is derived from the form alone: x2' = (u + θ1 x1 + θ2 x2)/m. It learns the spring and the damper.
form = strict_feedback([0, lambda x: [x[0] / MASS, x[1] / MASS]], theta=[-STIFFNESS, -DAMPING], beta=1 / MASS)
fleet = Fleet(
    nx.cycle_graph(["a", "b", "c", "d"]),
    [Agent(form, start) for start in (0.1, 0.5, 0.9, -0.7)],
    attacks=[Bias("d", size=0.5, start=30.0)],
    blocks={"plant": lambda setup: Cart(setup.start)},
)
run = simulate_fleet(fleet, 100.0)
print(run)
plot(run, "position", file="physical_plant.png", width=6)
ends = run.positions[-1, :, 0]
print("The carts end at", ", ".join(f"{abs(end):.2f}" for end in ends), "m.")

# The three that are left meet at the mean of their starts, and the fourth goes to its safe point.
np.testing.assert_allclose(ends, [0.5, 0.5, 0.5, 0], rtol=0, atol=2e-3)
