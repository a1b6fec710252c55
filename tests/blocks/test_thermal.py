import numpy as np
import pytest
from netlists import close, run, wired
from scipy.constants import Stefan_Boltzmann

from shoal.blocks import signal, thermal

T = np.linspace(0, 2, 21)


@pytest.mark.parametrize("make", [lambda: thermal.ThermalConductor(4), lambda: thermal.ThermalResistor(0.25)])
def test_a_body_cools_and_the_sensors_see_it(make):
    diagram = wired(
        "body.port flow.port_a kelvin.port celsius.port drop.port_a, flow.port_b wall.port_a,"
        "wall.port_b room.port drop.port_b",
        body=thermal.HeatCapacitor(2, T_start=373.15),
        wall=make(),
        room=thermal.Celsius.FixedTemperature(20),
        flow=thermal.HeatFlowSensor(),
        kelvin=thermal.TemperatureSensor(),
        celsius=thermal.Celsius.TemperatureSensor(),
        drop=thermal.RelTemperatureSensor(),
    )
    result, excess = run(diagram, 2.0, T, rtol=1e-12), 80 * np.exp(-2 * T)
    close(result["kelvin.T"], 293.15 + excess)
    close(result["celsius.T"], 20 + excess)
    close(result["drop.T_rel"], excess)
    close(result["flow.Q_flow"], 4 * excess, 1e-6)


def test_heat_sources_warm_a_body_from_room_temperature():
    diagram = wired(
        "a.port fixed.port driven.port, clock.y driven.Q_flow, b.port runaway.port",
        a=thermal.HeatCapacitor(2),
        fixed=thermal.FixedHeatFlow(6),
        driven=thermal.PrescribedHeatFlow(),
        clock=signal.ContinuousClock(),
        b=thermal.HeatCapacitor(2),
        runaway=thermal.FixedHeatFlow(6, alpha=0.1),
    )
    result = run(diagram, 2.0, T, rtol=1e-12)
    close(result["a.T"], 293.15 + 3 * T + T**2 / 4)
    close(result["b.T"], 293.15 + 10 * np.expm1(0.3 * T))


@pytest.mark.parametrize(
    ("kind", "value"), [(thermal.PrescribedTemperature, 283.15), (thermal.Celsius.PrescribedTemperature, 10)]
)
def test_convection_with_a_growing_coefficient(kind, value):
    diagram = wired(
        "body.port film.solid, film.fluid air.port, level.y air.T, clock.y film.Gc",
        body=thermal.HeatCapacitor(1),
        film=thermal.Convection(),
        air=kind(),
        level=signal.Constant(value),
        clock=signal.ContinuousClock(),
    )
    close(run(diagram, 2.0, T, rtol=1e-12)["body.T"], 283.15 + 10 * np.exp(-(T**2) / 2))


def test_radiation_into_empty_space():
    diagram = wired(
        "body.port rays.port_a, rays.port_b space.port",
        body=thermal.HeatCapacitor(10, T_start=1000),
        rays=thermal.BodyRadiation(0.5),
        space=thermal.FixedTemperature(0),
    )
    close(run(diagram, 2.0, T, rtol=1e-12)["body.T"], (1e-9 + 0.15 * Stefan_Boltzmann * T) ** (-1 / 3), 1e-6)


def test_a_radiation_shield_without_mass_takes_the_positive_root():
    diagram = wired(
        "hot.port a.port_a, a.port_b b.port_a, b.port_b cold.port",
        hot=thermal.FixedTemperature(1200),
        a=thermal.BodyRadiation(),
        b=thermal.BodyRadiation(),
        cold=thermal.FixedTemperature(300),
    )
    close(run(diagram, 1.0)["a.port_b.T"], ((1200**4 + 300**4) / 2) ** 0.25, 1e-6)
