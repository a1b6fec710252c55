"""Small models on which modelling tools have gone wrong. The answers are closed forms."""

import re

import casadi as ca
import numpy as np
import pytest
from netlists import circuit, close, run, wired
from scipy.special import ellipj, gammainc
from support import block

from shoal.blocks import Discrete, Eq, Input, ModelError, Output, Parameter, Set, Variable, When, der, signal, time
from shoal.blocks import electrical as e
from shoal.compile import SimulationError, compile_diagram


def refusal(diagram):
    with pytest.raises(ModelError) as caught:
        run(diagram, 1.0)
    return str(caught.value)


@pytest.mark.parametrize("integrator", ["cvodes", "idas"])
def test_an_event_fires_however_its_condition_is_written(integrator):
    def equations(b):
        # z + z³ = 2 has the root 1, and keeps an algebraic unknown in the model.
        yield Eq(b.z + b.z**3, 2 + 1e-30 * b.x) if integrator == "idas" else Eq(b.z, 1)
        yield Eq(der(b.x), b.z)
        yield When(b.x > 0.5, name="rising")
        yield When(0.5 - b.x < 0, name="falling")

    model = compile_diagram(block(equations, x=Variable(start=0.0), z=Variable()), backend="vm")
    assert model.integrator == integrator
    events = model.simulate(1.0).events
    assert sorted(event.name for event in events) == ["falling", "rising"]
    close([event.time for event in events], 0.5, 1e-9)


@pytest.mark.parametrize("times", [[3.0], 3, 1000])
def test_events_do_not_depend_on_the_output_grid(times):
    def equations(b):
        yield Eq(der(b.x), -2 * np.pi * ca.sin(2 * np.pi * time))
        yield When(b.x < 0, Set(b.count, b.count + 1))

    result = run(block(equations, x=Variable(start=1.0), count=Discrete(start=0)), 3.0, times)
    assert result["count"][-1] == 3
    close([event.time for event in result.events], [0.25, 1.25, 2.25])


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_simultaneous_events_all_fire(order):
    def equations(b):
        yield Eq(der(b.x), 1)
        yield from (When(b.x > 1, Set(b[name], b[name] + 1)) for name in order)

    result = run(block(equations, x=Variable(start=0.0), a=Discrete(start=0), b=Discrete(start=0)), 2.0)
    assert (result["a"][-1], result["b"][-1]) == (1, 1)


def test_endless_bounces_end_with_a_message():
    def equations(b):
        yield Eq(der(b.h), b.v)
        yield Eq(der(b.v), -9.81)
        yield When(b.h < 0, Set(b.v, -0.8 * b.v), name="bounce")

    model = compile_diagram(wired(ball=block(equations, h=Variable(start=1.0), v=Variable(start=0.0))), backend="vm")
    with pytest.raises(SimulationError, match=r"ball\.bounce") as caught:
        model.simulate(10.0, times=np.linspace(0, 10, 2001))
    assert re.search(r"\b4\.06[34]", str(caught.value))
    close(caught.value.result.end_time, 9 * (2 / 9.81) ** 0.5, 1e-3)
    assert caught.value.result["ball.h"].min() >= -1e-9


PULSES = {
    "comparison": lambda: block(lambda b: [Eq(b.y, ca.logic_and(time >= 5, time < 5.1))], y=Output()),
    "pulse": lambda: signal.Pulse(1, 10, 1, nperiod=1, startTime=5),
    "table": lambda: signal.TimeTable([[0, 0], [5, 0], [5, 1], [5.1, 1], [5.1, 0], [9, 0]]),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_short_pulse_is_not_stepped_over(name):
    diagram = wired("source.y plant.u", source=PULSES[name](), plant=signal.SecondOrder(1, 1, 0.5))
    close(compile_diagram(diagram).simulate(6.0, times=[6.0])["plant.y"], 0.0526076)


def test_a_sharp_step_does_not_leak_backwards():
    diagram = wired(
        "r.y error.u1, plant.y error.u2, error.y plant.u",
        r=signal.Step(startTime=1),
        error=signal.Feedback(),
        plant=signal.FirstOrder(25, 2),
    )
    y = compile_diagram(diagram).simulate(1.1, times=[0, 0.5, 0.999999, 1.0, 1.1])["plant.y"]
    assert not y[:4].any()
    close(y[4], 0.699489, 1e-6)


def test_feed_through_of_another_output_makes_no_loop():
    inner = wired("split.y double.u state.u", split=signal.Gain(1), double=signal.Gain(2), state=signal.Integrator())
    for name, port in {"u": "split.u", "y1": "double.y", "y2": "state.y"}.items():
        inner.expose(name, port)
    diagram = wired(
        "one.y error.u1, inner.y2 error.u2, error.y inner.u",
        one=signal.Constant(1),
        error=signal.Feedback(),
        inner=inner,
    )
    assert compile_diagram(diagram, backend="vm").integrator == "cvodes"
    result = run(diagram, 3.0)
    close(result["inner.y2"], 1 - np.exp(-result.t))
    close(result["inner.y1"], 2 * np.exp(-result.t))


def discharge(ground):
    return circuit(ground=ground, r=(e.Resistor(1), "a 0"), c=(e.Capacitor(1, v_start=12), "a 0"))


def test_a_circuit_without_ground_is_told_to_add_one():
    message = refusal(discharge(None))
    assert all(pin in message for pin in ("r.p", "r.n", "c.p", "c.n"))
    assert re.search("[Aa]dd a Ground", message)
    result = run(discharge("0"), 3.0)
    close(result["c.v"], 12 * np.exp(-result.t))


@pytest.mark.parametrize("ground", "abc")
def test_it_does_not_matter_where_the_ground_is(ground):
    ring = circuit(
        ground=ground, source=(e.ConstantVoltage(10), "a c"), r1=(e.Resistor(2), "a b"), r2=(e.Resistor(3), "b c")
    )
    result = run(ring, 1.0)
    close([result["r1.i"], result["r2.i"], -result["source.i"]], 2, 1e-12)
    close(result["ground.p.i"], 0, 1e-12)


def test_series_capacitors():
    result = run(
        circuit(source=(e.SineVoltage(), "a 0"), c1=(e.Capacitor(v_start=0), "a b"), c2=(e.Capacitor(), "b 0")), 2.0
    )
    close([result["c1.v"], result["c2.v"]], np.sin(2 * np.pi * result.t) / 2)
    close(result["c1.i"], np.pi * np.cos(2 * np.pi * result.t))


@pytest.mark.parametrize("starts", [(0, 0), (0, None), (None, 0), (None, None)])
def test_series_inductors(starts):
    first, second = (e.Inductor(i_start=start) for start in starts)
    result = run(circuit(source=(e.ConstantVoltage(), "a 0"), l1=(first, "a b"), l2=(second, "b 0")), 2.0)
    close([result["l1.i"], result["l2.i"]], result.t / 2)


def parallel_capacitors(first, second):
    return circuit(
        source=(e.ConstantVoltage(), "a 0"),
        r=(e.Resistor(), "a b"),
        c1=(e.Capacitor(1, v_start=first), "b 0"),
        c2=(e.Capacitor(2, v_start=second), "b 0"),
    )


@pytest.mark.parametrize("starts", [(0, 0), (0, None), (None, 0), (None, None)])
def test_parallel_capacitors(starts):
    result = run(parallel_capacitors(*starts), 3.0)
    close([result["c1.v"], result["c2.v"]], 1 - np.exp(-result.t / 3))


def test_parallel_capacitors_refuse_unequal_starts():
    message = refusal(parallel_capacitors(0, 1))
    assert all(word in message for word in ("c1.v", "c2.v", "start"))


def clamped(start):
    return circuit(source=(e.ConstantVoltage(), "a 0"), r=(e.Resistor(), "a 0"), c=(e.Capacitor(v_start=start), "a 0"))


@pytest.mark.parametrize("start", [None, 1])
def test_no_states_left(start):
    result = run(clamped(start), 1.0)
    close(result["c.v"], 1, 1e-12)
    close(result["c.i"], 0, 1e-12)


def test_a_start_against_a_source_is_refused():
    message = refusal(clamped(0))
    assert all(word in message for word in ("c.v", "start", "source"))


def test_a_derivative_is_no_alias():
    def equations(b):
        return [Eq(der(b.x), -b.y), Eq(der(b.y), 1 - b.y + b.x)]

    final = run(block(equations, x=Variable(start=1.0), y=Variable(start=1.0)), 1.0).final
    close([final["x"], final["y"]], [-0.214107, 1.193207], 1e-6)


def test_a_start_follows_its_parameter():
    initial = Parameter(1.0)
    model = compile_diagram(block(lambda b: [Eq(der(b.p), 0.1)], P=initial, p=Variable(start=initial)), backend="vm")
    for value in (100, 50):
        close(model.simulate(1.0, times=[0, 1], parameters={"P": value})["p"], [value, value + 0.1])


def test_running_again_gives_identical_results():
    diagram = wired(
        "step.y lag.u, lag.y relay.u hold.u",
        step=signal.Step(startTime=0.3),
        lag=signal.SecondOrder(1, 10, 0.05),
        relay=signal.Hysteresis(0.8, 1.2),
        hold=signal.ZeroOrderHold(0.25),
    )
    model = compile_diagram(diagram, backend="vm")
    first = model.simulate(3.0)
    model.simulate(1.0, parameters={"step.height": 5})
    second = model.simulate(3.0)
    assert len(first.events) > 10
    assert first.events == second.events
    assert np.array_equal(first.t, second.t)
    assert all(np.array_equal(first[name], second[name]) for name in ("lag.y", "relay.y", "hold.y"))


@pytest.mark.parametrize(("n", "expected"), [(10, 0.5420703), (100, 0.5132988), (1000, 0.5042052), (5000, 0.5018806)])
def test_long_chain(n, expected):
    diagram = wired(x0=signal.Constant(1))
    for k in range(1, n + 1):
        diagram.connect(diagram[f"x{k - 1}"].y, diagram.add(f"x{k}", signal.FirstOrder(1, 1 / n, y_start=0)).u)
    close(gammainc(n, n), expected)
    close(compile_diagram(diagram).simulate(1.0, times=[1.0])[f"x{n}.y"], expected, 1e-6)


def test_an_unconnected_input_is_named():
    message = refusal(wired("one.y add.u1", one=signal.Constant(), add=signal.Add()))
    assert "add.u2" in message
    assert "add.u1" not in message
    assert "connect" in message.lower()
    nested = wired(inner=wired(part=block(lambda b: [Eq(der(b.x), b.u)], u=Input(), x=Variable())))
    assert "inner.part.u" in refusal(nested)


def test_a_cartesian_pendulum_keeps_its_length_over_the_top():
    def equations(b):
        yield Eq(der(b.x), b.vx)
        yield Eq(der(b.y), b.vy)
        yield Eq(der(b.vx), -b.tension * b.x)
        yield Eq(der(b.vy), -b.tension * b.y - 9.81)
        yield Eq(b.x**2 + b.y**2, 1)

    start = {"x": Variable(start=0.0), "y": Variable(guess=-1.0), "vx": Variable(start=7.0), "vy": Variable()}
    pendulum = block(equations, tension=Variable(), **start)
    result = compile_diagram(pendulum).simulate(100.0, times=np.linspace(0, 100, 5001))
    close(np.hypot(result["x"], result["y"]), 1, 1e-6)
    # The angle from the bottom is twice Jacobi's amplitude.
    angle = 2 * ellipj(3.5 * result.t, 4 * 9.81 / 49)[3]
    close(result["x"][:501], np.sin(angle[:501]), 1e-4)
    close(np.unwrap(np.arctan2(result["x"], -result["y"])), angle, 0.02)
