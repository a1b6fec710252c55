"""A DC motor turns a load through a gear and a flexible shaft, under speed control with a limited voltage."""

import numpy as np

from shoal.blocks import electrical, rotational, signal
from shoal.compile import compile_diagram
from shoal.graphs import Diagram


class Motor(Diagram):
    """A diagram of its own, with the input `voltage` and the flange `shaft`."""

    def __init__(self):
        super().__init__()
        supply = self.add("supply", electrical.SignalVoltage())
        resistance = self.add("resistance", electrical.Resistor(R=0.5))
        inductance = self.add("inductance", electrical.Inductor(L=1e-3))
        emf = self.add("emf", electrical.RotationalEMF(k=0.05))
        rotor = self.add("rotor", rotational.Inertia(J=1e-4))
        ground = self.add("ground", electrical.Ground())
        self.connect(supply.p, resistance.p)
        self.connect(resistance.n, inductance.p)
        self.connect(inductance.n, emf.p)
        self.connect(emf.n, supply.n)
        self.connect(supply.n, ground.p)
        self.connect(emf.flange, rotor.flange_a)
        self.expose("voltage", supply.v)
        self.expose("shaft", rotor.flange_b)


drive = Diagram()
drive.add("target", signal.Step(height=20.0, startTime=0.1))
drive.add("controller", signal.LimPID(k=2.0, Ti=0.1, yMax=24.0, controllerType="PI"))
drive.add("motor", Motor())
drive.add("gear", rotational.IdealGear(ratio=20.0))
drive.add("shaft", rotational.SpringDamper(c=500.0, d=2.0))
drive.add("load", rotational.Inertia(J=0.2))
drive.add("brake", rotational.TorqueStep(stepTorque=-5.0, startTime=1.5))
drive.add("tachometer", rotational.SpeedSensor())

drive.connect("target.y", "controller.u_s")
drive.connect("tachometer.w", "controller.u_m")
drive.connect("controller.y", "motor.voltage")
drive.connect("motor.shaft", "gear.flange_a")
drive.connect("gear.flange_b", "shaft.flange_a")
drive.connect("shaft.flange_b", "load.flange_a")
drive.connect("load.flange_b", "brake.flange")
drive.connect("load.flange_b", "tachometer.flange")

result = compile_diagram(drive).simulate(stop=3.0)
result.plot("load.w", "controller.y", "motor.emf.i", file="drive_train.png", width=6)
speed, voltage, current = (result.final[name] for name in ("load.w", "controller.y", "motor.emf.i"))
print(f"Under load it settles at {speed:.2f} rad/s, on {voltage:.2f} V and {current:.2f} A.")

# The load's 5 N m take 5/(20 k) amperes. The voltage is their drop in the winding plus k times the motor's speed.
np.testing.assert_allclose([speed, voltage, current], [20, 0.5 * 5 + 0.05 * 20 * 20, 5], rtol=0, atol=2e-3)
