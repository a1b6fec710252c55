"""Results that must not depend on the units of a model, or on where its run lies in time."""

import casadi as ca
import numpy as np
import pytest
from netlists import circuit, close, wired
from numpy.testing import assert_allclose
from support import block

from shoal.blocks import Discrete, Eq, ModelError, Parameter, Set, Variable, When, der, signal, time
from shoal.blocks import electrical as e
from shoal.compile import SimulationWarning, compile_diagram

pytestmark = pytest.mark.filterwarnings("error::shoal.compile.SimulationWarning")
UNITS = [1e-15, 1e-9, 1.0, 1e12]


def test_a_small_charge_is_followed_as_closely_as_its_voltage(backend):
    capacitor = block(
        lambda s: [Eq(der(s.q), (1 - s.v) / 1e3), Eq(s.q, s.C * s.v)],
        C=Parameter(1e-12),
        q=Variable(),
        v=Variable(start=0.0),
    )
    model = compile_diagram(capacitor, backend)
    for size in (1e-12, 1e-15):
        result = model.simulate(5e3 * size, parameters={"C": size})
        close(result["v"], 1 - np.exp(-result.t / (1e3 * size)), 2e-7)


def test_a_state_that_starts_at_rest_takes_its_scale_from_what_drives_it(backend):
    """An oscillator, a lag behind it, and a sine that is switched on later, all in one unit."""

    def equations(s):
        yield Eq(der(der(s.x)), -100 * s.x)
        yield Eq(der(s.lag), s.x - s.lag)
        yield Eq(der(s.late), ca.if_else(time > 1, s.unit * ca.sin(time - 1), 0))

    unit = Parameter(1.0)
    made = block(equations, unit=unit, x=Variable(start=unit), lag=Variable(start=0), late=Variable(start=0))
    model = compile_diagram(made, backend)
    for size in UNITS:
        result = model.simulate(4.0, parameters={"unit": size})
        t = result.t
        close(result["x"] / size, np.cos(10 * t), 5e-6)
        close(result["lag"] / size, (np.cos(10 * t) + 10 * np.sin(10 * t) - np.exp(-t)) / 101, 1e-6)
        close(result["late"] / size, (t > 1) * (1 - np.cos(t - 1)), 1e-6)


def test_an_algebraic_unknown_and_a_fast_relay_in_any_unit(backend):
    def equations(s):
        yield Eq((s.z / s.unit) ** 3 + s.z / s.unit, 2 * ca.sin(400 * time))
        yield Eq(der(s.on), s.z > 0.5 * s.unit)

    model = compile_diagram(block(equations, unit=Parameter(1.0), z=Variable(), on=Variable(start=0)), backend)
    for size in UNITS:
        result = model.simulate(np.pi / 20, parameters={"unit": size}, event_resolution=0.01, times=[])
        assert result.final["on"] == pytest.approx((np.pi - 2 * np.arcsin(0.3125)) / 40, rel=1e-6)


def test_a_nominal_value_is_the_scale(backend):
    """From 1 the state falls to where only its nominal value says that it still matters."""
    decay = block(lambda s: [Eq(der(s.x), -s.x)], x=Variable(start=1.0, nominal=1e-15))
    assert compile_diagram(decay, backend).simulate(35.0).final["x"] == pytest.approx(np.exp(-35), rel=1e-5, abs=0)


@pytest.mark.parametrize(("capacitance", "charge"), [(1e-9, 1e-9), (1e-15, 1e-15), (1e-15, 0.0), (1e9, 2.001e9)])
def test_starts_conflict_in_any_unit(capacitance, charge):
    def model(q):
        equations = lambda s: [Eq(der(s.q), 0), Eq(s.q, capacitance * s.v)]  # noqa: E731
        return compile_diagram(block(equations, q=Variable(start=q), v=Variable(start=2.0)))

    assert model(2 * capacitance * (1 + 1e-8)).simulate(1.0).final["v"] == pytest.approx(2)
    with pytest.raises(ModelError, match="conflict"):
        model(charge)


def test_a_start_of_zero_agrees_with_a_sine_of_pi(backend):
    made = block(lambda s: [Eq(s.y, 230 * ca.sin(time + s.phase))], phase=Parameter(np.pi), y=Variable(start=0.0))
    assert compile_diagram(made, backend).simulate(1.0).final["y"] == pytest.approx(-230 * np.sin(1))


def test_a_state_that_only_collects_rounding_does_not_stall_the_run(backend):
    def equations(s):
        yield Eq(der(s.x), 1 + s.x / 10)
        yield Eq(der(s.error), ca.sin(s.x) ** 2 + ca.cos(s.x) ** 2 - 1)

    result = compile_diagram(block(equations, x=Variable(start=0.3), error=Variable(start=0)), backend).simulate(10.0)
    assert result.stats["steps"] < 600
    close(result["error"], 0, 1e-13)


def test_a_tolerance_below_the_rounding_of_a_rate_is_widened_with_a_warning(backend):
    """The terms of the rate are 1e14, so it is known to 0.01 at best."""

    def equations(s):
        yield Eq(der(s.x), s.x / 10)
        yield Eq(der(s.twin), s.twin / 10)
        yield Eq(der(s.error), (s.x + s.twin / 3) - s.twin - s.x / 3)

    made = block(equations, x=Variable(start=1e14), twin=Variable(start=1e14), error=Variable(start=0))
    with pytest.warns(SimulationWarning, match="rate of error is lost in rounding"):
        result = compile_diagram(made, backend).simulate(10.0)
    assert [(cause.kind, cause.names) for cause in result.warnings] == [("widened_tolerance", ("error",))]
    assert result.final["x"] == pytest.approx(1e14 * np.e, rel=1e-6)


@pytest.mark.parametrize("when", [100.0, 1e7])
def test_a_fast_transient_late_in_a_run(when, backend):
    diagram = circuit(
        "step.y s.control",
        v=(e.ConstantVoltage(24.0), "a 0"),
        s=(e.IdealOpeningSwitch(Goff=1e-9), "a b"),
        r=(e.Resistor(10.0), "b c"),
        l=(e.Inductor(1e-3), "c 0"),
        step=signal.Step(startTime=when),
    )
    assert compile_diagram(diagram, backend).simulate(when + 1).final["l.i"] == pytest.approx(24e-9, abs=2e-10)


def test_a_runaway_that_no_event_announces(backend):
    """It creeps for five hours, and then flares at a rate of 1e17 a second."""
    runaway = block(lambda s: [Eq(der(s.x), 1e-6 * ca.exp(60 * s.x) * (1 - s.x))], x=Variable(start=0))
    assert compile_diagram(runaway, backend).simulate(1e5).final["x"] == pytest.approx(1, abs=1e-6)


def test_a_flare_from_the_very_edge_of_a_limit(own_backend):
    """A flame: it smoulders for a million seconds, and flares within a picosecond.

    An exported program ends here with an error, as its BDF rests on the unstable edge.
    """
    flame = block(lambda s: [Eq(der(s.x), 1e-6 + 1e12 * ca.fmax(s.x - 1, 0) * (2 - s.x))], x=Variable(start=0))
    assert compile_diagram(flame, own_backend).simulate(2e6).final["x"] == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize("start", [-2.5, 0.25, 1.7e9])
def test_a_run_starts_at_any_time(start, backend):
    def equations(s):
        yield Eq(der(s.x), -s.x)
        yield When(s.x < 0.5, Set(s.halved, time), name="half")

    made = block(equations, x=Variable(start=1.0), halved=Discrete(start=0))
    result = compile_diagram(made, backend).simulate(start + 2, start=start)
    assert (result.t[0], result.t[-1]) == (start, start + 2)
    close(result["x"], np.exp(start - result.t), 3e-7)
    assert result.final["halved"] == pytest.approx(start + np.log(2), abs=5e-7)


def test_clocks_go_on_from_any_start(backend):
    counter = block(lambda s: [When(time >= s.next, Set(s.next, s.next + 0.1), name="tick")], next=Discrete(start=0.0))
    diagram = wired("clock.y hold.u", clock=signal.ContinuousClock(), hold=signal.ZeroOrderHold(0.1), own=counter)
    result = compile_diagram(diagram, backend).simulate(200.75, start=200.25)
    assert result.final["hold.y"] == pytest.approx(200.7)
    ticks = [event.time for event in result.events if event.name == "own.tick" and event.time > 200.25]
    assert_allclose(ticks, [200.3, 200.4, 200.5, 200.6, 200.7], rtol=1e-14)


def test_a_start_after_the_stop_is_refused():
    model = compile_diagram(block(lambda s: [Eq(der(s.x), 1)], x=Variable()))
    with pytest.raises(ModelError, match="stop must be at least 2, the start of the run"):
        model.simulate(1.0, start=2.0)
    with pytest.raises(ModelError, match="between 2 and stop = 3"):
        model.simulate(3.0, start=2.0, times=[0.0, 3.0])
