"""Whole systems that a Modelica user would try first, against closed forms or an independent integration."""

import casadi as ca
import numpy as np
import pytest
from netlists import circuit, close, join, run, wired
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from shoal.blocks import Parameter, rotational, signal, thermal
from shoal.blocks import electrical as e
from shoal.compile import compile_diagram
from shoal.graphs import Diagram

AMPLIFIER = "in_p in_n out"
DEFAULTS = {"rtol": 1e-8, "atol": 1e-10}


def bridge(diode, **parts):
    """A bridge from the nodes a, b to the nodes plus, 0."""
    places = ["a plus", "b plus", "0 a", "0 b"]
    return circuit(**{f"d{k}": (diode(), place) for k, place in enumerate(places, 1)}, **parts)


@pytest.mark.parametrize(("ron", "goff", "tolerance"), [(1e-5, 1e-5, 1e-4), (0, 1e-9, 1e-7), (1e-9, 1e-12, 1e-7)])
def test_bridge_rectifier_into_a_resistor(ron, goff, tolerance):
    diagram = bridge(
        lambda: e.IdealDiode(ron, goff), source=(e.SineVoltage(10, 50), "a b"), r=(e.Resistor(10), "plus 0")
    )
    result = run(diagram, 0.05, 97, **DEFAULTS)
    close(result["r.v"], np.abs(10 * np.sin(100 * np.pi * result.t)), tolerance)


@pytest.mark.parametrize("backend", ["vm", "auto"])
def test_bridge_rectifier_with_a_smoothing_capacitor(backend):
    def charging(t, v):
        return (max(abs(12 * np.sin(100 * np.pi * t)) - 1.4 - v[0], 0) / 0.5 - v[0] / 100) / 1e-3

    diagram = bridge(
        lambda: e.IdealDiode(1e-8, 1e-9, 0.7),
        source=(e.SineVoltage(12, 50), "s b"),
        winding=(e.Resistor(0.5), "s a"),
        c=(e.Capacitor(1e-3), "plus 0"),
        r=(e.Resistor(100), "plus 0"),
    )
    result = run(diagram, 0.06, 61, backend, **DEFAULTS)
    expected = solve_ivp(charging, (0, 0.06), [0], t_eval=result.t, rtol=1e-10, atol=1e-12, max_step=1e-4).y[0]
    close(result["c.v"], expected, 1e-5)


def test_peak_detector_follows_the_source_and_then_decays():
    diagram = circuit(
        source=(e.SineVoltage(1, 1), "a 0"),
        d=(e.IdealDiode(), "a b"),
        c=(e.Capacitor(), "b 0"),
        r=(e.Resistor(), "b 0"),
    )
    result = run(diagram, 1.0, 51, **DEFAULTS)
    # The diode lets go when its current, v' + v, reaches zero.
    release = 0.5 - np.arctan(2 * np.pi) / (2 * np.pi)
    decay = np.sin(2 * np.pi * release) * np.exp(release - result.t)
    close(result["c.v"], np.where(result.t < release, np.sin(2 * np.pi * result.t), decay), 2e-4)


def test_half_wave_rectifier_with_an_inductive_load():
    def conducting(t):
        lag = np.arctan(0.2 * np.pi)
        return np.cos(lag) * (np.sin(2 * np.pi * t - lag) + np.sin(lag) * np.exp(-10 * t))

    diagram = circuit(
        source=(e.SineVoltage(), "a 0"), d=(e.IdealDiode(), "a b"), l=(e.Inductor(0.1), "b c"), r=(e.Resistor(), "c 0")
    )
    result = run(diagram, 3.0, 91, **DEFAULTS)
    phase = result.t % 1
    close(result["l.i"], np.where(phase < brentq(conducting, 0.5, 0.9), conducting(phase), 0), 3e-5)


@pytest.mark.parametrize("load", [2.0, 200.0], ids=["continuous", "discontinuous"])
def test_buck_converter(load):
    inductance, capacitance, period, cycles = 1e-4, 2e-5, 2e-5, 60
    diagram = circuit(
        "gate.y switch.control",
        gate=signal.Pulse(1, 40, period),
        source=(e.ConstantVoltage(12), "a 0"),
        switch=(e.IdealClosingSwitch(1e-7, 1e-9), "a x"),
        d=(e.IdealDiode(1e-7, 1e-9), "0 x"),
        l=(e.Inductor(inductance), "x out"),
        c=(e.Capacitor(capacitance), "out 0"),
        r=(e.Resistor(load), "out 0"),
    )
    matrix = np.array(
        [[0, -1 / inductance, 1 / inductance], [1 / capacitance, -1 / (load * capacitance), 0], [0, 0, 0]]
    )

    def advance(duration, state, drive):
        return (expm(matrix * duration) @ [*state, drive])[:2]

    state, expected, dry = np.zeros(2), [], 0
    for _ in range(cycles):
        state = advance(0.4 * period, state, 12)
        if advance(0.6 * period, state, 0)[0] >= 0:
            state = advance(0.6 * period, state, 0)
        else:
            # The current dies out. A negative one, from an output above 12 V, is cut at once.
            dry += 1
            end = brentq(lambda t, s=state: advance(t, s, 0)[0], 0, 0.6 * period, xtol=1e-16) if state[0] > 0 else 0
            state = [0, advance(end, state, 0)[1] * np.exp((end - 0.6 * period) / (load * capacitance))]
        expected.append(state[1])
    assert (dry > cycles / 2) == (load > 100)
    times = period * np.arange(1, cycles + 1)
    close(run(diagram, times[-1], times, **DEFAULTS)["c.v"], expected, 1e-4)


def test_dc_motor_with_gear_and_pid_agrees_with_its_state_equations():
    def law(t, state):
        current, speed, integral = state
        error = 10 - speed
        wanted = 3 * (error + integral)
        voltage = np.clip(wanted, -12, 12)
        return [
            (voltage - 0.5 * current - 0.05 * 20 * speed) / 0.01,
            (0.05 * 20 * current - 0.1 * speed) / (0.2 + 400 * 1e-4),
            (error + (voltage - wanted) / (3 * 0.9)) / 0.2,
        ]

    diagram = circuit(
        "target.y pid.u_s, sensor.w pid.u_m, pid.y supply.v, emf.flange rotor.flange_a, rotor.flange_b gear.flange_a,"
        "gear.flange_b load.flange_a, load.flange_b sensor.flange friction.flange_a, friction.flange_b wall.flange",
        supply=(e.SignalVoltage(), "a 0"),
        r=(e.Resistor(0.5), "a b"),
        l=(e.Inductor(0.01), "b c"),
        emf=(e.RotationalEMF(0.05), "c 0"),
        rotor=rotational.Inertia(1e-4),
        gear=rotational.IdealGear(20),
        load=rotational.Inertia(0.2),
        friction=rotational.Damper(0.1),
        wall=rotational.Fixed(),
        sensor=rotational.SpeedSensor(),
        target=signal.Constant(10),
        pid=signal.LimPID(3, 0.2, yMax=12, controllerType="PI"),
    )
    result = run(diagram, 2.0)
    expected = solve_ivp(law, (0, 2), [0, 0, 0], t_eval=result.t, method="DOP853", rtol=1e-12, atol=1e-12).y
    close([result["l.i"], result["load.w"]], expected[:2], 1e-6)
    close(result["rotor.w"], 20 * expected[1], 2e-5)


class Halves(Diagram):
    """A resistance R between the pins p and n, made of two halves in series, `depth` levels deep."""

    def __init__(self, R, depth):
        super().__init__()
        self.R = Parameter(R)
        for name in "ab":
            self.add(name, Halves(self.R / 2, depth - 1) if depth else e.Resistor(self.R / 2))
        self.connect("a.n", "b.p")
        if depth % 2:
            self.expose("p", "a.p")
            self.expose("n", "b.n")
        else:
            self.p, self.n = e.Pin(), e.Pin()
            join(self, "p a.p, n b.n")


def test_nested_circuits_pass_currents_and_parameters_through_every_level():
    diagram = circuit(r=(Halves(2.0, 2), "a 0"), c=(e.Capacitor(v_start=1), "a 0"))
    model = compile_diagram(diagram, backend="vm")
    for resistance in (2.0, 0.5):
        result = model.simulate(1.0, times=[0.5, 1.0], parameters={"r.R": resistance})
        voltage = np.exp(-result.t / resistance)
        close(result["r.b.a.b.v"], voltage / 8, 1e-6)
        close([result["r.p.i"], -result["r.n.i"], result["r.a.b.p.i"]], voltage / resistance, 1e-6)


def test_op_amp_integrator_and_differentiator():
    diagram = circuit(
        source=(e.SineVoltage(), "in 0"),
        r1=(e.Resistor(1e4), "in m1"),
        c1=(e.Capacitor(1e-5), "m1 out1"),
        integrator=(e.IdealOpAmp3Pin(), "0 m1 out1", AMPLIFIER),
        c2=(e.Capacitor(1e-5), "in m2"),
        r2=(e.Resistor(1e4), "m2 out2"),
        differentiator=(e.IdealOpAmp3Pin(), "0 m2 out2", AMPLIFIER),
    )
    result = run(diagram, 2.0)
    close(result["integrator.out.v"], 10 * (np.cos(2 * np.pi * result.t) - 1) / (2 * np.pi))
    close(result["differentiator.out.v"], -0.2 * np.pi * np.cos(2 * np.pi * result.t))


def test_sallen_key_low_pass():
    diagram = circuit(
        source=(e.StepVoltage(), "in 0"),
        r1=(e.Resistor(1e4), "in a"),
        r2=(e.Resistor(1e4), "a b"),
        c1=(e.Capacitor(2e-8), "a out"),
        c2=(e.Capacitor(1e-8), "b 0"),
        amp=(e.IdealOpAmp3Pin(), "b out out", AMPLIFIER),
    )
    result = run(diagram, 2e-3)
    angle = 5e3 * result.t
    close(result["amp.out.v"], 1 - np.exp(-angle) * (np.cos(angle) + np.sin(angle)))


def test_a_saturated_amplifier_comes_back_when_its_input_jumps():
    diagram = circuit(
        source=(e.PulseVoltage(9, offset=1), "in 0"),
        r1=(e.Resistor(1e3), "in m"),
        r2=(e.Resistor(4e3), "m out"),
        amp=(e.IdealizedOpAmpLimited(), "0 m out", AMPLIFIER),
    )
    close(run(diagram, 2.0, [0.25, 0.75, 1.25, 1.75])["amp.out.v"], [-15, -4 / (1 + 5 / 15000)] * 2)


def test_schmitt_trigger_keeps_its_rail_between_the_thresholds():
    diagram = circuit(
        source=(e.SineVoltage(10, phase=np.pi / 2), "in 0"),
        r1=(e.Resistor(2e3), "out plus"),
        r2=(e.Resistor(1e3), "plus 0"),
        amp=(e.IdealizedOpAmpLimited(), "plus in out", AMPLIFIER),
    )
    times = np.linspace(0, 2, 41)[:-1] + 0.013
    close(run(diagram, 2.0, times)["amp.out.v"], np.where((times - 1 / 3) % 1 < 0.5, 15, -15))


def test_a_wall_of_layers_with_surfaces_that_store_nothing():
    layers = 8
    diagram = wired(
        "inside.port film.port_a, film.port_b g0.port_a",
        inside=thermal.FixedTemperature(303.15),
        film=thermal.ThermalResistor(0.25),
        g0=thermal.ThermalConductor(4),
    )
    for k in range(1, layers + 1):
        diagram.add(f"m{k}", thermal.HeatCapacitor(1))
        diagram.add(f"g{k}", thermal.ThermalConductor(2))
        join(diagram, f"m{k}.port g{k - 1}.port_b g{k}.port_a")
    matrix = 2 * (np.eye(layers, k=1) + np.eye(layers, k=-1) - 2 * np.eye(layers))
    matrix[-1, -1] = -2
    result = run(diagram, 10.0, 11, rtol=1e-12)
    expected = [303.15 - 10 * expm(matrix * t).sum(axis=1) for t in result.t]
    close(np.transpose([result[f"m{k}.T"] for k in range(1, layers + 1)]), expected, 1e-6)


def test_two_heat_capacitors_at_one_port_share_a_given_start():
    diagram = wired(
        "a.port b.port heater.port",
        a=thermal.HeatCapacitor(1),
        b=thermal.HeatCapacitor(3, T_start=350),
        heater=thermal.FixedHeatFlow(8),
    )
    result = run(diagram, 1.0)
    close(result["a.T"], 350 + 2 * result.t)


@pytest.mark.parametrize("order", [("body", "rays"), ("rays", "body")])
def test_a_guess_on_a_state_wins_over_one_on_a_port_joined_to_it(order):
    parts = {"body": thermal.HeatCapacitor(), "rays": thermal.BodyRadiation()}
    parts["body"].T.guess = 500.0
    diagram = wired(
        "body.port rays.port_a, rays.port_b wall.port",
        wall=thermal.FixedTemperature(300),
        **{name: parts[name] for name in order},
    )
    assert run(diagram, 1.0)["body.T"][0] == 500


def test_a_mains_rectifier_misses_no_period_of_a_long_run():
    """While the diode blocks nothing moves, and the solver would take steps of many periods."""
    diagram = circuit(
        "meter.i charge.u",
        source=(e.SineVoltage(1, 50), "a 0"),
        d=(e.IdealDiode(0, 0, 0.7), "a b"),
        meter=(e.CurrentSensor(), "b c"),
        r=(e.Resistor(), "c 0"),
        charge=signal.Integrator(),
    )
    angle = np.arcsin(0.7)
    mean = (2 * np.cos(angle) - 0.7 * (np.pi - 2 * angle)) / (2 * np.pi)
    close(run(diagram, 10.0, [10.0], **DEFAULTS)["charge.y"], 10 * mean, 1e-5)


def test_a_lightly_loaded_peak_detector_is_topped_up_in_every_period():
    """The diode conducts for about 1% of a period."""
    diagram = circuit(
        source=(e.SineVoltage(10, 50), "a 0"),
        winding=(e.Resistor(0.1), "a x"),
        d=(e.IdealDiode(Goff=1e-9), "x b"),
        r=(e.Resistor(1e4), "b 0"),
        c=(e.Capacitor(1e-3, v_start=9.97), "b 0"),
    )
    result = run(diagram, 2.0, 1001, **DEFAULTS)
    assert sum(event.name.endswith("d.s") or "d.s " in event.name for event in result.events) == 200
    assert result["c.v"].min() > 9.95


def test_three_phase_bridge_with_commutation():
    """The mean current of a six-pulse bridge is 3√3 V/π over R plus the commutation's 3 ω L/π."""
    phases = {}
    for k in range(3):
        phases[f"source{k}"] = (e.SineVoltage(325, 50, phase=k * 2 * np.pi / 3), f"s{k} 0")
        phases[f"line{k}"] = (e.Inductor(1e-4), f"s{k} a{k}")
        phases[f"upper{k}"] = (e.IdealDiode(), f"a{k} plus")
        phases[f"lower{k}"] = (e.IdealDiode(), f"minus a{k}")
    diagram = circuit(r=(e.Resistor(10), "plus x"), l=(e.Inductor(0.05), "x minus"), **phases)
    current = run(diagram, 0.06, np.linspace(0.05, 0.06, 601), **DEFAULTS)["r.i"]
    close(current.mean(), 3 * 3**0.5 * 325 / np.pi / (10 + 0.03), 0.02)


def test_mains_bridge_of_exponential_diodes_charges_to_the_peak():
    diagram = bridge(
        e.Diode, source=(e.SineVoltage(325, 50), "a b"), r=(e.Resistor(100), "plus 0"), c=(e.Capacitor(1e-3), "plus 0")
    )
    result = run(diagram, 0.025, [0.005, 0.015, 0.025], **DEFAULTS)
    # At each peak two diodes carry the load's 3.2 A, give or take what the capacitor lags.
    close(result["c.v"], 325 - 2 * 0.04 * np.log(3.24e6), 0.05)


def test_a_limiter_without_events_sees_every_crest_of_a_fast_sine():
    diagram = wired(
        "sine.y limit.u, limit.y area.u",
        sine=signal.Sine(1, 50),
        limit=signal.Limiter(9, 0.9, strict=True),
        area=signal.Integrator(),
    )
    angle = np.arcsin(0.9)
    mean = 0.9 + (2 * np.cos(angle) - 0.9 * (np.pi - 2 * angle)) / (2 * np.pi)
    close(run(diagram, 2.0, [2.0], **DEFAULTS)["area.y"], 2 * mean, 1e-4)


def test_a_cam_on_a_fast_shaft_trips_its_switch_in_every_turn():
    """The angle is a straight line, which the solver crosses in a few steps."""
    diagram = wired(
        "motor.flange encoder.flange, encoder.phi cam.u, cam.y switch.u, switch.y dwell.u",
        motor=rotational.ConstantSpeed(100 * np.pi),
        encoder=rotational.AngleSensor(),
        cam=signal.Function(ca.sin),
        switch=signal.GreaterThreshold(0.5),
        dwell=signal.Integrator(),
    )
    close(run(diagram, 20.0, [20.0], **DEFAULTS)["dwell.y"], 20 / 3, 1e-6)
