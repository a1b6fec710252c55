"""A bridge rectifier with a smoothing capacitor, compiled once and run for three capacitances."""

import numpy as np
from scipy.optimize import fsolve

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
    upper = circuit.add(f"{side}_upper", IdealDiode(Ron=1e-7, Goff=1e-8, Vknee=0.7))
    lower = circuit.add(f"{side}_lower", IdealDiode(Ron=1e-7, Goff=1e-8, Vknee=0.7))
    circuit.connect(pin, upper.p)
    circuit.connect(pin, lower.n)
    circuit.connect(upper.n, load.p)
    circuit.connect(lower.p, load.n)
circuit.connect(smoothing.p, load.p)
circuit.connect(smoothing.n, load.n)
circuit.connect(load.n, ground.p)


def settled(capacitance, times):
    """The closed form: a forced response while the diodes conduct, and a decay until they conduct again."""
    w, conductance = 2 * np.pi * 50, 1 / 0.5 + 1 / 100

    def source(t):
        return 12 * np.sin(w * t) - 1.4

    def forced(t):
        return (12 * np.exp(1j * w * t) / (conductance + 1j * w * capacitance)).imag / 0.5 - 1.4 / 0.5 / conductance

    def charging(t, on):
        return forced(t) + (source(on) - forced(on)) * np.exp((on - t) * conductance / capacitance)

    def decaying(t, off):
        return source(off) * np.exp((off - t) / (100 * capacitance))

    def gaps(moments):
        on, off = moments
        return charging(off, on) - source(off), decaying(on + 0.01, off) - source(on)

    on, off = fsolve(gaps, [0.0035, 0.006])
    within = on + (times - on) % 0.01
    return np.where(within < off, charging(within, on), decaying(within, off))


model = compile_diagram(circuit)
model.simulate(stop=0.06).plot(["mains.v", "load.v"], "winding.i", file="circuit.png", width=6)
for capacitance in (220e-6, 1e-3, 4.7e-3):
    result = model.simulate(stop=0.2, times=np.linspace(0.18, 0.2, 401), parameters={"smoothing.C": capacitance})
    voltage = result["load.v"]
    print(f"{capacitance * 1e6:5.0f} uF: {voltage.mean():5.2f} V with {np.ptp(voltage):.2f} V of ripple")
    np.testing.assert_allclose(voltage, settled(capacitance, result.t), rtol=0, atol=1e-4)
