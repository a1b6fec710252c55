import math

import casadi as ca
import numpy as np
import pytest
import scipy.signal
from netlists import close, run, wired
from scipy.integrate import solve_ivp

from shoal.blocks import signal as s
from shoal.compile import compile_diagram

# No point falls on a jump.
T = np.linspace(0, 4, 81)[:-1] + 0.013


def driven(source, block, stop=4.0, times=T, **options):
    return run(wired("source.y block.u", source=source, block=block), stop, times, **options)


def after(start, values):
    return np.where(start <= T, values, 0)


PHASE = (T - 0.5) % 0.8
SOURCES = {
    "constant": (lambda: s.Constant(2.5), 2.5),
    "clock": (lambda: s.ContinuousClock(offset=1, startTime=0.5), 1 + after(0.5, T - 0.5)),
    "step": (lambda: s.Step(3, offset=1, startTime=0.5), 1 + after(0.5, 3)),
    "ramp": (lambda: s.Ramp(3, 2, offset=1, startTime=0.5), np.interp(T, [0.5, 2.5], [1, 4])),
    "ramp of no duration": (lambda: s.Ramp(3, 0, startTime=0.5), after(0.5, 3)),
    "sine": (lambda: s.Sine(2, 0.7, phase=1, startTime=0.5), after(0.5, 2 * np.sin(1.4 * np.pi * (T - 0.5) + 1))),
    "cosine": (lambda: s.Cosine(2, 0.7, offset=1), 1 + 2 * np.cos(1.4 * np.pi * T)),
    "pulse": (lambda: s.Pulse(2, 25, 0.8, offset=1, startTime=0.5), 1 + after(0.5, 2 * (PHASE < 0.2))),
    "two pulses": (lambda: s.Pulse(2, 25, 0.8, nperiod=2, startTime=0.5), after(0.5, 2 * (PHASE < 0.2) * (T < 2.1))),
    "no pulse": (lambda: s.Pulse(nperiod=0), 0),
    "pulse of no width": (lambda: s.Pulse(width=0), 0),
    "pulse of full width": (lambda: s.Pulse(width=100, period=0.3), 1),
    "pulse that began earlier": (lambda: s.Pulse(2, 25, 0.8, startTime=0.5 - 2.4), 2 * (PHASE < 0.2)),
    "saw": (lambda: s.SawTooth(2, 0.8, startTime=0.5), after(0.5, 2.5 * PHASE)),
    "trapezoid": (
        lambda: s.Trapezoid(2, rising=0.1, width=0.2, falling=0.3, period=0.8, startTime=0.5),
        after(0.5, np.interp(PHASE, [0, 0.1, 0.3, 0.6], [0, 2, 2, 0])),
    ),
    "square trapezoid": (lambda: s.Trapezoid(), T % 1 < 0.5),
}


@pytest.mark.parametrize("name", SOURCES)
def test_source(name):
    make, expected = SOURCES[name]
    close(run(wired(source=make()), 4.0, T)["source.y"], expected, 1e-12)


def test_a_thousand_narrow_pulses_are_all_integrated():
    result = driven(s.Pulse(1.0, 0.01, 0.1), s.Integrator(), 99.95, [99.95])
    close(result["block.y"], 1000 * 1e-5, 1e-9)


@pytest.mark.parametrize("make", [lambda: s.Pulse(width=100, period=0.3), lambda: s.Trapezoid(width=0.3, period=0.3)])
def test_a_pulse_of_full_width_has_no_edge_between_periods(make):
    result = driven(make(), s.Hysteresis(0.2, 0.8))
    assert [event.name for event in result.events if event.name.startswith("block.o")] == ["block.on"]


def test_a_sources_numbers_change_without_compiling_again():
    model = compile_diagram(wired(source=s.Pulse()), backend="vm")
    changes = {"amplitude": 2, "width": 25, "period": 0.8, "offset": 1, "startTime": 0.5}
    result = model.simulate(4.0, times=T, parameters={f"source.{name}": value for name, value in changes.items()})
    close(result["source.y"], SOURCES["pulse"][1])


U = 2 * np.sin(np.pi * T)
STATIC = {
    "gain": (lambda: s.Gain(3), 3 * U),
    "function": (lambda: s.Function(ca.tanh), np.tanh(U)),
    "identity": (lambda: s.Function(lambda u: u), U),
    "limiter": (lambda: s.Limiter(1.5), np.clip(U, -1.5, 1.5)),
    "strict limiter": (lambda: s.Limiter(1.5, 0.5, strict=True), np.clip(U, 0.5, 1.5)),
    "one-sided limiter": (lambda: s.Limiter(math.inf, 0), np.maximum(U, 0)),
    "dead zone": (lambda: s.DeadZone(1, -0.5), U - np.clip(U, -0.5, 1)),
    "threshold": (lambda: s.GreaterThreshold(1), U > 1),
    "not": (s.Not, U <= 0.5),
    "der": (s.Der, 2 * np.pi * np.cos(np.pi * T)),
    "hysteresis": (lambda: s.Hysteresis(-1, 1), (T - 1 / 6) % 2 < 1),
    "hysteresis from on": (lambda: s.Hysteresis(-1, 1, pre_y_start=True), ((T - 1 / 6) % 2 < 1) | (T < 1)),
    "hold": (lambda: s.ZeroOrderHold(0.3), 2 * np.sin(np.pi * 0.3 * np.floor(T / 0.3))),
    "sampler": (lambda: s.Sampler(0.3, startTime=0.5), after(0.5, 2 * np.sin(np.pi * (T - (T - 0.5) % 0.3)))),
}


@pytest.mark.parametrize("name", STATIC)
def test_block_on_a_sine(name):
    make, expected = STATIC[name]
    close(driven(s.Sine(2, 0.5), make())["block.y"], expected, 1e-9)


PAIRS = {
    "add": (lambda: s.Add(2, -3), 2 * U - 3 * (T + 0.2)),
    "feedback": (s.Feedback, U - (T + 0.2)),
    "product": (s.Product, U * (T + 0.2)),
    "division": (s.Division, U / (T + 0.2)),
    "greater": (s.Greater, U > T + 0.2),
    "and": (s.And, (U > 0.5) & (T > 0.3)),
    "or": (s.Or, (U > 0.5) | (T > 0.3)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_block_with_two_inputs(name):
    make, expected = PAIRS[name]
    diagram = wired("a.y block.u1, b.y block.u2", a=s.Sine(2, 0.5), b=s.ContinuousClock(offset=0.2), block=make())
    close(run(diagram, 4.0, T)["block.y"], expected, 1e-12)


def test_sum_switch_and_routing():
    diagram = wired(
        "a.y sum.u[0] mux.u[0] switch.u1, b.y sum.u[1] switch.u3, step.y sum.u[2] switch.u2, pair.y mux.u[1],"
        "mux.y gain.u matrix.u, gain.y demux.u",
        a=s.Sine(2, 0.5),
        b=s.ContinuousClock(),
        step=s.Step(startTime=2),
        pair=s.Constant([5, 7]),
        sum=s.Sum(k=[1, -2, 3]),
        switch=s.Switch(),
        mux=s.Multiplex([1, 2]),
        gain=s.Gain([1, 2, 3]),
        matrix=s.MatrixGain([[1, 0, 1], [0, 2, 0]]),
        demux=s.DeMultiplex([2, 1]),
    )
    result = run(diagram, 4.0, T)
    close(result["sum.y"], U - 2 * T + after(2, 3))
    close(result["switch.y"], np.where(T >= 2, U, T))
    close(result["demux.y[0]"], np.c_[U, 10 + 0 * T])
    close(result["demux.y[1]"], 21)
    close(result["matrix.y"], np.c_[U + 7, 10 + 0 * T])


def test_vector_blocks_work_element_by_element():
    diagram = wired(
        "source.y limit.u, limit.y integrator.u lag.u",
        source=s.Constant([-3, 0.5, 3]),
        limit=s.Limiter([1, 1, 2], size=3),
        integrator=s.Integrator(2, y_start=[1, 2, 3], size=3),
        lag=s.FirstOrder(T=[1, 2, 3], y_start=0, size=3),
    )
    result, limited = run(diagram, 4.0, T), np.array([-1, 0.5, 2])
    close(result["integrator.y"], [1, 2, 3] + 2 * np.outer(T, limited))
    close(result["lag.y"], limited * (1 - np.exp(-T[:, None] / [1, 2, 3])))


STEPS = {
    "integrator": (lambda: s.Integrator(2, y_start=1), 1 + 2 * T),
    "derivative": (lambda: s.Derivative(2, 0.5), 4 * np.exp(-2 * T)),
    "derivative at rest": (lambda: s.Derivative(x_start=1), 0),
    "first order": (lambda: s.FirstOrder(2, 0.5, y_start=3), 2 + np.exp(-2 * T)),
    "second order": (
        lambda: s.SecondOrder(2, 5, 0.6),
        2 - 2 * np.exp(-3 * T) * (np.cos(4 * T) + 0.75 * np.sin(4 * T)),
    ),
    "second order in motion": (lambda: s.SecondOrder(1, 2, 0, y_start=1, yd_start=2), 1 + np.sin(2 * T)),
    "pi": (lambda: s.PI(2, 4), 2 + T / 2),
    "pid": (lambda: s.PID(2, 4, 2, Nd=5), 2 * (1 + T / 4 + 5 * np.exp(-2.5 * T))),
    "pid without d": (lambda: s.PID(2, 4, 0), 2 + T / 2),
    "pid without i": (lambda: s.PID(2, math.inf, 0), 2),
    "static transfer function": (lambda: s.TransferFunction([3], [2]), 1.5),
    "lead": (lambda: s.TransferFunction([4, 2], [2, 4]), 0.5 + 1.5 * np.exp(-2 * T)),
    "double integrator": (lambda: s.TransferFunction([1], [2, 0, 0], x_start=[1, 3]), 3 + T + T**2 / 4),
    "transfer function at rest": (lambda: s.TransferFunction([8], [1, 2, 4], x_start=[0, 0.25]), 2),
    "state space": (lambda: s.StateSpace([[0, 1], [-1, 0]], [0, 1], [1, 0], 2, x_start=[0, 0]), 3 - np.cos(T)),
    "scalar state space": (lambda: s.StateSpace(-1, 1, 2), 2 - 2 * np.exp(-T)),
}


@pytest.mark.parametrize("name", STEPS)
def test_step_response(name):
    make, expected = STEPS[name]
    close(driven(s.Constant(1), make())["block.y"], expected)


@pytest.mark.parametrize("corner", [1e-3, 1.0, 1e4])
def test_a_filter_is_accurate_at_default_tolerances_on_any_time_scale(corner):
    unit = np.linspace(0, 10, 41)
    expected = scipy.signal.step(scipy.signal.butter(4, 1.0, analog=True), T=unit)[1]
    block = s.TransferFunction(*scipy.signal.butter(4, corner, analog=True))
    result = driven(s.Constant(1), block, 10 / corner, unit / corner, rtol=1e-8, atol=1e-10)
    close(result["block.y"], expected, 1e-6)


def test_state_space_with_several_inputs_and_outputs():
    rng = np.random.default_rng(0)
    a, (b, c, d) = rng.normal(size=(3, 3)) - 2 * np.eye(3), (rng.normal(size=n) for n in [(3, 2), (4, 3), (4, 2)])
    times = np.linspace(0, 4, 41)
    expected = scipy.signal.lsim((a, b, c, d), np.tile([1.0, -2.0], (41, 1)), times)[1]
    close(driven(s.Constant([1, -2]), s.StateSpace(a, b, c, d), times=times)["block.y"], expected)


def pid_loop(pid, target=2.0, **more):
    wires = "target.y pid.u_s, pid.y plant.u, plant.y pid.u_m" + (", extra.y pid.u_ff" if more else "")
    return wired(wires, target=s.Constant(target), pid=pid, plant=s.Integrator(), **more)


def test_limited_pid_agrees_with_its_law_integrated_by_scipy():
    k, ti, td, wp, wd, ni, nd, forward = 3.0, 0.8, 0.2, 0.7, 0.4, 0.5, 8.0, 0.3

    def law(_, state):
        y, integral, lag = state
        change = (wd * 2 - y - lag) * nd / td
        wanted = k * (wp * 2 - y + integral + td * change) + forward
        u = np.clip(wanted, -0.5, 1.0)
        return [u, (2 - y + (u - wanted) / (k * ni)) / ti, change]

    expected = solve_ivp(law, (0, 4), [0, 0, 0], t_eval=T, rtol=1e-13, atol=1e-13, method="DOP853").y[0]
    pid = s.LimPID(k, ti, td, yMax=1, yMin=-0.5, wp=wp, wd=wd, Ni=ni, Nd=nd, withFeedForward=True, kFF=0.1)
    close(run(pid_loop(pid, extra=s.Constant(3)), 4.0, T, rtol=1e-12)["plant.y"], expected)


def test_anti_windup_holds_the_integrator_where_the_closed_form_says():
    """Under a lasting error e the integral settles at yMax/k + (Ni − 1) e, and does not grow for ever."""
    pid = s.LimPID(2, 0.5, yMax=1, controllerType="PI")
    result = run(wired("a.y pid.u_s, b.y pid.u_m", a=s.Constant(3), b=s.Constant(0), pid=pid), 20.0)
    close(result["pid.y"], 1)
    close(result["pid.xi"], (0.5 - 0.1 * 3) * (1 - np.exp(-result.t / 0.45)))


def test_a_p_controller_has_no_states():
    model = compile_diagram(pid_loop(s.LimPID(2, controllerType="P")), backend="vm")
    assert len(model.states) == 1
    close(model.simulate(4.0, times=T)["plant.y"], 2 - 2 * np.exp(-2 * T), 1e-6)


def test_on_off_controller_keeps_an_integrator_in_its_band():
    diagram = wired(
        "target.y relay.reference, relay.y rate.u, rate.y plant.u, plant.y relay.u",
        target=s.Constant(1),
        relay=s.OnOffController(0.5),
        rate=s.Function(lambda on: 2 * on - 1),
        plant=s.Integrator(),
    )
    close(run(diagram, 4.0, T)["plant.y"], np.where(T < 1.25, T, 0.75 + np.abs((T - 1.25) % 1 - 0.5)))


def test_a_sampled_loop_follows_its_difference_equation():
    """The hold must take the sampler's new value, not the one from a period ago."""
    diagram = wired(
        "plant.y sampler.u, sampler.y gain.u, gain.y hold.u, hold.y plant.u",
        hold=s.ZeroOrderHold(0.1),
        gain=s.Gain(-3),
        sampler=s.Sampler(0.1),
        plant=s.Integrator(y_start=1),
    )
    result = run(diagram, 2.0, 21)
    close(result["plant.y"], 0.7 ** np.arange(21), 1e-9)


@pytest.mark.parametrize("kind", [s.Sampler, s.ZeroOrderHold])
@pytest.mark.parametrize("source", [lambda: s.Step(startTime=1), lambda: s.Pulse(startTime=1, period=10)])
def test_a_jump_at_a_sampling_instant_is_sampled(kind, source):
    close(driven(source(), kind(0.5))["block.y"], after(1, 1))


def test_a_hold_in_a_loop_without_states_counts():
    diagram = wired("hold.y next.u, next.y hold.u", hold=s.ZeroOrderHold(0.5), next=s.Function(lambda y: y + 1))
    close(run(diagram, 4.0, T)["hold.y"], 1 + np.floor(T / 0.5))
