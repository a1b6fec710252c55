"""A thermostat keeps a tank of water within a band, by switching an electric heater."""

import numpy as np

from shoal import Diagram, compile_diagram
from shoal.blocks import electrical, signal, thermal

tank = Diagram()
tank.add("mains", electrical.ConstantVoltage(V=100.0))
tank.add("relay", electrical.IdealClosingSwitch(Ron=0.0, Goff=0.0))
tank.add("heater", electrical.Resistor(R=10.0, useHeatPort=True))
tank.add("ground", electrical.Ground())
tank.add("water", thermal.HeatCapacitor(C=4000.0, T_start=293.15))
tank.add("wall", thermal.ThermalConductor(G=10.0))
tank.add("room", thermal.Celsius.FixedTemperature(T=20.0))
tank.add("sensor", thermal.Celsius.TemperatureSensor())
tank.add("target", signal.Constant(60.0))
tank.add("thermostat", signal.OnOffController(bandwidth=10.0))

for first, *others in [
    ("mains.p", "relay.p"),
    ("relay.n", "heater.p"),
    ("ground.p", "heater.n", "mains.n"),
    ("water.port", "heater.heatPort", "wall.port_a", "sensor.port"),
    ("wall.port_b", "room.port"),
    ("target.y", "thermostat.reference"),
    ("sensor.T", "thermostat.u"),
    ("thermostat.y", "relay.control"),
]:
    for other in others:
        tank.connect(first, other)

result = compile_diagram(tank).simulate(stop=900.0)
result.plot("sensor.T", "heater.LossPower", file="thermostat.png", width=6)
cycles = np.diff([event.time for event in result.events if event.name == "thermostat.off"])
print(f"The heater cycles every {cycles.mean():.2f} s.")

# With a time constant of 400 s, the water tends to 120 degrees while the heater is on, and to 20 while it is off.
heating, cooling = 400 * np.log((120 - 55) / (120 - 65)), 400 * np.log((65 - 20) / (55 - 20))
np.testing.assert_allclose(cycles, heating + cooling, rtol=0, atol=2e-3)
