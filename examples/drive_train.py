"""A DC motor turns a load through a gear and a flexible shaft, under speed control with a limited voltage."""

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

result = compile_diagram(drive).simulate(stop=3.0, times=[0.2, 0.4, 1.4, 1.6, 3.0])
print("time (s)  speed (rad/s)  voltage (V)  current (A)")
for row in zip(result.t, result["load.w"], result["controller.y"], result["motor.emf.i"], strict=True):
    print("{:8.1f}  {:13.3f}  {:11.3f}  {:11.3f}".format(*row))
