"""A pendulum in Cartesian coordinates. The rod is a constraint, which the compiler differentiates by itself."""

import numpy as np
from scipy.special import ellipk

from shoal import Block, Eq, Variable, When, compile_diagram, der

GRAVITY, LENGTH = 9.81, 1.0


class Pendulum(Block):
    def __init__(self):
        self.x = Variable(start=LENGTH, unit="m")
        self.y = Variable(start=0.0, unit="m")
        self.tension = Variable(unit="N/kg")

    def equations(self):
        yield Eq(der(der(self.x)), -self.tension * self.x / LENGTH)
        yield Eq(der(der(self.y)), -self.tension * self.y / LENGTH - GRAVITY)
        yield Eq(self.x**2 + self.y**2, LENGTH**2)
        yield When(self.x < 0, name="passes")


result = compile_diagram(Pendulum()).simulate(stop=6.0)
result.plot(["x", "y"], "tension", file="pendulum.png", width=6)
periods = np.diff([event.time for event in result.events if event.name == "passes"])
print(f"Let go from the horizontal, it has a period of {periods.mean():.4f} s.")

# The period is an elliptic integral, and the tension follows from the energy.
np.testing.assert_allclose(periods, 4 * np.sqrt(LENGTH / GRAVITY) * ellipk(0.5), rtol=0, atol=1e-5)
np.testing.assert_allclose(result["tension"], -3 * GRAVITY * result["y"] / LENGTH, rtol=0, atol=1e-4)
