"""A block of your own, with an event: a ball that keeps 80% of its speed at each bounce."""

import numpy as np

from shoal import Block, Eq, Parameter, Set, Variable, When, compile_diagram, der

GRAVITY = 9.81


class Ball(Block):
    def __init__(self):
        self.restitution = Parameter(0.8)
        self.height = Variable(start=1.0, unit="m")
        self.speed = Variable(start=0.0, unit="m/s")

    def equations(self):
        yield Eq(der(self.height), self.speed)
        yield Eq(der(self.speed), -GRAVITY)
        yield When(self.height < 0, Set(self.speed, -self.restitution * self.speed), name="bounce")


result = compile_diagram(Ball()).simulate(stop=3.0)
result.plot("height", "speed", file="bouncing_ball.png", width=6)
bounces = [event.time for event in result.events if event.name == "bounce"]
print("It bounces at", ", ".join(f"{moment:.4f}" for moment in bounces), "s.")

# The first fall takes √(2 h/g), and each flight is 0.8 times as long as the one before.
fall = np.sqrt(2 / GRAVITY)
np.testing.assert_allclose(bounces, fall * (9 - 8 * 0.8 ** np.arange(6)), rtol=0, atol=1e-6)
