"""A bridge rectifier with a smoothing capacitor, compiled once and run for three capacitances."""

import numpy as np

from shoal.blocks.electrical import Capacitor, Ground, IdealDiode, Resistor, SineVoltage
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

circuit = Diagram()
mains = circuit.add("mains", SineVoltage(V=12.0, f=50.0))
winding = circuit.add("winding", Resistor(R=0.5))
smoothing = circuit.add("smoothing", Capacitor(C=1e-3, v_start=0.0))
load = circuit.add("load", Resistor(R=100.0))
ground = circuit.add("ground", Ground())

circuit.connect(mains.p, winding.p)
for side, pin in {"left": winding.n, "right": mains.n}.items():
    upper = circuit.add(f"{side}_upper", IdealDiode(Vknee=0.7))
    lower = circuit.add(f"{side}_lower", IdealDiode(Vknee=0.7))
    circuit.connect(pin, upper.p)
    circuit.connect(pin, lower.n)
    circuit.connect(upper.n, load.p)
    circuit.connect(lower.p, load.n)
circuit.connect(smoothing.p, load.p)
circuit.connect(smoothing.n, load.n)
circuit.connect(load.n, ground.p)

model = compile_diagram(circuit)
for capacitance in (220e-6, 1e-3, 4.7e-3):
    result = model.simulate(stop=0.2, times=np.linspace(0.18, 0.2, 401), parameters={"smoothing.C": capacitance})
    voltage = result["load.v"]
    print(f"{capacitance * 1e6:5.0f} uF: {voltage.mean():5.2f} V with {np.ptp(voltage):.2f} V of ripple")
