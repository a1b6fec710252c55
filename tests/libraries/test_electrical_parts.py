"""Semiconductors, switches, amplifiers and sources against closed forms and balances of energy."""

import numpy as np
import pytest
from netlists import check, circuit, close, run

from shoal.blocks import ModelError, signal, thermal
from shoal.blocks import electrical as e

T = np.linspace(0, 2, 41)[:-1] + 0.013
SINE = np.sin(2 * np.pi * T)
THERMAL_VOLTAGE = 1.380649e-23 / 1.602176634e-19


def test_sources_have_their_shapes_and_signs(backend):
    shapes = {
        "Cosine{}": ((3, 2), {"phase": 0.5}, 3 * np.cos(4 * np.pi * T + 0.5)),
        "ExpSine{}": ((3, 1), {"damping": 2}, 3 * np.exp(-2 * T) * SINE),
        "Exponentials{}": ((3,), {}, 3 * (1 - np.exp(-10 * np.minimum(T, 0.5))) * np.exp(np.minimum(5 - 10 * T, 0))),
        "SawTooth{}": ((3, 0.5), {}, 6 * (T % 0.5)),
        "Trapezoid{}": ((3,), {"rising": 0.1, "falling": 0.2}, np.interp(T % 1, [0, 0.1, 0.6, 0.8], [0, 3, 3, 0])),
    }
    constant = {"useConstantAmplitude": True, "useConstantFrequency": True}
    shapes["Sine{}VariableFrequencyAndAmplitude"] = ((), constant, SINE)
    shapes["Cosine{}VariableFrequencyAndAmplitude"] = ((), constant, np.cos(2 * np.pi * T))
    parts, expected = {}, {}
    for k, (pattern, (arguments, options, values)) in enumerate(shapes.items()):
        for kind, factor in (("Voltage", 1), ("Current", -2)):
            parts[f"{kind}{k}"] = (getattr(e, pattern.format(kind))(*arguments, **options), f"{kind}{k} 0")
            parts[f"load{kind}{k}"] = (e.Resistor(2), f"{kind}{k} 0")
            expected[f"load{kind}{k}.v"] = factor * values
    check(run(circuit(**parts), 2.0, T, backend), expected)


def test_parts_with_a_variable_value(backend):
    diagram = circuit(
        "rise.y conductor.G capacitor.C inductor.L, turn.y wiper.r",
        source=(e.ConstantVoltage(2), "a 0"),
        conductor=(e.VariableConductor(alpha=0.01, T=400.15), "a 0"),
        wiper=(e.Potentiometer(4, useRinput=True), "a b 0", "pin_p contact pin_n"),
        load=(e.Resistor(1), "b 0"),
        capacitor=(e.VariableCapacitor(v_start=3), "c 0"),
        leak=(e.Resistor(1), "c 0"),
        inductor=(e.VariableInductor(i_start=0), "a d"),
        meter=(e.MultiSensor(), "d e a 0", "pc nc pv nv"),
        wire=(e.Short(), "e 0"),
        gap=(e.Idle(), "a 0"),
        rise=signal.ContinuousClock(offset=1),
        turn=signal.Ramp(1, 1),
    )
    share = np.minimum(T, 1)
    expected = {
        "conductor.i": 1 + T,
        "load.v": 2 * share / (1 + 4 * share * (1 - share)),
        "capacitor.v": 3 / (1 + T) ** 2,
        "meter.i": 2 * T / (1 + T),
        "meter.power": 4 * T / (1 + T),
        "gap.i": 0,
    }
    check(run(diagram, 2.0, T, backend), expected)


@pytest.mark.parametrize("nominal", [0.51, 1.0, 1.999])
def test_a_saturating_inductor_reaches_its_nominal_current_at_its_nominal_flux(nominal, backend):
    diagram = circuit(
        source=(e.ConstantVoltage(3 * nominal), "a 0"),
        coil=(e.SaturatingInductor(3, nominal, Lzer=2, Linf=0.5, i_start=0), "a 0"),
    )
    result = run(diagram, 1.0, [0.5, 1], backend)
    close(result["coil.Psi"], [1.5 * nominal, 3 * nominal])
    close(result["coil.i"][1], 3)


def test_a_gyrator_and_a_magnetised_transformer_look_like_inductors(backend):
    diagram = circuit(
        source=(e.ConstantVoltage(6), "a 0"),
        gyrator=(e.Gyrator(2, 3), "a 0 b 0", "p1 n1 p2 n2"),
        capacitor=(e.Capacitor(4, v_start=0), "b 0"),
        transformer=(e.IdealTransformer(2, considerMagnetization=True, Lm1=3), "a 0 c 0", "p1 n1 p2 n2"),
        load=(e.Resistor(1), "c 0"),
    )
    check(run(diagram, 2.0, T, backend), {"gyrator.i1": 9 * T, "transformer.i1": 1.5 + 2 * T})


def test_diodes_drop_the_voltages_of_their_laws(backend):
    diagram = circuit(
        "warm.heatPort air.port",
        forward=(e.ConstantCurrent(0.01), "0 a"),
        warm=(e.Diode(R=np.inf, useTemperatureDependency=True, N=2), "a b"),
        ahead=(e.ZDiode(R=np.inf), "b c"),
        against=(e.ZDiode(R=np.inf), "0 c"),
        air=thermal.FixedTemperature(350),
    )
    unit, ratio = 2 * THERMAL_VOLTAGE * 350, 350 / 300.15
    drop = unit * np.log1p(0.01 / (1e-6 * ratio**1.5 * np.exp((ratio - 1) * 1.11 / unit)))
    expected = {
        "warm.v": drop,
        "air.port.Q_flow": 0.01 * drop,
        "ahead.v": 0.04 * np.log1p(1e4),
        "against.v": -5.1 - 0.74 * 0.04 * np.log((0.01 - 1e-6) / 0.7),
    }
    check(run(diagram, 1.0, 2, backend), expected)


@pytest.mark.parametrize(("kind", "sign"), [(e.NPN, 1), (e.PNP, -1)])
def test_a_bipolar_transistor_multiplies_its_base_current(kind, sign, backend):
    static = dict.fromkeys(["Tauf", "Taur", "Ccs", "Cje", "Cjc", "Gbc", "Gbe"], 0)
    diagram = circuit(
        "hot.heatPort air.port",
        supply=(e.RampVoltage(5 * sign, 1e-3), "c 0"),
        bias=(e.ConstantCurrent(1e-4 * sign), "0 b"),
        cold=(kind(), "c b 0", "C B E"),
        other=(e.ConstantVoltage(0.6 * sign), "h 0"),
        hot=(kind(Vak=0, XTB=1, useTemperatureDependency=True, **static), "c h 0", "C B E"),
        air=thermal.FixedTemperature(350),
    )
    final = run(diagram, 0.01, 2, backend, rtol=1e-8).final
    drop = 0.02585 * np.log(50 * 1e-4 / 1e-16)
    close(sign * final["cold.vbe"], drop)
    close(sign * final["cold.C.i"], 5e-3 * (1 + 0.02 * (5 - drop)), 1e-9)
    unit, ratio = THERMAL_VOLTAGE * 350, 350 / 300.15
    current = 1e-16 * ratio**3 * np.exp(((ratio - 1) * 1.11 + 0.6) / unit)
    close(sign * final["hot.C.i"], current, 1e-10)
    close(final["air.port.Q_flow"], current * (5 + 0.6 / (50 * ratio)), 1e-9)


def test_a_transistor_made_without_charge_cannot_be_given_one():
    diagram = circuit(source=(e.ConstantVoltage(0.5), "a 0"), q=(e.NPN(Ccs=0), "a a 0", "C B E"))
    with pytest.raises(ModelError, match="Ccs must stay 0"):
        run(diagram, 1.0, parameters={"q.Ccs": 1e-12})


@pytest.mark.parametrize(("kind", "sign"), [(e.NMOS, 1), (e.PMOS, -1)])
def test_a_field_effect_transistor_follows_the_square_law_either_way_round(kind, sign, backend):
    law = {"W": 2, "L": 1, "dW": 0, "dL": 0, "Beta": 0.5, "Vt": sign, "K2": 0.5, "K5": 0.8, "RDS": np.inf}
    diagram = circuit(
        drain=(e.RampVoltage(4 * sign, 2), "d 0"),
        gate=(e.ConstantVoltage(4 * sign), "g 0"),
        bulk=(e.ConstantVoltage(-sign), "b 0"),
        normal=(kind(**law), "d g 0 b", "D G S B"),
        swapped=(kind(**law), "0 g d b", "D G S B"),
        blocked=(kind(**law), "d 0 0 0", "D G S B"),
        hot=(kind(**law, useTemperatureDependency=True, Tnom=100, T=400, kvt=0, kk2=0), "d g 0 b", "D G S B"),
    )
    current = sign * np.where(T < 1, 2 * T * (2 - T), 2)
    expected = {"normal.D.i": current, "swapped.S.i": current, "blocked.D.i": 0, "hot.D.i": current / 8}
    check(run(diagram, 2.0, T, backend), expected)


def test_switches_that_a_voltage_works_and_two_way_switches(backend):
    ideal = {"Ron": 0, "Goff": 0}
    diagram = circuit(
        "late.y logical.control",
        source=(e.ConstantVoltage(1), "a 0"),
        wave=(e.SineVoltage(), "c 0"),
        opener=(e.ControlledIdealOpeningSwitch(**ideal), "a 1 c", "p n control"),
        closer=(e.ControlledIdealClosingSwitch(**ideal, level=0), "a 2 c", "p n control"),
        logical=(e.IdealTwoWaySwitch(**ideal), "a 3 4", "p n1 n2"),
        worked=(e.ControlledIdealTwoWaySwitch(**ideal), "a 5 6 c", "p n1 n2 control"),
        late=signal.BooleanStep(1),
        **{f"load{k}": (e.Resistor(1), f"{k} 0") for k in range(1, 7)},
    )
    closed = [SINE < 0.5, SINE > 0, T < 1, T > 1, SINE < 0.5, SINE > 0.5]
    check(run(diagram, 2.0, T, backend), {f"load{k}.i": on for k, on in enumerate(closed, 1)})


def test_an_arc_drives_the_current_to_zero_and_takes_its_energy(backend):
    arc = {"Ron": 0, "Goff": 1e-9, "V0": 1, "dVdt": 4, "Vmax": 3, "useHeatPort": True}
    switches = {
        "opener": (e.OpenerWithArc(**arc), "", 3),
        "closer": (e.CloserWithArc(**arc), "", -3),
        "high": (e.ControlledOpenerWithArc(**arc), "up", 3),
        "low": (e.ControlledCloserWithArc(**arc), "down", 3),
    }
    parts = {}
    for name, (switch, node, current) in switches.items():
        parts[name] = (switch, f"{name} 0 {node}", "p n control" if node else "p n")
        parts[f"{name}_coil"] = (e.Inductor(1, i_start=current), f"0 {name}")
    diagram = circuit(
        "on.y opener.control, off.y closer.control, heat.port " + " ".join(f"{name}.heatPort" for name in switches),
        on=signal.BooleanStep(0.5),
        off=signal.BooleanStep(0.5, startValue=True),
        up=(e.StepVoltage(startTime=0.5), "up 0"),
        down=(e.StepVoltage(-1, offset=1, startTime=0.5), "down 0"),
        heat=thermal.HeatCapacitor(1, T_start=300),
        **parts,
    )
    result, growing = run(diagram, 2.0, T, backend), np.clip(T - 0.5, 0, 0.5)
    share = np.maximum(3 - growing - 2 * growing**2 - 3 * np.maximum(T - 1, 0), 0) / 3
    check(result, {f"{name}.i": current * share for name, (_, _, current) in switches.items()})
    close(result.final["heat.T"], 300 + 4 * 4.5, 1e-5)


def test_ideal_thyristors_conduct_from_their_firing(backend):
    diagram = circuit(
        "pulse.y thyristor.fire gto.fire triac.fire1",
        source=(e.SineVoltage(), "a 0"),
        thyristor=(e.IdealThyristor(0, 0), "a 1"),
        gto=(e.IdealGTOThyristor(0, 0), "a 2"),
        triac=(e.IdealTriac(1e-9, 1e-9, 0, Rdis=1e9), "a 3"),
        pulse=signal.BooleanPulse(20, 0.5, startTime=0.2),
        **{f"load{k}": (e.Resistor(1), f"{k} 0") for k in (1, 2, 3)},
    )
    expected = {
        "load1.i": np.where((T % 1 > 0.2) & (T % 1 < 0.5), SINE, 0),
        "load2.i": np.where((T % 1 > 0.2) & (T % 1 < 0.3), SINE, 0),
        "load3.i": np.where(T % 0.5 > 0.2, SINE, 0),
    }
    check(run(diagram, 2.0, T, backend), expected)


def test_a_thyristor_and_a_triac_latch_on_a_gate_pulse_and_block_again(backend):
    diagram = circuit(
        source=(e.SineVoltage(30, 1e3), "a 0"),
        gate=(e.PulseCurrent(0.01, 2, 5e-4, startTime=2e-4), "0 g"),
        thyristor=(e.Thyristor(), "1 0 g", "Anode Cathode Gate"),
        other=(e.PulseCurrent(0.02, 2, 5e-4, startTime=2e-4), "0 h"),
        triac=(e.SimpleTriac(), "2 0 h", "p n g"),
        **{f"load{k}": (e.Resistor(10), f"a {k}") for k in (1, 2)},
    )
    times = np.array([1, 3, 4, 6, 8, 9, 11, 13]) * 1e-4
    result, voltage = run(diagram, 1.3e-3, times, backend, rtol=1e-8, atol=1e-10), 30 * np.sin(2e3 * np.pi * times)
    on, off = voltage / (10 + 1 / 25), voltage / (10 + 1e4 / (1.7 * 6e-3))
    close(result["load1.i"], np.where([0, 1, 1, 0, 0, 0, 0, 1], on, off), 1e-5)
    # The triac leaks through both thyristors and through the diode at one gate.
    close(result["load2.i"], np.where([0, 1, 1, 0, 1, 1, 0, 1], on, 2 * off + 1e-5 * voltage), 1e-5)


def test_amplifiers_stop_at_their_supplies(backend):
    railed = "in_p in_n out VMax VMin"
    diagram = circuit(
        supply=(e.SupplyVoltage(3, -2), "top bottom 0", "pin_p pin_n ground"),
        source=(e.SineVoltage(5), "a 0"),
        ideal=(e.IdealOpAmpLimited(), "a 1 1 top bottom", railed),
        smooth=(e.OpAmp(2), "a 0 2 top bottom", railed),
        fed=(e.IdealizedOpAmpLimited(9, useSupply=True), "a 3 3 top bottom", "in_p in_n out s_p s_n"),
        load=(e.Resistor(2), "3 0"),
    )
    output = np.clip(4.5 * SINE, -2, 3)
    expected = {
        "ideal.out.v": np.clip(5 * SINE, -2, 3),
        "smooth.out.v": 0.5 + 10 * SINE / (1 + 4 * np.abs(SINE)),
        "load.v": output,
        "supply.pin_p.i": -(output**2) / 2 / 5,
    }
    check(run(diagram, 2.0, T, backend), expected)
