"""A sliding-mode controller rejects a disturbance exactly. The run follows the surface, and does not chatter."""

import casadi as ca
import numpy as np

from shoal import Block, Eq, Variable, compile_diagram, der, time

GAIN, SLOPE, DISTURBANCE = 2.0, 2.0, 1.0


class Servo(Block):
    def __init__(self):
        self.position = Variable(start=1.0, unit="m")
        self.speed = Variable(start=0.0, unit="m/s")
        self.surface = Variable(unit="m/s")
        self.control = Variable(unit="m/s2")

    def equations(self):
        yield Eq(der(self.position), self.speed)
        yield Eq(der(self.speed), self.control + DISTURBANCE * ca.sin(2 * np.pi * time))
        yield Eq(self.surface, self.speed + SLOPE * self.position)
        yield Eq(self.control, -SLOPE * self.speed - GAIN * ca.sign(self.surface))


result = compile_diagram(Servo()).simulate(stop=4.0)
result.plot("position", "surface", "control", file="sliding_mode.png", width=6)
print(f"After 4 s it is {1000 * result.final['position']:.4f} mm from its target.")

# Until t = 1 the surface is 2 − 2 t + (1 − cos 2π t)/2π. Then it stays 0, and the position decays as exp(−2 t).
w = 2 * np.pi
before = 2 - 2 * result.t + (1 - np.cos(w * result.t)) / w
np.testing.assert_allclose(result["surface"], np.where(result.t < 1, before, 0), rtol=0, atol=1e-6)
reached = (1 - np.exp(-2)) / 2 + (1 - np.exp(-2)) * (1 / 2 - 2 / (4 + w**2)) / w
np.testing.assert_allclose(result.final["position"], reached * np.exp(-6), rtol=0, atol=2e-8)
