"""A sampled PI controller on a continuous plant, behind a hold, with a load that comes between two samples."""

import numpy as np

from shoal import Diagram, compile_diagram
from shoal.blocks import signal

PERIOD, LAG, POLE = 0.2, 1.0, 0.5

# Seen at the samples, the plant is (1 − a)/(z − a). The controller cancels its pole, and leaves the loop one at POLE.
a = np.exp(-PERIOD / LAG)
gain = (1 - POLE) / (1 - a)

loop = Diagram()
loop.add("target", signal.Step(startTime=0.4))
loop.add("error", signal.Feedback())
loop.add("sampler", signal.Sampler(PERIOD))
loop.add("controller", signal.DiscreteTransferFunction([gain, -gain * a], [1, -1], PERIOD))
loop.add("hold", signal.ZeroOrderHold(PERIOD))
loop.add("load", signal.Step(-1.0, startTime=3.1))
loop.add("sum", signal.Add())
loop.add("plant", signal.FirstOrder(T=LAG, y_start=0.0))

loop.connect("target.y", "error.u1")
loop.connect("plant.y", "error.u2")
loop.connect("error.y", "sampler.u")
loop.connect("sampler.y", "controller.u")
loop.connect("controller.y", "hold.u")
loop.connect("hold.y", "sum.u1")
loop.connect("load.y", "sum.u2")
loop.connect("sum.y", "plant.u")

model = compile_diagram(loop)
model.simulate(stop=6.0).plot(["target.y", "plant.y"], "hold.y", file="digital_control.png", width=6)
samples = model.simulate(stop=3.0, times=0.4 + PERIOD * np.arange(5))["plant.y"]
print("From the step on, the samples are", ", ".join(f"{abs(value):.4f}" for value in samples))

# The whole chain acts within one instant, so the error halves at each sample.
np.testing.assert_allclose(samples, 1 - POLE ** np.arange(5), rtol=0, atol=1e-6)
