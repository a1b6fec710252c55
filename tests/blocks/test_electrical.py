import numpy as np
import pytest
from netlists import circuit, close, run
from scipy.special import lambertw

from shoal.blocks import Eq, Parameter, rotational, signal, thermal, translational
from shoal.blocks import electrical as e

T = np.linspace(0, 2, 41)[:-1] + 0.013
SINE = np.sin(2 * np.pi * T)
TWO_PORT = "p1 n1 p2 n2"


def test_series_rlc_rings_down():
    diagram = circuit(
        r=(e.Resistor(3), "a b"), l=(e.Inductor(0.5, i_start=0), "b 0"), c=(e.Capacitor(0.08, v_start=1), "a 0")
    )
    result = run(diagram, 2.0, T)
    current = 0.5 * np.exp(-3 * T) * np.sin(4 * T)
    close(result["c.v"], np.exp(-3 * T) * (np.cos(4 * T) + 0.75 * np.sin(4 * T)))
    close(result["l.i"], current)
    close(result["c.i"], -current)
    close(result["r.n.i"], -current)
    close(result["r.LossPower"], 3 * current**2)


WAVEFORMS = {
    "Constant": ((3,), {}, 3),
    "Step": ((3,), {"startTime": 1, "offset": 2}, 2 + 3 * (T > 1)),
    "Ramp": ((3, 0.5), {"startTime": 1}, np.interp(T, [1, 1.5], [0, 3])),
    "Sine": ((3, 2), {"phase": 0.5}, 3 * np.sin(4 * np.pi * T + 0.5)),
    "Pulse": ((3, 20, 0.5), {"nperiod": 3}, 3 * (T % 0.5 < 0.1) * (T < 1.5)),
    "Table": (([[0, 1], [2, 5]],), {}, 1 + 2 * T),
}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_sources_and_their_signs(name):
    arguments, options, expected = WAVEFORMS[name]
    diagram = circuit(
        voltage=(getattr(e, name + "Voltage")(*arguments, **options), "a 0"),
        r=(e.Resistor(2), "a 0"),
        current=(getattr(e, name + "Current")(*arguments, **options), "0 b"),
        g=(e.Conductor(4), "b 0"),
    )
    result = run(diagram, 2.0, T)
    close(result["voltage.i"], -expected / 2)
    close(result["g.v"], expected / 4)


def test_a_sources_own_parameters_reach_its_waveform():
    diagram = circuit(source=(e.SineVoltage(), "a 0"), r=(e.Resistor(), "a 0"))
    close(run(diagram, 2.0, T, parameters={"source.V": 5, "source.f": 0.5})["r.i"], 5 * np.sin(np.pi * T))


def test_signal_sources_and_sensors():
    diagram = circuit(
        "sine.y source.v, clock.y r.R, ammeter.i mirror.i",
        sine=signal.Sine(),
        clock=signal.ContinuousClock(offset=1),
        source=(e.SignalVoltage(), "a 0"),
        ammeter=(e.CurrentSensor(), "a b"),
        wattmeter=(e.PowerSensor(), "b c c 0", "pc nc pv nv"),
        r=(e.VariableResistor(), "c 0"),
        mirror=(e.SignalCurrent(), "0 d"),
        load=(e.Resistor(3), "d 0"),
        voltmeter=(e.VoltageSensor(), "0 d"),
        probe=(e.PotentialSensor(), "d", "p"),
    )
    result, current = run(diagram, 2.0, T), SINE / (1 + T)
    close(result["ammeter.i"], current)
    close(result["wattmeter.power"], SINE * current)
    close(result["voltmeter.v"], -3 * current)
    close(result["probe.phi"], 3 * current)


def test_a_resistor_at_a_fixed_temperature():
    diagram = circuit(source=(e.ConstantCurrent(1), "0 a"), r=(e.Resistor(2, alpha=0.01, T_ref=300), "a 0"))
    close(run(diagram, 1.0)["r.v"], 2)
    close(run(diagram, 1.0, parameters={"r.T": 350})["r.v"], 3)


@pytest.mark.parametrize("make", [e.HeatingResistor, lambda *a, **k: e.Resistor(*a, useHeatPort=True, **k)])
def test_a_resistor_heats_itself(make):
    """At constant current, C T' = I² R (1 + alpha (T − T_ref)) grows exponentially."""
    diagram = circuit(
        "r.heatPort body.port",
        source=(e.ConstantCurrent(2), "0 a"),
        r=(make(5, alpha=0.1, T_ref=300), "a 0"),
        body=thermal.HeatCapacitor(4, T_start=300),
    )
    close(run(diagram, 2.0, T)["body.T"], 300 + 10 * np.expm1(0.5 * T), 1e-6)


@pytest.mark.parametrize("mutual", [1.0, -1.99])
def test_transformer_with_a_load(mutual):
    """1 V on L1 = 1: the secondary is a source of M volts behind the leakage L2 − M²."""
    diagram = circuit(
        source=(e.ConstantVoltage(1), "a 0"),
        coils=(e.Transformer(1, 4, mutual), "a 0 b 0", TWO_PORT),
        load=(e.Resistor(6), "b 0"),
    )
    leakage = 4 - mutual**2
    close(run(diagram, 2.0, T)["load.v"], mutual * (1 - np.exp(-6 * T / leakage)))


def test_ideal_transformer_scales_a_capacitor_by_the_square_of_its_ratio():
    diagram = circuit(
        source=(e.ConstantVoltage(1), "a 0"),
        r=(e.Resistor(1), "a b"),
        coils=(e.IdealTransformer(2), "b 0 c 0", TWO_PORT),
        c=(e.Capacitor(4, v_start=0), "c 0"),
    )
    close(run(diagram, 2.0, T)["c.v"], (1 - np.exp(-T)) / 2)


@pytest.mark.parametrize(
    ("kind", "expected"), [(e.VCV, 3 * 4), (e.VCC, -3 * 4 * 5), (e.CCV, 3 * 2), (e.CCC, -3 * 2 * 5)]
)
def test_controlled_sources(kind, expected):
    diagram = circuit(
        source=(e.ConstantVoltage(4), "a 0"),
        r=(e.Resistor(2), "a b"),
        part=(kind(3), "b 0 c 0", TWO_PORT),
        load=(e.Resistor(5), "c 0"),
    )
    close(run(diagram, 1.0)["load.v"], expected)


def rectifier(diode, amplitude=2.0, resistance=1.0, **options):
    parts = {"source": (e.SineVoltage(amplitude), "a 0"), "diode": (diode, "a b"), "r": (e.Resistor(resistance), "b 0")}
    return run(circuit(**parts), 2.0, T, **options)


def test_diode_follows_the_lambert_function():
    saturation, thermal_voltage, resistance = 1e-6, 0.04, 100.0
    scale = saturation * resistance / thermal_voltage
    expected = (
        thermal_voltage * lambertw(scale * np.exp(scale + 5 * SINE / thermal_voltage)).real - saturation * resistance
    )
    close(rectifier(e.Diode(R=np.inf), 5.0, resistance)["r.v"], expected, 1e-6)


def test_diode_is_linear_beyond_its_largest_exponent():
    diagram = circuit(source=(e.ConstantVoltage(100), "a 0"), diode=(e.Diode(1e-6, 0.04, Maxexp=10, R=50), "a 0"))
    close(run(diagram, 1.0)["diode.i"], 1e-6 * (np.exp(10) * (1 + 2500 - 10) - 1) + 2)


def test_perfect_diode_passes_half_waves():
    result = rectifier(e.IdealDiode(0, 0))
    close(result["r.v"], np.maximum(2 * SINE, 0), 1e-12)
    close(result["diode.off"], SINE < 0)


def test_ideal_diode_with_a_knee():
    close(rectifier(e.IdealDiode(0.25, 0, 0.7))["r.i"], np.maximum(2 * SINE - 0.7, 0) / 1.25, 1e-12)


@pytest.mark.parametrize(("ron", "goff"), [(0, 0), (0.5, 0.1)])
@pytest.mark.parametrize(("kind", "closed"), [(e.IdealClosingSwitch, T > 1), (e.IdealOpeningSwitch, T < 1)])
def test_switches(kind, closed, ron, goff):
    diagram = circuit(
        "step.y switch.control",
        step=signal.Step(startTime=1),
        source=(e.ConstantVoltage(3), "a 0"),
        switch=(kind(ron, goff), "a b"),
        r=(e.Resistor(2), "b 0"),
    )
    close(run(diagram, 2.0, T)["r.i"], np.where(closed, 3 / (2 + ron), 3 * goff / (1 + 2 * goff)), 1e-12)


AMPLIFIERS = {
    "four pins": (lambda: (e.IdealOpAmp(), "0 m out 0", TWO_PORT), -4 * SINE),
    "three pins": (lambda: (e.IdealOpAmp3Pin(), "0 m out", "in_p in_n out"), -4 * SINE),
    "limited": (
        lambda: (e.IdealizedOpAmpLimited(1000, Vps=3, Vns=-2), "0 m out", "in_p in_n out"),
        np.clip(-4 * SINE / (1 + 5 / 1000), -2, 3),
    ),
}


@pytest.mark.parametrize("name", AMPLIFIERS)
def test_inverting_amplifier(name):
    make, expected = AMPLIFIERS[name]
    diagram = circuit(
        source=(e.SineVoltage(), "a 0"), r1=(e.Resistor(1e3), "a m"), r2=(e.Resistor(4e3), "out m"), amp=make()
    )
    close(run(diagram, 2.0, T)["r2.p.v"], expected, 1e-9)


@pytest.mark.parametrize(
    ("emf", "body", "speed"),
    [(e.RotationalEMF, rotational.Inertia, "w"), (e.TranslationalEMF, translational.Mass, "v")],
)
def test_emf_runs_up_to_its_no_load_speed(emf, body, speed):
    diagram = circuit(
        "emf.flange body.flange_a",
        source=(e.ConstantVoltage(6), "a 0"),
        r=(e.Resistor(4), "a b"),
        emf=(emf(2), "b 0"),
        body=body(0.5),
    )
    result = run(diagram, 2.0, T)
    close(result[f"body.{speed}"], 3 * (1 - np.exp(-2 * T)))
    close(result["emf.i"], 1.5 * np.exp(-2 * T))


def test_emf_pushes_its_housing_back():
    diagram = circuit(
        "emf.flange rotor.flange_a, emf.support stator.flange_a",
        source=(e.ConstantCurrent(3), "0 a"),
        emf=(e.RotationalEMF(2, useSupport=True), "a 0"),
        rotor=rotational.Inertia(1),
        stator=rotational.Inertia(2),
    )
    result = run(diagram, 2.0, T)
    close(result["rotor.w"], 6 * T)
    close(result["stator.w"], -3 * T)
    close(result["emf.v"], 18 * T)


def test_a_users_part_inherits_the_pins():
    class Cubic(e.OnePort):
        def __init__(self, k):
            super().__init__()
            self.k = Parameter(k)

        def equations(self):
            yield from super().equations()
            yield Eq(self.i, self.k * self.v**3)

    diagram = circuit(part=(Cubic(2), "a 0"), c=(e.Capacitor(v_start=1), "a 0"))
    close(run(diagram, 2.0, T)["c.v"], (1 + 4 * T) ** -0.5)
