"""A first circuit: a battery charges a capacitor through a resistor."""

import numpy as np

from shoal import Diagram, compile_diagram
from shoal.blocks.electrical import Capacitor, ConstantVoltage, Ground, Resistor

circuit = Diagram()
battery = circuit.add("battery", ConstantVoltage(V=9.0))
resistor = circuit.add("resistor", Resistor(R=1e3))
capacitor = circuit.add("capacitor", Capacitor(C=1e-3, v_start=0.0))
ground = circuit.add("ground", Ground())
circuit.connect(battery.p, resistor.p)
circuit.connect(resistor.n, capacitor.p)
circuit.connect(capacitor.n, battery.n)
circuit.connect(battery.n, ground.p)

result = compile_diagram(circuit).simulate(stop=5.0)
result.plot(["capacitor.v", "resistor.v"], "resistor.i", file="first_circuit.png", width=6)
print(f"After 5 s the capacitor has {result.final['capacitor.v']:.4f} V.")

# The time constant R C is 1 s.
np.testing.assert_allclose(result["capacitor.v"], 9 * (1 - np.exp(-result.t)), rtol=0, atol=1e-6)
