"""What a user is told about the usual modelling mistakes: the parts involved, and the remedy."""

import math

import casadi as ca
import pytest
from netlists import circuit, run, wired
from support import block

from shoal.blocks import Eq, ModelError, Parameter, Variable, der, rotational, signal, thermal, translational
from shoal.blocks import electrical as e
from shoal.compile import SimulationError


def loaded(wires="", **parts):
    """Parts on the nodes a and 0, beside a sound RC branch that no message should blame."""
    return circuit(wires, innocent=(e.Resistor(), "a z"), bystander=(e.Capacitor(), "z 0"), **parts)


def own(equations, *names):
    return wired(mine=block(equations, **{name: Variable(guess=0.5) for name in names}))


class Forgetful(e.OnePort):
    def equations(self):
        yield Eq(self.v, self.i)


REFUSED = {
    "floating secondary": (
        lambda: loaded(
            v=(e.SineVoltage(), "a 0"), t=(e.Transformer(1, 1, 0.5), "a 0 b c", "p1 n1 p2 n2"), r=(e.Resistor(), "b c")
        ),
        ["t.p2", "t.n2", "r.p", "Add a Ground"],
    ),
    "ground left unconnected": (
        lambda: circuit(ground="elsewhere", v=(e.SineVoltage(), "a 0"), d=(e.Diode(), "a b"), c=(e.Capacitor(), "b 0")),
        ["v.p", "d.n", "Ground"],
    ),
    "part left over": (lambda: loaded(spare=e.Resistor()), ["spare.p", "spare.n", "connect"]),
    "voltage sources in parallel": (
        lambda: loaded(battery=(e.ConstantVoltage(1), "a 0"), charger=(e.ConstantVoltage(2), "a 0")),
        ["battery.v = battery.V", "charger.v = charger.V", "in parallel", "Remove one"],
    ),
    "ammeter across a source": (
        lambda: loaded(battery=(e.ConstantVoltage(), "a 0"), ammeter=(e.CurrentSensor(), "a 0")),
        ["ammeter.v = 0", "battery.v = battery.V"],
    ),
    "current sources in series": (
        lambda: loaded(first=(e.ConstantCurrent(1), "0 b"), second=(e.ConstantCurrent(2), "b a")),
        ["first.i = first.I", "second.i = second.I", "in series", "Remove one"],
    ),
    "current source with an open end": (lambda: loaded(pump=(e.ConstantCurrent(), "a b")), ["pump.n is not connected"]),
    "amplifier without feedback": (
        lambda: loaded(v=(e.ConstantVoltage(), "a 0"), amp=(e.IdealOpAmp3Pin(), "a 0 b", "in_p in_n out")),
        ["amp.out.v", "v.v = v.V"],
    ),
    "shaft held at both ends": (
        lambda: wired(
            "left.flange j.flange_a, right.flange j.flange_b",
            left=rotational.Fixed(),
            right=rotational.Fixed(),
            j=rotational.Inertia(),
        ),
        ["left.phi0", "right.phi0", "Remove one"],
    ),
    "spring in mid-air": (
        lambda: wired("push.flange spring.flange_a", push=translational.ConstantForce(), spring=translational.Spring()),
        ["spring.flange_b", "Fixed or a Mass"],
    ),
    "support left open": (
        lambda: wired(
            "motor.flange j.flange_a", motor=rotational.ConstantTorque(useSupport=True), j=rotational.Inertia()
        ),
        ["motor.support is not connected"],
    ),
    "heat port left open": (
        lambda: loaded(v=(e.ConstantVoltage(), "b 0"), heater=(e.HeatingResistor(alpha=0.01), "b a")),
        ["heater.heatPort", "connect"],
    ),
    "no temperature anywhere": (
        lambda: wired(
            "a.port g.port_a, g.port_b b.port",
            a=thermal.FixedHeatFlow(1),
            g=thermal.ThermalConductor(),
            b=thermal.FixedHeatFlow(-1),
        ),
        ["g.port_a", "FixedTemperature or a HeatCapacitor"],
    ),
    "starts against a gear": (
        lambda: wired(
            "motor.flange_b gear.flange_a, gear.flange_b load.flange_a",
            motor=rotational.Inertia(w_start=1),
            gear=rotational.IdealGear(2),
            load=rotational.Inertia(w_start=1),
        ),
        ["motor.w", "load.w", "gear.ratio", "conflict", "Remove a start"],
    ),
    "controller left open": (lambda: wired(pid=signal.LimPID()), ["pid.u_s", "pid.u_m", "not connected"]),
    "too few equations": (
        lambda: own(lambda b: [Eq(der(b.x), b.y)], "x", "y"),
        ["too few", "mine.y", "'mine'", "add 1"],
    ),
    "too many equations": (
        lambda: own(lambda b: [Eq(der(b.x), b.y), Eq(b.y, 1), Eq(b.y, b.x)], "x", "y"),
        ["too many", "'mine'", "remove 1"],
    ),
    "inherited equations left out": (lambda: loaded(part=(Forgetful(), "a 0")), ["too few", "'part'", "add 3"]),
    "math on a symbol": (lambda: own(lambda b: [Eq(der(b.x), math.sin(b.x))], "x"), ["'mine'", "casadi.sin"]),
    "float of a symbol": (lambda: own(lambda b: [Eq(der(b.x), float(b.x))], "x"), ["'mine'", "float()"]),
    "math in a Function": (
        lambda: wired("one.y f.u", one=signal.Constant(), f=signal.Function(math.sin)),
        ["'f'", "casadi.sin"],
    ),
    "if on a symbol": (lambda: own(lambda b: [Eq(der(b.x), 1 if b.x > 0 else 2)], "x"), ["'mine'", "casadi.if_else"]),
    "parameter of no block": (
        lambda: loaded(r=(e.Resistor(2 * Parameter(1.0)), "a 0")),
        ["r.R", "belongs to no block"],
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(name):
    build, phrases = REFUSED[name]
    with pytest.raises(ModelError) as caught:
        run(build(), 1.0)
    message = str(caught.value)
    assert [phrase for phrase in phrases if phrase not in message] == []
    # A missing equation does leave the neighbours undetermined.
    assert "[bystander]" not in message or "too few equations" in message


FAILING = {
    "step across capacitors": (
        lambda: circuit(v=(e.StepVoltage(startTime=0.5), "a 0"), c1=(e.Capacitor(), "a b"), c2=(e.Capacitor(), "b 0")),
        ["t = 0.5", "jump", "ramp"],
    ),
    "perfect switch cuts a coil": (
        lambda: circuit(
            "step.y switch.control",
            step=signal.Step(startTime=0.5),
            v=(e.ConstantVoltage(), "a 0"),
            switch=(e.IdealOpeningSwitch(0, 0), "a b"),
            l=(e.Inductor(), "b 0"),
        ),
        ["t = 0.5", "switch.Goff = 0"],
    ),
    "sliding on a floor": (
        lambda: own(lambda b: [Eq(der(b.x), -1 - 2 * ca.floor(b.x))], "x"),
        ["t = 0.5", "mine.x", "chattering", "hysteresis"],
    ),
    "relay without a band": (
        lambda: wired(
            "target.y relay.reference, relay.y rate.u, rate.y plant.u, plant.y relay.u",
            target=signal.Constant(0.5),
            relay=signal.OnOffController(0),
            rate=signal.Function(lambda on: 2 * on - 1),
            plant=signal.Integrator(),
        ),
        ["t = 0.5", "relay.o", "chattering"],
    ),
}


@pytest.mark.parametrize("name", FAILING)
def test_failing(name):
    build, phrases = FAILING[name]
    with pytest.raises(SimulationError) as caught:
        run(build(), 1.0)
    assert [phrase for phrase in phrases if phrase not in str(caught.value)] == []
