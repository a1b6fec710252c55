"""Examples of the Modelica Standard Library 4.0.0, built from library parts.

Each is held against an independent solution, and against Dymola's trajectory where that file is at hand. The
tolerances for Dymola's are just above the error of that trajectory itself.
"""

import numpy as np
import pytest
from netlists import circuit, close, run, wired
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import reference

from shoal.blocks import electrical as e
from shoal.blocks import rotational, signal, thermal, translational
from shoal.compile import compile_diagram

C2, C4 = 1 / (1.704992**2 * 1.304), 1 / (1.179945**2 * 0.8586)


def cauer():
    return circuit(
        V=(e.StepVoltage(1, startTime=1), "in 0"),
        R1=(e.Resistor(1), "in n1"),
        R2=(e.Resistor(1), "n3 0"),
        C1=(e.Capacitor(1.072, v_start=0), "n1 0"),
        C2=(e.Capacitor(C2), "n1 n2"),
        C3=(e.Capacitor(1.682, v_start=0), "n2 0"),
        C4=(e.Capacitor(C4), "n2 n3"),
        C5=(e.Capacitor(0.7262, v_start=0), "n3 0"),
        L1=(e.Inductor(1.304, i_start=0), "n1 n2"),
        L2=(e.Inductor(0.8586, i_start=0), "n2 n3"),
    )


DIODES = {"Ideal": (0, 0, 0, 0), "With_Ron_Goff": (-9, 0.1, 0.1, 0), "With_Ron_Goff_Vknee": (0, 0.2, 0.2, 5)}


def diodes():
    parts = {}
    for k, (name, (offset, *law)) in enumerate(DIODES.items()):
        parts[f"source{k}"] = (e.SineVoltage(10, 1, offset=offset), f"a{k} 0")
        parts[name] = (e.IdealDiode(*law), f"a{k} b{k}")
        parts[f"R{k}"] = (e.Resistor(1e-3), f"b{k} 0")
    return circuit(**parts)


def heater():
    return circuit(
        "resistor.heatPort heatCapacitor.port conductor.port_a sensor.port, conductor.port_b ambient.port,"
        "ramp.y onOffController.reference, sensor.T onOffController.u, onOffController.y invert.u,"
        "invert.y switch.control",
        source=(e.ConstantVoltage(10), "a 0"),
        switch=(e.IdealOpeningSwitch(), "a b"),
        resistor=(e.Resistor(10, alpha=1 / 255, T_ref=293.15, useHeatPort=True), "b 0"),
        heatCapacitor=thermal.HeatCapacitor(1, T_start=293.15),
        conductor=thermal.ThermalConductor(0.1),
        ambient=thermal.Celsius.FixedTemperature(20),
        sensor=thermal.Celsius.TemperatureSensor(),
        ramp=signal.Ramp(25, 6, offset=25, startTime=2),
        onOffController=signal.OnOffController(2),
        invert=signal.Not(),
    )


def dampers():
    return wired(
        "wall.flange damper1.flange_b damper2.flange_b spring2.flange_b springDamper3.flange_b,"
        "mass1.flange_b damper1.flange_a, mass2.flange_b damper2.flange_a spring2.flange_a,"
        "mass3.flange_b springDamper3.flange_a",
        wall=translational.Fixed(4.5),
        damper1=translational.Damper(25),
        damper2=translational.Damper(25),
        spring2=translational.Spring(1, s_rel0=1),
        springDamper3=translational.SpringDamper(1, 25, s_rel0=1),
        **{f"mass{k}": translational.Mass(1, L=1, s_start=3, v_start=10) for k in (1, 2, 3)},
    )


def drive_train():
    diagram = wired(
        "sine.y torque.tau, fixed.flange torque.support gear.support damper.flange_b, torque.flange inertia1.flange_a,"
        "inertia1.flange_b gear.flange_a, gear.flange_b inertia2.flange_a,"
        "inertia2.flange_b spring.flange_a damper.flange_a, spring.flange_b inertia3.flange_a",
        sine=signal.Sine(10, 5),
        fixed=rotational.Fixed(),
        torque=rotational.Torque(useSupport=True),
        inertia1=rotational.Inertia(0.1),
        gear=rotational.IdealGear(10, useSupport=True),
        inertia2=rotational.Inertia(2, phi_start=0, w_start=0),
        spring=rotational.Spring(1e4),
        inertia3=rotational.Inertia(2, w_start=0),
        damper=rotational.Damper(10),
    )
    diagram["spring.phi_rel"].start = 0.0
    return diagram


def two_masses():
    return wired(
        "mass1.port conduction.port_a Tsensor1.port, mass2.port conduction.port_b Tsensor2.port",
        mass1=thermal.HeatCapacitor(15, T_start=373.15),
        mass2=thermal.HeatCapacitor(15, T_start=273.15),
        conduction=thermal.ThermalConductor(10),
        Tsensor1=thermal.Celsius.TemperatureSensor(),
        Tsensor2=thermal.Celsius.TemperatureSensor(),
    )


EXAMPLES = {
    "CauerLowPassAnalog": (cauer, [7e-6, 1.1e-5, 7e-6, 1.3e-5, 2e-5]),
    "CharacteristicIdealDiodes": (diodes, [1e-13] * 3),
    "ControlledTemperature": (heater, [9e-3, 0]),
    "Damper": (dampers, [1.2e-6, 2.8e-5] * 3),
    "First": (drive_train, [7.5e-7, 3.6e-5, 3e-6, 2.2e-4]),
    "TwoMasses": (two_masses, [7e-4] * 2),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_agrees_with_dymola(name):
    header, *rows = reference("msl", f"{name}.csv").read_text().splitlines()
    times, *columns = np.loadtxt(rows, delimiter=",").T
    build, tolerances = EXAMPLES[name]
    result = run(build(), times[-1], times, "auto")
    for column, expected, tolerance in zip(header.split(",")[1:], columns, tolerances, strict=True):
        close(result[column], expected, tolerance)


def linear(matrix, start, times):
    return np.array([expm(np.asarray(matrix) * t) @ start for t in times]).T


def test_cauer_filter_has_five_states_and_agrees_with_its_matrix_exponential():
    mass = np.diag([1.072 + C2, 1.682 + C2 + C4, 0.7262 + C4, 1.304, 0.8586, 1])
    mass[0, 1] = mass[1, 0] = -C2
    mass[1, 2] = mass[2, 1] = -C4
    # The unknowns are three node voltages, two currents, and the source's constant.
    rates = [
        [-1, 0, 0, -1, 0, 1],
        [0, 0, 0, 1, -1, 0],
        [0, 0, -1, 0, 1, 0],
        [1, -1, 0, 0, 0, 0],
        [0, 1, -1, 0, 0, 0],
        [0] * 6,
    ]
    times = np.linspace(1, 60, 60)
    expected = linear(np.linalg.solve(mass, rates), np.eye(6)[5], times - 1)
    model = compile_diagram(cauer(), backend="vm")
    assert len(model.states) == 5
    result = model.simulate(60.0, times=times, rtol=1e-10, atol=1e-12)
    close([result[name] for name in ["C1.v", "C3.v", "C5.v", "L1.i", "L2.i"]], expected[:5])


def test_diodes_agree_with_their_law():
    result = run(diodes(), 1.0, 97)
    for name, (offset, ron, goff, knee) in DIODES.items():
        source = offset + 10 * np.sin(2 * np.pi * result.t)
        blocking = source / (1 + 1e-3 * goff)
        conducting = source - 1e-3 * (source - knee + ron * goff * knee) / (ron + 1e-3)
        close(result[f"{name}.v"], np.where(blocking < knee, blocking, conducting), 1e-12)


def test_heater_switches_when_scipy_says():
    def warming(_, excess, on):
        resistance = 10 * (1 + excess / 255)
        return resistance * (10 / (resistance + (1e-5 if on else 1e5))) ** 2 - 0.1 * excess

    def edge(t, excess, on):
        return excess[0] - np.interp(t, [2, 8], [5, 30]) - (1 if on else -1)

    edge.terminal = True
    expected, now, excess = [], 0.0, [0.0]
    while now < 10:
        on = len(expected) % 2 == 0
        part = solve_ivp(warming, (now, 10), excess, args=(on,), events=edge, rtol=1e-11, atol=1e-12)
        now, excess = part.t[-1], part.y[:, -1]
        expected.append(now)
    result = run(heater(), 10.0, rtol=1e-12)
    switches = [event.time for event in result.events if event.name in ("onOffController.on", "onOffController.off")]
    assert len(switches) == 19
    close(switches, [0, *expected[:-1]], 1e-6)


def test_dampers_agree_with_the_closed_form():
    result = run(dampers(), 1.0)
    close(result["damper1.s_rel"], 1 + 0.4 * np.expm1(-25 * result.t))
    stretch, speed = linear([[0, 1], [-1, -25]], [0, -10], result.t)
    for name in ("damper2", "springDamper3"):
        close(result[f"{name}.s_rel"], 1 + stretch)
        close(result[f"{name}.v_rel"], speed)


def test_drive_train_has_four_states_and_agrees_with_its_matrix_exponential():
    # The gear makes one inertia of 2 + 100 · 0.1. The last two unknowns generate the sine.
    matrix = np.zeros((6, 6))
    matrix[0, 1] = matrix[2, 3] = 1
    matrix[1] = np.array([-1e4, -10, 1e4, 0, 100, 0]) / 12
    matrix[3] = np.array([1e4, 0, -1e4, 0, 0, 0]) / 2
    matrix[4, 5], matrix[5, 4] = 10 * np.pi, -10 * np.pi
    model = compile_diagram(drive_train(), backend="vm")
    assert len(model.states) == 4
    result = model.simulate(1.0, times=np.linspace(0, 1, 41), rtol=1e-10, atol=1e-12)
    found = [-result["damper.phi_rel"], -result["damper.w_rel"], result["inertia3.phi"], result["inertia3.w"]]
    close(found, linear(matrix, np.eye(6)[5], result.t)[:4])


def test_two_masses_agree_with_the_closed_form():
    result = run(two_masses(), 1.0, rtol=1e-12)
    close(result["Tsensor1.T"], 50 + 50 * np.exp(-4 * result.t / 3))
    close(result["Tsensor2.T"], 50 - 50 * np.exp(-4 * result.t / 3))
